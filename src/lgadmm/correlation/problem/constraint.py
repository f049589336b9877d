"""`Constraint`, and the way from a caller's constraints to checked ones."""

import copy
import math
import numbers
from collections.abc import Iterator, KeysView, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array

from ...linalg.projection import as_packed
from .arrays import LARGEST_VALUE, Labelled, read_aligned, reject, split, to_float
from .labels import Lookup, Names, Subset, whole_of
from .linear import Linear


class Constraint:
    """lower ≤ wᵀXw ≤ upper for a vector w, or lower ≤ Σ A_ij X_ij ≤ upper for a matrix A.

    X is the matrix that is returned. Coefficients with labels are aligned by them. A limit of None is none.
    """

    def __init__(
        self, coefficients: ArrayLike, lower: float | None = None, upper: float | None = None
    ) -> None:
        self._coefficients = copy.deepcopy(coefficients)
        self.lower, self.upper = _limit("lower", lower, -math.inf), _limit("upper", upper, math.inf)

    @classmethod
    def average(
        cls, rows: Any, columns: Any = None, lower: float | None = None, upper: float | None = None
    ) -> "Constraint":
        """On the mean correlation within a group of variables, or between two. Each pair counts once.

        Variables are labels, or positions, or a boolean mask.
        """
        constraint = cls(np.empty(0), lower, upper)
        rows = _kept(rows)
        constraint._coefficients = _Average(rows, rows if columns is None else _kept(columns))
        return constraint

    def __repr__(self) -> str:
        kind = "an average" if isinstance(self._coefficients, _Average) else "coefficients"
        return f"Constraint({kind}, lower={self.lower}, upper={self.upper})"


class _Average(NamedTuple):
    rows: Any
    columns: Any


def _kept(group: Any) -> Any:
    """A copy that can be read again, as a generator cannot."""
    return list(group) if isinstance(group, Iterator | KeysView) else copy.deepcopy(group)


def _limit(name: str, value: Any, none: float) -> float:
    if value is None:
        return none
    if not (isinstance(value, numbers.Real) and (abs(float(value)) <= LARGEST_VALUE or value == none)):
        raise ValueError(
            f"a constraint's {name} limit must be None, or a number within ±{LARGEST_VALUE:g}, not {value!r}"
        )
    return float(value)


def read_constraints(given: Any, names: Names, deviations: Array, diagonal: Array | None) -> Linear | None:
    """`deviations` scale the problem's matrix to the caller's. `diagonal` is its own, or None if free."""
    if isinstance(given, Constraint | list | tuple):
        given = dict(enumerate([given] if isinstance(given, Constraint) else given))
    if not (isinstance(given, Mapping) and all(isinstance(each, Constraint) for each in given.values())):
        raise ValueError(
            "constraints must be a dict of names and lgadmm.Constraint objects, or a list of those"
        )
    n, vectors, matrices = len(deviations), {}, {}
    for name, constraint in given.items():
        subject, coefficients = f"the constraint {name!r}", constraint._coefficients
        if constraint.lower > constraint.upper:
            raise names.conflict(
                [], f"{subject} has a lower limit of {constraint.lower}, above {constraint.upper}"
            )
        if isinstance(coefficients, _Average):
            A = _of_average(subject, coefficients, names, deviations, diagonal)
        else:
            _refuse_strangers(subject, coefficients, whole_of(names, n)[0])
            if isinstance(names, Subset):
                _refuse_skipped(subject, coefficients, names)
            A = read_aligned(subject, coefficients, names, n, (1, 2))
            rule = f"coefficients must be finite, and at most {LARGEST_VALUE:g} in size"
            reject(subject, A, ~(np.abs(A) <= LARGEST_VALUE), names, rule)
            A = A * deviations if A.ndim == 1 else (A + A.T) / 2 * np.outer(deviations, deviations)
        size = 2.0 ** math.frexp(np.abs(A).max())[1]  # a power of 2 divides exactly
        unit = size * size if A.ndim == 1 else size
        if unit < 1 / LARGEST_VALUE:
            raise ValueError(f"{subject} has only coefficients that are too small to work with; rescale it")
        if A.ndim == 1:
            vectors[name] = A / size, unit
        else:
            matrices[name] = scipy.sparse.csr_array(2 * as_packed(A / size)[None]), unit
    if not given:
        return None
    order, units = (*vectors, *matrices), np.array([unit for _, unit in (vectors | matrices).values()])
    W = np.array([w for w, _ in vectors.values()]).reshape(-1, n)
    none = scipy.sparse.csr_array((0, n * (n + 1) // 2))
    rows = scipy.sparse.vstack([none, *(row for row, _ in matrices.values())], format="csr")
    lower, upper = np.transpose([(given[name].lower, given[name].upper) for name in order]) / units
    return Linear(order, W, rows, lower, upper, units)


def _refuse_strangers(subject: str, coefficients: Any, names: Names) -> None:
    """Aligning would drop a variable that the matrix lacks, and so limit another sum than was meant."""
    if isinstance(coefficients, Mapping):
        raise ValueError(
            f"{subject} has a dict for its coefficients; pass a vector, or a Series of every variable"
        )
    given = split(subject, coefficients)
    if given.rows is None or names.labels is None or len(given.rows) <= len(names.labels):
        return
    is_used, known = to_float(subject, given) != 0, Lookup(names.labels)
    for labels, uses in zip((given.rows, given.columns), (is_used, is_used.T), strict=True):
        for label, use in zip(() if labels is None else labels, uses, strict=False):
            if known.get(label) is None and use.any():
                stranger = f"{label!r}, which is no variable of the matrix{known.hint(label)}"
                raise ValueError(f"{subject} has a coefficient for {stranger}")


def _refuse_skipped(subject: str, coefficients: Any, names: Subset) -> None:
    """For the same reason."""
    is_used = read_aligned(subject, coefficients, names.whole, len(names.is_present), (1, 2)) != 0
    if is_used.ndim == 2:
        is_used = (is_used | is_used.T).any(axis=1)
    if skipped := names.whole.listing(np.flatnonzero(is_used & ~names.is_present)):
        raise ValueError(f"{subject} has a coefficient for {skipped}, whose whole row is NaN")


def _of_average(
    subject: str, average: _Average, names: Names, deviations: Array, diagonal: Array | None
) -> Array:
    if diagonal is None:
        raise ValueError(
            f"{subject} is an average of correlations, which cannot be combined with a free diagonal"
        )
    rows, columns = (_members(subject, group, names, len(diagonal)) for group in average)
    pairs = np.outer(rows, columns) | np.outer(columns, rows)
    np.fill_diagonal(pairs, False)
    if not pairs.any():
        raise ValueError(f"{subject} is an average over no pair of different variables")
    for i in np.flatnonzero((rows | columns) & ~(diagonal * deviations > 0))[:1]:
        raise ValueError(
            f"{subject} is an average of correlations, and there is no variance in {names.label(i)!r}"
        )
    roots = np.sqrt(np.where(rows | columns, diagonal, 1.0))
    return pairs / pairs.sum() / np.outer(roots, roots)


def _members(subject: str, group: Any, names: Names, n: int) -> Array:
    """As a mask. Whole numbers are positions, unless the matrix has some for labels."""
    if isinstance(names, Subset):
        return names.taken_from(_members(subject, group, *whole_of(names, n)))
    if isinstance(group, slice):
        if not all(isinstance(end, numbers.Integral | None) for end in (group.start, group.stop, group.step)):
            raise ValueError(f"{subject} has {group}, but a slice takes positions; list the labels instead")
        return np.isin(np.arange(n), range(n)[group])
    places = {} if names.labels is None else {label: i for i, label in enumerate(names.labels)}
    is_single = (
        isinstance(group, str)
        or not hasattr(group, "__iter__")
        or (isinstance(group, tuple) and group in places)
    )
    items = [group] if is_single else list(group)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        return read_aligned(subject, Labelled(items, split(subject, group).rows), names, n, (1,)) == 1
    has_numbers = any(isinstance(label, numbers.Real) for label in places)
    mask, lookup = np.zeros(n, bool), Lookup(places)
    for item in items:
        is_position = isinstance(item, numbers.Integral) and not has_numbers and -n <= int(item) < n
        mask[item if is_position else lookup.find(subject, item)] = True
    return mask
