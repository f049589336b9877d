"""A batch of groups that are held dense: as one stack, with their zeros fixed, through the dense engines.

Those stop on an estimate of their error. So each answer is checked here, and its gap is worked out from its
dual as `proof` describes. A group that fails goes to the scheme over cliques, which stops on the gap itself.
"""

import dataclasses

import numpy as np

from lgadmm_kernels.jit import Array

from ...iteration.driver import Controls, Status
from ..engines.lanes import METHOD_NAMES
from ..errors import ConvergenceError
from ..many.answers import StackAnswers
from ..many.stacks import solve_stack
from ..problem.model import set_diagonals
from ..problem.request import Request
from ..problem.spectral import rounding_level
from ..problem.stack import read_stack
from ..result import answer_of
from . import engine
from .groups import block, outline_of
from .records import NUDGE, ROOM, Batch, Dual, Goal, Repair, dominant, exceed

# The dense engines' `tol`, as a share of the gap. Theirs is relative to ‖X‖, which is far above the distance.
_ERROR_OF_GAP = 0.01


def _off_diagonal_norms(stack: Array) -> Array:
    off_diagonal = ~np.eye(stack.shape[1], dtype=bool)
    return np.sqrt(np.einsum("kij,kij,ij->k", stack, stack, off_diagonal))


def solve(batch: Batch, goal: Goal, controls: Controls) -> Repair:
    matrix, n, accepted = batch.matrix, batch.order, goal.accepted(batch.order)
    X, places = batch.stacked()
    invalid = np.flatnonzero(~exceed(X, accepted))
    nudged = X[invalid] * (1 - NUDGE)
    set_diagonals(nudged, 1.0)
    will_do = exceed(nudged, accepted)
    X[invalid[will_do]] = nudged[will_do]
    invalid = invalid[~will_do]

    repair = Repair(X)
    left = _by_dense_engines(X, invalid, goal, controls, repair) if len(invalid) else invalid
    repair.values = X.ravel()[places]
    is_unreached = np.zeros(len(X), bool)
    for k in left.tolist():
        is_unreached[k] = controls.out_of_time()
        if not is_unreached[k]:
            part = block(matrix, n * k, n * k + n)
            alone = engine.solve(
                Batch(part, n, outline_of(part), is_dominant=batch.is_dominant), goal, controls
            )
            repair.include(alone, matrix.indptr[n * k], np.arange(n * k, n * k + n))
    if is_unreached.any():
        np.copyto(repair.values, dominant(matrix, goal.floor), where=is_unreached[places // n**2])
        repair.status = Status.TIME_LIMIT
    return repair


def _stack_answers(C: Array, goal: Goal, controls: Controls) -> StackAnswers:
    """On this thread. A matrix whose solve ended early has what it reached, or else NaN."""
    answers = StackAnswers(read_stack(C, Request(fixed=C == 0, min_eig=goal.floor + ROOM), []), controls)
    own = dataclasses.replace(controls, tol=_ERROR_OF_GAP * goal.tol, callback=None)
    solve_stack(answers, own, lambda _: None, lambda work, total, _: work(range(total)))
    for k, error in answers.errors.items():
        if isinstance(error, ConvergenceError):
            answers.record(k, answer_of(error.result), [])
    answers.finish("")
    return answers


def _by_dense_engines(X: Array, invalid: Array, goal: Goal, controls: Controls, repair: Repair) -> Array:
    """Repair those matrices in place. Returns the ones that are left."""
    C, n = X[invalid], X.shape[1]
    answers = _stack_answers(C, goal, controls)
    found, S = answers.X, (answers.S + answers.S.mT) / 2
    set_diagonals(S, S.diagonal(0, 1, 2) + rounding_level(n) * np.einsum("kii->k", S)[:, None])
    norms = _off_diagonal_norms(S * (C != 0))
    products = np.einsum("kij,kij->k", S, C) - goal.floor * np.einsum("kii->k", S)
    has_bound = exceed(S, 0.0) & (products < 0) & (norms > 0)
    bounds = np.divide(-products, norms, out=np.zeros(len(C)), where=has_bound)

    is_proven = goal.is_met(_off_diagonal_norms(found - C), bounds, _off_diagonal_norms(C))
    is_taken = exceed(found, goal.accepted(n)) & (is_proven | controls.out_of_time())
    if is_taken.any():
        X[invalid[is_taken]] = found[is_taken]
        has_bound &= is_taken
        scaled = S[has_bound] * (bounds[has_bound] / norms[has_bound])[:, None, None]
        repair.duals.append(_dual(scaled, n * invalid[has_bound, None]))
        repair.bound = float(np.linalg.norm(bounds[has_bound]))
        slowest = int(np.where(is_taken, answers.iterations, -1).argmax())
        repair.iterations = int(answers.iterations[slowest])
        repair.method = METHOD_NAMES[answers.of_lanes.methods.item(slowest)] or answers.general[slowest][0]
        repair.status = Status.CONVERGED if is_proven[is_taken].all() else Status.TIME_LIMIT
    return invalid[~is_taken]


def _dual(S: Array, firsts: Array) -> Dual:
    """Each matrix of the stack is a clique. `firsts` is a column of their first variables."""
    n = S.shape[1]
    i, j = np.triu_indices(n)
    return Dual(
        *map(np.ravel, (firsts + i, firsts + j, S[:, i, j], firsts + np.arange(n), np.full(len(S), n)))
    )
