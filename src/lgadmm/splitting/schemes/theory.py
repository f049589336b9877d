"""The quantities of the paper's convergence theory, for scheme (6)."""

import numpy as np

from ..model.problem import Point
from .lgadmm import LinearizedGadmm


class Theory:
    """Follows a solve: the H-norm of each step (12), and the average of the auxiliary points w̄ (13)."""

    def __init__(self, scheme: LinearizedGadmm) -> None:
        self._scheme, self._count = scheme, 0
        self._sum = Point(np.zeros(scheme.problem.A.width), np.zeros(scheme.problem.A.height))

    def observe(self, old: Point, new: Point) -> float:
        """Add a step to the average, and return ‖w^k − w^(k+1)‖_H."""
        scheme, problem = self._scheme, self._scheme.problem
        A, rho, gamma = problem.A, scheme.penalty, scheme.gamma
        self._count += 1
        self._sum.x += new.x
        self._sum.y += old.y - rho * (
            A.apply(new.x, problem.leading) + A.apply(old.x, problem.trailing) - problem.b
        )

        dx, dy = old.x - new.x, old.y - new.y
        lead, last = A.apply(dx, problem.leading), A.apply(dx, problem.trailing)
        blocks = zip(scheme.updates, problem.parts, strict=True)
        squared = sum(np.sum(dx[part] * update.metric(dx[part])) for update, part in blocks)
        squared += np.sum(
            (1 - gamma) / gamma * last * (rho * last + 2 * dy) + dy**2 / (gamma * rho) - rho * lead**2
        )
        return float(np.sqrt(max(squared, 0.0)))

    def average(self) -> Point:
        count = max(self._count, 1)
        return Point(self._sum.x / count, self._sum.y / count)
