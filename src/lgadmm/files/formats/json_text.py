"""JSON: the command's own report, each of pandas' orients, and named arrays."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from ..names import only_count
from ..numbers import is_value
from ..sheets import Part, Sheet, Variable
from .frames import Column, sheet_of

# An object, a list of lists or objects, or a list of numbers; but not what R prints, such as [,1] and [[1]].
START = re.compile(r'(?!\s*\[\[\d+\]\]\s*\S)\s*(\{\s*"|\[\s*[\[{]|\[\s*-?\d[-+.\deE,\s]*\]\s*$)')
_ROW_NAMES = "_row"  # the key under which R's jsonlite keeps them
_DATE = re.compile(
    r"""(19|20)\d\d([-/.]\d\d?([-/.]\d.*)? | -?[QMW]\d\d?)  # 2024-01-31T12:00, 2024-01, 2024Q1
    | \d\d?[-/.]\d\d?[-/.]\d{2,4}(\ .*)?  # 31/01/2024
    | (\d\d?[-\ ])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-\ ](\d\d?,\ )?\d{2,4}
    | (19|20)\d\d[01]\d[0-3]\d | -?\d{8,}000  # 20240131, and pandas' milliseconds since 1970
    """,
    re.I | re.X,
)


def read(text: str, as_observations: bool, notes: list[str]) -> list[Part]:
    content = _loads(text)
    if isinstance(content, list):
        is_records = bool(content) and all(isinstance(item, dict) for item in content)
        return [_from_records(content, [_ROW_NAMES]) if is_records else Variable(None, _array(content))]
    if {"matrix", "labels"} <= content.keys():
        labels = content["labels"] and list(map(str, content["labels"]))
        return [Variable(None, _array(content["matrix"]), labels, labels)]
    if {"schema", "data"} <= content.keys():  # orient="table"
        return [_from_records(content["data"], content["schema"].get("primaryKey", []))]
    if {"columns", "data"} <= content.keys():  # orient="split"
        columns = zip(content["columns"], zip(*content["data"], strict=True), strict=True)
        return [_from_columns(content.get("index", []), list(columns))]
    members = list(content.values())
    if all(isinstance(member, dict) for member in members):  # orient="columns", the default
        index = list(dict.fromkeys(key for member in members for key in member))
        if as_observations and _is_keyed_by_row(list(content), index, notes):  # orient="index"
            return [_from_columns(list(content), [(key, [row.get(key) for row in members]) for key in index])]
        return [_from_columns(index, [(key, list(map(content[key].get, index))) for key in content])]
    if any(_is_nested(member) for member in members):
        return [Variable(key, _array(member)) for key, member in content.items() if isinstance(member, list)]
    if all(isinstance(member, list) for member in members):
        counts = [str(i) for i in range(len(members[0]))]
        if as_observations and _is_keyed_by_row(list(content), counts, notes):
            return [_from_columns(list(content), list(zip(counts, zip(*members, strict=True), strict=True)))]
        return [_from_columns([], list(content.items()))]
    return [Variable(None, _array(members), list(content))]  # a Series


def _loads(text: str) -> Any:
    """One document, or a list of those that stand one to a line."""
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    return [
        json.loads(line, object_pairs_hook=_without_repeats) for line in text.splitlines() if line.strip()
    ]


def _without_repeats(items: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(items)) < len(items):
        raise ValueError(f"the key {Counter(key for key, _ in items).most_common(1)[0][0]!r} is a duplicate")
    return members


def _is_keyed_by_row(outer: list[str], inner: list[str], notes: list[str]) -> bool:
    """Whether the outer keys label observations. Dates do so rather than numbers, and those than words."""
    lead, is_longer = _likeness_to_dates(outer) - _likeness_to_dates(inner), len(outer) > len(inner)
    by_row = lead == 2 or (lead == 1 and is_longer)
    if lead == 1 or (lead == 0 and (is_longer or not only_count(inner))):
        taken, other = ("observations", "variables") if by_row else ("variables", "observations")
        notes.append(
            f"took the outer keys, such as {outer[0]!r}, for {taken}; "
            f'if they are {other}, save it as records or with orient="split"'
        )
    return by_row


def _likeness_to_dates(keys: list[str]) -> int:
    """2 for dates, 1 for numbers, and 0 for words."""
    return 2 if all(map(_DATE.fullmatch, keys)) else int(all(map(is_value, keys)))


def _is_nested(member: Any) -> bool:
    return isinstance(member, list) and any(isinstance(item, list) for item in member)


def _array(nested: Any) -> Any:
    """Of numbers if it can be, with NaN for null and for R's "NA"."""
    array = np.array(nested, object)
    if any(isinstance(item, list) for item in array.flat):
        raise ValueError("its rows differ in length")
    if all(item in (None, "NA") or isinstance(item, int | float) for item in array.flat):
        return np.where(array == "NA", np.nan, array).astype(float)
    return array


def _from_columns(index: list[Any], columns: list[Column]) -> Sheet:
    labelled = index and not only_count(list(map(str, index)))
    return sheet_of(None, [(None, index)] if labelled else [], _with_nan(columns))


def _with_nan(columns: list[Column]) -> list[Column]:
    return [(key, [np.nan if value is None else value for value in values]) for key, values in columns]


def _from_records(records: list[dict[str, Any]], index_keys: list[str]) -> Sheet:
    keys = dict.fromkeys(key for record in records for key in record)
    index: list[Column] = [
        (key, [record.get(key) for record in records]) for key in index_keys if key in keys
    ]
    columns: list[Column] = [
        (key, [record.get(key) for record in records]) for key in keys if key not in index_keys
    ]
    if len(index) > 1:
        return sheet_of(None, index, _with_nan(columns))
    return _from_columns(list(index[0][1]) if index else [], columns)
