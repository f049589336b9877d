"""A calibration problem that has been checked."""

import dataclasses

import numpy as np

from lgadmm_kernels.jit import Array

from ...runtime.lazy import lazy
from .entrywise import Entrywise
from .features import SEPARABLE
from .intake import Given
from .labels import Names
from .spectral import Spectral

TINY = 1e-300  # keeps a zero out of a denominator


def set_diagonals(matrices: Array, values: Array | float) -> None:
    """`numpy.fill_diagonal`, for a C-contiguous matrix or stack."""
    n = matrices.shape[-1]
    matrices.reshape(*matrices.shape[:-2], n * n)[..., :: n + 1] = values


@dataclasses.dataclass(frozen=True)
class Problem(Entrywise):
    """An entrywise side, with a `spectral` side beside it. The methods here are those that need both."""

    spectral: Spectral = dataclasses.field(default_factory=Spectral)
    names: Names = dataclasses.field(default_factory=Names)
    whole_order: int = 0  # of the problem that this is a part of, whose rounding it must allow for
    whole_size: float = 0.0  # the least in that problem, for a part that has none of its own
    variances: Array | None = None  # the caller's, if `target` holds the correlations of their covariances
    given: Given | None = None  # unless this is a problem of an engine's own making

    @lazy
    def features(self) -> set[str]:
        return self._features() | self.spectral.features

    @property
    def is_separable(self) -> bool:
        return self.features <= SEPARABLE

    @property
    def is_scalable(self) -> bool:
        """Whether it keeps its form when each variable is given a scale of its own."""
        return not (self.ties or self.spectral.features)

    @property
    def floor(self) -> float:
        return self.spectral.min_eig or 0.0

    @lazy
    def holds_covariances(self) -> bool:
        """Whether the variables come in units of their own."""
        # As lists, since NumPy's reductions would show in the time of a small call.
        is_even = min(self.diagonal_lower.tolist()) == max(self.diagonal_upper.tolist())
        return self.variances is not None or not is_even

    @lazy
    def sizes(self) -> Array:
        """A positive scale for each variable: its diagonal entry, if that is fixed.

        A free one must reach C_ij²/C_jj for every j, or about |C_ij| where C_jj has to grow too.
        """
        sizes = self.diagonal_upper
        free = self.diagonal_lower < sizes
        if free.any():
            C = np.abs(self._clip_entries(self.target.copy()))
            shares = np.divide(C, np.maximum(C, C.diagonal()), out=np.zeros(C.shape), where=C > 0)
            needed = (C * shares).max(axis=1) if self.is_scalable else C.max()
            sizes = np.where(free, np.minimum(sizes, np.maximum(needed, self.floor)), sizes)
        if not sizes.min() > 0:
            # A variable without a size takes the others' largest. If all lack one, an entry that the bounds
            # force away from zero comes first, so that this conflict cannot pass for rounding.
            forced = np.abs(self._clip_entries(np.zeros(self.target.shape))).max()
            borrowed = max(sizes.max(), 0.0) or forced or self.whole_size or np.abs(self.target).max() or 1.0
            sizes = np.where(sizes > 0, sizes, borrowed)
        # A cap allows no uneven scaling.
        return np.full(self.n, sizes.min()) if self.spectral.max_cond else sizes

    def units(self) -> Array:
        """The sizes, as they are in the caller's matrix."""
        return self.sizes if self.variances is None else self.variances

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
        lower[free & (lower <= -reach)] = -np.inf
        upper[free & (upper >= reach)] = np.inf
        return lower, upper

    def implied_box(self) -> tuple[Array, Array]:
        """The box, narrowed by what the eigenvalue floor implies for single entries."""
        lower, upper = self.box()
        reach = self.reach(self.floor)
        least = -reach
        np.fill_diagonal(least, self.floor)
        return np.clip(least, lower, upper), np.clip(reach, lower, upper)
