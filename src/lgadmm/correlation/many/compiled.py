"""Stacks of small matrices, solved in compiled code."""

import functools
from typing import Any

import numpy as np

from lgadmm_kernels import batch, tuning
from lgadmm_kernels.jit import Array

from ...iteration.anderson import Anderson
from ...iteration.driver import Controls
from ...spectrum import Eigensolver
from ..engines.admm.packing import PackedProblem
from ..engines.admm.scheme import GAMMA
from ..engines.engine import LOOSEST
from ..engines.small import NEWTON_LIMIT, sizes_of
from ..notes import Note
from ..problem.answer import Answer
from ..problem.checks import Request, check, fixed_mask
from ..problem.model import Problem
from ..result import Calibration

LARGEST_ORDER = 40  # above it, the general path's float32 steps outweigh its overhead
_ADMM_LIMIT = 500  # iterations after which a matrix is left to the general path


def _problem(request: Request, C: Array) -> Problem:
    return check(C, request, [])


def solve_stack(stack: Array, request: Request, method: str, controls: Controls) -> list[Calibration | None]:
    """A result for each matrix, or None where the general path is needed. Keeps the float `stack`."""
    count, n, _ = stack.shape
    nothing: list[Calibration | None] = [None] * count
    if request.structured:
        return nothing
    notes: list[Note] = []
    try:
        unfixed = Request(
            request.lower, request.upper, None, request.weights, request.min_eig, request.diagonal
        )
        template = check(np.zeros((n, n)), unfixed, notes)
        fixed = (
            np.zeros((n, n), bool) if request.fixed is None else fixed_mask(request.fixed, template.names, n)
        )
    except ValueError:
        return nothing
    known, diagonal = sizes_of(template, controls.tol), template.diagonal_upper
    plain = not (template.bounded or fixed.any()) and template.weights is None
    if notes or not known or not np.all(template.H()) or (method == "newton" and not plain):
        return nothing
    # A fixed diagonal entry must agree with the stated one, and then adds nothing.
    marked = fixed.diagonal().copy()
    agrees = (np.abs(stack.diagonal(0, 1, 2) - diagonal) <= 1e-6 * diagonal)[:, marked].all(axis=1)
    np.fill_diagonal(fixed, False)

    sizes, floor = known
    X, S, counts = np.empty_like(stack), np.zeros(stack.shape), np.empty(count, np.int64)
    box = (*template.box(), fixed)
    batch.screen(stack, *box, sizes, X, counts, np.empty((n, n)), np.empty(1, np.int32))
    counts[~agrees] = batch.DEFERRED
    tol = min(float(controls.tol), LOOSEST)
    if plain and method != "lgadmm":
        name = "newton"
        batch.newton_stack(X, S, counts, sizes, tol, np.empty(min(controls.max_iter, NEWTON_LIMIT)))
    else:
        name, limit = "lgadmm", min(int(controls.max_iter), _ADMM_LIMIT)
        packed = PackedProblem(template, floor.solving)
        sizes[batch.SCALE], size = packed.scale, len(packed.target)
        pinned = packed.pack(fixed.astype(float))
        batch.admm_stack(
            stack,
            X,
            S,
            counts,
            sizes,
            (tuning.aim(tol, n), limit, GAMMA, float(packed.unit), packed.light, floor.room),
            box,
            (packed.target, packed.weight, packed.lower, packed.upper, packed.metric, pinned, packed.box[3]),
            (
                *np.zeros((5, size)),
                np.zeros((2, size)),
                np.empty(3),
                np.empty(tuning.PENALTY_MARKS),
                np.empty((n, n)),
            ),
            Eigensolver(n).arrays,
            Anderson(size).arrays,
        )

    source = functools.partial(_problem, request)

    def result(C: Array, matrix: Array, dual: Array, iterations: int) -> Any:
        if iterations == batch.DEFERRED:
            return None
        return Calibration(Answer(source, matrix, dual, name if iterations else "direct", iterations, C))

    return list(map(result, stack, X, S, counts.tolist()))
