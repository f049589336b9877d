"""`entry_ranges`."""

import dataclasses
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array

from ...iteration.driver import Controls, Status
from ...runtime.progress import progress_bar
from ...runtime.threads import serial_blas
from .. import plan
from ..engines.engine import Drive
from ..errors import ConvergenceError
from ..notes import Note, warning_of
from ..pipeline import MAX_ITER, TOL
from ..problem.arrays import is_pandas
from ..problem.checks import fix
from ..problem.covariance import on_its_own_scale, to_covariance
from ..problem.fixed import Fixed, read_marks
from ..problem.labels import Lookup, Names
from ..problem.model import Problem
from ..problem.request import Request
from ..problem.spectral import Spectral, rounding_level
from . import formulas, search

_MANY = 20  # searches, which take about a second


@dataclasses.dataclass(frozen=True)
class Ranges:
    """In the caller's units. `given` is NaN where it was unknown, and `asked` marks what was computed."""

    given: Array
    low: Array
    high: Array
    asked: Array
    names: Names


def entry_ranges(
    C: ArrayLike,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    min_eig: float | None = None,
    entries: Any = None,
    *,
    progress: bool | None = None,
) -> tuple[Any, Any]:
    """The least and the greatest value that each entry can take, as two matrices labelled like C.

    If C has unknown entries, theirs are the ranges over all valid completions, and a known entry's range is
    its value. If it has none, each range is how far that entry can move while the others stay.

    Args:
        C: A correlation or covariance matrix. NaN marks an unknown entry.
        lower, upper, min_eig: As in `calibrate`; for covariances they apply to the correlations.
        entries: A boolean mask, or a list of pairs of labels or positions. The other ranges are then NaN.
        progress: Show a progress bar. By default a long search does, on a terminal.

    Raises:
        InfeasibleError: No valid matrix has the entries that must stay.
        ConvergenceError: They leave so little room that a range could not be found.
    """
    with warning_of() as notes:
        found = find_ranges(C, Request.among(locals()), entries, progress, notes)
    return found.names.labelled(found.low), found.names.labelled(found.high)


def find_ranges(C: Any, request: Request, entries: Any, progress: bool | None, notes: list[Note]) -> Ranges:
    problem, covariances = on_its_own_scale(C, request, notes)
    n, off = problem.n, ~np.eye(problem.n, dtype=bool)
    asked = np.ones((n, n), bool) if entries is None else _read_entries(entries, problem.names, n)
    unknown = off & (False if problem.unknown is None else problem.unknown)
    if unknown.any():
        low, high = _of_unknown(problem, unknown, asked, progress)
    else:
        low, high = _of_known(problem, asked & off, entries is not None)
    stays = ~unknown if unknown.any() else ~off
    given = np.where(unknown, np.nan, problem.target) if covariances is None else covariances
    low, high = (to_covariance(problem.target, end, given) for end in (low, high))
    low, high = (np.where(asked, np.where(stays, given, end), np.nan) for end in (low, high))
    return Ranges(given, low, high, asked & ~stays, problem.names)


def _read_entries(entries: Any, names: Names, n: int) -> Array:
    listed = isinstance(entries, list | tuple | set) and all(isinstance(pair, tuple) for pair in entries)
    values = None if listed else np.asarray(getattr(entries, "values", entries))
    # A 2×2 array of numbers is two pairs.
    is_mask = values is not None and values.shape == (n, n)
    if values is not None and is_mask and (n != 2 or values.dtype == bool or is_pandas(entries)):
        return Fixed(read_marks("entries", entries, names, n)).mask
    pairs = entries
    if values is not None:
        pairs = values.tolist() if values.ndim == 2 else [entries]
    positions = {names.label(i): i for i in range(n)}
    asked = np.zeros((n, n), bool)
    for pair in pairs:
        if isinstance(pair, str) or np.ndim(pair) != 1 or len(pair) != 2:
            raise ValueError(f"entries must be a {n}×{n} mask or a list of pairs, but holds {pair!r}")
        for label in [label for label in pair if label not in positions and label not in range(n)]:
            raise Lookup(positions).unknown("entries", label)
        i, j = (int(positions.get(label, label)) for label in pair)
        asked[i, j] = asked[j, i] = True
    return asked


def _holding(problem: Problem, held: Array) -> Problem:
    """The problem with those entries fixed. Raises InfeasibleError if it has no answer."""
    holding = dataclasses.replace(fix(problem, held.copy()), spectral=Spectral(problem.floor))
    if plan.solve(Drive(Controls(TOL, MAX_ITER)), holding).status != Status.CONVERGED:
        raise ConvergenceError("no valid matrix with these entries was found, and none was ruled out")
    return holding


def _of_known(problem: Problem, asked: Array, chosen: bool) -> tuple[Array, Array]:
    """An invalid matrix is a conflict, unless particular entries were `chosen` and each can mend it."""
    C, off = problem.target, ~np.eye(problem.n, dtype=bool)
    down, up = formulas.with_the_others_held(C - problem.floor * np.eye(problem.n), rounding_level(problem.n))
    lower, upper = problem.implied_box()
    low, high = np.maximum(C + down, lower), np.minimum(C + up, upper)
    outside = off & ((problem.lower > C) | (problem.upper < C))
    low[outside.sum() > 2 * outside] = np.nan  # another entry breaks its bounds
    if chosen:
        # The formula finds no range in an invalid matrix, nor where a singular block pins an entry.
        for i, j in np.argwhere(np.triu(asked & ~(low <= high))):
            both = [i, j], [j, i]
            low[both], high[both] = _as_if_unknown(problem, i, j)
    elif not ((down <= 0) & (up >= 0) & ~outside)[off].all():
        _holding(problem, off)
    return np.minimum(low, high), high


def _as_if_unknown(problem: Problem, i: int, j: int) -> tuple[float, float]:
    """The range of one known entry. Raises InfeasibleError if no value of it is valid."""
    pair = np.zeros(problem.target.shape, bool)
    pair[i, j] = pair[j, i] = True
    without = dataclasses.replace(problem, target=np.where(pair, 0.0, problem.target), unknown=pair)
    low, high = _of_unknown(without, pair, pair, progress=False)
    return low[i, j], high[i, j]


def _of_unknown(problem: Problem, unknown: Array, asked: Array, progress: bool | None) -> tuple[Array, Array]:
    n = problem.n
    holding = _holding(problem, ~unknown & ~np.eye(problem.n, dtype=bool))
    floor = problem.floor * np.eye(n)
    A, (lower, upper) = problem.target - floor, holding.binding_box()
    linked = np.isfinite(lower) | np.isfinite(upper)
    pairs = np.argwhere(np.triu(unknown & asked))
    ends = np.array(formulas.across_a_separator(A, ~unknown, linked, pairs))
    remaining = np.flatnonzero(np.isnan(ends[0]) & (lower < upper)[tuple(pairs.T)])
    shown = len(remaining) > _MANY and sys.stderr.isatty() if progress is None else progress
    held = np.where(lower == upper, lower - floor, 0.0)
    with progress_bar(shown, len(remaining), "entries") as tick, serial_blas():
        for k in remaining:
            ends[:, k] = search.extremes(held, lower, upper, linked, *pairs[k])
            tick(1)
    (low, high), (i, j) = holding.implied_box(), pairs.T
    least, most = np.fmin(np.fmax(ends, low[i, j]), high[i, j])
    low[i, j], low[j, i], high[i, j], high[j, i] = least, least, most, most
    return low, high
