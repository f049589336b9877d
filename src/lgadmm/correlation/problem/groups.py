"""Groups of variables that nothing connects."""

import dataclasses
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from .labels import Names
from .model import Problem


def unconnected_groups(nearest: Array) -> list[Array]:
    """From the box's nearest point to the target.

    Where that is zero between two groups, so is the answer: zeroing such blocks keeps a matrix valid, and
    brings each of their entries as near as it can be.
    """
    if nearest[0].all():
        return [np.arange(len(nearest))]
    linked, unseen, groups = nearest != 0, np.ones(len(nearest), bool), []
    while unseen.any():
        before, fresh = unseen.copy(), np.flatnonzero(unseen)[:1]
        while len(fresh):
            unseen[fresh] = False
            fresh = np.flatnonzero(linked[fresh].any(axis=0) & unseen)
        groups.append(np.flatnonzero(before & ~unseen))
    return groups


def restricted(problem: Problem, members: Array) -> Problem:
    """The problem of those variables alone, under their names in the whole."""
    parts: dict[str, Any] = {
        "whole_order": problem.whole_order or problem.n,
        "whole_size": problem.sizes.min(),
    }
    for field in dataclasses.fields(problem):
        value = getattr(problem, field.name)
        if isinstance(value, np.ndarray):
            parts[field.name] = value[np.ix_(*[members] * value.ndim)]
    return dataclasses.replace(problem, **parts, names=Names([problem.names.label(i) for i in members]))
