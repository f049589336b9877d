"""From a table of observations with gaps to the matrix that is calibrated."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm

from lgadmm_kernels.jit import Array

from ...linalg.products import gram
from ...runtime.labels import is_pandas, labels_of
from ...runtime.memory import check_memory
from ..notes import Note
from .arrays import LARGEST_VALUE, Labelled, rounding_of, split, to_float
from .doubts import doubts_about_levels
from .labels import Names

MIN_OVERLAP = 3  # two observations always correlate perfectly

# A pair's variance is found as a difference of two sums. If it is less than this share of them, more than
# three digits have cancelled, and the pair is worked out again about its own means.
_MIN_VARIANCE_SHARE = 1e-3


def estimate(
    table: Any, min_overlap: int, covariance: bool, skip_empty: bool, notes: list[Note]
) -> tuple[Labelled, Array]:
    """Correlations or covariances, NaN where unknown; and their weights.

    Those are the square roots of the pairs' numbers of observations, as which a standard error falls.
    """
    if isinstance(min_overlap, bool) or not isinstance(min_overlap, numbers.Integral) or min_overlap < 1:
        raise ValueError(f"min_overlap must be a positive whole number, not {min_overlap!r}")
    X, labels = _read(table, notes)
    names = Names(labels)
    check_memory(X.shape[1], 10)
    least, largest = np.fmin.reduce(X), np.fmax.reduce(X)
    for j in np.flatnonzero((least < -LARGEST_VALUE) | (largest > LARGEST_VALUE))[:1]:
        raise ValueError(f"column {names.label(j)!r} has an infinite value, or one beyond ±{LARGEST_VALUE:g}")
    C, overlap, deviations = pairwise_correlations(X)
    C[overlap < min_overlap] = np.nan
    np.fill_diagonal(C, 1.0)

    is_empty = overlap.diagonal() < 2
    is_constant = (least == largest) & ~is_empty
    if covariance and is_empty.any() and not skip_empty:
        columns = names.listing(np.flatnonzero(is_empty))
        advice = "To leave such columns NaN, pass skip_empty=True"
        raise ValueError(f"a variance needs two observations, and there are fewer in {columns}. {advice}")
    if len(C) > 1 and overlap[~np.eye(len(C), dtype=bool)].max() < min_overlap:
        raise ValueError(f"no two columns have min_overlap={min_overlap} observations in common")
    is_kept_empty = is_empty & (not skip_empty)
    for kind, which in ("empty, or have one observation", is_kept_empty), ("constant", is_constant):
        if columns := names.listing(np.flatnonzero(which)):
            notes.append(f"these columns are {kind}, so their correlations are unknown: {columns}")
    notes += doubts_about_levels(X, names)
    if len(gaps := np.argwhere(np.triu((overlap < min_overlap) & ~is_empty & ~is_empty[:, None], 1))):
        count = f"{len(gaps)}, such as {names.entry(*gaps[0])}"
        notes.append(f"pairs with fewer than {min_overlap} observations in common are unknown: {count}")
    if covariance:
        C *= np.outer(deviations, deviations)
        C[is_constant] = C[:, is_constant] = 0.0
    if skip_empty:
        C[is_empty] = C[:, is_empty] = np.nan
    return Labelled(C, labels, labels, rounding_of(table)), np.sqrt(overlap)


def pairwise_correlations(X: Array) -> tuple[Array, Array, Array]:
    """Pearson's correlation of each two columns, over the rows that both have. NaN where there is none.

    Returns those, the counts of the rows, and each column's own sample deviation. Let M be 1 where X is
    present, and Z be X less its column means, with 0 in the gaps. Four products give every pair's sums:

        N = MᵀM,   S = ZᵀM,   Q = (Z∘Z)ᵀM,   P = ZᵀZ;
        V = Q − S∘S / N,   C = (P − S∘Sᵀ / N) / √(V∘Vᵀ).
    """
    is_absent = np.isnan(X)
    M = np.asfortranarray(~is_absent, float)
    Z = np.asfortranarray(np.where(is_absent, 0.0, X))
    Z -= Z.sum(axis=0) / np.maximum(M.sum(axis=0), 1)
    Z *= M
    scales = np.maximum(Z.max(axis=0), -Z.min(axis=0))
    Z /= np.where(scales > 0, scales, 1.0)  # so that no square underflows

    N, P = gram(M.T), gram(Z.T)
    S, Q = dgemm(1.0, Z, M, trans_a=True), dgemm(1.0, Z * Z, M, trans_a=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        V = Q - S * S / N
        C = (P - S * S.T / N) / (np.sqrt(V) * np.sqrt(V.T))
        deviations = scales * np.sqrt(V.diagonal().clip(0) / (N.diagonal() - 1))

    is_constant = np.fmin.reduce(X) == np.fmax.reduce(X)
    has_none = (N < 2) | is_constant | is_constant[:, None]
    has_cancelled = V <= _MIN_VARIANCE_SHARE * Q
    doubtful = np.triu((has_cancelled | has_cancelled.T) & ~has_none, 1)
    for i in np.flatnonzero(doubtful.any(axis=1)):
        C[i, doubtful[i]] = _in_two_passes(X[~is_absent[:, i], i], X[np.ix_(~is_absent[:, i], doubtful[i])])
    C = np.where(np.tri(len(C), dtype=bool), C.T, C).clip(-1, 1)
    C[has_none], deviations[is_constant] = np.nan, 0.0
    return C, N, deviations


def _in_two_passes(x: Array, Y: Array) -> Array:
    """The correlation of x, which has no gaps, with each column of Y. NaN if either is constant there."""

    def standardised(A: Array) -> Array:
        A = A - np.nanmin(A, axis=0)  # which leaves a constant exactly zero
        A /= np.nanmax(A, axis=0)
        A = np.nan_to_num(A - np.nansum(A, axis=0) / counts)
        return A / np.linalg.norm(A, axis=0)

    is_absent = np.isnan(Y)
    counts = len(Y) - is_absent.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.einsum("ki,ki->i", standardised(np.where(is_absent, np.nan, x[:, None])), standardised(Y))


def _read(table: Any, notes: list[Note]) -> tuple[Array, Sequence[Any] | None]:
    """The columns of numbers, with their labels."""
    if isinstance(table, Labelled):
        X, labels = to_float("table", table), table.columns
    elif (columns := _columns_of(table)) is not None:
        X, labels = _numeric_columns(*columns, notes)
    else:
        labels = [None, *labels_of(table)][-1]
        X = to_float("table", Labelled(table, None, labels))
    if X.ndim != 2 or not X.size:
        raise ValueError(
            f"table must have a row for each observation and not be empty, but its shape is {X.shape}"
        )
    split("table", Labelled(X, None, labels))  # refuses duplicates
    return X, labels


def _columns_of(table: Any) -> tuple[list[Any], Any] | None:
    """The columns and labels of a data frame or a dict, whose columns have types of their own."""
    if is_pandas(table) and table.ndim == 2:
        return [column for _, column in table.items()], table.columns
    if isinstance(table, Mapping):
        return list(table.values()), list(table)
    if hasattr(table, "schema") and (axes := labels_of(table)):  # polars and pyarrow
        return list(table.columns if hasattr(table, "column_names") else table), axes[1]
    return None


def _numeric_columns(columns: list[Any], labels: Any, notes: list[Note]) -> tuple[Array, Sequence[Any]]:
    names = Names(labels)
    kept = [j for j, column in enumerate(columns) if _is_numeric(np.asarray(column))]
    if not kept:
        raise ValueError("table has no column of numbers")
    if others := names.listing(sorted({*range(len(columns))} - {*kept})):
        notes.append(f"left out the columns that hold dates, text or nothing: {others}")
    values = [to_float(f"column {names.label(j)!r}", Labelled(columns[j])) for j in kept]
    if len({column.shape for column in values}) > 1:
        raise ValueError("the columns of table differ in length")
    return np.array(values).T, [labels[j] for j in kept] if isinstance(labels, list) else labels[kept]


def _is_numeric(column: Array) -> bool:
    """A column of objects is if it has any number, so that a word among numbers is an error."""
    if column.dtype != object:
        return column.dtype.kind in "biufc"
    return any(isinstance(value, numbers.Number) and value == value for value in column)
