"""Entries that must be equal."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from lgadmm_kernels import validity
from lgadmm_kernels.jit import Array

from ...runtime.lazy import lazy
from .arrays import Labelled, read_aligned, reject, split
from .features import TIES
from .labels import Names, Subset, whole_of
from .pairs import lookup_of


class Ties:
    """Classes of equal entries: given as a symmetric `index`, or by the `groups` of the variables."""

    feature = TIES

    def __init__(self, index: Array | None = None, groups: Array | None = None) -> None:
        self._index, self.groups = index, groups

    @lazy
    def index(self) -> Array:
        """Each entry's class, counted from 1; 0 where it is not tied."""
        index = self._index
        if index is None:
            assert self.groups is not None
            low, high = (pick.outer(self.groups, self.groups) for pick in (np.minimum, np.maximum))
            index = 1 + low * len(self.groups) + high
            np.fill_diagonal(index, 0)
        numbers, inverse = np.unique(index, return_inverse=True)
        return inverse.reshape(index.shape) + (numbers[0] != 0)

    @lazy
    def _members(self) -> Array:
        """The flat position of one entry of each class."""
        members = np.zeros(self.index.max() + 1, np.int64)
        members[self.index.ravel()] = np.arange(self.index.size)
        return members

    def _spread(self, values: Array, A: Array) -> Array:
        return np.where(self.index > 0, values[self.index], A)

    def mean(self, A: Array, weights: Array | None = None) -> Array:
        """A with each class at its mean. It is found about one member, so an equal class keeps every bit."""
        index, some = self.index.ravel(), A.ravel()[self._members]
        weights = np.ones(A.size) if weights is None else weights.ravel()
        totals = np.bincount(index, weights)
        weights = np.where(totals[index] > 0, weights, 1.0)
        some[index[weights > 0]] = A.ravel()[weights > 0]
        excess = np.bincount(index, weights * (A.ravel() - some[index]))
        totals = np.bincount(index, weights)
        return self._spread(some + excess / np.where(totals > 0, totals, 1.0), A)

    @lazy
    def sample(self) -> tuple[Array, ...]:
        """Of groups: picks an entry of each block, which is off the diagonal unless the block is 1×1."""
        assert self.groups is not None
        first = np.unique(self.groups, return_index=True)[1]
        last = len(self.groups) - 1 - np.unique(self.groups[::-1], return_index=True)[1]
        return np.ix_(first, last)

    def is_met(self, X: Array) -> bool:
        """Groups do without their `index`, which would take far longer to build."""
        if self.groups is None:
            return np.array_equal(self._spread(X.ravel()[self._members], X), X)
        return validity.has_blocks(X, self.groups, X[self.sample])

    def largest(self, A: Array) -> Array:
        tops = np.full(len(self._members), -np.inf)
        np.maximum.at(tops, self.index.ravel(), A.ravel())
        return self._spread(tops, A)


def read_ties(value: Any, names: Names, n: int, free_diagonal: bool) -> Ties:
    """A stated diagonal takes no part in ties. A free one may be tied within itself."""
    if isinstance(value, Mapping):
        value = _in_order(value, *whole_of(names, n))
    if isinstance(value, str):
        if value != "toeplitz":
            raise ValueError(
                f'tied must be group labels, a matrix of whole numbers or "toeplitz", not {value!r}'
            )
        places = np.flatnonzero(names.is_present) if isinstance(names, Subset) else np.arange(n)
        index = np.abs(np.subtract.outer(places, places)) + 1
    elif np.ndim((given := split("tied", value)).values) == 1:
        return Ties(groups=_groups(given, names, n))
    else:
        given_numbers = read_aligned("tied", value, names, n, (1, 2))
        index = _numbers(np.nan_to_num(given_numbers, nan=0, posinf=-1), names)
    if not free_diagonal:
        np.fill_diagonal(index, 0)
    mixed = np.isin(index.diagonal(), index[~np.eye(n, dtype=bool)]) & (index.diagonal() > 0)
    reject("tied", index.diagonal(), mixed, names, "an entry of the diagonal cannot be tied to one off it")
    return Ties(index)


def _in_order(groups: Mapping[Any, Any], names: Names, n: int) -> Array:
    """Each variable's group, or None."""
    ordered, lookup = np.full(n, None), lookup_of(names, n)
    for label, group in groups.items():
        if not isinstance(group, Hashable):
            raise ValueError(f"tied must map each variable to its group, but maps {label!r} to {group!r}")
        ordered[lookup.find("tied", label)] = group
    return ordered


def _groups(given: Labelled, names: Names, n: int) -> Array:
    labels = np.asarray(given.values, object).tolist()
    numbers = dict[Any, int]()
    # A missing label leaves its variable in a group of its own.
    missing = [label is None or str(label) in ("nan", "<NA>") for label in labels]
    codes = [
        numbers.setdefault(object() if gap else label, len(numbers))
        for label, gap in zip(labels, missing, strict=True)
    ]
    aligned = read_aligned("tied", Labelled(codes, given.rows), names, n, (1,))
    return np.unique(aligned, return_inverse=True)[1]


def _numbers(ties: Array, names: Names) -> Array:
    whole = (ties >= 0) & (ties == np.round(ties)) & (ties < 2**53)
    reject("tied", ties, ~whole, names, "a matrix of ties holds whole numbers, and 0 for no tie")
    differs = (ties != ties.T) & (ties > 0) & (ties.T > 0)
    reject("tied", ties, differs, names, "its mirror image has another number")
    return np.maximum(ties, ties.T).astype(np.int64)
