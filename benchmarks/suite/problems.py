"""Seeded problems for `solve`, in the units that such data come in. Each function returns (blocks, b)."""

from typing import Any

import numpy as np
import scipy.sparse

from lgadmm import Block
from lgadmm import functions as fn

Model = tuple[list[Block], Any]


def _features(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Correlated columns whose units span six orders of magnitude, an intercept, and a noisy response."""
    X = rng.standard_normal((600, 5)) @ rng.standard_normal((5, 30)) + 0.3 * rng.standard_normal((600, 30))
    response = X @ rng.normal(0, 0.2, 30) + rng.standard_normal(600)
    return np.c_[(X + 5) * 10 ** rng.uniform(-3, 3, 30), np.ones(600)], response


def logistic(rng: np.random.Generator) -> Model:
    X, response = _features(rng)
    return [Block(fn.L1Norm(), X), Block(fn.Logistic(np.sign(response)), -1)], 0


def least_deviations(rng: np.random.Generator) -> Model:
    X, response = _features(rng)
    return [Block(fn.Zero(), X), Block(fn.L1Norm(), -1)], response


def trend(rng: np.random.Generator) -> Model:
    slopes = rng.uniform(-0.5, 0.5, 1000)[np.cumsum(rng.random(1000) < 0.01)]
    D = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(998, 1000))
    return [
        Block(fn.SquaredDistance(np.cumsum(slopes) + rng.normal(0, 20, 1000)), D),
        Block(fn.L1Norm(5000), -1),
    ], 0


def sparse_least_squares(rng: np.random.Generator) -> Model:
    A = scipy.sparse.random(20_000, 5000, 1e-3, random_state=rng)
    t = A @ (rng.standard_normal(5000) * (rng.random(5000) < 0.02)) + rng.normal(0, 0.1, 20_000)
    return [Block(fn.LeastSquares(A, t)), Block(fn.L1Norm(1.0), -1)], np.zeros(5000)


PROBLEMS = {build.__name__: build for build in (logistic, least_deviations, trend, sparse_least_squares)}
