"""Calibrations under linear constraints, or in another norm. Each gives C, its views and other options.

A view is the arguments of `lgadmm.Constraint`: coefficients, a lower limit and an upper one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

import lgadmm

from . import workloads

Case = tuple[np.ndarray, list[tuple[np.ndarray, float, float]], dict[str, Any]]


def _correlations(observations: np.ndarray) -> np.ndarray:
    C = np.triu(np.corrcoef(observations.T), 1)
    return C + C.T + np.eye(len(C))


def _market(n: int, rng: np.random.Generator) -> np.ndarray:
    factors = rng.normal(size=(3 * n, 6)) @ rng.normal(0.3, 0.4, (6, n))
    return _correlations(factors + rng.normal(size=(3 * n, n)))


def _mean(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    pairs = (np.outer(rows, columns) | np.outer(columns, rows)) & ~np.eye(len(rows), dtype=bool)
    return pairs / pairs.sum()


def stress(n: int, rng: np.random.Generator) -> Case:
    """A third of the assets move together, and against a sixth."""
    first, second = np.arange(n) % 3 == 0, np.arange(n) % 6 == 1
    return _market(n, rng), [(_mean(first, first), 0.8, np.inf), (_mean(first, second), -0.3, -0.3)], {}


def baskets(n: int, rng: np.random.Generator) -> Case:
    """An index and its ten sectors have higher variances, and no entry is negative."""
    C, sizes = _market(n, rng), rng.pareto(3, n) + 0.2
    weights = [sizes, *(sizes * (np.arange(n) % 10 == k) for k in range(10))]
    variances = [w @ (0.65 * np.maximum(C, 0) + 0.35) @ w for w in weights]
    return C, [(w, v, v) for w, v in zip(weights, variances, strict=True)], {"lower": 0.0}


def books(n: int, rng: np.random.Generator) -> Case:
    """A weighted repair, with the variances of n/4 hedged books each within 2% of a figure."""
    C, options = workloads.make("weighted", n)
    positions = rng.normal(size=(n // 4, n)) * (rng.random((n // 4, n)) < 0.3)
    risks = np.sum(positions @ lgadmm.calibrate(C, min_eig=0.2).matrix * positions, axis=1)
    return C, [(w, 0.98 * v, 1.02 * v) for w, v in zip(positions, risks, strict=True)], options


def zero_sum(n: int, rng: np.random.Generator) -> Case:
    """Deviations from a mean, whose correlations were rounded."""
    observations = rng.gamma(2, size=(n // 2, n))
    observations -= observations.mean(axis=1, keepdims=True)
    return _correlations(observations).round(2), [(observations.std(axis=0), 0.0, 0.0)], {}


def typos(n: int, rng: np.random.Generator) -> Case:
    C = _market(n, rng)
    i, j = rng.permutation(n)[: n // 6 * 2].reshape(2, -1)
    C[i, j] = C[j, i] = -0.3 - C[i, j]
    return C, [], {"norm": "l1"}


def _pairwise(norm: str) -> Callable[[int, np.random.Generator], Case]:
    return lambda n, _: (workloads.make("pairwise", n)[0], [], {"norm": norm})


KINDS = {
    "stress": stress,
    "baskets": baskets,
    "books": books,
    "zero sum": zero_sum,
    "typos, l1": typos,
    "pairwise, l1": _pairwise("l1"),
    "pairwise, max": _pairwise("max"),
}


def make(name: str, n: int) -> Case:
    return KINDS[name](n, np.random.default_rng(0))


def solve(C: np.ndarray, views: list[tuple[np.ndarray, float, float]], options: dict[str, Any]) -> Any:
    return lgadmm.calibrate(C, constraints=[lgadmm.Constraint(*view) for view in views], **options)
