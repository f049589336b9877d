"""A remote block as the solver sees it: a Term whose function and matrices ask the cluster."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from lgadmm_kernels.jit import Array

from ...functions.base import Convex
from ...functions.form import Form, Shape
from ..model.maps import Map
from ..model.outline import Outline, outline_of
from ..model.pieces import Entrywise, Matrix, Piece
from ..model.problem import Term
from ..model.rows import Rows
from ..model.statement import Blocks
from ..model.terms import as_term
from .lockstep import Lockstep
from .resident import Call, PieceOutline


class RemoteBlocks(Blocks):
    """Blocks of which some are futures."""

    workers: Lockstep

    def outlines(self, keys: list[Any] | None) -> list[Outline]:
        remote = self.workers.cluster.inspect(functools.partial(outline_of, keys))
        return [remote.get(i) or outline_of(keys, i, block) for i, block in enumerate(self.items)]

    def term(self, i: int, constraints: Mapping[Any, Rows]) -> Term:
        is_remote = i in self.workers.cluster.futures
        return _stand_in(self.workers, i, constraints) if is_remote else super().term(i, constraints)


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
    """Piece k of its block, or a function of that piece's entries."""

    selects = False

    def __init__(self, line: _Line, k: int, known: PieceOutline, function: Entrywise | None = None) -> None:
        self._line, self._k, self._known, self._function = line, k, known, function
        self.shape, self.entries, self._touched = known.shape, known.entries, np.unique(known.links[0])

    def add(self, x: Array, out: Array) -> None:
        out[self._touched] += self._line("product", self._k, self._function, x, False)

    def add_adjoint(self, y: Array, out: Array) -> None:
        out += self._line("product", self._k, self._function, y[self._touched], True)

    def entrywise(self, function: Entrywise) -> "_Matrix":
        return _Matrix(self._line, self._k, self._known, function)

    def links(self) -> tuple[Array, Array]:
        return self._known.links

    def sparse(self) -> None:
        return None


def _stand_in(lockstep: Lockstep, i: int, constraints: Mapping[Any, Rows]) -> Term:
    name, own = f"blocks[{i}]", {key: rows.without_data() for key, rows in constraints.items()}
    lockstep.cluster.recipes[i] = functools.partial(as_term, name, own, copy=False)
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
