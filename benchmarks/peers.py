"""Other ways to solve the workloads. Each returns its matrix and seconds, or None if it does not apply."""

import shutil
import subprocess
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, cg

Timed = tuple[np.ndarray, float] | None


def scs_direct(C: np.ndarray, options: dict[str, Any], eps: float, seconds: float = 0) -> Timed:
    """SCS without a modelling layer. Its variables are only the entries that may move.

    It gives unknown entries any valid values, which is less than choosing those of largest determinant.
    """
    import scs

    started, n = time.perf_counter(), len(C)
    rows, columns = np.triu_indices(n)
    free = (rows != columns) & ~options.get("fixed", np.zeros((n, n), bool))[rows, columns]
    target = np.where(rows == columns, 1.0, np.nan_to_num(C)[rows, columns])
    weight = (options.get("weights", 1.0) * ~np.isnan(C))[rows, columns][free] ** 2
    weight /= weight.mean()
    count, sides = (
        len(weight),
        [(sign, options[key]) for key, sign in (("upper", 1), ("lower", -1)) if key in options],
    )
    A = [sign * sparse.eye_array(count) for sign, _ in sides]
    b = [np.full(count, sign * bound) for sign, bound in sides]
    A.append(-np.sqrt(2) * sparse.eye_array(len(rows), format="csc")[:, free])
    b.append(np.where(rows == columns, 1 - options.get("min_eig", 0.0), np.sqrt(2) * target * ~free))
    data = {
        "P": sparse.csc_matrix(sparse.diags(weight)),
        "c": -weight * target[free],
        "A": sparse.csc_matrix(sparse.vstack(A)),
        "b": np.concatenate(b),
    }
    cones = {"l": count * len(sides), "s": [n]}
    target[free] = scs.solve(data, cones, eps_abs=eps, eps_rel=eps, time_limit_secs=seconds, verbose=False)[
        "x"
    ]
    X = np.empty((n, n))
    X[rows, columns] = X[columns, rows] = target
    return X, time.perf_counter() - started


def newton_numpy(C: np.ndarray, options: dict[str, Any]) -> Timed:
    """Qi and Sun's Newton method on the dual, with preconditioned conjugate gradients and a line search."""
    if options:
        return None
    started, n = time.perf_counter(), len(C)
    G, y = C - np.diag(C.diagonal() - 1), np.zeros(n)

    def evaluate(y: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        values, vectors = np.linalg.eigh(G + np.diag(y))
        return np.sum(values.clip(0) ** 2) / 2 - y.sum(), values, vectors

    theta, values, vectors = evaluate(y)
    while True:
        up = values > 0
        P, N, positive = vectors[:, up], vectors[:, ~up], values[up]
        gradient = P**2 @ positive - 1
        if np.linalg.norm(gradient) <= 1e-6 * np.sqrt(n):
            X = (P * positive) @ P.T
            return X / np.sqrt(np.outer(X.diagonal(), X.diagonal())), time.perf_counter() - started
        across = positive[:, None] / (positive[:, None] - values[~up])

        def hessian(
            h: np.ndarray, P: np.ndarray = P, N: np.ndarray = N, across: np.ndarray = across
        ) -> np.ndarray:
            weighted = P.T * h
            return np.einsum("ia,ai->i", P, weighted @ P @ P.T + 2 * (across * (weighted @ N)) @ N.T)

        diagonal = (P**2).sum(axis=1) ** 2 + 2 * np.einsum("ia,ia->i", P**2 @ across, N**2)
        operators = (
            LinearOperator((n, n), f, dtype=float) for f in (hessian, partial(np.multiply, 1 / diagonal))
        )
        step = cg(next(operators), -gradient, rtol=1e-2, M=next(operators))[0]
        while (trial := evaluate(y + step))[0] > theta + 1e-4 * gradient @ step + 1e-13 * abs(theta):
            step /= 2
        y, (theta, values, vectors) = y + step, trial


def statsmodels_nearest(C: np.ndarray, options: dict[str, Any]) -> Timed:
    """Only up to n = 100, since it runs to its limit of 100 n iterations."""
    if options or len(C) > 100:
        return None
    from statsmodels.stats.correlation_tools import corr_nearest

    start = C.copy()
    np.fill_diagonal(start, 1.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        started = time.perf_counter()
        return corr_nearest(start), time.perf_counter() - started


def r_nearpd(C: np.ndarray, options: dict[str, Any]) -> Timed:
    """Timed inside R."""
    if options or not shutil.which("Rscript"):
        return None
    script = f"""suppressMessages(library(Matrix)); invisible(nearPD(diag(2)))
        C <- matrix(readBin("C", "double", {C.size}), {len(C)})
        cat(system.time(X <- nearPD(C, corr=TRUE, maxit=2000, base.matrix=TRUE)$mat)[["elapsed"]])
        writeBin(as.vector(X), "X")"""
    with tempfile.TemporaryDirectory() as folder:
        C.tofile(Path(folder, "C"))
        done = subprocess.run(
            ["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=True
        )
        return np.fromfile(Path(folder, "X")).reshape(C.shape), float(done.stdout)


def paper_numpy(C: np.ndarray, options: dict[str, Any]) -> Timed:
    """The paper's three blocks with its parameters (γ = 1.9, ρ = 1, P = I/2) and its stopping rule."""
    if "weights" in options or "fixed" in options:
        return None

    def psd(A: np.ndarray) -> np.ndarray:
        values, vectors = np.linalg.eigh(A)
        return (vectors * np.maximum(values, 0)) @ vectors.T

    started, gamma, first = time.perf_counter(), 1.9, None
    X1, X2, X3 = np.zeros((3, *C.shape))
    y = np.zeros((3, *C.shape))
    while True:
        new1 = psd((C + y[0] + y[1] + X2 + X3 + X1 / 2) / 3.5)
        new2 = psd((C - y[0] + y[2] + X1 + X3 + X2 / 2) / 3.5)
        h = gamma * np.array([new1 - new2, new1, new2]) + (1 - gamma) * np.array([0 * X3, X3, X3])
        new3 = np.clip(
            (C - y[1] - y[2] + h[1] + h[2] + X3 / 2) / 3.5,
            options.get("lower", -np.inf),
            options.get("upper"),
        )
        np.fill_diagonal(new3, 1.0)
        change = h - np.array([0 * X3, new3, new3])
        steps = np.array([np.linalg.norm(step) for step in (new1 - X1, new2 - X2, new3 - X3, change)])
        X1, X2, X3, y = new1, new2, new3, y - change
        first = steps if first is None else first
        if (steps / first).max() < 1e-6:
            return X3, time.perf_counter() - started
