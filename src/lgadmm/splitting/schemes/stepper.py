"""A scheme on its way: the arrays that `lgadmm_kernels.splitting.loop` works on."""

import dataclasses
import math
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.splitting import loop
from lgadmm_kernels.splitting.scheme import NO_BLOCK, Vectors, find_gradient

from ...iteration.anderson import Anderson
from ..model.problem import BlockProblem, Point
from ..prepare.formulation import Direct, work_of_an_iteration
from ..prepare.lifting import Lifting
from .base import Scheme
from .lgadmm import ExactGadmm, LinearizedGadmm
from .penalties import Penalties, adaptation
from .updates import divergence_of

_BATCH = 2e7  # the work of one call of the compiled loop: some 20 ms, after which Ctrl-C is seen
_PYTHON = 5e4  # the work that an iteration costs more if it is not compiled


@dataclasses.dataclass(frozen=True)
class StepSettings:
    """How to iterate. `rho` is None if it is to be chosen and adapted."""

    method: type[Scheme]
    rho: float | None
    gamma: float | None
    accelerate: bool
    record: bool
    stop: str
    tol: float
    max_iter: int


class Stepper:
    """Takes and gives points of the user's problem, while the scheme runs on a formulation of it.

    `work` is an iteration's, and `batch` the most iterations that `run` should be asked for.
    """

    def __init__(
        self,
        formulation: Direct | Lifting,
        problem: BlockProblem,
        start: Point,
        penalties: Penalties,
        settings: StepSettings,
        progress: np.void,
    ) -> None:
        self._formulation, self._problem, self._progress = formulation, problem, progress
        work = work_of_an_iteration(problem)
        if isinstance(formulation, Lifting):
            self.scheme: Scheme = ExactGadmm(formulation, problem, settings.gamma)
            factorising, solving = formulation.system.cost(math.inf)
        else:
            self.scheme = settings.method(formulation, problem, settings.gamma)
            factorising = solving = 0.0
        self._is_compiled = self.scheme.is_compiled and settings.stop == "residuals"
        self.work = work = work + solving + (0.0 if self._is_compiled else _PYTHON)
        self.batch = math.ceil(_BATCH / work) if self._is_compiled else 1

        begin = progress["count"] + 1 if settings.rho is None else math.inf
        self._adaptation = adaptation(formulation, problem, penalties, begin, factorising / work)
        self.vectors = self._vectors(formulation.enter(start))
        self._best = self.vectors.point.copy()

        self._anderson, self._acceleration = self._accelerator(settings.accelerate)
        self._set_penalty()

    def _accelerator(self, accelerate: bool) -> tuple[Anderson, loop.Acceleration]:
        """An exact first block is not extrapolated. Without any spans, every iteration is tested."""
        formulation, parts, end = self._formulation, self._problem.parts, len(self._best)
        blocks = *formulation.first, *formulation.second
        spans = (
            [*((parts[i].start, parts[i].stop) for i in blocks), (formulation.width, end)]
            if accelerate
            else []
        )
        size = sum(stop - start for start, stop in spans)
        anderson, table = Anderson(size), np.array(spans, int).reshape(-1, 2)
        state, image = np.empty((2, size))
        return anderson, loop.Acceleration(table, np.empty(end), state, image, *anderson.arrays)

    def _vectors(self, point: Array) -> Vectors:
        formulation, scheme = self._formulation, self.scheme
        result, subgradient = point.copy(), np.zeros(formulation.width)
        following = result if isinstance(scheme, LinearizedGadmm) else point.copy()
        if isinstance(scheme, ExactGadmm):
            find_gradient(scheme.exact, point, subgradient)
        lasts = np.zeros((2, formulation.height))
        return Vectors(point, result, following, subgradient, formulation.leading.apply(point), *lasts)

    def _set_penalty(self) -> None:
        scheme, scales, progress = self.scheme, self._acceleration.scales, self._progress
        with np.errstate(divide="ignore"):
            scheme.set_penalty(self._adaptation.schedule["rho"], self._adaptation.factors)
        self._for_kernels, self.rho = scheme.for_kernels(), float(self._adaptation.schedule["rho"])
        # In these units a move of any variable, or of y, changes the constraint about equally.
        scales[: self._problem.width] = np.sqrt(scheme.metric)
        scales[self._formulation.width :] = 1 / np.sqrt(scheme.penalty)
        self._anderson.restart()
        progress["is_adapted"], progress["is_fresh"], progress["length"] = 0, 1, math.nan

    def run(self, test: Any, history: Array) -> None:
        """See `loop.iterate`."""
        if self._progress["is_adapted"]:
            self.vectors.point[:] = self.vectors.following
            self._set_penalty()
        state = self._adaptation, self._acceleration, self.scheme.stiffness, self._best, self._progress
        if self._is_compiled:
            loop.iterate_compiled((self._for_kernels, self.vectors, test, *state), history)
        else:
            with np.errstate(all="ignore"):
                loop.iterate(self._for_kernels, self.vectors, test, *state, history)
        if self._progress["diverged"] != NO_BLOCK:
            raise divergence_of(self._problem.terms[self._progress["diverged"]])

    @property
    def rho_excursion(self) -> float:
        """The ratio of ρ to its first value, or the reciprocal if that is larger."""
        ratio = float(self._adaptation.schedule["rho"] / self._adaptation.schedule["first_rho"])
        return max(ratio, 1 / ratio)

    @property
    def penalties(self) -> Penalties:
        return Penalties(float(self._adaptation.schedule["rho"]), self._adaptation.factors)

    @property
    def best(self) -> Point:
        """The point of least residual among those tested. This and the next two are views."""
        return self._formulation.leave(self._best)

    @best.setter
    def best(self, point: Point) -> None:
        self._best = self._formulation.enter(point)

    @property
    def latest(self) -> Point:
        return self._formulation.leave(self.vectors.result)

    def ends(self) -> tuple[Point, Point]:
        """Where the last step began, and where it led."""
        return self._formulation.leave(self.vectors.point), self._formulation.leave(self.vectors.following)
