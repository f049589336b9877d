"""From the command line's files and words to the arguments of `calibrate`."""

import dataclasses
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..correlation.pipeline import MAX_ITER
from ..correlation.problem.arrays import Labelled, rounding_of
from ..correlation.problem.constraint import Constraint
from ..correlation.problem.intake import empty_rows
from ..correlation.problem.labels import Names
from ..correlation.problem.observations import MIN_OVERLAP, estimate
from ..correlation.problem.request import Request
from ..correlation.problem.symmetry import padding_of
from ..files.names import positions
from ..files.numbers import number_of, readings, shift_point
from ..files.read import locate, read_constraints, read_groups, read_table
from ..files.table import Table, Wanted
from ..iteration.driver import Controls
from .wording import noting, warn

_TABLES = ("lower", "upper", "fixed", "weights", "diagonal", "tied")


def _read(options: Namespace, source: str, wanted: Wanted, *sheet_and_range: str | None) -> Table:
    notes: list[str] = []
    wanted = dataclasses.replace(wanted, form=options.read_as, covariance=options.covariance)
    table = read_table(source, notes, wanted, options.encoding, *sheet_and_range)
    for note in notes:
        warn(options, note)
    return table


class _Position(int):
    """An unlabelled variable. It counts from 0 in JSON, and from 1 in text for people."""

    def __repr__(self) -> str:
        return str(self + 1)


def labelled(table: Table) -> Labelled:
    return Labelled(table.values, _labels(table), _labels(table), table.rounding)


def _labels(table: Table) -> list[Any]:
    return table.labels or positions_of(table.order)


def positions_of(n: int) -> list[Any]:
    return [_Position(j) for j in range(n)]


def controls_of(options: Namespace, usual_tol: float) -> Controls:
    tol = usual_tol if options.tol is None else options.tol
    max_iter = MAX_ITER if options.max_iter is None else options.max_iter
    progress = sys.stderr.isatty() if options.progress is None else options.progress
    return Controls(tol, max_iter, options.time_limit, progress=progress)


def read_input(options: Namespace) -> Table:
    """The matrix, with two habits undone: a triangle padded with zeros, and per cent without the sign."""
    if options.data and (options.columns or options.absent or options.read_as):
        raise ValueError("--columns, --absent and --read-as are for lists of pairs, so not for --data")
    may_be_a_panel = not (options.data or options.columns or options.read_as)
    wanted = Wanted(data=options.data, columns=options.columns, absent=options.absent, panel=may_be_a_panel)
    table = _read(options, options.input, wanted, options.sheet, options.range)
    if options.data:
        return _estimated(options, table)
    if table.panel:
        if options.command != "calibrate":
            raise ValueError(f"{options.input} is a panel of matrices, which only calibrate takes")
        return table
    values = table.values
    if table.dialect.layout == "pairs":
        _complete_list(table, options)
    elif options.absent == "zero" and np.triu(np.isnan(values) & np.isnan(values.T), 1).any():
        raise ValueError("--absent zero is for lists of pairs, and this is a matrix with unknown entries")
    if (padding := padding_of(values)) is not None:
        values[padding] = np.nan
        warn(options, "one triangle holds only zeros, so the other was taken for both")
    if not options.covariance and options.diagonal is None and (values.diagonal() == 100).all():
        table.rounding = rounding_of(values)
        table.values = shift_point(values.astype(float), -2)
        table.dialect.percent = ""
        warn(options, "the diagonal is 100, so the entries were read as per cent")
    return table


def _estimated(options: Namespace, observations: Table) -> Table:
    """Their pairwise correlations or covariances, as a table that is written with labels on both sides."""
    columns = Labelled(observations.values, None, _labels(observations), observations.rounding)
    with noting(options) as notes:
        C, H = estimate(columns, MIN_OVERLAP, options.covariance, options.skip_empty, notes)
    dialect = dataclasses.replace(observations.dialect, percent=None, sheet=None)
    return Table(C.values, observations.labels, dialect, C.rounding, weights=H)


def _complete_list(table: Table, options: Namespace) -> None:
    """An absent diagonal is 1."""
    values, names = table.values, Names(table.labels)
    is_skipped = empty_rows(values) & bool(options.skip_empty)
    absent = np.flatnonzero(np.isnan(values.diagonal()) & ~is_skipped)
    if options.covariance and len(absent):
        raise ValueError(f"the list has no variance for {names.listing(absent)}")
    values[absent, absent] = 100 if np.nanmax(values.diagonal(), initial=0) == 100 else 1
    gaps = np.argwhere(np.triu(np.isnan(values) & ~is_skipped & ~is_skipped[:, None]))
    if options.absent != "unknown" and len(gaps):
        remedy = "" if options.absent else "; if they are zero, pass --absent zero"
        count = f"{len(gaps)}, such as {names.entry(*gaps[0])}"
        warn(options, f"pairs that the list lacks are unknown: {count}{remedy}")


def request_of(options: Namespace, table: Table) -> Request:
    """Of `calibrate`. For a file in per cent, --decimals counts the decimals as they are written."""
    names = "min_eig", "max_cond", "rank", "factors", "norm", "method", "covariance", "skip_empty"
    flags = {name: getattr(options, name) for name in names}
    if options.decimals is not None:
        flags["decimals"] = options.decimals + 2 * (table.dialect.percent is not None)
    if options.loadings and not (options.rank or options.factors):
        raise ValueError("--loadings needs --rank or --factors")
    return Request(**{"weights": table.weights} | constraints(options, table) | flags)


def constraints(options: Namespace, table: Table) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if options.covariance and options.diagonal not in (None, "keep"):
        raise ValueError("--covariance keeps the variances, so it takes no --diagonal")
    for name in _TABLES:
        word = getattr(options, name)
        if word is None or (name == "diagonal" and options.covariance):
            continue
        if name == "diagonal" and word in ("keep", "free"):
            found[name] = word if word == "keep" else None
        elif name == "tied":
            found[name] = word if word == "toeplitz" else _read_ties(options, table)
        elif name in ("lower", "upper", "diagonal") and readings(word):
            found[name] = number_of(word)
        else:
            found[name] = read_beside(options, name, table)
    if options.constraints:
        found["constraints"] = _read_constraints(options, table)
    return found


def _read_constraints(options: Namespace, table: Table) -> dict[str, Constraint]:
    notes: list[str] = []
    labels, columns = read_constraints(options.constraints, options.encoding, notes)
    for note in notes:
        warn(options, note)
    places, found = _places(options.constraints, labels, table), {}
    for column in columns:
        values = np.zeros((table.order, *column.values.shape[1:]), bool if column.is_average else float)
        values[places] = column.values
        if column.is_average:
            A, B = values.T
            found[column.name] = Constraint.average(A, B if B.any() else None, column.lower, column.upper)
        else:
            found[column.name] = Constraint(values, column.lower, column.upper)
    return found


def _read_ties(options: Namespace, table: Table) -> Labelled:
    groups = read_groups(options.tied, options.encoding, table.order)
    if not groups:
        return read_beside(options, "tied", table)
    return Labelled(groups[0], _matched(options, options.tied, groups[1], table))


def read_beside(options: Namespace, name: str, table: Table) -> Labelled:
    """The file of an option that goes with the matrix."""
    source = getattr(options, name)
    other = _read(options, source, Wanted(table.order, truth=name in ("fixed", "entries")))
    if other.dialect.layout == "pairs":
        return Labelled(_spread(source, other, table, name))
    labels = _matched(options, source, other.labels, table)
    return Labelled(other.values, labels, labels if other.values.ndim == 2 else None, other.rounding)


def _matched(options: Namespace, source: str, labels: list[str] | None, table: Table) -> list[str] | None:
    """The file's labels, spelled as the matrix spells them. None if the two go by position."""
    if labels and table.labels:
        found = positions(labels, table.labels)
        return [label if i is None else table.labels[i] for label, i in zip(labels, found, strict=True)]
    if labels or table.labels:
        which = "labels and the matrix has none" if labels else "no labels and the matrix has them"
        warn(options, f"{source} has {which}, so they are matched by position")
    return None


def _places(source: str, labels: list[str], table: Table) -> Array:
    """In the matrix. Its variables count from 1 if it has no labels."""
    n = table.order
    found = positions(labels, table.labels or [str(i + 1) for i in range(n)])
    if None in found:
        counting = "" if table.labels else f", whose variables count from 1 to {n}"
        raise ValueError(
            f"{source} names {labels[found.index(None)]!r}, which is not in the matrix{counting}"
        )
    return np.array(found)


def _spread(source: str, listed: Table, table: Table, name: str) -> Array:
    """A list of pairs as a matrix, with the option's default at every other pair."""
    values, where = np.full((table.order,) * 2, np.nan), _places(source, listed.labels or [], table)
    values[np.ix_(where, where)] = listed.values
    if name == "weights":
        values[np.isnan(values)] = 1.0
    elif name in ("target", "warm_start"):
        diagonal = np.ones(table.order) if table.panel else table.values.diagonal()
        values = np.where(np.isnan(values), np.diag(diagonal), values)
    return values


def protect_inputs(options: Namespace) -> None:
    """Refuse to write over a file that is being read: the answer cannot give back all that it held."""
    sources = [
        options.input,
        options.target,
        options.constraints,
        *(getattr(options, name) for name in _TABLES),
    ]
    outputs = [
        Path(name).resolve()
        for name in (options.output, options.plot, options.loadings, options.report)
        if name not in (None, "-")
    ]
    if len(set(outputs)) < len(outputs):
        raise ValueError("two of --output, --plot, --loadings and --report name the same file")
    for output in outputs:
        for source in (locate(source)[0] for source in sources if source):
            if output.is_file() and source.exists() and output.samefile(source):
                raise ValueError(f"{source} is an input; write to another file")
