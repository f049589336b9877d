"""A problem as an engine sees it: shifted by the floor, scaled to even out the weights, and packed."""

import math

import numpy as np

from lgadmm_kernels import packed, updates
from lgadmm_kernels.jit import Array
from lgadmm_kernels.small.scaling import BALANCE, EVENING

from ...linalg.projection import as_packed, unpacked
from ...runtime.lazy import lazy
from ..problem.model import Problem
from ..problem.start import Start
from ..validity.floor import impose


def balancing_scale(H: Array) -> Array:
    """d with H_ij ≈ d_i d_j off the diagonal, up to a factor: the geometric means of the rows' non-zeros."""
    counted = H > 0
    np.fill_diagonal(counted, False)
    logs, counts = np.log(H, out=np.zeros_like(H), where=counted).sum(axis=1), counted.sum(axis=1)
    return np.exp((logs - counts * logs.sum() / max(counts.sum(), 1)) / np.maximum(counts, 1))


class PackedProblem:
    """Minimise ½ Σ weight (Y − target)² over lower ≤ Y ≤ upper, Y ⪰ 0, for Y = D (X − diag(shift)) D.

    A congruence by the diagonal D keeps both the cone and the entrywise box. The free entries' weights
    have a geometric mean of 1, so that ρ = 1 is a fair first guess; `unit` is what they were divided by.
    `metric` weights squares so that norms are those of X.
    """

    def __init__(self, problem: Problem, shift: Array, scale: Array | None = None) -> None:
        n = self.n = problem.n
        self._problem = problem
        H = problem.H()
        sizes = problem.sizes
        self.scale = sizes.mean() ** -0.5 * np.minimum(sizes / sizes.mean(), 1.0) ** -EVENING
        if isinstance(H, np.ndarray) and problem.weights is not None:
            self.scale *= balancing_scale(H) ** BALANCE
        if not problem.is_scalable:
            self.scale[:] = sizes.mean() ** -0.5
        if scale is not None:
            self.scale = scale
        self.diagonal = np.concatenate(([0], np.cumsum(np.arange(n, 1, -1))))  # its places, when packed
        outer = np.outer(self.scale, self.scale)

        lower, upper = problem.binding_box()
        self.lower, self.upper = self.pack(lower * outer), self.pack(upper * outer)
        self.target = self.pack(problem.target * outer)
        self.metric, self.weight = self.squares(1 / outer), self.squares(H / outer)
        self.set_shift(shift)

        counted = self.weight[(self.weight > 0) & (self.lower < self.upper)]
        self.unit = float(np.exp(np.log(counted).mean())) if len(counted) else self.weight.max() or 1.0
        self.weight /= self.unit
        self.box = self.weight, self.lower, self.upper, self._listed_ties()

    def reflect(self, state: Array, rho: float, out: Array) -> None:
        updates.reflect(state, self.target, self.box, rho, out)

    def _listed_ties(self) -> Array:
        """As `updates.reflect` takes them."""
        if not self._problem.ties:
            return np.empty(0, np.int64)
        classes = self._problem.ties.index[np.triu_indices(self.n)]
        members = np.argsort(classes, kind="stable")[np.count_nonzero(classes == 0) :]
        return np.insert(members, np.flatnonzero(np.diff(classes[members], append=0)) + 1, -1)

    def state_of(self, start: Start, rho: float) -> Array:
        """X − y/ρ."""
        outer = np.outer(self.scale, self.scale)
        X = (start.matrix - np.diag(self.shift)) * outer
        return self.pack(X + start.dual / (outer * self.unit * rho))

    def matrix_of(self, Y: Array, coupled: bool) -> Array:
        """The caller's X, in the box, from a packed Y ⪰ 0."""
        matrix = unpacked(Y)
        matrix /= self.scale
        matrix /= self.scale[:, None]
        return impose(self._problem, matrix, self.shift, coupled)

    def dual_of(self, S: Array, rho: float) -> Array:
        """The caller's dual, in place, from the square matrix Y − V of a projection."""
        scale = self.scale * math.sqrt(rho * self.unit)
        S *= np.outer(scale, scale)
        return S

    @lazy
    def light_weight(self) -> float:
        """The lowest decile of H among the free entries, which take most of any error; in `weight`'s unit."""
        counted = (self.weight > 0) & (self.lower < self.upper)
        sample = np.flatnonzero(counted)[:: self.n // 20 + 1]
        squares = np.sort(self.weight[sample] / self.metric[sample])
        return float(squares[len(squares) // 10] ** 0.5) if len(squares) else 1.0

    def set_shift(self, shift: Array) -> None:
        problem, factor = self._problem, self.scale**2 / packed.ROOT_TWO
        self.shift = shift
        self.target[self.diagonal] = (problem.target.diagonal() - shift) * factor
        self.lower[self.diagonal] = (problem.diagonal_lower - shift) * factor
        self.upper[self.diagonal] = (problem.diagonal_upper - shift) * factor

    pack = staticmethod(as_packed)

    def squares(self, matrix: Array) -> Array:
        """Packed, but without the factor on the diagonal: weights for the entries of a packed matrix."""
        out = self.pack(matrix) ** 2
        out[self.diagonal] = matrix.diagonal() ** 2
        return out
