"""Solving the batches of a sparse matrix, on local threads or on any executor."""

import dataclasses
import math
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from lgadmm_kernels import updates

from ...iteration.driver import Controls, Iteration, Status
from ...runtime.dispatch import dispatch, local_threads
from ...runtime.machine import core_count
from ...runtime.progress import progress_bar
from ...runtime.threads import serial_blas
from . import engine, stacks
from .groups import Groups
from .records import Batch, Goal, Repair, dominant

_REMOTE_IN_FLIGHT = 64  # batches
_ATTEMPTS = 3  # at a batch that the executor loses
# A group that is very nearly valid is slow, and adds little to the whole gap. So where there are others, each
# gets this many iterations at first, and the slow ones start again only if the whole gap needs it.
_FIRST_ROUND = 1000
_LARGE = 20_000  # stored entries of a group whose steps are worth watching

Outcomes = Generator[tuple[Batch, Repair], None, None]


class _Audience:
    """The caller's callback and progress bar, which count the steps of all groups together."""

    def __init__(self, controls: Controls, tick: Callable[..., None]) -> None:
        self._controls, self._tick, self._count = controls, tick, 0
        self.is_listening, self.has_stopped = bool(controls.callback or controls.progress), False

    def watches(self, batch: Batch) -> bool:
        """Whether it runs on the caller's thread, with all the cores, and reports each step."""
        is_large = batch.outline is not None and batch.matrix.nnz > _LARGE
        return batch.is_dominant or (self.is_listening and is_large)

    def __call__(self, record: Iteration) -> bool:
        self._count += 1
        self._tick(1, record.residual)
        if callback := self._controls.callback:
            record = dataclasses.replace(record, iteration=self._count, seconds=self._controls.elapsed())
            self.has_stopped = bool(callback(record))
        return self.has_stopped


class _Best:
    """The best repair so far of each batch, by its first variable."""

    def __init__(self) -> None:
        self.repairs: dict[int, Repair] = {}
        self._distances: dict[int, float] = {}

    def offer(self, batch: Batch, repair: Repair) -> None:
        distance = updates.distance(repair.values, batch.matrix.data)
        if repair.status == Status.CONVERGED or distance < self._distances.get(batch.first, math.inf):
            self.repairs[batch.first], self._distances[batch.first] = repair, distance

    def status(self, batch: Batch) -> Status:
        """One that was not reached ran out of time."""
        return self.repairs[batch.first].status if batch.first in self.repairs else Status.TIME_LIMIT

    def gap(self) -> float:
        bound = math.hypot(*(repair.bound for repair in self.repairs.values()))
        distance = math.hypot(*self._distances.values())
        return 1 - bound / distance if distance else 0.0


def solve_batches(
    groups: Groups, batches: list[Batch], goal: Goal, controls: Controls, executor: Executor | None
) -> Repair:
    """In the groups' numbering, but for the duals, which have the caller's."""
    best, left = _Best(), batches
    has_two_rounds = controls.max_iter > _FIRST_ROUND and batches[0].order < groups.matrix.shape[0]
    with progress_bar(controls.progress, figure="gap") as tick:
        audience = _Audience(controls, tick)
        for max_iter in [_FIRST_ROUND, controls.max_iter] if has_two_rounds else [controls.max_iter]:
            _round(left, goal, dataclasses.replace(controls, max_iter=max_iter), executor, audience, best)
            left = [batch for batch in left if best.status(batch) != Status.CONVERGED]
            are_only_slow = all(best.status(batch) == Status.ITERATION_LIMIT for batch in left)
            is_done = not left or (are_only_slow and best.gap() <= goal.tol)
            if is_done or audience.has_stopped or not are_only_slow:
                break

    whole = Repair(np.empty(groups.matrix.nnz))
    for batch in batches:
        repair = best.repairs.get(batch.first) or Repair(dominant(batch.matrix, goal.floor))
        whole.include(repair, groups.matrix.indptr[batch.first], groups.variables[batch.first :])
    if is_done:
        whole.status = Status.CONVERGED
    elif audience.has_stopped:
        whole.status = Status.STOPPED_BY_CALLBACK
    else:
        whole.status = Status.TIME_LIMIT if controls.out_of_time() else best.status(left[0])
    return whole


def _round(
    batches: list[Batch],
    goal: Goal,
    controls: Controls,
    executor: Executor | None,
    audience: _Audience,
    best: _Best,
) -> None:
    abandoned = threading.Event()
    own = dataclasses.replace(controls, callback=None, progress=False, abandoned=abandoned)
    outcomes = _remote(batches, goal, own, executor) if executor else _local(batches, goal, own, audience)
    try:
        for batch, repair in outcomes:
            best.offer(batch, repair)
            has_reported = not executor and batch.outline and audience.watches(batch)
            if audience.is_listening and not has_reported:
                audience(Iteration(residual=best.gap()))
            if audience.has_stopped:
                return
    finally:
        abandoned.set()  # after Ctrl-C too, the threads stop at their next run of cliques
        outcomes.close()


def _solve(batch: Batch, goal: Goal, controls: Controls) -> Repair:
    with serial_blas(batch.outline is not None or not batch.is_dominant):
        return (engine if batch.outline else stacks).solve(batch, goal, controls)


def _local(batches: list[Batch], goal: Goal, controls: Controls, audience: _Audience) -> Outcomes:
    """First the smaller batches side by side. Then the others one by one, on the caller's thread."""
    smaller = (batch for batch in batches if not (audience.watches(batch) or controls.out_of_time()))
    with local_threads() as pool:
        for batch, outcome in dispatch(pool, _solve, smaller, (goal, controls), 2 * core_count(), attempts=1):
            if isinstance(outcome, Exception):
                raise outcome
            yield batch, outcome
    for batch in filter(audience.watches, reversed(batches)):
        if not controls.out_of_time():
            own = dataclasses.replace(controls, callback=audience)
            yield batch, _solve(dataclasses.replace(batch, is_dominant=True), goal, own)


def _remote(batches: list[Batch], goal: Goal, controls: Controls, executor: Executor) -> Outcomes:
    """Other processes have clocks of their own, so their limit is a time of day."""
    limit = math.inf if controls.time_limit is None else controls.time_limit
    task: Callable[..., Repair] = _solve_until
    arguments: tuple = goal, controls.max_iter, time.time() + limit - controls.elapsed()
    if isinstance(executor, ThreadPoolExecutor):
        task, arguments = _solve, (goal, controls)

    def is_over() -> bool:
        return controls.elapsed() > limit + 2 * engine.GRACE

    timely = (batch for batch in batches if not controls.out_of_time())
    for batch, outcome in dispatch(executor, task, timely, arguments, _REMOTE_IN_FLIGHT, _ATTEMPTS, is_over):
        if isinstance(outcome, Exception):
            raise RuntimeError(f"the executor failed: {outcome!r}") from outcome
        yield batch, outcome


def _solve_until(batch: Batch, goal: Goal, max_iter: int, deadline: float) -> Repair:
    return _solve(batch, goal, Controls(goal.tol, max_iter, max(deadline - time.time(), 0)))
