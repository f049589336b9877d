"""The same problem as two blocks whose updates are both exact.

The first block holds every variable that meets a matrix, with the quadratic functions: its update is one
linear system. The second holds the other functions, each on rows of its own: its update is their proxes. A
variable that needs both has a copy in each, and new rows say that the two are equal.
"""

from typing import Any

import numpy as np
import scipy.sparse

from lgadmm_kernels.jit import Array

from ...functions.form import Form
from ...functions.terms import Zero
from ...linalg.systems import compact, plan
from ..model.maps import Map, slices
from ..model.pieces import Matrix, Piece, Stack
from ..model.problem import Candidate, Point, Problem, Term
from .formulation import Formulation
from .scaling import filled
from .steps import Penalty

# The work of a linearized iteration, in the time that a matrix–vector product takes for one entry:
_PRODUCTS = 3  # with each entry of A
_PER_VARIABLE = 30  # the passes over x and y, the acceleration's included
_OVERHEAD = 1.5e5  # Python's


def work_of_an_iteration(problem: Problem) -> float:
    return _PRODUCTS * problem.A.entries + _PER_VARIABLE * (problem.A.width + problem.A.height) + _OVERHEAD


class Lifting(Formulation):
    """The first block's map has two pieces: a matrix, and then rows with one entry at most."""

    is_lifted = True

    def __init__(self, original: Problem, weights: Penalty) -> None:
        self._original, terms, height = original, original.terms, original.A.height
        slacks = _slacks(original)
        joined = [i for i in range(len(terms)) if i not in slacks]
        copied = [i for i in joined if not terms[i].form]
        columns = np.arange(original.A.width)
        self._joined, self._copied, self._slack = (
            np.concatenate([columns[:0], *(columns[original.parts[i]] for i in some)])
            for some in (joined, copied, slacks)
        )
        self._sources = np.concatenate([self._joined, self._slack, self._copied])  # of the lifted variables
        self._positions = np.empty(original.A.width, int)
        self._positions[self._sources] = np.arange(len(self._sources))  # a copy, coming later, wins

        # Rows with several entries in the first block come first, so that the others can join a diagonal.
        A = scipy.sparse.hstack([terms[i].map.sparse(height) for i in joined], format="csr")
        several = np.diff(A.indptr) > 1
        self._order = np.argsort(~several, kind="stable")
        self._rows = np.argsort(self._order)
        count, total = int(several.sum()), height + len(self._copied)
        copying = scipy.sparse.eye_array(A.shape[1], format="csr")[
            np.searchsorted(self._joined, self._copied)
        ]
        matrix = A[several]
        pieces: list[tuple[slice, Piece]] = [
            (slice(0, count), Matrix(compact(matrix))),
            (slice(count, total), Matrix(scipy.sparse.vstack([A[~several], copying], format="csr"))),
        ]
        form = _joint_form([terms[i] for i in joined])
        name = " or ".join(terms[i].name for i in joined[:3])
        lifted = [Term(name, Zero(), Map(pieces), (A.shape[1],), form)]
        for i in slacks:
            lifted.append(
                _moved(terms[i], slice(0, height), Matrix(terms[i].map.sparse(height)[self._order]))
            )
        for i, rows in zip(copied, slices([height, *(terms[i].size for i in copied)])[1:], strict=True):
            lifted.append(_moved(terms[i], rows, Stack(-np.ones(1), terms[i].shape)))
        problem = Problem(lifted, np.concatenate([original.b[self._order], np.zeros(len(self._copied))]), 1)

        weights = np.full(height, weights)
        norms = filled(original.pooled(original.A.squared.adjoint(weights)))
        super().__init__(problem, np.concatenate([weights[self._order], norms[self._copied]]), literal=False)
        roots = [] if form.root is None else [scipy.sparse.csr_array(form.root)]
        self.systems = {
            0: plan(A.shape[1], form.matrix, compact(scipy.sparse.vstack([*roots, matrix], format="csr")))
        }
        self.price, self.coupling = self.systems[0].work / work_of_an_iteration(original), 1.0

    def _linearize(self, i: int) -> Any:
        return super()._linearize(i) if i else None  # the first block is factorised

    def enter(self, point: Point) -> Point:
        copies = -self._original.A.adjoint(point.y)[self._copied]
        return Point(point.x[self._sources], np.concatenate([point.y[self._order], copies]))

    def leave(self, point: Point) -> Point:
        return Point(point.x[self._positions], point.y[self._rows])

    def candidate(self, lifted: Candidate) -> Candidate:
        x, y, where = lifted.x[self._positions], lifted.y[self._rows], self._positions
        residual = self._original.A.apply(x) - self._original.b
        return Candidate(x, y, residual, lifted.subgradient[where], lifted.stiffness[where])


def _slacks(problem: Problem) -> list[int]:
    """Terms that need no copy, since they select and share no row with one another; never all."""
    taken = np.zeros(problem.A.height, bool)
    chosen: list[int] = []
    # A quadratic needs no copy anyway, so it comes last; and an exact update suits the last block.
    for i in sorted(reversed(range(len(problem.terms))), key=lambda i: problem.terms[i].form is not None):
        term = problem.terms[i]
        if (
            term.map.selects
            and (not term.form or term.form.entrywise)
            and len(chosen) < len(problem.terms) - 1
        ):
            rows, columns = term.map.links
            if not taken[rows].any() and np.bincount(columns, minlength=term.size).all():
                taken[rows] = True
                chosen.append(i)
    return sorted(chosen)


def _moved(term: Term, rows: slice, piece: Piece) -> Term:
    return Term(term.name, term.f, Map([(rows, piece)]), term.shape, term.form)


def _joint_form(terms: list[Term]) -> Form:
    forms = [term.form or Form(np.zeros(term.size), np.zeros(term.size)) for term in terms]

    def block_diagonal(blocks: list[Any], square: bool) -> Any:
        if len(blocks) == 1 or all(block is None for block in blocks):
            return blocks[0]
        empty = [scipy.sparse.csr_array((term.size * square, term.size)) for term in terms]
        parts = [
            e if block is None else scipy.sparse.csr_array(block)
            for block, e in zip(blocks, empty, strict=True)
        ]
        return compact(scipy.sparse.csr_array(scipy.sparse.block_diag(parts)))

    targets: list[Array] = [form.target for form in forms if form.root is not None]
    return Form(
        np.concatenate([form.curvature for form in forms]),
        np.concatenate([form.pull for form in forms]),
        block_diagonal([form.matrix for form in forms], square=True),
        block_diagonal([form.root for form in forms], square=False),
        np.concatenate(targets) if targets else None,
    )
