"""Small problems, in the kernels of `lgadmm_kernels.small`: one matrix to each lane of a vector.

Their docstrings have the iterations. A matrix that is unusual or slow is deferred to the other engines. A
stack and a single matrix go through the same function, and so get the same answer, bit for bit.
"""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.small import admm, completion, newton, scaling
from lgadmm_kernels.small.problems import (
    BOUND,
    DEFERRED,
    DIRECT,
    DISTANCE,
    LGADMM,
    NEWTON,
    Answers,
    Problems,
    Settings,
    screen,
)

from ...iteration.driver import Controls, Iteration
from ...runtime.progress import progress_bar
from ..problem.features import FREE_DIAGONAL, SEPARABLE
from ..problem.model import Problem
from ..problem.start import Start
from ..validity.floor import Floor, heights
from ..validity.room import greatest_span, room_for
from .engine import LOOSEST, Drive, Reached

FEATURES = SEPARABLE - {FREE_DIAGONAL}
# Above these LAPACK takes over, as docs/performance.md measures. A matrix alone pays for all the lanes.
LARGEST_ALONE, LARGEST_IN_A_STACK = 32, 72
# An iteration's work is n³ + _OVERHEAD. A matrix may take about 10 ms of it; or more for the iterations that
# ordinary problems need, up to the time that the general path needs for a hard one.
_WORK, _OVERHEAD, _ORDINARY_ITERATIONS, _MOST_WORK = 2_000_000, 500, 500, 56_000_000
METHOD_NAMES = {DIRECT: "direct", NEWTON: "newton", LGADMM: "lgadmm", DEFERRED: ""}


@functools.cache
def _most_iterations(n: int) -> int:
    """After these a matrix is deferred."""
    return min(max(_WORK // (n**3 + _OVERHEAD), _ORDINARY_ITERATIONS), _MOST_WORK // n**3)


def _heights(n: int, span: Any, min_eig: float | None, tol: float) -> tuple[Array, Array, float, float]:
    aimed, kept, rounding, least = heights(n, min_eig, room_for(n, span, tol) if min_eig is None else 0.0)
    return np.array(aimed, ndmin=1), np.array(kept, ndmin=1), rounding, least


# With even variances the span is n, so calls repeat. Computing the heights takes a twentieth of a small call.
_heights_if_even = functools.lru_cache(_heights)


def new_answers(count: int, n: int, traced: int = 0) -> Answers:
    """For a cold start."""
    X, S = np.zeros((count, n, n)), np.zeros((count, n, n))
    (methods := np.empty(count, np.int8)).fill(DEFERRED)  # `numpy.full` would show in a small call's time
    return Answers(X, S, methods, np.zeros(count, np.int64), np.zeros((count, 3)), np.empty(traced))


def solve_all(
    arrays: tuple[Array, Array, Array, Array],
    unknown: Array | None,
    has_weight_matrix: bool,
    variances: Array | None,
    min_eig: float | None,
    method: str,
    controls: Controls,
    answers: Answers,
) -> None:
    """Fill in `answers`. The matrices that are left DEFERRED need the general path.

    `arrays` are the first four of `Problems`. `variances` has a row for each matrix, or is None if even.
    """
    n, tol = arrays[0].shape[1], min(float(controls.tol), LOOSEST)
    min_eig = None if min_eig is None else float(min_eig)
    if variances is None:
        aimed, kept, rounding, least = _heights_if_even(n, n, min_eig, tol)
    else:
        aimed, kept, rounding, least = _heights(n, greatest_span(variances), min_eig, tol)
    problems = Problems(*arrays, aimed, kept)
    limit = min(int(controls.max_iter), _most_iterations(n))
    settings = Settings(tol, limit, min_eig or 0.0, rounding, least)
    work, methods = np.empty((2, n, n)), answers.methods

    screen(problems, settings, method != "lgadmm" and not has_weight_matrix, answers, work)
    if unknown is not None and n * (n - 1) > 2 * completion.MOST_UNKNOWNS:
        methods[np.count_nonzero(unknown, axis=(1, 2)) > 2 * completion.MOST_UNKNOWNS] = DEFERRED
    if method == "newton":
        methods[methods == LGADMM] = DEFERRED
    if len(queue := (methods == NEWTON).nonzero()[0]):
        newton.solve(problems, settings, answers, queue, work)
    queue = (methods == LGADMM).nonzero()[0]
    while len(queue) and not controls.out_of_time():
        queue = queue[admm.solve(problems, settings, answers, queue, work, _most_iterations(n)) :]
    if len(queue):
        methods[queue] = DEFERRED
    if unknown is not None:
        completion.complete(problems, settings, answers, unknown)


def solve(problem: Problem, start: Start | None, drive: Drive) -> Reached | None:
    """None if the problem is not small, a callback must see each step, or it proves unusual or hard."""
    n, controls = problem.n, drive.controls
    if n > LARGEST_ALONE or controls.callback or controls.out_of_time():
        return None
    weights = np.empty((1, n, n))
    weights[0] = problem.H()
    lower, upper = problem.box()
    arrays = np.ascontiguousarray(problem.target)[None], weights, lower[None], upper[None]
    unknown = None if problem.unknown is None else np.ascontiguousarray(problem.unknown)[None]
    has_weight_matrix = problem.weights is not None and problem.weights.ndim == 2
    answers = new_answers(1, n, _most_iterations(n))
    if start:
        answers.X[0], answers.S[0] = start.matrix, start.dual

    variances = problem.units()[None] if problem.holds_covariances else None
    min_eig = problem.spectral.min_eig
    solve_all(arrays, unknown, has_weight_matrix, variances, min_eig, drive.method, controls, answers)
    if answers.methods.item(0) == DEFERRED:
        return None
    name = METHOD_NAMES[answers.methods.item(0)]
    reached = Reached(problem, answers.X[0], answers.S[0], name, floor=Floor(problem))
    reached.floor.note_factorised(reached.X)
    reached.bound, reached.distance = answers.figures.item(0, BOUND), answers.figures.item(0, DISTANCE)
    reached.iterations = count = answers.iterations.item(0)
    rho = scaling.RHO if name == "lgadmm" else None
    reached.history = _History(answers.trace[:count].tolist(), rho, controls.elapsed())
    if controls.progress:
        with progress_bar(True) as tick:
            tick(count)
    return reached


@dataclasses.dataclass
class _History:
    """Making the records takes nearly as long as the solve, so they are made only if someone reads them."""

    residuals: list[float]
    rho: float | None
    seconds: float

    def __iter__(self) -> Iterator[Iteration]:
        for count, residual in enumerate(self.residuals, 1):
            yield Iteration(iteration=count, seconds=self.seconds, residual=residual, rho=self.rho)
