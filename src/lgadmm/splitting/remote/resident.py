"""What runs on a worker. A call carries all that it depends on, so a rebuilt block needs no history."""

import contextlib
import copy
import functools
import pickle
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from lgadmm_kernels.jit import Array

from ...linalg.systems import plan
from ..model.block import Block
from ..model.pieces import Entrywise, Matrix, Piece
from ..model.problem import Term
from ..schemes.updates import QuadraticProx

Recipe = Callable[[Block], Term]


class Call(NamedTuple):
    block: int
    method: str
    arguments: tuple[Any, ...] = ()


class PieceOutline(NamedTuple):
    """Of a matrix that stays on its worker. `links` connect what it connects, with a tree's few entries."""

    shape: tuple[int, ...]
    entries: int
    links: tuple[Array, Array]


class Resident:
    """One block beside its data, with its factorisation.

    Dask cannot see what this holds beyond the block, so it keeps no copy of A: whatever is derived from a
    matrix is derived anew, a strip at a time.
    """

    def __init__(self, block: Block, recipe: Recipe) -> None:
        self._block, self._recipe = block, recipe

    def __reduce__(self) -> tuple[Any, ...]:
        """Dask pickles what it moves off a worker, or spills to disk. All but the block can be made again."""
        return Resident, (self._block, self._recipe)

    @functools.cached_property
    def _term(self) -> Term:
        return self._recipe(self._block)

    @functools.cached_property
    def _prox(self) -> QuadraticProx:
        form = self._term.form
        assert form is not None
        return QuadraticProx(form, plan(self._term.size, form.matrix, form.root))

    @functools.cached_property
    def _links(self) -> list[tuple[Array, Array]]:
        return [_connections(piece) for _, piece in self._term.map.pieces]

    def describe(self) -> dict[str, Any]:
        term, f, form = self._term, self._term.f, self._term.form
        return {
            "shape": term.shape,
            "traits": (f._entrywise, f._constant, f._ties(term.shape)),
            "form": form and (form.curvature, form.pull, None if form.entrywise else form.diagonal),
            "pieces": [(rows, self._travelling(k, piece)) for k, (rows, piece) in enumerate(term.map.pieces)],
            "P": term.P,
            "tau": term.tau,
        }

    def _travelling(self, k: int, piece: Piece) -> Any:
        """A piece with one entry in a row at most is no larger than a vector, so it is sent once."""
        if not piece.selects:
            return PieceOutline(piece.shape, piece.entries, self._links[k])
        return piece.sparse() if isinstance(piece, Matrix) else piece

    def prox(self, v: Array, step: Any) -> Array:
        return np.asarray(self._term.f.prox(v.copy(), step))

    def attained(self, x: Array) -> float:
        return self._term.f._attained(x)

    def of_form(self, method: str, x: Array) -> Any:
        return getattr(self._term.form, method)(x)

    def quadratic_prox(self, x: Array, pull: Array, bound: Any) -> tuple[Array, Array]:
        return self._prox(x, pull, bound)

    def product(self, k: int, function: Entrywise | None, vector: Array, adjoint: bool) -> Array:
        """With piece k, or a function of its entries. On the constraint's side, only touched rows travel."""
        rows, piece = self._term.map.pieces[k]
        touched, y = np.unique(self._links[k][0]), np.zeros(rows.stop - rows.start)
        x = np.zeros(self._term.size) if adjoint else vector.copy()
        if adjoint:
            y[touched] = vector
        for span, strip in _strips(piece):
            part = strip.entrywise(function) if function else strip
            if adjoint:
                part.add_adjoint(y[span], x)
            else:
                part.add(x, y[span])
        return x if adjoint else y[touched]


def _strips(piece: Piece) -> Iterable[tuple[slice, Piece]]:
    return piece.strips() if isinstance(piece, Matrix) else [(slice(0, None), piece)]


def _connections(piece: Piece) -> tuple[Array, Array]:
    """Few entries that connect all that the piece connects."""
    rows = columns = np.empty(0, int)
    for span, strip in _strips(piece):
        own_rows, own_columns = strip.links()
        rows, columns = _forest(np.r_[rows, span.start + own_rows], np.r_[columns, own_columns])
    return rows, columns


def _forest(rows: Array, columns: Array) -> tuple[Array, Array]:
    height = rows.max(initial=0) + 1
    size = height + columns.max(initial=0) + 1
    graph = scipy.sparse.csr_matrix((np.ones(len(rows)), (rows, height + columns)), shape=(size, size))
    ends = np.sort(minimum_spanning_tree(graph).nonzero(), axis=0)
    return ends[0], ends[1] - height


def settle(blocks: dict[int, Block], recipes: dict[int, Recipe]) -> dict[int, Resident]:
    return {i: Resident(block, recipes[i]) for i, block in blocks.items()}


def answer(residents: dict[int, Resident], calls: list[Call]) -> list[Any]:
    """An exception is an answer too, so that the caller can name its block, or expect it."""
    answers = []
    for call in calls:
        try:
            with np.errstate(all="ignore"):
                answers.append(getattr(residents[call.block], call.method)(*call.arguments))
        except Exception as error:
            answers.append(_portable(error))
    return answers


def _portable(error: Exception) -> Exception:
    with contextlib.suppress(Exception):
        return pickle.loads(pickle.dumps(copy.copy(error)))
    return RuntimeError(repr(error))
