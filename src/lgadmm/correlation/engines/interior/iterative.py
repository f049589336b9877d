"""The Newton equations by conjugate gradients, for wide cliques whose multipliers have a small rank.

A clique adds Δ → K Δ K to the weights. With K = Σ κ_a v_a v_aᵀ, that map has the eigenvalues κ_a κ_b, on the
matrices v_a v_bᵀ + v_b v_aᵀ. Along the path κ_a grows only in the range of the multiplier, and falls in that
of the clique. So if the known entries are nearly consistent, few products κ_a κ_b exceed the weights.

The preconditioner is B + U Uᵀ, inverted by Woodbury's formula. U holds each clique's largest products, and B
is the diagonal of all else. Entries with no weight have a full block in B, since nothing else holds them.
Compare Zhang and Lavaei, "Modified interior-point method for large-and-sparse low-rank semidefinite
programs", IEEE CDC 2017.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import LinearOperator, cg

from lgadmm_kernels.jit import Array

from ...problem.chordal import Clique
from .program import Front, Program

_STIFF = 0.25  # a product below this share of the usual weight does not slow the iteration
_RIDGE = 1e-14  # of the largest product, added where there is no weight: Woodbury's formula resolves no less
_RESIDUAL = 1e-8  # relative. What is left is infeasibility of the dual, which weakens the proof
_MOST_ITERATIONS = 150  # about the price of an elimination; 10 to 35 are usual
_SPARE_RANK = 2  # the multiplier's rank is not known before the end


def stiff_products(blocks: list[Array]) -> int:
    """How many products κ_a κ_b will grow in one clique, going by a sample of the cliques' data.

    A multiplier has about the rank of the negative part that it has to remove.
    """
    rank = _SPARE_RANK + max(int(np.sum(np.linalg.eigvalsh(block) < 0)) for block in blocks)
    return rank * (rank + 1) // 2


def seconds_a_step(cliques: int, size: int, products: int) -> float:
    """On a nominal core: the cliques' scaling, their columns and iterations, and Woodbury's factorisation."""
    return cliques * (1e-3 + (1.2e-6 + 3e-8 * products) * size**2) + 1e-11 * (cliques * products) ** 3


def _columns(roots: Array, rows: Array, columns: Array, a: Array, b: Array) -> Array:
    """For each pair (a, b), √(κ_a κ_b) times its unit eigenmatrix, at these entries. `roots` is the √κ_a v_a.

    An entry off the diagonal stands for itself and its mirror image.
    """
    first, second = roots[:, a], roots[:, b]
    products = first[rows] * second[columns] + second[rows] * first[columns]
    return products * np.where(a == b, 1.0, math.sqrt(2)) * np.where(rows == columns, 0.5, 1.0)[:, None]


class _Share:
    """One clique's share of the preconditioner: its columns `U`, and what its other products add to B."""

    def __init__(self, front: Front, K: Array, weights: Array, most: int) -> None:
        self.variables, self.unweighted = front.variables, weights == 0
        values, vectors = np.linalg.eigh(K)
        roots, (a, b) = vectors * np.sqrt(values.clip(0)), np.triu_indices(len(K))
        products = values[a] * values[b]
        usual = 0.0 if self.unweighted.all() else np.median(weights[~self.unweighted])
        stiff = np.argsort(-products)[:most]
        stiff = stiff[products[stiff] > _STIFF * usual]
        self.U = _columns(roots, front.rows, front.columns, a[stiff], b[stiff])

        is_soft = np.ones(K.shape)
        is_soft[a[stiff], b[stiff]] = is_soft[b[stiff], a[stiff]] = 0.0
        self.diagonal = 2 * (roots**2 @ is_soft @ roots.T**2)[front.rows, front.columns]
        entries = front.rows[self.unweighted], front.columns[self.unweighted]
        soft = _columns(roots, *entries, np.delete(a, stiff), np.delete(b, stiff))
        self.ridge = _RIDGE * products.max()
        self._inverse_block = np.linalg.inv(soft @ soft.T + self.ridge * np.eye(len(soft)))

    def divide(self, values: Array, diagonal: Array) -> Array:
        """B⁻¹ times a vector or columns on this clique's variables, given the `diagonal` of all of B."""
        out = (values.T / diagonal[self.variables]).T
        out[self.unweighted] = self._inverse_block @ values[self.unweighted]
        return out


def _preconditioner(shares: list[_Share], weights: Array) -> Callable[[Array], Array]:
    """r → B⁻¹ r − W (I + Uᵀ W)⁻¹ Wᵀ r, where W = B⁻¹ U."""
    diagonal = weights.copy()
    for share in shares:
        diagonal[share.variables] += share.diagonal
    W = [share.divide(share.U, diagonal) for share in shares]
    starts = np.cumsum([0] + [share.U.shape[1] for share in shares])
    spans = [slice(*ends) for ends in itertools.pairwise(starts)]

    capacitance = np.eye(starts[-1])
    for k, share in enumerate(shares):
        places = np.full(len(weights), -1)
        places[share.variables] = np.arange(len(share.variables))
        for j, earlier in enumerate(shares[: k + 1]):
            where = places[earlier.variables]
            capacitance[spans[j], spans[k]] += W[j][where >= 0].T @ share.U[where[where >= 0]]
    factor = cho_factor(capacitance, check_finite=False)

    def apply(r: Array) -> Array:
        out, parts = np.empty(len(r)), [r[share.variables] for share in shares]
        for share, part in zip(shares, parts, strict=True):
            out[share.variables] = share.divide(part, diagonal)
        y = cho_solve(factor, np.concatenate(list(map(np.dot, parts, W))), check_finite=False)
        for share, w, span in zip(shares, W, spans, strict=True):
            out[share.variables] -= w @ y[span]
        return out

    return apply


class IterativeProgram(Program):
    """An entry with no weight must lie in one clique alone. `products` is the most of one clique in U.

    Once conjugate gradients have failed, as they do if the rank is larger, it goes on by elimination.
    """

    def __init__(self, cliques: list[Clique], variable: Array, constant: Array, products: int) -> None:
        super().__init__(cliques, variable, constant)
        self._products, self.has_failed = products, False

    def factorise(self, diagonal: Array, K: Array) -> Callable[[Array], Array]:
        iterate = functools.cache(functools.partial(self._conjugate_gradients, diagonal, K))
        eliminate = functools.cache(functools.partial(super().factorise, diagonal, K))

        def solve(r: Array) -> Array:
            if not self.has_failed:
                with contextlib.suppress(np.linalg.LinAlgError):
                    x, unfinished = iterate()(r)
                    if not unfinished:
                        return np.asarray(x)
                self.has_failed = True
            return eliminate()(r)

        return solve

    def _conjugate_gradients(self, diagonal: Array, K: Array) -> Callable[[Array], tuple[Array, int]]:
        shares = [
            _Share(front, own, diagonal[front.variables], self._products)
            for front, own in zip(self._fronts, K, strict=True)
        ]
        ridged, shape = diagonal.copy(), (self.count, self.count)
        for share in shares:
            ridged[share.variables[share.unweighted]] = share.ridge
        A = LinearOperator(shape, lambda x: ridged * x + self.gather(K @ self.spread(x) @ K), dtype=float)
        M = LinearOperator(shape, _preconditioner(shares, diagonal), dtype=float)
        return functools.partial(cg, A, M=M, rtol=_RESIDUAL, maxiter=_MOST_ITERATIONS)
