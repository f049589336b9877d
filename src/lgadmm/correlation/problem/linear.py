"""Linear constraints, lower ≤ ⟨A_k, X⟩ ≤ upper, as an operator on packed matrices."""

import dataclasses
from typing import Any, Self

import numpy as np
import scipy.sparse
from scipy.linalg.blas import dgemm, dsymm

from lgadmm_kernels import packed
from lgadmm_kernels.jit import Array

from ...linalg.projection import as_packed, unpacked
from ...runtime.lazy import lazy
from .features import LINEAR

_ROUNDING = 2e-13  # what a constraint may miss by, as a share of the sum of its terms' sizes
_LEAST = 1e-100  # for a constraint whose terms are all zero
_OF_THEIR_REACH = 1e-3  # a term counts as at least this share of the largest that it could be


@dataclasses.dataclass(frozen=True)
class Linear:
    """First those with A = wwᵀ, whose `vectors` w are rows. Then the others, as rows of the CSR `matrices`.

    Such a row's product with a packed X is ⟨A, X⟩. Every constraint has been divided by its `unit`, so that
    its coefficients are about 1.
    """

    names: tuple[Any, ...]
    vectors: Array
    matrices: Any
    lower: Array
    upper: Array
    units: Array

    feature = LINEAR

    def values(self, x: Array) -> Array:
        """Each ⟨A_k, X⟩, for a packed X."""
        out, W = np.empty(len(self.names)), self.vectors
        if len(W):
            packed.unpack(x, X := np.empty((W.shape[1],) * 2))
            out[: len(W)] = np.einsum("ik,ki->k", dsymm(1.0, X.T, W.T, lower=1), W)
        if len(W) < len(out):
            out[len(W) :] = self.matrices @ x
        return out

    def adjoint(self, multipliers: Array) -> Array:
        """The transpose of `values`, which is 2 Σ λ_k A_k, packed."""
        W, count = self.vectors, len(self.vectors)
        if not count:
            return self._transposed @ multipliers
        out = as_packed(dgemm(2.0, W.T * multipliers[:count], W.T, trans_b=1).T)
        return out + self._transposed @ multipliers[count:] if count < len(multipliers) else out

    @lazy
    def _transposed(self) -> Any:
        return self.matrices.T

    def combination(self, multipliers: Array) -> Array:
        """Σ λ_k A_k, as a square matrix."""
        return unpacked(self.adjoint(multipliers / 2))

    def limits(self, multipliers: Array) -> Array:
        """A positive multiplier goes with the lower limit, and a negative one with the upper."""
        return np.where(multipliers > 0, self.lower, np.where(multipliers < 0, self.upper, 0.0))

    def least(self, multipliers: Array) -> float:
        """Of ⟨Σ λ_k A_k, X⟩, for any X that meets the constraints."""
        return float(np.sum(multipliers * self.limits(multipliers)))

    def gram(self, slopes: Array) -> Array:
        """The matrix of λ → values(slopes ∘ adjoint(λ))."""
        rows, count = self.matrices, len(self.vectors)
        out = np.empty((len(self.names),) * 2)
        if count:
            out[:count, :count] = self._gram_of_vectors(slopes)
        for k in range(count, len(out)):
            entries, scaled = slice(*rows.indptr[k - count : k - count + 2]), np.zeros(len(slopes))
            scaled[rows.indices[entries]] = rows.data[entries] * slopes[rows.indices[entries]]
            out[k] = out[:, k] = self.values(scaled)
        return out

    def _gram_of_vectors(self, slopes: Array) -> Array:
        """Entry (v, w) is 2 (v ∘ w)ᵀ D (v ∘ w). That has a closed form if D is constant off its diagonal."""
        W, D = self.vectors, unpacked(slopes)
        diagonal, usual = D.diagonal() / packed.ROOT_TWO, D[0, -1]
        np.fill_diagonal(D, usual)
        squares = np.square(W)
        out = dgemm(2.0, squares * (diagonal - usual), squares, trans_b=1)
        if (usual == D).all():
            return out + 2 * usual * np.square(dgemm(1.0, W, W, trans_b=1))
        for k in range(len(W)):
            P = W[k:] * W[k]
            out[k, k:] += np.einsum("ik,ki->k", dgemm(2.0, D.T, P.T), P)
            out[k:, k] = out[k, k:]
        return out

    @lazy
    def squares(self) -> Array:
        """The diagonal of `gram`, for slopes of 1."""
        return np.append(2 * np.square(self.vectors).sum(axis=1) ** 2, self.matrices.power(2).sum(axis=1))

    @lazy
    def absolute(self) -> Self:
        return dataclasses.replace(self, vectors=np.abs(self.vectors), matrices=abs(self.matrices))

    def rounding(self, X: Array, reach: float = _OF_THEIR_REACH) -> Array:
        """By how much each may be missed at this square matrix."""
        roots = np.sqrt(np.abs(X.diagonal()))
        sizes = self.absolute.values(as_packed(np.abs(X) + reach * np.outer(roots, roots)))
        return _ROUNDING * sizes + _LEAST

    def is_met(self, X: Array) -> bool:
        """To rounding."""
        values, rounding = self.values(as_packed(X)), self.rounding(X)
        return bool(((self.lower - rounding <= values) & (values <= self.upper + rounding)).all())

    def scaled(self, scale: Array) -> Self:
        """The same constraints, on diag(scale) X diag(scale)."""
        factors = 1 / np.outer(scale, scale)[np.triu_indices(len(scale))] if self.matrices.nnz else None
        matrices = self.matrices if factors is None else self.matrices @ scipy.sparse.diags_array(factors)
        return dataclasses.replace(self, vectors=self.vectors / scale, matrices=matrices)

    def listing(self, multipliers: Array) -> str:
        """The names of those whose multiplier is not zero."""
        names = [repr(self.names[k]) for k in np.flatnonzero(multipliers)]
        return f"the constraint{'s' * (len(names) > 1)} {', '.join(names)}"
