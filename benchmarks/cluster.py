"""`solve` on a local Dask cluster: speed-up, overhead and the client's memory. Run as a module."""

import functools
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

import lgadmm
from examples import sharded_lasso
from lgadmm import functions as fn

from .printing import heading, row


class Slow:
    """A distance whose prox keeps a core busy for that long."""

    def __init__(self, centre: np.ndarray, seconds: float) -> None:
        self._f, self._seconds = fn.SquaredDistance(centre), seconds

    def __call__(self, x: Any) -> float:
        return self._f(x)

    def prox(self, v: Any, step: Any) -> np.ndarray:
        end = time.thread_time() + self._seconds
        while time.thread_time() < end:
            pass
        return self._f.prox(v, step)


def _block(i: int, seconds: float) -> lgadmm.Block:
    return lgadmm.Block(Slow(np.random.default_rng(i).standard_normal(100), seconds), {i: 1.0})


def seconds_an_iteration(client: Client, count: int, seconds: float) -> float:
    """The median of twelve, with the blocks shared out evenly."""
    workers = list(client.nthreads())
    blocks = [client.submit(_block, i, seconds, workers=workers[i % len(workers)]) for i in range(count)]
    last = lgadmm.Block(fn.L1Norm(0.1), dict.fromkeys(range(count), -1.0))
    with warnings.catch_warnings(action="ignore"):
        solution = lgadmm.solve(
            [*blocks, last], dict.fromkeys(range(count), np.zeros(100)), tol=1e-300, max_iter=13
        )
    return float(np.median(np.diff([step.seconds for step in solution.history])))


def client_megabytes(client: Client, rows: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"shard{i}.npy") for i in range(4)]
        client.gather(client.map(sharded_lasso.write_shard, paths, range(4), rows=rows))
        tracemalloc.start()
        assert sharded_lasso.fit(client, paths, 0.2 * rows).converged
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    start = functools.partial(Client, threads_per_worker=1, dashboard_address=None)
    heading("Measure", "Result")
    with start(n_workers=1) as client:
        alone = seconds_an_iteration(client, 4, 0.1)
    with start(n_workers=2) as client:
        row(
            "Two workers against one, on 4 proxes of 100 ms",
            f"{alone / seconds_an_iteration(client, 4, 0.1):.2f}×",
        )
        for count in 4, 32, 256:
            row(
                f"Overhead of an iteration, {count} blocks",
                f"{1e3 * seconds_an_iteration(client, count, 0):.0f} ms",
            )
        client_megabytes(client, 100)
        for rows in 1000, 200_000:
            row(
                f"The client's peak allocation, 4 shards of {rows:,} × 41",
                f"{client_megabytes(client, rows):.1f} MB",
            )


if __name__ == "__main__":
    main()
