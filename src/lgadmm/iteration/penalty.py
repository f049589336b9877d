"""When ρ may change."""

from lgadmm_kernels import tuning

_MOST_CHANGES = 200  # finitely many, so that the convergence proof applies from the last one on


class Penalty:
    """Adapts ρ at the ends of windows that grow longer, and never by the clock."""

    def __init__(self, rho: float, adaptive: bool = True, first_window: int = 2) -> None:
        self.rho = rho
        self._changes_left = _MOST_CHANGES if adaptive else 0
        self._range = rho * 1e-12, rho * 1e12
        self._window = first_window
        self._wait = 1

    def due(self) -> bool:
        """Count an iteration; true when a window ends. The first window starts after the first iteration."""
        self._wait -= 1
        if self._wait > 0 or not self._changes_left:
            return False
        self._wait, self._window = self._window, tuning.next_window(self._window)
        return True

    def rebalance(self, primal_move: float, scaled_multiplier_move: float) -> float:
        """Take the movements of the primal variables and of y/ρ; return the factor by which ρ changed."""
        factor = tuning.penalty_factor(primal_move, scaled_multiplier_move)
        if factor == 1.0 or not self._range[0] < self.rho * factor < self._range[1]:
            return 1.0
        self.rho *= factor
        self._changes_left -= 1
        return factor
