"""Rank, factors, ties, a cap, shrinking and ranges, each as a call on a matrix of a given order."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import lgadmm

from . import workloads


def gao_sun(n: int) -> np.ndarray:
    """Example 5.1 of Gao and Sun (2010)."""
    return 0.5 + 0.5 * np.exp(-0.05 * np.abs(np.subtract.outer(range(n), range(n))))


def pairwise(n: int) -> np.ndarray:
    return workloads.make("pairwise", n)[0]


def sectors(n: int, count: int = 20) -> tuple[np.ndarray, np.ndarray]:
    """Noisy blocks whose means are not valid, and each variable's group."""
    rng = np.random.default_rng(0)
    groups = rng.integers(count, size=n)
    C = 0.5 * workloads.uniform_matrix(count, rng)[groups][:, groups] + 0.1 * workloads.uniform_matrix(n, rng)
    np.fill_diagonal(C, 1.0)
    return C, groups


def _grouped(n: int) -> Callable[[], Any]:
    C, groups = sectors(n)
    return partial(lgadmm.calibrate, C, tied=groups)


def _ranges(n: int, unknown: bool) -> Callable[[], Any]:
    C = gao_sun(n)
    if unknown:
        C[: n // 3, -n // 3 :] = C[-n // 3 :, : n // 3] = np.nan
    return partial(lgadmm.entry_ranges, C)


def _of_gao_sun(rank: int) -> Callable[[int], Callable[[], Any]]:
    return lambda n: partial(lgadmm.calibrate, gao_sun(n), rank=rank)


TASKS: dict[str, Callable[[int], Callable[[], Any]]] = {
    **{f"Gao and Sun, rank {rank}": _of_gao_sun(rank) for rank in (2, 5, 10, 20, 50, 100, 125, 250)},
    "pairwise, rank 20": lambda n: partial(lgadmm.calibrate, pairwise(n), rank=20),
    "pairwise, 5 factors": lambda n: partial(lgadmm.calibrate, pairwise(n), factors=5),
    "pairwise, max_cond 1000": lambda n: partial(lgadmm.calibrate, pairwise(n), max_cond=1000),
    "pairwise, shrink": lambda n: partial(lgadmm.shrink, pairwise(n)),
    "Toeplitz, cut off": lambda n: partial(
        lgadmm.calibrate, gao_sun(n) * (gao_sun(n) > 0.6), tied="toeplitz"
    ),
    "20 groups": _grouped,
    "ranges, all known": partial(_ranges, unknown=False),
    "ranges, a block unknown": partial(_ranges, unknown=True),
}
