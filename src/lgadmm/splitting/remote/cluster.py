"""Taking calls to where the blocks are. Dask places the blocks, and rebuilds those that are lost."""

import asyncio
import concurrent.futures
import contextlib
import copy
import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from .resident import Call, Recipe, answer, settle

T = TypeVar("T")

_WAIT = 1.0  # seconds after which a wait looks at the clock, and at its workers
_MOST_LOSSES = 4  # in one round; then it is likely that the round itself is what kills them
_LONGEST_PAUSE = 15  # such waits. An idle worker that stays paused for so long has nothing left to free


class ClusterTimeoutError(TimeoutError):
    """The solve's time ran out while it waited for the cluster."""


def started(function: Callable[..., T], *arguments: Any) -> Future[T]:
    """On a thread of its own, which may wait for others, and does not keep the process alive."""
    outcome: Future[T] = Future()

    def run() -> None:
        try:
            outcome.set_result(function(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="lgadmm", daemon=True).start()
    return outcome


class Cluster:
    """`futures` and `recipes` go by the blocks' positions.

    The blocks of one thread of a worker share a home, and one task in each round. Those are pinned to the
    worker, since Dask would otherwise balance its load by moving the data.
    """

    def __init__(self, futures: dict[int, Any], out_of_time: Callable[[], bool]) -> None:
        self._out_of_time = out_of_time
        self.futures, self._client = futures, next(iter(futures.values())).client
        self.recipes: dict[int, Recipe] = {}
        self._homes: dict[tuple[str, tuple[int, ...]], Any] = {}
        self._submitted: list[tuple[str, Any]] = []  # in this round, with their workers
        self._lock, self._closed = threading.Lock(), False  # a round may be under way on another thread

    def inspect(self, function: Callable[[int, Any], Any]) -> dict[int, Any]:
        """The function of each position and block, evaluated beside the block."""
        found: dict[int, Any] = {}

        def submit() -> list[Any]:
            return [
                self._submit(address, _each, function, {i: self.futures[i] for i in members})
                for address, members in self._groups()
            ]

        for part in self._round(submit):
            found |= part
        return found

    def run(self, calls: list[Call]) -> list[Any]:
        """The answers, in the calls' order. One that is an exception is returned, not raised."""
        by_block, order = defaultdict(list), list[int]()
        for k, call in enumerate(calls):
            by_block[call.block].append(k)

        def submit() -> list[Any]:
            self._homes, tasks, order[:] = self._homes or self._settle(), [], []
            for (address, members), home in self._homes.items():
                if own := [k for i in members for k in by_block[i]]:
                    order.extend(own)
                    tasks.append(self._submit(address, answer, home, _Parcel(calls[k] for k in own)))
            return tasks

        answers = [each for part in self._round(submit) for each in part]
        return [each for _, each in sorted(zip(order, answers, strict=True), key=lambda pair: pair[0])]

    def _submit(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._lock:
            if self._closed:
                raise concurrent.futures.CancelledError
            task = self._client.submit(function, *arguments, workers=[address], pure=False)
            self._submitted.append((address, task))
        return task

    def _round(self, submit: Callable[[], list[Any]]) -> list[Any]:
        """The results of the tasks that `submit` starts. It is called again if a worker is lost."""
        for _ in range(_MOST_LOSSES):
            gathered = asyncio.run_coroutine_threadsafe(
                self._gather(submit()), self._client.loop.asyncio_loop
            )
            if self._arrives(gathered, {address for address, _ in self._submitted}):
                with contextlib.suppress(concurrent.futures.CancelledError):  # the next try finds the cause
                    results, self._submitted = gathered.result(), []
                    return results
            self._withdraw()
        raise RuntimeError(
            f"workers were lost {_MOST_LOSSES} times in one step; do the blocks fit in their memory?"
        )

    def _arrives(self, gathered: Future[Any], addresses: set[str]) -> bool:
        """Wait for it. False if one of those workers has left."""
        pauses = 0
        while not self._waited(gathered):
            workers = self._ask(lambda: self._client.scheduler_info(n_workers=-1)["workers"])
            if not addresses <= set(workers):
                return False
            stuck = [address for address in addresses if _is_paused_and_idle(workers[address])]
            pauses = pauses + 1 if stuck else 0
            if pauses >= _LONGEST_PAUSE:
                raise MemoryError(
                    f"the worker {stuck[0]} has paused for want of memory; give it more, or fewer shards"
                )
        return True

    def _waited(self, outcome: Future[Any]) -> bool:
        """Whether it is done within _WAIT. So no wait outlasts the time limit by more than that."""
        if concurrent.futures.wait([outcome], _WAIT).done:
            return True
        self._check_time()
        return False

    def _check_time(self) -> None:
        if self._closed:
            raise concurrent.futures.CancelledError
        if self._out_of_time():
            raise ClusterTimeoutError("the cluster had not answered when time_limit was reached")

    def _ask(self, question: Callable[..., T], *arguments: Any) -> T:
        """One of the client's calls that block on the scheduler."""
        outcome = started(question, *arguments)
        while not self._waited(outcome):
            pass
        return outcome.result()

    async def _gather(self, tasks: list[Any]) -> list[Any]:
        return await self._client.gather(tasks, asynchronous=True)

    def _groups(self) -> list[tuple[str, tuple[int, ...]]]:
        """Each worker's blocks, shared among its threads. Waits until every block is somewhere."""
        while True:
            for i, future in self.futures.items():
                while not future.done():
                    with contextlib.suppress(concurrent.futures.CancelledError, TimeoutError):
                        future.exception(timeout=_WAIT)
                    if not future.done():
                        self._check_time()
                if future.status == "cancelled":
                    raise RuntimeError(f"blocks[{i}] was cancelled, or scattered to a worker that is lost")
                if future.status == "error":
                    error = copy.copy(future.exception())  # Dask keeps its own, and would keep our frames too
                    error.add_note(f"raised while blocks[{i}] was built")
                    raise error.with_traceback(future.traceback())
            holders = self._ask(self._client.who_has, list(self.futures.values()))
            threads = self._ask(self._client.nthreads)
            places = {
                i: sorted(set(holders.get(future.key, ())) & set(threads))
                for i, future in self.futures.items()
            }
            if all(places.values()):
                break
            self._check_time()
        members: dict[str, list[int]] = defaultdict(list)
        for i, addresses in places.items():
            members[min(addresses, key=lambda address: len(members[address]))].append(i)
        return [
            (address, tuple(own[k :: threads[address]]))
            for address, own in members.items()
            for k in range(min(threads[address], len(own)))
        ]

    def _settle(self) -> dict[tuple[str, tuple[int, ...]], Any]:
        return {
            (address, members): self._submit(
                address, settle, {i: self.futures[i] for i in members}, {i: self.recipes[i] for i in members}
            )
            for address, members in self._groups()
        }

    def _withdraw(self) -> None:
        ours = [task for _, task in self._submitted] + list(self._homes.values())
        self._submitted, self._homes = [], {}
        if ours and self._client.status == "running":
            concurrent.futures.wait([started(self._client.cancel, ours)], _WAIT)

    def close(self) -> None:
        """Take everything of ours off the cluster. The caller's blocks stay."""
        with self._lock:
            self._closed = True
        self._withdraw()


def _is_paused_and_idle(worker: dict[str, Any]) -> bool:
    return worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")


class _Parcel(list[Call]):
    """A list that Dask sends as it is, without searching it for futures."""


def _each(function: Callable[[int, Any], Any], blocks: dict[int, Any]) -> dict[int, Any]:
    return {i: function(i, block) for i, block in blocks.items()}
