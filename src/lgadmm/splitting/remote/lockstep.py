"""Running the solver's ordinary code for many remote blocks at once.

Each block's task runs on a thread, and waits whenever it needs the cluster. Once all wait, their calls go out
together. So a round costs one trip for each call of a task, however many blocks there are.
"""

import queue
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from typing import Any, TypeVar

from ...runtime.workers import Workers
from .cluster import Cluster, started
from .resident import Call

T = TypeVar("T")


class Lockstep(Workers):
    """Local blocks run meanwhile, as `Workers` would run them."""

    def __init__(self, threads: int | None, futures: dict[int, Any], out_of_time: Callable[[], bool]) -> None:
        self.cluster, self._local = Cluster(futures, out_of_time), Workers(threads)
        self._out_of_time = out_of_time
        self._own = threading.local()  # a task's thread has an `outbox`
        self._waiting: set[Future[list[Any]]] = set()
        self._closed = False

    def ask(self, calls: list[Call]) -> list[Any]:
        """The answers. Raises the first that is an exception."""
        if outbox := getattr(self._own, "outbox", None):
            self._waiting.add(reply := Future[list[Any]]())
            if self._closed:
                raise CancelledError
            outbox.put((calls, reply))
            answers = reply.result()
            self._waiting.discard(reply)
        else:
            answers = self.cluster.run(calls)
        for error in (each for each in answers if isinstance(each, Exception)):
            raise error
        return answers

    def map(self, task: Callable[[int], T], indices: Sequence[int]) -> list[T]:
        return self._together(task, indices, self._local.map)

    def once(self, task: Callable[[int], T], indices: Sequence[int]) -> list[T]:
        return self._together(task, indices, self._local.once)

    each = once

    def _together(
        self, task: Callable[[int], T], indices: Sequence[int], locally: Callable[..., list[T]]
    ) -> list[T]:
        outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        cluster = self.cluster

        def remotely(i: int) -> T:
            self._own.outbox = outbox
            try:
                return task(i)
            finally:
                outbox.put(None)

        def deliver(running: int) -> None:
            while letters := [letter for _ in range(running) if (letter := outbox.get())]:
                answers = iter(cluster.run([call for calls, _ in letters for call in calls]))
                running = len(letters)
                for calls, reply in letters:
                    reply.set_result([next(answers) for _ in calls])

        near = [i for i in indices if i not in self.cluster.futures]
        far = {i: started(remotely, i) for i in indices if i in self.cluster.futures}
        delivered = started(deliver, len(far))
        results = dict(zip(near, locally(task, near), strict=True))
        delivered.result()
        return [far[i].result() if i in far else results[i] for i in indices]

    def reopen(self) -> None:
        """After `close`. What was still under way then keeps the old cluster, which refuses it."""
        recipes, self._closed = self.cluster.recipes, False
        self.cluster = Cluster(self.cluster.futures, self._out_of_time)
        self.cluster.recipes = recipes

    def close(self) -> None:
        self._closed = True
        for reply in list(self._waiting):
            reply.cancel()
        self._local.close()
        self.cluster.close()
