"""From the arguments of `calibrate_sparse` to a problem, or an error that names the cause."""

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse

from lgadmm_kernels.jit import Array

from ..notes import Asymmetry, Note
from ..problem.arrays import LARGEST_VALUE, rounding_of
from ..problem.checks import SCALING_ERROR
from ..problem.labels import Names
from .records import rows_of


@dataclasses.dataclass(frozen=True)
class SparseProblem:
    """`given` is the caller's matrix, symmetric and canonical CSR, with the whole diagonal stored.

    The other arrays go with its stored entries. `target` has their correlations, and 1 on the diagonal.
    """

    given: Any
    rows: Array
    target: Array
    names: Names
    covariance: bool

    @property
    def n(self) -> int:
        return self.given.shape[0]

    @property
    def diagonal_distance(self) -> float:
        """What it costs to set the diagonal to 1."""
        return 0.0 if self.covariance else float(np.linalg.norm(self.given.diagonal() - 1))

    def matrix_of(self, values: Array) -> Any:
        """With the pattern of `given`, in arrays of its own."""
        pattern = self.given.indices.copy(), self.given.indptr.copy()
        return scipy.sparse.csr_array((values.copy(), *pattern), self.given.shape)

    def in_given_units(self, values: Array) -> Array:
        """Entries that did not move return bit for bit, and so do variances."""
        if not self.covariance:
            return values
        return np.where(values == self.target, self.given.data, values * _scales(self.given, self.rows))


def _scales(covariance: Any, rows: Array) -> Array:
    deviations = np.sqrt(covariance.diagonal())
    return deviations[rows] * deviations[covariance.indices]


def check(C: Any, covariance: bool, names: Names, notes: list[Note]) -> SparseProblem:
    """`notes` receives what the caller should be warned of."""
    given = _with_diagonal(_symmetrised(_read(C, names), rounding_of(C), names, notes))
    rows = rows_of(given)
    if not covariance:
        return SparseProblem(given, rows, np.where(rows == given.indices, 1.0, given.data), names, False)
    variances = given.diagonal()
    for i in np.flatnonzero(variances <= 0)[:1]:
        raise ValueError(
            f"variable {names.label(i)!r} has a variance of {variances[i]:g}, or none is stored. "
            "A definite result needs positive variances; leave such variables out"
        )
    with np.errstate(over="ignore"):
        target = given.data / _scales(given, rows)
    _reject(given, np.abs(target) > LARGEST_VALUE, names, "it is out of all proportion to the variances")
    # Scaling can put a perfect correlation, such as one of the diagonal, a rounding error beside ±1.
    np.copyto(target, np.sign(target), where=np.abs(np.abs(target) - 1) <= SCALING_ERROR)
    return SparseProblem(given, rows, target, names, True)


def _read(C: Any, names: Names) -> Any:
    """A copy in float64, with no stored zeros. Repeated entries add up, as they do throughout SciPy."""
    if not (scipy.sparse.issparse(C) or type(C) is np.ndarray):
        raise ValueError(f"C must be a SciPy sparse matrix, not a {type(C).__name__}; or else use calibrate")
    if C.ndim != 2 or C.shape[0] != C.shape[1] or not C.shape[0]:
        raise ValueError(f"C must be a square matrix and not empty, but its shape is {C.shape}")
    if C.dtype.kind not in "biuf":
        raise ValueError(f"C must hold real numbers, but its type is {C.dtype}")
    A = scipy.sparse.csr_array(C.astype(float))
    A.check_format()  # compiled code trusts its indices
    A.sum_duplicates()
    A.eliminate_zeros()
    _reject(A, np.isnan(A.data), names, "a sparse matrix cannot have unknown entries; calibrate takes them")
    too_large = f"infinite values, and any beyond ±{LARGEST_VALUE:g}, are not allowed"
    _reject(A, np.abs(A.data) > LARGEST_VALUE, names, too_large)
    return A


def _reject(A: Any, is_bad: Array, names: Names, why: str) -> None:
    for at in np.flatnonzero(is_bad)[:1]:
        raise ValueError(f"C has {A.data[at]} at {names.entry(rows_of(A)[at], A.indices[at])}: {why}")


def _symmetrised(A: Any, rounding: float, names: Names, notes: list[Note]) -> Any:
    """One triangle serves for both. Otherwise the two are averaged, as `problem.symmetry.symmetrise` does."""
    mirrored = scipy.sparse.csr_array(A.T)
    parts = "indptr", "indices", "data"
    if all(np.array_equal(getattr(A, part), getattr(mirrored, part)) for part in parts):
        return A
    rows = rows_of(A)
    if (rows <= A.indices).all() or (rows >= A.indices).all():
        mirrored.data[rows_of(mirrored) == mirrored.indices] = 0.0
        return A + mirrored
    skew, mean = (A - mirrored).tocoo(), (A + mirrored) / 2
    i, j, roots = skew.row, skew.col, np.sqrt(np.abs(A.diagonal()))
    excess = np.abs(skew.data)
    excess[excess <= rounding * np.maximum(roots[i] * roots[j], np.abs(A[i, j]))] = 0.0
    if excess.any():
        row, column = sorted((i[excess.argmax()], j[excess.argmax()]))
        entries = names.entry(row, column), names.entry(column, row)
        notes.append(Asymmetry("C", entries, (A[row, column], A[column, row])))
    mean.eliminate_zeros()
    return mean


def _with_diagonal(A: Any) -> Any:
    """With a stored zero wherever the diagonal has nothing."""
    is_missing = A.diagonal() == 0
    if is_missing.any():
        A = scipy.sparse.csr_array(A + scipy.sparse.diags_array(1.0 * is_missing))
        A.data[(rows_of(A) == A.indices) & is_missing[A.indices]] = 0.0
    A.sort_indices()
    return A
