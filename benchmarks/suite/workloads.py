"""The seeded problems that every benchmark shares, and the unit in which their time is counted."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

import lgadmm

NAMES = ("box", "plain", "pairwise", "weighted", "fixed")
SIZES = (100, 300, 500)


def uniform_matrix(n: int, rng: np.random.Generator) -> np.ndarray:
    """The paper's test matrix."""
    R = rng.random((n, n))
    return R + R.T - 1 + np.eye(n)


def factor_returns(periods: int, n: int, rng: np.random.Generator) -> np.ndarray:
    """Five factors and noise."""
    return rng.standard_normal((periods, 5)) @ rng.normal(0.4, 0.5, (5, n)) + rng.normal(0, 1.5, (periods, n))


def correlations(returns: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each pair's correlation over the periods in which both were seen."""
    seen = seen.astype(float)
    values = returns * seen
    counts, sums = seen.T @ seen, values.T @ seen
    spreads = (values**2).T @ seen - sums**2 / counts
    C = (values.T @ values - sums * sums.T / counts) / np.sqrt(spreads * spreads.T)
    np.fill_diagonal(C, 1.0)
    return (C + C.T) / 2


def make(name: str, n: int, seed: int = 0) -> tuple[np.ndarray, dict[str, Any]]:
    """A workload's matrix, and its arguments to `calibrate`."""
    rng = np.random.default_rng(seed)
    if name in ("box", "plain"):
        return uniform_matrix(n, rng), {"lower": -0.1, "upper": 0.1} if name == "box" else {}
    periods = max(n // 2, 60)
    C = correlations(factor_returns(periods, n, rng), rng.random((periods, n)) >= rng.uniform(0, 0.5, n))
    if name == "weighted":
        H = np.triu(rng.uniform(0.1, 10, (n, n)))
        return C, {"weights": H + np.triu(H, 1).T}
    if name == "fixed":
        k, fixed = n // 5, np.zeros((n, n), bool)
        C[:k, :k], fixed[:k, :k] = correlations(factor_returns(periods, k, rng), np.ones((periods, k))), True
        return C, {"fixed": fixed, "min_eig": 1e-3}
    return C, {}


def invalid_stack(count: int = 10_000, n: int = 10, seed: int = 0) -> np.ndarray:
    """Matrices like the paper's, with a unit diagonal, each with a negative eigenvalue."""
    R = np.random.default_rng(seed).random((2 * count, n, n))
    stack = R + R.transpose(0, 2, 1) - 1
    stack[:, range(n), range(n)] = 1.0
    return stack[np.linalg.eigvalsh(stack)[:, 0] < 0][:count]


def nudged(C: np.ndarray, seed: int = 1) -> np.ndarray:
    """C with every entry moved by about 1e-4."""
    noise = np.random.default_rng(seed).normal(0, 1e-4 / np.sqrt(2), C.shape)
    return C + noise + noise.T


def optimum(C: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    """A reference, ten thousand times tighter than the default. The peers' errors are a check on it."""
    return lgadmm.calibrate(C, **options, method="lgadmm", tol=1e-10).matrix


def error(X: np.ndarray, reference: np.ndarray) -> float:
    return float(np.sqrt(np.square(X - reference).sum() / np.square(reference).sum()))


def best_time(task: Callable[[], Any], runs: int = 5) -> float:
    best = np.inf
    for _ in range(runs):
        started = time.perf_counter()
        task()
        best = min(best, time.perf_counter() - started)
    return best


def in_units(task: Callable[[], Any], C: np.ndarray, runs: int = 7) -> tuple[float, float]:
    """The best times of the task and of one eigendecomposition (E). They take turns, to share the noise."""
    rounds = [
        (best_time(task, 1), best_time(lambda: scipy.linalg.eigh(C, driver="evd"), 2)) for _ in range(runs)
    ]
    return min(seconds for seconds, _ in rounds), min(unit for _, unit in rounds)


def peak_doubles(task: Callable[[], Any], n: int) -> float:
    """The most memory that the task allocates, in n² doubles. Every array is NumPy's, so all are traced."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (8 * n * n)
