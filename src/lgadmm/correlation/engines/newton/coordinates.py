"""Coordinates in which a problem with equality constraints is unweighted and well scaled.

X becomes Rᵀ P D X D Pᵀ R, which is semidefinite exactly when X is:

    D = diag(√w) removes a weight for each variable (Higham, 2002).
    P brings the variables that have fixed entries to the front.
    R rotates each block that is fixed in full. That changes neither the distance nor which entries are fixed.

A block starts in its own eigenbasis, where a diagonal preconditioner sees its small eigenvalues.
"""

import numpy as np
from scipy.linalg.blas import dgemm, dsyrk

from lgadmm_kernels import packed
from lgadmm_kernels.jit import Array

from ....linalg.products import congruence
from ....linalg.spectrum import eigh
from ....runtime.lazy import lazy
from ...problem.model import Problem
from ...problem.start import Start

NEARLY_SINGULAR = 0.003  # a block is, if its least eigenvalue is below this share of their mean
_LEAST_ROTATED = 8  # a smaller block does not repay a rotation in every iteration


class Coordinates:
    """`G` is the target less the floor, and `mask` marks the fixed entries of its leading block."""

    def __init__(self, problem: Problem, fixed: Array | None, floor: Array) -> None:
        weights = problem.weights
        self._unit = 1.0 if weights is None else weights.mean()
        self._scale = None if weights is None else np.sqrt(weights / self._unit)
        self._order: Array | None = None
        self._rotations: list[tuple[slice, Array]] = []
        self.mask = np.zeros((0, 0))
        self._floor, self._margin = floor, 0.0
        G, blocks = problem.target.copy(), []
        if fixed is not None and fixed.any():
            np.copyto(G, problem.lower, where=fixed)
            blocks = self._arrange(fixed)
        np.fill_diagonal(G, problem.diagonal_upper - floor)
        G = self.enter(G)
        self._rotations = [(block, eigh(G[block, block])[1]) for block in blocks]
        self.G = _rotate(G, self._rotations)

        self._in_whole_block = np.zeros(self.mask.shape, bool)
        self._rotated_again = []
        for k, block in enumerate(blocks):
            self._in_whole_block[block, block] = self.mask[block, block]
            values = self.G.diagonal()[block]
            if len(values) >= _LEAST_ROTATED and values[0] > NEARLY_SINGULAR * values.mean():
                self._rotated_again.append(k)

    def _arrange(self, fixed: Array) -> list[slice]:
        """Order the variables, and find the fully fixed blocks that no other fixed entry touches."""
        n, has_fixed = len(fixed), fixed.any(axis=1)
        first_partners = np.where(has_fixed, (fixed | np.eye(n, dtype=bool)).argmax(axis=1), n)
        order = np.argsort(first_partners, kind="stable")
        front = order[: np.count_nonzero(has_fixed)]
        self.mask = fixed[np.ix_(front, front)].astype(float)
        self._order = None if (order == np.arange(n)).all() else order
        _, starts, sizes = np.unique(first_partners[front], return_index=True, return_counts=True)
        blocks = []
        for start, size in zip(starts, sizes, strict=True):
            block = slice(start, start + size)
            if self.mask[block, block].sum() == self.mask[block].sum() == size * (size - 1):
                blocks.append(block)
        return blocks

    @lazy
    def _positions(self) -> Array:
        return np.arange(len(self.G)) if self._order is None else np.argsort(self._order)

    @lazy
    def block_numbers(self) -> Array:
        """For each variable a number, which those of a rotated block share."""
        numbers = np.arange(len(self.G))
        for block, _ in self._rotations:
            numbers[block] = block.start
        return numbers[self._positions]

    def unit_vectors(self, variables: Array) -> tuple[Array, Array, Array]:
        """Each variable's unit vector in these coordinates, the span of its non-zeros, and its scale."""
        positions = self._positions[variables]
        vectors = (positions[..., None] == np.arange(len(self.G))).astype(float)
        spans = np.stack([positions, positions + 1], axis=-1)
        for block, rotation in self._rotations:
            inside = (block.start <= positions) & (positions < block.stop)
            vectors[inside, block] = rotation[positions[inside] - block.start]
            spans[inside] = block.start, block.stop
        return vectors, spans, np.ones(variables.shape) if self._scale is None else self._scale[variables]

    def dual_vector(self, start: Start | None) -> Array:
        """The z of a warm start: minus its dual, at the entries that are constrained."""
        m = len(self.mask)
        if start is None:
            return np.zeros(len(self.G) + m * m)
        S = self.enter(start.dual.copy(), dual=True)
        return -np.concatenate((S.diagonal(), (S[:m, :m] * self.mask).ravel()))

    def enter(self, matrix: Array, dual: bool = False) -> Array:
        """A symmetric matrix in these coordinates. May overwrite it. A dual scales the other way."""
        self._rescale(matrix, -1 if dual else 1, dual)
        if self._order is not None:
            matrix = matrix[np.ix_(self._order, self._order)]
        return _rotate(matrix, self._rotations)

    def leave(self, matrix: Array, dual: bool = False) -> Array:
        """The inverse of `enter`."""
        matrix = _rotate(matrix, [(block, rotation.T) for block, rotation in self._rotations])
        if self._order is not None:
            matrix = matrix.take(self._positions, 0).take(self._positions, 1)
        self._rescale(matrix, 1 if dual else -1, dual)
        return matrix

    def _rescale(self, matrix: Array, power: int, dual: bool) -> None:
        if self._scale is not None:
            factors = (self._scale * (self._unit if dual else 1.0)) ** power
            matrix *= np.outer(factors, factors)

    def rotate_blocks(self, vectors: Array, values: Array, duals: Array) -> None:
        """Rotate large, well-conditioned blocks to the eigenbasis of the positive eigenvectors' projector.

        The Hessian is nearly diagonal there, which cuts the steps of conjugate gradients about sixfold. The
        eigenvectors are rotated along, and so is each row of `duals`, which is laid out like z.
        """
        n, m = len(self.G), len(self.mask)
        for k in self._rotated_again:
            block, before = self._rotations[k]
            rotation = eigh(dsyrk(1.0, vectors[values > 0, block], trans=1, lower=1))[1]
            self._rotations[k] = block, dgemm(1.0, before, rotation)
            _rotate(self.G, [(block, rotation)])
            vectors[:, block] = dgemm(1.0, vectors[:, block], rotation)
            for z in duals:
                inside = z[n : n + m * m].reshape(m, m)[block, block]
                rotated = _rotate(inside + np.diag(z[block]), [(slice(None), rotation)])
                inside[:] = rotated * self.mask[block, block]
                z[block] = rotated.diagonal()

    def set_floor(self, floor: Array) -> None:
        margin = self._margin
        self.set_margin(0.0)
        self.G += self.enter(np.diag(self._floor - floor))
        self._floor = floor
        self.set_margin(margin)

    def set_margin(self, margin: float) -> None:
        """Shrink the diagonal and the whole blocks by this share.

        They are the largest part of G that is known to be semidefinite, so putting them back lowers no
        eigenvalue. A plain shift of the floor costs a fifth more steps beside a nearly singular block.
        """
        m, factor = len(self.mask), (1 - margin) / (1 - self._margin)
        self.G[:m, :m][self._in_whole_block] *= factor
        self.G.flat[:: len(self.G) + 1] *= factor
        self._margin = margin

    def sensitivity(self, S: Array) -> float:
        """How fast the margin raises the objective: ⟨S, the part of G that it shrinks⟩, for the dual S."""
        m = len(self.mask)
        of_blocks = (S[:m, :m] * self.G[:m, :m])[self._in_whole_block]
        return float(np.sum(S.diagonal() * self.G.diagonal()) + np.sum(of_blocks))


def _rotate(matrix: Array, rotations: list[tuple[slice, Array]]) -> Array:
    """Rᵀ matrix R, in place, for R the identity but for the given blocks."""
    if rotations:
        packed.mirror(congruence(matrix, rotations))
    return matrix
