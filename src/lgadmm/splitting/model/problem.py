"""A checked problem, on flat arrays."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting.sizes import EPS

from ...functions.terms import Zero
from ...linalg.tiles import Placed, Tiles
from ...runtime.lazy import lazy
from ...runtime.workers import Workers
from .objective import Objective
from .rows import slices
from .terms import Term

ROUNDING = 32 * EPS  # of a sum, relative to its terms


class Point(NamedTuple):
    x: Array
    y: Array


class BlockProblem:
    """Minimise Σ f_i(x_i) subject to A x = b. `parts` are the blocks' entries of x.

    The `trailing` terms, from `last` on, share no row, so together they are the last block of scheme (6).
    """

    def __init__(self, terms: list[Term], b: Array, last: int, workers: Workers) -> None:
        self.terms, self.b, self.last, self.workers = terms, b, last, workers
        self.parts = slices(term.size for term in terms)
        self.leading, self.trailing = range(last), range(last, len(terms))
        self.height, self.width = len(b), self.parts[-1].stop
        pieces = [
            Placed(i, row, self.parts[i].start, piece)
            for i, term in enumerate(terms)
            for row, piece in term.pieces
        ]
        self.A = Tiles(pieces, self.height, self.width, workers.each)
        self.objective = Objective(terms, self.parts, workers)

    def with_b(self, b: Array) -> "BlockProblem":
        problem = copy.copy(self)
        problem.b = b
        return problem

    def feasibility(self) -> "BlockProblem":
        """The same constraints, with no objective."""
        terms = [dataclasses.replace(t, f=Zero() if t.form else t.f._times(0.0)) for t in self.terms]
        return BlockProblem(terms, self.b, self.last, self.workers)

    def each(self, task: Callable[[int], Any]) -> list[Any]:
        """A light task for every term's position."""
        return self.workers.each(task, range(len(self.terms)))

    def per_entry(self, values: list[Any]) -> Array:
        """From a value for each term."""
        return np.repeat(values, [term.size for term in self.terms])

    def labels(self, tied: Callable[[Term], bool]) -> Array:
        """A column for each entry of x. It is the same for entries that the function ties, in those terms."""
        labels = np.arange(self.width)
        for term, part in zip(self.terms, self.parts, strict=True):
            if tied(term):
                labels[part] = part.start + term.ties
        return labels

    @lazy
    def ties(self) -> Array | None:
        """Labels of the entries that must share a step, if any must."""
        return self.labels(lambda term: term.is_tied) if any(term.is_tied for term in self.terms) else None


def pooled(values: Array, ties: Array | None) -> Array:
    """Each value replaced by the mean of those tied to it."""
    return values if ties is None else np.bincount(ties, values)[ties] / np.bincount(ties)[ties]


def largest(values: Array, ties: Array | None) -> Array:
    """Each value replaced by the largest of those tied to it."""
    if ties is None:
        return values
    tops = np.zeros(len(values))
    np.maximum.at(tops, ties, values)
    return tops[ties]
