"""The examples, stated again in CVXPY. Each takes the example's data."""

from typing import Any

import numpy as np

from examples.total_variation import gradient


def robust_pca(M: np.ndarray, observed: np.ndarray, lam: float, mu: float) -> Any:
    import cvxpy as cp

    L, S = cp.Variable(M.shape), cp.Variable(M.shape)
    noise = cp.sum_squares(cp.multiply(observed, M - L - S))
    return cp.Problem(cp.Minimize(cp.normNuc(L) + lam * cp.sum(cp.abs(S)) + mu / 2 * noise))


def graphical_lasso(covariance: np.ndarray, alpha: float, beta: float) -> Any:
    import cvxpy as cp

    S, L = cp.Variable(covariance.shape, symmetric=True), cp.Variable(covariance.shape, PSD=True)
    likelihood = cp.sum(cp.multiply(covariance, S - L)) - cp.log_det(S - L)
    return cp.Problem(cp.Minimize(likelihood + alpha * cp.sum(cp.abs(S)) + beta * cp.trace(L)))


def consensus_lasso(designs: np.ndarray, targets: np.ndarray, lam: float) -> Any:
    import cvxpy as cp

    z = cp.Variable(designs.shape[2])
    return cp.Problem(
        cp.Minimize(cp.sum_squares(np.vstack(designs) @ z - targets.ravel()) / 2 + lam * cp.norm1(z))
    )


def total_variation(image: np.ndarray, lam: float) -> Any:
    import cvxpy as cp

    u = cp.Variable(image.size)
    variation = cp.sum(cp.norm(cp.reshape(gradient(len(image)) @ u, (2, image.size), order="C"), axis=0))
    return cp.Problem(cp.Minimize(cp.sum_squares(u - image.ravel()) / 2 + lam * variation))


def portfolio(covariance: np.ndarray, means: np.ndarray, target: float, cap: float) -> Any:
    import cvxpy as cp

    w = cp.Variable(len(means))
    constraints = [cp.sum(w) == 1, means @ w >= target, w >= 0, w <= cap]
    return cp.Problem(cp.Minimize(cp.quad_form(w, covariance) / 2), constraints)


def max_norm(C: np.ndarray) -> Any:
    import cvxpy as cp

    X = cp.Variable(C.shape, PSD=True)
    return cp.Problem(cp.Minimize(cp.max(cp.abs(X - C))), [cp.diag(X) == 1])
