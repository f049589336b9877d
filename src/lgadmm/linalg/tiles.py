"""A matrix put together from pieces, which are neither copied nor converted."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from lgadmm_kernels.jit import Array, address
from lgadmm_kernels.splitting import matrices
from lgadmm_kernels.splitting.matrices import ADJOINT, FORWARD, VALUES
from lgadmm_kernels.updates import norm

from ..runtime.lazy import lazy

Shape = tuple[int, ...]


class Piece:
    """A linear map from a variable of that `shape` to `height` rows. A product reads so many `entries`."""

    shape: Shape
    height: int
    entries: int
    selects = False  # whether no row has two entries, so that AᵀA is diagonal

    def tiles(self, block: int, row: int, column: int) -> list[tuple[Any, ...]]:
        """Its rows of the kernels' table, if its first entry is there."""
        return []

    def equals(self, other: "Piece") -> bool:
        return self is other


class Opaque(Piece):
    """A piece whose entries the kernels cannot read. `links` is a matrix that connects what it does."""

    links: "Matrix"

    def product(self, entries: np.uint8, adjoint: np.bool_, vector: Array) -> Array:
        """See `matrices.add_product`."""
        raise NotImplementedError


class Identities(Piece):
    """Multiples of the identity, one above another. Zeros cost nothing."""

    selects = True

    def __init__(self, multiples: Array, shape: Shape) -> None:
        self.shape, self._size = shape, math.prod(shape)
        self._multiples = [(k * self._size, float(multiples[k])) for k in multiples.nonzero()[0].tolist()]
        self.height, self.entries = len(multiples) * self._size, len(self._multiples) * self._size

    def largest(self) -> float:
        return max((abs(multiple) for _, multiple in self._multiples), default=0.0)

    def equals(self, other: Piece) -> bool:
        return isinstance(other, Identities) and self.tiles(0, 0, 0) == other.tiles(0, 0, 0)

    def touched(self) -> Array:
        """The rows that have an entry."""
        return np.add.outer([start for start, _ in self._multiples], range(self._size)).astype(int).ravel()

    def tiles(self, block: int, row: int, column: int) -> list[tuple[Any, ...]]:
        return [
            (matrices.IDENTITY, block, row + start, column, self._size, self._size, 1, multiple, 0, 0, 0)
            for start, multiple in self._multiples
        ]


class Matrix(Piece):
    """A dense or a canonical CSR array of floats. It acts on x's first axis; `rest` are the others."""

    def __init__(self, array: Any, rest: Shape = ()) -> None:
        self.is_dense, self._copies = isinstance(array, np.ndarray), math.prod(rest)
        if self.is_dense:
            self.array = array if array.flags.forc and array.flags.aligned else array.copy()
            self._kind = matrices.BY_ROWS if self.array.flags.c_contiguous else matrices.BY_COLUMNS
            self._stored = [self.array]
        else:
            self.array, self._kind = array, matrices.SPARSE
            kinds = (array.data, np.float64), (array.indices, np.int32), (array.indptr, np.int64)
            self._stored = [np.ascontiguousarray(*each) for each in kinds]
        self.shape, self.height = (array.shape[1], *rest), array.shape[0] * self._copies
        self.entries = self._stored[0].size * self._copies

    def _row_counts(self) -> Array:
        starts = self._stored[-1]
        return np.count_nonzero(self.array, axis=1) if self.is_dense else starts[1:] - starts[:-1]

    @lazy
    def selects(self) -> bool:
        is_settled = self.is_dense and np.count_nonzero(self.array[:1]) > 1
        return not is_settled and bool(self._row_counts().max(initial=0) <= 1)

    def largest(self) -> float:
        return float(max(self._stored[0].max(), -self._stored[0].min())) if self.entries else 0.0

    def equals(self, other: Piece) -> bool:
        if not isinstance(other, Matrix) or (self._kind, self.shape) != (other._kind, other.shape):
            return False
        return self is other or all(map(np.array_equal, self._stored, other._stored))

    def touched(self) -> Array:
        return self._row_counts().repeat(self._copies).nonzero()[0]

    def tiles(self, block: int, row: int, column: int) -> list[tuple[Any, ...]]:
        addresses = [*map(address, self._stored), 0, 0][:3]
        return [(self._kind, block, row, column, *self.array.shape, self._copies, 0.0, *addresses)]


class Placed(NamedTuple):
    """The pieces of one block share no row."""

    block: int
    row: int
    column: int
    piece: Any

    @property
    def rows(self) -> slice:
        return slice(self.row, self.row + self.piece.height)

    @property
    def columns(self) -> slice:
        return slice(self.column, self.column + math.prod(self.piece.shape))


class Tiles:
    """`pieces` go block by block. `table` is what the kernels take, which is all but the `opaque` ones.

    `together` runs a task for each of several blocks: on a cluster, all at once.
    """

    def __init__(
        self,
        pieces: Sequence[Placed],
        height: int,
        width: int,
        together: Callable[..., list[Any]] | None = None,
    ) -> None:
        self.pieces, self.height, self.width, self._together = pieces, height, width, together
        self.entries = sum(each.piece.entries for each in pieces)
        rows = [tile for block, row, column, piece in pieces for tile in piece.tiles(block, row, column)]
        self.table = np.array(rows, matrices.TILE)
        self.opaque: dict[int, list[Placed]] = {}
        for each in pieces:
            if isinstance(each.piece, Opaque):
                self.opaque.setdefault(each.block, []).append(each)

    def equals(self, other: "Tiles") -> bool:
        if (self.height, self.width, len(self.pieces)) != (other.height, other.width, len(other.pieces)):
            return False
        pairs = zip(self.pieces, other.pieces, strict=True)
        return all(a[:3] == b[:3] and a.piece.equals(b.piece) for a, b in pairs)

    def select(self, blocks: Iterable[int]) -> "Tiles":
        """With zeros in place of the other blocks."""
        chosen = set(blocks)
        pieces = [each for each in self.pieces if each.block in chosen]
        return Tiles(pieces, self.height, self.width, self._together)

    def apply(self, x: Array, entries: np.uint8 = VALUES) -> Array:
        self.add_product(entries, FORWARD, x, out := np.zeros(self.height))
        return out

    def adjoint(self, y: Array, entries: np.uint8 = VALUES) -> Array:
        self.add_product(entries, ADJOINT, y, out := np.zeros(self.width))
        return out

    def add_product(self, entries: np.uint8, adjoint: np.bool_, x: Array, out: Array) -> None:
        matrices.add_product(self.table, entries, adjoint, x, out)
        if self.opaque:
            for placed, product in self._opaque_products(entries, adjoint, x):
                out[placed.columns if adjoint else placed.rows] += product

    def _opaque_products(self, entries: np.uint8, adjoint: np.bool_, x: Array) -> list[tuple[Placed, Array]]:
        def products(block: int) -> list[tuple[Placed, Array]]:
            return [
                (each, each.piece.product(entries, adjoint, x[each.rows if adjoint else each.columns]))
                for each in self.opaque[block]
            ]

        run = self._together if self._together and len(self.opaque) > 1 else map
        return [each for found in run(products, list(self.opaque)) for each in found]

    def largest_share(self, x: Array, scratch: Array) -> float:
        """At most max_i ‖A_i x_i‖, since each opaque piece counts by itself."""
        opaque = [norm(product) for _, product in self._opaque_products(VALUES, FORWARD, x)]
        return max([matrices.largest_share(self.table, x, scratch), *opaque])

    def components(self, nodes: Array) -> tuple[Array, Array]:
        """Labels for the rows and the columns, equal where entries connect them, or columns have one node."""
        linked = [each._replace(piece=getattr(each.piece, "links", each.piece)) for each in self.pieces]
        tiles = Tiles(linked, self.height, self.width) if self.opaque else self
        parents, nodes = np.arange(self.height + self.width), self.height + nodes
        matrices.connect(tiles.table, nodes, parents)
        return parents[: self.height], parents[nodes]

    def dense(self, rows: Array, columns: Array) -> Array:
        """Those sorted rows, which have no entries in other columns. It may be a piece's own array."""
        for _, row, column, piece in self.pieces if len(rows) else ():
            is_whole = isinstance(piece, Matrix) and piece.is_dense and piece.shape == columns.shape
            ends = row, row + piece.height - 1, column, column + len(columns) - 1
            if is_whole and piece.height == len(rows) and (*rows[[0, -1]], *columns[[0, -1]]) == ends:
                return piece.array
        out = np.zeros((len(rows), len(columns)))
        matrices.list_entries(self.table, self._places(rows, columns), rows[:0], columns, out.ravel())
        return out

    def sparse(self, rows: Array, columns: Array) -> Any:
        """The same as a CSR array."""
        (i, j), values = np.empty((2, self.entries + 1), int), np.empty(self.entries + 1)
        count = matrices.list_entries(self.table, self._places(rows, columns), i, j, values)
        return scipy.sparse.csr_array((values[:count], (i[:count], j[:count])), (len(rows), len(columns)))

    def _places(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        row_places, column_places = np.full(self.height, -1), np.zeros(self.width, int)
        row_places[rows], column_places[columns] = np.arange(len(rows)), np.arange(len(columns))
        return row_places, column_places
