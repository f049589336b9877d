"""`solve`'s statuses on small random programs, judged by HiGHS and Clarabel.

Run as `python -m benchmarks.statuses COUNT --first SEED`, for that many seeds of each function of the
catalogue. Rows and columns may be empty, idle or repeated.
"""

import argparse
import multiprocessing
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

import lgadmm
from lgadmm import Block
from lgadmm import functions as fn

from .catalogue import BUILDERS, Generator, Twin, ball, between, normal, second_order_cone, twin, variable
from .printing import heading, row

FINAL = "converged", "infeasible", "unbounded"
ACCURACY = 1e-4  # of the objective and the rows, relative to the larger of their size and 0.1
FAR = 1e5  # beyond this, a judge's optimum may be a point on its way to infinity


class Outside:
    """A user's own function, of which the solver sees only the value and the prox."""

    def __init__(self, f: Any) -> None:
        self._f = f

    def __call__(self, x: Any) -> float:
        return self._f(x)

    def prox(self, v: Any, step: float) -> Any:
        return self._f.prox(v, step)


class Truth(NamedTuple):
    """The final statuses that the judges leave possible, and the optimum and its largest entry if known."""

    statuses: tuple[str, ...]
    optimum: float = np.nan
    size: float = np.nan


class Program:
    """The first block has the named function. With `outside`, some functions are hidden in an `Outside`."""

    def __init__(self, name: str, seed: int, outside: bool = False) -> None:
        self.rng = rng = np.random.default_rng([seed, *name.encode()])
        self.names = [name, *rng.choice(list(BUILDERS), rng.choice([0, 0, 1, 2]))]
        self.variables = [variable(each, rng) for each in self.names]
        self.twins = [twin(each, x, rng) for each, x in zip(self.names, self.variables, strict=True)]
        height, is_repeated = int(rng.integers(1, 6)), rng.random() < 0.15
        self.matrices = [_matrix(rng, height, x.size) for x in self.variables]
        if is_repeated:
            self.matrices = [np.vstack([A, 2 * A[:1]]) for A in self.matrices]
        self.rows = sum(A @ cp.vec(x, order="C") for A, x in zip(self.matrices, self.variables, strict=True))
        self.side = _side(self.rows, rng)
        self._outside = outside

    def function(self, i: int) -> Any:
        return Outside(self.twins[i].f) if self._outside and i != 1 else self.twins[i].f

    def solver(self, **options: Any) -> lgadmm.Solver:
        blocks = [
            Block(self.function(i), {"rows": sparse.csr_array(A) if i == 1 else A}, shape=x.shape)
            for i, (A, x) in enumerate(zip(self.matrices, self.variables, strict=True))
        ]
        return lgadmm.Solver(blocks, {"rows": self.side.f}, **options)

    def truth(self) -> Truth:
        constraints = [each for part in (*self.twins, self.side) for each in part.domain]
        feasibility = _judged(cp.Problem(cp.Minimize(0), constraints))
        if feasibility != "optimal":
            return Truth(("infeasible",) if feasibility == "infeasible" else FINAL)
        problem = cp.Problem(cp.Minimize(sum(each.cost for each in self.twins)), constraints)
        status = _judged(problem)
        size = max(np.inf if x.value is None else abs(x.value).max() for x in self.variables)
        if status == "optimal" and size < FAR:
            return Truth(("converged",), problem.value, size)
        return Truth(("unbounded",) if status == "unbounded" else ("converged", "unbounded"))

    def fault(self, solution: lgadmm.Solution, truth: Truth) -> str | None:
        """What is false about a final status."""
        if solution.status not in truth.statuses:
            return f"{solution.status}, but is {' or '.join(truth.statuses)}"
        if solution.converged and abs(solution.objective - truth.optimum) > _allowed(truth.optimum):
            return f"the objective is {solution.objective}, not {truth.optimum}"
        rows = sum(A @ x.ravel() for A, x in zip(self.matrices, solution.x, strict=True))
        nearest = self.side.f.prox(rows, 1.0) if hasattr(self.side.f, "prox") else self.side.f
        size = max(abs(x).max() for x in solution.x) if np.isnan(truth.size) else truth.size
        if solution.status != "infeasible" and abs(rows - nearest).max() > _allowed(max(size, *abs(rows), 1)):
            return f"a row misses by {abs(rows - nearest).max()}"
        return None


def _allowed(size: float) -> float:
    return ACCURACY * max(abs(size), 0.1)


def _matrix(rng: Generator, height: int, width: int) -> np.ndarray:
    A = normal(rng, height, width) * (rng.random((height, width)) < rng.choice([0.4, 1]))
    A[0, 0] = A[0, 0] or 1.0
    return A


def _side(rows: Any, rng: Generator) -> Twin:
    """A value or a set for the rows. Some are far too loose to bind, and some have no data at all."""
    kind = rng.choice(["value", "box", "ball", "cone"], p=[0.25, 0.6, 0.1, 0.05])
    middle = (rng.normal(size=rows.size).round(2) + 0.001) * (rng.random() < 0.85)
    if kind == "value":
        return Twin(middle, 0.0, (rows == middle,))
    if kind == "ball":
        return ball(rows, rng)
    if kind == "cone" and rows.size > 1:
        return second_order_cone(rows, rng)
    room = rng.choice([0.0, 0.5, 5, 50])
    lower = np.where(rng.random(rows.size) < rng.choice([0, 0.5, 1]), middle - room, -np.inf)
    return Twin(fn.Box(lower, middle + room), 0.0, between(rows, lower, middle + room))


def _judged(problem: Any) -> str:
    """By HiGHS if it is linear. Its presolve cannot tell an unbounded program from an infeasible one."""
    try:
        if problem.is_lp():
            problem.solve("HIGHS", presolve="off")
        else:
            problem.solve("CLARABEL")
    except (cp.SolverError, ValueError):
        return "unknown"
    return problem.status


def solves(program: Program, **options: Any) -> Iterator[tuple[str, lgadmm.Solution, Truth]]:
    """Cold; once more; from far away; and then warm, with another side and with another function."""
    rng, solver, truth = program.rng, program.solver(**options), program.truth()
    yield "cold", solver.solve(), truth
    yield "again", solver.solve(), truth
    far = [10.0 ** rng.integers(3, 14) * normal(rng, *x.shape) for x in program.variables]
    yield "far", program.solver(warm_start=(far, None), **options).solve(), truth
    program.side = _side(program.rows, rng)
    yield "new side", solver.solve(b={"rows": program.side.f}), program.truth()
    program.twins[0] = twin(program.names[0], program.variables[0], rng)
    yield "new function", solver.solve(functions={0: program.function(0)}), program.truth()


def outcomes(name: str, seed: int, outside: bool = False, **options: Any) -> list[tuple[str, str]]:
    """For each solve its start, and "right", "unfinished" or what is false."""
    program = Program(name, seed, outside)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [
            (start, program.fault(solution, truth) or "right" if solution.status in FINAL else "unfinished")
            for start, solution, truth in solves(program, **options)
        ]


def _task(arguments: tuple[str, int, bool, int]) -> list[tuple[str, str]]:
    name, seed, outside, max_iter = arguments
    return outcomes(name, seed, outside, max_iter=max_iter)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--outside", action="store_true", help="hide functions from the solver")
    parser.add_argument("--max-iter", type=int, default=3000)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    tasks = [(name, seed, options.outside, options.max_iter) for seed in seeds for name in BUILDERS]
    counts: dict[str, Counter[str]] = {}
    with multiprocessing.Pool() as pool:
        for task, found in zip(tasks, pool.imap(_task, tasks, 4), strict=True):
            for start, outcome in found:
                is_false = outcome not in ("right", "unfinished")
                counts.setdefault(start, Counter())["false" if is_false else outcome] += 1
                if is_false:
                    print(f"{task[0]}, seed {task[1]}, {start}: {outcome}", flush=True)
    heading("Start", "Right", "Unfinished", "False")
    for start, count in counts.items():
        row(start, *(f"{count[outcome]:,}" for outcome in ("right", "unfinished", "false")))


if __name__ == "__main__":
    main()
