"""A run of small matrices, stated for the lanes and solved there.

This is `problem.checks` for whole arrays, without the messages. A matrix that would draw an error or a
rare warning is deferred, and the general path says what is wrong with it. A common warning is only flagged.
"""

from typing import NamedTuple

import numpy as np

from lgadmm_kernels import validity
from lgadmm_kernels.jit import Array
from lgadmm_kernels.small.problems import BOUND, DEFERRED, DIRECT, DISTANCE, Answers

from ...iteration.driver import Controls
from ..engines import lanes
from ..notes import DiagonalReset, EmptyVariables, RoomDominates, UnitsFarApart
from ..problem.arrays import LARGEST_VALUE, Labelled, is_single
from ..problem.checks import DIAGONAL_ROUNDING, SCALING_ERROR, snap
from ..problem.covariance import correlations_of, to_covariance
from ..problem.doubts import ROUNDED_ONE, resets_diagonal
from ..problem.intake import empty_rows
from ..problem.model import set_diagonals
from ..problem.stack import Stack
from ..validity.single import lift
from ..validity.units import are_too_far_apart, could_be_room
from .answers import StackAnswers


class _Run(NamedTuple):
    """Stacks, of which those of one matrix serve for all. `given` is in the caller's units."""

    given: Array
    target: Array
    weights: Array
    lower: Array
    upper: Array


def suits(stack: Stack) -> bool:
    is_small = stack.n <= lanes.LARGEST_IN_A_STACK
    return is_small and stack.features <= lanes.FEATURES and stack.request.decimals is None


@np.errstate(all="ignore")  # a malformed matrix is deferred, whatever its arithmetic gives
def solve_run(run: range, answers: StackAnswers, controls: Controls) -> Array:
    """Returns which of the matrices were too faulty for the lanes to try."""
    stack, part, request = answers.stack, slice(run.start, run.stop), answers.stack.request
    faulty = np.zeros(len(run), bool)
    given = target = _symmetrised(stack.matrices, part, faulty)
    diagonal = given.diagonal(0, 1, 2).copy()
    is_empty = np.isnan(diagonal)
    if has_empty := is_empty.any():
        is_empty = empty_rows(given)
    is_skipped = is_empty & bool(request.skip_empty)
    if has_empty:
        answers.flags[EmptyVariables][part] = (is_empty & ~is_skipped).any(axis=1)
    if resets_diagonal(request) and (is_off := np.abs(diagonal - 1) > ROUNDED_ONE).any():
        answers.flags[DiagonalReset][part] = is_off.any(axis=1)
    if request.covariance:
        faulty |= ~((diagonal > 0) | is_skipped).all(axis=1)
        target = correlations_of(given)
    box = _box(stack, part, target, is_skipped, faulty)
    stated = _Run(given, target, _weights(stack, part, faulty), *box)
    target[faulty] = np.inf  # which the kernels defer

    own, positions = Answers(*(array[part] for array in answers.of_lanes)), np.arange(run.start, run.stop)
    if has_empty and is_skipped.any():
        _solve_without(is_skipped, stated, own, positions, answers, controls)
    elif (covariances := _solve(stated, own, part, answers, controls)) is not None:
        answers.matrices[part] = covariances
    return faulty


def _solve_without(
    is_skipped: Array, stated: _Run, own: Answers, positions: Array, answers: StackAnswers, controls: Controls
) -> None:
    """Matrices that keep as many variables go together, whichever those are."""
    n, counts = answers.stack.n, np.count_nonzero(~is_skipped, axis=1)
    for count in np.unique(counts).tolist():
        rows = np.flatnonzero(counts == count)
        members = np.nonzero(~is_skipped[rows])[1].reshape(len(rows), count)
        within = n * members[:, :, None] + members[:, None, :]  # flat places in a matrix, and in the run
        places = n * n * rows[:, None, None] + within
        smaller = lanes.new_answers(len(rows), count)
        smaller.X[:], smaller.S[:], smaller.methods[:] = own.X.take(places), own.S.take(places), DIRECT
        own.X[rows] = own.S[rows] = answers.matrices[positions[rows]] = np.nan
        if count:
            arrays = _Run(*(array.take(places if len(array) > 1 else within) for array in stated))
            if (covariances := _solve(arrays, smaller, positions[rows], answers, controls)) is not None:
                answers.matrices.put(n * n * positions[0] + places, covariances)
        own.X.put(places, smaller.X)
        own.S.put(places, smaller.S)
        own.methods[rows], own.iterations[rows] = smaller.methods, smaller.iterations
        own.figures[rows] = smaller.figures


def _solve(
    stated: _Run, own: Answers, positions: slice | Array, answers: StackAnswers, controls: Controls
) -> Array | None:
    """Fill in `own`, and the flags at these positions. Returns the covariances, if such were given."""
    (given, target, weights, lower, upper), stack, request = stated, answers.stack, answers.stack.request
    if np.isnan(weights).any():  # an entry that cannot move needs no weight
        weights = np.where(np.isnan(weights) & (lower == upper), 0.0, weights)
    unknown = np.isnan(target)
    if has_unknown := unknown.any():
        target, weights = np.where(unknown, 0.0, target), np.where(unknown, 0.0, weights)

    has_weight_matrix = "weights" in stack.own or np.ndim(request.weights) == 2
    variances = (given if request.covariance else upper).diagonal(0, 1, 2)
    is_even = not (request.covariance or np.ptp(variances))
    arrays, gaps = (target, weights, lower, upper), unknown if has_unknown else None
    units = None if is_even else variances
    lanes.solve_all(arrays, gaps, has_weight_matrix, units, request.min_eig, request.method, controls, own)
    if is_single(stack.matrices) and request.min_eig is None:
        shares = lift(own.X, lower, upper)
        own.methods[np.isnan(shares)] = DEFERRED
        distances = np.linalg.norm(weights * (own.X - target), axis=(1, 2))
        np.copyto(own.figures[:, DISTANCE], distances, where=shares > 0)
    # The last check. The lanes have factorised each answer, which leaves the entrywise side.
    validity.are_in_box(own.X, lower, upper, is_in_box := np.empty(len(target), bool))
    own.methods[~is_in_box] = DEFERRED

    covariances = to_covariance(target, own.X, given) if request.covariance else None
    if not is_even and request.min_eig is None:
        is_repaired = (own.iterations > 0) & (own.methods != DEFERRED)
        matrices = own.X if covariances is None else covariances
        answers.flags[UnitsFarApart][positions] = are_too_far_apart(matrices, is_repaired)
        if covariances is None and (is_loose := own.figures[:, DISTANCE] > 2 * own.figures[:, BOUND]).any():
            is_room = could_be_room(own.X, np.where(unknown, own.X, target))
            answers.flags[RoomDominates][positions] = is_loose & is_room
    return covariances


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


def _box(stack: Stack, part: slice, target: Array, is_skipped: Array, faulty: Array) -> tuple[Array, Array]:
    """The bounds, which meet on the diagonal and at fixed entries. Those that conflict come out crossed."""
    lower, upper = _option(stack, "lower", part, -np.inf), _option(stack, "upper", part, np.inf)
    lower = np.fmax(np.fmax(lower, lower.mT), -np.inf)
    upper = np.fmin(np.fmin(upper, upper.mT), np.inf)
    shared = stack.request.fixed
    if shared is not None and shared.values is not None:
        lower, upper = np.fmax(lower, shared.values), np.fmin(upper, shared.values)
        faulty |= ~np.isnan(shared.values.diagonal()).all()  # the general path knows what that means
    if stack.request.covariance and (np.isfinite(lower).any() or np.isfinite(upper).any()):
        snap(target, lower, upper, SCALING_ERROR)
        set_diagonals(target, 1.0)
    diagonal = stack.request.diagonal
    if isinstance(diagonal, str):
        diagonal = target.diagonal(0, 1, 2)
        lower, upper = (np.broadcast_to(bound, target.shape) for bound in (lower, upper))

    mask = _option(stack, "fixed", part, 0.0) if shared is None else shared.marks[None]
    if mask.any():
        fixed = (mask == 1) | (mask.mT == 1)
        faulty |= ~((mask == 1) | (mask == 0) | np.isnan(mask)).all(axis=(1, 2))
        given = target.diagonal(0, 1, 2)
        agrees = np.abs(given - diagonal) <= DIAGONAL_ROUNDING * np.abs(given)
        faulty |= (fixed.diagonal(0, 1, 2) & ~agrees & ~is_skipped).any(axis=1)
        lower = np.where(fixed, np.maximum(lower, target), lower)
        upper = np.where(fixed, np.minimum(upper, target), upper)

    lower, upper = (np.require(bound, requirements=["C", "W"]) for bound in (lower, upper))
    set_diagonals(lower, diagonal)
    set_diagonals(upper, diagonal)
    return lower, upper
