"""Stacks of small matrices, solved in compiled code."""

import functools
from typing import Any

import numpy as np

from lgadmm_kernels import batch, newton
from lgadmm_kernels.jit import Array

from ..iteration.anderson import Anderson
from ..iteration.driver import Controls
from ..spectrum import Spectrum
from .admm import GAMMA
from .checks import Request, check, fixed_mask
from .folded import Folded
from .problem import Problem
from .result import Calibration
from .validity import Floor

LARGEST_ORDER = 40  # above it, the general path's float32 steps outweigh its overhead
_NEWTON_LIMIT, _ADMM_LIMIT = 25, 500  # iterations after which a matrix is left to the general path


def _problem(C: Array, request: Request) -> Problem:
    return check(C, request, [])


def solve_stack(stack: Array, request: Request, method: str, controls: Controls) -> list[Calibration | None]:
    """A result for each matrix, or None where the general path is needed. Keeps the float `stack`."""
    count, n, _ = stack.shape
    nothing: list[Calibration | None] = [None] * count
    notes: list[str] = []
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
    diagonal, floor = template.diagonal_upper, Floor(template)
    plain = not (template.bounded or fixed.any()) and template.weights is None
    ordinary = (template.diagonal_lower == diagonal).all() and (diagonal > 1.001 * floor.solving).all()
    if notes or not ordinary or not np.all(template.H()) or (method == "newton" and not plain):
        return nothing
    # A fixed diagonal entry must agree with the stated one, and then adds nothing.
    marked = fixed.diagonal().copy()
    agrees = (np.abs(stack.diagonal(0, 1, 2) - diagonal) <= 1e-6 * diagonal)[:, marked].all(axis=1)
    np.fill_diagonal(fixed, False)

    sizes = np.zeros((6, n))
    sizes[batch.DIAGONAL], sizes[batch.ACCEPTED] = diagonal, floor.accepted
    sizes[batch.WANTED] = diagonal - floor.solving
    X, S, counts = np.empty_like(stack), np.zeros(stack.shape), np.empty(count, np.int64)
    views = Spectrum(n).double
    spectrum = views.vectors, views.values, views.work, views.iwork
    box = (*template.box(), fixed)
    batch.screen(stack, *box, sizes, X, counts, views.square, views.iwork)
    counts[~agrees] = batch.DEFERRED
    tol = min(float(controls.tol), 1e-3)
    if plain and method != "lgadmm":
        name, limit = "newton", min(int(controls.max_iter), _NEWTON_LIMIT)
        workspace = np.empty((n, n)), np.empty((0, 0)), np.empty((newton.ROWS, n)), np.empty(2)
        batch.newton_stack(
            X, S, counts, sizes, tol, limit, (*workspace, views.panels, views.square), spectrum
        )
    else:
        name, limit, surplus = "lgadmm", min(int(controls.max_iter), _ADMM_LIMIT), 0.02 * tol
        sizes[batch.SHIFT] = floor.solving + surplus * sizes[batch.WANTED]
        folded = Folded(template, sizes[batch.SHIFT])
        sizes[batch.SCALE], size = folded.scale, len(folded.target)
        pinned = folded.pack(fixed.astype(float))
        batch.admm_stack(
            stack,
            X,
            S,
            counts,
            sizes,
            (tol, limit, GAMMA, surplus, float(folded.unit), folded.light),
            box,
            (folded.target, folded.weight, folded.lower, folded.upper, folded.metric, pinned),
            (*np.zeros((5, size)), np.zeros((2, size)), np.empty(3), np.empty((n, n))),
            spectrum,
            Anderson(size).arrays,
        )

    def result(C: Array, matrix: Array, dual: Array, iterations: int) -> Any:
        if iterations == batch.DEFERRED:
            return None
        made = Calibration(
            functools.partial(_problem, C, request), matrix, dual, name if iterations else "direct"
        )
        made.iterations = iterations
        return made

    return list(map(result, stack, X, S, counts.tolist()))
