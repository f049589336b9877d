"""The projection on the matrices whose condition number is capped."""

import numpy as np
from scipy.linalg.blas import dgemm

from lgadmm_kernels import packed
from lgadmm_kernels.jit import Array

from ....linalg.projection import Cone, Projected, unpacked
from ....linalg.spectrum import eigh
from ..packing import PackedProblem


class Capped(Cone):
    """X keeps the cap even if its extreme eigenvalues each move outwards by the height. Any S is a dual."""

    def __init__(self, problem: PackedProblem, cap: float, floor: float) -> None:
        self._problem, self._cap, self._floor = problem, cap, floor

    def project(self, V: Array, out: Array, allowance: float) -> Projected:
        height = self._problem.shift[0] - self._floor
        offset = float((self._cap - 1) * self._floor - 2 * height) * self._problem.scale[0] ** 2
        values, vectors = eigh(unpacked(V))
        moves = clip_spectrum(values, self._cap, offset) - values
        moved = vectors[:, moves != 0]
        packed.pack(dgemm(1.0, moved * moves[moves != 0], moved, trans_b=1).T, out)
        out += V
        return Projected()


def clip_spectrum(values: Array, cap: float, offset: float) -> Array:
    """The nearest values that lie between some u ≥ 0 and cap·u + offset.

    A matrix's projection keeps its eigenvectors, and clips its eigenvalues so (Tanaka and Nakata, 2014). Half
    the derivative of the squared distance in u is

        Σ (u − λ)₊ − cap·Σ (λ − cap·u − offset)₊.

    That rises, and is linear between the corners at which an eigenvalue begins or ceases to be clipped.
    """
    least = max(-offset / (cap - 1), 0.0) if cap > 1 else 0.0
    corners = np.unique(np.r_[least, values, (values - offset) / cap].clip(least))
    raised = (corners[:, None] - values).clip(0).sum(axis=1)
    lowered = (values - (cap * corners + offset)[:, None]).clip(0).sum(axis=1)
    u = np.interp(0.0, raised - cap * lowered, corners)
    return values.clip(u, max(cap * u + offset, u))
