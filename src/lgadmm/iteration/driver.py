"""The one loop that runs every method, and the ways in which it can end."""

import dataclasses
import enum
import math
import numbers
import threading
from collections.abc import Callable
from typing import Any, Protocol

from lgadmm_kernels.jit import Array

from ..runtime.compiling import clock
from ..runtime.progress import progress_bar


class Status(enum.StrEnum):
    """Why a solve ended. Each member equals its name in lower case."""

    CONVERGED = enum.auto()
    ITERATION_LIMIT = enum.auto()
    TIME_LIMIT = enum.auto()
    STOPPED_BY_CALLBACK = enum.auto()
    INFEASIBLE = enum.auto()
    UNBOUNDED = enum.auto()
    NUMERICAL_FAILURE = enum.auto()


class Stall(enum.Enum):
    """A method's word that it is getting nowhere, and that another should take over. Users never see it."""

    STALLED = enum.auto()


@dataclasses.dataclass(slots=True, kw_only=True)
class Iteration:
    """One entry of a history, and what a callback receives.

    `residual` is the relative figure that is compared with `tol`. Fields that do not apply are None:
    `objective` and `h_step` need `solve(record=True)`, and only a callback of `solve` sees `x` and `y`.
    """

    iteration: int = 0
    seconds: float = 0.0
    residual: float
    primal_residual: float | None = None
    dual_residual: float | None = None
    rho: float | None = None
    objective: float | None = None
    h_step: float | None = None
    x: list[Array] | None = None
    y: Any = None


Callback = Callable[[Iteration], Any]


def check_positive(name: str, value: Any) -> None:
    if not (isinstance(value, float | numbers.Real) and 0 < float(value) < math.inf):
        raise ValueError(f"{name} must be a positive number, not {value!r}")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


@dataclasses.dataclass(frozen=True)
class Controls:
    """When to stop, and who is told on the way. The clock starts when this is made, and skips compiling."""

    tol: float
    max_iter: int
    time_limit: float | None = None
    callback: Callback | None = None
    progress: bool = False
    started: float = dataclasses.field(default_factory=clock)
    abandoned: threading.Event | None = None  # set by another thread, it ends the time allowed

    def __post_init__(self) -> None:
        check_positive("tol", self.tol)
        if not (isinstance(self.max_iter, int | numbers.Integral) and self.max_iter >= 1):
            raise ValueError(f"max_iter must be a positive whole number, not {self.max_iter!r}")
        if self.time_limit not in (None, 0, math.inf):
            check_positive("time_limit", self.time_limit)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, not {self.callback!r}")

    def elapsed(self) -> float:
        return clock() - self.started

    def out_of_time(self) -> bool:
        if self.abandoned and self.abandoned.is_set():
            return True
        return self.time_limit is not None and self.elapsed() >= self.time_limit


class Method(Protocol):
    """An iteration, as the driver sees it."""

    def steps(self, most: int) -> list[Iteration]:
        """Do from one to that many iterations from the current point, and measure each."""

    def verdict(self, record: Iteration) -> Status | Stall | None:
        """The method's own reason to stop after the last of those, if it has one."""

    def advance(self) -> None:
        """Choose the next point."""

    def expose(self, record: Iteration) -> Iteration:
        """The record as a callback sees it."""
        return dataclasses.replace(record)


class Stepwise(Method, Protocol):
    """A method whose iterations are long enough for the driver to see each one."""

    def step(self) -> Iteration:
        """Do one iteration."""

    def steps(self, most: int) -> list[Iteration]:
        return [self.step()]


def iterate(method: Method, controls: Controls, history: list[Iteration]) -> Status | Stall:
    """Run `method`, adding to `history`. Iterations already there count towards the limit."""
    with progress_bar(controls.progress) as tick:
        now = controls.elapsed()
        while True:
            is_watched = controls.callback is not None or controls.out_of_time()
            records = method.steps(1 if is_watched else controls.max_iter - len(history))
            begun, now = now, controls.elapsed()
            each = (now - begun) / len(records)
            for k, record in enumerate(records, 1):
                record.iteration, record.seconds = len(history) + k, begun + k * each
            history += records
            tick(len(records), record.residual)
            interrupted = controls.callback is not None and controls.callback(method.expose(record))
            verdict = method.verdict(record)
            if isinstance(verdict, Status):
                return verdict
            if interrupted:
                return Status.STOPPED_BY_CALLBACK
            if len(history) >= controls.max_iter:
                return Status.ITERATION_LIMIT
            if controls.out_of_time():
                return Status.TIME_LIMIT
            if verdict is Stall.STALLED:
                return verdict
            method.advance()


def ended(verdict: Status | Stall) -> Status:
    """For a method that has no other to hand over to."""
    return Status.NUMERICAL_FAILURE if verdict is Stall.STALLED else verdict
