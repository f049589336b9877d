"""The two stopping rules. That on the residuals is the kernel `residuals.measure`, whose arrays are here."""

import math

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.residuals import primal_errors, ratio
from lgadmm_kernels.splitting.scheme import Vectors
from lgadmm_kernels.splitting.sizes import SIZES, Side, Test, find_row_sizes
from lgadmm_kernels.updates import distance, norm

from ..model.problem import ROUNDING, BlockProblem, Point
from ..prepare.probes import Probes

# What tends to zero has no size of its own to be relative to. It must reach this multiple of `tol` instead,
# relative to the whole problem.
ZERO_SHARE = 1e-5


class Residuals:
    """`at_origin` is ‖r‖ at the point of the domains that is nearest to the origin."""

    def __init__(self, problem: BlockProblem, probes: Probes, tol: float) -> None:
        A, objective, scaling = problem.A, problem.objective, probes.scaling
        self.zero = max(ZERO_SHARE, ROUNDING / tol)
        self.at_origin = norm(probes.row_units * (A.apply(probes.nearest) - problem.b))
        sizes = np.zeros(1, SIZES)[0]
        sizes["tol"], sizes["zero"], sizes["at_origin"] = tol, self.zero, self.at_origin
        of_rows, of_columns = scaling.groups
        count = max(of_rows.max(), of_columns.max()) + 1 if len(of_rows) else 0
        self.test = Test(
            A if A.opaque else A.table,
            problem.b,
            objective.arrays if objective.is_compiled else objective,
            objective.curvature,
            objective.entrywise_curvature,
            probes.slopes,
            probes.minimiser,
            probes.units,
            probes.vanishing_steps,
            Side(probes.row_units, of_rows, *np.empty((3, problem.height))),
            Side(1 / np.sqrt(scaling.columns), of_columns, *np.empty((3, problem.width))),
            np.empty(problem.width),
            np.empty((4, count)),
            sizes,
        )

    @np.errstate(all="ignore")
    def infeasibility(self, point: Point, r: Array) -> float:
        """The primal measure, of any residual at this point."""
        find_row_sizes(self.test, *point, math.inf)
        return max(primal_errors(r, self.test.rows.units, self.test.rows.inverses, self.test.sizes))


class StepRatios:
    """The paper's rule: the largest ratio of a variable's step to its first. A zero first step is skipped."""

    def __init__(self, problem: BlockProblem) -> None:
        self._parts, self._height = problem.parts, problem.height
        self._first = [0.0] * (len(problem.parts) + 1)

    def measure(self, vectors: Vectors, stiffness: Array, count: int) -> tuple[float, float, float]:
        width = len(vectors.subgradient)
        parts = *self._parts, slice(width, width + self._height)
        steps = [distance(vectors.point[part], vectors.following[part]) for part in parts]
        self._first = [first or latest for first, latest in zip(self._first, steps, strict=True)]
        return max(map(ratio, steps, self._first)), math.nan, math.nan
