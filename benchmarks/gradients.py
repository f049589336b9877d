"""The table on `vjp` beside the solve. Run as `python -m benchmarks.gradients`."""

import warnings
from typing import Any

import numpy as np

import lgadmm

from .printing import heading, row
from .suite.workloads import NAMES, SIZES, best_time, invalid_stack, make

STACKS = (64, 20), (10_000, 5)


def compared(C: np.ndarray, options: dict[str, Any], runs: int) -> str:
    """The best times of both. They take turns, to share the noise."""
    result = lgadmm.calibrate(C, **options)
    G = np.random.default_rng(1).standard_normal(C.shape)
    tasks = lambda: lgadmm.calibrate(C, **options), lambda: result.vjp(G)
    solve, vjp = np.min([[best_time(task, 1) for task in tasks] for _ in range(runs)], axis=0)
    return f"{1e3 * vjp:.1f} / {1e3 * solve:.1f} ms = {vjp / solve:.2f}"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the diagonal is not 1")  # as in the paper's matrices
    heading("`vjp` / solve", *(f"n = {n}" for n in SIZES))
    for name in NAMES:
        row(name, *(compared(*make(name, n), runs=3) for n in SIZES))
    heading("Stack", "`vjp` / solve")
    for count, n in STACKS:
        row(f"{count:,} of order {n}", compared(invalid_stack(count, n), {}, runs=15))
