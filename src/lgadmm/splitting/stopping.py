"""The measures that end a `solve`."""

import math

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.updates import distance, dot, norm

from ..iteration.driver import Iteration
from .schemes import Point, Scheme, Step

_ROUNDING = 100 * float(np.finfo(float).eps)


class Residuals:
    """Relative residuals that do not change if a block, the constraint or the objective is rescaled.

    Primal: the larger of ‖r‖ / max(‖A_i x_i‖, ‖b‖) and |yᵀr| / Σ|yᵀA_i x_i|, for r = ΣAx − b. The second is
    r's effect on the objective, which a block with a small map feels long after the first looks small.
    Dual: max ‖g_i − A_iᵀy‖ / (‖A_i‖‖y‖), for the subgradient g_i ∈ ∂f_i(x_i) that the update found.

    Where x or y tends to zero, a millionth of its largest size so far stands in for it. What lies at rounding
    level counts as zero.
    """

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._b_size = scheme, norm(scheme.b)
        self._primal_peak = self._dual_peak = 0.0

    def measure(self, old: Point, step: Step) -> Iteration:
        y, worst, terms = step.answer.y, 0.0, []
        size, y_size = max(step.size, self._b_size), norm(y)
        for block, x, subgradient in zip(self._scheme.blocks, step.answer.x, step.subgradients, strict=True):
            pull = block.map.adjoint(y)
            noise = _ROUNDING * (block.largest * norm(x) + self._scheme.rho * block.norm * size)
            worst = max(worst, (distance(subgradient, pull) - noise) / block.norm)
            terms.append(dot(pull, x))
        effect = max(abs(sum(terms) - dot(y, self._scheme.b)) - _ROUNDING * size * y_size, 0.0)
        self._primal_peak, self._dual_peak = max(self._primal_peak, size), max(self._dual_peak, y_size)
        size, y_size = max(size, 1e-6 * self._primal_peak), max(y_size, 1e-6 * self._dual_peak)
        worth = max(sum(map(abs, terms)), 1e-4 * size * y_size)
        primal, dual = max(_ratio(step.violation, size), _ratio(effect, worth)), _ratio(worst, y_size)
        return Iteration(residual=max(primal, dual), primal_residual=primal, dual_residual=dual)


def _ratio(error: float, size: float) -> float:
    return error / size if size else (1.0 if error else 0.0)


class StepRatios:
    """The paper's rule: the largest ratio of a variable's step to its first. A zero first step is skipped."""

    def __init__(self, count: int) -> None:
        self._first = [0.0] * (count + 1)

    def measure(self, old: Point, step: Step) -> Iteration:
        new = step.following
        steps = [distance(*pair) for pair in zip([*old.x, old.y], [*new.x, new.y], strict=True)]
        self._first = [first or latest for first, latest in zip(self._first, steps, strict=True)]
        return Iteration(residual=max(map(_ratio, steps, self._first)))


def is_infeasible(scheme: Scheme, x: list[Array]) -> bool:
    """Whether x minimises ‖ΣAx − b‖ over the functions' domains, with that minimum clearly above zero.

    It does if no block can move against the residual. A prox with a vanishing step projects on the domain.
    The trial move is long, so that a block that is free to make it shows even through a badly scaled map.
    """
    total, size = scheme.total(x)
    residual = total - scheme.b
    violation, scale = norm(residual), max(size, norm(scheme.b))
    if not violation > 1e-9 * scale:
        return False
    reach, gain = 1e4 * scale / violation, 0.0
    for block, part in zip(scheme.blocks, x, strict=True):
        gradient = block.map.adjoint(residual)
        moved = block.prox(part - reach / block.map.squared_norm * gradient, 1e-30 / block.largest)
        gain += dot(gradient, part - moved)
    return math.isfinite(gain) and gain < 1e-3 * violation**2
