"""Calibrating a stack: first whatever the lanes can, then the rest one by one, both on all cores."""

import dataclasses
import functools
import itertools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from lgadmm_kernels.small.problems import DEFERRED

from ...iteration.driver import Controls
from ...runtime.compiling import clock
from ...runtime.dispatch import dispatch, local_threads
from ...runtime.machine import core_count
from ...runtime.progress import progress_bar
from ..engines.lanes import LARGEST_IN_A_STACK
from ..errors import ConvergenceError
from ..notes import Note
from ..pipeline import calibrate_one
from ..problem.answer import Answer
from ..problem.request import Request
from ..problem.stack import read_stack
from . import small
from .answers import StackAnswers
from .result import Calibrations, summary, summary_of_notes
from .warm import read_warm_start

CHUNK_SECONDS = 0.01  # of work for a thread: long beside handing it over, and short beside a user's wait
_FEWEST_IN_LANES = 64  # in a chunk, so that lanes seldom stand idle while its last matrices finish

# Does some work on runs that cover so many matrices, with at most so many in a run.
Sharing = Callable[[Callable[[range], int], int, int], Any]


def chunk_size(n: int, seconds: float = CHUNK_SECONDS, may_use_lanes: bool = True) -> int:
    """How many matrices take about that long, by a rough model."""
    if may_use_lanes and n <= LARGEST_IN_A_STACK:
        return max(int(seconds / (1e-6 + 1e-8 * n**3)), _FEWEST_IN_LANES)
    return max(int(seconds / (2e-4 + 4e-7 * n**2)), 1)


def calibrate_stack(
    matrices: Any, request: Request, controls: Controls, warm_start: Any, notes: list[Note], keys: Any = None
) -> Calibrations:
    """As `calibrate_one`, but a matrix that fails has its error kept.

    `notes` receives the warnings, which name the matrices by their `keys` if those are given.
    """
    answers = StackAnswers(stack := read_stack(matrices, request, notes), controls)
    if keys is not None and stack.shape != (len(keys),):
        raise ValueError(f"a panel of {len(keys)} matrices cannot take options for {stack.shape} matrices")
    start_of = read_warm_start(warm_start, answers)
    abandoned = threading.Event()
    own = dataclasses.replace(controls, progress=False, abandoned=abandoned)
    try:
        with progress_bar(controls.progress, len(stack), "matrices") as tick:
            solve_stack(answers, own, start_of, functools.partial(_on_all_cores, own, tick))
    finally:
        abandoned.set()  # after Ctrl-C, the threads stop at their next iteration

    failed = answers.finish(f"the call reached time_limit={own.time_limit} before this matrix was solved")
    advice = "They are NaN, and the result's `errors` has each one's cause"
    if len(failed):
        notes.append(summary(failed, stack.shape, f"{answers.error(failed[0])}. {advice}", "failed", keys))
    notes += summary_of_notes(answers.other_notes(), stack.shape, keys)
    for positions, first in answers.flagged():
        notes.append(summary(positions, stack.shape, first, "raised a warning", keys))
    return Calibrations(answers)


def solve_stack(
    answers: StackAnswers, controls: Controls, start_of: Callable[[int], Any], share: Sharing | None
) -> None:
    """Without `share`, all runs on this thread, and the time limit is each matrix's own."""
    stack = answers.stack
    untried = np.ones(len(stack), bool)  # by the lanes, which bound their own time
    is_timed = share or controls.time_limit == 0
    of_lanes = controls if is_timed else dataclasses.replace(controls, time_limit=None)

    def in_lanes(run: range) -> int:
        untried[run.start : run.stop] = small.solve_run(run, answers, of_lanes)
        return int(np.count_nonzero(answers.of_lanes.methods[run.start : run.stop] != DEFERRED))

    def one_by_one(run: range) -> int:
        for k in rest[run.start : run.stop].tolist():
            if share and controls.out_of_time():
                break
            own = controls if share else dataclasses.replace(controls, started=clock())
            answers.record(k, *solve_alone(*stack.arguments(k), own, start_of(k), untried[k]))
        return len(run)

    run = share or (lambda work, total, size: work(range(total)))
    if small.suits(stack) and not (controls.callback or of_lanes.out_of_time()):
        run(in_lanes, len(stack), chunk_size(stack.n))
    rest = answers.deferred()
    run(one_by_one, len(rest), chunk_size(stack.n, may_use_lanes=False))


def solve_alone(
    matrix: Any, request: Request, controls: Controls, start: Any, lanes: bool = True
) -> tuple[Answer | Exception, list[Note]]:
    """What a single call would return or raise, and what it would warn of."""
    notes: list[Note] = []
    try:
        return calibrate_one(matrix, request, controls, start, notes, lanes), notes
    except Exception as error:
        if controls.callback and not isinstance(error, ValueError | ConvergenceError):
            raise  # it is the callback's own
        return error.with_traceback(None), notes  # its frames hold the solver's workspace


def _on_all_cores(
    controls: Controls, tick: Callable[[int], Any], work: Callable[[range], int], total: int, size: int
) -> None:
    """A `Sharing`, for as long as there is time. A callback is called from the caller's thread only."""

    def in_time(run: range) -> int:
        return 0 if controls.out_of_time() else work(run)

    runs = (range(start, min(start + size, total)) for start in range(0, total, size))
    timely = itertools.takewhile(lambda _: not controls.out_of_time(), runs)
    if total <= size or controls.callback:
        for run in timely:
            tick(work(run))
        return
    with local_threads() as pool:
        for _, outcome in dispatch(pool, in_time, timely, (), 2 * core_count(), attempts=1):
            if isinstance(outcome, Exception):
                raise outcome
            tick(outcome)
