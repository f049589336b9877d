"""The dual function under a box and linear constraints, and a projected Newton method for it.

The problem is to find the semidefinite y nearest to g with lower ≤ By ≤ upper, where B = (I; A) lists every
packed entry and then every linear constraint. With a multiplier w_k for each, the dual is to minimise

    θ(w) = ½‖(g + Bᵀw)₊‖² − Σ min(w_k lower_k, w_k upper_k)        (Gao and Sun, 2009).

That is smooth within each orthant, so a step keeps the signs (Bertsekas, 1982). One iteration, from w:

    1. Decompose g + Bᵀw, which gives y and θ.
    2. If the point is no better than the last, shorten the step that led to it, and repeat.
    3. A limit is active if it has a multiplier or is violated. For those alone, solve
       (B J Bᵀ + ridge) d = limit − By by conjugate gradients. J is the derivative of the projection.
    4. w ← w + d, but the multiplier of an inequality stops at zero.

Unlike `active_set` it takes any number of bounds at once, since each product is with a whole matrix.
"""

import math
from collections.abc import Sequence

import numpy as np

from lgadmm_kernels import spectral
from lgadmm_kernels.jit import Array
from lgadmm_kernels.packed import unpack
from lgadmm_kernels.updates import dot

from ....linalg.krylov import conjugate_gradients
from ....linalg.products import gram
from ....linalg.spectrum import Derivative, Eigensolver
from ...problem.minimisers import Squares
from ...problem.model import Problem
from ...problem.multipliers import Multipliers
from ..packing import PackedProblem
from .preconditioner import Preconditioner

_OF_THE_START = 1e-6  # the relative error that it may have, which the first step mends anyway
_NOISE = 10  # of θ, in roundings of ‖y‖². A point that is no worse by more is accepted
# The ridge is the Hessian's mean diagonal times the error times a damping, as in Levenberg and Marquardt's
# method. That falls by the factor at each accepted point, and rises at each other. It is needed where more
# limits are active than y's rank allows, since the Hessian is then singular.
_MOST_DAMPING, _LEAST_DAMPING, _FACTOR = 0.1, 1e-8, 4.0
_LEAST_SHARE = 0.1  # of a step, that a shorter one keeps: θ is no parabola across a change of rank
_LOOSEST_CG, _MOST_CG_STEPS = 0.1, 200  # a relative residual; 3 to 30 steps are usual
_SHARE_OF_GOAL = 0.1  # that the residual of the equation may leave in the next error


class ProjectedDual:
    """The point `w`, with θ, `y` and an estimate of its relative `error`. `products` counts those with J.

    The packed weights must all be 1. `blocks` are the nearly singular fixed ones.
    """

    def __init__(self, problem: Problem, packed: PackedProblem, blocks: Sequence[Array]) -> None:
        linear, sizes = problem.linear, problem.sizes
        assert linear is not None
        self._packed, self._linear, self._entries = packed, linear.scaled(packed.scale), len(packed.target)
        self.w, self.y = np.zeros(self._entries + len(linear.names)), np.empty(self._entries)
        self._eigen, self.derivative = Eigensolver(packed.n), Derivative(packed.n, np.float32)
        self._origin = np.zeros((2, self._entries))
        self.theta = self.error = self.gradient_norm = math.inf
        self.products, self._damping = 0, _MOST_DAMPING

        # For each row of B: its squared norm, and the size of its value.
        scaled = sizes * packed.scale**2
        of_entries = packed.pack(np.outer(scaled, scaled))
        self._squares = np.append(np.ones(self._entries), _nonzero(self._linear.squares))
        self._sizes = np.sqrt(np.append(of_entries, _nonzero(linear.scaled(sizes**-0.5).squares)))
        self._inverse = Preconditioner(packed, len(self.w), blocks)
        self.follow_shift()

    @property
    def multipliers(self) -> Array:
        """Of the linear constraints."""
        return self.w[self._entries :]

    def follow_shift(self) -> None:
        packed, linear = self._packed, self._linear
        taken = linear.values(packed.pack(np.diag(packed.shift * packed.scale**2)))
        self._lower = np.append(packed.lower, linear.lower - taken)
        self._upper = np.append(packed.upper, linear.upper - taken)
        self._is_equality, self._is_stale = self._lower == self._upper, True
        self._base_theta = self._base_gradient_norm = math.inf  # since θ is now another function

    def start_from(self, S: Array) -> None:
        """The multipliers that suit a packed dual are those of the projection of g + S on the limits."""
        packed, multipliers, rest = self._packed, Multipliers(self._linear), slice(self._entries, None)
        multipliers.set_limits(self._lower[rest], self._upper[rest])
        distance = Squares(packed.target, packed.weight, packed.lower, packed.upper, rho=0.0)
        multipliers.solve(distance, S.copy(), self.y, _OF_THE_START * self._sizes[rest])
        free = packed.target + S + self._linear.adjoint(multipliers.values)
        self.w = np.append(free.clip(packed.lower, packed.upper) - free, multipliers.values)

    def _values(self, y: Array) -> Array:
        return np.append(y, self._linear.values(y))

    def _adjoint(self, w: Array) -> Array:
        return w[: self._entries] + self._linear.adjoint(w[self._entries :])

    def decompose(self, dtype: type) -> None:
        """Step 1. The next step would move y by √(rᵀ Hessian⁻¹ r), for which the diagonal stands in."""
        eigen, w, lower, upper = self._eigen, self.w, self._lower, self._upper
        eigen.use(dtype)
        unpack(self._packed.target + self._adjoint(w), eigen.vectors)
        eigen.decompose()
        self.derivative.linearize(eigen)
        self._inverse.update(self.derivative)
        eigen.pack_positive_part(self.y)
        values = self._values(self.y)
        limits = np.where(w > 0, lower, np.where(w < 0, upper, values.clip(lower, upper)))
        self._residual = r = limits - values
        square = dot(self.y, self.y)
        self.theta, self._noise = square / 2 - dot(w, limits), float(np.finfo(dtype).eps) * _NOISE * square
        relative = r / self._sizes
        self.error = math.sqrt(dot(relative, self._inverse(relative)) / self._packed.n)
        self.gradient_norm = math.sqrt(dot(r, r / self._squares))
        self._is_stale = False

    def negative_part(self) -> Array:
        """Of g + Bᵀw, as a square matrix that is semidefinite by construction: the dual of the cone."""
        vectors, values = self._eigen.vectors, self._eigen.values
        return gram(vectors[values < 0].T * np.sqrt(-values[values < 0], dtype=float))

    def advance(self, goal: float) -> None:
        """Steps 2 to 4. Large multipliers leave θ few digits, so a halved gradient counts as better too."""
        if self._is_stale:  # the limits have moved since step 1
            return
        if self.theta < self._base_theta or self.gradient_norm < self._base_gradient_norm / 2:
            self._base, self._base_theta = self.w, self.theta + self._noise
            self._base_gradient_norm = self.gradient_norm
            self._signs = np.sign(np.where(self.w == 0, self._residual, self.w))
            self._step = self._newton_step(goal)
            self._fall = dot(self._residual, self._step)  # of θ, to first order
            self._damping = max(self._damping / _FACTOR, _LEAST_DAMPING)
        else:
            self._damping = min(self._damping * _FACTOR, _MOST_DAMPING)
            share = self._fall / (2 * (self.theta - self._base_theta + self._fall) or math.inf)
            share = min(max(share, _LEAST_SHARE), 0.5)  # to the least of the parabola through what is known
            self._step, self._fall = share * self._step, share * self._fall
        self.w = self._base + self._step
        self.w[(self.w * self._signs < 0) & ~self._is_equality] = 0.0

    def _newton_step(self, goal: float) -> Array:
        J, inverse, image = self.derivative, self._inverse, np.empty(self._entries)
        ridge = self._damping * min(self.error, 1.0) * inverse.mean
        scales = ((self._signs != 0) | self._is_equality) / self._squares  # zeros keep the inactive ones out

        def apply(h: Array) -> Array:
            self.products += 1
            spectral.expand(self._adjoint(h), self._origin, J.arrays, J.side, math.inf, image)
            return self._values(image) + ridge * self._squares * h

        def precondition(r: Array) -> Array:
            return scales * inverse(r, ridge)

        return conjugate_gradients(apply, precondition, self._residual, self._accuracy(goal), _MOST_CG_STEPS)[
            0
        ]

    def _accuracy(self, goal: float) -> float:
        """√error keeps the rate superlinear, and costs least; but the last step should reach the goal."""
        error = self.error or math.inf
        useful = error if error**2 < goal else math.sqrt(error)
        return min(max(useful, _SHARE_OF_GOAL * goal / error), _LOOSEST_CG)


def _nonzero(squares: Array) -> Array:
    """A constraint may have no coefficients."""
    return np.where(squares > 0, squares, 1.0)
