"""A rolling panel beside its bare stack, for docs/performance.md. Run as `python -m benchmarks.panels`."""

import functools
import timeit
import warnings

import numpy as np
import pandas as pd

import lgadmm

DAYS, ASSETS, WINDOW = 7000, 20, 60


def panels() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    values = rng.standard_normal((DAYS, ASSETS)) + rng.standard_normal((DAYS, 1))
    returns = pd.DataFrame(values, pd.bdate_range("2000", periods=DAYS)).add_prefix("asset ")
    is_listed = np.arange(DAYS)[:, None] >= rng.integers(-DAYS // 2, DAYS // 2, ASSETS)
    tables = {
        "All valid": returns,
        "Late listings, and a third absent": returns.where(is_listed & (rng.random(values.shape) > 1 / 3)),
    }
    return {name: table.rolling(WINDOW, min_periods=10).corr() for name, table in tables.items()}


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"| {DAYS:,} days of {ASSETS} assets | ms | Over the bare stack |\n| --- | --- | --- |")
    for name, panel in panels().items():
        stack = np.ascontiguousarray(panel).reshape(DAYS, ASSETS, ASSETS)
        solves = [functools.partial(_repaired, given) for given in (panel, stack)]
        ours, bare = np.min([[timeit.timeit(solve, number=1) for solve in solves] for _ in range(9)], axis=0)
        print(f"| {name} | {1e3 * ours:.0f} | {ours / bare:.2f}× |")


def _repaired(given: pd.DataFrame | np.ndarray) -> tuple:
    result = lgadmm.calibrate(given, skip_empty=True)
    return result.matrix, result.distance


if __name__ == "__main__":
    main()
