"""The plan: no route sees a feature that it has not named, and none is believed without the last check."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from lgadmm.correlation import plan
from lgadmm.correlation.engines import lanes
from lgadmm.correlation.engines.engine import Drive
from lgadmm.correlation.problem.checks import check
from lgadmm.correlation.problem.request import Request
from lgadmm.correlation.validity import floor
from lgadmm.iteration.driver import Controls

from ..helpers import assert_valid, broken_matrix, by_scs, random_request, relative, results_of, valid_matrix

GROUPS = np.arange(12) // 4


class Novel:
    feature = "a new kind of constraint"

    def is_met(self, X):
        return False


@pytest.mark.parametrize("method", plan.METHODS)
@pytest.mark.parametrize(
    "C", [np.eye(4), broken_matrix(4), broken_matrix(60)], ids=["valid", "small", "large"]
)
def test_a_constraint_that_no_route_names_is_refused(C, method):
    problem = dataclasses.replace(check(C, Request(), []), constraints=(Novel(),))
    with pytest.raises(ValueError, match="does not apply to a new kind of constraint"):
        plan.solve(Drive(Controls(1e-6, 100), method), problem, whole=True)


def nudge(X, *entries):
    for entry in entries:
        X[entry] += 1e-12


def spoil_the_floor(X):
    X[0, 1] = X[1, 0] = X[1, 2] = X[2, 1] = 0.99
    X[0, 2] = X[2, 0] = -0.99


@pytest.mark.parametrize(
    ("options", "spoil"),
    [
        ({}, lambda X: nudge(X, (0, 1))),
        ({}, lambda X: nudge(X, (3, 3))),
        ({}, spoil_the_floor),
        ({"upper": 0.2}, lambda X: nudge(X, X == 0.2)),
        ({"fixed": np.eye(12, k=11)}, lambda X: nudge(X, (0, 11), (11, 0))),
        ({"tied": GROUPS}, lambda X: nudge(X, (1, 6), (6, 1))),
        ({"tied": GROUPS}, lambda X: nudge(X, (1, 2), (2, 1))),
        ({"tied": "toeplitz"}, lambda X: nudge(X, (1, 6), (6, 1))),
        ({"max_cond": 5}, lambda X: np.multiply(X, 1.01, out=X, where=X != 1)),
        ({"rank": 3}, lambda X: np.multiply(X, 0.999, out=X, where=X != 1)),
        ({"factors": 2}, lambda X: np.multiply(X, 0.999, out=X, where=X != 1)),
    ],
)
def test_what_a_route_gets_wrong_is_not_called_converged(options, spoil, monkeypatch):
    C = broken_matrix(12)
    problem = check(C, Request(**options), [])
    reached = plan.solve(Drive(Controls(1e-6, 10_000)), problem)
    spoil(reached.X)  # in place, after its floor has admitted it
    wrong = plan.Route(lambda job: reached, problem.features)
    monkeypatch.setattr(plan, "ROUTES", [wrong])
    with pytest.raises(lgadmm.ConvergenceError, match="NOT valid"):
        lgadmm.calibrate(C, **options)


def test_nor_what_the_lanes_get_wrong_in_a_stack(monkeypatch):
    stack, solve_all = np.array([broken_matrix(6, seed) for seed in range(3)]), lanes.solve_all

    def spoiling(*arguments):
        solve_all(*arguments)
        arguments[-1].X[-1, 0, 0] += 1e-12

    monkeypatch.setattr(lanes, "solve_all", spoiling)
    result = lgadmm.calibrate(stack)
    assert_valid(result[2], stack[2])
    assert [bool(each.history) for each in result] == [False, False, True]


@pytest.mark.usefixtures("both_paths")
def test_no_route_fails_the_last_check_by_itself(monkeypatch):
    verdicts = results_of(plan, "is_valid", monkeypatch)
    for seed in range(60):
        C, options = random_request(seed)
        lgadmm.calibrate(C, **options)
    assert len(verdicts) >= 60
    assert all(verdicts)


@pytest.mark.parametrize(
    ("C", "options"),
    [
        (valid_matrix(60, np.random.default_rng(0)), {}),
        (broken_matrix(60), {}),
        (broken_matrix(60), {"upper": 0.2}),
        (broken_matrix(60), {"tied": np.arange(60) // 6}),
        (np.kron(np.eye(2), broken_matrix(40)), {}),
        (broken_matrix(8), {}),
    ],
)
def test_the_last_check_makes_no_factorisation_of_its_own(C, options, monkeypatch):
    factorisations, is_valid = results_of(floor, "exceeds", monkeypatch), plan.is_valid

    def counted(*arguments):
        before = len(factorisations)
        assert is_valid(*arguments)
        assert len(factorisations) == before
        return True

    monkeypatch.setattr(plan, "is_valid", counted)
    assert lgadmm.calibrate(C, **options).converged


@pytest.mark.parametrize("unit", [1e-300, 1e-170, 1e-50, 1e90])
@pytest.mark.parametrize(
    "options", [{"diagonal": "keep"}, {"diagonal": None}, {"diagonal": "keep", "upper": 0.2}]
)
def test_variances_of_any_size(unit, options):
    C, H = broken_matrix(6), 1 + abs(broken_matrix(6, 1))
    expected = by_scs(C, **options, weights=H)
    scaled = options | ({"upper": 0.2 * unit} if "upper" in options else {})
    for weight in 1.0, 1e-170 if unit > 1 else 1e90:
        result = lgadmm.calibrate(unit * C, **scaled, weights=weight * H)
        assert result.definite
        assert relative(result.matrix / unit, expected) < 1e-6
        distance = np.linalg.norm(H * (expected - C))
        assert_allclose(np.divide([result.distance, result.lower_bound], unit * weight), distance, rtol=1e-5)


@pytest.mark.usefixtures("both_paths")
def test_a_completion_at_the_edge_of_validity_ends():
    """The known entries leave a least eigenvalue of 2e-8 at best, where log det has few digits."""
    C = np.where(np.eye(7), 1.0, np.nan)
    known = {
        (0, 5): 0.89268444404311365,
        (0, 6): -0.91816886966667199,
        (1, 3): -0.93638015526694063,
        (2, 5): 0.26551577524779024,
        (2, 6): -0.32300774934986348,
        (3, 4): 0.69085953226275454,
        (3, 5): 0.27590978581143011,
        (3, 6): -0.33320692785510253,
        (4, 5): 0.88553979958282014,
        (4, 6): -0.91187202241141152,
    }
    for (i, j), value in known.items():
        C[i, j] = C[j, i] = value
    result = lgadmm.calibrate(C, max_iter=500)
    assert_valid(result, C)
    assert_array_equal(result.matrix[~np.isnan(C)], C[~np.isnan(C)])


@pytest.mark.parametrize("unit", [1e-150, 1e-290])
def test_the_least_eigenvalue_and_a_conflict_in_tiny_units(unit):
    result = lgadmm.calibrate(unit * broken_matrix(40), diagonal="keep")
    assert_allclose(result.min_eig / unit, np.linalg.eigvalsh(result.matrix / unit)[0], rtol=1e-5)
    with pytest.raises(lgadmm.InfeasibleError, match="figures are in units of"):
        lgadmm.calibrate(unit * broken_matrix(4), diagonal="keep", lower=2 * unit)


def test_variances_below_the_normal_numbers_are_refused():
    with pytest.raises(ValueError, match="too small for float64"):
        lgadmm.calibrate(1e-320 * broken_matrix(6), diagonal=None)
