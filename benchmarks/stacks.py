"""The tables on stacks of small matrices. Run as `python -m benchmarks.stacks`."""

import argparse
import functools
import time
import warnings
from typing import Any
from unittest import mock

import pandas as pd

from lgadmm.correlation.engines import lanes

from .printing import heading, row
from .suite.stacks import KINDS, ORDERS, make, peak_memory, processor_time, single_cost, stack_cost


def _row(*cells: Any) -> None:
    row(*(f"{cell:.1f}" if isinstance(cell, float) else cell for cell in cells))


def costs() -> None:
    heading("Stack", *(f"n = {n}" for n in ORDERS), "One call, n = 10", "One DataFrame")
    for kind in KINDS:
        _row(
            kind,
            *(stack_cost(kind, n) for n in ORDERS),
            single_cost(kind),
            single_cost(kind, wrap=pd.DataFrame),
        )


def crossover() -> None:
    """The same problems with the lanes forced on, and off."""
    orders = 16, 24, 32, 48, 64, 72, 88
    heading("Lanes, then LAPACK", *(f"n = {n}" for n in orders))
    for name, cost, count in ("one call", single_cost, 8), ("a stack", stack_cost, 64):
        for kind in "plain", "bounds":
            cells = []
            for n in orders:
                with mock.patch.multiple(lanes, LARGEST_ALONE=n, LARGEST_IN_A_STACK=n):
                    in_lanes = cost(kind, n, count)
                with mock.patch.multiple(lanes, LARGEST_ALONE=0, LARGEST_IN_A_STACK=0):
                    cells.append(f"{in_lanes:.1f}, {cost(kind, n, count):.1f}")
            _row(f"{kind}, {name}", *cells)


def growth() -> None:
    heading("Matrices of n = 5", "Seconds", "µs each", "Cores busy", "Peak memory over the input's")
    for count in 10_000, 100_000, 1_000_000:
        calibrate, C, _ = make("plain", 5, count)
        calibrate(C[:10_000])
        started = time.perf_counter()
        spent = processor_time(functools.partial(calibrate, C))
        seconds = time.perf_counter() - started
        _row(
            f"{count:,}",
            f"{seconds:.3f}",
            1e6 * seconds / count,
            spent / seconds,
            peak_memory("plain", 5, count),
        )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (costs, crossover, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    warnings.simplefilter("ignore")  # the covariances' units are too far apart for SciPy's sampler
    for chosen in parser.parse_args().tables:
        tables[chosen]()
