"""Coordinates in which a problem with equality constraints is unweighted and well scaled."""

import functools

import numpy as np
from scipy.linalg.blas import dgemm, dsyrk

from lgadmm_kernels import packed
from lgadmm_kernels.jit import Array

from ...linalg.spectrum import eigh
from ..problem.model import Problem

SOUND = 0.003  # a block whose least eigenvalue is a smaller share of their mean is nearly singular
_LEAST_TURNED = 8  # a smaller block does not repay its turning


class Coordinates:
    """A congruence in three steps: scale by √w; bring variables with fixed entries to the front; rotate.

    `G` is the target, less the floor, in these coordinates, and `mask` marks the fixed entries of its leading
    block. Rotating a fully fixed block keeps the distance and the mask. Each starts in its own eigenbasis,
    where a diagonal preconditioner sees a nearly singular block for what it is.
    """

    def __init__(self, problem: Problem, pinned: Array | None, floor: Array) -> None:
        weights = problem.weights
        self._unit = 1.0 if weights is None else weights.mean()
        self._scale = None if weights is None else np.sqrt(weights / self._unit)
        self._order: Array | None = None
        self._rotations: list[tuple[slice, Array]] = []
        self.mask, self.surplus = np.zeros((0, 0)), 0.0
        G, blocks = problem.target.copy(), []
        if pinned is not None and pinned.any():
            np.copyto(G, problem.lower, where=pinned)
            blocks = self._arrange(pinned)
        np.fill_diagonal(G, problem.diagonal_upper - floor)
        G = self.enter(G)
        self._rotations = [(block, _eigenvectors(G[block, block])) for block in blocks]
        self.G = _rotate(G, self._rotations)
        sound = [self.G[span.start, span.start] > SOUND * self.G.diagonal()[span].mean() for span in blocks]
        self._turned = [
            k for k, span in enumerate(blocks) if sound[k] and span.stop - span.start >= _LEAST_TURNED
        ]
        # The surplus shrinks the diagonal and whole blocks: the largest part of G known to be semidefinite.
        self._whole = np.zeros(self.mask.shape, bool)
        for block in blocks:
            self._whole[block, block] = self.mask[block, block]
        self.nearly_singular = not all(sound) and self._whole.sum() == self.mask.sum()

    def _arrange(self, pinned: Array) -> list[slice]:
        """Order the variables, and find the fully fixed blocks that no other fixed entry touches."""
        n, degrees = len(pinned), pinned.sum(axis=1)
        leaders = np.where(degrees, (pinned | np.eye(n, dtype=bool)).argmax(axis=1), n)
        order = np.argsort(leaders, kind="stable")
        front = order[: np.count_nonzero(degrees)]
        self.mask = pinned[np.ix_(front, front)].astype(float)
        self._order = None if (order == np.arange(n)).all() else order
        groups = zip(*np.unique(leaders[front], return_index=True, return_counts=True)[1:], strict=True)
        spans = [(slice(start, start + size), size * (size - 1)) for start, size in groups]
        return [span for span, full in spans if self.mask[span, span].sum() == self.mask[span].sum() == full]

    @functools.cached_property
    def _positions(self) -> Array:
        return np.arange(len(self.G)) if self._order is None else np.argsort(self._order)

    @functools.cached_property
    def owners(self) -> Array:
        """For each variable a number, which those of a rotated block share."""
        numbers = np.arange(len(self.G))
        for block, _ in self._rotations:
            numbers[block] = block.start
        return numbers[self._positions]

    def directions(self, variables: Array) -> tuple[Array, Array, Array]:
        """Each variable's unit vector in these coordinates, the span of its non-zeros, and its scale."""
        positions = self._positions[variables]
        vectors = (positions[..., None] == np.arange(len(self.G))).astype(float)
        spans = np.stack([positions, positions + 1], axis=-1)
        for block, rotation in self._rotations:
            inside = (block.start <= positions) & (positions < block.stop)
            vectors[inside, block], spans[inside] = (
                rotation[positions[inside] - block.start],
                (block.start, block.stop),
            )
        return vectors, spans, np.ones(variables.shape) if self._scale is None else self._scale[variables]

    def enter(self, matrix: Array, dual: bool = False) -> Array:
        """A symmetric matrix in these coordinates. May overwrite it."""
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

    def turn(self, vectors: Array, values: Array, rows: Array) -> None:
        """Rotate large, well-conditioned blocks to the eigenbasis of the positive eigenvectors' projector.

        The Hessian is nearly diagonal there, which cuts the conjugate gradient steps about sixfold. The
        eigenvectors, and `rows` of the kernel's vectors, are rotated along.
        """
        n, m = len(self.G), len(self.mask)
        for k in self._turned:
            block, before = self._rotations[k]
            rotation = _eigenvectors(dsyrk(1.0, vectors[values > 0, block], trans=1, lower=1))
            self._rotations[k] = block, dgemm(1.0, before, rotation)
            _rotate(self.G, [(block, rotation)])
            vectors[:, block] = dgemm(1.0, vectors[:, block], rotation)
            for row in rows:
                inside = row[n : n + m * m].reshape(m, m)[block, block]
                turned = _rotate(inside + np.diag(row[block]), [(slice(None), rotation)])
                inside[:], row[block] = turned * self.mask[block, block], turned.diagonal()

    def set_surplus(self, surplus: float) -> None:
        """Leave this share of the diagonal, and of the fully fixed blocks, as room above the floor."""
        m, factor = len(self.mask), (1 - surplus) / (1 - self.surplus)
        self.G[:m, :m][self._whole] *= factor
        self.G.flat[:: len(self.G) + 1] *= factor
        self.surplus = surplus

    def price(self, S: Array) -> float:
        """How fast the surplus raises the objective, given the dual."""
        m = len(self.mask)
        return float(
            np.sum(S.diagonal() * self.G.diagonal()) + np.sum((S[:m, :m] * self.G[:m, :m])[self._whole])
        )


def _eigenvectors(lower_triangle: Array) -> Array:
    return eigh(lower_triangle)[1]


def _rotate(matrix: Array, rotations: list[tuple[slice, Array]]) -> Array:
    """Rᵀ matrix R, in place, for R the identity but for the given blocks."""
    for block, rotation in rotations:
        matrix[block] = dgemm(1.0, rotation, matrix[block], trans_a=1)
        matrix[:, block] = dgemm(1.0, matrix[:, block], rotation)
    if rotations:
        packed.mirror(matrix)
    return matrix
