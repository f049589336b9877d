"""The routes that need no engine of their own. Each returns None if the problem is not of its kind."""

import dataclasses
import math

import numpy as np

from lgadmm_kernels.jit import Array

from ..iteration.driver import Status, ended
from ..runtime.memory import check_memory
from .engines.admm.constrained import nearest_within
from .engines.engine import Reached, directly
from .errors import InfeasibleError
from .job import Job
from .problem.groups import restricted
from .problem.start import Start
from .validity.certificates import lower_bound
from .validity.floor import Floor, impose
from .validity.shrinking import made_valid

_TO_PROJECT = 20  # n² doubles, for the projection on linear constraints
_ORDINARY = 1e30  # sizes and weights within this factor of 1 leave a product of their squares in range


def in_ordinary_units(job: Job) -> Reached | None:
    """For entries or weights whose squares would be out of range. A power of 4 rescales exactly."""
    problem, start = job.stated, job.start
    largest = problem.sizes.max(), 1.0 if problem.weights is None else problem.weights.max() or 1.0
    if all(1 / _ORDINARY < each < _ORDINARY for each in largest):
        return None
    if min(largest) < np.finfo(float).tiny:
        raise ValueError(f"variances or weights of at most {min(largest):g} are too small for float64")
    unit, weight = (4.0 ** round(math.log(each, 4)) for each in largest)
    names = "target", "diagonal_lower", "diagonal_upper", "lower", "upper", "whole_size"
    with np.errstate(over="ignore"):  # of a bound that could never be active
        parts = {name: getattr(problem, name) / unit for name in names}
    parts["weights"] = None if problem.weights is None else problem.weights / weight
    min_eig = problem.spectral.min_eig
    parts["spectral"] = dataclasses.replace(problem.spectral, min_eig=min_eig and min_eig / unit)
    scaled = dataclasses.replace(problem, **parts)
    start = start and Start(start.matrix / unit, start.dual / unit / weight / weight, start.rho)
    try:
        reached = job.solve(scaled, start, job.given_room)
    except InfeasibleError as error:
        raise InfeasibleError(f"{error} (figures are in units of {unit:g})", error.variables) from None
    bound = lower_bound(scaled, reached.S) if reached.bound is None else reached.bound
    reached.bound = unit * weight * bound
    reached.distance = unit * weight * scaled.distance(reached.X)
    reached.X, reached.S = unit * reached.X, unit * weight * weight * reached.S
    reached.loadings = None if reached.loadings is None else math.sqrt(unit) * reached.loadings
    reached.floor = Floor(problem, reached.floor.singular, reached.floor.room)
    reached.floor.note_factorised(reached.X)
    return reached


def already_valid(job: Job) -> Reached | None:
    """The nearest point of the entrywise side is the answer if it is valid, as it is for valid input."""
    floor = Floor(job.problem, room=job.given_room or 0.0)
    is_answer = job.problem.unknown is None and _meets_linear(job, job.nearest) and floor.admits(job.nearest)
    return directly(job.take_nearest(), floor) if is_answer else None


def _meets_linear(job: Job, X: Array) -> bool:
    return not job.problem.linear or job.problem.linear.is_met(X)


def within_linear_constraints(job: Job) -> Reached | None:
    """Their nearest point may be valid. If they contradict each other or the box, that shows here."""
    if _meets_linear(job, job.nearest):
        return None
    check_memory(job.problem.n, _TO_PROJECT)
    return nearest_within(job.problem, Floor(job.problem, room=job.room))


def completed(job: Job) -> Reached | None:
    """Its known entries may have a valid completion."""
    if not (job.completion and (job.completion.is_chordal or len(job.groups) == 1)):
        return None
    floor = Floor(job.problem, room=job.given_room or 0.0)
    found = job.completion.of_unmoved(job.nearest, floor)
    return found and directly(made_valid(job.problem, found[0], floor), floor, found[1])


def by_groups(job: Job) -> Reached | None:
    """Groups of variables that nothing connects are separate problems. The largest names the method."""
    if len(job.groups) == 1:
        return None
    room, start = job.room, job.start
    X = job.take_nearest()
    whole = directly(X, Floor(job.problem))
    for members in sorted(job.groups, key=len):
        inside = np.ix_(members, members)
        part = restricted(job.problem, members)
        if whole.status != Status.CONVERGED:
            X[inside] = made_valid(part, X[inside], Floor(part))
            continue
        reached = job.solve(part, start and Start(start.matrix[inside], start.dual[inside], start.rho), room)
        X[inside], whole.S[inside] = reached.X, reached.S
        whole.status = ended(reached.status)
        whole.by_proof |= reached.by_proof
        whole.method = whole.method if reached.method == "direct" else reached.method
        whole.floor = Floor(job.problem, singular=True) if reached.floor.singular else whole.floor
    whole.floor.note_factorised(X)
    return whole


def valid_but_for_rounding(job: Job) -> Reached | None:
    """As a sample correlation of few observations is. It gets its room by a rescaling.

    That moves every entry, so it does not serve l1.
    """
    problem, floor, completion = job.problem, job.task.floor, job.completion
    X = job.take_nearest()
    if _meets_linear(job, X) and Floor(problem, singular=True).admits(X):
        if floor.singular:
            floor.note_factorised(X)
            return directly(X, floor)
        may_rescale = problem.unknown is None and not problem.constraints and problem.norm_name != "l1"
        if may_rescale and floor.admits(impose(problem, X, floor.aimed - problem.floor, coupled=False)):
            return directly(X, floor)
    filled = completion.of_singular(X, floor) if completion and problem.norm_name != "l1" else None
    return None if filled is None else directly(filled, floor)
