"""Making the caller's matrix symmetric, and saying what that did to it."""

import math
from typing import Any

import numpy as np

from lgadmm_kernels import validity
from lgadmm_kernels.jit import Array

from ..notes import Asymmetry, Note
from .arrays import LARGEST_VALUE, ROUNDING, reject, rounding_of
from .fixed import read_fixed
from .labels import Names

_TOO_LARGE = f"infinite values, and any beyond ±{LARGEST_VALUE:g}, are not allowed"
_HALVED = "It looks like one triangle padded with zeros, so its entries were halved; pad with NaN instead"
_HELD_BETWEEN = (
    "So a fixed entry is held at the mean of its two values; make them equal, or mark only the one to hold"
)


def symmetrise(
    name: str, A: Array, names: Names, source: Any, notes: list[Note], fixed: Any = None
) -> tuple[Array, bool]:
    """Average A with its transpose, and say whether it has NaN. A itself is not changed.

    Of a pair, one value serves for both if the other is NaN, or if `fixed` marks only that one.
    `source` is what the caller passed, whose precision tells asymmetry from rounding.
    """
    skew, total = validity.inspect(A)
    if not total <= LARGEST_VALUE:
        reject(name, A, np.abs(A) > LARGEST_VALUE, names, _TOO_LARGE)
    if math.isnan(total):
        A = np.where(np.isnan(A), A.T, A)
        skew = np.fmax.reduce(A - A.T, axis=None)
    if skew > 0:
        roots = np.sqrt(np.fmax(np.abs(A.diagonal()), 0.0))
        if skew > ROUNDING * roots.min() ** 2:
            excess = np.abs(A - A.T)
            excess[~(excess > rounding_of(source) * np.maximum(np.outer(roots, roots), np.abs(A)))] = 0.0
            if excess.any():
                A = _reconciled(name, A, excess, names, notes, fixed)
        A = (A + A.T) / 2
    return A, math.isnan(total) and bool(np.isnan(A).any())


def _reconciled(name: str, A: Array, excess: Array, names: Names, notes: list[Note], fixed: Any) -> Array:
    """A, with the marked values in both triangles. `excess` holds the differences beyond rounding."""

    def note(differences: Array, consequence: str) -> None:
        if differences.any():
            i, j = sorted(divmod(int(differences.argmax()), len(A)))
            entries = names.entry(i, j), names.entry(j, i)
            notes.append(Asymmetry(name, entries, (A[i, j], A[j, i]), consequence))

    if fixed is None:
        note(excess, "" if padding_of(A) is None else _HALVED)
        return A
    marks = read_fixed(fixed, names, len(A)).marks
    note(excess * ~(marks | marks.T), "" if padding_of(A) is None else _HALVED)
    note(excess * (marks & marks.T), _HELD_BETWEEN)
    return np.where(marks.T & ~marks & (excess + excess.T > 0), A.T, A)


def padding_of(A: Array) -> Array | None:
    """The triangle that holds only zeros, as a mask, if the other has several entries that are not zero."""
    above = ~np.tri(len(A), dtype=bool)
    for side in above, above.T:
        if not A[side].any() and np.count_nonzero(np.nan_to_num(A[side.T])) > 1:
            return side
    return None
