"""From the blocks and constraints that the user wrote to a BlockProblem, and from its points back."""

import copy
import dataclasses
import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from lgadmm_kernels.jit import Array

from ...functions.parameters import finite
from ...functions.terms import SquaredDistance, Tilt
from ...linalg.tiles import Matrix, Shape
from ...runtime.workers import Workers
from .block import UNNAMED
from .outline import Outline, outline_of
from .problem import BlockProblem, Point
from .rows import Rows, check_labels, read_rows
from .terms import Term, as_term, slack_term


class Blocks:
    """The user's blocks, and what runs tasks on them. `remote` has the same for blocks on a cluster.

    Without `copy`, their matrices are used in place.
    """

    def __init__(self, blocks: Sequence[Any], workers: Workers, copy: bool) -> None:
        self.items, self.workers, self._copy = blocks, workers, copy

    def outlines(self, keys: Collection[Any] | None) -> list[Outline]:
        return [outline_of(keys, i, block) for i, block in enumerate(self.items)]

    def term(self, i: int, constraints: Mapping[Any, Rows]) -> Term:
        return as_term(f"blocks[{i}]", constraints, self.items[i], self._copy)


class Statement:
    """The user's terms come first in `problem`, and the user's constraints first among its rows.

    After them come slack terms: one for each constraint that lies in a set and, unless `literal`, one for the
    residual of each sparse least squares. `literal` asks for the blocks just as they were written.
    """

    def __init__(self, blocks: Blocks, b: Any, literal: bool) -> None:
        if not blocks.items:
            raise ValueError("solve needs at least one block")
        self._blocks, self._named = blocks, isinstance(b, Mapping)
        self._outlines = outlines = blocks.outlines(dict.fromkeys(b) if self._named else None)
        self._rows = read_rows(b if self._named else {UNNAMED: b}, outlines, self._named)

        def term_of(i: int) -> Term:
            return blocks.term(i, {key: self._rows[key] for key in outlines[i].maps})

        self._given = blocks.workers.each(term_of, range(len(outlines)))
        self.literal = literal or any(term.custom for term in self._given)
        self._assemble()

    def _assemble(self) -> None:
        self._sets = [
            slack_term(f"the set of constraint {key!r}", rows.within, rows.span.start, rows.shape)
            for key, rows in self._rows.items()
            if rows.within is not None
        ]
        terms, self._targets = self._given + self._sets, list[Array]()
        height = len(self._b())
        for i, term in enumerate(self._given):
            if not self.literal and term.form and scipy.sparse.issparse(term.form.root):
                terms[i], slack = _with_residual(term, height)
                height += slack.size
                terms.append(slack)
                self._targets.append(term.form.target)
        last = _first_of_last(terms, len(self._given), height)
        self.problem = BlockProblem(terms, self._b(), last, self._blocks.workers)

    def _b(self) -> Array:
        return np.concatenate([*(rows.value.ravel() for rows in self._rows.values()), *self._targets])

    def updated(self, b: Any, functions: Any) -> "Statement":
        """With new sides and functions, where those are not None. This statement stays as it is."""
        new, sides, functions = copy.copy(self), self._checked_sides(b), self._checked_functions(functions)
        new._rows = self._rows | {key: self._rows[key].with_side(key, side) for key, side in sides.items()}
        if functions:
            new._given, new._outlines = list(self._given), list(self._outlines)
        for i, f in functions.items():
            block = dataclasses.replace(self._blocks.items[i], f=f)
            new._outlines[i] = outline_of(self._rows if self._named else None, i, block)
            new._given[i] = self._given[i].with_function(f)
        if functions or any(new._rows[key].layout.axes for key in sides):
            check_labels(new._rows, new._outlines)
        if functions or any(new._rows[key].within is not self._rows[key].within for key in sides):
            new._assemble()
        else:
            new.problem = self.problem.with_b(new._b())
        return new

    def _checked_sides(self, b: Any) -> Mapping[Any, Any]:
        if b is None:
            return {}
        if isinstance(b, Mapping) != self._named:
            raise ValueError(
                f"b must {'' if self._named else 'not '}be a dict of named constraints, as at first"
            )
        for key in b if self._named else ():
            if key not in self._rows:
                raise ValueError(f"there is no constraint {key!r}; b has {list(self._rows)}")
        return b if self._named else {UNNAMED: b}

    def _checked_functions(self, functions: Any) -> dict[int, Any]:
        if functions is None:
            return {}
        if not isinstance(functions, Mapping):
            raise TypeError(
                f"functions must be a dict by the blocks' positions, not {type(functions).__name__}"
            )
        count = len(self._given)
        for i in functions:
            if not (isinstance(i, numbers.Integral) and -count <= int(i) < count):
                raise ValueError(
                    f"functions has the key {i!r}, but the blocks' positions are 0 to {count - 1}"
                )
            if self._given[int(i)].remote:
                raise ValueError(f"blocks[{i}] is on a cluster, so its function cannot be replaced")
        return {int(i) % count: f for i, f in functions.items()}

    def present(self, point: Point) -> tuple[list[Array], Any]:
        """Copies in the user's shapes."""
        x = [
            point.x[part].reshape(t.shape).copy()
            for t, part in zip(self._given, self.problem.parts, strict=False)
        ]
        y = {key: point.y[rows.span].reshape(rows.shape).copy() for key, rows in self._rows.items()}
        return x, y if self._named else y[UNNAMED]

    def objective(self, x: Array) -> float:
        """Of the user's own functions, at results of their proxes."""
        if not self._targets:
            return self.problem.objective.value(x)
        terms, parts = self._given + self._sets, self.problem.parts
        return sum(self.problem.each(lambda i: terms[i].value(x[parts[i]]) if i < len(terms) else 0.0))

    def start(self, warm_start: Any) -> Point:
        """From None, or a pair (list of x, y or None)."""
        problem, count = self.problem, len(self._given)
        start = Point(np.zeros(problem.width), np.zeros(problem.height))
        if warm_start is None:
            return start
        if not (isinstance(warm_start, tuple) and len(warm_start) == 2 and len(warm_start[0]) == count):
            raise ValueError(f"warm_start must be a Solution, or a tuple (x, y) with {count} arrays in x")
        for term, part, given in zip(problem.terms, problem.parts, warm_start[0], strict=False):
            start.x[part] = _flat(term.name, given, term.shape)
        y = warm_start[1]
        if y is not None:
            if self._named and not (isinstance(y, Mapping) and set(y) == set(self._rows)):
                raise ValueError(f"warm_start for y must be a dict with the keys {list(self._rows)}")
            for key, rows in self._rows.items():
                name, given = (f"y[{key!r}]", y[key]) if self._named else ("y", y)
                start.y[rows.span] = _flat(name, given, rows.shape)
        excess = problem.A.apply(start.x) - problem.b
        for term, part in zip(problem.terms[count:], problem.parts[count:], strict=True):
            (span,) = _spans(term)
            start.x[part] = excess[span]
            if term.form:
                start.y[span] = -term.form.gradient(excess[span])
        return start


def _spans(term: Term) -> list[slice]:
    return [slice(row, row + piece.height) for row, piece in term.pieces]


def _with_residual(term: Term, first_row: int) -> tuple[Term, Term]:
    """½‖F x − t‖² as ½‖e‖² with the rows F x − e = t, so that nothing needs to be factorised for its prox."""
    form: Any = term.form
    rest = Tilt(form.curvature.reshape(term.shape), 0.0, -form.linear.reshape(term.shape))
    widened = Term(term.name, rest, [*term.pieces, (first_row, Matrix(form.root))], term.shape)
    return widened, slack_term(term.name, SquaredDistance(), first_row, form.target.shape)


def _first_of_last(terms: list[Term], count: int, height: int) -> int:
    """The slack terms are the last block, with the user's last one if it shares no row with them."""
    taken = np.zeros(height, bool)
    for term in terms[count:]:
        taken[_spans(term)[0]] = True
    return count if any(taken[span].any() for span in _spans(terms[count - 1])) else count - 1


def _flat(name: str, value: Any, shape: Shape) -> Array:
    array = finite(f"warm_start for {name}", value)
    if array.shape != shape:
        raise ValueError(f"warm_start for {name} has shape {array.shape}, not {shape}")
    return array.ravel()
