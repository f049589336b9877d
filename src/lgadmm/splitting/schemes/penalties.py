"""Where the penalty starts. How it adapts is in `lgadmm_kernels.splitting.penalties`."""

import math
from typing import NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.matrices import SQUARES
from lgadmm_kernels.splitting.penalties import RANGE, SCHEDULE, SPREAD, Adaptation

from ..model.problem import Problem
from ..prepare.formulation import Direct
from ..prepare.lifting import Lifting
from ..prepare.scaling import geometric_mean

_FIRST_WINDOW = 5  # iterations


class Penalties(NamedTuple):
    """ρ and, if the problem was lifted, each row's factor."""

    rho: float
    factors: Array = np.empty(0)


def first_rho(problem: Problem, weights: Array) -> float:
    """The curvature of the quadratic functions against the constraint's; else 1, in balanced units."""
    columns = problem.A.adjoint(weights, SQUARES)
    ratios = np.divide(problem.objective.curvature, columns, out=np.zeros(len(columns)), where=columns > 0)
    return (
        geometric_mean(ratios[ratios > ratios.max() / RANGE]) if ratios.any() else 1 / geometric_mean(columns)
    )


def adaptation(formulation: Direct | Lifting, first: Penalties, mark: float, price: float) -> Adaptation:
    """The first window begins at the iteration `mark`, which is inf if ρ is fixed.

    A window lasts as long as a factorisation, whose `price` is in iterations, so that those take half of the
    time at most.
    """
    factors, owners, norms, width = np.empty(0), np.empty(0, int), np.empty(0), 0
    if isinstance(formulation, Direct):
        norms = formulation.metric
    else:
        factors = np.where(formulation.owners < 0, SPREAD, 1.0)  # an equality always binds
        factors = first.factors.copy() if first.factors.shape == factors.shape else factors
        owners, width = (
            np.where(formulation.natural > 0, -1, formulation.owners),
            formulation.owners.max() + 1,
        )
    schedule = np.array([(first.rho, first.rho, max(_FIRST_WINDOW, price), mark, 0)], SCHEDULE)[0]
    size, height = formulation.width + formulation.height, formulation.height
    marks = (np.empty(size), np.empty(height)) if mark < math.inf else (np.empty(0), np.empty(0))
    return Adaptation(formulation.weights, factors, owners, norms, *marks, np.empty((2, width)), schedule)
