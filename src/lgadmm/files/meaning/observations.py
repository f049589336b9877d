"""A table whose rows are observations, and whose columns are variables."""

import itertools
import re

import numpy as np

from lgadmm_kernels.jit import Array

from ..cells import Row, known_sample, label_of, letters
from ..finding.exports import MOST_TITLES
from ..finding.region import holds_units, reject_ragged
from ..numbers import Cell, is_missing, is_text, is_value, number_of
from ..sheets import Label
from ..table import Dialect, Table
from .matrix import are_distinct_whole_numbers, could_be_labels
from .row_labels import Column, row_labels, width_of_sorting
from .values import labels_at, parse

_SUMMARY = re.compile(r"(grand )?total|sum|mean|average|avg|median|sd|std\.? ?(dev\w*)?|min|max|count", re.I)


def to_observations(rows: list[Row], dialect: Dialect, notes: list[str]) -> Table:
    """The columns of numbers, without dates, text and row labels. NaN where an observation is absent."""
    above, body = _split([row for row in rows if row.filled])
    reject_ragged(body[0], body)
    width = max(len(row.cells) for row in body)
    kinds = [_kind([row.cell(j) for row in body]) for j in range(width)]
    head = _header(above, kinds)
    if head and head.holds_data and not _is_stated_header(head):
        notes.append(f"took the numbers in row {head.number} for the labels")
    headings = [label_of(head.cell(j)) if head else None for j in range(width)]

    columns = [j for j in range(width) if kinds[j] == "numbers" or (kinds[j] == "empty" and headings[j])]
    if not columns:
        raise ValueError("it has no column of numbers")
    body = _without_summaries(body, columns[0])
    values = parse([row.take(columns) for row in body], 0, dialect, truth=True)
    found = {j: Column(headings[j], values[:, k]) for k, j in enumerate(columns)}
    for j in (j for j in range(columns[-1]) if kinds[j] == "text"):
        found[j] = Column(headings[j], np.array([str(row.cell(j)) for row in body], object))
    places = sorted(found)
    for k in row_labels([found[j] for j in places]):
        kinds[places[k]] = "text"
    is_variable = [kinds[j] != "text" for j in columns]
    columns, values = list(itertools.compress(columns, is_variable)), values[:, is_variable]
    names = [repr(name) if name else letters(body[0].column(j)) for j, name in enumerate(headings)]
    if others := [name for name, kind in zip(names, kinds, strict=True) if kind == "text"]:
        notes.append(f"left out the columns of dates, text or row labels: {', '.join(others)}")
    sorting = columns[: width_of_sorting([found[j] for j in columns])]
    if doubtful := [names[j] for j in columns if j in sorting or found[j].looks_like_an_index]:
        notes.append(
            f"these columns may only label the rows, but were taken for variables: {', '.join(doubtful)}; "
            "if they do, remove them or pass --range"
        )
    if not head and _might_be_a_header(values):
        notes.append(f"took row {body[0].number} for an observation; if it is a header, pass --range")
    labels = labels_at([(head, j) for j in columns]) if head else None
    return Table(values, labels, dialect, rows_read={row.number for row in (head, *body) if row})


def _split(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The rows above the observations, and the observations without the notes below them."""
    with_numbers = [row for row in rows if any(map(is_value, row.filled)) and not _is_stated_header(row)]
    if not with_numbers:
        raise ValueError("it holds no numbers")
    typical = with_numbers[len(with_numbers) // 2]
    numeric = [j for j, cell in enumerate(typical.cells) if is_value(cell) and not isinstance(cell, Label)]

    def has_words(row: Row) -> bool:
        """Where an observation has numbers."""
        return _is_stated_header(row) or 2 * sum(is_text(row.cell(j)) for j in numeric) > len(numeric)

    def is_observation(row: Row) -> bool:
        is_as_wide = len(row.cells) == len(typical.cells) and any(map(is_value, row.filled))
        return not has_words(row) and (is_as_wide or row.holds_data)

    # A title such as "Year,2024" looks like an observation, but has one number and stands above the header.
    titles = itertools.takewhile(lambda row: sum(map(is_value, row.filled)) <= 1, rows[:MOST_TITLES])
    headers = [k for k, row in enumerate(titles) if has_words(row) and row.number < typical.number]
    first = next(k for k in range(max(headers, default=0), len(rows)) if is_observation(rows[k]))
    last = next(k for k in reversed(range(len(rows))) if is_observation(rows[k]))
    is_headed = first > 0 and has_words(rows[first - 1]) and len(rows[first - 1].filled) >= len(numeric) - 1
    if not is_headed and first < last and _is_a_header_of_numbers(rows[first], rows[first + 1]):
        first += 1
    return rows[:first], rows[first : last + 1]


def _is_stated_header(row: Row) -> bool:
    return all(isinstance(cell, Label) for cell in row.cells)


def _is_a_header_of_numbers(row: Row, below: Row) -> bool:
    """Such as `date,1,2,5,10` or pandas' `0,1,2`."""
    corner, rest = row.cells[0], row.cells[1:]
    numbers = [number_of(cell) for cell in rest]
    if len(rest) < 2 or any(map(is_missing, rest)) or not could_be_labels(rest):
        return False
    is_a_heading = not _has_digits(corner) and _has_digits(below.cells[0]) and corner not in ("NA", "NaN")
    are_whole = are_distinct_whole_numbers(rest)
    below_has_fractions = any(number_of(cell) % 1 > 0 for cell in below.cells[1:])
    only_count = len(rest) > 2 and numbers[0] <= 2 and all(b == a + 1 for a, b in itertools.pairwise(numbers))
    is_a_date = is_text(corner) and _has_digits(corner)
    # Tenors such as 0.25, 0.5, 1, 2, 5 are mostly whole, where the row below has no whole number.
    are_tenors = could_be_labels(row.cells) and 2 * sum(x % 1 == 0 for x in numbers) > len(numbers) > 2
    if are_tenors and is_value(corner) and all(number_of(cell) % 1 > 0 for cell in below.cells):
        return True
    return is_a_heading or (are_whole and not is_a_date and (below_has_fractions or only_count))


def _might_be_a_header(values: Array) -> bool:
    """Whether the first row ascends as tenors do, and lies outside the other rows' range at either end."""
    first, rest = values[0], values[1:]
    if len(first) < 3 or len(rest) < len(first) or not (np.diff(first, prepend=0.0) > 0).all():
        return False
    is_outside = (first < np.fmin.reduce(rest)) | (first > np.fmax.reduce(rest))
    return bool(is_outside[0] or is_outside[-1])


def _has_digits(cell: Cell) -> bool:
    return any(map(str.isdigit, str(cell)))


def _kind(column: list[Cell]) -> str:
    if isinstance(column[0], Label):
        return "text"
    sample = known_sample(column)
    if not sample:
        return "empty"
    return "numbers" if 2 * sum(map(is_value, sample)) >= len(sample) else "text"


def _header(above: list[Row], kinds: list[str]) -> Row | None:
    """The last row that is about as wide as the table; but rather one with distinct names, and no units."""
    wide = [row for row in above if _width_as_header(row) >= max(kinds.count("numbers") - 1, 1)]
    if not wide:
        return None
    head = max(
        reversed(wide), key=lambda row: (len(set(row.filled)) == len(row.filled), not holds_units(row))
    )
    if head.cells[0] == "#":  # as numpy.savetxt writes it
        return Row(head.number, head.cells[1:])
    lacks_corner = len(head.filled) == len(head.cells) == len(kinds) - 1 and kinds[-1] != "empty"
    return Row(head.number, ["", *head.cells]) if lacks_corner else head


def _width_as_header(row: Row) -> int:
    """Its filled cells; or all, if the only gaps come first, where pandas leaves an index without names."""
    count = len(row.filled)
    return len(row.cells) if count > 1 and "" not in row.cells[-count:] else count


def _without_summaries(body: list[Row], first_variable: int) -> list[Row]:
    """Without the totals and means that end a spreadsheet."""
    end = len(body)
    while end > 1 and first_variable > 0 and _SUMMARY.fullmatch(str(body[end - 1].filled[0])):
        end -= 1
    return body[:end]
