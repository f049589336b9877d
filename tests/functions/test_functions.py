"""Each function's value and prox against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from lgadmm import functions as fn

rng = np.random.default_rng(0)
A, b, c, w = rng.standard_normal((3, 6)), rng.standard_normal(3), rng.standard_normal(6), rng.random(6)
M, signs = rng.standard_normal((4, 4)), np.sign(c)
VECTOR, SQUARE = (6,), (4, 4)

# name: the function, the variable's shape, and CVXPY's objective and constraints
CATALOGUE = {
    "zero": (fn.Zero(), VECTOR, lambda x: (0 * cp.sum(x), [])),
    "linear": (fn.Linear(c), VECTOR, lambda x: (c @ x, [])),
    "distance": (fn.SquaredDistance(c, w), VECTOR, lambda x: (w @ cp.square(x - c) / 2, [])),
    "least squares": (fn.LeastSquares(A, b, 2), VECTOR, lambda x: (cp.sum_squares(A @ x - b), [])),
    "sparse least squares": (
        fn.LeastSquares(scipy.sparse.coo_matrix(A), b),
        VECTOR,
        lambda x: (cp.sum_squares(A @ x - b) / 2, []),
    ),
    "matrix least squares": (
        fn.LeastSquares(A, M[:3]),
        (6, 4),
        lambda x: (cp.sum_squares(A @ x - M[:3]) / 2, []),
    ),
    "l1": (fn.L1Norm(w), VECTOR, lambda x: (w @ cp.abs(x), [])),
    "l2": (fn.L2Norm(0.7), VECTOR, lambda x: (0.7 * cp.norm(x), [])),
    "groups": (
        fn.GroupNorm(list("aabbba"), 2),
        VECTOR,
        lambda x: (2 * cp.norm(x[[0, 1, 5]]) + 2 * cp.norm(x[2:5]), []),
    ),
    "column groups": (fn.GroupNorm(range(4)), SQUARE, lambda x: (cp.sum(cp.norm(x, axis=0)), [])),
    "huber": (fn.Huber(0.5, 3), VECTOR, lambda x: (1.5 * cp.sum(cp.huber(x, 0.5)), [])),
    "logistic": (fn.Logistic(signs, w), VECTOR, lambda x: (w @ cp.logistic(cp.multiply(-signs, x)), [])),
    "nuclear": (fn.NuclearNorm(1.5), (3, 5), lambda x: (1.5 * cp.normNuc(x), [])),
    "log det": (fn.NegLogDet(2), SQUARE, lambda x: (-2 * cp.log_det(x), [x == x.T])),
    "box": (fn.Box(-w, 0.3), VECTOR, lambda x: (0 * cp.sum(x), [x >= -w, x <= 0.3])),
    "non-negative": (fn.NonNegative(), VECTOR, lambda x: (0 * cp.sum(x), [x >= 0])),
    "ball": (fn.Ball(0.5, c), VECTOR, lambda x: (0 * cp.sum(x), [cp.norm(x - c) <= 0.5])),
    "simplex": (fn.Simplex(2), VECTOR, lambda x: (0 * cp.sum(x), [x >= 0, cp.sum(x) == 2])),
    "affine": (fn.Affine(A[[0, 1, 2, 2]], b[[0, 1, 2, 2]]), VECTOR, lambda x: (0 * cp.sum(x), [A @ x == b])),
    "quadratic": (fn.Quadratic(A.T @ A, c), VECTOR, lambda x: (cp.sum_squares(A @ x) / 2 + c @ x, [])),
    "sparse quadratic": (
        fn.Quadratic(scipy.sparse.csc_matrix(A.T @ A)),
        VECTOR,
        lambda x: (cp.sum_squares(A @ x) / 2, []),
    ),
    "hinge": (fn.Hinge(signs, w), VECTOR, lambda x: (w @ cp.pos(1 - cp.multiply(signs, x)), [])),
    "quantile": (fn.Quantile(0.8, w), VECTOR, lambda x: (w @ cp.maximum(0.8 * x, -0.2 * x), [])),
    "entropy": (fn.Entropy(1 + w), VECTOR, lambda x: (-(1 + w) @ cp.entr(x), [])),
    "linf": (fn.LinfNorm(1.5), SQUARE, lambda x: (1.5 * cp.max(cp.abs(x)), [])),
    "l1 ball": (fn.L1Ball(1.5, c), VECTOR, lambda x: (0 * cp.sum(x), [cp.norm1(x - c) <= 1.5])),
    "cone": (fn.SecondOrderCone(), VECTOR, lambda x: (0 * cp.sum(x), [cp.norm(x[1:]) <= x[0]])),
    "cones": (fn.SecondOrderCone(), (3, 9), lambda x: (0 * cp.sum(x), [cp.norm(x[1:], axis=0) <= x[0]])),
    "group weights": (
        fn.GroupNorm(list("bbaaab"), [1, 3]),
        VECTOR,
        lambda x: (3 * cp.norm(x[[0, 1, 5]]) + cp.norm(x[2:5]), []),
    ),
    "group weights by label": (
        fn.GroupNorm(list("bbaaab"), {"b": 3, "a": 1}),
        VECTOR,
        lambda x: (3 * cp.norm(x[[0, 1, 5]]) + cp.norm(x[2:5]), []),
    ),
    "multiples": (np.float64(2) * fn.L2Norm() * 0.25, VECTOR, lambda x: (0.5 * cp.norm(x), [])),
    "boxed": (
        3 * (fn.Box(-0.5, w) + fn.L1Norm(w)),
        VECTOR,
        lambda x: (3 * w @ cp.abs(x), [x >= -0.5, x <= w]),
    ),
    "boxed twice": (
        fn.Huber() + fn.Linear(c) + fn.Box(-1, 1) + fn.NonNegative(),
        VECTOR,
        lambda x: (cp.sum(cp.huber(x)) / 2 + c @ x, [x >= 0, x <= 1]),
    ),
    "psd": (fn.PSD(), SQUARE, lambda x: (0 * cp.sum(x), [x == x.T, x >> 0])),
}


@pytest.mark.parametrize("added", [False, True])
@pytest.mark.parametrize("name", CATALOGUE)
def test_prox_and_value(name, added):
    f, shape, model = CATALOGUE[name]
    v, center, slope = 2 * np.random.default_rng(1).standard_normal((3, *shape))
    x, given = cp.Variable(shape), v.copy()
    objective, constraints = model(x)
    if added:
        f = fn.Linear(slope) + (f + fn.SquaredDistance(center, 0.6))
        objective += cp.sum(cp.multiply(slope, x)) + 0.3 * cp.sum_squares(x - center)
    for step in 0.1, 3.0:
        cp.Problem(cp.Minimize(step * objective + cp.sum_squares(x - v) / 2), constraints).solve(
            "SCS", eps=1e-10
        )
        found = f.prox(v, step)
        assert_allclose(found, x.value, atol=1e-6)
        assert f(found) == pytest.approx(objective.value, abs=1e-5)
        assert not constraints or f(v) == np.inf
    assert_array_equal(v, given)


def test_a_weight_for_each_entry_needs_an_entrywise_function():
    f = fn.L1Norm() + fn.Linear(0.5) + fn.SquaredDistance(c, w)
    v = (2 * c - 0.5 + w * c) / (1 + w)
    assert_allclose(f.prox(2 * c, 1.0), np.sign(v) * np.maximum(np.abs(v) - 1 / (1 + w), 0))
    with pytest.raises(ValueError, match="block of its own"):
        fn.L2Norm() + fn.Linear(c) + fn.SquaredDistance(c, w)


@pytest.mark.parametrize(
    "name",
    [name for name, (f, shape, _) in CATALOGUE.items() if np.shape(f._ties(shape)) or f._ties(shape) is None],
)
def test_a_step_for_each_entry(name):
    f, shape, model = CATALOGUE[name]
    rng, ties = np.random.default_rng(2), f._ties(shape)
    v, steps = 2 * rng.standard_normal(shape), rng.uniform(0.1, 3, shape)
    steps = steps if ties is None else steps.ravel()[ties].reshape(shape)
    x = cp.Variable(shape)
    objective, constraints = model(x)
    cp.Problem(cp.Minimize(objective + cp.sum(cp.square(x - v) / steps) / 2), constraints).solve(
        "SCS", eps=1e-10
    )
    assert_allclose(f.prox(v, steps), x.value, atol=1e-6)


@pytest.mark.parametrize("positive", [0, 1, 5, 6, 30, 45, 49, 50])
@pytest.mark.parametrize("pattern", ["full", "diagonal", "repeated"])
def test_projection_with_few_or_many_positive_eigenvalues(positive, pattern):
    values = np.r_[
        np.ones(positive) if pattern == "repeated" else 1 + rng.random(positive), -rng.random(50 - positive)
    ]
    Q = (
        rng.permutation(np.eye(50))
        if pattern == "diagonal"
        else np.linalg.qr(rng.standard_normal((50, 50)))[0]
    )
    assert_allclose(fn.PSD().prox((Q * values) @ Q.T, 1), (Q * values.clip(0)) @ Q.T, atol=1e-13)


def test_a_sum_without_a_prox_is_refused():
    with pytest.raises(TypeError, match="L2Norm and Box"):
        fn.L2Norm() + fn.Box(0, 1)


def test_a_row_in_small_units_is_not_redundant():
    assert_allclose(fn.Affine([[1, 0], [0, 1e-20]], [1, 2e-20]).prox(np.zeros(2), 1), [1, 2])


@pytest.mark.parametrize("step", [1e-9, 1e-2, 1.0, 1e3, 1e12])
def test_extreme_steps(step):
    v = np.array([-1e4, -30, -1, 0, 1, 30, 1e4])
    x = fn.Logistic().prox(v, step)
    assert_allclose(x - v, step * np.exp(-np.logaddexp(0, x)), rtol=1e-9, atol=1e-11)
    left, singular, right = np.linalg.svd(A, full_matrices=False)
    assert_allclose(
        fn.NuclearNorm().prox(A, step), (left * np.maximum(singular - step, 0)) @ right, atol=1e-12
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fn.L1Norm(-1), "negative"),
        (lambda: fn.Linear([1, np.nan]), "finite"),
        (lambda: fn.Box([0, 2], 1), r"index \[1\]"),
        (lambda: -2 * fn.L1Norm(), "not negative"),
        (lambda: fn.Quadratic([[1, 2], [2, 1]]), "semidefinite"),
        (
            lambda: fn.Quadratic(
                scipy.sparse.eye(300) + 0.51 * (scipy.sparse.eye(300, k=1) + scipy.sparse.eye(300, k=-1))
            ),
            "semidefinite",
        ),
        (lambda: fn.Quadratic([[2, 1], [0, 2]]), "symmetric"),
        (lambda: fn.Quadratic(np.eye(2), c), "2 entries"),
        (lambda: fn.Quantile(90), "between 0 and 1"),
        (lambda: fn.GroupNorm([0, 0, 1], [1, 2, 3]), "each of the 2 groups"),
        (lambda: fn.GroupNorm([0, 0, 1], {0: 1}), "group 1"),
        (lambda: fn.Box(0, 1) + fn.Box(2, 3), "nowhere finite"),
        (lambda: fn.Entropy() + fn.Box(-2, -1), "nowhere finite"),
        (lambda: fn.Logistic([0, 1]), "-1 or 1"),
        (lambda: fn.Affine([[1, 1], [1, 1]], [0, 1]), "empty"),
        (lambda: fn.LeastSquares(A, c), "row for each"),
        (lambda: fn.PSD().prox(c, 1), "square matrix"),
    ],
)
def test_bad_parameters(make, words):
    with pytest.raises(ValueError, match=words):
        make()
