"""`solve` beside the tool that is made for each job. Run as `python -m benchmarks.applications [NAME ...]`.

Each side has its own tolerance of 1e-6, and its set-up is timed. Needs osqp and scikit-learn.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .printing import heading, row
from .suite.contests import CONTESTS, SECONDS
from .suite.workloads import best_time

CUT_SHORT = 0.95 * SECONDS  # OSQP stops by its own clock, which can be a little ahead of ours


def _timed(task: Callable[[], Any]) -> tuple[Any, float]:
    result = task()
    once = best_time(task, 1)
    return result, min(once, best_time(task, min(int(3 / once), 30)))


def main() -> None:
    warnings.simplefilter("ignore")
    heading("Problem", "Iterations", "ms", "Peer", "Its ms", "Ratio", "Objectives differ by")
    ratios = []
    for name, build in CONTESTS.items():
        if any(part in name for part in sys.argv[1:] or [""]):
            contest = build(np.random.default_rng(0))
            (solutions, ours), (value, theirs) = _timed(contest.ours), _timed(contest.theirs)
            is_cut_short = theirs >= CUT_SHORT  # then the peer has no answer, and the mean leaves the row out
            ratios += [] if is_cut_short else [ours / theirs]
            found = sum(each.objective if each.converged else np.nan for each in solutions)
            times = f"{1e3 * ours:.1f}", contest.peer
            compared = f"{1e3 * theirs:.1f}", f"{ours / theirs:.2f}", f"{abs(found / value - 1):.0e}"
            iterations = sum(each.iterations for each in solutions)
            row(name, iterations, *times, *(("unfinished", "", "") if is_cut_short else compared))
    print(f"\nGeometric mean of the ratios: {np.exp(np.log(ratios).mean()):.2f}")


if __name__ == "__main__":
    main()
