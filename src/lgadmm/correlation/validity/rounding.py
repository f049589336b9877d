"""Rounding a result so that it stays valid."""

import dataclasses
from collections.abc import Callable

import numpy as np

from lgadmm_kernels.jit import Array

from ..errors import ConvergenceError, InfeasibleError
from ..problem.answer import Answer
from .floor import Floor, is_definite

_FIRST_ROOM = 0.2  # times √n units of the last place, which is a little optimistic
_GROWTH = 1.5  # of the room, from one try to the next

Recalibrate = Callable[[float, float | None], Answer]  # the same problem, with another min_eig and max_cond


def round_result(result: Answer, decimals: int, recalibrate: Recalibrate, room: float = 0.0) -> Answer:
    """The result on the grid of that many decimals, with its floor, bounds and fixed entries intact.

    Rounding moves an eigenvalue by at most n units of the last place, and typically by √n/2. So the problem
    is solved again, by `recalibrate(min_eig, max_cond)`, with ever more room above the floor until that fits.
    The rounded matrix must keep `room`.
    """
    problem, covariances = result.problem, result.covariances
    deviations = np.sqrt(covariances[0].diagonal()) if covariances else np.ones(problem.n)
    scale = np.outer(deviations, deviations)
    lower, upper = _grid_box(result, scale, decimals)
    floor = Floor(problem, not is_definite(result.matrix) and bool(deviations.all()), room)
    unit = 10.0**-decimals / deviations[deviations > 0].min(initial=np.inf) ** 2
    most = min(problem.diagonal_upper.min() - problem.floor, problem.n * unit + room)
    extra, attempt, cap = 0.0, result, problem.spectral.max_cond
    largest = np.linalg.norm(result.X, 2) if cap else 1.0
    while True:
        rounded = _nearest(attempt.matrix, decimals).clip(lower, upper) + 0.0
        X = np.divide(rounded, scale, out=np.eye(problem.n), where=scale > 0)
        if floor.admits(X):
            in_units = (covariances[0], rounded) if covariances else None
            return dataclasses.replace(result, X=X, distance=None, covariances=in_units)
        if extra >= most:
            break
        extra = min(max(_GROWTH * extra, _FIRST_ROOM * problem.n**0.5 * unit), most)
        # Under the lower cap, the extreme eigenvalues can each move outwards by that much.
        lower_cap = cap and max(cap / (1 + (cap + 1) * extra / largest), 1.0)
        try:
            attempt = recalibrate(problem.floor + extra, lower_cap)
        except (InfeasibleError, ConvergenceError):
            break
    raise ValueError(
        f"{decimals} decimals are too few: rounding makes the matrix invalid, and the constraints leave no "
        f"room to raise its least eigenvalue by {extra:.2g} beforehand"
    )


def _nearest(values: Array, decimals: int) -> Array:
    """The doubles that the rounded decimals read back as. From 2⁵³ units on, that is the value itself."""
    return np.where(np.abs(values) * 10.0**decimals < 2.0**53, np.round(values, decimals), values)


def _grid_box(result: Answer, scale: Array, decimals: int) -> tuple[Array, Array]:
    """The box in the result's units, narrowed to the grid."""
    problem, unit = result.problem, 10.0**-decimals
    least, most = problem.box()
    is_fixed = (least == most) | (scale == 0)
    held = result.matrix
    # float32 stores 0.04 as 0.03999999910. So a fixed value is on the grid if both have the same float32.
    if problem.given and problem.given.is_single:
        rounded = _nearest(held, decimals)
        held = np.where(rounded.astype(np.float32) == held.astype(np.float32), rounded, held)
    least, most = (np.where(is_fixed, held, np.where(scale > 0, bound, 0) * scale) for bound in (least, most))
    lower, upper = _nearest(least, decimals), _nearest(most, decimals)
    lower = np.where(lower < least, _nearest(lower + unit, decimals), lower)
    upper = np.where(upper > most, _nearest(upper - unit, decimals), upper)
    for i, j in np.argwhere(lower > upper)[:1]:
        need = f"must stay {least[i, j]}" if is_fixed[i, j] else f"must lie in [{least[i, j]}, {most[i, j]}]"
        raise ValueError(f"{decimals} decimals are too few: entry {problem.names.entry(i, j)} {need}")
    return lower, upper
