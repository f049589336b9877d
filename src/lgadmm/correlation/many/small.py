"""A run of small matrices, stated for the lanes and solved there.

This is `problem.checks` for whole arrays, without the messages. A matrix that would draw an error or a
warning is deferred, and the general path says what is wrong with it.
"""

import numpy as np

from lgadmm_kernels import validity
from lgadmm_kernels.jit import Array
from lgadmm_kernels.small.problems import DEFERRED, Answers

from ...iteration.driver import Controls
from ..engines import lanes
from ..problem.arrays import LARGEST_VALUE, Labelled
from ..problem.checks import DIAGONAL_ROUNDING, SCALING_ERROR, snap
from ..problem.covariance import correlations_of, to_covariance
from ..problem.model import set_diagonals
from ..problem.stack import Stack
from ..validity.units import are_too_far_apart
from .answers import StackAnswers


def suits(stack: Stack) -> bool:
    return stack.n <= lanes.LARGEST_IN_A_STACK and stack.features <= lanes.FEATURES


@np.errstate(all="ignore")  # a malformed matrix is deferred, whatever its arithmetic gives
def solve_run(run: range, answers: StackAnswers, controls: Controls) -> Array:
    """Returns which of the matrices were too faulty for the lanes to try."""
    stack, part = answers.stack, slice(run.start, run.stop)
    faulty = np.zeros(len(run), bool)
    given = target = _symmetrised(stack.matrices, part, faulty)
    if stack.request.covariance:
        faulty |= ~(given.diagonal(0, 1, 2) > 0).all(axis=1)
        target = correlations_of(given)
    lower, upper = _box(stack, part, target, faulty)
    weights = _weights(stack, part, faulty)
    if np.isnan(weights).any():  # an entry that cannot move needs no weight
        weights = np.where(np.isnan(weights) & (lower == upper), 0.0, weights)
    unknown = np.isnan(target)
    if has_unknown := unknown.any():
        target, weights = np.where(unknown, 0.0, target), np.where(unknown, 0.0, weights)
    target[faulty] = np.nan  # which the kernels defer

    has_weight_matrix = "weights" in stack.own or np.ndim(stack.request.weights) == 2
    own = Answers(*(array[part] for array in answers.of_lanes))
    variances = (given if stack.request.covariance else upper).diagonal(0, 1, 2)
    is_even = not (stack.request.covariance or np.ptp(variances))
    arrays = (target, weights, lower, upper)
    min_eig = stack.request.min_eig
    gaps = unknown if has_unknown else None
    units = None if is_even else variances
    lanes.solve_all(arrays, gaps, has_weight_matrix, units, min_eig, stack.request.method, controls, own)
    # The last check. The lanes have factorised each answer, which leaves the entrywise side.
    validity.are_in_box(own.X, lower, upper, is_in_box := np.empty(len(run), bool))
    own.methods[~is_in_box] = DEFERRED
    if stack.request.covariance:
        answers.matrices[part] = to_covariance(target, own.X, given)
    if not is_even and stack.request.min_eig is None:
        is_repaired = (own.iterations > 0) & (own.methods != DEFERRED)
        answers.far_apart[part] = are_too_far_apart(answers.matrices[part], is_repaired)
    return faulty


def _symmetrised(stack: Labelled, part: slice, faulty: Array) -> Array:
    values = stack.values[part].copy()
    validity.symmetrise_stack(values, stack.rounding or 0.0, LARGEST_VALUE, faulty)
    return values


def _option(stack: Stack, name: str, part: slice, default: float) -> Array:
    """As a stack, which has one matrix only if the option is shared."""
    if name in stack.own:
        return stack.own[name].values[part]
    shared = getattr(stack.request, name)
    return np.full((1, stack.n, stack.n), default if shared is None else shared, float)


def _weights(stack: Stack, part: slice, faulty: Array) -> Array:
    if "weights" in stack.own:
        return _symmetrised(stack.own["weights"], part, faulty)
    if np.ndim(stack.request.weights) == 1:
        roots = np.sqrt(stack.request.weights)
        return np.outer(roots, roots)[None]
    return _option(stack, "weights", part, 1.0)


def _box(stack: Stack, part: slice, target: Array, faulty: Array) -> tuple[Array, Array]:
    """The bounds, which meet on the diagonal and at fixed entries. Those that conflict come out crossed."""
    lower, upper = _option(stack, "lower", part, -np.inf), _option(stack, "upper", part, np.inf)
    lower = np.fmax(np.fmax(lower, lower.mT), -np.inf)
    upper = np.fmin(np.fmin(upper, upper.mT), np.inf)
    if stack.request.covariance and (np.isfinite(lower).any() or np.isfinite(upper).any()):
        snap(target, lower, upper, SCALING_ERROR)
        set_diagonals(target, 1.0)
    diagonal = stack.request.diagonal
    if isinstance(diagonal, str):
        diagonal = target.diagonal(0, 1, 2)
        lower, upper = (np.broadcast_to(bound, target.shape) for bound in (lower, upper))

    mask = _option(stack, "fixed", part, 0.0)
    if mask.any():
        fixed = (mask == 1) | (mask.mT == 1)
        faulty |= ~((mask == 1) | (mask == 0) | np.isnan(mask)).all(axis=(1, 2))
        given = target.diagonal(0, 1, 2)
        agrees = np.abs(given - diagonal) <= DIAGONAL_ROUNDING * np.abs(given)
        faulty |= (fixed.diagonal(0, 1, 2) & ~agrees).any(axis=1)
        lower = np.where(fixed, np.maximum(lower, target), lower)
        upper = np.where(fixed, np.minimum(upper, target), upper)

    lower, upper = (np.require(bound, requirements=["C", "W"]) for bound in (lower, upper))
    set_diagonals(lower, diagonal)
    set_diagonals(upper, diagonal)
    return lower, upper
