"""`solve` and its result."""

import contextlib
import dataclasses
import numbers
import statistics
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lgadmm_kernels.jit import Array

from ..functions.base import finite
from ..iteration.driver import Callback, Controls, Iteration, Status, check_choice, check_positive, iterate
from ..iteration.penalty import Penalty
from .block import Block
from .run import Run
from .schemes import SCHEMES, Point
from .subproblem import Subproblem
from .workers import Workers


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution:
    """What `solve` reached.

    Attributes:
        x: One array for each block, each in its function's domain.
        y: The multiplier, shaped like b, with A_iᵀy ∈ ∂f_i(x_i) at a solution.
        message: The status in words, with the block to blame for a numerical failure.
        ergodic: With `record=True` and L-GADMM, the average (x, y) of the paper's Theorem 4.1.
    """

    x: list[Array]
    y: Array
    objective: float
    status: Status
    message: str
    history: tuple[Iteration, ...]
    ergodic: tuple[list[Array], Array] | None

    @property
    def converged(self) -> bool:
        return self.status == Status.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.history)

    def __repr__(self) -> str:
        return f"Solution: {self.message}; objective {self.objective:.8g} after {self.iterations} iterations"


def solve(
    blocks: Sequence[Block],
    b: ArrayLike,
    *,
    method: Literal["lgadmm", "admm-g", "tadmm"] = "lgadmm",
    rho: float | None = None,
    gamma: float | None = None,
    accelerate: bool = True,
    tol: float = 1e-6,
    stop: Literal["residuals", "paper"] = "residuals",
    max_iter: int = 20_000,
    time_limit: float | None = None,
    warm_start: Solution | tuple[Sequence[ArrayLike], ArrayLike | None] | None = None,
    threads: int | None = None,
    record: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
) -> Solution:
    """Minimise Σ f_i(x_i) subject to Σ A_i x_i = b. Warns, and says why in `status`, if it does not converge.

    Args:
        blocks: Two or more. All but the last are updated independently.
        b: An array, which also sets the variables' shapes. A number will do if some A is a matrix.
        method: The paper's Algorithm 1, or one of its two baselines.
        rho: The penalty. By default it is chosen and adapted; a given one is kept.
        gamma: The relaxation, in (0, 2). For the baselines it is their α.
        accelerate: Use safeguarded Anderson acceleration.
        tol: The bound on the stopping rule's relative measure.
        stop: Primal and dual residuals, or the paper's ratio of each step to the first.
        max_iter, time_limit: Limits, the second in seconds.
        warm_start: An earlier `Solution`, or a pair (list of x, y or None). The default start is zero.
        threads: For the independent blocks. By default threads are used if they measure faster.
        record: Keep the objective and the H-norm step in `history`, and the ergodic average.
        callback: Called with each `Iteration`, which then holds x and y. A true return value stops the solve.
        progress: Show a progress bar.
    """
    controls = Controls(tol, max_iter, time_limit, callback, progress)
    check_choice("method", method, tuple(SCHEMES))
    check_choice("stop", stop, ("residuals", "paper"))
    for name, value in ("rho", rho), ("gamma", gamma):
        if value is not None:
            check_positive(name, value)
    if threads is not None and not (isinstance(threads, numbers.Integral) and threads >= 1):
        raise ValueError(f"threads must be None or a positive whole number, not {threads!r}")
    blocks = list(blocks)
    b = _right_hand_side(b, blocks)
    checked = [Subproblem(block, i, b.shape) for i, block in enumerate(blocks)]
    if len(checked) < 2:
        raise ValueError(f"solve needs at least two blocks, but got {len(checked)}")

    with contextlib.closing(Workers(threads)) as workers:
        scheme = SCHEMES[method](checked, b, gamma, workers)
        start, penalty = _start(warm_start, checked, b), _penalty(rho, warm_start, checked)
        scheme.set_rho(penalty.rho)
        for condition in scheme.broken_conditions():
            warnings.warn(f"convergence is proven only if {condition}", stacklevel=2)
        run = Run(scheme, start, penalty, tol, accelerate, stop, record)
        history: list[Iteration] = []
        status = iterate(run, controls, history)

    message = status.replace("_", " ") + (f": {run.failure}" if run.failure else "")
    if status != Status.CONVERGED:
        warnings.warn(f"solve did not converge in {len(history)} iterations: {message}", stacklevel=2)
    x, y = run.shaped(run.answer)
    return Solution(
        x=x,
        y=y,
        objective=np.nan if run.failure else run.objective(),
        status=status,
        message=message,
        history=tuple(history),
        ergodic=run.shaped(run.theory.average()) if run.theory else None,
    )


def _right_hand_side(value: ArrayLike, blocks: list[Block]) -> Array:
    b = finite("b", value)
    shapes: Any = (getattr(getattr(block, "A", None), "shape", ()) for block in blocks)
    b = b if b.ndim else np.full(next((shape[0] for shape in shapes if len(shape) == 2), 0), b)
    if not b.size:
        raise ValueError("b sets the variables' shapes, so it must be an array unless some A is a matrix")
    return b


def _penalty(rho: float | None, warm_start: Any, blocks: list[Subproblem]) -> Penalty:
    """A P or τ of the user's meets the proof's conditions only for some ρ, so then ρ stays put."""
    if rho is not None or not all(block.follows_rho for block in blocks):
        return Penalty(float(rho or 1.0), adaptive=False)
    if isinstance(warm_start, Solution):
        return Penalty(warm_start.history[-1].rho or 1.0, first_window=20)
    return Penalty(1 / statistics.geometric_mean(block.map.squared_norm for block in blocks), first_window=5)


def _start(warm_start: Any, blocks: list[Subproblem], b: Array) -> Point:
    if warm_start is None:
        return Point([np.zeros(block.size) for block in blocks], np.zeros(b.size))
    if isinstance(warm_start, Solution):
        warm_start = warm_start.x, warm_start.y
    if not (isinstance(warm_start, tuple) and len(warm_start) == 2 and len(warm_start[0]) == len(blocks)):
        raise ValueError(f"warm_start must be a Solution, or a tuple (x, y) with {len(blocks)} arrays in x")
    x, y = warm_start

    def flat(name: str, value: Any, shape: tuple[int, ...]) -> Array:
        array = finite(f"warm_start for {name}", value)
        if array.shape != shape:
            raise ValueError(f"warm_start for {name} has shape {array.shape}, not {shape}")
        return array.ravel()

    parts = [flat(block.name, part, block.shape) for block, part in zip(blocks, x, strict=True)]
    return Point(parts, np.zeros(b.size) if y is None else flat("y", y, b.shape))
