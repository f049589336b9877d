"""From the command line's files and words to the arguments of `calibrate`."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from ..correlation.problem.arrays import Labelled, rounding_of
from ..files.cells import readings
from ..files.read import locate, read_groups, read_table
from ..files.table import Table

_TABLES = ("lower", "upper", "fixed", "weights", "diagonal", "tied")


def _read(source: str, **how: Any) -> Table:
    notes: list[str] = []
    table = read_table(source, notes, **how)
    for note in notes:
        warnings.warn(note, stacklevel=1)
    return table


def labelled(table: Table) -> Labelled:
    return Labelled(
        table.values, table.labels, table.labels if table.values.ndim == 2 else None, table.rounding
    )


def read_input(options: Namespace) -> Table:
    """The matrix, with two habits undone: a triangle padded with zeros, and per cent without the sign."""
    table = _read(options.input, sheet=options.sheet, encoding=options.encoding)
    values = table.values
    above = np.triu(np.ones(values.shape, bool), 1)
    for side in above, above.T:
        if len(values) > 2 and not values[side].any() and np.count_nonzero(np.nan_to_num(values[side.T])) > 1:
            values[side] = np.nan
            warnings.warn("one triangle holds only zeros, so the other was taken for both", stacklevel=1)
    if not options.covariance and options.diagonal is None and (values.diagonal() == 100).all():
        table.rounding = rounding_of(values)
        table.values = values.astype(float) / 100
        table.dialect.percent = ""
        warnings.warn("the diagonal is 100, so the entries were read as per cent", stacklevel=1)
    return table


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
            found[name] = next(iter(readings(word).values()))
        else:
            found[name] = read_beside(options, name, table)
    return found


def _read_ties(options: Namespace, table: Table) -> Labelled:
    groups = read_groups(options.tied, options.encoding, len(table.values))
    return Labelled(*groups) if groups else read_beside(options, "tied", table)


def read_beside(options: Namespace, name: str, table: Table) -> Labelled:
    """The file of an option that goes with the matrix."""
    source = getattr(options, name)
    other = _read(
        source, encoding=options.encoding, order=len(table.values), truth=name in ("fixed", "entries")
    )
    if other.labels and not table.labels:
        warnings.warn(
            f"{source} has labels and the matrix has none, so they are matched by position", stacklevel=1
        )
    return labelled(other)


def protect_inputs(options: Namespace) -> None:
    """Refuse to write over a file that is being read: the answer cannot give back all that it held."""
    sources = [options.input, options.target, *(getattr(options, name) for name in _TABLES)]
    outputs = [
        Path(name).resolve()
        for name in (options.output, options.plot, options.loadings)
        if name not in (None, "-")
    ]
    if len(set(outputs)) < len(outputs):
        raise ValueError("two of --output, --plot and --loadings name the same file")
    for output in outputs:
        for source in (locate(source)[0] for source in sources if source):
            if output.is_file() and source.exists() and output.samefile(source):
                raise ValueError(f"{source} is an input; write to another file")
