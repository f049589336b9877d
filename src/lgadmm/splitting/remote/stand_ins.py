"""A remote block as the solver sees it: a Term whose function and matrices ask the cluster."""

import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ...functions.asymptotics import Ray, Support
from ...functions.base import Convex
from ...functions.form import Form
from ...linalg.tiles import Opaque, Shape
from ..model.outline import Outline, outline_of
from ..model.rows import Rows
from ..model.statement import Blocks
from ..model.terms import Term, as_term
from .lockstep import Lockstep
from .resident import Call, PieceOutline


class RemoteBlocks(Blocks):
    """Blocks of which some are futures."""

    workers: Lockstep

    def outlines(self, keys: Collection[Any] | None) -> list[Outline]:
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
    def __init__(
        self, line: _Line, entrywise: bool, constant: bool, ties: Array | None, form: Form | None
    ) -> None:
        self._line, self._entrywise, self._constant = line, entrywise, constant
        self._tied, self._known_form = ties, form

    def prox(self, v: Any, step: Any) -> Array:
        return self._line("prox", v, step)

    def _ties(self, shape: Shape) -> Array | None:
        return self._tied

    def _form(self, shape: Shape) -> Form | None:
        return self._known_form

    def _attained(self, x: Array) -> float:
        return 0.0 if self._constant else self._line("attained", x)

    def _recession(self, v: Array) -> Ray:
        return self._line("recession", v)

    def _support(self, u: Array) -> Support | None:
        return self._line("support", u)


class _Form(Form):
    """A quadratic whose matrices stay on the worker."""

    entrywise = False

    def __init__(self, line: _Line, curvature: Array, linear: Array, diagonal: Array) -> None:
        super().__init__(curvature, linear)
        self._line, self.__dict__["diagonal"] = line, diagonal

    def gradient(self, x: Array) -> Array:
        return self._line("gradient", x)


class _Matrix(Opaque):
    """Piece k of its block."""

    def __init__(self, line: _Line, k: int, known: PieceOutline) -> None:
        self._line, self._k, self._touched = line, k, known.links.touched()
        self.shape, self.height, self.entries, self.links = known.shape, known.links.height, *known[1:]

    def product(self, entries: np.uint8, adjoint: np.bool_, vector: Array) -> Array:
        if adjoint:
            return self._line("product", self._k, entries, adjoint, vector[self._touched])
        out = np.zeros(self.height)
        out[self._touched] = self._line("product", self._k, entries, adjoint, vector)
        return out


def _stand_in(lockstep: Lockstep, i: int, constraints: Mapping[Any, Rows]) -> Term:
    name, own = f"blocks[{i}]", {key: rows.without_data() for key, rows in constraints.items()}
    lockstep.cluster.recipes[i] = functools.partial(as_term, name, own, copy=False)
    line = _Line(lockstep, i)
    known = line("describe")
    pieces = [
        (row, _Matrix(line, k, sent) if isinstance(sent, PieceOutline) else sent)
        for k, (row, sent) in enumerate(known["pieces"])
    ]
    form = None
    if known["form"]:
        curvature, linear, diagonal = known["form"]
        form = Form(curvature, linear) if diagonal is None else _Form(line, curvature, linear, diagonal)
    entrywise, constant, ties = known["traits"]
    f = _Function(line, entrywise, constant, ties, form)
    return Term(name, f, pieces, known["shape"], known["P"], known["tau"], line)
