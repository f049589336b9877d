"""Stacks of small matrices, and what they cost."""

import functools
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import lgadmm

KINDS = "plain", "covariances", "bounds", "fixed_block", "own_weights", "own_bounds", "gaps"
ORDERS = 3, 5, 10, 20, 30, 50, 70, 100, 150


def _symmetric(A: np.ndarray) -> np.ndarray:
    return np.triu(A) + np.triu(A, 1).mT


def make(
    kind: str, n: int, count: int | None = None, seed: int = 0
) -> tuple[Callable, np.ndarray, dict[str, Any]]:
    """The function, a stack and its options: a two-factor model under noise that breaks most copies of it."""
    rng, count, off = np.random.default_rng(seed), count or max(300_000 // n**2, 32), ~np.eye(n, dtype=bool)
    loadings = rng.normal(0.6, 0.4, (n, 2))
    loadings *= 0.9 / np.linalg.norm(loadings, axis=1, keepdims=True)
    model = _symmetric(loadings @ loadings.T)
    C = np.where(off, (model + _symmetric(rng.normal(0, 0.6 / n**0.5, (count, n, n)))).clip(-0.99, 0.99), 1.0)
    options: dict[str, Any] = {}
    if kind == "covariances":
        deviations = 10 ** rng.uniform(-4, 4, (count, n))
        return lgadmm.calibrate_covariance, C * (deviations[:, None] * deviations[:, :, None]), options
    if kind == "bounds":
        options = {"lower": 0.0, "upper": 0.85}
    elif kind == "fixed_block":
        options["fixed"] = off & (np.maximum.outer(range(n), range(n)) < max(n // 4, 2))
        C = np.where(options["fixed"], model, C)
    elif kind == "own_weights":
        options["weights"] = _symmetric(rng.integers(30, 600, C.shape) ** 0.5)
    elif kind == "own_bounds":
        options = {"lower": np.where(C > 0, 0.0, -1.0), "upper": np.where(C > 0, C, 0.0)}
    elif kind == "gaps":
        C[off & (_symmetric(rng.random(C.shape)) < 0.1)] = np.nan
    return lgadmm.calibrate, C, options


def options_of(options: dict[str, Any], k: int) -> dict[str, Any]:
    return {name: value[k] if np.ndim(value) == 3 else value for name, value in options.items()}


def processor_time(task: Callable[[], Any]) -> float:
    started = time.process_time()
    task()
    return time.process_time() - started


@threadpool_limits.wrap(limits=1)  # idle BLAS threads spin, which would count as processor time
def _ratio(task: Callable[[], Any], unit: Callable[[], Any], runs: int = 5) -> float:
    """Of their best processor times. They take turns, to share the noise."""
    spent, units = zip(*((processor_time(task), processor_time(unit)) for _ in range(runs + 1)), strict=True)
    return min(spent) / min(units)


def stack_cost(kind: str, n: int, count: int | None = None) -> float:
    """As a multiple of `numpy.linalg.eigh` of the same stack."""
    calibrate, C, options = make(kind, n, count)
    return _ratio(lambda: calibrate(C, **options), functools.partial(np.linalg.eigh, np.nan_to_num(C)))


def single_cost(kind: str, n: int = 10, count: int = 200, wrap: Callable = np.asarray) -> float:
    """A call for each matrix, as a multiple of an `eigh` call for each."""
    calibrate, C, options = make(kind, n, count)
    calls, filled = [(wrap(C[k]), options_of(options, k)) for k in range(count)], np.nan_to_num(C)
    return _ratio(
        lambda: [calibrate(matrix, **own) for matrix, own in calls], lambda: list(map(np.linalg.eigh, filled))
    )


def peak_memory(kind: str, n: int, count: int) -> float:
    """All that the call allocates, as a multiple of the input."""
    calibrate, C, options = make(kind, n, count)
    tracemalloc.start()
    try:
        calibrate(C, **options)
        return tracemalloc.get_traced_memory()[1] / C.nbytes
    finally:
        tracemalloc.stop()
