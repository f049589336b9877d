"""The range of an entry by the interior-point method, where no formula applies."""

import contextlib
import math

import numpy as np

from lgadmm_kernels.jit import Array

from ...linalg.chordal import Elimination
from ...runtime.memory import LARGEST_ORDER, check_memory
from ..engines.engine import PATIENCE, Progress
from ..engines.interior.path import BoxedQuadratic, Path
from ..engines.interior.program import Program
from ..errors import ConvergenceError
from ..pipeline import TOL

_GOAL = 1e-9  # the error that is aimed at. The default `tol` will do if rounding gets in the way
_MERGED = 12  # members up to which cliques are joined


def extremes(A: Array, lower: Array, upper: Array, linked: Array, i: int, j: int) -> tuple[float, float]:
    """Of entry (i, j), over the semidefinite matrices in the box. Where it is closed, they equal A."""
    pattern = linked.copy()
    pattern[i, j] = pattern[j, i] = True
    cliques = Elimination.of(pattern).cliques(_MERGED)
    free = lower < upper
    unknowns = max(free[np.ix_(clique.members, clique.members)].sum() // 2 for clique in cliques)
    check_memory(min(unknowns, LARGEST_ORDER), 3)
    program = Program(cliques, free, np.where(free, 0.0, A))
    where = program.rows, program.columns
    own = (program.rows == min(i, j)) & (program.columns == max(i, j))
    linear, box = 1.0 * own, (lower[where], upper[where])
    least, most = (_furthest(program, BoxedQuadratic(0 * linear, sign * linear, *box)) for sign in (-1, 1))
    return -least, most


def _furthest(program: Program, objective: BoxedQuadratic) -> float:
    path = Path(program, objective, np.zeros(program.count))
    best, progress = (math.inf, math.nan), Progress(figures=2)
    with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
        while progress.idle_steps < PATIENCE and (step := path.predict()):
            # Twice Newton's step covers an edge that is met at a tangent.
            error = max(path.gap, path.infeasibility, 2 * abs(float(objective.linear @ step.x)))
            best = min(best, (error, float(objective.linear @ (path.x + step.x))))
            if error <= _GOAL:
                break
            progress.note(path.gap, error)
            path.advance(step)
    if not best[0] <= TOL:
        raise ConvergenceError(
            f"a range could be found only to within {best[0]:.0e}, since the known entries and the bounds "
            "leave next to no room; a slightly lower min_eig or wider bounds would give some"
        )
    return best[1]
