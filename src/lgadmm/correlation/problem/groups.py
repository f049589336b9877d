"""Groups of variables that nothing connects."""

import dataclasses
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from lgadmm_kernels.jit import Array

from .labels import Names
from .model import Problem

_WORTH_SPLITTING = 1000  # the order from which the search for groups costs little beside a factorisation


def unconnected_groups(nearest: Array) -> list[Array]:
    """From the box's nearest point to the target.

    Where that is zero between two groups, so is the answer: zeroing such blocks keeps a matrix valid, and
    brings each of their entries as near as it can be.
    """
    if nearest[0].all() or nearest[nearest[0] != 0].any(axis=0).all():  # as is usual, and quick to see
        return [np.arange(len(nearest))]
    labels = connected_components(scipy.sparse.csr_array(nearest != 0), directed=False)[1]
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def diagonal_blocks(matrix: Array) -> list[tuple[Array, Array | slice]]:
    """Those that hold all of a symmetric matrix's spectrum, with their variables. A small one stays whole."""
    if len(matrix) < _WORTH_SPLITTING or len(groups := unconnected_groups(matrix)) == 1:
        return [(matrix, slice(None))]
    return [(matrix[np.ix_(members, members)], members) for members in groups]


def restricted(problem: Problem, members: Array) -> Problem:
    """The problem of those variables alone, under their names in the whole."""
    parts: dict[str, Any] = {"names": Names([problem.names.label(i) for i in members])}
    for field in dataclasses.fields(problem):
        if isinstance(value := getattr(problem, field.name), np.ndarray):
            parts[field.name] = value[np.ix_(*[members] * value.ndim)]
    order = problem.whole_order or problem.n
    return dataclasses.replace(problem, **parts, whole_order=order, whole_size=problem.sizes.min())
