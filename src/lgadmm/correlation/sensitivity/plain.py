"""Gradients for whole stacks at once, where only the diagonal is constrained; and the step to covariances."""

import contextlib
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array
from lgadmm_kernels.small import gradients as kernels

from ...runtime.dispatch import local_threads
from ..problem import features
from ..problem.covariance import correlations_of, products_of_deviations
from ..problem.labels import Names
from ..problem.model import set_diagonals
from ..problem.stack import Stack, read_matrices

FEATURES = {features.WEIGHT_VECTOR}
_LARGEST_IN_A_STACK = 64  # the order up to which the lanes are known to beat LAPACK; their work grows as n⁴
_CHUNK_WORK, _OVERHEAD = 250_000, 100  # a matrix's work is n³ + _OVERHEAD, and a chunk's about 2 ms
_LANES = 8  # matrices that a kernel takes at once
_ABOVE_THE_FLOOR = 1.001  # a diagonal entry within this factor of the floor may force a singular result


def gradients(X: Array, S: Array, G: Array, d: Array, floor: float, is_kept: bool) -> tuple[Array, Array]:
    """For the weights H_ij = d_i d_j. Also says which are done: the others need the general path."""
    X, S, G = (np.require(each, requirements=["C", "W"]) for each in (X, S, G))  # so one compilation serves
    out, is_done = np.empty(X.shape), np.empty(len(X), bool)
    size = _LANES * max(_CHUNK_WORK // (len(d) ** 3 + _OVERHEAD) // _LANES, 1)

    def solve(start: int) -> None:
        run = slice(start, start + size)
        kernels.gradients(X[run], S[run], G[run], d, floor, out[run], is_done[run])

    if len(X) <= size:
        solve(0)
    else:
        with local_threads(serial=False) as pool:
            list(pool.map(solve, range(0, len(X), size)))
    if not is_kept:
        set_diagonals(out, 0.0)
    return out, is_done


def read_gradients(stack: Stack, G: Any, shape: tuple[int, ...]) -> Array:
    """G, aligned by label, with one matrix for each place of this shape."""
    n = stack.n
    G = read_matrices("G", G, Names(stack.matrices.rows), n)
    if G.shape[-2:] == (n, n):
        with contextlib.suppress(ValueError):
            return np.broadcast_to(G, (*shape, n, n)).reshape(-1, n, n)
    raise ValueError(f"G has the shape {G.shape}, which is no {n}×{n} matrix or stack that fits {shape}")


def of_stack(stack: Stack, rows: Array | slice, X: Array, S: Array, G: Array) -> tuple[Array, Array]:
    """`gradients` for these rows of a stack, in the caller's units. None is done unless it is plain."""
    request, given = stack.request, stack.matrices.values[rows]
    weights = np.ones(stack.n) if request.weights is None else request.weights
    is_plain = all(option is None for option in (request.lower, request.upper, request.fixed))
    is_plain &= not (stack.own or stack.features) and weights.ndim == 1 and bool(weights.all())
    if not is_plain or request.decimals is not None or stack.n > _LARGEST_IN_A_STACK:
        return np.empty(G.shape), np.zeros(len(G), bool)
    d, floor = np.sqrt(weights), float(request.min_eig or 0.0)
    with np.errstate(all="ignore"):  # of a matrix that failed, or has a variance of zero
        if request.covariance:
            given = (given + given.swapaxes(1, 2)) / 2
            scale = products_of_deviations(given)
            G = (G + G.swapaxes(1, 2)) / 2 * scale
        out, is_done = gradients(X, S, G, d, floor, isinstance(request.diagonal, str))
        if request.covariance:
            out = by_covariances(out, G * X, correlations_of(given), scale)
    is_done &= np.isfinite(np.einsum("kij->k", given) + np.einsum("kij->k", out))
    is_done[np.nonzero(X.diagonal(0, 1, 2) <= _ABOVE_THE_FLOOR * floor)[0]] = False
    return out, is_done


def by_covariances(gradient: Array, direct: Array, C: Array, scale: Array) -> Array:
    """From the gradient by the correlations C, which is zero on the diagonal, to that by scale ∘ C.

    For scale_ij = σ_i σ_j, `direct` is the gradient by log scale while C is held. As C = covariances/scale,

        the gradient by σ_i² is Σ_j (direct − gradient ∘ C)_ij / σ_i².
    """
    out = gradient.copy()
    set_diagonals(out, (direct - gradient * C).sum(axis=-1))
    return out / scale
