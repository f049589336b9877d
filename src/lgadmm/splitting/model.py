"""From the blocks and constraints that the user wrote to a Problem, and from its points back."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from lgadmm_kernels.jit import Array

from ..functions.base import adopt
from ..functions.form import Shape
from ..functions.parameters import dense_or_sparse, finite
from ..functions.terms import SquaredDistance, Tilt
from ..iteration.driver import check_positive
from .block import Block
from .maps import Map, slices
from .pieces import Matrix, Piece, Stack, as_piece
from .problem import Point, Problem, Term
from .rows import read_rows

_UNNAMED = object()


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error


class Model:
    """The user's terms come first in `problem`, and the user's constraints first among its rows.

    After them come slack terms: one for each constraint that lies in a set and, unless `literal`, one for the
    residual of each sparse least squares. `literal` asks for the blocks just as they were written.
    """

    def __init__(self, blocks: Sequence[Block], b: Any, literal: bool) -> None:
        names = [f"blocks[{i}]" for i in range(len(blocks))]
        if not blocks:
            raise ValueError("solve needs at least one block")
        for name, block in zip(names, blocks, strict=True):
            _check_block(name, block, b)
        self._named = isinstance(b, Mapping)
        maps = [block.A if self._named else {_UNNAMED: block.A} for block in blocks]
        self._rows = read_rows(b if self._named else {_UNNAMED: b}, maps, blocks, self._named)
        self._given = [self._term(*each) for each in zip(names, blocks, maps, strict=True)]
        self.literal = literal or any(term.custom for term in self._given)

        self._sets = [
            _slack(f"the set of constraint {key!r}", rows.within, rows.span, rows.shape)
            for key, rows in self._rows.items()
            if rows.within is not None
        ]
        terms, sides = self._given + self._sets, [rows.value.ravel() for rows in self._rows.values()]
        for i, term in enumerate(self._given):
            if not self.literal and term.form and scipy.sparse.issparse(term.form.root):
                terms[i], slack = _with_residual(term, sum(map(len, sides)))
                terms.append(slack)
                sides.append(term.form.target)
        b = np.concatenate(sides)
        self.problem = Problem(terms, b, _first_of_last(terms, len(blocks), len(b)))

    def _term(self, name: str, block: Block, maps: Mapping[Any, Any]) -> Term:
        pieces: list[tuple[slice, Piece]] = []
        for key, A in maps.items():
            rows = self._rows[key]
            with _blaming(f"{name}, constraint {key!r}" if self._named else name):
                pieces.append((rows.span, as_piece(rows.as_matrix(A), rows.shape or (1,))))
        with _blaming(name):
            shapes = [piece.shape for _, piece in pieces]
            shape = (
                max(shapes, key=len) if block.shape is None else tuple(np.atleast_1d(block.shape).tolist())
            )
            for key, implied in zip(maps, map(math.prod, shapes), strict=True):
                if implied != math.prod(shape):
                    source = f"constraint {key!r} implies" if self._named else "A and b imply"
                    raise ValueError(f"shape is {shape}, but {source} {implied} entries")
            linear_map, f = Map(pieces), adopt(block.f)
            with np.errstate(over="ignore"):
                largest = linear_map.squared.adjoint(np.ones(max(rows.stop for rows, _ in pieces))).max(
                    initial=0
                )
            if not 0 < largest < math.inf:
                raise ValueError("A is zero, or its products are not finite")
            return _with_form(Term(name, f, linear_map, shape, None, _proximal(block, shape), block.tau))

    def present(self, point: Point) -> tuple[list[Array], Any]:
        """Copies in the user's shapes."""
        parts = self.problem.split(point.x)[: len(self._given)]
        y = {key: point.y[rows.span].reshape(rows.shape).copy() for key, rows in self._rows.items()}
        return [x.reshape(term.shape).copy() for term, x in parts], y if self._named else y[_UNNAMED]

    def objective(self, x: Array) -> float:
        """Of the user's own functions, at results of their proxes."""
        terms = self._given + self._sets
        return sum(
            t.f._attained(x[part].reshape(t.shape))
            for t, part in zip(terms, self.problem.parts, strict=False)
        )

    def start(self, warm_start: Any) -> Point:
        """From None, or a pair (list of x, y or None)."""
        problem, count = self.problem, len(self._given)
        start = Point(np.zeros(problem.A.width), np.zeros(len(problem.b)))
        if warm_start is None:
            return start
        if not (isinstance(warm_start, tuple) and len(warm_start) == 2 and len(warm_start[0]) == count):
            raise ValueError(f"warm_start must be a Solution, or a tuple (x, y) with {count} arrays in x")
        for (term, part), given in zip(problem.split(start.x), warm_start[0], strict=False):
            part[:] = _flat(term.name, given, term.shape)
        y = warm_start[1]
        if y is not None:
            if self._named and not (isinstance(y, Mapping) and set(y) == set(self._rows)):
                raise ValueError(f"warm_start for y must be a dict with the keys {list(self._rows)}")
            for key, rows in self._rows.items():
                name, given = (f"y[{key!r}]", y[key]) if self._named else ("y", y)
                start.y[rows.span] = _flat(name, given, rows.shape)
        excess = problem.A.apply(start.x) - problem.b
        for term, part in problem.split(start.x)[count:]:
            span = term.map.pieces[0][0]
            part[:] = excess[span]
            if term.form:
                start.y[span] = -term.form.gradient(part)
        return start


def _check_block(name: str, block: Any, b: Any) -> None:
    if not isinstance(block, Block):
        raise TypeError(f"{name} must be a Block, not {type(block).__name__}")
    if not (callable(block.f) and callable(getattr(block.f, "prox", None))):
        raise TypeError(f"{name}: f must have f(x) and f.prox(v, step), but is {block.f!r}")
    named = isinstance(block.A, Mapping) and not scipy.sparse.issparse(block.A)
    if named != isinstance(b, Mapping):
        raise ValueError(f"{name}: A and b must both be dicts of named constraints, or neither")
    if named and not block.A:
        raise ValueError(f"{name} has a part in no constraint")
    for key in [key for key in block.A if key not in b] if named else []:
        raise ValueError(f"{name}: there is no constraint {key!r}; b has {list(b)}")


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


def _with_form(term: Term) -> Term:
    try:
        term.f._ties(term.shape)
        return dataclasses.replace(term, form=term.f._form(term.shape))
    except ValueError as error:
        raise ValueError(f"its prox failed on a variable of shape {term.shape}: {error}") from error


def _slack(name: str, f: Any, span: slice, shape: Shape) -> Term:
    """The term f(s), with −s on those rows."""
    shape = shape or (1,)
    with _blaming(name):
        return _with_form(Term(name, adopt(f), Map([(span, Stack(-np.ones(1), shape))]), shape))


def _with_residual(term: Term, first_row: int) -> tuple[Term, Term]:
    """½‖F x − t‖² as ½‖e‖² with the rows F x − e = t, so that nothing needs to be factorised for its prox."""
    form: Any = term.form
    span = slices([first_row, len(form.target)])[1]
    rest = Tilt(form.curvature.reshape(term.shape), 0.0, -form.pull.reshape(term.shape))
    widened = Map([*term.map.pieces, (span, Matrix(form.root))])
    slack = _slack(term.name, SquaredDistance(), span, form.target.shape)
    return _with_form(Term(term.name, rest, widened, term.shape)), slack


def _first_of_last(terms: list[Term], count: int, height: int) -> int:
    """The slack terms are the last block, with the user's last one if it shares no row with them."""
    taken = np.zeros(height, bool)
    for term in terms[count:]:
        taken[term.map.pieces[0][0]] = True
    return count if any(taken[rows].any() for rows, _ in terms[count - 1].map.pieces) else count - 1


def _flat(name: str, value: Any, shape: Shape) -> Array:
    array = finite(f"warm_start for {name}", value)
    if array.shape != shape:
        raise ValueError(f"warm_start for {name} has shape {array.shape}, not {shape}")
    return array.ravel()
