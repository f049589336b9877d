"""The labels of a long list, a stretch at a time, as numbers."""

import collections
import itertools
from collections.abc import Sequence

import numpy as np

from lgadmm_kernels.jit import Array

from ..formats.grid import Grid, as_text
from ..formats.text import split
from ..numbers import Cell

_MOST_SLOT_BITS = 21  # two million slots, so that few of some hundred thousand labels share one
_LONGEST_CACHED = 64  # bytes of a text; every slot takes the room of the longest
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio, which spreads keys that are alike


class Numbering:
    """Numbers texts in the order of their first mention.

    A dictionary decides. It is slow for millions of texts, so a cache in arrays answers for most.
    """

    def __init__(self, most: int) -> None:
        self.known: dict[bytes, int] = collections.defaultdict(itertools.count().__next__)
        self.bits = min(most.bit_length(), _MOST_SLOT_BITS)
        self.texts = np.zeros(2**self.bits, "S1")
        self.numbers = np.full(2**self.bits, -1, np.int32)

    def of(self, texts: Array) -> Array:
        length = min(-(-texts.itemsize // 8) * 8, _LONGEST_CACHED)
        if length > self.texts.itemsize:
            self.texts = self.texts.astype(f"S{length}")
        hashes = np.zeros(len(texts), np.uint64)
        for word in texts.astype(f"S{length}").view(np.uint64).reshape(len(texts), -1).T[::-1]:
            hashes = (hashes ^ (hashes >> 32) ^ word) * _MIXER  # padding comes first, and leaves it zero
        slots = (((hashes ^ (hashes >> 32)) * _MIXER) >> (64 - self.bits)).astype(np.intp)
        numbers = self.numbers.take(slots)
        missed = np.flatnonzero((numbers < 0) | (self.texts.take(slots) != texts))
        numbers[missed] = list(map(self.known.__getitem__, texts[missed].tolist()))
        kept = missed[np.strings.str_len(texts[missed]) <= length]
        kept = kept[np.unique(slots[kept], return_index=True)[1]]
        self.texts[slots[kept]] = texts[kept]
        self.numbers[slots[kept]] = numbers[kept]
        return numbers


class LabelReader:
    """`mentions` has the cells of each different way in which the list names a variable."""

    def __init__(self, columns: list[list[int]], delimiter: str, most: int) -> None:
        """`columns` are a list's `label_columns`, and `most` is a bound on the number of labels."""
        self.spans = [(min(side), max(side)) for side in columns]
        self.offsets, others = ([j - min(side) for j in side] for side in columns)
        if self.offsets != others:
            raise ValueError("the columns of its two variants are not laid out alike")
        self.delimiter = delimiter
        self.numbering = Numbering(most)
        self.mentions: list[tuple[Cell, ...]] = []

    def read(self, grid: Grid) -> Array:
        """Two numbers for each line, which are places in `mentions`."""
        texts = np.stack([grid.cells(*span) for span in self.spans], axis=1).ravel()
        numbers = self.numbering.of(texts)
        fresh = np.flatnonzero(numbers >= len(self.mentions))
        firsts = fresh[np.unique(numbers[fresh], return_index=True)[1]]
        rows = self._cells(as_text(texts[firsts]))
        if len(rows) != len(firsts):
            raise ValueError(f"rows {grid.numbers[0]} to {grid.numbers[-1]} have a stray quotation mark")
        width = max(self.offsets) + 1
        for k, row in zip(firsts.tolist(), rows, strict=True):
            if len(row) != width or row[self.offsets[0]] == "":
                raise ValueError(f"row {grid.numbers[k // 2]} should hold two labels, but does not")
            self.mentions.append(tuple(map(row.__getitem__, self.offsets)))
        return numbers.reshape(-1, 2)

    def _cells(self, text: str) -> Sequence[Sequence[Cell]]:
        """Of each line. Bare labels need no parser, which would take a fifth of the whole reading."""
        if self.offsets == [0] and '"' not in text:
            return [(line.strip(),) for line in text.split("\n")[:-1]]
        return [row.cells for row in split(text, self.delimiter)]
