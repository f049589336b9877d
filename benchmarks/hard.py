"""Seeded calibrations that are degenerate or ill-conditioned. `python -m benchmarks.hard` times them.

Each function returns a matrix and its options.
"""

import argparse
import time

import numpy as np
import scipy.linalg
from scipy.spatial.distance import pdist, squareform

import lgadmm
from lgadmm.correlation.result import answer_of

from .printing import heading, row
from .suite.everyday import Request, broken, curve, lags, markers
from .suite.workloads import best_time, correlations, factor_returns

SECONDS = 40  # for each


def _distances(n: int, rng: np.random.Generator) -> np.ndarray:
    """Between random places in the unit square."""
    return squareform(pdist(rng.random((n, 2))))


def _for_each_pair(values: np.ndarray) -> np.ndarray:
    """A symmetric matrix with a unit diagonal."""
    matrix = squareform(values)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def _pairs(n: int) -> int:
    return n * (n - 1) // 2


def plane_zeros(n: int, rng: np.random.Generator) -> Request:
    """An exponential correlation in the plane, held at zero beyond a distance."""
    apart = _distances(n, rng)
    return np.exp(-4 * apart) * (apart <= 0.3), {"fixed": apart > 0.3}


def plane_unknown(n: int, rng: np.random.Generator) -> Request:
    """The same with noise, and unknown beyond that distance."""
    apart = _distances(n, rng)
    noisy = np.exp(-4 * apart) + squareform(rng.normal(0, 0.08, _pairs(n)))
    return np.where(apart <= 0.3, noisy.clip(-1, 1), np.nan), {}


def wide_band(n: int, rng: np.random.Generator) -> Request:
    """Genetic markers, unknown beyond n/7 lags."""
    return np.where(lags(n) <= n // 7, markers(n, rng), np.nan), {}


def shrinking_band(n: int, rng: np.random.Generator) -> Request:
    """Genetic markers, whose correlations may only move towards zero, and are zero beyond n/20 lags."""
    C = markers(n, rng) * (lags(n) <= n // 20)
    return C, {"lower": C.clip(max=0), "upper": C.clip(0)}


def short_histories(n: int, rng: np.random.Generator) -> Request:
    """Each series covers a part of 200 periods, and a pair is weighted by the root of its overlap."""
    since = np.arange(200)[:, None] - rng.integers(160, size=n)
    is_seen = (since >= 0) & (since < rng.integers(30, 130, size=n))
    overlaps = is_seen.T @ (1.0 * is_seen)
    with np.errstate(all="ignore"):
        C = correlations(factor_returns(200, n, rng), is_seen)
    return np.where(overlaps >= 12, C, np.nan), {"weights": np.sqrt(overlaps)}


def weighted_curve(n: int, rng: np.random.Generator) -> Request:
    """A nearly singular block of forward rates is held, and each other pair has a weight."""
    C, options = curve(n, rng)
    return C, {"fixed": options["fixed"], "weights": _for_each_pair(rng.uniform(0.2, 8, _pairs(n)))}


def three_curves(n: int, rng: np.random.Generator) -> Request:
    """Three smooth blocks are held, and each other pair has one of two weights."""
    C, group = broken(n, rng), np.arange(n) // (n // 6)
    held = (group[:, None] == group) & (group < 3)
    C[held] = (0.3 + 0.7 * np.exp(-2 * lags(n) / n))[held]
    return C, {"fixed": held, "weights": _for_each_pair(rng.choice([1.0, 6.0], _pairs(n)))}


def uneven_weights(n: int, rng: np.random.Generator) -> Request:
    """Weights from 1 to 10,000."""
    return broken(n, rng), {"weights": _for_each_pair(1e4 ** rng.random(_pairs(n)))}


KINDS = {
    build.__name__: build
    for build in (
        plane_zeros,
        plane_unknown,
        wide_band,
        shrinking_band,
        short_histories,
        weighted_curve,
        three_curves,
        uneven_weights,
    )
}


def make(name: str, n: int, seed: int = 0) -> Request:
    return KINDS[name](n, np.random.default_rng(seed))


def _measure(name: str, n: int) -> float:
    C, options = make(name, n)
    filled = np.nan_to_num(C)
    unit = best_time(lambda: scipy.linalg.eigh(filled, driver="evd"))
    started = time.perf_counter()
    try:
        result = lgadmm.calibrate(C, **options, time_limit=SECONDS)
    except lgadmm.ConvergenceError as error:
        result = error.result
    seconds = time.perf_counter() - started
    finish = "unfinished" if not result.converged else "proof" if answer_of(result).by_proof else "estimate"
    gap = 1 - result.lower_bound / result.distance
    row(name, f"{seconds:.1f}", f"{seconds / unit:.0f}", result.method, finish, f"{gap:.0e}")
    return seconds / unit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=KINDS)
    parser.add_argument("--order", type=int, default=400)
    options = parser.parse_args()
    heading("Problem", "Seconds", "E", "Engine", "Finished on", "Gap")
    costs = []
    for name in options.names:
        C, constraints = make(name, 60)  # loads the kernels
        lgadmm.calibrate(C, **constraints)
        costs.append(_measure(name, options.order))
    row("Geometric mean", "", f"{np.exp(np.log(costs).mean()):.0f}", "", "", "")


if __name__ == "__main__":
    main()
