"""The entrywise side of a calibration: the distance, and the constraints on entries."""

import dataclasses
from typing import Protocol, Self

import numpy as np

from lgadmm_kernels import validity
from lgadmm_kernels.jit import Array

from ...runtime.lazy import lazy
from . import features, norms
from .linear import Linear
from .projection import project
from .ties import Ties


class Constraint(Protocol):
    """One that joins several entries, as `Ties` does."""

    feature: str

    def is_met(self, X: Array) -> bool:
        """Exactly, or to rounding where that is all that can hold."""


@dataclasses.dataclass(frozen=True)
class Entrywise:
    """‖H ∘ (X − target)‖, within a box and further `constraints`. Every matrix is exactly symmetric.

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
    constraints: tuple[Constraint, ...] = ()
    norm_name: str = dataclasses.field(default="frobenius", kw_only=True)
    # Marks the entries whose bounds are the target itself: the fixed ones, and a diagonal that is kept.
    kept: Array | None = dataclasses.field(default=None, kw_only=True)

    @property
    def n(self) -> int:
        return len(self.target)

    @property
    def bounded(self) -> bool:
        """Whether any bound is stated off the diagonal."""
        are_numbers = isinstance(self.lower, float) and isinstance(self.upper, float)
        return not (are_numbers and -self.lower == self.upper == np.inf)

    @lazy
    def ties(self) -> Ties | None:
        return next((each for each in self.constraints if isinstance(each, Ties)), None)

    @lazy
    def linear(self) -> Linear | None:
        return next((each for each in self.constraints if isinstance(each, Linear)), None)

    def _features(self) -> set[str]:
        found = {each.feature for each in self.constraints}
        if self.norm_name != "frobenius":
            found.add(norms.FEATURES[self.norm_name])
        if self.bounded:
            found.add(features.BOUNDS)
        least, most = self.diagonal_lower, self.diagonal_upper
        if least is not most and (least < most).any():
            found.add(features.FREE_DIAGONAL)
        if self.unknown is not None:
            found.add(features.UNKNOWN)
        if self.weights is not None:
            found.add(features.WEIGHT_VECTOR if self.weights.ndim == 1 else features.WEIGHT_MATRIX)
            if np.count_nonzero(self.weights) < self.weights.size:
                found.add(features.ZERO_WEIGHTS)
        return found

    def H(self) -> Array | float:
        """The weight of each entry, zero where the entry is unknown."""
        H: Array | float = 1.0 if self.weights is None else self.weights
        if isinstance(H, np.ndarray) and H.ndim == 1:
            H = np.outer(np.sqrt(H), np.sqrt(H))
        return H if self.unknown is None else H * ~self.unknown

    def norm(self, matrix: Array) -> float:
        """‖H ∘ matrix‖."""
        weighted = matrix if self.weights is None and self.unknown is None else matrix * self.H()
        return norms.size(self.norm_name, weighted)

    def distance(self, matrix: Array) -> float:
        return self.norm(matrix - self.target)

    def box(self) -> tuple[Array, Array]:
        lower, upper = np.empty(self.target.shape), np.empty(self.target.shape)
        lower[:], upper[:] = self.lower, self.upper
        diagonal = slice(None, None, len(lower) + 1)
        lower.ravel()[diagonal], upper.ravel()[diagonal] = self.diagonal_lower, self.diagonal_upper
        return lower, upper

    def bounds_at(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Of entries off the diagonal."""
        lower, upper = (np.broadcast_to(bound, self.target.shape) for bound in (self.lower, self.upper))
        return lower[rows, columns], upper[rows, columns]

    def is_met(self, X: Array) -> bool:
        """Whether X is symmetric and meets every constraint of this side, exactly."""
        X = np.ascontiguousarray(X)
        lower = np.array(self.lower, copy=None, order="C", ndmin=2)
        upper = np.array(self.upper, copy=None, order="C", ndmin=2)
        is_in_box = validity.is_in_box(X, lower, upper, self.diagonal_lower, self.diagonal_upper)
        return is_in_box and all(each.is_met(X) for each in self.constraints)

    def clip(self, matrix: Array) -> Array:
        """Project `matrix` on the constraints, in place."""
        self._clip_entries(matrix)
        if self.linear and not self.linear.is_met(matrix):
            matrix[:] = project(matrix, self.box(), self.linear)
        return matrix

    def _clip_entries(self, matrix: Array) -> Array:
        if self.ties:
            matrix[:] = self.ties.mean(matrix)
        diagonal = matrix.diagonal().clip(self.diagonal_lower, self.diagonal_upper)
        if self.bounded:
            matrix.clip(self.lower, self.upper, out=matrix)
        np.fill_diagonal(matrix, diagonal)
        return matrix

    def nearest(self) -> Array:
        """The point of the box and the ties that is nearest to the target, whatever the `linear` ones."""
        return self._clip_entries(
            self.ties.mean(self.target, self._squares()) if self.ties else self.target.copy()
        )

    def _squares(self) -> Array:
        return np.square(self.H()) * np.ones((self.n, self.n))

    def evened(self) -> Self:
        """With one target and one weight for tied entries, which lowers all squared distances alike."""
        if not self.ties:
            return self
        unknown = None if self.unknown is None else self.ties.largest(1.0 * ~self.unknown) == 0
        unknown = unknown if np.any(unknown) else None
        is_weighted = self.weights is not None or self.unknown is not None
        weights = np.sqrt(self.ties.mean(self._squares())) if is_weighted else None
        target = self.ties.mean(self.target, self._squares())
        return dataclasses.replace(self, target=target, weights=weights, unknown=unknown)

    def least_lagrangian(self, S: Array, floor: float, box: tuple[Array, Array]) -> float:
        """The least ½ distance² − ⟨S, X − floor·I⟩, within the constraints and a narrower box.

        It is found entry by entry. Tied entries count as one, with the mean of their S.
        """
        even = self.evened()
        C, W = even.target, np.square(even.H())
        S = self.ties.mean(S) if self.ties else S
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            X = np.clip(C + np.where(S == 0, 0.0, S / W), *box)
            least = np.sum(0.5 * W * (X - C) ** 2 - S * (X - floor * np.eye(self.n)))
        return float(least) + (self.distance(C) ** 2 / 2 if self.ties else 0.0)

    def products(self, S: Array, floor: float, box: tuple[Array, Array]) -> Array:
        """The terms of the greatest ⟨S, X − floor·I⟩, within the same."""
        S = self.ties.mean(S) if self.ties else S
        corner = np.where(S > 0, box[1], box[0]) - floor * np.eye(self.n)
        return np.multiply(S, corner, out=np.zeros(S.shape), where=S != 0)
