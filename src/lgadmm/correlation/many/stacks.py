"""Calibrating a stack: first whatever the lanes can, then the rest one by one, both on all cores."""

import dataclasses
import itertools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lgadmm_kernels.small.problems import DEFERRED

from ...iteration.driver import Controls
from ...runtime.compiling import clock
from ...runtime.machine import core_count
from ...runtime.progress import progress_bar
from ..errors import ConvergenceError
from ..notes import Note, UnitsFarApart
from ..pipeline import calibrate_one, check_method
from ..problem.answer import Answer
from ..problem.checks import Request
from ..problem.stack import read_stack
from . import small
from .answers import StackAnswers
from .dispatch import dispatch
from .result import Calibrations
from .sharing import CHUNK_SECONDS, local_threads, seconds_each, summary, summary_of_notes
from .warm import read_warm_start

_FEWEST_IN_LANES = 64  # in a chunk, so that lanes seldom stand idle while its last matrices finish

# Does some work on runs that cover so many matrices, with at most so many in a run.
Sharing = Callable[[Callable[[range], int], int, int], Any]


def calibrate_stack(
    matrices: Any,
    request: Request,
    method: str,
    controls: Controls,
    warm_start: Any,
    notes: list[Any],
    covariance: bool = False,
) -> Calibrations:
    """As `calibrate_one`, but a matrix that fails has its error kept. `notes` receives the warnings."""
    check_method(method)
    answers = StackAnswers(stack := read_stack(matrices, request, notes, covariance))
    start_of = read_warm_start(warm_start, answers)
    abandoned = threading.Event()
    own = dataclasses.replace(controls, progress=False, abandoned=abandoned)

    def on_all_cores(work: Callable[[range], int], total: int, size: int) -> None:
        for count in _in_chunks(work, total, size, own):
            tick(count)

    try:
        with progress_bar(controls.progress, len(stack), "matrices") as tick:
            solve_stack(answers, method, own, start_of, on_all_cores)
    finally:
        abandoned.set()  # after Ctrl-C, the threads stop at their next iteration

    failed = answers.finish(
        f"the call reached time_limit={controls.time_limit} before this matrix was solved"
    )
    if len(failed):
        first = f"{answers.error(failed[0])}. They are NaN, and the result's `errors` has each one's cause"
        notes.append(summary("failed", failed, stack.shape, first))
    notes += summary_of_notes(answers.notes, stack.shape)
    if len(far := answers.far_apart.nonzero()[0]):
        notes.append(summary("raised a warning", far, stack.shape, UnitsFarApart()))
    return Calibrations(answers)


def solve_stack(
    answers: StackAnswers,
    method: str,
    controls: Controls,
    start_of: Callable[[int], Any],
    share: Sharing | None,
) -> None:
    """Without `share`, all runs on this thread, and the time limit is each matrix's own."""
    stack = answers.stack
    untried = np.ones(len(stack), bool)  # by the lanes, which bound their own time
    of_lanes = (
        controls if share or controls.time_limit == 0 else dataclasses.replace(controls, time_limit=None)
    )

    def in_lanes(run: range) -> int:
        untried[run.start : run.stop] = small.solve_run(run, answers, method, of_lanes)
        return int(np.count_nonzero(answers.of_lanes.methods[run.start : run.stop] != DEFERRED))

    def one_by_one(run: range) -> int:
        for k in rest[run.start : run.stop].tolist():
            if share and controls.out_of_time():
                break
            own = controls if share else dataclasses.replace(controls, started=clock())
            outcome, notes = solve_alone(
                *stack.arguments(k), method, own, start_of(k), stack.covariance, untried[k]
            )
            answers.record(k, outcome, notes)
        return len(run)

    run = share or (lambda work, total, size: work(range(total)))
    if small.suits(stack) and not (controls.callback or of_lanes.out_of_time()):
        run(in_lanes, len(stack), max(int(CHUNK_SECONDS / seconds_each(stack.n, True)), _FEWEST_IN_LANES))
    rest = answers.deferred()
    run(one_by_one, len(rest), max(int(CHUNK_SECONDS / seconds_each(stack.n, False)), 1))


def solve_alone(
    matrix: Any,
    request: Request,
    method: str,
    controls: Controls,
    start: Any,
    covariance: bool = False,
    use_lanes: bool = True,
) -> tuple[Answer | Exception, list[Note]]:
    """What a single call would return or raise, and what it would warn of."""
    notes: list[Note] = []
    try:
        return calibrate_one(matrix, request, method, controls, start, notes, covariance, use_lanes), notes
    except Exception as error:
        if controls.callback and not isinstance(error, ValueError | ConvergenceError):
            raise  # it is the callback's own
        return error.with_traceback(None), notes  # its frames hold the solver's workspace


def _in_chunks(work: Callable[[range], int], total: int, size: int, controls: Controls) -> Iterator[int]:
    """Yield `work(run)` for runs that cover range(total), for as long as there is time.

    A callback is called from the caller's thread only.
    """

    def in_time(run: range) -> int:
        return 0 if controls.out_of_time() else work(run)

    runs = (range(start, min(start + size, total)) for start in range(0, total, size))
    timely = itertools.takewhile(lambda _: not controls.out_of_time(), runs)
    if total <= size or controls.callback:
        yield from map(work, timely)
        return
    with local_threads() as pool:
        for _, outcome in dispatch(pool, in_time, timely, (), 2 * core_count(), attempts=1):
            if isinstance(outcome, Exception):
                raise outcome
            yield outcome
