"""Harsh random mixes of constraints. `python -m benchmarks.mixes COUNT` reports on each that goes wrong."""

import argparse
import multiprocessing
import time
import warnings
from collections import Counter
from typing import Any

import numpy as np

import lgadmm
from lgadmm.correlation.result import answer_of

TOL = 1e-6


def symmetric(A: np.ndarray) -> np.ndarray:
    return np.triu(A) + np.triu(A, 1).T


def _inside(n: int, rng: np.random.Generator) -> np.ndarray:
    """A positive definite correlation matrix, often barely."""
    data = rng.standard_normal((int(rng.choice([n // 2 + 2, n + 2, 4 * n])), n))
    if rng.random() < 0.5:  # runs of near copies
        for j in range(1, n):
            r = rng.choice([0.9999, 0.95, 0.5, 0.0])
            data[:, j] = r * data[:, j - 1] + np.sqrt(1 - r * r) * data[:, j]
    else:
        data += rng.uniform(0, 2) * rng.standard_normal((len(data), 1))
    least = 10 ** rng.uniform(-7, -1)
    inside = (1 - least) * symmetric(np.corrcoef(data.T))
    np.fill_diagonal(inside, 1.0)
    return inside


def _pattern(n: int, rng: np.random.Generator) -> np.ndarray:
    """Scattered entries, a block, or all beyond a band."""
    position, kind = rng.permutation(n), rng.integers(3)
    if kind == 0:
        return symmetric(rng.random((n, n))) < rng.choice([0.05, 0.3, 0.7])
    if kind == 1:
        return np.maximum.outer(position, position) < rng.integers(2, n + 1)
    return np.abs(np.subtract.outer(position, position)) > rng.integers(1, n // 2 + 1)


def make(seed: int, n: int | None = None) -> tuple[np.ndarray, dict[str, Any], bool]:
    """A matrix, the arguments of `calibrate`, and whether a valid matrix is known to meet them."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(3, 21) if rng.random() < 0.97 else rng.integers(21, 61))
    inside, off, options = _inside(n, rng), ~np.eye(n, dtype=bool), dict[str, Any]()
    C = inside + rng.choice([0.003, 0.1, 1.0]) * symmetric(rng.standard_normal((n, n))) * off
    feasible, held = rng.random() < 0.85, np.zeros((n, n), bool)
    if rng.random() < 0.55:
        options["fixed"] = held = _pattern(n, rng) & off
        zeros = rng.random() < 0.25
        inside = np.eye(n) if zeros else inside
        C[held] = inside[held] if feasible or zeros else C[held].clip(-0.99, 0.99)
    if rng.random() < 0.45:
        centre, width = inside if feasible else C.clip(-0.99, 0.99), rng.choice([0.002, 0.05, 0.5])
        options["lower"] = centre - width * symmetric(rng.random((n, n)))
        options["upper"] = centre + width * symmetric(rng.random((n, n))) if rng.random() < 0.6 else None
    if rng.random() < 0.25:
        options["min_eig"] = np.linalg.eigvalsh(inside)[0] * rng.choice([0, 0.5, 0.99])
    if rng.random() < 0.55:
        orders, shape = rng.choice([0.5, 2, 4]), (n,) if rng.random() < 0.25 else (n, n)
        weights = 10 ** rng.uniform(0, orders, shape)
        options["weights"] = (
            weights if len(shape) == 1 else symmetric(weights) * ~(_pattern(n, rng) & (rng.random() < 0.2))
        )
    if rng.random() < 0.25:
        C[_pattern(n, rng) & off & ~held] = np.nan
    if rng.random() < 0.2:
        deviations = 10 ** rng.uniform(0, 1, n)
        scale, options["diagonal"] = np.outer(deviations, deviations), "keep"
        C *= scale
        options |= {key: options[key] * scale for key in ("lower", "upper") if options.get(key) is not None}
    return C, options, feasible


def _box(C: np.ndarray, options: dict[str, Any]) -> list[np.ndarray]:
    held = np.eye(len(C), dtype=bool) | options.get("fixed", False)
    sides = ("lower", -np.inf), ("upper", np.inf)
    return [np.where(held, C, none if options.get(key) is None else options[key]) for key, none in sides]


def _is_valid(X: np.ndarray, C: np.ndarray, options: dict[str, Any]) -> bool:
    lower, upper = _box(C, options)
    least = options.get("min_eig", 0) - 3e-15 * len(C) * X.diagonal().max()
    return ((X == X.T) & (lower <= X) & (upper >= X)).all() and np.linalg.eigvalsh(X)[0] >= least


def _weights(C: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    weights = options.get("weights", np.ones(len(C)))
    return ~np.isnan(C) * (weights if weights.ndim == 2 else np.sqrt(np.outer(weights, weights)))


def distance_and_bound(
    result: lgadmm.Calibration, C: np.ndarray, options: dict[str, Any]
) -> tuple[float, float]:
    """From its matrix and its dual alone, by weak duality. A dual's negative eigenvalue counts against it."""
    H, target, S, floor = _weights(C, options), np.nan_to_num(C), result.dual, options.get("min_eig", 0)
    above = C.diagonal() - floor
    reach = np.sqrt(np.outer(above, above))
    lower, upper = _box(C, options)
    X = np.clip(
        target + S / np.maximum(H**2, 1e-200), np.clip(-reach, lower, upper), np.clip(reach, lower, upper)
    )
    value = np.sum(H**2 * (X - target) ** 2 / 2 - S * X) + floor * np.trace(S)
    value += min(np.linalg.eigvalsh(S)[0] + 1e-15 * len(S) * abs(S).max(), 0.0) * above.sum()
    return np.linalg.norm(H * (result.matrix - target)), np.sqrt(2 * max(value, 0.0))


def judge(seed: int, n: int | None = None) -> tuple[str, str]:
    """The outcome, and its details: whether a result is what the manual says of a converged one.

    Its distance is judged by its own dual bound, computed here. After a finish on the estimate, its entries
    are also compared with a solve that is 30 times tighter.
    """
    C, options, feasible = make(seed, n)
    try:
        result = lgadmm.calibrate(C, **options)
    except lgadmm.InfeasibleError as error:
        return "falsely infeasible" if feasible else "infeasible", str(error)
    except lgadmm.ConvergenceError as error:
        return "unfinished", str(error)
    if not _is_valid(result.matrix, C, options):
        return "invalid", result.method
    H, (distance, bound) = _weights(C, options), distance_and_bound(result, C, options)
    gap, size = distance - bound, np.linalg.norm(H * result.matrix)
    # An error of tol·size in the entries can add as much to the distance.
    is_by_proof = answer_of(result).by_proof
    if not abs(gap) <= TOL * (1.01 * distance if is_by_proof else 5 * distance + size):
        return "unproven", f"a gap of {gap:.1e} at a distance of {distance:.1e}, by {result.method}"
    if is_by_proof:
        return "solved", f"a gap of {gap:.1e}"
    try:
        tight = lgadmm.calibrate(C, **{"min_eig": 0} | options, tol=TOL / 30, max_iter=3000)
    except lgadmm.ConvergenceError:
        return "solved, but with no reference", result.method

    difference = result.matrix - tight.matrix
    weighted = np.linalg.norm(H * difference) / (np.linalg.norm(H * tight.matrix) or 1.0)
    plain = np.linalg.norm(difference[H > 0]) / np.linalg.norm(tight.matrix)
    details = f"{weighted:.1e} ({plain:.1e} unweighted) by {result.method}, against {tight.method}"
    if max(weighted, plain) <= TOL:
        return "solved", details
    if answer_of(tight).by_proof and gap <= TOL * distance:  # its entries may be the less accurate
        return "solved, but with no reference", details
    return "beyond tol" if weighted > TOL else "solved, but with light entries beyond tol", details


def _timed(seed: int) -> tuple[int, float, str, str]:
    warnings.simplefilter("ignore")
    started = time.perf_counter()
    try:
        outcome = judge(seed)
    except Exception as error:  # one fault must not end the survey, nor hide its seed
        outcome = "raised an error", repr(error)
    return seed, time.perf_counter() - started, *outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="seed")
    options, counts = parser.parse_args(), Counter[str]()
    with multiprocessing.Pool() as pool:
        for seed, seconds, outcome, details in pool.imap_unordered(
            _timed, range(options.first, options.first + options.count), 10
        ):
            counts[outcome] += 1
            if outcome not in ("solved", "infeasible"):
                print(f"{seed}: {outcome}, {seconds:.2f} s: {details}", flush=True)
    print(", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))


if __name__ == "__main__":
    main()
