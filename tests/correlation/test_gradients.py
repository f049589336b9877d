"""`vjp`, against central differences of the solve."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose

import lgadmm
from lgadmm import Constraint
from lgadmm.correlation.engines import subspace
from lgadmm.correlation.engines.interior.engine import Interior
from lgadmm.correlation.sensitivity import adjoint, gradients

from ..helpers import broken_matrix, only_engine, pinning, random_request, symmetric, valid_matrix

STEP, TIGHT = 1e-5, 1e-11


def error_of(result, C, calibrate=lgadmm.calibrate, **options):
    """Along one random direction, relative to the size that its terms lead one to expect."""
    rng = np.random.default_rng(0)
    G, direction = rng.standard_normal(C.shape), symmetric(rng.standard_normal(C.shape))
    if calibrate is lgadmm.calibrate_covariance:
        scale = np.sqrt(np.outer(C.diagonal(), C.diagonal()))
        G, direction = G / scale, direction * scale
    gradient = result.vjp(G)
    assert (gradient == gradient.T).all()
    ahead, behind = (calibrate(C + h * direction, **options, tol=TIGHT).matrix for h in (STEP, -STEP))
    terms = gradient * direction
    return abs(terms.sum() - np.sum(G * (ahead - behind)) / (2 * STEP)) / max(np.linalg.norm(terms), 1.0)


def assert_exact(C, calibrate=lgadmm.calibrate, **options):
    assert error_of(calibrate(C, **options, tol=TIGHT), C, calibrate, **options) < 1e-4
    assert error_of(calibrate(C, **options), C, calibrate, **options) < 1e-3


def mix(seed):
    """Without a fixed diagonal, which could not move away from the stated one."""
    C, options = random_request(seed)
    if "fixed" in options:
        np.fill_diagonal(options["fixed"], False)
    return C, options


def as_covariances(C, seed=0):
    deviations = np.random.default_rng(seed).uniform(0.5, 3, len(C))
    return np.where(np.eye(len(C)), 1.0, C) * np.outer(deviations, deviations)


def views(X, seed=0):
    """Constraints that X breaks, one of them twice over; and one that is far from binding."""
    rng = np.random.default_rng(seed)
    w, v, A = rng.standard_normal(len(X)), rng.standard_normal(len(X)), rng.standard_normal(X.shape)
    level = np.sum(A * X) + 0.2
    return {
        "vector": Constraint(w, upper=0.8 * w @ X @ w),
        "again": Constraint(2 * w, upper=3.2 * w @ X @ w),
        "matrix": Constraint(A, level, level),
        "slack": Constraint(v, upper=100 * v @ X @ v),
    }


@pytest.mark.parametrize("seed", range(30))
def test_random_mixes(seed, both_paths):
    C, options = mix(seed)
    assert_exact(C, **options)


@pytest.mark.parametrize("seed", range(40, 60))
def test_covariances(seed):
    C, options = mix(seed)
    options.pop("diagonal", None)
    assert_exact(as_covariances(C, seed), lgadmm.calibrate_covariance, **options)


@pytest.mark.parametrize("seed", range(3))
def test_linear_constraints(seed):
    C, weights = broken_matrix(7, seed), np.linspace(1, 3, 7)
    X = lgadmm.calibrate(C, min_eig=0.1).matrix
    average = {"mean": Constraint.average([0, 1, 2], lower=0.6)}
    assert_exact(C, constraints=views(X, seed), weights=weights, lower=-0.5)
    assert_exact(C, constraints=views(X, seed), diagonal="keep", weights=np.add.outer(weights, weights))
    assert_exact(C, constraints=views(X, seed), diagonal=None)
    assert_exact(C, constraints=average, min_eig=0.05)
    assert_exact(valid_matrix(7, np.random.default_rng(seed), 100), constraints=average)
    constraints = views(as_covariances(X), seed)
    assert_exact(as_covariances(C), lgadmm.calibrate_covariance, constraints=constraints, weights=weights)


@pytest.mark.parametrize("method", ["newton", "lgadmm", "interior"])
def test_engines(method, no_lanes, monkeypatch):
    C, fixed = pinning(broken_matrix(12 if method == "interior" else 40), (0, 5, 0.3), (5, 7, -0.2))
    with monkeypatch.context() as patch:
        if method == "interior":
            only_engine(Interior, patch)
        result = lgadmm.calibrate(C, fixed=fixed, method="auto" if method == "interior" else method)
    assert result.method == method
    assert error_of(result, C, fixed=fixed) < 1e-2


def test_the_subspace_engine(monkeypatch):
    C = valid_matrix(200, np.random.default_rng(0), 2000)
    C[0, 1] = C[1, 0] = 1.5
    with monkeypatch.context() as patch:
        only_engine(subspace.Subspace, patch)
        patch.setattr(subspace.Subspace, "suits", staticmethod(lambda task: True))
        result = lgadmm.calibrate(C)
    assert result.method == "subspace"
    assert error_of(result, C) < 1e-3


def test_unconnected_groups_and_a_free_diagonal(no_lanes):
    C = scipy.linalg.block_diag(broken_matrix(20), broken_matrix(15, 1), np.eye(2))
    assert_exact(C)
    assert_exact(C, diagonal=None)


def test_redundant_bounds():
    """Two singular blocks, with every entry between them at its bound."""
    block = np.array([[1, 0.9, 0.1], [0.9, 1, 0.9], [0.1, 0.9, 1]])
    C = np.block([[block, np.full((3, 3), -0.5)], [np.full((3, 3), -0.5), block]])
    assert_exact(C, lower=0.0)


@pytest.mark.parametrize("n", [1, 5, 40])
def test_valid_input(n):
    C, G = 0.5 + 0.5 * np.eye(n), symmetric(np.random.default_rng(0).standard_normal((n, n)))
    assert_allclose(lgadmm.calibrate(C).vjp(G), G * (1 - np.eye(n)), atol=1e-7)
    assert_allclose(lgadmm.calibrate(C, diagonal="keep").vjp(G), G, atol=1e-7)
    assert_allclose(lgadmm.calibrate_covariance(as_covariances(C)).vjp(G), G, atol=1e-7)


def test_labels():
    C, names = broken_matrix(4), list("abcd")
    G = pd.DataFrame(np.arange(16.0).reshape(4, 4), names, names)
    frame, expected = pd.DataFrame(C, names, names), lgadmm.calibrate(C).vjp(G.to_numpy())
    shuffled = G.loc[list("cadb"), list("dcba")]
    gradient = lgadmm.calibrate(frame).vjp(shuffled)
    assert list(gradient.index) == list(gradient.columns) == names
    assert_allclose(gradient, expected)
    assert_allclose(lgadmm.calibrate([frame, frame]).vjp(shuffled), [expected] * 2)


@pytest.mark.filterwarnings("ignore:.*multiplied the variance")
@pytest.mark.parametrize("n", [2, 5, 6])
@pytest.mark.parametrize(
    "options",
    [{}, {"min_eig": 0.1, "diagonal": "keep"}, {"covariance": True}, {"upper": 0.4}, {"diagonal": None}],
)
def test_a_stack_agrees_with_the_general_path(n, options, monkeypatch):
    options = options | {"weights": np.linspace(1, 2, n), "tol": 1e-9}
    calibrate = lgadmm.calibrate_covariance if options.pop("covariance", False) else lgadmm.calibrate
    C = np.array([as_covariances(1.5 * broken_matrix(n, seed), seed) for seed in range(12)])
    C[7, 0, 1] = np.inf
    G = np.random.default_rng(0).standard_normal((3, 4, n, n))
    with pytest.warns(UserWarning, match="1 of 12 matrices failed"):
        result = calibrate(C.reshape(G.shape), **options)
    gradient = result.vjp(G)
    assert np.isnan(gradient[1, 3]).all()
    assert_allclose(result[::-1, 1].vjp(G[::-1, 1]), gradient[::-1, 1], atol=1e-9)
    assert_allclose(result.vjp(G[2])[2], gradient[2], atol=1e-9)
    monkeypatch.setattr(gradients, "_LARGEST_IN_LANES", 0)
    for index in zip(*np.nonzero(result.converged), strict=True):
        assert_allclose(result[index].vjp(G[index]), gradient[index], atol=1e-5)


def test_a_stack_of_many_chunks():
    C = np.array([broken_matrix(20, seed) for seed in range(70)])
    result = lgadmm.calibrate(C)
    assert_allclose(result.vjp(C), [each.vjp(G) for each, G in zip(result, C, strict=True)], atol=1e-9)


def test_variances_far_apart():
    deviations = np.array([1, 1, 1, 1, 0.01])
    C = broken_matrix(5, 1) * np.outer(deviations, deviations)
    with warnings.catch_warnings(action="ignore"):
        result = lgadmm.calibrate([C], diagonal="keep", tol=TIGHT)
        ahead, behind = (
            lgadmm.calibrate(C + h * np.diag(deviations**2), diagonal="keep", tol=TIGHT).matrix
            for h in (1e-4, -1e-4)
        )
    slope = result.vjp(C)[0].diagonal() @ deviations**2
    assert slope == pytest.approx(np.sum(C * (ahead - behind)) / 2e-4, rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_single_precision_costs_no_digit_at_any_scale_of_G(seed, monkeypatch):
    C, options = mix(seed)
    result, G = lgadmm.calibrate(C, **options), np.random.default_rng(seed).standard_normal(C.shape)
    gradients = [result.vjp(scale * G) / scale for scale in (1.0, 1e-300, 1e-42, 1e300)]
    monkeypatch.setattr(adjoint, "_MOST_SINGLE_STEPS", 0)
    for gradient in gradients:
        assert_allclose(gradient, result.vjp(G), rtol=0, atol=1e-5 * np.linalg.norm(G))


def test_bad_G():
    C = broken_matrix(4)
    for result in lgadmm.calibrate(C), lgadmm.calibrate([C, C]):
        assert np.isnan(result.vjp(np.where(np.eye(4), np.inf, 0.0))).all()
        for G in 1.0, np.ones(4), np.ones((3, 3)), np.ones((3, 4, 4)):
            with pytest.raises(ValueError, match=r"G .* shape"):
                result.vjp(G)


C5 = broken_matrix(5)
LAG = np.abs(np.subtract.outer(range(5), range(5)))
MEAN = [Constraint.average([0, 1, 2], lower=0.6)]


@pytest.mark.parametrize(
    ("C", "options", "reason"),
    [
        (C5, {"norm": "l1"}, "l1"),
        (C5, {"norm": "max"}, "max"),
        (C5, {"rank": 2}, "rank"),
        (C5, {"factors": 1}, "factors"),
        (C5, {"max_cond": 10}, "max_cond"),
        (C5, {"tied": "toeplitz"}, "tied"),
        (np.where(LAG == 4, np.nan, C5), {}, "unknown"),
        (C5, {"weights": 1.0 * (LAG < 4)}, "zero weights"),
        (C5, {"weights": np.arange(5.0)}, "zero weights"),
        (np.where(LAG == 4, 1, C5), {"fixed": LAG == 4, "min_eig": 0}, "singular"),
        (np.eye(5), {"min_eig": 1}, "singular"),
        (C5, {"constraints": [Constraint(np.ones(5), upper=0)], "min_eig": 0}, "singular"),
        (C5, {"constraints": MEAN, "diagonal": "keep"}, "average"),
    ],
)
def test_refusals(C, options, reason):
    with pytest.raises(ValueError, match=f"^vjp .*{reason}"):
        lgadmm.calibrate(C, **options).vjp(C5)
    with pytest.raises(ValueError, match=f"^matrix 0: vjp .*{reason}"):
        lgadmm.calibrate([C], **options).vjp(C5)


def test_refusals_of_other_results(monkeypatch):
    with pytest.raises(lgadmm.ConvergenceError) as stopped:
        lgadmm.calibrate(C5, max_iter=1)
    constant = C5 * np.outer(np.arange(5), np.arange(5))
    results = {
        "converge": stopped.value.result,
        "shrink": lgadmm.shrink(C5),
        "sparse": lgadmm.calibrate_sparse(scipy.sparse.csr_array(C5)),
        "variance of zero": lgadmm.calibrate_covariance([constant], min_eig=0),
        "average": lgadmm.calibrate_covariance(as_covariances(C5), constraints=MEAN),
        "linear system": lgadmm.calibrate(C5, upper=0.3),
    }
    monkeypatch.setattr(adjoint, "_MOST_STEPS", 1)
    monkeypatch.setattr(adjoint, "_MOST_SINGLE_STEPS", 1)
    for reason, result in results.items():
        with pytest.raises(ValueError, match=f"vjp .*{reason}"):
            result.vjp(C5)


@pytest.mark.parametrize("seed", range(4))
def test_equations_that_pin_every_entry_leave_no_gradient_whatever_the_weights(seed):
    rng = np.random.default_rng(seed)
    inside, weights = valid_matrix(5, rng), np.triu(10 ** rng.uniform(-2, 2, (5, 5)))
    constraints = [Constraint(A, *[np.sum(A * inside)] * 2) for A in rng.standard_normal((10, 5, 5))]
    result = lgadmm.calibrate(broken_matrix(5, seed), constraints=constraints, weights=weights + weights.T)
    assert np.abs(result.vjp(rng.standard_normal((5, 5)))).max() < 1e-5


@pytest.mark.parametrize("spread", [1.0, 1e4, 1e5])
@pytest.mark.parametrize("seed", range(10))
def test_equations_alone_give_a_weighted_projection(spread, seed):
    rng, pairs = np.random.default_rng(seed), np.triu_indices(5, 1)
    inside, vectors = (valid_matrix(5, rng) + np.eye(5)) / 2, rng.standard_normal((8, 5))
    weights, G = spread ** np.linspace(0, 1, 5), symmetric(rng.standard_normal((5, 5)))
    constraints = [Constraint(w, *[w @ inside @ w] * 2) for w in [*vectors, 3 * vectors[0]]]
    result = lgadmm.calibrate(inside + 0.01 * G, weights=weights, constraints=constraints, tol=1e-10)
    H = np.sqrt(np.outer(weights, weights))[pairs]
    free = scipy.linalg.null_space([np.outer(w, w)[pairs] for w in vectors])
    Q = np.linalg.qr(H[:, None] * free)[0]
    expected = H * (Q @ (Q.T @ (G[pairs] / H)))
    assert np.linalg.norm(result.vjp(G)[pairs] - expected) <= 1e-5 * np.linalg.norm(expected)


@pytest.mark.parametrize("seed", range(12))
def test_a_matrix_of_weights_far_apart_gives_the_gradient_or_asks_for_a_lower_tol(seed):
    rng = np.random.default_rng(seed)
    C, H = broken_matrix(10, seed), np.triu(1e5 ** rng.random((10, 10)))
    options = {"weights": H + H.T, "lower": -0.5, "upper": 0.5}
    assert error_of(lgadmm.calibrate(C, **options, tol=1e-9), C, **options) < 1e-2
    try:
        assert error_of(lgadmm.calibrate(C, **options), C, **options) < 3e-2
    except ValueError as error:
        assert "lower tol" in str(error)
