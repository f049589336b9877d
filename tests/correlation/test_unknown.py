"""NaN as an unknown entry."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from lgadmm.correlation import completion
from lgadmm.correlation.engines.engine import Drive
from lgadmm.correlation.engines.sweeps import Sweeps
from lgadmm.correlation.problem.checks import check
from lgadmm.correlation.problem.request import Request
from lgadmm.correlation.validity.floor import Floor
from lgadmm.iteration.driver import Controls, Stall, Status

from ..helpers import (
    assert_certified,
    assert_valid,
    broken_matrix,
    by_scs,
    conic_constraints,
    relative,
    results_of,
    statement,
    symmetric,
    valid_matrix,
)

pytestmark = pytest.mark.usefixtures("both_paths")

CHAIN = np.array([[1, 0.6, np.nan], [0.6, 1, 0.5], [np.nan, 0.5, 1]])


def with_gaps(C, share, seed):
    unknown = symmetric(np.random.default_rng(seed).random(C.shape)) < share
    np.fill_diagonal(unknown, False)
    return np.where(unknown, np.nan, C), unknown


@pytest.mark.parametrize(("options", "expected"), [({}, 0.3), ({"min_eig": 0.1}, 0.3), ({"lower": 0.4}, 0.4)])
def test_a_chain_is_completed_by_the_product(options, expected):
    result = lgadmm.calibrate(CHAIN, **options)
    assert result.matrix[0, 2] == pytest.approx(expected, abs=1e-9)
    assert (result.matrix[0, 1], result.matrix[1, 2], result.distance) == (0.6, 0.5, 0)


def test_a_chain_that_zeros_would_make_singular():
    X = lgadmm.calibrate([[1, 0.6, np.nan], [0.6, 1, 0.8], [np.nan, 0.8, 1]]).matrix
    assert (X[0, 1], X[1, 2], X[0, 2]) == (0.6, 0.8, pytest.approx(0.48, abs=1e-9))


def test_a_floor_that_the_plain_completion_breaks_is_taken_off_the_diagonal():
    result = lgadmm.calibrate(CHAIN, min_eig=0.37)
    assert result.matrix[0, 2] == pytest.approx(0.3 / 0.63, abs=1e-7)
    assert_valid(result, CHAIN, min_eig=0.37)


@pytest.mark.parametrize("r", [0.9, 0.999, 0.99999])
def test_a_long_tight_chain(r):
    lags = np.abs(np.subtract.outer(range(12), range(12)))
    result = lgadmm.calibrate(np.where(lags <= 1, r**lags, np.nan))
    assert result.distance == 0
    assert_allclose(result.matrix, r**lags, atol=1e-8)


@pytest.mark.parametrize(("n", "share"), [(8, 0.3), (30, 0.1), (30, 0.8), (80, 0.6)])
def test_the_completion_has_an_inverse_that_vanishes_on_the_unknown_entries(n, share):
    C, unknown = with_gaps(valid_matrix(n, np.random.default_rng(n)), share, n)
    X = lgadmm.calibrate(C).matrix
    assert_array_equal(X[~unknown], C[~unknown])
    assert np.abs(np.linalg.inv(X)[unknown]).max() < 1e-7


@pytest.mark.parametrize("seed", range(4))
def test_a_bounded_completion_matches_a_conic_solver(seed):
    rng = np.random.default_rng(seed)
    truth = valid_matrix(9, rng)
    C, unknown = with_gaps(truth, 0.5, seed)
    bounds = {"lower": truth - 0.1 * symmetric(rng.random((9, 9))), "upper": truth + 0.1}
    X = cp.Variable((9, 9), symmetric=True)
    L, U, _, _ = statement(truth, **bounds, fixed=~unknown)
    cp.Problem(cp.Maximize(cp.log_det(X)), conic_constraints(X, L, U, 0)).solve("SCS", eps=1e-10)
    assert_allclose(lgadmm.calibrate(C, **bounds).matrix, X.value, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_known_entries_that_conflict_move_as_little_as_possible(seed):
    C, unknown = with_gaps(broken_matrix(10, seed), 0.3, seed)
    result = lgadmm.calibrate(C)
    assert_valid(result, C)
    assert_certified(result, C)
    assert_allclose(result.matrix[~unknown], by_scs(C)[~unknown], atol=3e-6)
    assert not any(unknown[change.row, change.column] for change in result.changes(100))


def test_a_conflict_elsewhere_leaves_the_completion_alone():
    C = np.zeros((6, 6))
    C[:3, :3], C[3:, 3:] = [[1, 1, 0], [1, 1, 1], [0, 1, 1]], CHAIN
    assert lgadmm.calibrate(C).matrix[3, 5] == pytest.approx(0.3, abs=1e-6)


def test_one_triangle_is_enough_and_nothing_known_gives_the_identity():
    C = broken_matrix(6)
    assert_array_equal(
        lgadmm.calibrate(np.where(np.tri(6, k=-1), C, np.nan)).matrix.round(5),
        lgadmm.calibrate(C).matrix.round(5),
    )
    with pytest.warns(UserWarning, match="nothing is known of any variable"):
        assert_array_equal(lgadmm.calibrate(np.full((3, 3), np.nan)).matrix, np.eye(3))


@pytest.mark.parametrize("floor", [0.0, 1.0])
def test_a_free_variance_at_the_floor_grows_to_carry_its_covariance(floor):
    """Less the floor, the known entries are a block of order 2, whose negative eigenvalue is the distance."""
    S = np.array([[4, np.nan, 0.8], [np.nan, 2, np.nan], [0.8, np.nan, floor]])
    least = np.linalg.eigvalsh(S[::2, ::2])[0]
    assert_allclose(lgadmm.calibrate(S, diagonal=None, min_eig=floor).distance, floor - least, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:the variances are so far")
@pytest.mark.parametrize("diagonal", ["keep", None])
@pytest.mark.parametrize("seed", range(10))
def test_a_bounded_completion_does_not_depend_on_the_units(seed, diagonal):
    """The known entries form a tree, so that a formula completes them, but beyond the bounds."""
    rng, n = np.random.default_rng(seed), 7
    inside, C = valid_matrix(n, rng), np.where(np.eye(n), 1, np.nan)
    for i in range(1, n):
        j = rng.integers(i)
        C[i, j] = C[j, i] = inside[i, j]
    upper, deviations = np.where(np.isnan(C), inside, np.nan), 2.0 ** rng.integers(-12, 12, n)
    units = np.outer(deviations, deviations)
    result = lgadmm.calibrate(C * units, upper=upper * units, diagonal=diagonal)
    assert result.distance == 0
    X = result.matrix / units
    # At the largest determinant, the inverse is zero, or pushes its entry against the bound.
    assert_allclose(np.minimum(X + np.linalg.inv(X), upper)[np.isnan(C)], X[np.isnan(C)], atol=1e-5)


def far_apart(n, pattern):
    if pattern == "ring":
        lag = abs(np.subtract.outer(range(n), range(n)))
        return np.minimum(lag, n - lag) / n
    places = np.random.default_rng(0).random((n, 2))
    return np.linalg.norm(places[:, None] - places, axis=2) / 4


@pytest.mark.parametrize("pattern", ["ring", "plane"])
@pytest.mark.parametrize("units", [1.0, np.logspace(-1, 1, 70)])
@pytest.mark.parametrize("reach", [0.01, 0.05, 5])
def test_a_sparse_inverse_is_recovered_from_its_pattern(pattern, units, reach, monkeypatch):
    """Its matrix is the completion. The further its dependence reaches, the slower the sweeps are."""
    near = far_apart(70, pattern) < 0.05
    truth = np.linalg.inv(np.diag(near.sum(axis=1) + 0.01 / reach) - near) * np.outer(units, units)
    truth, verdicts = symmetric(truth), results_of(Sweeps, "verdict", monkeypatch)
    X = lgadmm.calibrate(np.where(near, truth, np.nan), diagonal="keep").matrix
    assert verdicts[-1] == Status.CONVERGED or reach > 1
    assert_array_equal(X[near], truth[near])
    assert relative(X / np.outer(units, units), truth / np.outer(units, units)) < 1e-6


@pytest.mark.parametrize("largest_direct", [0, 1500])
def test_newton_s_method_takes_over_from_sweeps_that_stall(largest_direct, monkeypatch):
    near, verdict = far_apart(40, "ring") < 0.06, Sweeps.verdict
    truth = symmetric(np.linalg.inv(np.diag(near.sum(axis=1) + 0.3) - near))
    monkeypatch.setattr(completion, "LARGEST_DIRECT", largest_direct)
    monkeypatch.setattr(Sweeps, "verdict", lambda self, r: verdict(self, r) if self.excess else Stall.STALLED)
    result = lgadmm.calibrate(np.where(near, truth, np.nan), diagonal="keep")
    assert result.method == "direct"
    assert relative(result.matrix, truth) < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_a_loose_tolerance_does_not_move_known_entries_that_have_a_completion(seed):
    near = far_apart(40, "ring") < 0.06
    K = near * symmetric(np.random.default_rng(seed).standard_normal((40, 40)))
    truth = symmetric(np.linalg.inv(K + (1e-5 - np.linalg.eigvalsh(K)[0]) * np.eye(40)))
    X = lgadmm.calibrate_covariance(np.where(near, truth, np.nan), tol=1e-3, min_eig=0).matrix
    assert_array_equal(X[near], truth[near])


@pytest.mark.parametrize("share", [0.05, 0.6])
def test_little_is_spent_on_a_completion_that_does_not_exist(share):
    C, _ = with_gaps(broken_matrix(70), share, 0)
    result = lgadmm.calibrate(C)
    assert_certified(result, C)
    assert sum(record.rho is None for record in result.history) <= (4 if share < 0.5 else 12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("least", [1e-3, 1e-5])
def test_a_completion_that_is_missed_at_first_is_found_from_the_engine_s_answer(seed, least, monkeypatch):
    """The engine ends at the edge, where the known entries may be off by a little more than rounding."""
    rng, near = np.random.default_rng(seed), far_apart(40, "plane") < 0.08
    K = near * symmetric(rng.standard_normal((40, 40)))
    truth = symmetric(np.linalg.inv(K + (least - np.linalg.eigvalsh(K)[0]) * np.eye(40)))
    monkeypatch.setattr(completion.Completion, "of_unmoved", lambda *_: None)
    X = lgadmm.calibrate_covariance(np.where(near, truth, np.nan), method="lgadmm", min_eig=0).matrix
    assert_array_equal(X[near], truth[near])
    assert relative(X, truth) < 1e-6


def test_known_entries_that_an_engine_left_slightly_off_go_back(no_lanes):
    C, unknown = with_gaps(valid_matrix(60, np.random.default_rng(0), 200), 0.4, 0)
    best, problem = lgadmm.calibrate(C).matrix, check(C, Request(), [])
    X = valid_matrix(60, np.random.default_rng(0), 200) * (1 - 1e-11 * (1 - np.eye(60)))
    filling = completion.Completion(problem, 1e-6, Drive(Controls(1e-6, 100)), problem.unknown)
    X, _ = filling.of_valid(X, np.zeros((60, 60)), Floor(problem))
    assert_array_equal(X[~unknown], C[~unknown])
    assert relative(X, best) < 1e-6


def test_ties_bound_the_distance_where_the_dual_cannot():
    C, ties = broken_matrix(6), np.zeros((6, 6), int)
    C[0, 5] = C[5, 0] = np.nan
    ties[1, 2] = ties[3, 4] = 1
    result = lgadmm.calibrate(C, diagonal=None, tied=ties)
    assert abs(C[1, 2] - C[3, 4]) * (1 - 1e-9) <= result.lower_bound <= result.distance
