"""`calibrate_many`: chunks of matrices, on local threads or on any executor."""

import contextlib
import copy
import dataclasses
import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...iteration.driver import Controls
from ...machine import core_count
from ...progress import progress_bar
from ...threads import limit_this_thread, serial_blas
from ..api import MAX_ITER, TOL, MethodName
from ..notes import Note
from ..pipeline import calibrate_one, check_method
from ..problem.arrays import is_pandas
from ..problem.checks import Request
from ..result import Calibration
from . import compiled
from .dispatch import dispatch

_CHUNK_SECONDS = 0.01  # of work on a local thread; other executors get ten times as much, to hide their cost
_REMOTE_CHUNKS_IN_FLIGHT = 64


@dataclasses.dataclass(frozen=True)
class _Chunk:
    start: int
    matrices: Any
    warm_starts: list[Any]


Outcome = tuple[list[Any], dict[int, list[Note]]]


def calibrate_many(
    stack: ArrayLike | Iterable[Any],
    *,
    executor: Executor | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    fixed: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    min_eig: float | None = None,
    diagonal: ArrayLike | None = 1.0,
    rank: int | None = None,
    factors: int | None = None,
    tied: ArrayLike | None = None,
    max_cond: float | None = None,
    method: MethodName = "auto",
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    time_limit: float | None = None,
    warm_start: Calibration | Sequence[Any] | None = None,
    progress: bool = False,
) -> list[Any]:
    """Calibrate each matrix of a stack or iterable, with the same options, on every core or on `executor`.

    Returns a list in the input's order. It holds a `Calibration` for each matrix that was solved, and the
    exception for each that was not; the exception has the position as `.index`, and one warning lists them.

    The options are `calibrate`'s, and the limits apply to each matrix. `warm_start` is one earlier result for
    all, or a sequence with one for each, such as an earlier call's.
    """
    controls = Controls(tol, max_iter, time_limit)
    check_method(method)
    request = Request(lower, upper, fixed, weights, min_eig, diagonal, tied, max_cond, rank, factors)
    request = copy.deepcopy(request)  # results read it later
    shape = getattr(stack, "shape", (0, 0, 0))
    if len(shape) != 3 and (getattr(stack, "dtype", None) != np.dtype(object) or is_pandas(stack)):
        raise ValueError(f"stack must be a sequence of matrices, but its shape is {shape}")
    total = len(stack) if isinstance(stack, Sequence | np.ndarray) else None
    if isinstance(warm_start, Sequence) and total not in (None, len(warm_start)):
        raise ValueError(f"warm_start has {len(warm_start)} results for {total} matrices")

    results: dict[int, list[Any]] = {}
    notes: dict[int, list[Note]] = {}
    with contextlib.ExitStack() as resources:
        tick = resources.enter_context(progress_bar(progress, total, "matrices"))
        seconds, in_flight = 10 * _CHUNK_SECONDS, max(_REMOTE_CHUNKS_IN_FLIGHT, 2 * core_count())
        if executor is None:
            resources.enter_context(serial_blas(total != 1))
            executor = ThreadPoolExecutor(core_count(), "lgadmm", limit_this_thread if total != 1 else None)
            resources.callback(executor.shutdown, wait=False, cancel_futures=True)
            seconds, in_flight = _CHUNK_SECONDS, 2 * core_count()
        chunks = _chunks(stack, warm_start, seconds, total)
        for chunk, outcome in dispatch(
            executor, _solve_chunk, chunks, (request, method, controls), in_flight
        ):
            if isinstance(outcome, Exception):
                outcome = [RuntimeError(f"the executor failed: {outcome!r}") for _ in chunk.warm_starts], {}
            items, noted = outcome
            results[chunk.start] = items
            notes.update(noted)
            tick(len(items))
    ordered = [item for start in sorted(results) for item in results[start]]
    _report(ordered, notes)
    return ordered


def _chunks(stack: Any, warm_start: Any, seconds: float, total: int | None) -> Iterator[_Chunk]:
    """Runs of matrices that take about `seconds`, by a rough model, and are few enough to share out."""
    if isinstance(stack, np.ndarray) and stack.ndim == 3:
        most = max(min(int(seconds / _cost(stack.shape[1])), -(-len(stack) // core_count())), 1)
        runs: Iterator[Any] = (stack[start : start + most] for start in range(0, len(stack), most))
    else:
        runs = _runs(stack, seconds, total and -(-total // core_count()))
    starts = iter(warm_start) if isinstance(warm_start, Sequence) else itertools.repeat(warm_start)
    start = 0
    for run in runs:
        yield _Chunk(start, run, [next(starts, None) for _ in range(len(run))])
        start += len(run)


def _runs(matrices: Iterable[Any], seconds: float, most: int | None) -> Iterator[list[Any]]:
    run: list[Any] = []
    cost = 0.0
    for matrix in matrices:
        run.append(matrix if most else copy.deepcopy(matrix))  # a generator may reuse its buffer
        cost += _cost(
            len(matrix) if isinstance(matrix, Sequence) else max(getattr(matrix, "shape", ()), default=1)
        )
        if cost >= seconds or len(run) == most:
            yield run
            run, cost = [], 0.0
    if run:
        yield run


def _cost(n: int) -> float:
    return 5e-6 + 4e-7 * n * n


def _solve_chunk(chunk: _Chunk, request: Request, method: str, controls: Controls) -> Outcome:
    """What a worker runs."""
    items: list[Any] = [None] * len(chunk.matrices)
    notes: dict[int, list[Note]] = {}
    with serial_blas(len(items) > 1):
        if controls.time_limit is None:
            for positions, stack in _small_stacks(chunk.matrices):
                for position, item in zip(
                    positions, compiled.solve_stack(stack, request, method, controls), strict=True
                ):
                    items[position] = item
        for position in [position for position, item in enumerate(items) if item is None]:
            earlier = chunk.warm_starts[position]
            noted = notes[chunk.start + position] = []
            fresh = Controls(controls.tol, controls.max_iter, controls.time_limit)
            try:
                start = None if isinstance(earlier, Exception) else earlier
                items[position] = Calibration(
                    calibrate_one(chunk.matrices[position], request, method, fresh, start, noted)
                )
            except Exception as error:
                items[position] = error.with_traceback(None)  # its frames hold the solver's workspace
    return items, notes


def _small_stacks(matrices: Any) -> Iterator[tuple[Sequence[int], Any]]:
    """Float copies of the plain small matrices, stacked by order, with their positions."""

    def suits(array: Any, ndim: int) -> bool:
        plain = type(array) in (np.ndarray, np.memmap) and array.ndim == ndim and array.dtype.kind in "fiu"
        return plain and 0 < array.shape[-1] == array.shape[-2] <= compiled.LARGEST_ORDER

    if suits(matrices, 3):
        yield range(len(matrices)), np.array(matrices, dtype=float, order="C")
        return
    groups: dict[int, dict[int, Any]] = {}
    for position, matrix in enumerate(matrices):
        with contextlib.suppress(ValueError):  # a ragged list is for the general path to explain
            array = np.asarray(matrix) if isinstance(matrix, list) else matrix
            if suits(array, 2):
                groups.setdefault(len(array), {})[position] = array
    for group in groups.values():
        yield list(group), np.array(list(group.values()), dtype=float, order="C")


def _report(items: list[Any], notes: dict[int, list[Note]]) -> None:
    failed = [index for index, item in enumerate(items) if isinstance(item, Exception)]
    for index in failed:
        items[index].index = index
        items[index].args = (f"matrix {index}: {items[index]}",)
    noted = sorted(index for index in notes if notes[index])
    if failed:
        message = (
            f"{len(failed)} of {len(items)} matrices failed, at {_brief(failed)}; the list holds their errors"
        )
        warnings.warn(f"{message}. The first is {items[failed[0]]}", stacklevel=3)
    if noted:
        message = f"{len(noted)} of {len(items)} matrices raised a warning, at {_brief(noted)}"
        warnings.warn(
            f"{message}. The first is matrix {noted[0]}: {'; '.join(map(str, notes[noted[0]]))}", stacklevel=3
        )


def _brief(indices: list[int]) -> str:
    return "index " + ", ".join(map(str, indices[:10])) + ", ..." * (len(indices) > 10)
