"""The side-by-side tables of docs/performance.md. Run as `python -m benchmarks.compare`."""

import argparse
import contextlib
import importlib
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import scipy.io

import lgadmm
from lgadmm import functions as fn
from lgadmm.correlation import plan
from lgadmm.correlation.engines.interior.engine import Interior

from . import models, peers
from .printing import heading, multiple, row
from .suite import everyday, paper, structured
from .suite.workloads import NAMES, SIZES, best_time, error, in_units, make, nudged, optimum, peak_doubles

TOLERANCES = 1e-4, 1e-5, 1e-6, 1e-7, 1e-8  # at matched accuracy, each side gets the loosest that reaches 1e-6
SCS_SECONDS = 10  # on an everyday problem


def matched_scs(C: np.ndarray, options: dict[str, Any], reference: np.ndarray) -> peers.Timed:
    """SCS at the loosest tolerance that brings it within 1e-6."""
    for eps in TOLERANCES[1:]:
        timed = peers.scs_direct(C, options, eps)
        if timed and error(timed[0], reference) <= 1e-6:
            break
    return timed


def best_newton(C: np.ndarray, options: dict[str, Any]) -> peers.Timed:
    """The closest peer gets the best of several runs, as we do."""
    return min((peers.newton_numpy(C, options) for _ in range(7)), key=lambda timed: timed[1] if timed else 0)


def _scs_beside(C: np.ndarray, options: dict[str, Any], ours: np.ndarray, seconds: float) -> str:
    """At the loosest tolerance that brings it to our answer, or as near as it gets in its time."""
    known = ~np.isnan(C)
    for eps in TOLERANCES[2:]:
        X, theirs = peers.scs_direct(C, options, eps, SCS_SECONDS) or (C, np.inf)
        if (missed := error(X[known], ours[known])) <= 1.5e-6 or theirs >= SCS_SECONDS:
            break
    return f"{multiple(theirs / seconds)} ({missed:.0e})"


def everyday_problems(sizes: list[int], with_peers: bool) -> None:
    last = [f"Memory, n = {sizes[-1]}", *[f"SCS, n = {sizes[0]}"] * with_peers]
    heading("Problem", *(f"E, n = {n}" for n in sizes), *last)
    costs = []
    for name in everyday.KINDS:
        costs.append([])
        for n in sizes:
            C, options = everyday.make(name, n)
            matrix = (task := partial(lgadmm.calibrate, C, **options))().matrix
            seconds, unit = in_units(task, np.nan_to_num(C), runs=3)
            costs[-1].append(seconds / unit)
            if n == sizes[0]:
                scs = [_scs_beside(C, options, matrix, seconds)] if with_peers else []
        row(name, *(f"{cost:.1f}" for cost in costs[-1]), f"{peak_doubles(task, n):.0f}", *scs)
    row("Geometric mean", *(f"{mean:.1f}" for mean in np.exp(np.log(costs).mean(axis=0))), *[""] * len(last))


def memory() -> None:
    """Of the interior-point engine, whose Newton matrix has a row for each free entry of a clique."""
    heading("Interior-point solve", "n", "Peak, MB", "In n² doubles")
    dense = [("All entries free", n, partial(_by_interior, make("weighted", n))) for n in (50, 100)]
    bands = [(f"A band {width} wide", 400, partial(_by_interior, _band(400, width))) for width in (12, 30)]
    for name, n, task in dense + bands:
        doubles = peak_doubles(task, n)
        row(name, n, f"{8e-6 * doubles * n * n:.0f}", f"{doubles:.0f}")


def _band(n: int, width: int) -> everyday.Request:
    return np.where(everyday.lags(n) <= width, everyday.markers(n, np.random.default_rng(0)), np.nan), {}


def _by_interior(request: everyday.Request) -> None:
    routes = [route for route in plan.ROUTES if route.way is Interior or not isinstance(route.way, type)]
    with mock.patch.object(plan, "ROUTES", routes):
        lgadmm.calibrate(request[0], **request[1])


def workloads(sizes: list[int], with_peers: bool) -> None:
    names = ("Newton in NumPy", "SCS", "statsmodels", "R nearPD", "Paper in NumPy") * with_peers
    heading("Workload", "n", "ms", "E", "Error", 'E, `"lgadmm"`', *names)
    for name in NAMES:
        for n in sizes:
            C, options = make(name, n)
            reference = optimum(C, options)
            result = lgadmm.calibrate(C, **options)
            seconds, unit = admm = in_units(partial(lgadmm.calibrate, C, **options), C)
            if result.method != "lgadmm":
                admm = in_units(partial(lgadmm.calibrate, C, **options, method="lgadmm"), C)
            cells = [
                f"{1e3 * seconds:.1f}",
                f"{seconds / unit:.1f}",
                f"{error(result.matrix, reference):.0e}",
            ]
            cells.append(f"{admm[0] / admm[1]:.1f}")
            others = (
                best_newton,
                partial(matched_scs, reference=reference),
                peers.statsmodels_nearest,
                peers.r_nearpd,
                peers.paper_numpy,
            )
            for timed in (peer(C, options) for peer in others * with_peers):
                cells.append(
                    f"{multiple(timed[1] / seconds)} ({error(timed[0], reference):.0e})" if timed else ""
                )
            row(name, n, *cells)


def statsmodels_factors(C: np.ndarray, count: int) -> tuple[float, float]:
    """Its least distance and time in three tries. Its start is random, and some end in an error."""
    from statsmodels.stats.correlation_tools import corr_nearest_factor

    tries = [(np.inf, np.inf)]
    for _ in range(3):
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            started, fit = time.perf_counter(), corr_nearest_factor(C, count)
            tries.append((np.linalg.norm(fit.corr.to_matrix() - C), time.perf_counter() - started))
    distance, seconds = np.nanmin(tries, axis=0)
    return distance, seconds


def structure() -> None:
    heading("Problem, n = 500", "ms", "E", "Distance", "Lower bound")
    for name, build in structured.TASKS.items():
        result, (seconds, unit) = (task := build(500))(), in_units(task, structured.pairwise(500), runs=3)
        figures = (
            f"{getattr(result, key):.7g}" if hasattr(result, key) else ""
            for key in ("distance", "lower_bound")
        )
        row(name, f"{1e3 * seconds:.0f}", f"{seconds / unit:.1f}", *figures)
    heading("n", "Factors", "ms", "Distance", "statsmodels' time", "Its distance")
    for n, count in (30, 2), (100, 5), (100, 10), (300, 5):
        task = partial(lgadmm.calibrate, C := structured.pairwise(n), factors=count)
        seconds, (distance, theirs) = best_time(task), statsmodels_factors(C, count)
        beside = (multiple(theirs / seconds), f"{distance:.9g}") if theirs < np.inf else ("failed", "")
        row(n, count, f"{1e3 * seconds:.1f}", f"{task().distance:.9g}", *beside)
    heading("Measure", "Result")
    C, groups = structured.sectors(5000)
    seconds = best_time(partial(lgadmm.calibrate, C, tied=groups), 3)
    row(
        "5,000 variables in 20 groups",
        f"{seconds:.2f} s, {seconds / best_time(lambda: C + C.T, 3):.1f} × `C + C.T`",
    )


def growth(matrix: Path | None) -> None:
    heading("Workload", "n", "Seconds", "E", "Iterations", "Peak memory, n² doubles")
    problems = ((name, *make(name, 2000)) for name in NAMES)
    for name, C, options in [
        *problems,
        *([(matrix.stem, scipy.io.loadmat(matrix)["A"], {})] if matrix else []),
    ]:
        task = partial(lgadmm.calibrate, C, **options)
        iterations, (seconds, unit) = task().iterations, in_units(task, C, runs=1)
        row(
            name,
            len(C),
            f"{seconds:.2f}",
            f"{seconds / unit:.1f}",
            iterations,
            f"{peak_doubles(task, len(C)):.1f}",
        )


def examples() -> None:
    heading("Example", "n", "ms", "Objective's error", "CVXPY with SCS")
    for name in "robust_pca", "graphical_lasso":
        for n in 50, 100:
            example = importlib.import_module(f"examples.{name}")
            data, model = example.make_data(n), getattr(models, name)
            best = model(*data).solve("SCS", eps=1e-10, max_iters=100_000)
            for tol in TOLERANCES:
                if (ours := abs(example.fit(*data, tol=tol).objective / best - 1)) <= 1e-6:
                    break
            seconds = best_time(partial(example.fit, *data, tol=tol))
            for eps in TOLERANCES:
                problem = model(*data)
                theirs = best_time(partial(problem.solve, "SCS", eps=eps), 1)
                if (missed := abs(problem.value / best - 1)) <= 1e-6:
                    break
            row(name, n, f"{1e3 * seconds:.0f}", f"{ours:.0e}", f"{theirs / seconds:.0f}× ({missed:.0e})")


def other() -> None:
    heading("Measure", "Result")
    C, options = make("box", 500)
    unit = in_units(lambda: None, C)[1]
    steps = np.diff([step.seconds for step in paper.run(500, "lgadmm", 1.9).history])
    row("One iteration of the paper's three blocks, n = 500 (median)", f"{np.median(steps) / unit:.2f} E")
    for n in SIZES:
        C, options = make("box", n)
        again = partial(lgadmm.calibrate, nudged(C), **options)
        warm = again(warm_start=lgadmm.calibrate(C, **options))
        row(f"Warm start, box, n = {n}", f"{warm.iterations} iterations against {again().iterations}")
    valid = warm.matrix + 0.0
    ratio = best_time(partial(lgadmm.calibrate, valid), 30) / best_time(
        partial(np.linalg.cholesky, valid), 30
    )
    row("Valid input, n = 500", f"{ratio:.1f} × `numpy.linalg.cholesky`")
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((10_000, 500)), rng.standard_normal(10_000)
    tiny, tall = (partial(_lasso, *data) for data in ((A[:9, :4].copy(), b[:9]), (A, b)))
    row("`solve` on a 9×4 lasso", f"{1e3 * best_time(tiny, 30):.1f} ms")
    row("Its peak memory on a 10,000×500 lasso", f"{peak_doubles(tall, 1) / A.size:.2f} × the matrix")

    example = Path(__file__).parents[1] / "examples" / "portfolio.csv"
    first_solve = "import lgadmm as lg; lg.solve([lg.Block(lg.functions.L1Norm(), [[1.0, 2.0]])], [1.0])"
    for name, words in {
        "`lgadmm calibrate` on a small file": ["-m", "lgadmm", "calibrate", example],
        "A script with one `solve`": ["-c", first_solve],
        "`lgadmm compile`": ["-m", "lgadmm", "compile"],
    }.items():
        with tempfile.TemporaryDirectory() as cache:
            settings = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "capture_output": True, "check": True}
            task = partial(subprocess.run, [sys.executable, *words], **settings)
            row(name, f"{best_time(task, 1):.0f} s at first, then {best_time(task, 3):.1f} s")


def _lasso(A: np.ndarray, b: np.ndarray) -> None:
    lgadmm.solve([lgadmm.Block(fn.L1Norm(), A), lgadmm.Block(fn.SquaredDistance(), -1)], b)


def main() -> None:
    warnings.filterwarnings("ignore", "the diagonal is not 1")  # as in the paper's matrices
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--tables",
        nargs="+",
        choices=("workloads", "everyday", "structure", "growth", "memory", "examples", "other"),
        default=["workloads"],
    )
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--matrix", type=Path, help="a mat file with a matrix A, to add to the growth table")
    options = parser.parse_args()
    tables = {
        "workloads": partial(workloads, options.sizes, not options.no_peers),
        "everyday": partial(everyday_problems, options.sizes, not options.no_peers),
        "structure": structure,
        "growth": partial(growth, options.matrix),
        "memory": memory,
        "examples": examples,
        "other": other,
    }
    for name in options.tables:
        tables[name]()


if __name__ == "__main__":
    main()
