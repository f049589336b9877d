"""What each function states of its far behaviour, against its values and against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.catalogue import BUILDERS, twin, variable
from lgadmm import functions as fn

FAR = 1e7


def cases(name):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = variable(name, rng)
        yield x, twin(name, x, rng), rng.normal(size=x.shape)


def test_every_function_has_a_twin():
    assert sorted(BUILDERS) == sorted(fn.__all__)


@pytest.mark.parametrize("name", BUILDERS)
def test_the_slope_of_a_ray_is_that_of_the_values_far_along_it(name):
    for _, (f, _, _), v in cases(name):
        ray, start = f._recession(v), f.prox(v, 1.0)
        direction = np.broadcast_to(ray.direction, v.shape)
        # The prox puts back into the domain what rounding has taken out.
        far = f.prox(start + FAR * direction, 1e-3)
        assert_allclose(far / FAR, direction, atol=1e-4)
        assert (f._attained(far) - f._attained(start)) / FAR == pytest.approx(ray.slope, abs=1e-4)
        assert abs(ray.slope) <= np.sum(ray.coefficients * abs(direction)) + 1e-12


@pytest.mark.parametrize("name", BUILDERS)
def test_the_support_is_the_most_that_its_normal_reaches_in_the_domain(name):
    for x, (f, _, domain), u in cases(name):
        normal, point = (np.broadcast_to(each, u.shape) for each in f._support(u))
        # The small quadratic keeps the rounding of the normal from opening a ray.
        problem = cp.Problem(
            cp.Maximize(cp.sum(cp.multiply(normal, x)) - 1e-9 * cp.sum_squares(x)), [*domain]
        )
        assert problem.solve("CLARABEL") == pytest.approx(np.sum(normal * point), abs=1e-4)
        # What it leaves out of u is a direction in which the domain has no end.
        assert_allclose(f.prox(point + FAR * (u - normal), 1e-30) / FAR, u - normal, atol=1e-4)


def test_a_quadratic_has_the_rays_of_its_null_space():
    B = np.array([[1.0, 2, 0], [2, 4, 0]])
    for f in fn.Quadratic(B.T @ B, [1, 1, 3]), fn.LeastSquares(B, [1, 5]) + fn.Linear([1, 1, 3]):
        assert f._recession(np.array([2.0, -1, 1])).slope == pytest.approx(4)
        assert_allclose(f._recession(np.array([2.0, -1.001, 1])).direction, [0, 0, 1])
