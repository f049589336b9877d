"""Σ f_i, on the blocks' variables laid end to end."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting import objective as kernels
from lgadmm_kernels.splitting import proxes

from ...functions.form import Form
from ...functions.table import table_of
from ...linalg.tiles import Matrix, Placed, Tiles
from ...runtime.lazy import lazy
from ...runtime.workers import Workers
from .terms import Term


class Objective:
    """`arrays` is what the kernels take. That is all of it if `is_compiled`; else these methods stand in.

    `matrix` and `root` hold the matrices of the local quadratics, block by block.
    """

    def __init__(self, terms: list[Term], parts: list[slice], workers: Workers) -> None:
        self._terms, self._parts, self._workers, width = terms, parts, workers, parts[-1].stop
        matrices, roots, targets, height = [], [], [np.empty(0)], 0
        for i, term in enumerate(terms):
            if term.form and term.form.matrix is not None:
                matrices.append(Placed(i, parts[i].start, parts[i].start, Matrix(term.form.matrix)))
            if term.form and term.form.root is not None:
                roots.append(Placed(i, height, parts[i].start, Matrix(term.form.root)))
                targets.append(term.form.target)
                height += len(term.form.target)
        self.matrix, self.root = Tiles(matrices, width, width), Tiles(roots, height, width)
        tables = self.table(range(len(terms))), self.matrix.table, self.root.table
        self.arrays = kernels.ObjectiveArrays(*tables, np.concatenate(targets), np.empty(height))
        self.is_compiled = len(self.arrays.functions) == len(terms)

        self.is_quadratic = np.repeat([bool(term.form) for term in terms], [term.size for term in terms])
        self.curvature = self._of_forms(lambda form: form.diagonal)  # the Hessian's diagonal
        self.entrywise_curvature = self._of_forms(lambda form: form.curvature)  # a bound on it from below
        self.linear = self._of_forms(lambda form: form.linear)

    def _of_forms(self, part: Callable[[Form], Array]) -> Array:
        """Zero where f is not quadratic."""
        return np.concatenate([part(term.form) if term.form else np.zeros(term.size) for term in self._terms])

    def table(self, blocks: Iterable[int]) -> Array:
        """Of those of the blocks that the kernels can take."""
        return table_of([(entry, i, self._parts[i].start) for i in blocks if (entry := self._terms[i].entry)])

    @lazy
    def _plain(self) -> tuple[Array, list[int]]:
        """The table of the functions that are all in it, and the other blocks."""
        plain = [i for i, term in enumerate(self._terms) if term.is_plain]
        return self.table(plain), [i for i, term in enumerate(self._terms) if not term.is_plain]

    def value(self, x: Array) -> float:
        """At results of the proxes."""
        if self.is_compiled:
            return kernels.evaluate(self.arrays, x, np.empty(len(x)))
        table, others = self._plain
        values = self._workers.each(lambda i: self._terms[i].value(x[self._parts[i]]), others)
        return proxes.value(table, x) + sum(values)

    def evaluate(self, x: Array, scratch: Array) -> float:
        """At a point that may be extreme."""
        try:
            return self.value(x)
        except (ArithmeticError, ValueError):
            return math.nan

    def probe(self, x: Array, steps: Array, out: Array) -> None:
        """NaN where a prox cannot take its extreme arguments. A quadratic's may be left out."""
        kernels.probe(self.arrays, x, steps, out)

        def run(i: int) -> None:
            part = self._parts[i]
            try:
                with np.errstate(all="ignore"):
                    self._terms[i].prox(out[part], steps[part], out[part])
            except (ArithmeticError, ValueError):
                out[part] = np.nan

        if not self.is_compiled:
            self._workers.once(
                run, [i for i, term in enumerate(self._terms) if not (term.entry or term.form)]
            )

    def gradient(self, x: Array) -> Array:
        """Of the quadratic functions, and zero for the others."""
        out = self.entrywise_curvature * x - self.linear
        kernels.add_coupled_gradient(self.arrays, x, out)

        def run(i: int) -> None:
            out[self._parts[i]] = self._terms[i].form.gradient(x[self._parts[i]])  # type: ignore[union-attr]

        if not self.is_compiled:
            self._workers.each(
                run, [i for i, term in enumerate(self._terms) if term.remote and term.is_coupled]
            )
        return out
