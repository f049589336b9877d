"""From what the user gave as A to a piece of the constraint's matrix."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.matrices import SQUARES, VALUES

from ...functions.parameters import dense_or_sparse, finite
from ...linalg.tiles import Identities, Matrix, Opaque, Shape
from ...runtime.lazy import lazy

# An operator is written out if that takes about as few products as estimating its scales and norm would.
_MOST_PRODUCTS, _MOST_ENTRIES = 256, 4e6
_PROBES = 8  # random products for each estimate of an operator's row or column norms
_PROBE_NOISE = 2.0  # estimates whose logarithm is this near to the median are taken to equal it


class Operator(Opaque):
    """A `LinearOperator`. The sizes of its unknown entries are modelled as a row's times a column's."""

    def __init__(self, A: Any, rest: Shape) -> None:
        self._A, self._rest, (rows, columns) = A, rest, A.shape
        self.shape, self.height, self.entries = (columns, *rest), rows * math.prod(rest), 0
        # A full first row and first column connect everything.
        m, n = self.height, math.prod(self.shape)
        star = np.r_[np.zeros(n, int), 1:m], np.r_[:n, np.zeros(m - 1, int)]
        self.links = Matrix(scipy.sparse.csr_array((np.ones(m + n - 1), star), (m, n)))

    @lazy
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

    def product(self, entries: np.uint8, adjoint: np.bool_, vector: Array) -> Array:
        A = self._A.T if adjoint else self._A
        x = vector.reshape(A.shape[1], -1)
        if entries == VALUES:
            return np.ravel(A @ (x if self._rest else vector))
        left, right = self._scales[::-1] if adjoint else self._scales
        power = 2 if entries == SQUARES else 0
        return np.outer(left**power, right**power @ x).ravel()


def as_piece(A: Any, b_shape: Shape, copy: bool) -> Identities | Matrix | Operator:
    """For a right-hand side of that shape."""
    if hasattr(A, "matvec") and not scipy.sparse.issparse(A):
        return _from_operator(A, b_shape)
    A = dense_or_sparse("A", A, copy)
    if A.ndim == 2:
        return Matrix(A, _rest(A, b_shape))
    if A.ndim > 2:
        raise ValueError(f"A must have at most two axes, but its shape is {A.shape}")
    if not A.ndim:
        return Identities(A.ravel(), b_shape)
    if not len(A) or b_shape[0] % len(A):
        raise ValueError(
            f"A stacks {len(A)} multiples of the identity, which do not divide b's shape {b_shape}"
        )
    if b_shape[0] == len(A) and len(b_shape) > 1:
        return Identities(A, b_shape[1:])
    return Identities(A, (b_shape[0] // len(A), *b_shape[1:]))


def _rest(A: Any, b_shape: Shape) -> Shape:
    """A matrix acts on b's first axis, or on all of b at once."""
    if A.shape[0] not in (b_shape[0], math.prod(b_shape)):
        raise ValueError(f"A has {A.shape[0]} rows, but b has shape {b_shape}")
    return b_shape[1:] if A.shape[0] == b_shape[0] else ()


def _from_operator(A: Any, b_shape: Shape) -> Matrix | Operator:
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
