"""A rectangle of cells as numbers, under the one decimal mark that fits them all; and cells as labels."""

from collections.abc import Callable

import numpy as np

from lgadmm_kernels.jit import Array

from ..cells import Row, label_of
from ..names import as_seen
from ..numbers import TRUTH, is_missing, plain_numbers, readings
from ..table import Dialect

_LEAST_IN_BULK = 10_000  # cells; fewer take less time one by one than SciPy's reader takes to import


def parse(rows: list[Row], first: int, dialect: Dialect, truth: bool) -> Array:
    """The numbers from column `first` on, with NaN where one is missing. `truth` admits TRUE and FALSE."""
    cells = [cell for row in rows for cell in row.cells[first:]]
    width = len(rows[0].cells) - first
    values = np.array([np.nan if isinstance(cell, str) else cell for cell in cells])
    places = [k for k, cell in enumerate(cells) if isinstance(cell, str) and not is_missing(cell)]
    texts = [str(cells[k]) for k in places]

    def place(k: int) -> str:
        return rows[places[k] // width].place(first + places[k] % width)

    dialect.decimal, found = "," if dialect.delimiter == ";" else ".", None
    if len(texts) >= _LEAST_IN_BULK:
        found = plain_numbers(["\n".join(texts)], "\n", dialect.decimal, (1, len(texts)))
    values[places] = _one_by_one(texts, place, dialect, truth) if found is None else found[0]
    return values.reshape(len(rows), width)


def _one_by_one(texts: list[str], place: Callable[[int], str], dialect: Dialect, truth: bool) -> list[float]:
    """Sets the dialect's decimal mark, if the texts show it not to be the usual one for the delimiter."""
    found = [
        dict.fromkeys(".,", TRUTH[text.lower()]) if truth and text.lower() in TRUTH else readings(text)
        for text in texts
    ]
    misfits = {}  # for each mark, the first text that is no number under it
    for mark in ".,":
        if (k := next((k for k, each in enumerate(found) if mark not in each), None)) is not None:
            misfits[mark] = k
    if {} in found:
        k = found.index({})
        raise ValueError(f"{place(k)} holds {texts[k]!r}, which is not a number; leave it empty if unknown")
    if len(misfits) == 2:
        point, comma = (f"{texts[misfits[mark]]!r} in {place(misfits[mark])}" for mark in ",.")
        raise ValueError(f"decimal marks are mixed: {point}, but {comma}")
    if misfits:
        dialect.decimal = "." if "," in misfits else ","
    else:
        k = next((k for k, each in enumerate(found) if each["."] != each[","]), None)
        if k is not None and texts[k].endswith("%"):  # nobody means thousands of per cent
            dialect.decimal = min(found[k], key=lambda mark: abs(found[k][mark]))
        elif k is not None and dialect.decimal not in texts[k]:
            raise ValueError(
                f"{place(k)} holds {texts[k]!r}, where the mark may be decimal or for thousands; "
                "save it without the latter"
            )
    if any(text.endswith("%") for text in texts):
        dialect.percent = "%"
    return [each[dialect.decimal] for each in found]


def labels_at(places: list[tuple[Row, int]]) -> list[str]:
    """The labels in these cells. None may be empty, and no two alike."""
    labels = [label_of(row.cell(index)) for row, index in places]
    seen: dict[str, int] = {}
    for k, (label, (row, index)) in enumerate(zip(labels, places, strict=True)):
        if not label:
            raise ValueError(f"{row.place(index)} should hold a label, but is empty")
        if (earlier := seen.setdefault(as_seen(label), k)) != k:
            both = f"{Row.place(*places[earlier])} and {row.place(index)}"
            raise ValueError(f"the label {label!r} is a duplicate: it is in {both}")
    return labels
