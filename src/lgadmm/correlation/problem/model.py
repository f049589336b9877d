"""A calibration problem that has been checked."""

import dataclasses

import numpy as np

from lgadmm_kernels.jit import Array

from ...runtime.lazy import lazy
from .labels import Names
from .ties import Ties

EPS = float(np.finfo(float).eps)
TINY = 1e-300  # keeps a zero out of a denominator


# Eigenvalues of a matrix of order n, relative to its variables' sizes. LAPACK's errors are a few times n·ε.
def safe_level(n: int) -> float:
    """Above this, any Cholesky routine succeeds."""
    return 2 * n * EPS


def rounding_level(n: int) -> float:
    """A shortfall below a floor that rounding can explain."""
    return 8 * n * EPS


def zero_level(n: int) -> float:
    """Below this one counts as zero, since there is no space to aim above it by more than rounding."""
    return 8 * rounding_level(n)


def set_diagonals(matrices: Array, values: Array | float) -> None:
    """`numpy.fill_diagonal`, for a C-contiguous matrix or stack."""
    n = matrices.shape[-1]
    matrices.reshape(*matrices.shape[:-2], n * n)[..., :: n + 1] = values


@dataclasses.dataclass(frozen=True)
class Problem:
    """Minimise ‖H ∘ (X − target)‖ over X ⪰ min_eig·I within a box. Every matrix is exactly symmetric.

    `lower` and `upper` bound the entries off the diagonal, and meet at fixed entries. `weights` is None, a
    vector or H. `unknown` marks the entries that have no target; `target` holds zero there. Tied entries
    have the same bounds.
    """

    target: Array
    diagonal_lower: Array
    diagonal_upper: Array
    lower: float | Array = -np.inf
    upper: float | Array = np.inf
    weights: Array | None = None
    unknown: Array | None = None
    min_eig: float | None = None
    names: Names = dataclasses.field(default_factory=Names)
    ties: Ties | None = None
    max_cond: float | None = None
    rank: int | None = None
    factors: int | None = None
    whole_order: int = 0  # of the problem that this is a part of, whose rounding it must allow for
    variances: Array | None = None  # the caller's, if `target` holds the correlations of their covariances

    @property
    def n(self) -> int:
        return len(self.target)

    @property
    def floor(self) -> float:
        return self.min_eig or 0.0

    @property
    def bounded(self) -> bool:
        """Whether any bound is stated off the diagonal."""
        are_numbers = isinstance(self.lower, float) and isinstance(self.upper, float)
        return not (are_numbers and -self.lower == self.upper == np.inf)

    @lazy
    def holds_covariances(self) -> bool:
        """Whether the variables come in units of their own."""
        is_even = self.diagonal_lower.min() == self.diagonal_upper.max()
        return self.variances is not None or not is_even

    def sizes(self) -> Array:
        """A positive scale for each variable: its diagonal entry, if that is fixed.

        A free one must reach C_ij²/C_jj for every j, or about |C_ij| where C_jj has to grow too.
        """
        sizes = self.diagonal_upper
        free = self.diagonal_lower < sizes
        if free.any():
            C = np.abs(self.clip(self.target.copy()))
            shares = np.divide(C, np.maximum(C, C.diagonal()), out=np.zeros(C.shape), where=C > 0)
            needed = C.max() if self.ties or self.max_cond else (C * shares).max(axis=1)
            sizes = np.where(free, np.minimum(sizes, np.maximum(needed, self.floor)), sizes)
        sizes = np.where(sizes > 0, sizes, max(sizes.max(), 0.0) or 1.0)
        return np.full(self.n, sizes.min()) if self.max_cond else sizes  # a cap allows no uneven scaling

    def units(self) -> Array:
        """The sizes, as they are in the caller's matrix."""
        return self.sizes() if self.variances is None else self.variances

    def box(self) -> tuple[Array, Array]:
        lower, upper = np.empty((self.n, self.n)), np.empty((self.n, self.n))
        lower[:], upper[:] = self.lower, self.upper
        np.fill_diagonal(lower, self.diagonal_lower)
        np.fill_diagonal(upper, self.diagonal_upper)
        return lower, upper

    def bounds_at(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Of entries off the diagonal."""
        lower, upper = (np.broadcast_to(bound, self.target.shape) for bound in (self.lower, self.upper))
        return lower[rows, columns], upper[rows, columns]

    def reach(self, floor: float) -> Array:
        """The largest |X_ij| that X ⪰ floor·I allows off the diagonal; infinite on it."""
        above = np.maximum(self.diagonal_upper - floor, 0.0)
        with np.errstate(invalid="ignore"):
            reach = np.sqrt(np.outer(above, above))
        reach[np.isnan(reach)] = 0.0
        np.fill_diagonal(reach, np.inf)
        return reach

    def binding_box(self) -> tuple[Array, Array]:
        """The box, without the bounds that the cone implies anyway, which would only make it degenerate."""
        (lower, upper), reach = self.box(), self.reach(0.0)
        free = lower < upper
        if self.ties:
            reach = self.ties.largest(reach)
        lower[free & (lower <= -reach)], upper[free & (upper >= reach)] = -np.inf, np.inf
        return lower, upper

    def implied_box(self) -> tuple[Array, Array]:
        """The box, narrowed by what the eigenvalue floor implies for single entries."""
        lower, upper = self.box()
        reach = self.reach(self.floor)
        least = -reach
        np.fill_diagonal(least, self.floor)
        return np.clip(least, lower, upper), np.clip(reach, lower, upper)

    def clip(self, matrix: Array) -> Array:
        """Project `matrix` on the box and the ties, in place."""
        if self.ties:
            matrix[:] = self.ties.mean(matrix)
        diagonal = matrix.diagonal().clip(self.diagonal_lower, self.diagonal_upper)
        if self.bounded:
            matrix.clip(self.lower, self.upper, out=matrix)
        np.fill_diagonal(matrix, diagonal)
        return matrix

    def nearest(self) -> Array:
        """The point of the box and the ties that is nearest to the target."""
        return self.clip(self.ties.mean(self.target, self._squares()) if self.ties else self.target.copy())

    def _squares(self) -> Array:
        return np.square(self.H()) * np.ones((self.n, self.n))

    def evened(self) -> "Problem":
        """With one target and one weight for tied entries, which lowers all squared distances alike."""
        if not self.ties:
            return self
        unknown = None if self.unknown is None else self.ties.largest(1.0 * ~self.unknown) == 0
        unknown = unknown if np.any(unknown) else None
        is_weighted = self.weights is not None or self.unknown is not None
        weights = np.sqrt(self.ties.mean(self._squares())) if is_weighted else None
        target = self.ties.mean(self.target, self._squares())
        return dataclasses.replace(self, target=target, weights=weights, unknown=unknown)

    def H(self) -> Array | float:
        """The weight of each entry, zero where the entry is unknown."""
        H: Array | float = 1.0 if self.weights is None else self.weights
        if np.ndim(H) == 1:
            H = np.outer(np.sqrt(H), np.sqrt(H))
        return H if self.unknown is None else H * ~self.unknown

    def norm(self, matrix: Array) -> float:
        """‖H ∘ matrix‖_F."""
        weighted = matrix if self.weights is None and self.unknown is None else matrix * self.H()
        return float(np.sqrt(np.einsum("ij,ij", weighted, weighted)))

    def distance(self, matrix: Array) -> float:
        return self.norm(matrix - self.target)
