"""The forms that a block's part of one constraint can take. All act on flat arrays."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from lgadmm_kernels import scheme
from lgadmm_kernels.jit import Array

from ...functions.form import STRIP, Shape, on_first_axis
from ...functions.parameters import dense_or_sparse, finite

Entrywise = Callable[[Array], Array]

# An operator is written out if that takes about as few products as estimating its scales and norm would.
_MOST_PRODUCTS, _MOST_ENTRIES = 256, 4e6
_PROBES = 8  # random products for each estimate of an operator's row or column norms
_PROBE_NOISE = 2.0  # estimates whose logarithm is this near to the median are taken to equal it


class Piece(Protocol):
    """`shape` is x's, and `entries` counts what a product reads."""

    shape: Shape
    entries: int

    @property
    def selects(self) -> bool:
        """Whether no row has two entries, so that AᵀA is diagonal."""

    def add(self, x: Array, out: Array) -> None:
        """out += A x."""

    def add_adjoint(self, y: Array, out: Array) -> None:
        """out += Aᵀy."""

    def entrywise(self, function: Entrywise) -> "Piece":
        """The piece with a function applied to each non-zero entry."""

    def links(self) -> tuple[Array, Array]:
        """Rows and columns of enough entries to connect all that the piece connects."""

    def sparse(self) -> Any:
        """The matrix; None for an operator."""


class Stack:
    """Multiples of the identity, one above another. Zeros cost nothing."""

    selects = True

    def __init__(self, coefficients: Array, shape: Shape) -> None:
        self._all, self.shape, self._size = coefficients, shape, math.prod(shape)
        rows = np.flatnonzero(coefficients)
        self.coefficients, self.entries = coefficients[rows], len(rows) * self._size
        self.table = np.zeros((len(rows), 3), np.int64)  # as `scheme.add_segments` reads it
        self.table[:, 0], self.table[:, 2] = rows * self._size, self._size

    def largest(self) -> float:
        return float(np.abs(self._all).max())

    def add(self, x: Array, out: Array) -> None:
        scheme.add_segments(self.coefficients, self.table, x, out, False)

    def add_adjoint(self, y: Array, out: Array) -> None:
        scheme.add_segments(self.coefficients, self.table, y, out, True)

    def entrywise(self, function: Entrywise) -> "Stack":
        return Stack(_where_nonzero(function, self._all), self.shape)

    def links(self) -> tuple[Array, Array]:
        columns = np.arange(self._size)
        return (self.table[:, :1] + columns).ravel(), np.tile(columns, len(self.table))

    def sparse(self) -> Any:
        values = np.repeat(self.coefficients, self._size)
        return scipy.sparse.csr_array((values, self.links()), shape=(self._all.size * self._size, self._size))


class Matrix:
    """A dense or sparse matrix. It acts on the first axis of x."""

    def __init__(self, A: Any, rest: Shape = ()) -> None:
        self._A, self._rest = A, rest
        self.shape, self.entries = (A.shape[1], *rest), getattr(A, "size", 0) * math.prod(rest)
        self._compressed: tuple[Array, Array, Array] | None = (
            None  # what the kernels take of a sparse A that acts on one vector
        )
        if scipy.sparse.issparse(A) and not rest:
            A = A.tocsr()
            columns, starts = (part.view(f"u{part.itemsize}") for part in (A.indices, A.indptr))
            self._compressed = A.data, columns, starts

    @functools.cached_property
    def selects(self) -> bool:
        A = self._A
        counts = np.diff(A.tocsr().indptr) if scipy.sparse.issparse(A) else np.count_nonzero(A, axis=1)
        return bool(counts.max(initial=0) <= 1)

    def largest(self) -> float:
        return float(max(self._A.max(), -self._A.min())) if self.entries else 0.0

    def strips(self) -> Iterator[tuple[slice, "Matrix"]]:
        """A few rows at a time, with the entries of A x that they give."""
        rows, copies = self._A.shape[0], math.prod(self._rest)
        height = max(STRIP * rows // max(self._A.size, 1), 1)
        for start in range(0, rows, height):
            yield (
                slice(start * copies, (start + height) * copies),
                Matrix(self._A[start : start + height], self._rest),
            )

    def add(self, x: Array, out: Array) -> None:
        if self._compressed:
            scheme.add_sparse(*self._compressed, x, out)
        else:
            out += self._product(self._A, x)

    def add_adjoint(self, y: Array, out: Array) -> None:
        if self._compressed:
            scheme.add_sparse_adjoint(*self._compressed, y, out)
        else:
            out += self._product(self._A.T, y)

    def _product(self, A: Any, x: Array) -> Array:
        return (A @ x.reshape(A.shape[1], -1)).ravel() if self._rest else A @ x

    def entrywise(self, function: Entrywise) -> "Matrix":
        A = self._A
        if isinstance(A, np.ndarray):
            return Matrix(_where_nonzero(function, A), self._rest)
        return Matrix(scipy.sparse.csr_array((function(A.data), A.indices, A.indptr), A.shape), self._rest)

    def links(self) -> tuple[Array, Array]:
        A, copies = self._A, np.arange(math.prod(self._rest))
        full = isinstance(A, np.ndarray) and np.count_nonzero(A) > 0.9 * A.size
        rows, columns = _star(*A.shape) if full else A.nonzero()
        return (rows[:, None] * len(copies) + copies).ravel(), (
            columns[:, None] * len(copies) + copies
        ).ravel()

    def sparse(self) -> Any:
        return on_first_axis(scipy.sparse.csr_array(self._A), self.shape)


class Operator(Matrix):
    """A `LinearOperator`. The sizes of its unknown entries are modelled as a row's times a column's."""

    selects = False

    @functools.cached_property
    def _scales(self) -> tuple[Array, Array]:
        rng, A = np.random.default_rng(0), self._A

        def norms(operator: Any, scale: Array) -> Array:
            probes = (operator @ (rng.standard_normal(len(scale)) / scale) for _ in range(_PROBES))
            squares = np.mean([np.square(probe, dtype=float) for probe in probes], axis=0) / len(scale)
            if not (np.isfinite(squares).all() and np.any(squares)):
                raise ValueError("A is zero, or its products are not finite")
            typical = np.median(squares[squares > 0])
            ordinary = (squares == 0) | (abs(np.log(squares / typical + (squares == 0))) < _PROBE_NOISE)
            return np.sqrt(np.where(ordinary, typical, squares))

        # Whichever side has the wilder norms is likelier to be the cause of the other's.
        rows, columns = norms(A, np.ones(A.shape[1])), norms(A.T, np.ones(A.shape[0]))
        if np.log(rows).std() > np.log(columns).std():
            columns = norms(A.T, rows)
        return norms(A, columns), columns

    def largest(self) -> float:
        return float(self._scales[0].max() * self._scales[1].max())

    def strips(self) -> Iterator[tuple[slice, Matrix]]:
        yield slice(0, None), self

    def entrywise(self, function: Entrywise) -> Matrix:
        # Powers of a product u·v are products, and its logarithm is a sum: both have rank two at most.
        rows, columns = self._scales
        if function(np.ones(1))[0]:
            left, right = function(rows)[:, None], function(columns)[None]
        else:
            left, right = (
                np.c_[function(rows), np.ones(len(rows))],
                np.c_[np.ones(len(columns)), function(columns)].T,
            )
        return Matrix(aslinearoperator(left) @ aslinearoperator(right), self._rest)

    def links(self) -> tuple[Array, Array]:
        return _star(*(length * math.prod(self._rest) for length in self._A.shape))

    def sparse(self) -> None:
        return None


def _where_nonzero(function: Entrywise, values: Array) -> Array:
    zero = values == 0
    return np.where(zero, 0.0, function(values + zero)) if zero.any() else function(values)


def _star(rows: int, columns: int) -> tuple[Array, Array]:
    """The first column and the first row."""
    return np.r_[:rows, np.zeros(columns, int)], np.r_[np.zeros(rows, int), :columns]


def is_operator(A: Any) -> bool:
    return hasattr(A, "matvec") and not scipy.sparse.issparse(A)


def as_piece(A: Any, b_shape: Shape, copy: bool) -> Stack | Matrix:
    """From a user's A, for a right-hand side of that shape."""
    if is_operator(A):
        return _from_operator(A, b_shape)
    A = dense_or_sparse("A", A, copy)
    if A.ndim == 2:
        return Matrix(A, _rest(A, b_shape))
    if A.ndim > 2:
        raise ValueError(f"A must have at most two axes, but its shape is {A.shape}")
    if not A.ndim:
        return Stack(A.ravel(), b_shape)
    if not len(A) or b_shape[0] % len(A):
        raise ValueError(
            f"A stacks {len(A)} multiples of the identity, which do not divide b's shape {b_shape}"
        )
    if b_shape[0] == len(A) and len(b_shape) > 1:
        return Stack(A, b_shape[1:])
    return Stack(A, (b_shape[0] // len(A), *b_shape[1:]))


def _rest(A: Any, b_shape: Shape) -> Shape:
    """A matrix acts on b's first axis, or on all of b at once."""
    if A.shape[0] not in (b_shape[0], math.prod(b_shape)):
        raise ValueError(f"A has {A.shape[0]} rows, but b has shape {b_shape}")
    return b_shape[1:] if A.shape[0] == b_shape[0] else ()


def _from_operator(A: Any, b_shape: Shape) -> Matrix:
    A = aslinearoperator(A)
    (rows, columns), rest = A.shape, _rest(A, b_shape)
    try:
        if np.iscomplexobj(A @ np.ones(columns)) or np.iscomplexobj(A.T @ np.ones(rows)):
            raise ValueError("A must be real, but is complex")
    except (NotImplementedError, TypeError) as error:
        raise ValueError("A needs both matvec and rmatvec") from error
    if min(rows, columns) > _MOST_PRODUCTS or rows * columns > _MOST_ENTRIES:
        return Operator(A, rest)
    narrow = A if columns <= rows else A.T
    written = finite("A", [np.array(narrow @ unit) for unit in np.eye(narrow.shape[1])])
    return Matrix(written.T if narrow is A else written, rest)
