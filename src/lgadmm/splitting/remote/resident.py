"""What runs on a worker. A call carries all that it depends on, so a rebuilt block needs no history."""

import contextlib
import copy
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from lgadmm_kernels.jit import Array

from ...functions.asymptotics import Ray, Support
from ...linalg.systems import System, system_of
from ...linalg.tiles import Matrix, Placed, Tiles
from ...runtime.lazy import lazy
from ..model.block import Block
from ..model.terms import Term
from ..schemes.updates import quadratic_update

Recipe = Callable[[Block], Term]


class Call(NamedTuple):
    block: int
    method: str
    arguments: tuple[Any, ...] = ()


class PieceOutline(NamedTuple):
    """Of a matrix that stays on its worker. `links` connect what it connects, with a tree's few entries."""

    shape: tuple[int, ...]
    entries: int
    links: Matrix


class Resident:
    """One block beside its data, with its factorisation.

    Dask cannot see what this holds beyond the block, so it keeps no copy of A.
    """

    def __init__(self, block: Block, recipe: Recipe) -> None:
        self._block, self._recipe = block, recipe

    def __reduce__(self) -> tuple[Any, ...]:
        """Dask pickles what it moves off a worker, or spills to disk. All but the block can be made again."""
        return Resident, (self._block, self._recipe)

    @lazy
    def _term(self) -> Term:
        return self._recipe(self._block)

    @lazy
    def _system(self) -> System:
        form: Any = self._term.form
        return system_of(form.matrix, form.root)

    @lazy
    def _pieces(self) -> list[Tiles]:
        return [
            Tiles([Placed(0, 0, 0, piece)], piece.height, self._term.size) for _, piece in self._term.pieces
        ]

    @lazy
    def _links(self) -> list[Matrix]:
        return [_links(tiles) for tiles in self._pieces]

    def describe(self) -> dict[str, Any]:
        """A piece with one entry in a row at most is no larger than a vector, so it is sent once."""
        term, f, form = self._term, self._term.f, self._term.form
        return {
            "shape": term.shape,
            "traits": (f._entrywise, f._constant, term.ties),
            "form": form and (form.curvature, form.linear, None if form.entrywise else form.diagonal),
            "pieces": [
                (row, piece if piece.selects else PieceOutline(piece.shape, piece.entries, self._links[k]))
                for k, (row, piece) in enumerate(term.pieces)
            ],
            "P": term.P,
            "tau": term.tau,
        }

    def prox(self, v: Array, step: Any) -> Array:
        return np.asarray(self._term.f.prox(v.copy(), step))

    def attained(self, x: Array) -> float:
        return self._term.f._attained(x)

    def recession(self, v: Array) -> Ray:
        return self._term.f._recession(v)

    def support(self, u: Array) -> Support | None:
        return self._term.f._support(u)

    def gradient(self, x: Array) -> Array:
        form: Any = self._term.form
        return form.gradient(x)

    def quadratic_update(self, x: Array, linear: Array, metric: Array) -> tuple[Array, Array]:
        form: Any = self._term.form
        return quadratic_update(form, self._system, x, linear, metric)

    def product(self, k: int, entries: np.uint8, adjoint: np.bool_, vector: Array) -> Array:
        """With piece k. On the constraint's side, only the rows that it touches travel."""
        A, touched = self._pieces[k], self._links[k].touched()
        if not adjoint:
            return A.apply(vector.copy(), entries)[touched]
        y = np.zeros(A.height)
        y[touched] = vector
        return A.adjoint(y, entries)


def _links(A: Tiles) -> Matrix:
    """Each column is linked to the first row of its component, and each row to one column of it."""
    of_rows, of_columns = A.components(np.arange(A.width))
    columns, partners = (of_columns < A.height).nonzero()[0], np.full(A.height, -1)
    partners[of_columns[columns]] = columns
    rows = (partners[of_rows] >= 0).nonzero()[0]
    links = np.r_[of_columns[columns], rows], np.r_[columns, partners[of_rows[rows]]]
    return Matrix(scipy.sparse.csr_array((np.ones(len(links[0])), links), (A.height, A.width)))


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
