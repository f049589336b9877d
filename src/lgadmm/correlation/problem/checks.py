"""From the arguments of `calibrate` to a Problem, or an error that names the cause."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..notes import Note
from .arrays import LARGEST_VALUE, read_aligned, reject
from .constraint import read_constraints
from .fixed import Fixed, read_fixed
from .intake import Intake, take_in
from .labels import Names
from .model import Problem
from .pairs import by_label
from .request import Request
from .spectral import EPS, Spectral
from .symmetry import symmetrise
from .ties import Ties, read_ties

# A stated diagonal wins over a fixed one that differs from it by rounding, as numpy.corrcoef's does.
DIAGONAL_ROUNDING = 1e-6
# Relative. Making a covariance from a correlation, and dividing again, rounds about this many times.
SCALING_ERROR = 8 * EPS
_SKIP = ". To leave out a variable whose whole row is NaN, pass skip_empty=True"


def check(C: Any, request: Request, notes: list[Note]) -> Problem:
    """`notes` receives what the caller should be warned of."""
    intake = take_in("C", C, request, notes)
    return build(intake.symmetric, intake, notes)


def reject_unknown_diagonal(name: str, matrix: Array, names: Names, why: str) -> None:
    if (is_unknown := np.isnan(matrix.diagonal())).any():
        advice = _SKIP if np.isnan(matrix[is_unknown]).all() else ""
        reject(name, matrix.diagonal(), is_unknown, names, why + advice)


def snap(target: Array, lower: Array | float, upper: Array | float, error: float) -> None:
    """Put entries on their bounds, in place, that are outside them by no more than this relative error."""
    nearest = target.clip(lower, upper)
    with np.errstate(invalid="ignore"):  # an infinite entry stays
        np.copyto(target, nearest, where=np.abs(nearest - target) < error * np.abs(target))


def build(target: Array, intake: Intake, notes: list[Note], variances: Array | None = None) -> Problem:
    """The problem for a symmetric `target`, which it takes over.

    If it holds the correlations of covariances with these `variances`, the error of that proves no conflict.
    """
    _, has_nan, names, given = intake
    n, request = len(target), given.request
    if not n:  # every variable was skipped
        return Problem(target, np.empty(0), np.empty(0), names=names, given=given)
    error = 0.0 if variances is None else SCALING_ERROR
    lower = read_bound("lower", request.lower, -1, names, n)
    upper = read_bound("upper", request.upper, 1, names, n)
    if request.diagonal is None:
        reject_unknown_diagonal("C", target, names, "a free diagonal must be known")
        least, most = (np.broadcast_to(bound, (n, n)).diagonal().copy() for bound in (lower, upper))
    else:
        least = most = _diagonal(request.diagonal, target, names)
    weights = read_weights(request.weights, names, n, notes)
    unknown = np.isnan(target) if has_nan else None
    spectral = _spectral(request, n)
    kept = np.eye(n, dtype=bool) if isinstance(request.diagonal, str) else None
    problem = Problem(
        target,
        least,
        most,
        lower,
        upper,
        weights,
        unknown,
        (),
        spectral,
        names,
        variances=variances if variances is not None and variances.all() else None,  # else it is singular
        given=given,
        norm_name=request.norm,
        kept=kept,
    )
    if problem.bounded and np.any(lower > upper):
        _reject_crossed(problem)
    if problem.bounded and error:
        snap(target, *problem.box(), error)
    if request.fixed is not None:
        problem = _hold(problem, read_fixed(request.fixed, names, n))
    if request.tied is not None:
        problem = _tie(problem, read_ties(request.tied, names, n, request.diagonal is None), error)
    if request.constraints is not None:
        stated = None if request.diagonal is None else most
        linear = read_constraints(
            request.constraints, names, np.ones(n) if variances is None else np.sqrt(variances), stated
        )
        problem = dataclasses.replace(problem, constraints=(linear,)) if linear else problem
    if problem.weights is not None and np.isnan(problem.weights).any():
        _fill_weights(problem, problem.weights)
    if request.norm != "frobenius":
        is_loose = (np.broadcast_to(problem.H(), (n, n)).diagonal() == 0) & np.isinf(problem.diagonal_upper)
        why = f'under norm="{request.norm}" a free diagonal needs a weight or an upper bound'
        reject("weights", np.zeros(n), is_loose, names, why)
    if has_nan:
        target[problem.unknown] = 0.0
    return problem


def read_bound(name: str, value: Any, sign: int, names: Names, n: int) -> float | Array:
    """NaN is no bound. Both triangles bound the same entries, so the tighter holds."""
    if value is None:
        return sign * math.inf
    if isinstance(value, float) and abs(value) <= LARGEST_VALUE:
        return float(value)
    if isinstance(value, Mapping):
        value = by_label(name, value, names, n, default=np.nan)
    bound = read_aligned(name, value, names, n, (0, 2))
    reject(name, bound, sign * bound < -LARGEST_VALUE, names, "no number lies beyond it")
    if not bound.ndim:
        reject(name, bound, np.isnan(bound), names, "pass None for no bound")
        return float(bound)
    bound[np.isnan(bound)] = sign * math.inf
    return (np.minimum if sign > 0 else np.maximum)(bound, bound.T)


def _reject_crossed(problem: Problem) -> None:
    lower, upper = problem.box()
    for i, j in np.argwhere(lower > upper)[:1]:
        values = f"lower is {lower[i, j]} and upper is {upper[i, j]}"
        reason = f"the bounds cross at {problem.names.entry(i, j)}, where {values}"
        raise problem.names.conflict([i, j], reason)


def _diagonal(value: Any, target: Array, names: Names) -> Array:
    n = len(target)
    if isinstance(value, float) and abs(value) <= LARGEST_VALUE:
        return np.array([value] * n)
    if isinstance(value, str):
        reject_unknown_diagonal("C", target, names, "an unknown diagonal cannot be kept")
        return target.diagonal().copy()
    diagonal = read_aligned("diagonal", value, names, n, (0, 1))
    reject("diagonal", diagonal, ~(np.abs(diagonal) <= LARGEST_VALUE), names, "it must be finite")
    return np.full(n, diagonal)


def read_weights(value: Any, names: Names, n: int, notes: list[Note]) -> Array | None:
    if value is None:
        return None
    if isinstance(value, Mapping):
        value = by_label("weights", value, names, n, default=1.0, may_be_vector=True)
    weights = read_aligned("weights", value, names, n, (1, 2))
    reject("weights", weights, weights < 0, names, "weights cannot be negative")
    if weights.ndim == 2:
        weights = symmetrise("weights", weights, names, value, notes)[0]
    needed = ~(weights <= LARGEST_VALUE) & (weights.ndim == 1 or ~np.isnan(weights))
    reject("weights", weights, needed, names, "every variable needs a finite weight")
    return weights


def _fill_weights(problem: Problem, weights: Array) -> None:
    """An entry that is unknown or cannot move needs no weight. One that stays as given gets the largest."""
    lower, upper = problem.box()
    missing, unknown = np.isnan(weights), np.isnan(problem.target)
    needed = missing & ~unknown & (lower < upper)
    reject("weights", weights, needed, problem.names, "every known entry that can move needs a finite weight")
    stays = ~unknown & (lower == problem.target)
    np.copyto(weights, stays * np.nanmax(weights, initial=0.0), where=missing)


def _hold(problem: Problem, fixed: Fixed) -> Problem:
    """Some entries stay as they are, and others take the values that are stated for them."""
    problem = fix(problem, fixed.mask)
    if fixed.values is None:
        return problem
    return _with_box(problem, *_closed_box(problem, ~np.isnan(fixed.values), fixed.values))


def _closed_box(problem: Problem, where: Array, values: Array) -> tuple[Array, Array]:
    lower, upper = problem.box()
    if (is_outside := where & ((values < lower) | (values > upper))).any():
        i, j = np.argwhere(is_outside)[0]
        entry = f"entry {problem.names.entry(i, j)} is fixed at {values[i, j]}"
        raise problem.names.conflict([i, j], f"{entry}, outside [{lower[i, j]}, {upper[i, j]}]")
    np.copyto(lower, values, where=where)
    np.copyto(upper, values, where=where)
    return lower, upper


def fix(problem: Problem, fixed: Array) -> Problem:
    """Close the box on the fixed entries."""
    target, names = problem.target, problem.names
    if problem.unknown is not None:
        reject("C", target, fixed & problem.unknown, names, "an unknown entry cannot be fixed")
    stated = problem.diagonal_lower == problem.diagonal_upper
    given = target.diagonal()
    rounded = stated & (np.abs(given - problem.diagonal_upper) <= DIAGONAL_ROUNDING * np.abs(given))
    np.fill_diagonal(fixed, fixed.diagonal() & ~rounded)
    kept = fixed if problem.kept is None else fixed | problem.kept
    return _with_box(problem, *_closed_box(problem, fixed, target), kept=kept)


def _with_box(problem: Problem, lower: Array, upper: Array, **more: Any) -> Problem:
    least, most = lower.diagonal().copy(), upper.diagonal().copy()
    return dataclasses.replace(
        problem, lower=lower, upper=upper, diagonal_lower=least, diagonal_upper=most, **more
    )


def _spectral(request: Request, n: int) -> Spectral:
    rank, factors = request.rank and int(request.rank), request.factors and int(request.factors)
    if (count := rank or factors or 0) > n:
        raise ValueError(f"{'rank' if rank else 'factors'} is {count}, but the matrix has only {n} variables")
    min_eig = None if request.min_eig is None else float(request.min_eig)
    cap = None if request.max_cond in (None, math.inf) else float(request.max_cond)
    return Spectral(min_eig, cap, rank, factors)


def _tie(problem: Problem, ties: Ties, error: float) -> Problem:
    """Give tied entries the bounds of them all."""
    if isinstance(problem.lower, float) and isinstance(problem.upper, float):
        return dataclasses.replace(problem, constraints=(*problem.constraints, ties))
    own_lower, own_upper = problem.box()
    lower = ties.largest(own_lower)
    upper = -ties.largest(-own_upper)
    entry = problem.names.entry
    if error:
        snap(upper, lower, np.inf, 2 * error)
        snap(problem.target, lower, upper, 2 * error)
    for i, j in np.argwhere(lower > upper)[:1]:
        members = ties.index == ties.index[i, j]
        high = np.argwhere(members & (own_lower == lower))[0]
        low = np.argwhere(members & (own_upper == upper))[0]
        reason = f"entry {entry(*high)} is at least {lower[i, j]}, but is tied to {entry(*low)}, "
        reason += f"which is at most {upper[i, j]}"
        raise problem.names.conflict([*high, *low], reason)
    return _with_box(problem, lower, upper, constraints=(*problem.constraints, ties))
