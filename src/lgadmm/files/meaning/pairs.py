"""Lists of pairs: two labels and a value on each row. A mask may leave out the value."""

import dataclasses
import math
import re
from collections.abc import Sequence

import numpy as np

from lgadmm_kernels.jit import Array

from ..cells import Row, label_of
from ..entries import repeats
from ..finding.exports import MOST_TITLES
from ..finding.region import reject_ragged
from ..formats.arrange import USUAL_HEADER
from ..limits import check_dense_order
from ..names import as_seen, positions
from ..numbers import DASHES, Cell, is_text, is_value, number_of
from ..table import Dialect, Table, Wanted
from .plink import Variants, headings_of, told_apart, usual_columns
from .values import parse

MOST_ROWS_OF_A_MATRIX = 4  # that is as narrow as a list
NOTES = "# ", "Source:", "Note:"  # how a row starts that is no pair
_SAME = 1e-6  # relative: two values for a pair that differ by less are the same but for rounding
_PAIR_HEADINGS = re.compile(
    r"i\tj|rows?\tcol\w*|from\tto|source\ttarget|first\tsecond|(\D+)[01]\t\1[12]", re.I
)
_SQUARED = re.compile(r"((un)?phased_)?(r|rho|corr?)[ _.^*]*(2|²|sq|squared?)", re.I)


@dataclasses.dataclass
class PairList:
    """Rows of two labels and a value."""

    head: Row | None
    rows: list[Row]
    is_certain: bool  # that this is no matrix, as where its labels are words
    variants: Variants | None = None  # if its columns were chosen under a header, which may be PLINK's
    details: list[list[Row]] = dataclasses.field(default_factory=list)  # on each row's two variants

    @property
    def is_headed(self) -> bool:
        """Whether its header names a pair."""
        return self.head is not None and names_a_pair(self.head.cells)

    @property
    def label_columns(self) -> list[list[int]]:
        """For each side of a pair, the file's columns of its label and of what else describes a variant."""
        return [
            [self.rows[0].column(k), *(self.details[0][k].columns if self.details else [])] for k in (0, 1)
        ]

    def describe(self, dialect: Dialect, wanted: Wanted) -> None:
        """Fill in the layout and the header, which must not speak of squares."""
        dialect.layout = "pairs"
        dialect.header = list(map(label_of, self.head.cells)) if self.head else None
        if dialect.header and wanted.order is None and _SQUARED.fullmatch(heading := dialect.header[-1]):
            raise ValueError(
                f"the column {heading!r} holds squared correlations, which have no signs; "
                "export the correlations themselves, as PLINK's --r does"
            )

    def table(self, dialect: Dialect, wanted: Wanted) -> Table:
        """NaN where a pair is absent, unless zero is wanted."""
        self.describe(dialect, wanted)
        if len(self.rows[0].cells) == 3:
            given = parse(self.rows, 2, dialect, wanted.truth)[:, 0]
        else:
            given = np.ones(len(self.rows))
        known: dict[tuple[Cell, ...], int] = {}
        mentions = [
            known.setdefault((row.cells[k], *(self.details[i][k].cells if self.details else [])), len(known))
            for i, row in enumerate(self.rows)
            for k in (0, 1)
        ]
        labels, places = self.variables(list(known))
        check_dense_order(n := len(labels))
        numbers = np.array([row.number for row in self.rows])
        listed = places[mentions].reshape(-1, 2)
        i, j, given = self.each_once(listed, given, numbers, labels)
        values = np.full((n, n), 0.0 if wanted.absent == "zero" else np.nan)
        np.fill_diagonal(values, np.nan)
        values[i, j] = values[j, i] = given
        if wanted.truth:  # a mark is for the triangle that it names, in case the two differ
            marks, values = values, np.full((n, n), np.nan)
            values[*listed.T] = marks[*listed.T]
        read = {row.number for row in (self.head, *self.rows) if row}
        return Table(values, labels, dialect, rows_read=read)

    def each_once(
        self, pairs: Array, values: Array, numbers: Array, labels: list[str]
    ) -> tuple[Array, Array, Array]:
        """Each pair's two places and its first known value. `numbers` are those of the rows."""
        low, high = np.minimum(*pairs.T), np.maximum(*pairs.T)
        if self.variants:
            self.variants.check(pairs, ~(np.abs(values - 1) > _SAME), numbers, labels)
        later, first = repeats(low, high, np.isnan(values))
        if not len(later):
            return low, high, values
        new, old = values[later], values[first]
        agree = np.isnan(new) | np.isclose(new, old, rtol=_SAME, atol=0)
        if not agree.all():
            one, other = first[~agree][0], later[~agree][0]
            i, j = pairs[other]
            raise ValueError(
                f"rows {numbers[one]} and {numbers[other]} give the pair {labels[i]!r}, {labels[j]!r} "
                f"two values, {values[one]} and {values[other]}"
            )
        return np.delete(low, later), np.delete(high, later), np.delete(values, later)

    def variables(self, mentions: list[tuple[Cell, ...]]) -> tuple[list[str], Array]:
        """The labels, in the order of first mention or ascending if they are numbers; and each one's place.

        A mention has the cells of one side's `label_columns`.
        """
        if self.details:
            spelled = told_apart([tuple(map(label_of, mention)) for mention in mentions])
        else:
            spelled = [label_of(mention[0]) for mention in mentions]
        seen = list(map(as_seen, spelled))
        labels = dict(zip(seen, spelled, strict=True))
        keys = list(labels)
        if all(map(str.isdecimal, keys)):  # the usual numbers, which need no grammar
            keys.sort(key=float)
        elif all(map(_could_number, keys)):
            keys.sort(key=number_of)
        index = {key: i for i, key in enumerate(keys)}
        return [labels[key] for key in keys], np.array([index[key] for key in seen], np.int32)


def is_note(row: Row) -> bool:
    """Whether it is a title, a note or a gap."""
    return len(row.filled) <= 1 or str(row.cells[0]).startswith(NOTES)


def _could_number(cell: Cell) -> bool:
    """Whether it could be the number of a variable or of a row."""
    return 0 <= number_of(cell) < math.inf


def as_pairs(rows: list[Row], wanted: Wanted) -> PairList | None:
    """None if the rows do not have the shape of a list."""
    rows = [row for row in rows if not is_note(row)]
    if wanted.columns:
        return _by_named_columns(rows, [name.strip() for name in wanted.columns.split(",")])
    if rows and (names := usual_columns(rows[0])):
        return _by_named_columns(rows, names)
    if not rows or any(len(row.filled) > 4 for row in rows):
        return None
    head, body = (rows[0], rows[1:]) if _is_header(rows) else (None, rows)
    used = sorted({j for row in body for j, cell in enumerate(row.cells) if cell != ""})
    is_mask_with_index = wanted.truth and len(used) == 3 and all(is_text(row.cell(used[2])) for row in body)
    if (len(used) == 4 or is_mask_with_index) and _is_an_index([row.cell(used[0]) for row in body]):
        used = used[1:]
    if len(used) not in ((2, 3) if wanted.truth else (3,)):
        return None
    head = head and Row(head.number, head.filled[-len(used) :])
    return _by_its_labels(PairList(head, [row.take(used) for row in body], is_certain=False), wanted)


def _is_an_index(cells: list[Cell]) -> bool:
    return all(map(_could_number, cells)) and len(set(map(number_of, cells))) == len(cells)


def _by_named_columns(rows: list[Row], names: list[str]) -> PairList:
    """`names` are three headings, or else three numbers that count the columns from 1."""
    if len(names) != 3 or len(set(names)) != 3:
        raise ValueError(
            f"--columns takes three different columns, ROW,COLUMN,VALUE, not {','.join(names)!r}"
        )
    if not rows:
        raise ValueError("it holds no pairs")
    head, columns = _find_columns(rows, names)
    body = [row for row in rows if head is None or row.number > head.number]
    if not body:
        raise ValueError("it holds no pairs")
    reject_ragged(body[0], body)
    if head and len(head.filled) == len(body[0].cells) - 1 == len(head.cells) and not names[0].isdecimal():
        head = Row(head.number, ["", *head.cells])  # R gives its row names no heading
        columns = [j + 1 for j in columns]
    variants = Variants(head, columns[:2]) if head else None
    details = [list(map(row.take, variants.columns)) for row in body] if variants and variants.columns else []
    body = [row.take(columns) for row in body]
    for row in body:
        if "" in row.cells[:2]:
            raise ValueError(f"{row.place(row.cells.index(''))} should hold a label, but is empty")
    return PairList(head and head.take(columns), body, is_certain=True, variants=variants, details=details)


def _find_columns(rows: list[Row], names: list[str]) -> tuple[Row | None, list[int]]:
    """The header, if there is one, and the places of the names in it."""
    for head in rows[:MOST_TITLES]:
        found = positions(names, headings_of(head))
        if None not in found and not head.holds_data:
            return head, [j for j in found if j is not None]
    in_file = [rows[-1].column(j) + 1 for j in range(max(len(rows[0].cells), len(rows[-1].cells)))]
    if not all(name.isdecimal() and int(name) in in_file for name in names):
        there = ", ".join(repr(label_of(cell)) for cell in rows[0].filled)
        raise ValueError(f"it does not have all the columns {', '.join(map(repr, names))}, only {there}")
    columns = [in_file.index(int(name)) for name in names]
    return (rows[0] if is_text(rows[0].cell(columns[2])) else None), columns


def _by_its_labels(pairs: PairList, wanted: Wanted) -> PairList | None:
    """None if the first two columns do not look like labels."""
    count = len(pairs.rows)
    labels = {cell for row in pairs.rows for cell in row.cells[:2]}
    if "" in labels:
        return None
    if pairs.head and pairs.head.cells == USUAL_HEADER and wanted.form != "matrix":
        return dataclasses.replace(pairs, is_certain=True)
    words = labels if _are_all_words(pairs.rows, wanted) else set(filter(is_text, labels))
    if all(2 * sum(row.cells[k] in words for row in pairs.rows) > count for k in (0, 1)):
        return dataclasses.replace(pairs, is_certain=True)
    # Labels recur, where a matrix's entries seldom do.
    recur = len(labels) <= count
    if words:
        return pairs if recur and (pairs.is_headed or count > MOST_ROWS_OF_A_MATRIX) else None
    are_whole = all(number_of(label).is_integer() for label in labels)
    are_numbers = all(map(_could_number, labels)) and (are_whole or recur or wanted.form == "pairs")
    might_be_a_mask = len(labels) <= 2 and count > 1 and not pairs.is_headed  # whose entries are 0 and 1
    return pairs if are_numbers and not might_be_a_mask else None


def _are_all_words(rows: list[Row], wanted: Wanted) -> bool:
    """Whether those such as NA and null are labels too, and not the unknown entries of a narrow matrix.

    A matrix would spell them all alike, and have no word beside them in its second column.
    """
    has_numbers = any(is_value(cell) or cell in DASHES for row in rows for cell in row.cells[:2])
    if has_numbers or not is_value(rows[0].cell(2)):
        return False
    seconds = {row.cells[1] for row in rows}
    return len(seconds) > 1 or any(map(is_text, seconds)) or (len(rows) == 1 and wanted.order is None)


def names_a_pair(cells: Sequence[Cell]) -> bool:
    return bool(_PAIR_HEADINGS.fullmatch("\t".join(map(str, cells[:2]))))


def _is_header(rows: list[Row]) -> bool:
    if len(rows) == 1:
        return False
    first, second = rows[0].filled, rows[1].filled
    if list(map(label_of, first)) == ["level_0", "level_1", "0"]:  # pandas' stack()
        return True
    if not all(map(is_text, first)):
        return False
    if len(first) > 2 or (len(second) == 2 and not all(map(is_text, second))):
        return True
    # Two words could be a pair without a value.
    recur = any(cell in row.cells for cell in first for row in rows[1:])
    return not recur and (names_a_pair(first) or not all(map(is_text, second)))
