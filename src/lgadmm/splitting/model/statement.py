"""From the blocks and constraints that the user wrote to a Problem, and from its points back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from lgadmm_kernels.jit import Array

from ...functions.form import Shape
from ...functions.parameters import finite
from ...functions.terms import SquaredDistance, Tilt
from ...runtime.workers import Workers
from .block import UNNAMED
from .maps import Map, slices
from .outline import Outline, outline_of
from .pieces import Matrix
from .problem import Point, Problem, Term
from .rows import Rows, read_rows
from .terms import as_term, slack_term, with_form


class Blocks:
    """The user's blocks, and what runs tasks on them. `remote` has the same for blocks on a cluster."""

    def __init__(self, blocks: Sequence[Any], workers: Workers) -> None:
        self.items, self.workers = blocks, workers

    def outlines(self, keys: list[Any] | None) -> list[Outline]:
        return [outline_of(keys, i, block) for i, block in enumerate(self.items)]

    def term(self, i: int, constraints: Mapping[Any, Rows]) -> Term:
        return as_term(f"blocks[{i}]", constraints, self.items[i])


class Statement:
    """The user's terms come first in `problem`, and the user's constraints first among its rows.

    After them come slack terms: one for each constraint that lies in a set and, unless `literal`, one for the
    residual of each sparse least squares. `literal` asks for the blocks just as they were written.
    """

    def __init__(self, blocks: Blocks, b: Any, literal: bool) -> None:
        if not blocks.items:
            raise ValueError("solve needs at least one block")
        self._named = isinstance(b, Mapping)
        outlines = blocks.outlines(list(b) if self._named else None)
        self._rows = read_rows(b if self._named else {UNNAMED: b}, outlines, self._named)

        def term_of(i: int) -> Term:
            return blocks.term(i, {key: self._rows[key] for key in outlines[i].maps})

        self._given = blocks.workers.each(term_of, range(len(outlines)))
        self.literal = literal or any(term.custom for term in self._given)

        self._sets = [
            slack_term(f"the set of constraint {key!r}", rows.within, rows.span, rows.shape)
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
        self.problem = Problem(terms, b, _first_of_last(terms, len(outlines), len(b)), blocks.workers)

    def present(self, point: Point) -> tuple[list[Array], Any]:
        """Copies in the user's shapes."""
        parts = self.problem.split(point.x)[: len(self._given)]
        y = {key: point.y[rows.span].reshape(rows.shape).copy() for key, rows in self._rows.items()}
        return [x.reshape(term.shape).copy() for term, x in parts], y if self._named else y[UNNAMED]

    def objective(self, x: Array) -> float:
        """Of the user's own functions, at results of their proxes."""
        terms, parts = self._given + self._sets, self.problem.parts

        def value(i: int) -> float:
            return terms[i].f._attained(x[parts[i]].reshape(terms[i].shape)) if i < len(terms) else 0.0

        return sum(self.problem.each(value))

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


def _with_residual(term: Term, first_row: int) -> tuple[Term, Term]:
    """½‖F x − t‖² as ½‖e‖² with the rows F x − e = t, so that nothing needs to be factorised for its prox."""
    form: Any = term.form
    span = slices([first_row, len(form.target)])[1]
    rest = Tilt(form.curvature.reshape(term.shape), 0.0, -form.pull.reshape(term.shape))
    widened = Map([*term.map.pieces, (span, Matrix(form.root))])
    slack = slack_term(term.name, SquaredDistance(), span, form.target.shape)
    return with_form(Term(term.name, rest, widened, term.shape)), slack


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
