"""Every route that a calibration can take, in one table, and the last check on what a route reaches."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ..iteration.driver import Stall, Status
from ..runtime.memory import check_memory
from ..runtime.threads import serial_blas
from . import shortcuts
from .engines import blocks, lanes, truncation
from .engines.admm.constrained import Constrained
from .engines.admm.engine import Admm
from .engines.admm.nonsmooth import Nonsmooth
from .engines.admm.whitened import Whitened
from .engines.engine import Drive, Engine, Reached
from .engines.interior.engine import Interior
from .engines.loadings import engine as loadings
from .engines.newton.constrained import ConstrainedNewton
from .engines.newton.engine import Newton, NewtonWhereFast
from .engines.subspace import Subspace
from .finisher import Finisher
from .job import Job
from .problem.features import BOUNDS, CAP, L1, LINEAR, LOADINGS, MAX, SEPARABLE, TIES
from .problem.model import Problem
from .problem.request import METHODS
from .problem.start import Start
from .validity.floor import is_valid

_CONVEX = SEPARABLE | {TIES, CAP, LINEAR, L1, MAX}
# Between these orders BLAS is held to one thread. Below them it seldom uses more. Within them its threads
# gain at most a fifth, and double the time while NumPy's own are still spinning.
_SERIAL_ORDERS = range(16, 384)


class Route(NamedTuple):
    """It is tried under these `methods`, if the problem has no features but these.

    Its `way` is a function, which returns None to pass the problem on; or an engine, which may give way.
    """

    way: Callable[[Job], Reached | None] | type[Engine]
    features: frozenset[str]
    methods: tuple[str, ...] = METHODS


def _insist_on_newton(job: Job) -> None:
    """One who asks for Newton's method gets L-GADMM only after that has been tried."""
    features, structure = job.stated.features, job.task.structure
    unsupported = sorted(features - (ConstrainedNewton if LINEAR in features else Newton).features)
    if structure.null is not None:
        unsupported.append("constraints that force a singular result")
    if structure.has_inequalities and LINEAR not in features:
        unsupported.append(BOUNDS)
    if unsupported:
        raise ValueError(f'method="newton" does not apply to {unsupported[0]}; use "auto" or "lgadmm"')


# From the cheapest. A small matrix usually ends in the first, which only a whole problem is offered.
ROUTES = (
    Route(lambda job: lanes.solve(job.stated, job.start, job.drive), lanes.FEATURES),
    Route(shortcuts.in_ordinary_units, _CONVEX - {LINEAR} | {LOADINGS}),
    Route(lambda job: loadings.solve(job.stated, job.drive, job.solve), loadings.FEATURES, ("auto",)),
    Route(lambda job: blocks.solve(job.stated, job.tol, job.solve), blocks.FEATURES, ("auto",)),
    Route(shortcuts.already_valid, _CONVEX),
    Route(shortcuts.within_linear_constraints, _CONVEX),
    Route(shortcuts.completed, _CONVEX),
    Route(shortcuts.by_groups, SEPARABLE),
    Route(shortcuts.valid_but_for_rounding, _CONVEX),
    Route(lambda job: truncation.solve(job.task), truncation.FEATURES, ("auto",)),
    Route(_insist_on_newton, _CONVEX, ("newton",)),
    Route(Newton, Newton.features, ("newton",)),
    Route(Subspace, Subspace.features, ("auto",)),
    Route(NewtonWhereFast, Newton.features, ("auto",)),
    Route(Admm, Admm.features),
    Route(Whitened, Whitened.features),
    Route(Interior, Interior.features, ("auto", "newton")),
    Route(Admm, Admm.features),  # again, now with no alternative to give way to
    Route(ConstrainedNewton, ConstrainedNewton.features, ("auto", "newton")),
    Route(Constrained, Constrained.features),
    Route(Nonsmooth, Nonsmooth.features),
)


def solve(
    drive: Drive, problem: Problem, start: Start | None = None, room: float | None = None, whole: bool = False
) -> Reached:
    """The first result that passes the last check, or that ends at a limit; failing both, the last stall.

    `whole` offers the problem to the lanes too. `room` is as `Job.given_room`.
    """
    job = Job(drive, problem, start, room, functools.partial(solve, drive))
    stalled = None
    with serial_blas(problem.n in _SERIAL_ORDERS):
        for k in range(0 if whole else 1, len(ROUTES)):
            if reached := _follow(job, k):
                if reached.status is not Stall.STALLED:
                    return reached
                stalled = reached
    if stalled is None:
        unsupported = " and ".join(sorted(problem.features - _CONVEX))
        advice = "" if drive.method == "auto" else '; use "auto"'
        raise ValueError(f'method="{drive.method}" does not apply to {unsupported}{advice}')
    return stalled


def _follow(job: Job, k: int) -> Reached | None:
    """The k-th route. What fails the last check counts as a stall, so that a later route can do better."""
    if not _supports(ROUTES[k], job):
        return None
    way = ROUTES[k].way
    reached = _by_engine(job, way, ROUTES[k + 1 :]) if isinstance(way, type) else way(job)
    if reached and reached.status == Status.CONVERGED:
        is_confirmed = is_valid(job.stated, reached.X, reached.floor, reached.loadings)
        reached.status = Status.CONVERGED if is_confirmed else Stall.STALLED
    return reached


def _supports(route: Route, job: Job) -> bool:
    return job.drive.method in route.methods and job.stated.features <= route.features


def _by_engine(job: Job, kind: type[Engine], later: Sequence[Route]) -> Reached | None:
    """Run it, unless the engine of a later route is quicker. Then choose the unknown entries."""
    if not kind.suits(task := job.task):
        return None
    engines: Any = (route.way for route in later if isinstance(route.way, type) and _supports(route, job))
    alternative = functools.cache(lambda: min((each.seconds(task) for each in engines), default=math.inf))
    if (seconds := kind.seconds(task)) < math.inf and alternative() < seconds:
        return None
    check_memory(task.problem.n, kind.doubles(task))
    reached = Finisher(kind, task, alternative).solve(job.drive)
    for completion in job.completions():
        if reached and reached.status == Status.CONVERGED:
            reached.X, reached.status = completion.of_valid(reached.X, reached.S, reached.floor)
    return reached
