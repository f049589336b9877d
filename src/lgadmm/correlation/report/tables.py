"""The two kinds of sheet in a report, a matrix and a table; and the shades of changed cells."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..problem.labels import Names
from .workbook import Sheet, Style, Styled

HEADING = Style(colour="D9D9D9", is_bold=True)
_OVER_NUMBERS = HEADING._replace(align="right")
_NUMBER_WIDTH, _WIDEST = 14, 40  # in characters

# A change has the first colour whose share of the largest change it reaches.
_COLOURS = {0.5: "F4A460", 0.1: "FBD5A5", 0.0: "FFF5DC"}
_FILLED = "CFE2F3"
_ROUNDING = 1e-15  # relative: the two triangles of a computed matrix differ by that, and it is no change


def text_of(label: Any) -> str:
    """The levels of a label are set apart by slashes."""
    return " / ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def labels_of(names: Names, n: int) -> list[str]:
    return [text_of(names.label(i)) for i in range(n)]


def number_style(matrix: Array, decimals: int | None = None) -> Style:
    """Fixed decimals suit correlations. The cells keep every digit, whatever they show."""
    if decimals is not None:
        return Style(("0." + "0" * decimals).rstrip("."))
    return Style("0.000000" if np.all(np.nan_to_num(matrix.diagonal(), nan=1.0) == 1) else "General")


class Shades:
    """Of the entries that differ, by the size of their change over `scale`."""

    def __init__(self, before: Array, after: Array, scale: Array) -> None:
        self._before, self._after = before, after
        self._is_filled = np.isnan(before) & ~np.isnan(after)
        moves = np.nan_to_num(np.abs(after - before))
        moves[moves <= _ROUNDING * np.abs(after)] = 0.0
        self._sizes = np.divide(moves, scale, out=moves, where=scale > 0)
        self._largest = self._sizes.max()
        self.changed_pairs = np.count_nonzero(np.triu(self._sizes + self._sizes.T, 1))
        self.filled_pairs = np.count_nonzero(np.triu(self._is_filled, 1))

    def colour(self, i: int, j: int) -> str | None:
        if not (size := self._sizes.item(i, j)):
            return _FILLED if self._is_filled[i, j] else None
        return next(colour for share, colour in _COLOURS.items() if size >= share * self._largest)

    def legend(self) -> list[tuple[Any, Any]]:
        lines = [
            (f"by at least {share:.0%} of the largest change", colour) for share, colour in _COLOURS.items()
        ]
        lines[-1] = "by less than that", lines[-1][1]
        legend = [(Styled("changed", Style(colour=colour)), text) for text, colour in lines]
        same = "unchanged, to 15 digits"
        return [*legend, (Styled("filled", Style(colour=_FILLED)), "it was unknown"), ("unshaded", same)]

    def changes(self, labels: list[str]) -> Iterator[Sequence[Any]]:
        """Largest first, and then the filled entries. A pair is listed twice only if its input was."""
        before, is_listed = self._before, (self._sizes > 0) | self._is_filled
        is_listed &= np.tri(len(before), dtype=bool).T | (np.abs(before - before.T) > 0)
        rows, columns = np.nonzero(is_listed)
        for k in np.argsort(-self._sizes[rows, columns], kind="stable"):
            i, j = rows[k], columns[k]
            old, new = before.item(i, j), self._after.item(i, j)
            yield labels[i], labels[j], old, new, new - old


def matrix_sheet(
    title: str, labels: list[str], values: Array, style: Style, shades: Shades | None = None
) -> Sheet:
    def row(i: int) -> list[Styled]:
        colours = (shades and shades.colour(i, j) for j in range(len(labels)))
        styles = (style._replace(colour=colour) if colour else style for colour in colours)
        return [Styled(labels[i], HEADING), *map(Styled, values[i].tolist(), styles)]

    width = min(max(map(len, labels)) + 3, _WIDEST)
    head = [None, *(Styled(label, _OVER_NUMBERS) for label in labels)]
    return Sheet(title, head, map(row, range(len(labels))), (width, max(width, _NUMBER_WIDTH)), "B2")


def table(
    title: str, head: list[str], rows: Iterable[Sequence[Any]], texts: int, style: Style | None = None
) -> Sheet:
    """Its first columns hold `texts`, and the others numbers."""
    left = Style(align="left")
    styles = [left] * texts + [style or Style()] * (len(head) - texts)
    headings = [Styled(text, HEADING if j < texts else _OVER_NUMBERS) for j, text in enumerate(head)]
    widths = [max(len(text) + 3, 24 if j < texts else 22) for j, text in enumerate(head)]
    return Sheet(title, headings, (list(map(Styled, row, styles)) for row in rows), widths)
