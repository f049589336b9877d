"""From the arguments of `calibrate` to a Problem, or an error that names the cause."""

import dataclasses
import math
import numbers
from typing import Any, Literal, get_args

import numpy as np

from lgadmm_kernels import validity
from lgadmm_kernels.jit import Array

from ...iteration.driver import check_choice
from ..notes import Asymmetry, Note
from .arrays import LARGEST_VALUE, ROUNDING, read_aligned, read_matrix, reject, rounding_of
from .constraint import read_constraints
from .labels import Names
from .model import Problem
from .norms import NORMS
from .spectral import EPS, Spectral
from .ties import Ties, read_ties

MethodName = Literal["auto", "lgadmm", "newton"]
METHODS = get_args(MethodName)

# A stated diagonal wins over a fixed one that differs from it by rounding, as numpy.corrcoef's does.
DIAGONAL_ROUNDING = 1e-6
# Relative. Making a covariance from a correlation, and dividing again, rounds about this many times.
SCALING_ERROR = 8 * EPS
_TOO_LARGE = f"infinite values, and any beyond ±{LARGEST_VALUE:g}, are not allowed"


@dataclasses.dataclass(kw_only=True)
class Request:
    """The arguments that state the problem and its method, as the caller gave them."""

    lower: Any = None
    upper: Any = None
    fixed: Any = None
    weights: Any = None
    min_eig: Any = None
    diagonal: Any = 1.0
    tied: Any = None
    max_cond: Any = None
    rank: Any = None
    factors: Any = None
    constraints: Any = None
    norm: Any = "frobenius"
    method: Any = "auto"
    covariance: Any = False  # whether the matrix holds covariances, and the rest apply to their correlations

    @classmethod
    def among(cls, arguments: dict[str, Any], **more: Any) -> "Request":
        """From a public function's `locals()`, so that no option can be left out on the way."""
        given = {name: arguments[name] for name in cls.__dataclass_fields__ if name in arguments}
        return cls(**given, **more)

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        min_eig = self.min_eig
        if min_eig is not None and not (isinstance(min_eig, numbers.Real) and 0 <= float(min_eig) < math.inf):
            raise ValueError(f"min_eig must be None or a number that is not negative, not {min_eig!r}")
        if isinstance(self.diagonal, str) and self.diagonal != "keep":
            raise ValueError(f'diagonal must be a number, a vector, "keep" or None, not {self.diagonal!r}')
        cap = self.max_cond
        if cap is not None and not (isinstance(cap, numbers.Real) and float(cap) >= 1):
            raise ValueError(f"max_cond must be None or a number of at least 1, not {cap!r}")
        if self.rank is not None or self.factors is not None:
            self._check_loadings("factors" if self.rank is None else "rank")
        if self.constraints is not None or self.norm != "frobenius":
            check_choice("norm", self.norm, NORMS)
            self._check_alone()

    def _check_alone(self) -> None:
        subject = "constraints" if self.norm == "frobenius" else f'norm="{self.norm}"'
        others = [key for key in ("tied", "max_cond", "rank", "factors") if getattr(self, key) is not None]
        if others and (self.constraints or self.norm != "frobenius"):
            raise ValueError(f"{subject} cannot be combined with {' or '.join(others)}")

    def _check_loadings(self, name: str) -> None:
        count = getattr(self, name)
        if isinstance(count, bool) or not (isinstance(count, numbers.Integral) and int(count) >= 1):
            raise ValueError(f"{name} must be None or a positive whole number, not {count!r}")
        refused = ("lower", "upper", "fixed", "tied", "max_cond", "factors")
        others = [key for key in refused if key != name and getattr(self, key) is not None]
        if name == "rank" and self.min_eig:
            others.append("min_eig")
        if self.diagonal is None:
            others.append("a free diagonal")
        if others:
            raise ValueError(f"{name} cannot be combined with {' or '.join(others)}")

    def doubles_per_entry(self) -> int:
        """The memory that reading and checking take, or the leanest engine if that is more."""
        plain = all(x is None for x in (self.lower, self.upper, self.fixed, self.weights))
        by_groups = self.tied is not None and np.ndim(getattr(self.tied, "values", self.tied)) == 1
        return (10 if plain else 14) + 10 * (self.tied is not None and not (plain and by_groups))


def symmetrise(name: str, A: Array, names: Names, source: Any, notes: list[Note]) -> tuple[Array, bool]:
    """Average A with its transpose, and say whether it has NaN. A value on one side only serves for both.

    `source` is what the caller passed, whose precision tells asymmetry from rounding.
    """
    skew, total = validity.inspect(A)
    if not total <= LARGEST_VALUE:
        reject(name, A, np.abs(A) > LARGEST_VALUE, names, _TOO_LARGE)
    if math.isnan(total):
        A = np.where(np.isnan(A), A.T, A)
        skew = np.fmax.reduce(A - A.T, axis=None)
    if skew > 0:
        roots = np.sqrt(np.fmax(np.abs(A.diagonal()), 0.0))
        if skew > ROUNDING * roots.min() ** 2:
            excess = np.abs(A - A.T)
            excess[~(excess > rounding_of(source) * np.maximum(np.outer(roots, roots), np.abs(A)))] = 0.0
            if excess.any():
                i, j = sorted(divmod(int(excess.argmax()), len(A)))
                notes.append(Asymmetry(name, (names.entry(i, j), names.entry(j, i)), (A[i, j], A[j, i])))
        A = (A + A.T) / 2
    return A, math.isnan(total) and bool(np.isnan(A).any())


def check(C: Any, request: Request, notes: list[Note]) -> Problem:
    """`notes` receives what the caller should be warned of."""
    target, names = read_matrix("C", C, request.doubles_per_entry())
    target, has_nan = symmetrise("C", target, names, C, notes)
    return build(target, has_nan, names, request, notes)


def snap(target: Array, lower: Array | float, upper: Array | float, error: float) -> None:
    """Put entries on their bounds, in place, that are outside them by no more than this relative error."""
    nearest = target.clip(lower, upper)
    with np.errstate(invalid="ignore"):  # an infinite entry stays
        np.copyto(target, nearest, where=np.abs(nearest - target) < error * np.abs(target))


def build(
    target: Array,
    has_nan: bool,
    names: Names,
    request: Request,
    notes: list[Note],
    deviations: Array | None = None,
) -> Problem:
    """The problem for a symmetric `target`, which it takes over.

    If the caller's covariances were divided by `deviations`, the error of that proves no conflict.
    """
    n, error = len(target), 0.0 if deviations is None else SCALING_ERROR
    lower = read_bound("lower", request.lower, -1, names, n)
    upper = read_bound("upper", request.upper, 1, names, n)
    if request.diagonal is None:
        reject("C", target.diagonal(), np.isnan(target.diagonal()), names, "a free diagonal must be known")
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
        norm_name=request.norm,
        kept=kept,
    )
    if problem.bounded and np.any(lower > upper):
        _reject_crossed(problem)
    if problem.bounded and error:
        snap(target, *problem.box(), error)
    if request.fixed is not None:
        problem = fix(problem, fixed_mask(request.fixed, names, n))
    if request.tied is not None:
        problem = _tie(problem, read_ties(request.tied, names, n, request.diagonal is None), error)
    if request.constraints is not None:
        stated = None if request.diagonal is None else most
        linear = read_constraints(
            request.constraints, names, np.ones(n) if deviations is None else deviations, stated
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
        return np.full(n, value)
    if isinstance(value, str):
        kept = target.diagonal().copy()
        reject("C", kept, np.isnan(kept), names, "an unknown diagonal cannot be kept")
        return kept
    diagonal = read_aligned("diagonal", value, names, n, (0, 1))
    reject("diagonal", diagonal, ~(np.abs(diagonal) <= LARGEST_VALUE), names, "it must be finite")
    return np.full(n, diagonal)


def read_weights(value: Any, names: Names, n: int, notes: list[Note]) -> Array | None:
    if value is None:
        return None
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


def fixed_mask(value: Any, names: Names, n: int, name: str = "fixed") -> Array:
    """A mark in either triangle fixes the pair; NaN is no mark."""
    mask = read_aligned(name, value, names, n, (2,))
    marked = mask == 1
    reject(name, mask, ~(marked | (mask == 0) | np.isnan(mask)), names, "a mask holds only True and False")
    return marked | marked.T


def fix(problem: Problem, fixed: Array) -> Problem:
    """Close the box on the fixed entries."""
    target, names = problem.target, problem.names
    if problem.unknown is not None:
        reject("C", target, fixed & problem.unknown, names, "an unknown entry cannot be fixed")
    stated = problem.diagonal_lower == problem.diagonal_upper
    given = target.diagonal()
    rounded = stated & (np.abs(given - problem.diagonal_upper) <= DIAGONAL_ROUNDING * np.abs(given))
    np.fill_diagonal(fixed, fixed.diagonal() & ~rounded)
    lower, upper = problem.box()
    for i, j in np.argwhere(fixed & ((target < lower) | (target > upper)))[:1]:
        entry = f"entry {names.entry(i, j)} is fixed at {target[i, j]}"
        raise names.conflict([i, j], f"{entry}, outside [{lower[i, j]}, {upper[i, j]}]")
    np.copyto(lower, target, where=fixed)
    np.copyto(upper, target, where=fixed)
    return _with_box(problem, lower, upper, kept=fixed if problem.kept is None else fixed | problem.kept)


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
