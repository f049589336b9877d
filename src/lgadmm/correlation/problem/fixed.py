"""The argument `fixed`: a mask, a list of pairs, or a dict of pairs and their values."""

import dataclasses
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from .arrays import LARGEST_VALUE, read_aligned, reject
from .labels import Names, Subset, whole_of
from .pairs import by_label, lookup_of, place_of


@dataclasses.dataclass(frozen=True)
class Fixed:
    """`marks` are the entries that stay as they are, in whichever triangle the caller marked them.

    `values` is symmetric, and NaN but for the entries that are held at a stated value.
    """

    marks: Array
    values: Array | None = None

    @property
    def mask(self) -> Array:
        """A mark in either triangle fixes the pair."""
        return self.marks | self.marks.T


def read_fixed(value: Any, names: Names, n: int) -> Fixed:
    if isinstance(names, Subset):
        whole = read_fixed(value, *whole_of(names, n))
        values = None if whole.values is None else names.taken_from(whole.values)
        return Fixed(names.taken_from(whole.marks), values)
    if isinstance(value, Fixed):
        return value
    if type(value) is np.ndarray:
        return Fixed(read_marks("fixed", value, names, n))
    if isinstance(value, Set) or is_list_of_pairs(value, could_be_mask=n == 2):
        value = dict.fromkeys(value, True)
    if not isinstance(value, Mapping):
        return Fixed(read_marks("fixed", value, names, n))

    marks, lookup = np.zeros((n, n), bool), lookup_of(names, n)
    stated = {}
    for pair, entry in value.items():
        if isinstance(entry, bool | np.bool_):
            marks[place_of("fixed", pair, lookup)] = entry
        else:
            stated[pair] = entry
    if not stated:
        return Fixed(marks)
    values = by_label("fixed", stated, names, n, default=np.nan)
    reject("fixed", values, np.abs(values) > LARGEST_VALUE, names, "it must be finite")
    return Fixed(marks, values)


def is_list_of_pairs(value: Any, could_be_mask: bool = True) -> bool:
    """A mask of order 2, or a stack of them, can be written as such a list too, and then remains a mask."""
    if not (isinstance(value, list) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in value)):
        return False
    items = np.array(value, object)
    has_only_marks = all(item in (0, 1) or item != item for item in items.flat)
    return not (could_be_mask and items.shape[-2:] == (2, 2) and has_only_marks)


def read_marks(name: str, value: Any, names: Names, n: int) -> Array:
    """Of a mask. NaN is no mark."""
    mask = read_aligned(name, value, names, n, (2,))
    marks = mask == 1
    reject(name, mask, ~(marks | (mask == 0) | np.isnan(mask)), names, "a mask holds only True and False")
    return marks
