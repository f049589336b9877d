"""The spectral side of a calibration: the constraints on eigenvalues. It knows no entry.

L-GADMM's projections on it are `linalg/projection.py`, and `face.py` and `capped.py` in `engines/admm`.
"""

import dataclasses

import numpy as np
import scipy.linalg

from lgadmm_kernels.jit import Array

from . import features

EPS = float(np.finfo(float).eps)
_CAP_ROUNDING = 1e-9  # the most, relatively, that rounding may add to a capped condition number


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


@dataclasses.dataclass(frozen=True)
class Spectral:
    """X ⪰ min_eig·I, with a condition number of at most `max_cond`, or with a `rank` or `factors`."""

    min_eig: float | None = None
    max_cond: float | None = None
    rank: int | None = None
    factors: int | None = None

    @property
    def features(self) -> set[str]:
        found = {features.CAP} if self.max_cond else set()
        return found | {features.LOADINGS} if self.rank or self.factors else found

    @property
    def wants_room(self) -> bool:
        """Whether the caller expects a definite result, without having said how definite."""
        return self.min_eig is None and not self.rank

    def is_within_cap(self, X: Array) -> bool:
        if not self.max_cond:
            return True
        values = scipy.linalg.eigvalsh(X, check_finite=False)
        rounding = min(rounding_level(len(X)) * self.max_cond, _CAP_ROUNDING)
        return bool(values[-1] <= self.max_cond * values[0] * (1 + rounding))

    def has_loadings(self, X: Array, B: Array | None) -> bool:
        """Whether X = B Bᵀ for few enough columns, by one random product. Factors leave the diagonal."""
        if not (count := self.rank or self.factors):
            return True
        if B is None or B.shape[1] > count:
            return False
        v = np.random.default_rng(0).standard_normal(len(X))
        own = X.diagonal() - np.einsum("ij,ij->i", B, B) if self.factors else 0.0
        miss = np.einsum("ij,j", X, v) - own * v - np.einsum("ij,j", B, np.einsum("ij,i", B, v))
        return bool(np.linalg.norm(miss) <= zero_level(len(X)) * X.trace() * np.linalg.norm(v))

    def least_product(self, S: Array, diagonal_lower: Array, diagonal_upper: Array) -> float:
        """The least ⟨S, X − min_eig·I⟩, which is zero for S ⪰ 0.

        Under a cap S is indefinite, and u·I ⪯ X ⪯ cap·u·I for some u that the diagonal allows.
        """
        if not self.max_cond or not np.isfinite(S).all():
            return 0.0
        values = scipy.linalg.eigvalsh(S, check_finite=False)
        floor = self.min_eig or 0.0
        slope = values.clip(0).sum() + self.max_cond * values.clip(max=0).sum()
        u = max(floor, diagonal_lower.max() / self.max_cond) if slope >= 0 else diagonal_upper.min()
        return float(slope * u - floor * values.sum())
