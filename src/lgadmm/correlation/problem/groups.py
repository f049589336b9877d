"""Groups of variables that nothing connects."""

import dataclasses
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from lgadmm_kernels.jit import Array

from .labels import Names
from .model import Problem


def unconnected_groups(nearest: Array) -> list[Array]:
    """From the box's nearest point to the target.

    Where that is zero between two groups, so is the answer: zeroing such blocks keeps a matrix valid, and
    brings each of their entries as near as it can be.
    """
    if nearest[0].all() or nearest[nearest[0] != 0].any(axis=0).all():  # as is usual, and quick to see
        return [np.arange(len(nearest))]
    count, labels = connected_components(nearest != 0, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def restricted(problem: Problem, members: Array) -> Problem:
    """The problem of those variables alone, under their names in the whole."""
    parts: dict[str, Any] = {"names": Names([problem.names.label(i) for i in members])}
    for field in dataclasses.fields(problem):
        if isinstance(value := getattr(problem, field.name), np.ndarray):
            parts[field.name] = value[np.ix_(*[members] * value.ndim)]
    order = problem.whole_order or problem.n
    return dataclasses.replace(problem, **parts, whole_order=order, whole_size=problem.sizes.min())
