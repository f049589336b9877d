"""Entrywise, group and cone functions as the kernels take them: a core, a tilt and a box."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lgadmm_kernels.jit import Array, address
from lgadmm_kernels.splitting import proxes

from .form import Shape

# How many of a core's first parameters are proportional to the function. Those of a set are not.
_PROPORTIONAL = {proxes.KINK: 2, proxes.HUBER: 1, proxes.LOGISTIC: 1, proxes.ENTROPY: 1, proxes.GROUP_NORM: 1}


class Parts(NamedTuple):
    """See `lgadmm_kernels.splitting.proxes`. Every array broadcasts to the variable's shape.

    `tilt` is empty or (curvature, center, slope), and `box` is empty or (lower, upper).
    """

    core: int = proxes.NOTHING
    parameters: tuple[Any, ...] = ()
    groups: Any = 0
    tilt: tuple[Any, ...] = ()
    box: tuple[Any, ...] = ()

    def times(self, factor: float) -> "Parts":
        count = _PROPORTIONAL.get(self.core, 0)
        parameters = (*(factor * each for each in self.parameters[:count]), *self.parameters[count:])
        tilt = self.tilt and (factor * self.tilt[0], self.tilt[1], factor * self.tilt[2])
        return self._replace(parameters=parameters, tilt=tilt)

    def tilted(self, curvature: Any, center: Any, slope: Any) -> "Parts | None":
        """None if there would be two centers."""
        if not self.tilt:
            return self._replace(tilt=(curvature, center, slope))
        if np.any(curvature) and np.any(self.tilt[0]):
            return None
        curved = (curvature, center) if np.any(curvature) else self.tilt[:2]
        return self._replace(tilt=(*curved, slope + self.tilt[2]))

    def boxed(self, lower: Any, upper: Any) -> "Parts":
        if self.box:
            lower, upper = np.maximum(lower, self.box[0]), np.minimum(upper, self.box[1])
        return self._replace(box=(lower, upper))

    def shape_with(self, *arrays: Any) -> Shape:
        return np.broadcast(*arrays, *self.parameters, self.groups, *self.tilt, *self.box).shape


class Entry:
    """A function on a variable of one shape, with its parameters written out for each entry."""

    def __init__(self, parts: Parts, shape: Shape) -> None:
        self._parts, self._size = parts, math.prod(shape)
        self._parameters = np.empty((proxes.PARAMETERS, *shape))
        rows = (proxes.CURVATURE, parts.tilt), (proxes.LOWER, parts.box), (proxes.FIRST, parts.parameters)
        for first, values in rows:
            for k, value in enumerate(values, first):
                self._parameters[k] = value
        self._groups, self._count = None, 0
        if parts.core in (proxes.GROUP_NORM, proxes.CONE):
            groups = columns_of(shape) if parts.core == proxes.CONE else parts.groups
            self._groups = np.full(shape, groups, np.uint64)
            self._count = int(self._groups.max(initial=0)) + 1

    def is_fixed(self) -> Array:
        """For each entry, whether its box is one point."""
        if not self._parts.box:
            return np.zeros(self._size, bool)
        return (self._parameters[proxes.LOWER] == self._parameters[proxes.UPPER]).ravel()

    def row(self, block: int, start: int) -> tuple[int, ...]:
        parts, groups = self._parts, 0 if self._groups is None else address(self._groups)
        traits = bool(parts.tilt), bool(parts.box), self._count
        return parts.core, block, start, self._size, *traits, address(self._parameters), groups


def table_of(entries: Sequence[tuple[Entry, int, int]]) -> Array:
    """From each entry with its block's number and its first column. The caller must keep the entries."""
    return np.array([entry.row(block, start) for entry, block, start in entries], proxes.FUNCTION)


def columns_of(shape: Shape) -> Array:
    """Labels that broadcast to the shape, and are equal along its first axis."""
    return np.arange(math.prod(shape[1:])).reshape(shape[1:])


def prox(parts: Parts, v: Any, step: Any) -> Array:
    shape = parts.shape_with(v, step)
    entry, x, steps = Entry(parts, shape), np.full(shape, v, float), np.full(shape, step, float)
    if x.size:
        proxes.prox(table_of([(entry, 0, 0)]), steps.ravel(), x.ravel())
    return x if shape else x[()]


def value(parts: Parts, x: Any) -> float:
    """At a point of the domain."""
    shape = parts.shape_with(x)
    entry, flat = Entry(parts, shape), np.full(shape, x, float).ravel()
    return proxes.value(table_of([(entry, 0, 0)]), flat) if flat.size else 0.0
