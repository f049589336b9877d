"""Calibrating from observations, and reading long tables. Run as `python -m benchmarks.tables`."""

import contextlib
import itertools
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lgadmm
from lgadmm.files.read import read_table
from lgadmm.files.table import Dialect, Table, Wanted
from lgadmm.files.write import render

from .printing import heading, multiple, row
from .suite.workloads import best_time, uniform_matrix


def observations(noise: float, rows: int = 2500, n: int = 600) -> pd.DataFrame:
    """Five factors of deviation 1 in all, and noise. A tenth of the entries are absent."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, 5)) @ rng.normal(size=(5, n)) / 5**0.5 + noise * rng.normal(size=(rows, n))
    return pd.DataFrame(X).mask(rng.random(X.shape) < 0.1)


def beside_pandas() -> None:
    heading("2,500 × 600, a tenth absent", "ms", "Iterations", "`DataFrame.corr` alone takes")
    for noise in 2.0, 1.0, 0.3:
        task = partial(lgadmm.calibrate_data, frame := observations(noise))
        seconds = best_time(task, 5)
        ratio = best_time(frame.corr, 3) / seconds
        row(f"Noise {noise:g} times the factors", f"{1e3 * seconds:.0f}", task().iterations, multiple(ratio))


def _read(path: Path, wanted: Wanted) -> None:
    with contextlib.suppress(ValueError):
        read_table(str(path), [], wanted)


def reading(folder: Path) -> None:
    heading("File", "Seconds")
    for rows, name in (10_000, "prices.csv"), (40_000, "prices.csv"), (10_000, "prices.xlsx"):
        prices = observations(1.0, rows, 20).cumsum().add_prefix("asset ").round(4)
        prices.index = pd.date_range("1910", periods=rows)
        (prices.to_csv if name.endswith("csv") else prices.to_excel)(folder / name)
        for what, wanted in ("refused", Wanted()), ("read by `--data`", Wanted(data=True)):
            seconds = best_time(partial(_read, folder / name, wanted), 3)
            row(f"{rows:,} × 20 prices as {name.partition('.')[2]}, {what}", f"{seconds:.2f}")

    pairs = pd.DataFrame(itertools.combinations([f"trait {i}" for i in range(270)], 2), columns=["x", "y"])
    pairs.assign(r=0.25, se=0.01, p=0.5).to_csv(path := folder / "pairs.csv", index=False)
    seconds = best_time(partial(_read, path, Wanted(columns="x,y,r")), 3)
    row(f"{len(pairs):,} pairs in five columns", f"{seconds:.2f}")

    table = Table(uniform_matrix(3000, np.random.default_rng(0)), [f"v{i}" for i in range(3000)], Dialect())
    (path := folder / "matrix.csv").write_bytes(render(table, ".csv"))
    row("A 3000×3000 CSV, read", f"{best_time(partial(_read, path, Wanted()), 2):.2f}")
    row("The same, written", f"{best_time(partial(render, table, '.csv'), 2):.2f}")


if __name__ == "__main__":
    beside_pandas()
    with tempfile.TemporaryDirectory() as name:
        reading(Path(name))
