"""The prox of each norm, alone and under linear constraints, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from lgadmm.correlation.problem import minimisers
from lgadmm.correlation.problem.linear import Linear
from lgadmm.correlation.problem.multipliers import Multipliers
from lgadmm_kernels import distances

KINDS = {
    "Squares": (lambda *a: distances.of_squares(*a), lambda d, w: w @ cp.square(d) / 2),
    "Absolute": (lambda *a: distances.of_absolute(*a), lambda d, w: w @ cp.abs(d)),
    "Largest": (
        lambda p, data, rho, x: distances.of_largest(p, data, rho, 0.3, x),
        lambda d, w: cp.max(cp.multiply(w, cp.abs(d))),
    ),
}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", KINDS)
def test_each_minimiser(kind, seed):
    rng, (kernel, objective) = np.random.default_rng(seed), KINDS[kind]
    target, p, inside = rng.normal(size=(3, 21))
    weight, rho = rng.uniform(0, 2, 21) * (rng.random(21) < 0.9), 10 ** rng.uniform(-1, 1)
    lower, upper = inside - rng.choice([0, 0.5, 9], 21), inside + rng.choice([0, 0.5, 9], 21)
    W, rows = rng.normal(size=(3, 6)), scipy.sparse.csr_array(np.tile(rng.normal(size=(2, 21)), (2, 1)))
    unlimited = Linear(tuple(range(7)), W, rows, *np.ones((3, 7)))
    A = np.transpose([unlimited.values(x) for x in np.eye(21)])
    assert_allclose([unlimited.adjoint(each) for each in np.eye(7)], A, atol=1e-12)
    assert_allclose(unlimited.gram(weight), A * weight @ A.T, atol=1e-10)
    even = np.where(np.equal(*np.triu_indices(6)), weight, 0.7)
    assert_allclose(unlimited.gram(even), A * even @ A.T, atol=1e-10)
    assert_allclose(unlimited.squares, np.square(A).sum(axis=1))
    least, most = A @ inside - rng.choice([0, 1], 7), A @ inside + rng.choice([0, 1], 7)

    x, found = cp.Variable(21), np.empty(21)
    value = objective(x - target, weight) + rho / 2 * cp.sum_squares(x) - p @ x
    cp.Problem(cp.Minimize(value), [x >= lower, x <= upper]).solve("CLARABEL")
    kernel(p, (target, weight, lower, upper), rho, found)
    assert_allclose(found, x.value, atol=2e-3)

    best = cp.Problem(cp.Minimize(value), [x >= lower, x <= upper, A @ x >= least, A @ x <= most]).solve(
        "CLARABEL"
    )
    minimiser = getattr(minimisers, kind)(target, weight, lower, upper, rho)
    assert Multipliers(Linear(tuple(range(7)), W, rows, least, most, np.ones(7))).solve(
        minimiser, p.copy(), found, np.full(7, 1e-11)
    )
    x.value = found
    assert value.value == pytest.approx(best, rel=1e-6, abs=1e-6)
    assert_allclose(A @ found, (A @ found).clip(least, most), atol=1e-11)
