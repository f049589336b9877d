"""The linear system of an exact update, and the choice of a way to factorise it."""

from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.matrices import PATTERN, SQUARES

from .cholesky import BlockDiagonal, Normal, Woodbury
from .ldl import SMALL, Bordered
from .tiles import Matrix, Placed, Tiles

FULL = 0.15  # the share of non-zeros from which a matrix is better held dense

_NO_ROWS = np.empty(0)


class System:
    """diag(d) + P + RᵀR + Aᵀ diag(w) A, for any d ≥ 0 and w > 0, on the `columns` that have entries.

    Rows of A with one entry only add to d. The others, under those of R, are the B of `cholesky` and `ldl`. A
    factorisation may add a ridge at the level of its own rounding, so that a singular system has an answer.
    """

    def __init__(self, P: Tiles, R: Tiles, A: Tiles, columns: Array) -> None:
        counts = A.apply(np.ones(A.width), PATTERN)
        self._columns, self._several, self._is_single = columns, (counts > 1).nonzero()[0], counts == 1
        singles = [each for each in A.pieces if each.piece.selects or self._is_single[each.rows].any()]
        self._singles = A if len(singles) == len(A.pieces) else Tiles(singles, A.height, A.width)
        self._ones = np.ones(R.height)
        self._last: tuple[Array, Array, Any] | None = None

        if not len(self._several) and all(map(_is_dense_enough, [*P.pieces, *R.pieces])):
            pieces = [(each, tiles is R) for tiles in (P, R) for each in tiles.pieces]
            firsts = columns.searchsorted([each.column for each, _ in pieces]).tolist()
            blocks = [
                (k, each.piece.array, is_root) for k, (each, is_root) in zip(firsts, pieces, strict=True)
            ]
            self._method: Any = BlockDiagonal(len(columns), blocks)
            return
        B, rows = A, self._several
        if R.height:
            below = [each._replace(row=R.height + each.row) for each in A.pieces]
            B = Tiles([*R.pieces, *below], R.height + A.height, A.width)
            rows = np.concatenate([np.arange(R.height), R.height + rows])
        entries = R.entries + counts[self._several].sum()
        self._method = _plan(Tiles(P.pieces, A.width, A.width), B, rows, columns, entries)

    def cost(self, most: float) -> tuple[float, float]:
        """The work of a factorisation and of a solve, in entries of a product. May be inf beyond `most`."""
        if isinstance(self._method, Bordered):
            self._method.afford(most)
        return self._method.work, 2 * self._method.entries

    def factorise(self, d: Array, w: Array = _NO_ROWS) -> Any:
        """What the kernel `factors.solve` takes. The last one is kept, so d and w must not change."""
        last = self._last
        if last is None or (last[0] != d).any() or (last[1] != w).any():
            diagonal = d + self._singles.adjoint(w * self._is_single, SQUARES)[self._columns]
            weights = np.concatenate([self._ones, w[self._several]])
            last = self._last = d, w, self._method.factorise(diagonal, weights)
        return last[2]


def _is_dense_enough(placed: Placed) -> bool:
    rows, n = placed.piece.array.shape
    return n <= SMALL or (placed.piece.is_dense and rows >= n)


def _plan(P: Tiles, B: Tiles, rows: Array, columns: Array, entries: float) -> Normal | Woodbury | Bordered:
    """`entries` counts those in these `rows` of B."""
    n, height = len(columns), len(rows)
    is_full = entries > FULL * height * n
    if n > SMALL and not P.entries and height < n and is_full:
        return Woodbury(B.dense(rows, columns))
    if n <= SMALL or P.entries > FULL * n * n or (height >= n and is_full):
        convert = B.dense if is_full or height <= 2 * SMALL else B.sparse
        return Normal(P.dense(columns, columns) if P.entries else 0.0, convert(rows, columns))
    return Bordered(P.sparse(columns, columns), B.sparse(rows, columns))


def system_of(matrix: Any, root: Any) -> System:
    """diag(d) + matrix + rootᵀroot, where one of the two is None."""
    n = (root if matrix is None else matrix).shape[1]

    def tiles(array: Any, height: int) -> Tiles:
        pieces = [] if array is None else [Placed(0, 0, 0, Matrix(array))]
        return Tiles(pieces, height if array is None else array.shape[0], n)

    return System(tiles(matrix, n), tiles(root, 0), tiles(None, 0), np.arange(n))
