"""The paper's Table 1 and both figures. Run as `python -m benchmarks.paper`."""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import numpy as np

from .suite.paper import run

RUNS = (("lgadmm", 1.0), ("lgadmm", 1.9), ("tadmm", 1.5), ("admm-g", 0.9))
PRINTED = {100: (234, 110, 217, 905), 300: (369, 196, 345, 448), 500: (428, 222, 395, 505)}
PRINTED_SWEEP = (755, 393, 265, 198, 157, 124, 102, 87, 74)


def measure(n: int, method: str, gamma: float) -> dict[str, Any]:
    """`objective` is problem (60)'s ½‖X − C‖², a third of the three blocks' sum."""
    started = time.perf_counter()
    solution = run(n, method, gamma)
    figures = {"iterations": solution.iterations, "seconds": time.perf_counter() - started}
    return {"method": method, "n": n, "gamma": gamma, **figures, "objective": solution.objective / 3}


def draw_figures(folder: Path) -> None:
    from matplotlib.figure import Figure

    gammas = [round(0.2 * k, 1) for k in range(1, 10)]
    sweep = [measure(50, "lgadmm", gamma) for gamma in gammas]
    print("\n| γ, at n = 50 |", *(f"{gamma} |" for gamma in gammas), "\n|" + " --- |" * 10)
    print("| Iterations |", *(f"{row['iterations']} |" for row in sweep))
    print("| Printed |", *(f"{count} |" for count in PRINTED_SWEEP))
    first = Figure(figsize=(9, 3.4), layout="constrained")
    counts, times = first.subplots(1, 2)
    counts.plot(gammas, [row["iterations"] for row in sweep], "o-", label="here")
    counts.plot(gammas, PRINTED_SWEEP, "x--", label="printed")
    counts.set(xlabel="γ", ylabel="iterations", ylim=0)
    counts.legend()
    times.plot(gammas, [row["seconds"] for row in sweep], "o-")
    times.set(xlabel="γ", ylabel="seconds", ylim=0)

    second = Figure(figsize=(9, 3.4), layout="constrained")
    values, gaps = second.subplots(1, 2)
    best = run(100, "lgadmm", 1.9, tol=1e-12).objective / 3
    for method, gamma in RUNS:
        curve = np.array([step.objective for step in run(100, method, gamma, record=True).history]) / 3
        values.plot(range(1, 41), curve[:40], label=f"{method}, {gamma}")
        gaps.semilogy(range(1, len(curve) + 1), np.abs(curve / best - 1))
    values.set(xlabel="iteration", ylabel="objective")
    gaps.set(xlabel="iteration", ylabel="relative error of the objective")
    values.legend()
    folder.mkdir(parents=True, exist_ok=True)
    first.savefig(folder / "gamma.png", dpi=90)
    second.savefig(folder / "objective.png", dpi=90)
    print(f"\nThe figures are in {folder}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=list(PRINTED))
    parser.add_argument("--json", action="store_true", help="print only Table 1, and write no file")
    parser.add_argument("--figures", type=Path, default=Path("build/figures"), help="default: %(default)s")
    options = parser.parse_args()
    run(5, "lgadmm", 1.0)  # loads the kernels
    table = [measure(n, method, gamma) for n in options.sizes for method, gamma in RUNS]
    if options.json:
        print(json.dumps(table, indent=1))
        return
    print("| n | Method | γ or α | Iterations | Printed | Seconds | Objective |\n|" + " --- |" * 7)
    for row in table:
        printed = PRINTED.get(row["n"], "----")[RUNS.index((row["method"], row["gamma"]))]
        print(
            "| {n} | {method} | {gamma} | {iterations} | {0} | {seconds:.2f} | {objective:.2f} |".format(
                printed, **row
            )
        )
    draw_figures(options.figures)


if __name__ == "__main__":
    main()
