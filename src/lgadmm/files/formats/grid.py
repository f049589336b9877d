"""Millions of lines of text, cut into cells without making an object of each."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from lgadmm_kernels.jit import Array

_CHUNK = 2**19  # bytes that are cut at a time, so that the work stays in the cache
_LONGEST_CELL = 4096  # bytes; a column takes the room of its longest cell on every line
_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'


@dataclasses.dataclass
class Grid:
    """A stretch of lines: where the cells of the regular ones lie, and the text of the others."""

    codes: Array
    numbers: Array  # of the regular lines, in the file
    starts: Array  # a row for each regular line, and a column for each cell
    ends: Array
    others: dict[int, bytes]  # by their numbers

    def cells(self, first: int, last: int | None = None) -> Array:
        """A column as an array of bytes, quotes and all; or each line's text from one column to another."""
        starts = self.starts[:, first]
        lengths = self.ends[:, first if last is None else last] - starts
        longest = int(lengths.max(initial=1))
        if longest > _LONGEST_CELL:
            number = self.numbers[lengths.argmax()]
            raise ValueError(f"line {number} has a cell of {longest} bytes; the limit is {_LONGEST_CELL}")
        return _pieces(self.codes, starts, lengths, longest)

    def line(self, index: int) -> str:
        return self.codes[self.starts[index, 0] : self.ends[index, -1]].tobytes().decode(errors="replace")


def as_text(cells: Array) -> str:
    """An array of bytes, one to a line."""
    lines = np.full((len(cells), cells.itemsize + 1), _NEWLINE, np.uint8)
    lines[:, :-1] = cells.view(np.uint8).reshape(-1, cells.itemsize)
    return lines.tobytes().translate(None, b"\0").decode(errors="replace")


def with_plain_line_ends(data: bytes) -> bytes:
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def grids(data: bytes, skip: int, delimiter: str, width: int, marks: Sequence[str]) -> Iterator[Grid]:
    """All but the first `skip` lines.

    A regular line has `width` cells, closes its quotes, and starts with none of the `marks` of a comment.
    """
    start = 0
    for _ in range(skip):
        start = data.find(b"\n", start) + 1 or len(data)
    while start < len(data):
        end = data.find(b"\n", start + _CHUNK) + 1 or len(data)
        chunk = data[start:end].removesuffix(b"\n") + b"\n"
        grid = _cut(chunk, skip + 1, ord(delimiter), width, [mark.encode() for mark in marks])
        yield grid
        start = end
        skip += len(grid.numbers) + len(grid.others)


def _cut(chunk: bytes, first_number: int, delimiter: int, width: int, marks: list[bytes]) -> Grid:
    padded = np.frombuffer(chunk + bytes(_LONGEST_CELL), np.uint8)
    codes = padded[: len(chunk)]
    is_gap = codes == _NEWLINE
    line_ends = np.flatnonzero(is_gap)
    line_starts = np.append(0, line_ends[:-1] + 1)
    is_gap |= codes == delimiter
    if delimiter == _SPACE:
        is_gap |= codes == _TAB
    is_regular = np.ones(len(line_ends), bool)
    if _QUOTE in chunk:
        is_quote = codes == _QUOTE
        is_regular = np.diff(np.searchsorted(np.flatnonzero(is_quote), line_ends), prepend=0) % 2 == 0
        is_quote[line_ends[~is_regular]] = True
        is_gap &= ~np.logical_xor.accumulate(is_quote)
        is_gap[line_ends] = True
    if delimiter == _SPACE:
        edges = np.flatnonzero(np.diff(is_gap, prepend=True))
        starts, ends = edges[::2], edges[1::2]
    else:
        ends = np.flatnonzero(is_gap)
        starts = np.append(0, ends[:-1] + 1)

    counts = np.diff(np.searchsorted(ends, line_ends, side="right"), prepend=0)
    is_regular &= counts == width
    if delimiter != _SPACE and width > 1:  # a line with one cell filled, or none, is a title or a gap
        is_regular &= np.add.reduceat(ends > starts, counts.cumsum() - counts) > 1
    for mark in marks:
        if mark[0] in chunk and mark in chunk:
            firsts = (counts.cumsum() - counts)[is_regular]
            heads = _pieces(padded, starts[firsts], ends[firsts] - starts[firsts], 2 * len(mark))
            is_regular[is_regular] = ~np.strings.startswith(np.strings.lstrip(heads, b' "'), mark)
    odd = np.flatnonzero(~is_regular).tolist()
    if odd:
        is_kept = np.repeat(is_regular, counts)
        starts, ends = starts[is_kept], ends[is_kept]
    others = {first_number + k: chunk[line_starts[k] : line_ends[k]] for k in odd}
    numbers = (first_number + np.flatnonzero(is_regular)).astype(np.uint32)
    return Grid(padded, numbers, starts.reshape(-1, width), ends.reshape(-1, width), others)


def _pieces(codes: Array, starts: Array, lengths: Array, longest: int) -> Array:
    """The bytes from each start, for its length, but at most `longest` of them."""
    windows = np.ndarray(len(codes) - longest + 1, f"S{longest}", codes.data, strides=(1,))
    pieces = windows[starts]
    is_inside = np.arange(longest, dtype=np.int16) < np.minimum(lengths, longest).astype(np.int16)[:, None]
    pieces.view(np.uint8)[:] *= is_inside.ravel()
    return pieces
