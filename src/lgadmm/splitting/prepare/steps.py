"""The step sizes of linearized updates: diagonal matrices M_i that are at least A_iᵀ R A_i.

R is the penalty: ρ, or a diagonal matrix that gives each row its own. All that is costly here is found for
one R, and holds for its multiples.
"""

import math
from collections.abc import Sequence

import numpy as np

from lgadmm_kernels.jit import Array

from ...linalg.lanczos import spectrum_ends
from ..model.problem import Problem, Term
from .scaling import filled

Penalty = Array | float

ALL_EQUAL = 1 - 1e-12  # eigenvalues whose least is this share of their largest differ only by rounding


class Linearization:
    """M = ‖D^(−½) AᵀRA D^(−½)‖·D, where D holds the squared norms of the columns of √R A.

    Entries that must share a step get the largest of theirs, and all do if `uniform`. `is_exact` says that M
    equals AᵀRA, so that the update needs no proximal term.
    """

    def __init__(self, term: Term, height: int, weights: Penalty, uniform: bool) -> None:
        self._term, self._uniform = term, uniform
        self._columns = term.map.squared.adjoint(np.ones(height))
        roots = np.sqrt(self._diagonal(weights))

        def scaled_gram(x: Array) -> Array:
            return term.map.adjoint(weights * term.map.apply(x / roots, height)) / roots

        if term.map.selects:  # then AᵀRA is diagonal
            least, self._norm = scaled_gram(np.ones(term.size)).min(), 1.0
        else:
            least, self._norm = spectrum_ends(scaled_gram, term.size)
        if not 0 < self._norm < math.inf:
            raise ValueError(f"{term.name}: A is zero, or its products are not finite")
        self.is_exact = least >= ALL_EQUAL * self._norm

    def metric(self, penalty: Penalty) -> Penalty:
        """M's diagonal, or one number if that is constant."""
        return self._norm * self._diagonal(penalty)

    def _diagonal(self, penalty: Penalty) -> Penalty:
        term = self._term
        columns = (
            term.map.squared.adjoint(penalty) if isinstance(penalty, np.ndarray) else penalty * self._columns
        )
        columns = filled(term.pooled(columns, largest=True))
        return float(columns.max()) if self._uniform or columns.max() == columns.min() else columns


def coupling(problem: Problem, leading: Sequence[Linearization], weights: Penalty) -> float:
    """θ = ‖Σ √R A_j M_j⁻¹ A_jᵀ √R‖ over the leading blocks. Multiples of M_j beyond θ make G₁ ≻ 0."""
    if len(leading) <= 1:
        return 1.0
    A, roots, steps = problem.A, np.sqrt(weights), np.zeros(problem.A.width)
    for part, linearization in zip(A.parts, leading, strict=False):
        steps[part] = 1 / linearization.metric(weights)
    return spectrum_ends(lambda y: roots * A.apply(steps * A.adjoint(roots * y)), A.height)[1]
