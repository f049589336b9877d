"""Each step allocates no more than the guard before it has admitted."""

import contextlib
import functools
import sys
import tracemalloc

import numpy as np
import pytest

import lgadmm
from benchmarks.suite import everyday, workloads

from ..helpers import pinning, symmetric, valid_matrix

N = 200
SMALL_ARRAYS = 1.0  # n² doubles, at this order: all the vectors, and LAPACK's margin


@functools.cache
def requests():
    rng, C = np.random.default_rng(0), workloads.make("pairwise", N)[0]
    one, fixed_one = pinning(C, (0, 1, 1.0))
    matrices = {"lower": C - 0.2, "upper": C + 2, "weights": symmetric(rng.uniform(1, 3, (N, N)))}
    gaps = (symmetric(rng.random((N, N))) < 0.5) & ~np.eye(N, dtype=bool)
    nearly, block = C.copy(), np.zeros((N, N), bool)
    nearly[:60, :60], block[:60, :60] = (
        (1 - 1e-7) * valid_matrix(60, rng, periods=7) + 1e-7 * np.eye(60),
        True,
    )
    views = [lgadmm.Constraint.average(range(N), lower=0.3), lgadmm.Constraint(rng.normal(size=N), upper=9)]
    return {name: workloads.make(name, N) for name in workloads.NAMES} | {
        "plain by L-GADMM": (C, {"method": "lgadmm"}),
        "vector weights": (C, {"weights": np.linspace(1, 3, N)}),
        "scattered": (C, {"fixed": symmetric(rng.random((N, N))) < 0.05}),
        "a fixed 1, with matrices": (one, {"fixed": fixed_one, "min_eig": 0} | matrices),
        "nearly singular": (nearly, {"fixed": block, "method": "lgadmm"}),
        "infeasible": (C, {"upper": -0.1}),
        "unknown": (np.where(gaps, np.nan, valid_matrix(N, rng)), {}),
        "unknown and in conflict": (np.where(gaps, np.nan, C), matrices),
        "band of zeros": everyday.make("band_zeros", N),
        "band of unknowns": everyday.make("band_unknown", N),
        "few bounds": everyday.make("curve", N),
        "tied": (
            3 * C - 2 * np.eye(N),
            {"tied": "toeplitz", "weights": matrices["weights"], "lower": np.full((N, N), 0.3)},
        ),
        "groups": (3 * C - 2 * np.eye(N), {"tied": np.arange(N) // 2, "upper": matrices["upper"] + 3}),
        "capped": (C, {"max_cond": 100, "weights": matrices["weights"]}),
        "rank": (C, {"rank": 50, "weights": matrices["weights"]}),
        "constraints": (nearly, {"fixed": block, "constraints": views, "max_iter": 14}),
        "constraints by L-GADMM": (C, {"constraints": views, "max_iter": 30} | matrices),
        "stopped": (C, matrices | {"max_iter": 3}),
    }


# Covariances only add a step before and after, so a few of the requests suffice for them.
@pytest.mark.parametrize(
    ("name", "function"),
    [(name, lgadmm.calibrate) for name in requests()]
    + [(name, lgadmm.calibrate_covariance) for name in ("plain", "box", "unknown", "groups", "rank")],
)
def test_the_budget_covers_the_peak(name, function, monkeypatch):
    C, options = requests()[name]
    steps, admitted = [], [0.0]

    def guard(n, doubles):
        current, peak = np.array(tracemalloc.get_traced_memory()) / (8 * N * N)
        steps.append((round(float(peak), 1), round(float(admitted[0]), 1)))
        admitted[0] = current + doubles * (n / N) ** 2
        tracemalloc.reset_peak()

    def run():
        with contextlib.suppress(lgadmm.InfeasibleError, lgadmm.ConvergenceError):
            function(C, **options)

    run()  # so that nothing is left to compile or import
    for module in [module for key, module in sys.modules.items() if key.startswith("lgadmm.")]:
        if hasattr(module, "check_memory"):
            monkeypatch.setattr(module, "check_memory", guard)
    tracemalloc.start()
    try:
        run()
        guard(N, 0)
    finally:
        tracemalloc.stop()
    assert len(steps) > 2
    assert all(peak <= budget + SMALL_ARRAYS for peak, budget in steps), steps
    assert max(budget for _, budget in steps) < 2.5 * max(peak for peak, _ in steps), steps
