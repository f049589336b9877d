"""Named constraints, and the forms and sizes that data come in."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import lgadmm
from lgadmm import Block
from lgadmm import functions as fn
from lgadmm.linalg import ldl

rng = np.random.default_rng(0)
MEANS, F = rng.uniform(0, 0.5, 15), rng.standard_normal((30, 15))
P = F.T @ F


@pytest.mark.parametrize("convert", [np.array, scipy.sparse.csr_array])
def test_a_diagonal_quadratic_of_a_matrix_variable(convert, form):
    curvatures, q = np.array([1e-2, 1.0, 1e2]), F[:3, :4]
    blocks = [Block(fn.Quadratic(convert(np.diag(curvatures)), q)), Block(fn.Box(-1, 1), -1)]
    x = lgadmm.solve(blocks, np.zeros((3, 4))).x[1]
    assert_allclose(x, (-q / curvatures[:, None]).clip(-1, 1), atol=1e-5)


def portfolio(ones=None, means=MEANS, identity=1, budget=1):
    parts = {"budget": np.ones(15) if ones is None else ones, "return": means, "limits": identity}
    return [Block(fn.Quadratic(P), parts)], {
        "budget": budget,
        "return": fn.Box(0.3, np.inf),
        "limits": fn.Box(0, 0.1),
    }


@pytest.mark.parametrize(
    ("forms", "shape"),
    [
        ({}, ()),
        ({"ones": np.ones((1, 15)), "means": MEANS[None], "identity": np.eye(15)}, (1,)),
        ({"ones": [1] * 15, "identity": scipy.sparse.eye(15)}, ()),
        ({"ones": scipy.sparse.dok_array(np.ones((1, 15))), "budget": [1]}, (1,)),
        ({"budget": [1]}, (1,)),
    ],
)
@pytest.mark.parametrize("options", [{}, {"rho": 30.0}, {"method": "tadmm"}, {"record": True}], ids=str)
def test_named_constraints_and_their_multipliers(forms, shape, options):
    solution = lgadmm.solve(*portfolio(**forms), tol=1e-8, **options)
    w = cp.Variable(15)
    constraints = [cp.sum(w) == 1, MEANS @ w >= 0.3, w >= 0, w <= 0.1]
    best = cp.Problem(cp.Minimize(cp.quad_form(w, P) / 2), constraints).solve("CLARABEL")
    assert solution.converged
    assert solution.objective == pytest.approx(best, rel=1e-6)
    assert (len(solution.x), list(solution.y), solution.y["budget"].shape) == (
        1,
        ["budget", "return", "limits"],
        shape,
    )
    assert_allclose(solution.x[0], w.value, atol=1e-5)
    assert_allclose(
        P @ solution.x[0],
        solution.y["budget"] + solution.y["return"] * MEANS + solution.y["limits"],
        atol=1e-5,
    )


def test_callbacks_and_warm_starts_use_the_names(form):
    seen = []
    cold = lgadmm.solve(*portfolio(), callback=seen.append)
    assert_allclose(seen[-1].y["limits"], cold.y["limits"])
    assert len(seen[-1].x) == 1
    for start in cold, (cold.x, cold.y):
        assert lgadmm.solve(*portfolio(), warm_start=start, tol=1e-5).iterations <= 3
    with pytest.raises(ValueError, match="dict with the keys"):
        lgadmm.solve(*portfolio(), warm_start=(cold.x, np.zeros(17)))


def test_shapes_follow_from_whatever_gives_them():
    M = rng.standard_normal((3, 4))
    blocks = [
        Block(fn.SquaredDistance(M), {"copy": 1, "sums": np.ones((1, 3))}, shape=(3, 4)),
        Block(fn.NonNegative(), {"copy": -1}),
    ]
    solution = lgadmm.solve(blocks, {"copy": 0, "sums": 1}, tol=1e-9)
    assert {key: y.shape for key, y in solution.y.items()} == {"copy": (3, 4), "sums": (1, 4)}
    assert_allclose(solution.x[1].T, [fn.Simplex().prox(column, 1) for column in M.T], atol=1e-7)


def test_a_single_block():
    A, b = rng.standard_normal((3, 8)), rng.standard_normal(3)
    for options in {}, {"rho": 1.0}, {"method": "admm-g"}, {"method": "tadmm"}:
        assert_allclose(
            lgadmm.solve([Block(fn.L2Norm(), A)], b, **options).x[0], np.linalg.pinv(A) @ b, atol=1e-5
        )


@pytest.mark.parametrize(
    ("blocks", "b", "words"),
    [
        ([], 0, "at least one block"),
        ([Block(fn.Zero(), {"a": 1})], [1], "both be dicts"),
        ([Block(fn.Zero())], {"a": [1]}, "both be dicts"),
        ([Block(fn.Zero(), {"a": 1, "budgte": 1})], {"a": [1], "budget": 1}, "no constraint 'budgte'"),
        ([Block(fn.Zero(), {"a": 1})], {"a": [1], "c": [1]}, "no block has a part in the constraint 'c'"),
        ([Block(fn.Zero(), {"a": 1}), Block(fn.Zero(), {})], {"a": [1]}, r"blocks\[1\] has a part in no"),
        ([Block(fn.Zero(), {"a": 1})], {"a": fn.Box(0, 1)}, "'a'.*shape"),
        ([Block(fn.Zero(), {"a": 1, "c": np.eye(3)})], {"a": [1, 2], "c": 0}, "'c' implies 3"),
        ([Block(fn.Zero(), {"a": np.eye(3)})], {"a": [1, 2]}, r"blocks\[0\], constraint 'a'.*3 rows"),
        ([Block(fn.Zero(), {"a": np.eye(3)})], {"a": fn.Box([0, 0], 1)}, "set of constraint 'a'"),
        ([Block(fn.Zero(), {"a": 1})], {"a": [np.nan]}, r"b\['a'\] must be finite"),
        ([Block(fn.Quadratic(P), np.eye(3))], 0, r"P has shape \(15, 15\)"),
    ],
)
def test_a_malformed_model_is_explained(blocks, b, words):
    with pytest.raises(ValueError, match=words):
        lgadmm.solve(blocks, b)


def sparse_lasso(rows, columns, units=1.0):
    rng = np.random.default_rng(1)
    A = scipy.sparse.csr_array(scipy.sparse.random(rows, columns, 5 / columns, random_state=rng))
    t = A @ (rng.standard_normal(columns) * (rng.random(columns) < 0.1)) + 0.1 * rng.standard_normal(rows)
    return scipy.sparse.csr_array(A * units), t, fn.L1Norm(0.5 * units)


def test_a_large_operator_is_neither_written_out_nor_thrown_by_units():
    units = 10 ** np.random.default_rng(2).uniform(-3, 3, 400)
    A, t, penalty = sparse_lasso(4000, 400, units)
    solutions = [
        lgadmm.solve([Block(penalty, form), Block(fn.SquaredDistance(), -1)], t)
        for form in (A, aslinearoperator(A))
    ]
    assert all(solution.converged for solution in solutions)
    assert solutions[1].objective == pytest.approx(solutions[0].objective, rel=1e-5)


@pytest.mark.parametrize("in_function", [False, True])
def test_a_large_sparse_matrix_is_neither_made_dense_nor_factorised(in_function, monkeypatch):
    A, t, penalty = sparse_lasso(8000, 4000)
    model = [Block(penalty, A), Block(fn.SquaredDistance(), -1)], t
    best = lgadmm.solve(*model).objective
    monkeypatch.setattr(ldl, "qdldl", None)
    tracemalloc.start()
    if in_function:
        model = [Block(fn.LeastSquares(A, t)), Block(penalty, -1)], np.zeros(4000)
    solution = lgadmm.solve(*model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert solution.objective == pytest.approx(best, rel=1e-5)
    assert peak < 8 * 4000**2 / 4


def test_a_hard_problem_moves_on_to_exact_updates():
    n = 1000
    signal = np.abs(np.arange(n) % 300 - 150.0) + 10 * np.random.default_rng(3).standard_normal(n)
    D = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    solution = lgadmm.solve(
        [Block(fn.SquaredDistance(signal), D), Block(fn.L1Norm(3000), -1)], 0, max_iter=2000
    )
    x = cp.Variable(n)
    best = cp.Problem(cp.Minimize(cp.sum_squares(x - signal) / 2 + 3000 * cp.norm1(D @ x))).solve("CLARABEL")
    assert solution.converged
    assert solution.objective == pytest.approx(best, rel=1e-5)
