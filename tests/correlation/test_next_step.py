"""What users do with an answer, and with what an early stop leaves."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from benchmarks.suite import everyday, workloads

from ..helpers import assert_valid, broken_matrix, far_apart, pinning, relative, valid_matrix


def assert_usable(X):
    scipy.stats.multivariate_normal(cov=X)
    np.linalg.cholesky(np.round(X, 10))


def test_the_readmes_example():
    assert_usable(lgadmm.calibrate([[1.0, 0.9, -0.4], [0.9, 1.0, 0.8], [-0.4, 0.8, 1.0]], lower=-0.1).matrix)


@pytest.mark.parametrize("method", ["auto", "lgadmm"])
@pytest.mark.parametrize("n", [5, 40, 150])
def test_a_repaired_matrix_has_room_above_zero(n, method):
    strong = 0.9 + 0.1 * broken_matrix(n)
    for C, options in (broken_matrix(n), {}), (strong, {}), (strong, {"lower": 0.85}), (np.ones((n, n)), {}):
        result = lgadmm.calibrate(C, **options, method=method)
        assert_usable(result.matrix)
        assert relative(result.matrix, lgadmm.calibrate(C, **options, min_eig=0, tol=1e-9).matrix) <= 5e-7


@pytest.mark.parametrize("name", [name for name in everyday.KINDS if name != "curve"])
def test_so_do_everyday_answers(name):
    C, options = everyday.make(name, 64)
    assert_usable(lgadmm.calibrate(C, **options).matrix)


@pytest.mark.parametrize("options", [{}, {"upper": 0.5}])
def test_so_does_a_batch(options):
    for result in lgadmm.calibrate_many(workloads.invalid_stack(50), **options):
        assert_usable(result.matrix)


@far_apart
@pytest.mark.parametrize("seed", range(20))
def test_a_repaired_covariance_shows_no_negative_eigenvalue(seed):
    deviations = 10 ** np.random.default_rng(seed).uniform(-1, 1, 30)
    S = broken_matrix(30, seed) * np.outer(deviations, deviations)
    assert np.linalg.eigvalsh(lgadmm.calibrate_covariance(S).matrix)[0] > 0


def test_valid_input_gets_no_room_and_a_floor_of_zero_none():
    C = (1 - 1e-12) * valid_matrix(20, np.random.default_rng(0), periods=5) + 1e-12 * np.eye(20)
    np.fill_diagonal(C, 1.0)
    assert_array_equal(lgadmm.calibrate(C).matrix, C)
    assert_array_equal(lgadmm.calibrate_many([C])[0].matrix, C)
    assert abs(lgadmm.calibrate(broken_matrix(20), min_eig=0).min_eig) < 1e-12


def test_a_floor_that_a_zero_variance_rules_out_names_the_variable():
    S = pd.DataFrame(np.diag([4.0, 0.0, 1.0]), list("abc"), list("abc"))
    with pytest.warns(UserWarning, match="no variance in 'b'"):
        assert_array_equal(lgadmm.calibrate_covariance(S, min_eig=0.01).matrix, S)


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize(
    "name", [*workloads.NAMES, "stress", "threshold_zeros", "band_unknown", "half_known"]
)
def test_an_early_stop_leaves_a_valid_matrix_with_its_bound(name, count):
    C, options = (workloads if name in workloads.NAMES else everyday).make(name, 64)
    with pytest.raises(lgadmm.ConvergenceError) as caught:
        lgadmm.calibrate(C, **options, max_iter=count, tol=1e-12)
    partial = caught.value.result
    assert "is valid" in str(caught.value)
    assert "warm_start" in str(caught.value)
    assert_valid(partial, C, **options)
    assert partial.lower_bound <= lgadmm.calibrate(C, **options).distance <= partial.distance + 1e-6


def test_an_early_stop_says_so_if_it_has_no_valid_matrix():
    with pytest.raises(lgadmm.ConvergenceError, match="NOT valid"):
        lgadmm.calibrate(broken_matrix(30), upper=-0.1, max_iter=2)


def test_a_stop_in_a_later_engine_keeps_the_better_point_of_an_earlier():
    C, options = everyday.make("band_unknown", 64)
    full = lgadmm.calibrate(C, **options)
    handover = max(step.iteration for step in full.history if step.rho)
    assert full.method == "interior"
    with pytest.raises(lgadmm.ConvergenceError) as caught:
        lgadmm.calibrate(C, **options, max_iter=handover + 1)
    assert caught.value.result.method == "lgadmm"
    assert caught.value.result.distance < full.distance + 0.1


def test_a_fixed_entry_needs_no_weight():
    C, fixed = pinning(broken_matrix(4), (0, 1, 0.3))
    H = np.where(fixed | np.eye(4, dtype=bool), np.nan, 2.0)
    expected = lgadmm.calibrate(C, fixed=fixed)
    assert_allclose(lgadmm.calibrate(C, fixed=fixed, weights=H).matrix, expected.matrix, atol=1e-6)
