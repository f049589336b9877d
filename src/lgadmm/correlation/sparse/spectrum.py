"""The lower end of a sparse correlation matrix's spectrum, group by group."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ...linalg.clique_tree import CliqueTree
from ...linalg.cliquewise import Cliquewise
from ...runtime.threads import serial_blas
from ...runtime.workers import Workers
from ..problem.labels import Names
from ..problem.spectral import EPS, safe_level
from .groups import Groups
from .records import Batch, exceed


class _Stack:
    """The groups of a batch that is held dense."""

    def __init__(self, batch: Batch) -> None:
        self._stack, self.widest = batch.stacked()[0], batch.order

    def exceeds(self, shift: float) -> bool:
        return bool(exceed(self._stack, shift).all())

    def shortfalls(self, floor: float) -> Array:
        values, vectors = np.linalg.eigh(self._stack)
        return np.einsum("kia,ka->ki", np.square(vectors), np.maximum(floor - values, 0.0)).ravel()


class _Tree:
    """One group, over its cliques."""

    def __init__(self, batch: Batch) -> None:
        assert batch.outline is not None
        self._tree = tree = CliqueTree(batch.matrix, batch.outline)
        self._cliquewise, self._entries = Cliquewise(tree, Workers(1)), tree.entries_of(batch.matrix.data)
        self.widest = int(tree.orders.max())

    def exceeds(self, shift: float) -> bool:
        return self._cliquewise.exceeds(self._entries, shift)

    def shortfalls(self, floor: float) -> Array:
        """Each variable's mean over its cliques, which stand in for the group."""
        tree, shifted = self._tree, self._entries.copy()
        shifted[tree.diagonal] -= floor / math.sqrt(2)
        totals = np.bincount(tree.arrays.entry, self._cliquewise.negative_parts(shifted))[tree.diagonal]
        out = np.empty(len(totals))
        out[tree.order] = math.sqrt(2) * totals / np.bincount(tree.arrays.members)
        return out


class Spectrum:
    """Of a CSR matrix with a stored diagonal."""

    def __init__(self, matrix: Any, names: Names) -> None:
        self._groups = Groups(matrix)
        self._batches = self._groups.batches(names)
        self.widest = max(int(batch.orders.max()) for batch in self._batches)
        self._reach = float(abs(matrix).sum(axis=1).max()) or 1.0  # no eigenvalue is larger in size

    def _parts(self) -> Iterator[_Stack | _Tree]:
        with serial_blas():
            for batch in self._batches:
                yield _Tree(batch) if batch.outline else _Stack(batch)

    def is_definite(self) -> bool:
        """Whether it is safe for a Cholesky factorisation."""
        return all(part.exceeds(safe_level(part.widest)) for part in self._parts())

    def least(self, accuracy: float = 1e-9) -> float:
        """The least eigenvalue, to this relative accuracy or to rounding.

        λ is below it just if X − λI has a Cholesky factor. Bisection on that is as fast for a cluster of
        eigenvalues, which a repair leaves, as for one. It halves asinh(λ/ε), so it finds the exponent first.
        """
        high = math.asinh(self._reach / EPS)
        for part in self._parts():
            low = -math.asinh(2 * self._reach / EPS)
            if part.exceeds(EPS * math.sinh(high)):
                continue
            while high - low > accuracy and math.sinh(high) - math.sinh(low) > 1:
                middle = (low + high) / 2
                low, high = (middle, high) if part.exceeds(EPS * math.sinh(middle)) else (low, middle)
        return EPS * math.sinh(high)

    def shortfalls(self, floor: float) -> Array:
        """The diagonal of (floor·I − X)₊, which says where the eigenvalues below the floor lie."""
        out = np.empty(len(self._groups.variables))
        for batch, part in zip(self._batches, self._parts(), strict=True):
            out[self._groups.variables[batch.first :][: batch.matrix.shape[0]]] = part.shortfalls(floor)
        return out
