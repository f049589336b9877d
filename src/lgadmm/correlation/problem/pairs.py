"""Arguments that list entries by their labels, such as {("JPM", "BAC"): 0.9}."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from .labels import Lookup, Names, whole_of

ByLabel = Mapping[Any, Any]


def lookup_of(names: Names, n: int) -> Lookup:
    """Variables that have no labels go by position."""
    return Lookup(range(n) if names.labels is None else names.labels)


def place_of(name: str, pair: Any, lookup: Lookup) -> tuple[int, int]:
    if not (isinstance(pair, tuple) and len(pair) == 2):
        raise ValueError(f"{name} must list pairs of variables, as (row, column), but lists {pair!r}")
    return lookup.find(name, pair[0]), lookup.find(name, pair[1])


def by_label(
    name: str, listed: ByLabel, names: Names, n: int, default: float, may_be_vector: bool = False
) -> Array:
    """The symmetric matrix of the listed values, with `default` elsewhere. It covers skipped variables too.

    With `may_be_vector`, a dict whose keys are single variables gives a vector.
    """
    names, n = whole_of(names, n)
    lookup = lookup_of(names, n)
    for key, value in listed.items():
        if not isinstance(value, numbers.Real) or math.isnan(value):
            raise ValueError(f"{name} has {value!r} for {key!r}, which is not a number")
    if may_be_vector and all(not isinstance(key, tuple) or lookup.get(key) is not None for key in listed):
        vector = np.full(n, default)
        vector[[lookup.find(name, label) for label in listed]] = list(listed.values())
        return vector
    matrix = np.full((n, n), np.nan)
    for pair, value in listed.items():
        i, j = place_of(name, pair, lookup)
        if not (math.isnan(matrix[i, j]) or matrix[i, j] == value):
            raise ValueError(f"{name} has both {matrix[i, j]} and {value} for the pair {names.entry(i, j)}")
        matrix[i, j] = matrix[j, i] = value
    return np.where(np.isnan(matrix), default, matrix)
