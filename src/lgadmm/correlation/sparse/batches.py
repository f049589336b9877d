"""Solving the batches of a sparse matrix, on local threads or on any executor."""

import contextlib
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
        return batch.is_dominant or (
            self.is_listening and batch.outline is not None and batch.matrix.nnz > _LARGE
        )

    def __call__(self, record: Iteration) -> bool:
        self._count += 1
        self._tick(1, record.residual)
        if callback := self._controls.callback:
            record = dataclasses.replace(record, iteration=self._count, seconds=self._controls.elapsed())
            self.has_stopped = bool(callback(record))
        return self.has_stopped


def solve_batches(
    groups: Groups, batches: list[Batch], goal: Goal, controls: Controls, executor: Executor | None
) -> Repair:
    """In the groups' numbering, but for the duals, which have the caller's."""
    repairs: dict[int, Repair] = {}  # by each batch's first variable
    distances: dict[int, float] = {}

    def gap() -> float:
        distance, bound = (
            math.hypot(*distances.values()),
            math.hypot(*(each.bound for each in repairs.values())),
        )
        return 1 - bound / distance if distance else 0.0

    has_one_group = batches[0].order == groups.matrix.shape[0]
    limits = [_FIRST_ROUND] * (controls.max_iter > _FIRST_ROUND and not has_one_group) + [controls.max_iter]
    abandoned, left = threading.Event(), batches
    with contextlib.ExitStack() as resources:
        resources.callback(abandoned.set)  # after Ctrl-C, the threads stop at their next run of cliques
        audience = _Audience(controls, resources.enter_context(progress_bar(controls.progress, figure="gap")))
        for max_iter in limits:
            own = dataclasses.replace(
                controls, max_iter=max_iter, callback=None, progress=False, abandoned=abandoned
            )
            outcomes = _remote(left, goal, own, executor) if executor else _local(left, goal, own, audience)
            for batch, repair in resources.enter_context(contextlib.closing(outcomes)):
                distance = updates.distance(repair.values, batch.matrix.data)
                if repair.status == Status.CONVERGED or distance < distances.get(batch.first, math.inf):
                    repairs[batch.first], distances[batch.first] = repair, distance
                if audience.is_listening and (executor or not (batch.outline and audience.watches(batch))):
                    audience(Iteration(residual=gap()))
                if audience.has_stopped:
                    break
            statuses = [repairs[batch.first].status if batch.first in repairs else None for batch in batches]
            left = [
                batch for batch, status in zip(batches, statuses, strict=True) if status != Status.CONVERGED
            ]
            is_all_tried = set(statuses) <= {Status.CONVERGED, Status.ITERATION_LIMIT}
            is_done = not left or (is_all_tried and gap() <= goal.tol)
            if is_done or not is_all_tried or audience.has_stopped:
                break

    whole = Repair(np.empty(groups.matrix.nnz))
    for batch in batches:
        repair = repairs.get(batch.first) or Repair(dominant(batch.matrix, goal.floor))
        whole.include(repair, groups.matrix.indptr[batch.first], groups.variables[batch.first :])
    if is_done:
        whole.status = Status.CONVERGED
    elif audience.has_stopped or controls.out_of_time() or None in statuses:
        whole.status = Status.STOPPED_BY_CALLBACK if audience.has_stopped else Status.TIME_LIMIT
    return whole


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
