"""Large sparse matrices, each built for a given order."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

Generator = np.random.Generator


def from_upper(upper: Any) -> Any:
    return scipy.sparse.csr_array(upper + upper.T + scipy.sparse.eye_array(upper.shape[0]))


def markers(n: int, rng: Generator, people: int = 400) -> np.ndarray:
    """Standardised genotypes, a row for each marker. Each copies an earlier neighbour, for most people."""
    G = rng.random((n, people)) < 0.3
    for i in range(1, n):
        is_copied = rng.random(people) < rng.choice([1.0, 0.99, 0.9, 0.5], p=[0.2, 0.3, 0.35, 0.15])
        G[i, is_copied] = G[max(i - rng.geometric(0.15), 0), is_copied]
    centred = G - G.mean(axis=1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


def linkage(G: np.ndarray, width: int) -> Any:
    """The correlations of unit rows, up to that many apart."""
    lags = range(1, min(width, len(G) - 1) + 1)
    return from_upper(scipy.sparse.diags_array([np.vecdot(G[lag:], G[:-lag]) for lag in lags], offsets=lags))


def shuffled(C: Any, rng: Generator) -> Any:
    order = rng.permutation(C.shape[0])
    return C[order][:, order]


def series(n: int, rng: Generator) -> Any:
    """An autocorrelation that is cut off after twenty lags."""
    memory, lags = 12 + 8 * np.cos(np.arange(n) / 200), range(1, 21)
    upper = scipy.sparse.diags_array([np.exp(-lag / memory[lag:]) for lag in lags], offsets=lags)
    return shuffled(from_upper(upper), rng)


def families(n: int, rng: Generator) -> Any:
    """Kinship, without the weak entries. Most families are small, and valid."""
    family = np.repeat(np.arange(n), rng.zipf(2.2, n).clip(max=50))[:n]
    belongs = scipy.sparse.csr_array((np.ones(n), (np.arange(n), family)))
    upper = scipy.sparse.triu(belongs @ belongs.T, 1, format="csr")
    upper.data = rng.choice([0, 0, 0.125, 0.25, 0.5], upper.nnz)
    return shuffled(from_upper(upper), rng)


def stations(n: int, rng: Generator) -> Any:
    """An exponential covariance in the plane, cut off where each place has about thirty neighbours."""
    places, radius = rng.random((n, 2)), np.sqrt(30 / (np.pi * n))
    i, j = KDTree(places).query_pairs(radius, output_type="ndarray").T
    values = np.exp(-np.linalg.norm(places[i] - places[j], axis=1) / radius)
    return from_upper(scipy.sparse.coo_array((values, (i, j)), (n, n)))


def drivers(n: int, rng: Generator) -> Any:
    """A narrow band, and three variables that are related to all."""
    upper = scipy.sparse.triu(linkage(markers(n, rng), 5), 1, format="lil")
    upper[:3] = rng.uniform(0, 0.2, (3, n))
    return shuffled(from_upper(scipy.sparse.triu(upper, 1)), rng)


# Each with the order at which the manual measures it.
KINDS: dict[str, tuple[Callable[[int, Generator], Any], int]] = {
    "families": (families, 200_000),
    "linkage, 50 lags": (lambda n, rng: linkage(markers(n, rng), 50), 16_000),
    "linkage, 200 lags": (lambda n, rng: linkage(markers(n, rng), 200), 4_000),
    "series": (series, 200_000),
    "stations": (stations, 10_000),
    "drivers": (drivers, 50_000),
}


def make(name: str, n: int | None = None, seed: int = 0) -> Any:
    build, usual = KINDS[name]
    return build(n or usual, np.random.default_rng(seed))
