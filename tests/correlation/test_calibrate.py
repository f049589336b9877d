"""Answers: valid, and nearest."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from benchmarks.suite import workloads

from ..helpers import (
    CASES,
    assert_certified,
    assert_valid,
    broken_matrix,
    by_scs,
    load_case,
    needs_cases,
    pinning,
    random_request,
    relative,
    symmetric,
    valid_matrix,
)

both_methods = pytest.mark.parametrize("method", ["auto", "lgadmm"])


@pytest.mark.parametrize("name", workloads.NAMES)
def test_workloads_match_scs(name):
    C, options = workloads.make(name, 60, seed=3)
    reference = by_scs(C, **options)
    for method in "auto", "lgadmm":
        result = lgadmm.calibrate(C, **options, method=method)
        assert_valid(result, C, **options)
        assert relative(result.matrix, reference) <= 1e-6


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.usefixtures("both_paths")
def test_random_mixes_match_scs(seed):
    C, options = random_request(seed)
    assert relative(lgadmm.calibrate(C, **options).matrix, by_scs(C, **options)) <= 1e-6


@pytest.mark.parametrize("seed", range(100, 220))
def test_random_mixes_are_valid_and_certified(seed):
    C, options = random_request(seed, n=50 if seed % 4 == 0 else None)
    result = lgadmm.calibrate(C, **options)
    assert_valid(result, C, **options)
    assert_certified(result, C, **options)


@pytest.mark.parametrize("seed", range(30))
def test_the_engines_agree(seed):
    C, options = random_request(seed, n=[5, 20, 64][seed % 3])
    options = {key: value for key, value in options.items() if key in ("min_eig", "fixed")}
    options["weights"] = np.linspace(1, 9, len(C)) if seed % 2 else None
    newton, admm = (lgadmm.calibrate(C, **options, method=method) for method in ("newton", "lgadmm"))
    assert (newton.method, admm.method) in [("newton", "lgadmm"), ("direct", "direct")]
    assert relative(newton.matrix, admm.matrix) <= 1e-6


@needs_cases
@both_methods
@pytest.mark.parametrize("name", sorted(path.stem for path in CASES.glob("*.json")))
@pytest.mark.usefixtures("both_paths")
def test_published_answers(name, method):
    case, options = load_case(name)
    result = lgadmm.calibrate(case["C"], **options, method=method)
    assert_valid(result, case["C"], **options)
    assert np.linalg.norm(result.matrix - case["C"]) == pytest.approx(case["computed_distance"], rel=1e-5)
    if "published_matrix" in case:
        assert_allclose(result.matrix, case["published_matrix"], atol=1e-4)  # one in the last digit


@needs_cases
def test_the_bank_matrix():
    result = lgadmm.calibrate(scipy.io.loadmat(CASES / "bccd16.mat")["A"])
    assert result.distance == pytest.approx(29.056313, abs=1e-6)
    assert result.definite


@pytest.mark.parametrize(("stressed", "method"), [(3, "subspace"), (40, "newton")])
def test_a_large_matrix_with_few_negative_eigenvalues(stressed, method):
    groups = np.arange(800) % 80
    between = 0.3 + 0.3 * np.eye(80)
    for k in range(stressed):
        between[2 * k, 2 * k + 1] = between[2 * k + 1, 2 * k] = 0.95
    C = between[np.ix_(groups, groups)] + 0.4 * np.eye(800)
    result = lgadmm.calibrate(C, min_eig=0.01)
    assert result.method == method
    assert_valid(result, C, min_eig=0.01)
    assert_certified(result, C, min_eig=0.01)
    assert relative(result.matrix, lgadmm.calibrate(C, min_eig=0.01, method="lgadmm").matrix) <= 1e-6


def hard_cases():
    rng, C = np.random.default_rng(1), workloads.make("pairwise", 45)[0]
    block = np.ones((45, 45))
    block[:15, :15] = 1000
    nearly, fixed = pinning(C, (0, 1, 0.9999))
    return {
        "weights over four orders": (C, {"weights": symmetric(10 ** rng.uniform(-2, 2, (45, 45)))}),
        "vector weights over four orders": (C, {"weights": np.logspace(-2, 2, 45)}),
        "a block weighted 1000 to 1": (broken_matrix(45), {"weights": block}),
        "zero weights": (broken_matrix(45), {"weights": symmetric(rng.random((45, 45))) < 0.8}),
        "a high floor": (C, {"min_eig": 0.9}),
        "many ones": (
            np.maximum(symmetric(rng.random((45, 45))) < 0.5, np.eye(45)),
            {"lower": -1, "upper": 1},
        ),
        "far outside": (1e4 * broken_matrix(45), {}),
        "nearly singular block": (nearly, {"fixed": fixed}),
        "the paper's literal bounds": (broken_matrix(45), {"lower": -0.1, "upper": 0.1, "diagonal": None}),
    }


@both_methods
@pytest.mark.parametrize("name", hard_cases())
def test_hard_but_ordinary(name, method):
    C, options = hard_cases()[name]
    result = lgadmm.calibrate(C, **options, method=method)
    assert_valid(result, C, **options)
    assert_certified(result, C, **options)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.usefixtures("both_paths")
def test_entries_of_little_weight_are_accurate_too(seed):
    rng = np.random.default_rng(seed)
    C, H = broken_matrix(12, seed), symmetric(10 ** rng.uniform(-2, 2, (12, 12)))
    options = {"weights": H, "diagonal": 1 + 3 * rng.random(12)}
    tight = lgadmm.calibrate(C, **options, tol=1e-10)
    assert_certified(tight, C, **options, gap=1e-8)
    assert relative(lgadmm.calibrate(C, **options).matrix, tight.matrix) <= 1e-6


@pytest.mark.parametrize("kind", ["plus one", "minus one", "chain", "block"])
@pytest.mark.parametrize("extra", [{}, {"weights": np.linspace(1, 5, 40)}, {"lower": -1.0, "upper": 1.0}])
def test_singular_constraints_give_a_semidefinite_result_that_says_so(kind, extra):
    block = valid_matrix(8, np.random.default_rng(0), periods=5)
    entries = {
        "plus one": [(3, 7, 1.0)],
        "minus one": [(3, 7, -1.0)],
        "chain": [(0, 1, 1.0), (1, 2, -1.0)],
        "block": [(i, j, block[i, j]) for i in range(8) for j in range(i)],
    }[kind]
    C, fixed = pinning(broken_matrix(40), *entries)
    with pytest.warns(UserWarning, match="semidefinite"):
        result = lgadmm.calibrate(C, fixed=fixed, **extra)
    assert not result.definite
    assert "semidefinite" in str(result)
    assert result.iterations < 200
    assert_valid(result, C, definite=False, fixed=fixed, **extra)
    assert_certified(result, C, fixed=fixed, **extra)


@both_methods
@pytest.mark.parametrize(
    ("C", "options", "expected"),
    [
        ([[1, 2, 2], [2, 1, 2], [2, 2, 1]], {}, np.ones((3, 3))),
        ([[3]], {}, [[1]]),
        ([[-3]], {"diagonal": None, "min_eig": 0.5}, [[0.5]]),
        ([[1, -5], [-5, 1]], {}, [[1, -1], [-1, 1]]),
        ([[1, 0.99], [0.99, 1]], {"min_eig": 0.1}, [[1, 0.9], [0.9, 1]]),
        ([[1, 0.99], [0.99, 1]], {"min_eig": 1}, np.eye(2)),
        ([[1, 1 - 1e-16], [1 - 1e-16, 1]], {}, np.ones((2, 2))),
        ([[4, 9], [9, 1]], {"diagonal": "keep"}, [[4, 2], [2, 1]]),
        ([[0, 1], [1, 0]], {"diagonal": None}, np.full((2, 2), 0.5)),
        ([[1, 2], [2, 1]], {"diagonal": [0, 1], "min_eig": 0}, [[0, 0], [0, 1]]),
    ],
)
@pytest.mark.usefixtures("both_paths")
def test_answers_known_in_closed_form(C, options, expected, method):
    result = lgadmm.calibrate(C, **options, method=method)
    assert_allclose(result.matrix, expected, atol=1e-7)
    assert_valid(result, C, **options)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
@both_methods
def test_units_do_not_matter(scale, method):
    C = broken_matrix(45)
    for options in {}, {"upper": 0.3}:
        scaled = {key: scale * value for key, value in options.items()}
        result = lgadmm.calibrate(
            scale * C, diagonal=scale, weights=np.full(45, scale), **scaled, method=method
        )
        assert relative(result.matrix / scale, lgadmm.calibrate(C, **options).matrix) <= 1e-6


def test_valid_input_comes_back_bit_for_bit():
    C = valid_matrix(50, np.random.default_rng(0))
    result = lgadmm.calibrate(C, lower=-1, upper=1)
    assert_array_equal(result.matrix, C)
    assert not np.shares_memory(result.matrix, C)
    assert (result.distance, result.lower_bound, result.iterations, result.changes()) == (0, 0, 0, [])
    assert_array_equal(lgadmm.calibrate(np.ones((4, 4)), min_eig=0).matrix, 1)
    repaired = lgadmm.calibrate(broken_matrix(50)).matrix
    assert_array_equal(lgadmm.calibrate(repaired).matrix, repaired)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-9, 1e-12])
@pytest.mark.parametrize("name", ["box", "pairwise", "fixed"])
def test_every_tolerance_gives_a_valid_matrix_within_it(name, tol):
    C, options = workloads.make(name, 50)
    result = lgadmm.calibrate(C, **options, tol=tol)
    assert_valid(result, C, **options)
    assert relative(result.matrix, lgadmm.calibrate(C, **options, tol=1e-13, method="lgadmm").matrix) <= tol


@both_methods
@pytest.mark.usefixtures("both_paths")
def test_bounds_that_cannot_bind_change_nothing(method):
    C = 3 * broken_matrix(12)
    for fixed in None, np.eye(12, k=11):
        C[0, 11] = C[11, 0] = 0.2
        bounded = lgadmm.calibrate(C, lower=-1, upper=1, fixed=fixed, method=method)
        assert relative(bounded.matrix, by_scs(C, fixed=None if fixed is None else fixed + fixed.T)) <= 1e-6


@pytest.mark.parametrize("weights", [None, np.linspace(1, 4, 50)])
def test_scattered_fixed_blocks_of_all_sizes(weights):
    rng = np.random.default_rng(0)
    C, truth, fixed = broken_matrix(50), valid_matrix(50, rng), np.zeros((50, 50), bool)
    for block in np.split(rng.permutation(50), [12, 21, 24, 26])[:4]:
        fixed[np.ix_(block, block)] = True
    options = {"fixed": fixed, "weights": weights, "min_eig": 0.01}
    C[fixed] = truth[fixed]
    result = lgadmm.calibrate(C, **options)
    assert result.method == "newton"
    assert_valid(result, C, **options)
    assert_certified(result, C, **options)


@both_methods
@pytest.mark.parametrize("least", [1e-4, 1e-7, 1e-10])
def test_a_large_nearly_singular_fixed_block(least, method):
    C, fixed = workloads.make("pairwise", 36)[0], np.zeros((36, 36), bool)
    block = np.s_[10:28, 10:28]
    C[block] = (1 - least) * valid_matrix(18, np.random.default_rng(0), periods=7)
    fixed[block] = True
    np.fill_diagonal(C, 1.0)
    result = lgadmm.calibrate(C, fixed=fixed, method=method)
    assert_valid(result, C, fixed=fixed)
    assert_certified(result, C, fixed=fixed)


def test_a_singular_sample_correlation_moves_only_to_make_room():
    C = valid_matrix(60, np.random.default_rng(0), periods=10)
    result = lgadmm.calibrate(C)
    assert_valid(result, C)
    assert result.iterations == 0
    assert_allclose(result.matrix, C, rtol=1e-7)
    assert_array_equal(lgadmm.calibrate(C, min_eig=0).matrix, C)


def test_entries_too_large_for_the_arithmetic_give_no_wrong_answer():
    C, X = broken_matrix(20), cp.Variable((20, 20), PSD=True)
    cp.Problem(cp.Maximize(cp.sum(cp.multiply(C, X))), [cp.diag(X) == 1]).solve("SCS", eps=1e-11)
    assert relative(lgadmm.calibrate(1e20 * C).matrix, X.value) <= 1e-6  # the limit is a linear program
    with pytest.raises(lgadmm.ConvergenceError):
        lgadmm.calibrate(1e20 * C, method="lgadmm", max_iter=500)


@pytest.mark.usefixtures("both_paths")
def test_a_light_entry_does_not_pay_for_the_room_above_the_floor():
    C, fixed = pinning(np.eye(3) - np.pad([[0, 1], [1, 0]], (0, 1)), (1, 2, 0.135))
    options = {"fixed": fixed, "weights": [[1000, 1000, 1], [1000, 1000, 1], [1, 1, 1]]}
    tight = lgadmm.calibrate(C, **options, tol=1e-10)
    assert_certified(tight, C, **options, gap=1e-7)
    assert relative(lgadmm.calibrate(C, **options).matrix, tight.matrix) <= 1e-6


def test_newton_hands_over_when_it_stalls():
    result = lgadmm.calibrate(1e5 * broken_matrix(30))
    assert result.history[0].rho is None
    assert result.method == "lgadmm"
