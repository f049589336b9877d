"""`lgadmm compile`: solving one small problem of each kind, so that every kernel is compiled and cached."""

import contextlib
import sys
import warnings

import numpy as np
import scipy.sparse

from lgadmm_kernels import cache

from .. import functions as fn
from ..correlation.api import calibrate, calibrate_covariance
from ..correlation.errors import ConvergenceError, InfeasibleError
from ..correlation.problem.constraint import Constraint
from ..correlation.problem.norms import NORMS
from ..correlation.sparse.api import calibrate_sparse
from ..splitting.api import solve
from ..splitting.model.block import Block


def compile_all() -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        compile_calibrations()
        compile_sparse()
        compile_solves()
    if cache.failures:
        reason = f"{cache.folders()[-1]}: {cache.failures[-1].strerror}"
        print(f"lgadmm: warning: the code was not saved ({reason}); set NUMBA_CACHE_DIR", file=sys.stderr)


def compile_calibrations() -> None:
    for n in 12, 48:  # float64 throughout, and float32 at first
        noise = np.random.default_rng(0).uniform(-0.5, 0.5, (n, n))
        C, lag = noise + noise.T, np.abs(np.subtract.outer(range(n), range(n)))
        np.fill_diagonal(C, 1.0)
        for upper in None, 0.3:
            calibrate([C[:8, :8]] * 2, upper=upper)
            calibrate(C, upper=upper, callback=lambda _: None)  # which keeps it out of the lanes
        calibrate(C).vjp(C)
        calibrate(C.astype(np.float32))
        corner = lag == n - 1
        one_bound = np.where(corner, calibrate(C).matrix - 0.01, np.inf)  # for Newton's active set
        calibrate(np.where(corner, one_bound, C), upper=one_bound - 0.01, callback=lambda _: None)
        calibrate(C, tied=np.arange(n) % 3)
        for scale in 1, 1e3:  # the second leaves float32 for float64
            with contextlib.suppress(ConvergenceError):
                calibrate(scale * C, method="newton", max_iter=30, callback=lambda _: None)
        calibrate(np.where(lag == 1, 0.4, C), fixed=lag == 1)
        calibrate(np.where(lag > 3, np.nan, 1.0))
        calibrate(np.where(lag > 3, np.nan, 1.0 * (lag != 3)))
        calibrate(np.where(lag == 3, np.nan, 0.9**lag))
        calibrate(np.where(np.minimum(lag, n - lag) > 2, np.nan, 0.5 ** np.minimum(lag, n - lag)))
        calibrate(np.where(lag == 3, np.nan, C))
        deviations = np.logspace(0, 6, n)  # far enough apart to draw the warning
        calibrate_covariance(C * np.outer(deviations, deviations))
        calibrate(C, rank=2)
        for norm in NORMS:
            calibrate(C, norm=norm, constraints=[Constraint(np.ones(n), upper=1.0)], tol=1e-3)
        for method in "lgadmm", "newton":  # so thin that Newton's method leaves float32 altogether
            with contextlib.suppress(ConvergenceError):
                calibrate(C, constraints=[Constraint(np.ones(n), upper=1e-5)], method=method, max_iter=30)
        calibrate(C, tied="toeplitz", max_cond=2)
        with contextlib.suppress(InfeasibleError):
            calibrate(C, upper=-0.5)


def compile_sparse() -> None:
    path = scipy.sparse.eye_array(8, k=1)
    mesh = 0.5 * scipy.sparse.kronsum(path, path) + scipy.sparse.eye_array(64)
    calibrate_sparse(scipy.sparse.block_diag([mesh, [[1, 2], [0, 1]]]))


def compile_solves() -> None:
    M = np.random.default_rng(0).standard_normal((12, 12))
    for A in M * np.logspace(0, 3, 12)[:, None], scipy.sparse.eye_array(12):
        for rho in None, 1.0:
            for weight in 1.0, np.arange(1.0, 4.0):
                groups = fn.GroupNorm(np.arange(12) // 4, weight)
                solve([Block(fn.SquaredDistance(), A), Block(groups)], M[0], rho=rho, max_iter=30)
    chain = scipy.sparse.eye_array(200) - scipy.sparse.eye_array(200, k=1)  # long enough for a sparse factor
    solve([Block(fn.Huber(), chain), Block(fn.L1Norm())], np.ones(200), max_iter=30)
    solve([Block(fn.PSD()), Block(fn.NuclearNorm())], M, max_iter=30)
