"""Seeded calibrations of the kinds that practitioners bring.

Each function returns a matrix and its options.
"""

from typing import Any

import numpy as np

from .workloads import correlations, factor_returns
from .workloads import make as workload

Request = tuple[np.ndarray, dict[str, Any]]


def _sample(n: int, rng: np.random.Generator) -> np.ndarray:
    return correlations(factor_returns(3 * n, n, rng), np.ones((3 * n, n)))


def broken(n: int, rng: np.random.Generator) -> np.ndarray:
    return workload("pairwise", n, int(rng.integers(2**32)))[0]


def lags(n: int) -> np.ndarray:
    return np.abs(np.subtract.outer(range(n), range(n)))


def _leading(n: int, count: int) -> np.ndarray:
    return np.maximum.outer(range(n), range(n)) < count


def markers(n: int, rng: np.random.Generator) -> np.ndarray:
    """Genetic linkage, to two decimals: a marker is its neighbour but for some people. 1% is missing."""
    people = max(n // 2, 100)
    alleles = [rng.random(people) < 0.4]
    for share in rng.choice([0.004, 0.08, 0.4, 1.0], n - 1, p=[0.3, 0.4, 0.25, 0.05]):
        alleles.append(np.where(rng.random(people) < share, rng.random(people) < 0.4, alleles[-1]))
    return correlations(np.transpose(alleles) * 1.0, rng.random((people, n)) > 0.01).round(2)


def stress(n: int, rng: np.random.Generator) -> Request:
    """A fifth of the assets are set to 0.85 among themselves, and held."""
    return np.where(_leading(n, n // 5) & (lags(n) > 0), 0.85, _sample(n, rng)), {
        "fixed": _leading(n, n // 5)
    }


def idle_bound(n: int, rng: np.random.Generator) -> Request:
    return broken(n, rng), {"lower": -0.9, "upper": 0.9}


def curve(n: int, rng: np.random.Generator) -> Request:
    """A smooth, nearly singular block of forward rates is held, and every entry bounded."""
    rates = np.where(lags(n), 0.9999 * (0.4 + 0.6 * np.exp(-((6 * lags(n) / n) ** 2))), 1.0)
    return np.where(_leading(n, n // 5), rates, broken(n, rng)), {
        "fixed": _leading(n, n // 5),
        "lower": -0.45,
    }


def trusted_block(n: int, rng: np.random.Generator) -> Request:
    return broken(n, rng), {"weights": np.where(_leading(n, n // 3), 50.0, 1.0)}


def threshold_zeros(n: int, rng: np.random.Generator) -> Request:
    """The weaker half of the entries are set to zero, and held."""
    C = _sample(n, rng)
    weak = np.abs(C) < np.median(np.abs(C))
    return C * ~weak, {"fixed": weak}


def band_zeros(n: int, rng: np.random.Generator) -> Request:
    return markers(n, rng) * (lags(n) <= 12), {"fixed": lags(n) > 12}


def band_unknown(n: int, rng: np.random.Generator) -> Request:
    return np.where(lags(n) <= 12, markers(n, rng), np.nan), {}


def two_units(n: int, rng: np.random.Generator) -> Request:
    """Each of two units is known against shared drivers, and not against the other."""
    side = rng.integers(-1, 2, n)
    return np.where(np.outer(side, side) < 0, np.nan, _sample(n, rng)), {}


def half_known(n: int, rng: np.random.Generator) -> Request:
    gaps = np.triu(rng.random((n, n)) < 0.5, 1)
    return np.where(gaps | gaps.T, np.nan, _sample(n, rng)), {}


def ring(n: int, rng: np.random.Generator) -> Request:
    """Each variable is known against eight on either side, around a circle."""
    return np.where(np.minimum(lags(n), n - lags(n)) > 8, np.nan, _sample(n, rng)), {}


def stations(n: int, rng: np.random.Generator) -> Request:
    """An exponential correlation between places in a square, known within a distance."""
    places = rng.random((n, 2))
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    return np.where(apart > 0.2, np.nan, np.exp(-6 * apart)), {}


KINDS = {
    build.__name__: build
    for build in (
        stress,
        idle_bound,
        curve,
        trusted_block,
        threshold_zeros,
        band_zeros,
        band_unknown,
        two_units,
        half_known,
        ring,
        stations,
    )
}


def make(name: str, n: int, seed: int = 0) -> Request:
    return KINDS[name](n, np.random.default_rng(seed))
