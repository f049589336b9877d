"""Linear constraints, the l1 and max norms, and prices: against Clarabel and finite differences."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from benchmarks import linear_mixes
from benchmarks.suite import views
from lgadmm import Constraint
from lgadmm.correlation.engines.admm.constrained import Constrained
from lgadmm.correlation.problem import norms

from ..helpers import broken_matrix, only_engine, pinning, symmetric, valid_matrix

NORMS = "frobenius", "l1", "max"
NAMES = list("abcdef")
VALID = valid_matrix(6, np.random.default_rng(0))
HARD_SEEDS = 83, 94, 103, 126, 181, 255, 313, 319, 343, 654, 1487, 3071, 3090, 3898
singular = pytest.mark.filterwarnings("ignore:the constraints force a zero eigenvalue")


def mean(X, rows, columns):
    return np.mean([X[i, j] for i, j in {tuple(sorted((i, j))) for i in rows for j in columns if i != j}])


@singular
@pytest.mark.filterwarnings("ignore:.*(variances are so far apart|may be inaccurate)")
@pytest.mark.parametrize("seed", [*range(80), *HARD_SEEDS])
def test_random_mixes_agree_with_clarabel(seed):
    outcome, details = linear_mixes.judge(seed)
    assert outcome in ("solved", "infeasible"), details


@singular
@pytest.mark.parametrize("name", views.KINDS)
def test_each_workload_is_certified(name):
    C, limits, options = views.make(name, 60)
    result = views.solve(C, limits, options)
    stated = [
        linear_mixes.View(Constraint(A, *ends), np.outer(A, A) if A.ndim == 1 else A) for A, *ends in limits
    ]
    assert not linear_mixes.fault_of(result, C, stated, options)
    assert 0 <= 1 - result.lower_bound / result.distance <= (1e-4 if "norm" in options else 2e-5)


@singular
@pytest.mark.parametrize("seed", [seed for seed in range(80) if seed % 4 < 2])
def test_lgadmm_alone_agrees_with_clarabel(seed, monkeypatch):
    only_engine(Constrained, monkeypatch)
    outcome, details = linear_mixes.judge(seed)
    assert outcome in ("solved", "infeasible"), details


def test_covariances_whose_rows_must_sum_to_zero():
    S = np.array([[4, -3, 1, -2], [-3, 4, 2, -3], [1, 2, 2, -5], [-2, -3, -5, 10]])
    with pytest.warns(UserWarning, match="semidefinite"):
        result = lgadmm.calibrate_covariance(S, constraints={"total": Constraint(np.ones(4), 0, 0)})
    assert_array_equal(result.matrix.diagonal(), S.diagonal())
    assert_allclose(result.matrix.sum(axis=1), 0, atol=1e-12)
    assert_allclose([result.distance, result.lower_bound], 0.3386172, atol=1e-7)
    assert not result.definite and result.binding()[0][::2] == ("total", -np.inf)


@singular
@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize(
    ("constraint", "block"),
    [
        (Constraint.average([0, 1, 2], lower=1), np.ones((3, 3))),
        (Constraint.average([0, 1, 2], upper=-0.5), 1.5 * np.eye(3) - 0.5),
        (Constraint.average([0], [1, 2], upper=-1), np.outer([1, -1, -1], [1, -1, -1])),
        (Constraint(np.pad(np.ones((3, 3)), (0, 3)), upper=0), 1.5 * np.eye(3) - 0.5),
    ],
)
def test_other_constraints_that_leave_no_interior(constraint, block, norm):
    result = lgadmm.calibrate(VALID, constraints=[constraint], norm=norm)
    assert_allclose(result.matrix[:3, :3], block, atol=1e-12)
    assert (
        np.linalg.eigvalsh(result.matrix)[0] > -1e-13 and result.lower_bound >= (1 - 1e-4) * result.distance
    )


def test_labels_positions_and_masks_name_the_same_variables():
    frame = pd.DataFrame(VALID, NAMES, NAMES)
    expected = lgadmm.calibrate(VALID, constraints=[Constraint.average([0, 1, 2], [2, 4], lower=0.9)]).matrix
    assert 0.9 - 1e-13 <= mean(expected, [0, 1, 2], [2, 4]) <= 0.9 + 1e-6
    mask = pd.Series([True, True, True, False, False, False], NAMES)[::-1]
    for rows in (
        ["c", "a", "b", "a"],
        range(3),
        slice(3),
        mask,
        iter("abc"),
        frame.index[:3],
        np.arange(6) < 3,
    ):
        result = lgadmm.calibrate(
            frame, constraints={"view": Constraint.average(rows, {"c", "e"}, lower=0.9)}
        )
        assert_array_equal(result.matrix, expected)
    w, A = np.arange(6.0), np.triu(broken_matrix(6))
    expected = lgadmm.calibrate(VALID, constraints=[Constraint(w, upper=20), Constraint(A, lower=7)]).matrix
    backwards = (
        Constraint(pd.Series(w, NAMES)[::-1], upper=20),
        Constraint(pd.DataFrame(A, NAMES, NAMES)[::-1], 7),
    )
    assert_array_equal(lgadmm.calibrate(frame, constraints=backwards).matrix, expected)
    sparse = Constraint(w, upper=20), Constraint(scipy.sparse.csr_array(A), 7)
    assert_array_equal(lgadmm.calibrate(VALID, constraints=sparse).matrix, expected)


def test_numbered_labels_are_not_taken_for_positions():
    frame = pd.DataFrame(VALID, range(5, -1, -1), range(5, -1, -1))
    X = lgadmm.calibrate(frame, constraints=[Constraint.average([0, 1], lower=0.95)]).matrix
    assert X.loc[0, 1] == pytest.approx(0.95)


@pytest.mark.parametrize("norm", NORMS)
def test_a_constraint_is_on_the_covariances_and_an_average_on_their_correlations(norm):
    deviations, w = np.logspace(-2, 1, 6), np.logspace(2, -1, 6)
    S = VALID * np.outer(deviations, deviations)
    constraints = {"fund": Constraint(w, upper=9.0), "pair": Constraint.average([0], [4, 5], lower=0.6)}
    observations = np.random.default_rng(0).multivariate_normal(np.zeros(6), S, 50)
    for result in (
        lgadmm.calibrate_covariance(S, constraints=constraints, norm=norm, min_eig=0.01),
        lgadmm.calibrate(S, diagonal="keep", constraints=constraints, norm=norm, min_eig=1e-6),
        lgadmm.calibrate_data(
            observations, covariance=True, constraints=constraints, norm=norm, min_eig=0.01
        ),
    ):
        X, roots = result.matrix, np.sqrt(result.matrix.diagonal())
        found = {"fund": w @ X @ w, "pair": mean(X / np.outer(roots, roots), [0], [4, 5])}
        assert found["fund"] <= 9 + 1e-11 and found["pair"] >= 0.6 - 1e-12
        assert result.binding() and all(
            found[name] == pytest.approx(value) for name, value, _ in result.binding()
        )


@pytest.mark.parametrize("norm", NORMS)
def test_input_that_meets_them_comes_back_bit_for_bit(norm):
    result = lgadmm.calibrate(VALID, constraints=[Constraint.average(range(6), lower=-0.1)], norm=norm)
    assert_array_equal(result.matrix, VALID)
    assert result.binding() == [] and result.method == "direct"
    assert_array_equal(lgadmm.calibrate(VALID, constraints={}, norm=norm).matrix, VALID)


def test_l1_finds_the_mistyped_entries_and_leaves_the_others():
    C, _, options = views.make("typos, l1", 30)
    moved = lgadmm.calibrate(C, **options).matrix != C
    assert 0 < moved.sum() < 0.15 * C.size < (lgadmm.calibrate(C).matrix != C).sum()
    deviations = np.random.default_rng(0).uniform(1, 3, 30)
    S = np.triu(C * np.outer(deviations, deviations))
    S += np.triu(S, 1).T
    assert (lgadmm.calibrate_covariance(S, **options).matrix != S).sum() < 0.15 * C.size


@pytest.mark.parametrize("seed", range(6))
def test_l1_with_exact_ones(seed):
    rng = np.random.default_rng(seed)
    C = np.corrcoef(rng.normal(size=(16, 9))[rng.integers(16, size=16)]).round(3)
    result = lgadmm.calibrate((C + C.T) / 2, norm="l1", max_iter=3000)
    assert result.definite and result.distance - result.lower_bound <= 1e-4 * result.distance + 1e-6


@pytest.mark.parametrize(
    ("constraints", "options", "named"),
    [
        (
            {"up": Constraint.average([0, 1], lower=0.5), "down": Constraint.average([0, 1], upper=0.4)},
            {},
            ["up", "down"],
        ),
        ({"up": Constraint.average([0, 1, 2], lower=0.5)}, {"upper": 0.4}, ["up"]),
        ({"low": Constraint.average(range(5), upper=-0.3)}, {}, ["low"]),
        ({"high": Constraint.average(range(5), lower=1.01)}, {}, ["high"]),
        ({"hedge": Constraint(np.ones(6), 0, 0)}, {"min_eig": 0.01}, ["hedge"]),
        ({"crossed": Constraint(np.ones(6), 2, 1)}, {}, ["crossed"]),
        ({"nothing": Constraint(np.zeros(6), 1)}, {}, ["nothing"]),
        ({"one": Constraint(np.eye(6)[0], 2)}, {}, ["one"]),
        (
            {"a": Constraint(np.ones(6), 5), "b": Constraint(2 * np.ones(6), None, 19)},
            {"diagonal": None},
            ["a", "b"],
        ),
        (
            {
                "ab": Constraint.average([0, 1], lower=0.9),
                "bc": Constraint.average([1, 2], lower=0.9),
                "ac": Constraint.average([0, 2], upper=0),
            },
            {},
            ["ab", "bc", "ac"],
        ),
    ],
)
@pytest.mark.parametrize(("norm", "method"), [("frobenius", "lgadmm"), *((norm, "auto") for norm in NORMS)])
def test_a_conflict_names_its_constraints_and_no_other(constraints, options, named, norm, method):
    innocent = {"innocent": Constraint(np.array([0, 0, 0, 0, 1, -1]), upper=3.9)}
    with pytest.raises(lgadmm.InfeasibleError) as caught:
        lgadmm.calibrate(VALID, constraints=constraints | innocent, norm=norm, method=method, **options)
    assert [name for name in constraints | innocent if repr(name) in str(caught.value)] == named


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"constraints": [Constraint(np.ones(6), 1)], "tied": "toeplitz"},
            "constraints cannot be combined with tied",
        ),
        ({"constraints": [Constraint(np.ones(6), 1)], "rank": 2}, "combined with rank"),
        ({"norm": "l1", "max_cond": 9}, 'norm="l1" cannot be combined with max_cond'),
        ({"norm": "max", "method": "newton"}, 'does not apply to norm="max"'),
        (
            {"constraints": [Constraint(np.ones(6), 1)], "weights": np.eye(6) + 1, "method": "newton"},
            "does not apply to a matrix of weights",
        ),
        ({"constraints": [Constraint(np.ones(6), 0, 0)], "method": "newton"}, "force a singular result"),
        ({"norm": "l2"}, "norm must be one of"),
        ({"constraints": {"a": (np.ones(6), 0, 1)}}, "Constraint objects"),
        ({"constraints": {"a": Constraint(np.ones(5), 1)}}, "'a' must be a vector of length 6"),
        ({"constraints": {"a": Constraint(np.full(6, np.nan), 1)}}, "finite"),
        ({"constraints": {"a": Constraint.average([0, 6], lower=0)}}, "'a' names 6"),
        ({"constraints": {"a": Constraint.average([1], lower=0)}}, "no pair"),
        ({"constraints": {"a": Constraint.average([0, 1], lower=0)}, "diagonal": None}, "free diagonal"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        lgadmm.calibrate(broken_matrix(6), **options)


def test_limits_are_numbers():
    for limit in np.nan, "1", np.inf:
        with pytest.raises(ValueError, match="lower limit"):
            Constraint(np.ones(2), limit)


@pytest.mark.parametrize("norm", NORMS)
def test_an_early_stop_holds_a_valid_matrix_and_resumes(norm):
    C, constraint = broken_matrix(40), Constraint.average(range(20), lower=0.5)
    with pytest.raises(lgadmm.ConvergenceError, match="is valid") as caught:
        lgadmm.calibrate(C, constraints=[constraint], norm=norm, max_iter=4)
    early = caught.value.result
    np.linalg.cholesky(early.matrix)
    result = lgadmm.calibrate(C, constraints=[constraint], norm=norm, warm_start=early)
    assert mean(early.matrix, range(20), range(20)) >= 0.5 - 1e-13
    assert early.lower_bound <= result.distance and result.lower_bound <= early.distance


@pytest.mark.parametrize("norm", NORMS)
def test_stacks(norm):
    stack, options = np.array([broken_matrix(5, k) for k in range(3)]), {"norm": norm}
    options["constraints"] = {"view": Constraint.average([0, 1, 2], lower=0.6)}
    for results in lgadmm.calibrate(stack, **options), lgadmm.calibrate_many(stack, **options):
        for C, result in zip(stack, results, strict=True):
            alone = lgadmm.calibrate(C, **options)
            assert_array_equal(result.matrix, alone.matrix)
            assert (result.lower_bound, result.binding()) == (alone.lower_bound, alone.binding())


def test_unknown_entries_that_no_constraint_involves_maximise_the_determinant():
    C = VALID.copy()
    C[0, 1] = C[1, 0] = C[2, 5] = C[5, 2] = np.nan
    result = lgadmm.calibrate(C, constraints=[Constraint.average([0, 1], lower=0.8)])
    assert result.distance == 0 and result.matrix[0, 1] >= 0.8 - 1e-13
    assert abs(np.linalg.inv(result.matrix)[2, 5]) < 1e-5


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("seed", range(4))
def test_prices_are_derivatives(norm, seed):
    C, fixed = pinning(broken_matrix(7, seed), (0, 1, 0.3))
    weights, w = np.random.default_rng(seed).uniform(1, 2, 7), np.array([0, 3, -1, 2, 0, 0, 1.0])

    def solve(name=None, step=0.0):
        lower, upper, given = np.full((7, 7), -0.3), np.full((7, 7), 0.45), C.copy()
        if isinstance(name, tuple):
            for matrix in [given] if name == (0, 1) else [lower, upper]:
                matrix[name] = matrix[name[::-1]] = matrix[name] + step
        constraints = {
            "group": Constraint.average([3, 4, 5], lower=0.35 + step * (name == "group")),
            "fund": Constraint(w, upper=9 + step * (name == "fund")),
        }
        options = {"fixed": fixed, "weights": weights, "norm": norm, "min_eig": 0.01, "tol": 1e-8}
        return lgadmm.calibrate(given, lower=lower, upper=upper, constraints=constraints, **options)

    result = solve()
    found = result.binding(None)
    assert result.binding(2) == found[:2] and repr(found[0].name) in repr(result)
    assert [abs(each.price) for each in found] == sorted((abs(each.price) for each in found), reverse=True)
    prices = {name: price for name, _, price in found}
    for name in ["group", "fund", (0, 1), *((i, j) for j in range(2, 7) for i in range(j))][:: 1 + seed % 2]:
        # At a kink a price lies between the two one-sided derivatives.
        below, above = ((solve(name, step).distance - result.distance) / step for step in (-1e-3, 1e-3))
        assert min(below, above) - 1e-3 <= prices.get(name, 0.0) <= max(below, above) + 1e-3


@pytest.mark.usefixtures("both_paths")
def test_prices_without_linear_constraints_and_their_marks():
    C, fixed = pinning(broken_matrix(5), (0, 1, 0.9))
    result, moved = (lgadmm.calibrate(A, fixed=fixed, tol=1e-9) for A in (C, C + 1e-6 * fixed))
    ((name, value, price),) = result.binding()
    assert (name, value) == ((0, 1), 0.9) and price == pytest.approx(
        (moved.distance - result.distance) / 1e-6, rel=1e-3
    )
    assert lgadmm.calibrate(C).binding() == [] and json.dumps(result.binding())
    assert_array_equal(result.plot().axes[1].collections[0].get_offsets(), [[1, 0], [0, 1]])
    with pytest.raises(ValueError, match="shrink"):
        lgadmm.shrink(C).binding()


def test_a_coefficient_for_a_variable_that_the_matrix_lacks_is_refused():
    frame, w = pd.DataFrame(VALID, NAMES, NAMES), pd.Series(1.0, [*NAMES, "z"])
    for coefficients in w, pd.DataFrame(np.outer(w, w > 9) + np.eye(7, k=6), w.index, w.index):
        with pytest.raises(ValueError, match="coefficient for 'z'"):
            lgadmm.calibrate(frame, constraints=[Constraint(coefficients, upper=5)])
    w["z"] = 0.0
    assert lgadmm.calibrate(frame, constraints=[Constraint(w, upper=5)]).matrix.sum().sum() <= 5 + 1e-11
    for constraint in Constraint({"a": 1}, 0), Constraint.average(slice("a", "c"), lower=0):
        with pytest.raises(ValueError, match=r"a dict|a slice"):
            lgadmm.calibrate(frame, constraints=[constraint])


@pytest.mark.parametrize("seed", range(10))
def test_a_result_that_must_be_singular_is_never_called_definite(seed):
    C, constraints = broken_matrix(8, seed), [Constraint.average(range(3), lower=1)]
    with pytest.warns(UserWarning, match="semidefinite"):
        assert not lgadmm.calibrate(C, constraints=constraints).definite
    assert not lgadmm.calibrate([C, C], constraints=constraints, min_eig=0).definite.any()


@pytest.mark.parametrize("norm", ["l1", "max"])
@pytest.mark.parametrize("seed", range(6))
def test_a_free_diagonal_beside_an_unknown_entry(seed, norm):
    C, w = broken_matrix(6, seed), np.arange(6.0)
    C[0, 1] = C[1, 0] = np.nan
    result = lgadmm.calibrate(
        C, diagonal=None, norm=norm, constraints=[Constraint(w, upper=20)], max_iter=2000
    )

    def optimum(limit):
        X = cp.Variable((6, 6), PSD=True)
        moves = cp.multiply(~np.isnan(C), X - np.nan_to_num(C))
        return cp.Problem(cp.Minimize(linear_mixes.NORMS[norm](moves)), [w @ X @ w <= limit]).solve(
            "CLARABEL"
        )

    assert result.lower_bound - 1e-6 <= optimum(20) <= result.distance + 1e-6
    price = sum(each.price for each in result.binding())
    assert (optimum(20) - optimum(19.9)) / 0.1 - 1e-3 <= price <= (optimum(20.1) - optimum(20)) / 0.1 + 1e-3
    with pytest.raises(ValueError, match="free diagonal needs a weight"):
        lgadmm.calibrate(C, diagonal=None, norm=norm, weights=w)


@pytest.mark.parametrize("seed", range(6))
def test_more_constraints_than_entries_under_weights_far_apart(seed):
    rng, inside = np.random.default_rng(seed), VALID[:4, :4]
    weights = symmetric(10 ** rng.uniform(-2, 2, (4, 4)))
    stated = [
        linear_mixes.View(Constraint(A, np.sum(A * inside) - 0.1 * rng.integers(2)), A)
        for A in rng.normal(size=(25, 4, 4))
    ]
    for norm in NORMS:
        C, options = broken_matrix(4, seed), {"weights": weights, "norm": norm}
        result = lgadmm.calibrate(
            C, constraints=[view.constraint for view in stated], max_iter=2000, **options
        )
        assert not linear_mixes.fault_of(result, C, stated, options)


def test_a_narrow_conflict_is_proven():
    views = [Constraint.average(range(4), lower=0.5), Constraint.average(range(4), upper=0.5 - 1e-8)]
    with pytest.raises(lgadmm.InfeasibleError, match="constraints 0, 1"):
        lgadmm.calibrate(np.eye(6), constraints=views)


def test_a_name_is_plotted_as_it_is(tmp_path):
    result = lgadmm.calibrate(
        VALID, constraints={"US$ 50% / HK$ 50%": Constraint.average([0, 1], lower=0.99)}
    )
    assert "US$ 50% / HK$ 50%" in result.plot(tmp_path / "plot.png").axes[1].get_xlabel()


@pytest.mark.parametrize("norm", ["l1", "max"])
@pytest.mark.parametrize("share", [0.001, 0.02, 0.3, 0.99])  # of what all entries together can add
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_the_optimum_of_its_linear_program(norm, share, seed):
    rng = np.random.default_rng(seed)
    C, G, H = rng.uniform(-1, 1, (12, 12)), rng.standard_normal((12, 12)), rng.uniform(0.2, 5, (12, 12))
    lower, upper = rng.uniform(-1, -0.8, C.shape), rng.uniform(0.8, 1, C.shape)
    least = (1 - share) * np.sum(G * C.clip(lower, upper)) + share * np.sum(G * np.where(G > 0, upper, lower))
    X = cp.Variable(C.shape)
    moved = cp.abs(cp.multiply(H, X - C))
    objective = cp.Minimize(cp.sum(moved) if norm == "l1" else cp.max(moved))
    program = cp.Problem(objective, [cp.sum(cp.multiply(G, X)) >= least, lower <= X, upper >= X])
    bound = norms.bound(norm, G, least, C, H, (lower, upper))
    assert bound.distance == pytest.approx(program.solve(cp.CLARABEL), rel=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_nearly_parallel_constraints_are_solved_to_tol(seed):
    """The twin states the second as its difference from the first, which is well conditioned."""
    rng = np.random.default_rng(seed)
    C, inside, w = broken_matrix(8, seed), valid_matrix(8, rng), rng.uniform(0.1, 1, 8)
    v = w * (1 + 1e-5 * rng.standard_normal(8))
    first, D = Constraint(w, *[w @ inside @ w] * 2), np.outer(v, v) - np.outer(w, w)
    result = lgadmm.calibrate(C, constraints=[first, Constraint(v, upper=v @ inside @ v)])
    twin = lgadmm.calibrate(C, constraints=[first, Constraint(D, upper=np.sum(D * inside))], tol=1e-10)
    assert np.linalg.norm(result.matrix - twin.matrix) <= 3e-6 * np.linalg.norm(twin.matrix)
    assert result.lower_bound == pytest.approx(twin.distance, rel=1e-5)


@pytest.mark.parametrize("coefficients", [np.full(6, 1e-170), np.full(6, 1e-60), 1e-170 * np.eye(6)])
def test_coefficients_too_small_to_square_are_refused(coefficients):
    with pytest.raises(ValueError, match="too small"):
        lgadmm.calibrate(VALID, constraints=[Constraint(coefficients, lower=1)])
