"""What runs on a worker. A call carries all that it depends on, so a rebuilt block needs no history."""

import contextlib
import copy
import functools
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from lgadmm_kernels.jit import Array

from ..model.block import Block
from ..model.pieces import Entrywise, Matrix, Piece
from ..model.problem import Term
from ..schemes.updates import Newton

Recipe = Callable[[Block], Term]
Derived = tuple[tuple[int, Entrywise], ...]  # numbered functions, applied in turn to a piece's entries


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
    """One block beside its data, with its factorisation and the matrices derived from its A."""

    def __init__(self, block: Block, recipe: Recipe) -> None:
        self._block, self._recipe = block, recipe
        self._derived: dict[tuple[int, int], Piece] = {}

    @functools.cached_property
    def _term(self) -> Term:
        return self._recipe(self._block)

    @functools.cached_property
    def _newton(self) -> Newton:
        assert self._term.form is not None
        return Newton(self._term.form)

    @functools.cached_property
    def _links(self) -> list[tuple[Array, Array]]:
        return [_forest(*piece.links()) for _, piece in self._term.map.pieces]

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

    def newton(self, x: Array, pull: Array, bound: Any) -> tuple[Array, Array]:
        return self._newton(x, pull, bound)

    def product(self, k: int, derived: Derived, vector: Array, adjoint: bool) -> Array:
        """With piece k. On the constraint's side, only the rows that it touches travel."""
        rows, piece = self._term.map.pieces[k]
        for number, function in derived:
            if (k, number) not in self._derived:
                self._derived[k, number] = piece.entrywise(function)
            piece = self._derived[k, number]
        touched, y, x = (
            np.unique(self._links[k][0]),
            np.zeros(rows.stop - rows.start),
            np.zeros(self._term.size),
        )
        if not adjoint:
            piece.add(vector.copy(), y)
            return y[touched]
        y[touched] = vector
        piece.add_adjoint(y, x)
        return x


def _forest(rows: Array, columns: Array) -> tuple[Array, Array]:
    height = rows.max() + 1
    size = height + columns.max() + 1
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
