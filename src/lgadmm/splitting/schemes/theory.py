"""The quantities of the paper's convergence theory, for scheme (6)."""

import numpy as np

from lgadmm_kernels.splitting.scheme import Vectors

from ..model.problem import Point
from .lgadmm import ExactGadmm, LinearizedGadmm


class Theory:
    """Follows a solve: the H-norm of each step (12), and the average of the auxiliary points w̄ (13)."""

    def __init__(self, scheme: LinearizedGadmm) -> None:
        self._scheme, self._count = scheme, 0
        self._sum = np.zeros(scheme.formulation.width + scheme.formulation.height)

    def observe(self, vectors: Vectors) -> float:
        """Add the last step to the average, and return ‖w^k − w^(k+1)‖_H."""
        scheme, width = self._scheme, self._scheme.formulation.width
        rho, gamma = scheme.penalty, scheme.gamma
        self._count += 1
        self._sum[:width] += vectors.result[:width]
        self._sum[width:] += vectors.point[width:] - rho * (vectors.lead + vectors.earlier_last - scheme.b)

        dx, dy = np.split(vectors.point - vectors.result, [width])
        own, last = dx[: scheme.problem.width], vectors.earlier_last - vectors.last
        squared = np.sum(own * scheme.times_metric(own))
        squared += np.sum((1 - gamma) / gamma * last * (rho * last + 2 * dy) + dy**2 / (gamma * rho))
        if not isinstance(scheme, ExactGadmm):  # where G₁ = 0
            squared -= np.sum(rho * scheme.formulation.leading.apply(dx) ** 2)
        return float(np.sqrt(max(squared, 0.0)))

    def average(self) -> Point:
        return self._scheme.formulation.leave(self._sum / max(self._count, 1))
