"""Calibrating a stack: first whatever the lanes can, then the rest one by one, both on all cores."""

import dataclasses
import itertools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.small.problems import DEFERRED

from ...iteration.driver import Controls
from ...runtime.machine import core_count
from ...runtime.progress import progress_bar
from ..errors import ConvergenceError
from ..notes import Note, UnitsFarApart
from ..pipeline import calibrate_one, check_method
from ..problem.checks import Request
from ..problem.stack import read_stack
from . import small
from .answers import StackAnswers
from .dispatch import dispatch
from .result import Calibrations
from .sharing import CHUNK_SECONDS, local_threads, seconds_alone, seconds_in_lanes, summary
from .warm import read_warm_start

_FEWEST_IN_LANES = 64  # in a chunk, so that lanes seldom stand idle while its last matrices finish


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
    stack = read_stack(matrices, request, notes, covariance)
    answers = StackAnswers(stack)
    start_of = read_warm_start(warm_start, answers)
    abandoned = threading.Event()
    own = dataclasses.replace(controls, progress=False, abandoned=abandoned)
    untried = np.ones(len(stack), bool)  # by the lanes

    def in_lanes(run: range) -> int:
        untried[run.start : run.stop] = small.solve_run(run, answers, method, own)
        return int(np.count_nonzero(answers.of_lanes.methods[run.start : run.stop] != DEFERRED))

    def one_by_one(run: range) -> int:
        for k in rest[run.start : run.stop].tolist():
            if not own.out_of_time():
                _solve_alone(k, answers, method, own, start_of(k), bool(untried[k]))
        return len(run)

    try:
        with progress_bar(controls.progress, len(stack), "matrices") as tick:
            if small.suits(stack) and not controls.callback:
                size = max(int(CHUNK_SECONDS / seconds_in_lanes(stack.n)), _FEWEST_IN_LANES)
                for count in _in_chunks(in_lanes, len(stack), size, own):
                    tick(count)
            rest, size = answers.deferred(), max(int(CHUNK_SECONDS / seconds_alone(stack.n)), 1)
            for count in _in_chunks(one_by_one, len(rest), size, own):
                tick(count)
    finally:
        abandoned.set()  # after Ctrl-C, the threads stop at their next iteration

    late = f"the call reached time_limit={controls.time_limit} before this matrix was solved"
    notes += _warnings(answers, answers.finish(late))
    return Calibrations(answers)


def _warnings(answers: StackAnswers, failed: Array) -> Iterator[str]:
    shape = answers.stack.shape
    if len(failed):
        first = f"{answers.error(failed[0])}. They are NaN, and the result's `errors` has each one's cause"
        yield summary("failed", failed, shape, first)
    if noted := sorted(answers.notes):
        yield summary("raised a warning", noted, shape, "; ".join(map(str, answers.notes[noted[0]])))
    if len(far := answers.far_apart.nonzero()[0]):
        yield summary("raised a warning", far, shape, UnitsFarApart())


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


def _solve_alone(
    k: int, answers: StackAnswers, method: str, controls: Controls, start: Any, use_lanes: bool
) -> None:
    (matrix, request), covariance = answers.stack.arguments(k), answers.stack.covariance
    notes: list[Note] = []
    try:
        answer = calibrate_one(matrix, request, method, controls, start, notes, covariance, use_lanes)
        answers.record(k, answer)
    except Exception as error:
        if controls.callback and not isinstance(error, ValueError | ConvergenceError):
            raise  # it is the callback's own
        answers.errors[k] = error.with_traceback(None)  # its frames hold the solver's workspace
    if notes:
        answers.notes[k] = notes
