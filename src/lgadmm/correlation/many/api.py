"""`calibrate_many`: chunks of matrices, on local threads or on any executor."""

import contextlib
import copy
import dataclasses
import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lgadmm_kernels.small.lanes import WIDTH

from ...iteration.driver import Controls
from ...runtime.compiling import clock
from ...runtime.dispatch import dispatch, local_threads
from ...runtime.labels import is_pandas
from ...runtime.machine import core_count
from ...runtime.progress import progress_bar
from ...runtime.threads import serial_blas
from ..engines import lanes
from ..notes import Note
from ..pipeline import MAX_ITER, tolerance
from ..problem.constraint import Constraint
from ..problem.norms import NormName
from ..problem.pairs import ByLabel
from ..problem.panel import is_panel
from ..problem.request import UNIT_DIAGONAL, MethodName, Request
from ..problem.stack import Stack, read_stack, shape_of, stacked_options
from ..result import Calibration
from .answers import StackAnswers
from .result import summary, summary_of_notes
from .stacks import CHUNK_SECONDS, chunk_size, solve_alone, solve_stack
from .warm import read_each

_REMOTE_CHUNK_SECONDS = 10 * CHUNK_SECONDS  # to hide the cost of sending it
_REMOTE_CHUNKS_IN_FLIGHT = 64
_ATTEMPTS = 3  # at a chunk that the executor loses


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
    lower: ArrayLike | ByLabel | None = None,
    upper: ArrayLike | ByLabel | None = None,
    fixed: ArrayLike | ByLabel | Set[Any] | None = None,
    weights: ArrayLike | ByLabel | None = None,
    min_eig: float | None = None,
    diagonal: ArrayLike | None = UNIT_DIAGONAL,
    rank: int | None = None,
    factors: int | None = None,
    tied: ArrayLike | ByLabel | None = None,
    max_cond: float | None = None,
    constraints: Mapping[Any, Constraint] | Sequence[Constraint] | None = None,
    norm: NormName = "frobenius",
    decimals: int | None = None,
    skip_empty: bool = False,
    method: MethodName = "auto",
    tol: float | None = None,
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
    controls = Controls(tolerance(tol, norm), max_iter, time_limit)
    request = copy.deepcopy(Request.among(locals()))  # results read it later
    shape = getattr(stack, "shape", (0, 0, 0))
    if len(shape) != 3 and (getattr(stack, "dtype", None) != np.dtype(object) or is_pandas(stack)):
        advice = ". A panel goes to calibrate as it is" * is_panel(stack)
        raise ValueError(f"stack must be a sequence of matrices, but its shape is {shape}{advice}")
    total = len(stack) if isinstance(stack, Sequence | np.ndarray) else None
    if isinstance(warm_start, np.ndarray) and warm_start.ndim in (1, 3):
        warm_start = list(warm_start)
    if isinstance(warm_start, Sequence) and total not in (None, len(warm_start)):
        raise ValueError(f"warm_start has {len(warm_start)} results for {total} matrices")

    results: dict[int, list[Any]] = {}
    notes: dict[int, list[Note]] = {}
    with contextlib.ExitStack() as resources:
        tick = resources.enter_context(progress_bar(progress, total, "matrices"))
        seconds = _REMOTE_CHUNK_SECONDS
        in_flight = max(_REMOTE_CHUNKS_IN_FLIGHT, 2 * core_count())
        if executor is None:
            executor = resources.enter_context(local_threads(serial=total != 1))
            seconds, in_flight = CHUNK_SECONDS, 2 * core_count()
        chunks = _chunks(stack, warm_start, seconds, total)
        outcomes = dispatch(executor, _solve_chunk, chunks, (request, controls), in_flight, _ATTEMPTS)
        for chunk, outcome in outcomes:
            if isinstance(outcome, Exception):
                outcome = [RuntimeError(f"the executor failed: {outcome!r}") for _ in chunk.warm_starts], {}
            items, noted = outcome
            results[chunk.start] = items
            notes.update(noted)
            tick(len(items))
    ordered = [item for start in sorted(results) for item in results[start]]
    _report(ordered, notes)
    return ordered


def _report(items: list[Any], notes: dict[int, list[Note]]) -> None:
    """Give each error its position, and warn once of the errors and once of the notes."""
    shape = (len(items),)
    failed = [index for index, item in enumerate(items) if isinstance(item, Exception)]
    texts = [summary(failed, shape, f"{items[k]}. The list holds their errors", "failed") for k in failed[:1]]
    for index in failed:
        items[index].index = index
        items[index].args = (f"matrix {index}: {items[index]}",)
    for text in texts + summary_of_notes(notes, shape):
        warnings.warn(text, stacklevel=3)


def _chunks(stack: Any, warm_start: Any, seconds: float, total: int | None) -> Iterator[_Chunk]:
    """Runs of matrices that take about `seconds`, and are few enough to share out."""
    share = -(-total // core_count()) if total else None
    if isinstance(stack, np.ndarray) and stack.ndim == 3:
        most = min(chunk_size(stack.shape[1], seconds), share or 1)
        runs: Iterator[Any] = (stack[start : start + most] for start in range(0, len(stack), most))
    else:
        runs = _runs(stack, seconds, share)
    starts = iter(warm_start) if isinstance(warm_start, Sequence) else itertools.repeat(warm_start)
    start = 0
    for run in runs:
        yield _Chunk(start, run, [next(starts, None) for _ in range(len(run))])
        start += len(run)


def _runs(matrices: Iterable[Any], seconds: float, most: int | None) -> Iterator[list[Any]]:
    run, filled = [], 0.0
    for matrix in matrices:
        run.append(matrix if most else copy.deepcopy(matrix))  # a generator may reuse its buffer
        filled += 1 / chunk_size(max(shape_of(matrix), default=1), seconds)
        if filled >= 1 or len(run) == most:
            yield run
            run, filled = [], 0.0
    if run:
        yield run


def _solve_chunk(chunk: _Chunk, request: Request, controls: Controls) -> Outcome:
    """What a worker runs. Small bare arrays of one shape and type are a stack. The rest get a call each."""
    items: list[Any] = [None] * len(chunk.matrices)
    notes: dict[int, list[Note]] = {}
    starts = [None if isinstance(start, Exception) else start for start in chunk.warm_starts]
    with serial_blas(len(items) > 1):
        for positions, stack in _stacks(chunk.matrices, request):
            answers = StackAnswers(stack, controls)
            solve_stack(answers, controls, read_each([starts[k] for k in positions], answers), None)
            for flagged, first in answers.flagged():  # only the first matrix's notes are ever shown
                for k in flagged.tolist():
                    notes.setdefault(positions[k], []).append(first)
            notes |= {positions[k]: noted for k, noted in answers.notes.items()}
            for k, position in enumerate(positions):
                items[position] = answers.errors.get(k) or answers.calibration(k)
        for k in [k for k, item in enumerate(items) if item is None]:
            own = dataclasses.replace(controls, started=clock())
            outcome, notes[k] = solve_alone(chunk.matrices[k], request, own, starts[k])
            items[k] = outcome if isinstance(outcome, Exception) else Calibration(outcome)
    return items, {chunk.start + k: noted for k, noted in notes.items() if noted}


def _stacks(matrices: Any, request: Request) -> Iterator[tuple[Sequence[int], Stack]]:
    """With their positions. A group whose options draw an error or a warning is left for calls to explain."""

    def is_bare(array: Any, ndim: int) -> bool:
        return type(array) in (np.ndarray, np.memmap) and array.ndim == ndim and array.dtype.kind in "fiu"

    groups: dict[tuple, dict[int, Any]] = {}
    for position, matrix in enumerate(() if is_bare(matrices, 3) else matrices):
        with contextlib.suppress(ValueError):  # of a ragged list
            if is_bare(array := np.asarray(matrix) if isinstance(matrix, list) else matrix, 2):
                groups.setdefault((array.shape, array.dtype), {})[position] = array
    alike = [(list(group), list(group.values())) for group in groups.values()]
    for positions, arrays in [(range(len(matrices)), matrices)] if is_bare(matrices, 3) else alike:
        notes: list[Note] = []
        largest = lanes.LARGEST_IN_A_STACK if 2 * len(positions) >= WIDTH else lanes.LARGEST_ALONE
        is_small = shape_of(arrays)[-1] <= largest and not stacked_options(request)
        with contextlib.suppress(ValueError):
            if is_small and (stack := read_stack(np.asarray(arrays), request, notes)) and not notes:
                yield positions, stack
