"""One block of the user's, checked."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting import proxes
from lgadmm_kernels.updates import copy, norm

from ...functions.base import Convex, Function, adopt
from ...functions.form import Form
from ...functions.parameters import dense_or_sparse
from ...functions.table import Entry, table_of
from ...iteration.driver import check_positive
from ...linalg.tiles import Identities, Placed, Shape, Tiles
from .block import Block, is_named, maps_of
from .pieces import as_piece
from .rows import Rows, slices


class NumericalFailure(ArithmeticError):
    """Ends a solve with that status, and this message."""


@dataclasses.dataclass(eq=False)
class Term:
    """f(x) in the objective, and `pieces` in the constraint, each with the row at which it begins.

    `form` holds f's coefficients if it is quadratic, and `entry` its parameters if the kernels can take it.
    `ties` is as in `Convex._ties`. If the block is on a cluster, `remote` calls a method of its `Resident`.
    """

    name: str
    f: Convex
    pieces: list[tuple[int, Any]]
    shape: Shape
    P: Any = None
    tau: float | None = None
    remote: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        self.size, self.selects = math.prod(self.shape), all(piece.selects for _, piece in self.pieces)
        try:
            self.ties = self.f._ties(self.shape)
            self.form: Form | None = self.f._form(self.shape)
            parts = self.f._parts(self.shape)
            self.entry = parts and Entry(parts, self.shape)
        except ValueError as error:
            raise self._misfit(error) from error
        self.is_coupled = self.form is not None and not self.form.entrywise  # a quadratic with matrices
        self.is_tied = self.ties is not None and self.form is None  # any step suits a quadratic
        self.is_plain = self.entry is not None and not self.is_coupled  # the kernels have its prox

    def _misfit(self, error: ValueError) -> ValueError:
        return ValueError(f"{self.name}: its prox failed on a variable of shape {self.shape}: {error}")

    def with_function(self, f: Function) -> "Term":
        return dataclasses.replace(self, f=adopt(f))

    @property
    def custom(self) -> bool:
        """Whether the user chose the proximal term."""
        return self.P is not None or self.tau is not None

    @property
    def follows_rho(self) -> bool:
        """Whether the subproblem's metric is proportional to ρ."""
        return self.tau is None and (self.P is None or not abs(self.P).max())

    def map(self, height: int) -> Tiles:
        """A_i alone."""
        return Tiles([Placed(0, row, 0, piece) for row, piece in self.pieces], height, self.size)

    def own_rows(self) -> tuple[Tiles, Array]:
        """A_i without the constraints that it has no part in, and the rows that are left."""
        spans = slices(piece.height for _, piece in self.pieces)
        pieces = [
            Placed(0, span.start, 0, piece) for span, (_, piece) in zip(spans, self.pieces, strict=True)
        ]
        rows = np.concatenate([np.arange(row, row + piece.height) for row, piece in self.pieces])
        return Tiles(pieces, len(rows), self.size), rows

    def touched(self) -> Array:
        """The rows in which it has an entry, if it `selects`."""
        return np.concatenate([row + piece.touched() for row, piece in self.pieces])

    def prox(self, v: Array, steps: Array, out: Array) -> None:
        """f's prox, checked. It may overwrite v, which may be `out`."""
        if self.entry and self.is_plain:
            copy(v, out)
            return proxes.prox(table_of([(self.entry, 0, 0)]), steps, out)
        is_one = (self.is_tied and not isinstance(self.ties, np.ndarray)) or steps.min() == steps.max()
        try:
            step = float(steps[0]) if is_one else steps.reshape(self.shape)
            x = np.asarray(self.f.prox(v.reshape(self.shape), step))
        except ValueError as error:
            raise self._misfit(error) from error
        except Exception as error:
            error.add_note(f"raised by the prox of {self.name}")
            raise
        if x.shape not in (self.shape, (self.size,)) or x.dtype.kind not in "fiu":
            raise ValueError(
                f"{self.name}: its prox returned {x.dtype} of shape {x.shape}, not real {self.shape}"
            )
        out[:] = x.ravel()
        if not norm(out) < math.inf:
            raise NumericalFailure(f"the prox of {self.name} returned NaN or an infinite value")

    def value(self, x: Array) -> float:
        """At a result of the prox."""
        return self.f._attained(x.reshape(self.shape))


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


def as_term(name: str, constraints: Mapping[Any, Rows], block: Block, copy: bool = True) -> Term:
    """`constraints` has at least those that the block has a part in. Without `copy`, A is used in place."""
    maps, named = maps_of(block), is_named(block)
    pieces = []
    for key, A in maps.items():
        rows = constraints[key]
        with _blaming(f"{name}, constraint {key!r}" if named else name):
            pieces.append((rows.span.start, as_piece(rows.as_matrix(A), rows.shape or (1,), copy)))
    with _blaming(name):
        shapes = [piece.shape for _, piece in pieces]
        shape = max(shapes, key=len) if block.shape is None else tuple(np.atleast_1d(block.shape).tolist())
        for key, implied in zip(maps, map(math.prod, shapes), strict=True):
            if implied != math.prod(shape):
                source = f"constraint {key!r} implies" if named else "A and b imply"
                raise ValueError(f"shape is {shape}, but {source} {implied} entries")
        largest = max(piece.largest() for _, piece in pieces)
        if not 0 < largest * largest < math.inf:
            raise ValueError("A is zero" if largest == 0 else "A is too small or too large to be squared")
        P = _proximal(block, shape)
    return Term(name, adopt(block.f), pieces, shape, P, block.tau)


def _proximal(block: Block, shape: Shape) -> Any:
    if block.tau is not None:
        check_positive("tau", block.tau)
        if block.P is not None:
            raise ValueError("give P or tau, not both")
    if block.P is None:
        return None
    P, size = dense_or_sparse("P", block.P), math.prod(shape)
    if P.ndim and (P.shape != (size, size) or not abs(P - P.T).max() <= 1e-10 * abs(P).max()):
        raise ValueError(f"P must be a number or a symmetric {size}×{size} matrix")
    return P


def slack_term(name: str, f: Function, row: int, shape: Shape) -> Term:
    """The term f(s), with −s from that row on."""
    shape = shape or (1,)
    return Term(name, adopt(f), [(row, Identities(np.array([-1.0]), shape))], shape)
