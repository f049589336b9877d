"""A matrix made of tiles, each a multiple of the identity, dense, or sparse. The table holds no entries."""

import math

import numpy as np

from ..jit import Array, array_at, inner, kernel, outer, overridable
from ..lapack import PLAIN, TRANSPOSED, gemm, gemv
from ..updates import clear, dot

IDENTITY, BY_ROWS, BY_COLUMNS, SPARSE = range(4)

TILE = np.dtype(
    [
        ("kind", np.int64),
        ("block", np.int64),  # the tiles of one block are adjacent, and share no row
        ("row", np.int64),  # of its first entry
        ("column", np.int64),
        ("height", np.int64),
        ("width", np.int64),
        ("copies", np.int64),  # the tile is this matrix ⊗ I: it acts on the first axis of an array
        ("multiple", np.float64),  # of the identity
        ("values", np.uint64),  # addresses: of the entries and, for compressed rows, of their indices
        ("columns", np.uint64),
        ("starts", np.uint64),
    ]
)

# What a product takes of each entry a ≠ 0: a itself, a², or 1. So no such matrix is ever stored.
VALUES, SQUARES, PATTERN = map(np.uint8, range(3))
FORWARD, ADJOINT = np.False_, np.True_


@inner
def _taken(entries: np.uint8, a: float) -> float:
    return a if entries == VALUES else a * a if entries == SQUARES else 1.0 * (a != 0)


@inner
def _stored(tile: np.void, i: int) -> tuple[int, int]:
    """The range of the numbers k under which `_entry` finds row i."""
    if tile["kind"] == SPARSE:
        starts = array_at(tile["starts"], i + 2, np.int64)
        return starts[i], starts[i + 1]
    return (i, i + 1) if tile["kind"] == IDENTITY else (0, tile["width"])


@inner
def _entry(tile: np.void, i: int, k: int) -> tuple[int, float]:
    """Its column and its value."""
    if tile["kind"] == IDENTITY:
        return k, tile["multiple"]
    column = place = k
    if tile["kind"] == SPARSE:
        column = int(array_at(tile["columns"], k + 1, np.uint32)[k])
    else:
        place = i * tile["width"] + k if tile["kind"] == BY_ROWS else k * tile["height"] + i
    return column, array_at(tile["values"], place + 1, np.float64)[place]


@inner
def _add_dense(tile: np.void, entries: np.uint8, adjoint: np.bool_, x: Array, out: Array) -> None:
    """A matrix stored by columns is the transpose of one stored by rows."""
    by_rows, copies = tile["kind"] == BY_ROWS, tile["copies"]
    m, n = (tile["height"], tile["width"]) if by_rows else (tile["width"], tile["height"])
    values, transposed = array_at(tile["values"], m * n, np.float64), adjoint == by_rows
    if entries == VALUES and copies == 1:
        gemv(PLAIN if transposed else TRANSPOSED, n, m, 1.0, values, n, x, 1, 1.0, out, 1)
    elif entries == VALUES:
        side, length, inner_length = (TRANSPOSED, n, m) if transposed else (PLAIN, m, n)
        gemm(PLAIN, side, copies, length, inner_length, 1.0, x, copies, values, n, 1.0, out, copies)
    elif transposed:
        for i in range(m):
            row, factor = values[i * n :], x[i]
            for j in range(n):
                out[j] += _taken(entries, row[j]) * factor
    else:
        for i in range(m):
            row, total = values[i * n :], 0.0
            for j in range(n):
                total += _taken(entries, row[j]) * x[j]
            out[i] += total


@inner
def _add_sparse(tile: np.void, entries: np.uint8, adjoint: np.bool_, x: Array, out: Array) -> None:
    """Unsigned indices spare the check for negative ones."""
    height = tile["height"]
    starts = array_at(tile["starts"], height + 1, np.uint64)
    values = array_at(tile["values"], int(np.int64(starts[height])), np.float64)
    columns = array_at(tile["columns"], len(values), np.uint32)
    if adjoint:
        for i in range(height):
            factor = x[i]
            for k in range(starts[i], starts[i + 1]):
                out[columns[k]] += _taken(entries, values[k]) * factor
    else:
        for i in range(height):
            total = 0.0
            for k in range(starts[i], starts[i + 1]):
                total += _taken(entries, values[k]) * x[columns[k]]
            out[i] += total


@inner
def _add_copies(tile: np.void, entries: np.uint8, adjoint: np.bool_, x: Array, out: Array) -> None:
    copies = tile["copies"]
    for i in range(tile["height"]):
        first, stop = _stored(tile, i)
        for k in range(first, stop):
            j, a = _entry(tile, i, k)
            read, written = (i, j) if adjoint else (j, i)
            source, target = x[read * copies :], out[written * copies :]
            a = _taken(entries, a)
            for c in range(copies):
                target[c] += a * source[c]


@overridable
@kernel
def add_product(A: Array, entries: np.uint8, adjoint: np.bool_, x: Array, out: Array) -> None:
    """out += A x, or Aᵀx, with that function of each entry."""
    for t in range(len(A)):
        tile = A[t]
        row, column = tile["row"], tile["column"]
        source, target = (x[row:], out[column:]) if adjoint else (x[column:], out[row:])
        if tile["kind"] == IDENTITY:
            multiple = _taken(entries, tile["multiple"])
            for i in range(tile["height"]):
                target[i] += multiple * source[i]
        elif tile["kind"] != SPARSE and (tile["copies"] == 1 or entries == VALUES):
            _add_dense(tile, entries, adjoint, source, target)
        elif tile["copies"] == 1:
            _add_sparse(tile, entries, adjoint, source, target)
        else:
            _add_copies(tile, entries, adjoint, source, target)


@outer
def multiply(A: Array, x: Array, out: Array) -> None:
    """out = A x."""
    clear(out)
    add_product(A, VALUES, FORWARD, x, out)


@overridable
@outer
def largest_share(A: Array, x: Array, scratch: Array) -> float:
    """max_i ‖A_i x_i‖."""
    largest = total = 0.0
    for t in range(len(A)):
        tile = A[t]
        rows = scratch[tile["row"] : tile["row"] + tile["height"] * tile["copies"]]
        clear(rows)
        add_product(A[t : t + 1], VALUES, FORWARD, x, scratch)
        total = dot(rows, rows) + (total if t and A[t - 1]["block"] == tile["block"] else 0.0)
        largest = max(largest, total)
    return math.sqrt(largest)


@kernel
def list_entries(A: Array, places: tuple, rows: Array, columns: Array, values: Array) -> int:
    """The entries that are not zero, at the new `places` of their rows and columns. Returns their number.

    Rows whose place is −1 are left out. If `rows` is empty, `values` is a dense matrix as wide as `columns`.
    """
    row_places, column_places = places
    count = 0
    for t in range(len(A)):
        tile = A[t]
        for copy in range(tile["copies"]):
            for i in range(tile["height"]):
                row = row_places[tile["row"] + i * tile["copies"] + copy]
                first, stop = _stored(tile, i)
                for k in range(first, stop if row >= 0 else first):
                    j, a = _entry(tile, i, k)
                    column = column_places[tile["column"] + j * tile["copies"] + copy]
                    if not len(rows):
                        values[row * len(columns) + column] = a
                    elif a != 0:
                        rows[count], columns[count], values[count] = row, column, a
                        count += 1
    return count


@inner
def _root(parents: Array, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def connect(A: Array, nodes: Array, parents: Array) -> None:
    """Union–find: join row i to the node `nodes[j]` wherever A_ij ≠ 0. Each parent ends as a root."""
    for t in range(len(A)):
        tile = A[t]
        copies = tile["copies"]
        for copy in range(copies):
            is_connected = False  # after a full row, one entry of each further row is enough
            for i in range(tile["height"]):
                first, stop = _stored(tile, i)
                root, found = _root(parents, tile["row"] + i * copies + copy), 0
                for k in range(first, stop):
                    j, a = _entry(tile, i, k)
                    if a != 0:
                        other = _root(parents, nodes[tile["column"] + j * copies + copy])
                        parents[max(root, other)] = root = min(root, other)
                        found += 1
                        if is_connected:
                            break
                is_connected |= found == tile["width"]
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]  # a parent is always an earlier node
