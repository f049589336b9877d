"""A checked problem, on flat arrays."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array

from ...functions.base import Convex
from ...functions.form import Form, Shape
from ...functions.terms import Zero
from ...runtime.workers import Workers
from .maps import Constraint, Map

EPS = float(np.finfo(float).eps)
ROUNDING = 32 * EPS  # of a sum, relative to its terms


class NumericalFailure(ArithmeticError):
    """Ends a solve with that status, and this message."""


@dataclasses.dataclass(frozen=True, eq=False)
class Term:
    """A block, checked. `form` holds f's coefficients if it is quadratic.

    If the block is on a cluster, `remote` calls a method of its `Resident` there.
    """

    name: str
    f: Convex
    map: Map
    shape: Shape
    form: Form | None = None
    P: Any = None
    tau: float | None = None
    remote: Callable[..., Any] | None = None

    @property
    def size(self) -> int:
        return self.map.size

    @property
    def custom(self) -> bool:
        """Whether the user chose the proximal term."""
        return self.P is not None or self.tau is not None

    @property
    def follows_rho(self) -> bool:
        """Whether the subproblem's metric is proportional to ρ."""
        return self.tau is None and (self.P is None or not abs(self.P).max())

    @functools.cached_property
    def ties(self) -> Array | None:
        """Labels of the entries that must share a step. One 0 ties all, and None none."""
        return None if self.form else self.f._ties(self.shape)

    def pooled(self, values: Array, largest: bool = False) -> Array:
        """Each entry's value replaced by the mean, or the largest, over the entries tied to it."""
        ties = self.ties
        if ties is None:
            return values
        if not ties.ndim:
            return np.full(self.size, values.max() if largest else values.mean())
        if not largest:
            return (np.bincount(ties, values) / np.bincount(ties))[ties]
        tops = np.zeros(ties.max() + 1)
        np.maximum.at(tops, ties, values)
        return tops[ties]

    def prox(self, v: Array, step: Array | float, out: Array) -> None:
        """f's prox, checked. It may overwrite v, which may be `out`."""
        try:
            step = step.reshape(self.shape) if isinstance(step, np.ndarray) else step
            x = np.asarray(self.f.prox(v.reshape(self.shape), step))
        except ValueError as error:
            raise ValueError(
                f"{self.name}: its prox failed on a variable of shape {self.shape}: {error}"
            ) from error
        except Exception as error:
            error.add_note(f"raised by the prox of {self.name}")
            raise
        if x.shape not in (self.shape, (self.size,)) or x.dtype.kind not in "fiu":
            raise ValueError(
                f"{self.name}: its prox returned {x.dtype} of shape {x.shape}, not real {self.shape}"
            )
        out[:] = x.ravel()
        if not updates.norm(out) < math.inf:
            raise NumericalFailure(f"the prox of {self.name} returned NaN or an infinite value")


class Problem:
    """Minimise Σ f_i(x_i) subject to A x = b.

    The `trailing` terms, from `last` on, share no row, so that together they are the last block of scheme
    (6).
    """

    def __init__(self, terms: list[Term], b: Array, last: int, workers: Workers | None = None) -> None:
        self.terms, self.b, self.last, self.workers = terms, b, last, workers or Workers(1)
        self.A = Constraint([term.map for term in terms], len(b))
        self.parts, self.leading, self.trailing = self.A.parts, range(last), range(last, len(terms))

    def feasibility(self) -> "Problem":
        """The same constraints, with no objective."""
        terms = [
            dataclasses.replace(term, f=f, form=f._form(term.shape))
            for term in self.terms
            for f in [Zero() if term.form else term.f._times(0.0)]
        ]
        return Problem(terms, self.b, self.last, self.workers)

    def split(self, x: Array) -> list[tuple[Term, Array]]:
        return [(term, x[part]) for term, part in zip(self.terms, self.parts, strict=True)]

    def pooled(self, values: Array) -> Array:
        return np.concatenate([term.pooled(part) for term, part in self.split(values)])

    def each(self, task: Callable[[int], Any]) -> list[Any]:
        """A light task for every term's position."""
        return self.workers.each(task, range(len(self.terms)))

    def objective(self, x: Array) -> float:
        """At results of the proxes."""
        return sum(
            self.each(lambda i: self.terms[i].f._attained(x[self.parts[i]].reshape(self.terms[i].shape)))
        )

    @functools.cached_property
    def curvature(self) -> Array:
        """The Hessian's diagonal where f is quadratic, and zero elsewhere."""
        return self._of_forms(lambda form: form.diagonal)

    @functools.cached_property
    def entrywise_curvature(self) -> Array:
        """The part of that which couples no entries, and so bounds the Hessian from below."""
        return self._of_forms(lambda form: form.curvature)

    @functools.cached_property
    def slopes(self) -> Array:
        """The sizes of the linear coefficients where f is quadratic, and zero elsewhere."""
        return self._of_forms(lambda form: np.abs(form.pull))

    def _of_forms(self, part: Callable[[Form], Array]) -> Array:
        return np.concatenate([part(t.form) if t.form else np.zeros(t.size) for t in self.terms])


@dataclasses.dataclass(slots=True)
class Point:
    x: Array
    y: Array


@dataclasses.dataclass(slots=True)
class Candidate(Point):
    """A point that could be returned, with its `residual` A x − b and a `subgradient` of Σ f_i there.

    Rounding x changes that subgradient by `stiffness` times as much.
    """

    residual: Array
    subgradient: Array
    stiffness: Array
