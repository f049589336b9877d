"""A checked block, and the minimisation that updates it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array

from ..functions.base import finite
from ..iteration.driver import check_positive
from .block import Block
from .maps import Shape, as_map, spectrum_ends


class NumericalFailure(ArithmeticError):
    """Ends a solve with that status, and this message."""


class Subproblem:
    """Minimise f(x) − ⟨Aᵀp, x⟩ + ½‖x − x_k‖²_M, for M = ρAᵀA + P. Every method's block update has this form.

    Unless the user set P or τ, M = ρ·`damping`·‖A‖²·I, which is the block's own scale. A damping of None
    stands for P = 0.
    """

    def __init__(self, block: Block, index: int, b_shape: Shape) -> None:
        self.name = f"blocks[{index}]"
        if not isinstance(block, Block):
            raise TypeError(f"{self.name} must be a Block, not {type(block).__name__}")
        if not (callable(block.f) and callable(getattr(block.f, "prox", None))):
            raise TypeError(f"{self.name}: f must have f(x) and f.prox(v, step), but is {block.f!r}")
        self.f, self._tau = block.f, block.tau
        self.damping: float | None = None
        try:
            self.map = as_map(block.A, b_shape)
            self.size = math.prod(self.map.shape)
            self.shape = self.map.shape if block.shape is None else tuple(np.atleast_1d(block.shape).tolist())
            if math.prod(self.shape) != self.size:
                raise ValueError(f"shape is {self.shape}, but A and b imply {self.size} entries")
            self._P = self._proximal_matrix(block)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from error
        self.norm = math.sqrt(self.map.squared_norm)
        self.custom = block.P is not None or block.tau is not None
        self.follows_rho = block.tau is None and (self._P is None or not abs(self._P).max())

    def _proximal_matrix(self, block: Block) -> Any:
        if block.tau is not None:
            check_positive("tau", block.tau)
            if block.P is not None:
                raise ValueError("give P or tau, not both")
        if block.P is None:
            return None
        P = block.P.tocsr() if scipy.sparse.issparse(block.P) else finite("P", block.P)
        if P.ndim and (P.shape != (self.size,) * 2 or not abs(P - P.T).max() <= 1e-10 * abs(P).max()):
            raise ValueError(f"P must be a number or a symmetric {self.size}×{self.size} matrix")
        return P

    def set_rho(self, rho: float) -> None:
        """Find `largest` = ‖M‖, and whether M is that multiple of the identity."""
        self._rho, self._scalar = rho, True
        if self._tau is not None:
            self.largest = float(self._tau)
        elif self._P is None and self.damping is not None:
            self.largest = rho * self.damping * self.map.squared_norm
        else:
            self._scalar = False
            least, largest = spectrum_ends(self.metric, self.size)
            if not least > -1e-10 * largest or largest <= 0:
                raise ValueError(f"{self.name}: ρAᵀA + P is not positive, so the subproblem has no minimum")
            self._scalar = least >= (1 - 1e-12) * largest
            self.largest = largest if self._scalar else 1.01 * largest

    def metric(self, x: Array) -> Array:
        """M x."""
        if self._scalar:
            return self.largest * x
        out = self._rho * self.map.gram(x)
        return out if self._P is None else out + (self._P @ x if self._P.ndim else self._P * x)

    def prox(self, v: Array, step: float) -> Array:
        """The user's prox on a flat array, checked. It may overwrite v."""
        if not updates.norm(v) < 1e150:
            raise NumericalFailure(f"the iterates of {self.name} diverged")
        try:
            x = np.asarray(self.f.prox(v.reshape(self.shape), step))
        except ValueError as error:
            raise ValueError(
                f"{self.name}: its prox failed on a variable of shape {self.shape}: {error}"
            ) from error
        except Exception as error:
            error.add_note(f"raised by the prox of {self.name}")
            raise
        if x.shape not in (self.shape, (self.size,)) or x.dtype.kind not in "fiu":
            raise ValueError(
                f"{self.name}: its prox returned {x.dtype} of shape {x.shape}, not real {self.shape}"
            )
        x = np.array(x, dtype=float, order="C").ravel()
        if not updates.norm(x) < math.inf:
            raise NumericalFailure(f"the prox of {self.name} returned NaN or an infinite value")
        return x

    def update(self, x: Array, p: Array) -> tuple[Array, Array]:
        """The minimiser, and the subgradient of f there that its optimality condition gives."""
        pull = self.map.adjoint(p)
        new = self.minimise(self.prox, x, pull)
        if self._scalar:
            updates.subgradient(x, new, self.largest, pull)
            return new, pull
        return new, pull - self.metric(new - x)

    def minimise(self, prox: Callable[[Array, float], Array], x: Array, pull: Array) -> Array:
        """One prox if M is scalar. Otherwise accelerated proximal gradient steps, down to rounding error."""
        step, point = 1 / self.largest, np.empty(self.size)
        updates.combine(1.0, x, step, pull, point)
        new = prox(point, step)
        if self._scalar:
            return new
        old, probe, run = x, x, 0
        scale = updates.norm(x) + step * updates.norm(pull)
        for _ in range(20_000):
            if updates.distance(new, probe) <= 1e-14 * (scale + updates.norm(new)):
                return new
            run = 0 if updates.dot(probe - new, new - old) > 0 else run + 1  # restart when momentum misleads
            probe, old = new + run / (run + 3) * (new - old), new
            new = prox(probe + step * (pull - self.metric(probe - x)), step)
        raise NumericalFailure(
            f"the exact subproblem of {self.name} is too ill-conditioned; leave its P unset"
        )
