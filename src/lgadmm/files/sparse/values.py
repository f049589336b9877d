"""The values of a long list, a stretch at a time, under one decimal mark."""

import numpy as np

from lgadmm_kernels.jit import Array

from ..cells import Row
from ..formats.grid import Grid, as_text
from ..formats.text import split
from ..meaning.values import parse
from ..numbers import plain_numbers
from ..table import Dialect

_WITNESSES = 300  # values that settle the mark; one alone, such as 1,234, may leave it in doubt


class ValueReader:
    """Plain numbers are read in bulk. The general reader gets the rest, beside those that set the mark."""

    def __init__(self, column: int, dialect: Dialect) -> None:
        self.column, self.dialect = column, dialect
        self.witnesses: list[Row] = []
        dialect.decimal = "," if dialect.delimiter == ";" else "."

    def read(self, grid: Grid) -> Array:
        cells = grid.cells(self.column)
        bare = np.strings.strip(cells, b' "')
        if not self.witnesses:
            has_mark = (np.strings.find(bare, b".", 1) >= 0) | (np.strings.find(bare, b",") >= 0)
            has_mark |= np.strings.startswith(bare, b".") & (bare != b".")
            if has_mark.any():
                self.witnesses = self._rows(grid, cells, np.flatnonzero(has_mark)[:_WITNESSES])
                parse(self.witnesses, 0, self.dialect, truth=False)
        values, mark = np.empty(len(cells)), self.dialect.decimal
        last_codes = bare.view(np.uint8)[np.arange(len(bare)) * bare.itemsize + np.strings.str_len(bare) - 1]
        in_bulk = (last_codes >= ord("0")) & (last_codes <= ord("9")) & (bare != b"")
        count = int(in_bulk.sum())
        plain = plain_numbers([as_text(bare[in_bulk])[:-1]], "\n", mark, (1, count)) if count else None
        if plain is None:
            in_bulk[:] = False
        else:
            values[in_bulk] = plain[0]
        if len(rest := np.flatnonzero(~in_bulk)):
            _, firsts, places = np.unique(cells[rest], return_index=True, return_inverse=True)
            rows = self._rows(grid, cells, rest[firsts])
            values[rest] = parse(rows + self.witnesses, 0, self.dialect, truth=False)[places, 0]
            if self.dialect.decimal != mark:
                raise ValueError(
                    f"decimal marks are mixed: {self.witnesses[0].place(0)} was read with {mark!r}, "
                    f"which does not fit rows {grid.numbers[0]} to {grid.numbers[-1]}"
                )
        return values

    def _rows(self, grid: Grid, cells: Array, chosen: Array) -> list[Row]:
        texts = split(as_text(cells[chosen]), self.dialect.delimiter)
        return [
            Row(number, [self.dialect.delimiter.join(map(str, row.cells))], [self.column])
            for number, row in zip(grid.numbers[chosen].tolist(), texts, strict=True)
        ]
