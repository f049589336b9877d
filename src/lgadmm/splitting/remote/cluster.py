"""Taking calls to where the blocks are. Dask places the blocks, and rebuilds those that are lost."""

import asyncio
import concurrent.futures
import contextlib
import copy
import threading
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from .resident import Call, Recipe, answer, settle

_WAIT = 1.0  # seconds after which a round checks that its workers are still there
_MOST_LOSSES = 4  # in one round; then it is likely that the round itself is what kills them


class Cluster:
    """`futures` and `recipes` go by the blocks' positions.

    The blocks of one thread of a worker share a home, and one task in each round. Those are pinned to the
    worker, since Dask would otherwise balance its load by moving the data.
    """

    def __init__(self, futures: dict[int, Any]) -> None:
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
            addresses = {address for address, _ in self._submitted}
            while not concurrent.futures.wait([gathered], _WAIT).done:
                if not addresses <= set(self._client.nthreads()):
                    break
            else:
                with contextlib.suppress(concurrent.futures.CancelledError):  # the next try finds the cause
                    results, self._submitted = gathered.result(), []
                    return results
            self._withdraw()
        raise RuntimeError(
            f"workers were lost {_MOST_LOSSES} times in one step; do the blocks fit in their memory?"
        )

    async def _gather(self, tasks: list[Any]) -> list[Any]:
        return await self._client.gather(tasks, asynchronous=True)

    def _groups(self) -> list[tuple[str, tuple[int, ...]]]:
        """Each worker's blocks, shared among its threads. Waits until every block is somewhere."""
        from distributed import wait

        while True:
            with contextlib.suppress(concurrent.futures.CancelledError):
                wait(list(self.futures.values()))
            for i, future in self.futures.items():
                if future.status == "cancelled":
                    raise RuntimeError(f"blocks[{i}] was cancelled, or scattered to a worker that is lost")
                if future.status == "error":
                    error = copy.copy(future.exception())  # Dask keeps its own, and would keep our frames too
                    error.add_note(f"raised while blocks[{i}] was built")
                    raise error.with_traceback(future.traceback())
            holders, threads = self._client.who_has(list(self.futures.values())), self._client.nthreads()
            places = {
                i: sorted(set(holders.get(future.key, ())) & set(threads))
                for i, future in self.futures.items()
            }
            if all(places.values()):
                break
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
            self._client.cancel(ours)

    def close(self) -> None:
        """Take everything of ours off the cluster. The caller's blocks stay."""
        with self._lock:
            self._closed = True
        self._withdraw()


class _Parcel(list[Call]):
    """A list that Dask sends as it is, without searching it for futures."""


def _each(function: Callable[[int, Any], Any], blocks: dict[int, Any]) -> dict[int, Any]:
    return {i: function(i, block) for i, block in blocks.items()}
