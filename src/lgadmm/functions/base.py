"""What the functions share: arithmetic, and what each tells the solver about itself."""

import contextlib
import math
import numbers
import sys
from typing import Any, Protocol

import numpy as np

from lgadmm_kernels.jit import Array

from . import table
from .asymptotics import Ray, Support, box_support
from .form import Form, Shape
from .layout import Layout, joined

ROUNDING = 1e-9  # how far outside a set, relatively, a point may lie and count as inside
VANISHING = 1e-60  # a step so short that the prox is the projection on the domain


class Function(Protocol):
    def __call__(self, x: Any, /) -> Any: ...

    def prox(self, v: Any, step: Any, /) -> Any: ...


class Convex:
    """A function of the catalogue. The defaults of its private methods promise nothing."""

    __array_ufunc__ = None  # so that `numpy.float64(2) * f` comes to `__rmul__`
    _entrywise = False  # a sum of functions of single entries, whose prox takes a step for each
    _any_steps = False  # not such a sum, yet its prox takes a step for each entry too
    _constant = False  # the same throughout its domain
    _bounds: tuple[Any, Any] = -math.inf, math.inf  # of a box that holds the domain
    _layout = Layout()

    def __call__(self, x: Any) -> float:
        raise NotImplementedError

    def prox(self, v: Any, step: Any) -> Array:
        raise NotImplementedError

    def _ties(self, shape: Shape) -> Array | None:
        """Labels from 0 up, for the flat entries that must share a step. One 0 ties all, and None none."""
        return None if self._entrywise or self._any_steps else np.zeros((), int)

    def _form(self, shape: Shape) -> Form | None:
        """The function's coefficients, if it is quadratic."""
        return None

    def _parts(self, shape: Shape) -> table.Parts | None:
        """The function as the kernels take it, if they can. That leaves out the matrices of its `_form`."""
        return None

    def _attained(self, x: Array) -> float:
        """The value at a result of the prox, which only rounding can put outside the domain."""
        return 0.0 if self._constant else self(x)

    def _recession(self, v: Array) -> Ray:
        """The recession function, near v. A function on a bounded set has only the ray of length zero."""
        return Ray()

    def _support(self, u: Array) -> Support | None:
        """The support function of the domain, near u. None if only the prox can tell."""
        return box_support(u, *self._bounds)

    def _times(self, factor: float) -> "Convex":
        return self if self._constant else Scaled(self, factor)

    def _added_to(self, other: "Convex") -> "Convex | None":
        """The sum, if this function knows its prox."""
        return None

    def __add__(self, other: Function) -> "Convex":
        if not hasattr(other, "prox"):
            return NotImplemented
        total = other._added_to(adopt(self)) if isinstance(other, Convex) else None
        total = total or self._added_to(adopt(other))
        if total is None:
            raise TypeError(
                f"the sum of {name_of(self)} and {name_of(other)} has no closed-form prox; give each a "
                "block of its own, or state the set as a named constraint"
            )
        total._layout = joined([self._layout, other._layout if isinstance(other, Convex) else Layout()])
        return total

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Convex":
        if not (isinstance(factor, numbers.Real) and 0 <= factor < math.inf):
            raise ValueError(f"a function's factor must be one number that is not negative, not {factor!r}")
        product = adopt(self)._times(float(factor))
        product._layout = self._layout
        return product

    __rmul__ = __mul__


class Compiled(Convex):
    """A function whose value and prox are the kernels'."""

    _core: table.Parts

    def __call__(self, x: Any) -> float:
        return table.value(self._core, x)

    def prox(self, v: Any, step: Any) -> Array:
        return table.prox(self._core, v, step)

    def _parts(self, shape: Shape) -> table.Parts:
        return self._core


class Scaled(Convex):
    """factor·f. A factor of zero leaves the indicator of f's domain."""

    def __init__(self, f: Convex, factor: float) -> None:
        self._f, self._factor = f, factor
        self._entrywise, self._constant, self._bounds = f._entrywise, not factor, f._bounds

    def __call__(self, x: Any) -> float:
        value = self._f(x)
        return value if value == math.inf else self._factor * value

    def prox(self, v: Any, step: Any) -> Array:
        return self._f.prox(v, step * (self._factor or VANISHING))

    def _ties(self, shape: Shape) -> Array | None:
        return self._f._ties(shape)

    def _form(self, shape: Shape) -> Form | None:
        form = self._f._form(shape)
        return form and form.times(self._factor)

    def _parts(self, shape: Shape) -> table.Parts | None:
        parts = self._f._parts(shape)
        return parts and parts.times(self._factor)

    def _attained(self, x: Array) -> float:
        return self._factor * self._f._attained(x) if self._factor else 0.0

    def _recession(self, v: Array) -> Ray:
        return self._f._recession(v).times(self._factor)

    def _support(self, u: Array) -> Support | None:
        return self._f._support(u)


class Foreign(Convex):
    """Any other object with a value and a prox. A bool for a value means membership of a set.

    PyProximal's operators work on flat vectors, unless they were built with parameters of x's shape.

    It has no ray. Whatever finite number of values and proxes show it falling, it may turn further out.
    """

    def __init__(self, f: Function) -> None:
        self._f, self._entrywise = f, isinstance(f, Convex) and f._entrywise
        library = sys.modules.get("pyproximal")
        self._flat = library is not None and isinstance(f, library.ProxOperator)

    def __call__(self, x: Any) -> float:
        value = self._value(np.asarray(x))
        return indicator(value.all()) if value.dtype == bool else float(value.sum())

    def _ties(self, shape: Shape) -> Array:
        return np.zeros((), int)

    def _attained(self, x: Array) -> float:
        value = self._value(x)
        return 0.0 if value.dtype == bool else float(value.sum())

    def _support(self, u: Array) -> None:
        return None

    def _value(self, x: Array) -> Array:
        if self._flat:
            with contextlib.suppress(ValueError, IndexError):
                return np.asarray(self._f(x.flatten()))
        return np.asarray(self._f(x.copy()))

    def prox(self, v: Any, step: Any) -> Array:
        if self._flat and np.ndim(v) > 1:
            with contextlib.suppress(ValueError, IndexError):
                return np.reshape(self._f.prox(v.flatten(), step), v.shape)
        return self._f.prox(v, step)


def adopt(f: Function) -> Convex:
    """f as the solver sees it. A user's subclass may override anything, so it counts as foreign."""
    return f if isinstance(f, Convex) and type(f).__module__.startswith(f"{__package__}.") else Foreign(f)


def name_of(f: Any) -> str:
    return name_of(f._f) if isinstance(f, Convex) and hasattr(f, "_f") else type(f).__name__


def indicator(inside: Any) -> float:
    return 0.0 if inside else math.inf


def length(x: Array) -> float:
    return math.sqrt(np.square(x).sum())
