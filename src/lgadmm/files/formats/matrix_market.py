"""Matrix Market files.

SciPy's reader is trusted only with numbers that were checked. It reads 0,9 as 0, adds up an entry that is
listed twice, and crashes if the file ends inside a number.
"""

import io
import re
from typing import Any, NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array

from ..entries import mirrored, repeats
from ..limits import check_dense_order, check_size, check_sparse_order
from ..numbers import plain_numbers
from ..sheets import Part, Variable
from .grid import Grid, as_text, grids, with_plain_line_ends

_BANNER = re.compile(
    r"%%matrixmarket matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern|complex) "
    r"(general|symmetric|skew-symmetric|hermitian)(?: .*)?"
)
_VALUE = re.compile(rb"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan)", re.I)
_MOST_DIGITS = 18  # of a size, so that it fits in 64 bits


class Header(NamedTuple):
    layout: str
    field: str
    symmetry: str
    height: int
    width: int
    entries: int
    lines: int  # that it takes up


def read(data: bytes) -> list[Part]:
    """For a matrix that is to be made dense."""
    data = with_plain_line_ends(data)
    header = read_header(data)
    if header.layout == "coordinate" and header.height == header.width:
        check_dense_order(header.height)
    check_size(8 * header.height * header.width, of_arrays=True)
    if header.layout == "coordinate":
        return [Variable(None, read_coordinates(data, header))]
    values = _read_lines(data, header, ())[1]
    if header.symmetry == "general":
        return [Variable(None, values.reshape(header.width, header.height).T)]
    is_skew = header.symmetry == "skew-symmetric"
    columns, rows = np.triu_indices(header.height, int(is_skew))
    matrix = np.zeros((header.height, header.width))
    matrix[columns, rows] = -values if is_skew else values
    matrix[rows, columns] = values
    return [Variable(None, matrix)]


def read_header(data: bytes) -> Header:
    lines = (" ".join(line.decode(errors="replace").split()) for line in io.BytesIO(data))
    first = next(lines)
    if not (banner := _BANNER.fullmatch(first.lower())):
        raise ValueError(f"line 1, {first[:80]!r}, does not announce a matrix")
    layout, field, symmetry = banner.groups()
    filled = ((number, line) for number, line in enumerate(lines, 2) if line and line[0] != "%")
    number, line = next(filled, (2, ""))
    sizes = [int(word) for word in line.split() if word.isdecimal() and len(word) <= _MOST_DIGITS]
    if not len(sizes) == len(line.split()) == (3 if layout == "coordinate" else 2):
        raise ValueError(f"line {number}, {line[:80]!r}, does not give the size of the matrix")
    height, width = sizes[:2]
    is_sound = field != "complex" and (layout, field) != ("array", "pattern")
    if not is_sound or (symmetry != "general" and height != width):
        raise ValueError(f"it says that it is a {field}, {symmetry} matrix of shape {height, width}")
    if layout == "coordinate":
        entries = sizes[2]
    elif symmetry == "general":
        entries = height * width
    else:
        entries = height * (height + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    return Header(layout, field, symmetry, height, width, entries, number)


def read_coordinates(data: bytes, header: Header) -> Any:
    """A COO array. An entry that is listed twice counts once, and must have one value."""
    import scipy.sparse

    check_sparse_order(max(header.height, header.width))
    numbers, values, rows, columns = _read_lines(data, header, (header.height, header.width))
    sign = -1 if header.symmetry == "skew-symmetric" else 1
    if header.symmetry != "general":
        values[rows < columns] *= sign
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    later, first = repeats(rows, columns)
    differ = (values[later] != values[first]) & ~(np.isnan(values[later]) & np.isnan(values[first]))
    if differ.any():
        one, other = first[differ][0], later[differ][0]
        raise ValueError(
            f"lines {numbers[one]} and {numbers[other]} give the entry {rows[one] + 1}, {columns[one] + 1} "
            f"two values, {values[one]} and {values[other]}"
        )
    if len(later):
        rows, columns, values = (np.delete(each, later) for each in (rows, columns, values))
    if header.symmetry != "general":
        return mirrored(rows, columns, values, header.height, sign)
    return scipy.sparse.coo_array((values, (rows, columns)), shape=(header.height, header.width))


def _read_lines(data: bytes, header: Header, shape: tuple[int, ...]) -> list[Array]:
    """Each entry's line, its value, and its position along each axis of the shape."""
    if (place := data.find(b"\0")) >= 0:
        number = data.count(b"\n", 0, place) + 1
        raise ValueError(f"line {number} has a null byte")
    parts = [[np.empty(0, np.uint32), np.empty(0), *(np.empty(0, np.int32) for _ in shape)]]
    for grid in grids(data, header.lines, " ", len(shape) + (header.field != "pattern"), ["%"]):
        for number, line in grid.others.items():
            if line.strip() and not line.lstrip().startswith(b"%"):
                raise ValueError(f"line {number}: {line.decode(errors='replace')[:80]!r} is not an entry")
        if len(grid.numbers):
            positions = [_positions(grid, axis, size) for axis, size in enumerate(shape)]
            parts.append([grid.numbers, _values(grid, header.field), *positions])
    found = [np.concatenate(each) for each in zip(*parts, strict=True)]
    if len(found[0]) != header.entries:
        raise ValueError(f"it has {len(found[0])} entries, but should have {header.entries}")
    return found


def _require(grid: Grid, is_sound: Array, fault: str) -> None:
    if not is_sound.all():
        index = int(is_sound.argmin())
        raise ValueError(f"line {grid.numbers[index]}: {grid.line(index)[:80]!r} {fault}")


def _positions(grid: Grid, axis: int, size: int) -> Array:
    """They count from 1 in the file, and from 0 here."""
    cells = grid.cells(axis)
    codes = cells.view(np.uint8).reshape(len(cells), -1).T.copy()
    is_digit = (codes >= ord("0")) & (codes <= ord("9"))
    _require(grid, (is_digit | (codes == 0)).all(axis=0), "is not an entry")
    positions = np.zeros(len(cells), np.int64)
    for factor, digit in zip(1 + 9 * is_digit.view(np.uint8), (codes - ord("0")) * is_digit, strict=True):
        positions = np.minimum(positions * factor + digit, size + 1)  # which cannot overflow
    _require(grid, (positions >= 1) & (positions <= size), f"has a position outside 1 to {size}")
    return (positions - 1).astype(np.int32)


def _values(grid: Grid, field: str) -> Array:
    if field == "pattern":
        return np.ones(len(grid.numbers))
    cells = grid.cells(-1)
    plain = plain_numbers([as_text(cells)[:-1]], "\n", ".", (1, len(cells)))
    if plain is None:
        _require(grid, np.array([bool(_VALUE.fullmatch(cell)) for cell in cells]), "is not an entry")
    values = np.array(list(map(float, cells))) if plain is None else plain[0]
    if "integer" in field:
        _require(grid, values == values.round(), "is not a whole number, though line 1 says integer")
    return values
