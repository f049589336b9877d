"""Newton's method for the dual function θ(z), which `lgadmm_kernels.newton` defines.

One iteration, from z:

    1. Decompose G + 𝒜*z, which gives θ and its gradient g.
    2. If the point is no better than the last, go half of the way back to that, and repeat.
    3. Solve (V + μ diag V) d = −g by conjugate gradients, for the generalised Hessian V.
    4. z ← z + d.

The rate is quadratic (Qi and Sun, 2006). The diagonal preconditioner is that of Borsdorf and Higham (2010).
"""

import math

import numpy as np

from lgadmm_kernels import newton as kernels
from lgadmm_kernels.jit import Array
from lgadmm_kernels.spectral import count_nonpositive

from ....linalg.krylov import conjugate_gradients
from ....linalg.spectrum import Derivative, Eigensolver

_RIDGE = 0.1  # μ is this share of the relative gradient. Far from the answer V can be singular
_LOOSEST_CG, _MOST_CG_STEPS = 0.1, 200  # a relative residual; about 3 steps are usual
_SHARE_OF_GOAL = 0.02  # that the residual of the equation may leave in the next gradient


class Dual:
    """The point `z`, with θ and the gradient there. `base` is the last point that was accepted."""

    def __init__(self, G: Array, mask: Array, z: Array, bounds: kernels.Bounds = None) -> None:
        self._G, self._mask, self.bounds = G, mask, bounds
        self.vectors = np.zeros((4, len(z)))
        self.z, self._base, self._step, self._gradient = self.vectors
        self.z[:], self._curvature = z, np.ones(len(z))
        self.theta = self.gradient_norm = math.inf
        self.forget_base()

    def forget_base(self, only_theta: bool = False) -> None:
        """For when the next point cannot be compared with it, and so is to be accepted."""
        self._base_theta = math.inf
        if not only_theta:
            self._base_gradient_norm = math.inf

    def decompose(self, eigen: Eigensolver) -> float:
        """Step 1, in the solver's precision. Returns an estimate of the answer's relative error."""
        kernels.assemble(self._G, len(self._mask), self.bounds, self.z, eigen.vectors)
        eigen.decompose()
        kernels.centre(self._G, eigen.values, self.z)
        return self._evaluate(eigen)

    def perturb(self, eigen: Eigensolver, derivative: Derivative) -> float:
        """The same after a short step, to first order in the eigenvectors before it."""
        m, split = len(self._mask), count_nonpositive(eigen.values)
        neglected = kernels.perturb(derivative.arrays, m, self.bounds, self._step, eigen.vectors, split)
        return self._evaluate(eigen) + neglected / (eigen.norm_of_positive_part() or math.nan)

    def _evaluate(self, eigen: Eigensolver) -> float:
        G, mask, z, g = self._G, self._mask, self.z, self._gradient
        self.theta = kernels.evaluate(G, mask, self.bounds, z, *eigen.positive_pairs(), eigen.squares(), g)
        sizes = self.bounds[3] if self.bounds else g[:0]
        self.gradient_norm, error = kernels.measure(G, len(mask), sizes, g, self._curvature)
        return error

    def advance(self, derivative: Derivative, goal: float) -> None:
        """Steps 2 to 4. Near the end θ's change is below rounding, so a halved gradient counts as better."""
        if self.theta < self._base_theta or self.gradient_norm < self._base_gradient_norm / 2:
            self._base_theta, self._base_gradient_norm = self.theta, self.gradient_norm
            self._base[:] = self.z
            self._step[:] = self._newton_step(derivative, goal)
        else:
            self._step /= 2
        np.add(self._base, self._step, out=self.z)

    def _newton_step(self, derivative: Derivative, goal: float) -> Array:
        arrays, (first, count), mask = derivative.arrays, derivative.side, self._mask
        kernels.hessian_diagonal(arrays, first, count, mask, self._curvature)
        ridge = _RIDGE * min(self.gradient_norm, 1.0) * self._curvature
        product = np.empty(len(ridge))

        def apply(h: Array) -> Array:
            kernels.hessian_product(arrays, first, count, mask, self.bounds, ridge, h, product)
            return product

        side, accuracy = self._right_hand_side(), self._accuracy(goal)
        return conjugate_gradients(apply, lambda r: r / self._curvature, side, accuracy, _MOST_CG_STEPS)[0]

    def _accuracy(self, goal: float) -> float:
        """An equation solved to the order of ‖g‖ keeps the rate quadratic (Eisenstat and Walker, 1996).

        With entries fixed off the diagonal its products are many, and √‖g‖ costs less, until the last step.
        """
        norm = self.gradient_norm
        is_strict = len(self.z) == len(self._G) or norm**2 < _SHARE_OF_GOAL * goal
        useful = _LOOSEST_CG * norm if is_strict else math.sqrt(norm)
        return min(max(useful, _SHARE_OF_GOAL * goal / (norm or math.inf)), _LOOSEST_CG)

    def _right_hand_side(self) -> Array:
        """−g; or, for the diagonal alone, −(b + g) log(1 + g/b).

        That is Newton's method for log Y_ii = log b_i, which is nearer to linear in z, and saves about one
        decomposition in five. It is trusted while each Y_ii is within a factor of two of b_i.
        """
        g, b = self._gradient, self._G.diagonal()
        if len(g) == len(b) and (relative := g / b).min() > -0.5 and relative.max() < 1:
            return -(b + g) * np.log1p(relative)
        return -g
