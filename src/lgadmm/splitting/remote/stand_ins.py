"""A remote block as the solver sees it: a Term whose function and matrices ask the cluster."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from lgadmm_kernels.jit import Array

from ...functions.base import Convex
from ...functions.form import Form, Shape
from ...runtime.workers import Workers
from ..model.block import Block
from ..model.maps import Map
from ..model.pieces import Entrywise, Matrix, Piece
from ..model.problem import Term
from ..model.rows import Rows
from ..model.terms import as_term, check_block, is_named
from .lockstep import Lockstep
from .resident import Call, Derived, PieceOutline

_NUMBERS = itertools.count()


def outlines(workers: Workers, keys: list[Any] | None) -> dict[int, Block]:
    """For each remote block, what the constraints' shapes follow from. `keys` are b's, if it is a dict."""
    return workers.cluster.inspect(functools.partial(_outline, keys)) if isinstance(workers, Lockstep) else {}


def _outline(keys: list[Any] | None, i: int, block: Any) -> Block:
    """On the worker. A matrix is replaced by an empty one of its shape."""
    check_block(f"blocks[{i}]", block, keys)

    def of(A: Any) -> Any:
        shape = A.shape if hasattr(A, "shape") else np.shape(A)
        return scipy.sparse.coo_array(shape) if len(shape) == 2 else A

    A = {key: of(A) for key, A in block.A.items()} if is_named(block) else of(block.A)
    return Block(Convex(), A, shape=block.shape)


@dataclasses.dataclass(frozen=True)
class _Line:
    lockstep: Lockstep
    block: int

    def __call__(self, method: str, *arguments: Any) -> Any:
        return self.lockstep.ask([Call(self.block, method, arguments)])[0]


class _Function(Convex):
    def __init__(self, line: _Line, entrywise: bool, constant: bool, ties: Array | None) -> None:
        self._line, self._entrywise, self._constant, self._tied = line, entrywise, constant, ties

    def prox(self, v: Any, step: Any) -> Array:
        return self._line("prox", v, step)

    def _ties(self, shape: Shape) -> Array | None:
        return self._tied

    def _attained(self, x: Array) -> float:
        return 0.0 if self._constant else self._line("attained", x)


class _Form(Form):
    """A quadratic whose matrices stay on the worker."""

    entrywise = False

    def __init__(self, line: _Line, curvature: Array, pull: Array, diagonal: Array) -> None:
        super().__init__(curvature, pull)
        self._line, self.__dict__["diagonal"] = line, diagonal

    def gradient(self, x: Array) -> Array:
        return self._line("of_form", "gradient", x)

    def bend(self, direction: Array) -> float:
        return self._line("of_form", "bend", direction)


class _Matrix:
    """Piece k of its block."""

    selects = False

    def __init__(self, line: _Line, k: int, known: PieceOutline, derived: Derived = ()) -> None:
        self._line, self._k, self._known, self._derived = line, k, known, derived
        self.shape, self.entries, self._touched = known.shape, known.entries, np.unique(known.links[0])

    def add(self, x: Array, out: Array) -> None:
        out[self._touched] += self._line("product", self._k, self._derived, x, False)

    def add_adjoint(self, y: Array, out: Array) -> None:
        out += self._line("product", self._k, self._derived, y[self._touched], True)

    def entrywise(self, function: Entrywise) -> "_Matrix":
        return _Matrix(self._line, self._k, self._known, (*self._derived, (next(_NUMBERS), function)))

    def links(self) -> tuple[Array, Array]:
        return self._known.links

    def sparse(self) -> None:
        return None


def stand_in(lockstep: Workers, i: int, name: str, constraints: Mapping[Any, Rows]) -> Term:
    assert isinstance(lockstep, Lockstep)
    own = {key: rows.outline() for key, rows in constraints.items()}
    lockstep.cluster.recipes[i] = functools.partial(as_term, name, own)
    line = _Line(lockstep, i)
    known = line("describe")

    def piece(k: int, sent: Any) -> Piece:
        if isinstance(sent, PieceOutline):
            return _Matrix(line, k, sent)
        return Matrix(sent) if scipy.sparse.issparse(sent) else sent

    stays = any(isinstance(sent, PieceOutline) for _, sent in known["pieces"])
    pieces = [(rows, piece(k, sent)) for k, (rows, sent) in enumerate(known["pieces"])]
    form = None
    if known["form"]:
        curvature, pull, diagonal = known["form"]
        form = Form(curvature, pull) if diagonal is None else _Form(line, curvature, pull, diagonal)
    f, linear_map = _Function(line, *known["traits"]), Map(pieces, lockstep.each if stays else None)
    return Term(name, f, linear_map, known["shape"], form, known["P"], known["tau"], line)
