"""Neither the units of the data, nor a token among them, should decide how long a solve takes."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import lgadmm
from lgadmm import Block
from lgadmm import functions as fn

from .problems import Opaque


def robust_pca(rng, size, price):
    M = np.outer(rng.normal(size=15), rng.normal(size=12)) + 9 * (rng.random((15, 12)) < 0.05)
    return [Block(fn.L1Norm(0.25 * price)), Block(fn.NuclearNorm(price))], size * M


def basis_pursuit(rng, size, price):
    A = rng.normal(size=(12, 30))
    return [Block(Opaque(fn.L1Norm(price)), A)], size * A[:, :3] @ rng.normal(size=3)


def _packing(rng):
    """Values, the resources that each activity uses, and their capacities."""
    return rng.uniform(1, 2, 20), rng.random((12, 20)), rng.uniform(3, 6, 12)


def packing(rng, size, price):
    """b is zero, so that only the bounds give a size."""
    values, A, capacities = _packing(rng)
    activities = Block(fn.NonNegative() + fn.Linear(-price * values), {"use": A})
    return [activities], {"use": fn.Box(-np.inf, size * capacities)}


def least_largest_error(rng, size, price):
    """Only one entry is in the objective."""
    A, y, ones = rng.normal(size=(20, 3)), size * rng.normal(size=20), np.ones((20, 1))
    error = Block(fn.NonNegative() + fn.Linear([price]), {"above": ones, "below": -ones})
    fit = Block(fn.Zero(), {"above": A, "below": A})
    return [fit, error], {"above": fn.Box(y, np.inf), "below": fn.Box(-np.inf, y)}


@pytest.mark.parametrize("build", [robust_pca, basis_pursuit, packing, least_largest_error])
@pytest.mark.parametrize(("size", "price"), [(1e8, 1e-8), (0.1, 1e8), (1e5, 1.0)])
@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_units_changes_no_step(build, size, price, seed):
    plain, scaled = (
        lgadmm.solve(*build(np.random.default_rng(seed), *units)) for units in [(1.0, 1.0), (size, price)]
    )
    assert plain.converged and scaled.converged
    assert scaled.objective == pytest.approx(size * price * plain.objective, rel=2e-5)
    # Later steps are free to differ, since the acceleration magnifies rounding.
    rhos = [[step.rho for step in each.history[:8]] for each in (plain, scaled)]
    assert_allclose(rhos[1], np.array(rhos[0]) * price / size, rtol=1e-4)


@pytest.mark.parametrize("build", [robust_pca, basis_pursuit, packing, least_largest_error])
def test_tiny_data_are_solved_too(build):
    plain, tiny = (lgadmm.solve(*build(np.random.default_rng(0), *units)) for units in [(1, 1), (1e-8, 1e8)])
    assert tiny.converged
    assert tiny.objective == pytest.approx(plain.objective, rel=2e-5)


@pytest.mark.parametrize("noise", [1e-12, 1e-17, 1e-200])
@pytest.mark.parametrize(
    "f", [fn.Box(-1, 1), fn.Simplex(), fn.Entropy(), fn.Hinge(), fn.Logistic()], ids=type
)
def test_a_b_that_is_the_rounding_of_zero_is_not_the_size_of_x(f, noise):
    rng = np.random.default_rng(0)
    A, costs, b = rng.normal(size=(40, 6)), rng.uniform(0.1, 0.9, 6), rng.normal(size=40)
    blocks = [Block(f + fn.Linear(costs), A), Block(fn.L1Norm(0.01), -1)]
    exact, rounded = (lgadmm.solve(blocks, size * b, max_iter=500) for size in (0, noise))
    assert exact.converged and rounded.converged
    assert rounded.objective == pytest.approx(exact.objective, rel=2e-5)


@pytest.mark.parametrize(
    ("limit", "margin", "fine"), [(1e10, 0, 9.0), (np.inf, 1e-12, 9.0), (np.inf, 0, 1e10)]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_token_does_not_decide_the_first_penalty(limit, margin, fine, seed):
    """An idle limit on every activity, a margin above zero, or a prohibitive fine for any excess."""
    values, A, capacities = _packing(np.random.default_rng(seed))

    def solve(limit, margin, fine):
        activities = Block(fn.Box(margin, limit) + fn.Linear(-values), {"use": A})
        excess = Block(fn.L1Norm(fine), {"use": -1})
        return lgadmm.solve([activities, excess], {"use": fn.Box(-np.inf, capacities)})

    plain, with_token = solve(np.inf, 0, 9.0), solve(limit, margin, fine)
    assert with_token.objective == pytest.approx(scipy.optimize.linprog(-values, A, capacities).fun, rel=1e-5)
    assert 0.5 < with_token.history[0].rho / plain.history[0].rho < 2
