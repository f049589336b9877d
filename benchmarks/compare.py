"""The side-by-side tables of docs/performance.md. Run as `python -m benchmarks.compare`."""

import argparse
import contextlib
import importlib
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

import lgadmm

from . import everyday, models, paper, peers, structured
from .workloads import NAMES, SIZES, best_time, error, in_units, make, nudged, optimum

TOLERANCES = 1e-4, 1e-5, 1e-6, 1e-7, 1e-8  # at matched accuracy, each side gets the loosest that reaches 1e-6
SCS_SECONDS = 10  # on an everyday problem


def heading(*columns: str) -> None:
    print()
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def multiple(ratio: float) -> str:
    return f"{ratio:.1f}×" if ratio < 10 else f"{ratio:.0f}×"


def peak_doubles(task: Callable[[], Any], n: int) -> float:
    """The most memory that the task allocates, in n² doubles. Every array is NumPy's, so all are traced."""
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / (8 * n * n)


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


def everyday_problems(sizes: list[int], with_peers: bool) -> None:
    heading(
        "Problem", *(f"{label}, n = {n}" for n in sizes for label in ("E", "SCS")[: 1 + with_peers]), "Engine"
    )
    for name in everyday.KINDS:
        cells = []
        for n in sizes:
            C, options = everyday.make(name, n)
            result, known = lgadmm.calibrate(C, **options), ~np.isnan(C)
            seconds, unit = in_units(partial(lgadmm.calibrate, C, **options), np.nan_to_num(C), runs=3)
            cells.append(f"{seconds / unit:.1f}")
            for eps in TOLERANCES[2:] * with_peers:
                X, theirs = peers.scs_direct(C, options, eps, SCS_SECONDS) or (C, np.inf)
                missed = error(X[known], result.matrix[known])
                if missed <= 1.5e-6 or theirs >= SCS_SECONDS or eps == TOLERANCES[-1]:
                    cells.append(f"{multiple(theirs / seconds)} ({missed:.0e})")
                    break
        row(name, *cells, result.method)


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
        row(
            n,
            count,
            f"{1e3 * seconds:.1f}",
            f"{task().distance:.9g}",
            multiple(theirs / seconds),
            f"{distance:.9g}",
        )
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
    with tempfile.TemporaryDirectory() as folder:
        example = Path(__file__).parents[1] / "examples" / "portfolio.csv"
        command = [sys.executable, "-m", "lgadmm", "calibrate", example, "-o", Path(folder, "out.csv")]
        task = partial(
            subprocess.run,
            command,
            env=os.environ | {"NUMBA_CACHE_DIR": folder},
            capture_output=True,
            check=True,
        )
        row(
            "`lgadmm calibrate` on a small file",
            f"{best_time(task, 1):.1f} s at first, then {best_time(task):.2f} s",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--tables",
        nargs="+",
        choices=("workloads", "everyday", "structure", "growth", "examples", "other"),
        default=["workloads"],
    )
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--matrix", type=Path, help="a mat file with a matrix A, to add to the growth table")
    options = parser.parse_args()
    tables = {
        "workloads": partial(workloads, options.sizes, not options.no_peers),
        "everyday": partial(everyday_problems, options.sizes[:2], not options.no_peers),
        "structure": structure,
        "growth": partial(growth, options.matrix),
        "examples": examples,
        "other": other,
    }
    for name in options.tables:
        tables[name]()


if __name__ == "__main__":
    main()
