"""The Newton equations by conjugate gradients, for wide cliques whose multipliers have a small rank.

A clique adds Δ → K Δ K to the weights. With K = Σ κ_a v_a v_aᵀ, that map has the eigenvalues κ_a κ_b, on the
matrices v_a v_bᵀ + v_b v_aᵀ. Along the path κ_a grows only in the range of the multiplier, and falls in that
of the clique. So if the known entries are nearly consistent, few products κ_a κ_b exceed the weights.

The preconditioner is B + U Uᵀ, inverted by Woodbury's formula. U holds each clique's largest products, and B
is the diagonal of all else. Entries with no weight have a full block in B, since nothing else holds them.
Compare Zhang and Lavaei (2017).
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

from lgadmm_kernels import fronts
from lgadmm_kernels.jit import Array

from ....linalg.chordal import Clique
from ....linalg.krylov import conjugate_gradients
from .program import Front, Program

_STIFF = 0.25  # a product below this share of the usual weight does not slow the iteration
_RIDGE = 1e-14  # of the largest product, added where there is no weight: Woodbury's formula resolves no less
_RESIDUAL = 1e-8  # relative. What is left is infeasibility of the dual, which weakens the proof
_MOST_ITERATIONS = 150  # about the time of an elimination; 10 to 35 are usual
_SPARE_RANK = 2  # the multiplier's rank is not known before the end


def stiff_products(blocks: list[Array]) -> int:
    """How many products κ_a κ_b will grow in the mean clique, going by a sample of the cliques' data.

    A multiplier has about the rank of the negative part that it has to remove.
    """
    ranks = _SPARE_RANK + np.array([np.sum(np.linalg.eigvalsh(block) < 0) for block in blocks])
    return int(np.mean(ranks * (ranks + 1) / 2))


def _bandwidth(cliques: list[Clique]) -> int:
    """The most places by which two cliques that share a variable lie apart in the list."""
    first: dict[int, int] = {}
    places = [(k, v) for k, clique in enumerate(cliques) for v in clique.members.tolist()]
    return max(k - first.setdefault(v, k) for k, v in places)


def seconds_a_step(cliques: list[Clique], products: int) -> float:
    """The cliques' scaling, their columns and iterations, and Woodbury's factorisation."""
    size = max(len(clique.members) for clique in cliques)
    width = (_bandwidth(cliques) + 1) * products
    return len(cliques) * (1e-3 + (1.2e-6 + 4e-8 * products) * size**2 + 4e-11 * products * width**2)


def _columns(roots: Array, rows: Array, columns: Array, a: Array, b: Array) -> Array:
    """For each pair (a, b), √(κ_a κ_b) times its unit eigenmatrix, at these entries. `roots` is the √κ_a v_a.

    An entry off the diagonal stands for itself and its mirror image.
    """
    out = np.empty((len(rows), len(a)))
    factors = np.where(a == b, 1.0, math.sqrt(2))
    fronts.symmetric_products(roots.take(a, 1), roots.take(b, 1) * factors, rows, columns, False, out)
    return out


class _Share:
    """One clique's share of the preconditioner: its columns `U`, and what its other products add to B.

    `values` and `vectors` are those of K. Products up to `least` stay out of U.
    """

    def __init__(self, front: Front, values: Array, vectors: Array, weights: Array, least: float) -> None:
        self.variables = front.variables
        self.unweighted = np.flatnonzero(weights == 0)
        roots = vectors * np.sqrt(values.clip(0))
        a, b = np.triu_indices(len(values))
        products = values[a] * values[b]
        usual = np.median(weights[weights > 0]) if weights.any() else 0.0
        stiff = products > max(least, _STIFF * usual)
        stiff[-1] = True  # the largest, so that U is never empty
        self.U = _columns(roots, front.rows, front.columns, a[stiff], b[stiff])

        # For the entry (i, j), about 2 Σ κ_a κ_b v_ai² v_bj² over the other pairs (a, b).
        is_soft = np.ones(vectors.shape)
        is_soft[a[stiff], b[stiff]] = is_soft[b[stiff], a[stiff]] = 0.0
        self.diagonal = 2 * (roots**2 @ is_soft @ roots.T**2)[front.rows, front.columns]
        entries = front.rows[self.unweighted], front.columns[self.unweighted]
        soft = _columns(roots, *entries, a[~stiff], b[~stiff])
        self.ridge = _RIDGE * products.max()
        self.inverse_block = np.linalg.inv(soft @ soft.T + self.ridge * np.eye(len(soft)))


def _woodbury_factor(shares: list[_Share], W: list[Array], spans: list[Array], bandwidth: int) -> Array:
    """The banded Cholesky factor of I + Wᵀ U. Each share's columns have the numbers in its span."""
    width = max(sum(map(len, spans[k : k + bandwidth + 1])) for k in range(len(spans)))
    band = np.zeros((width + 1, sum(map(len, spans))), order="F")
    for k, share in enumerate(shares):
        for j in range(k, min(k + bandwidth + 1, len(shares))):
            _, own, other = np.intersect1d(share.variables, shares[j].variables, True, return_indices=True)
            rows, columns = np.nonzero(spans[j][:, None] >= spans[k])
            block = W[j][other].T @ share.U[own]
            band[spans[j][rows] - spans[k][columns], spans[k][columns]] = block[rows, columns]
    band[0] += 1.0
    return cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False)


def _preconditioner(shares: list[_Share], weights: Array, bandwidth: int) -> Callable[[Array], Array]:
    """r → B⁻¹ r − W (I + Wᵀ U)⁻¹ Wᵀ r, where W = B⁻¹ U."""
    diagonal = weights.copy()
    for share in shares:
        diagonal[share.variables] += share.diagonal
    W = [share.U / diagonal[share.variables, None] for share in shares]
    for share, w in zip(shares, W, strict=True):
        w[share.unweighted] = share.inverse_block @ share.U[share.unweighted]
    ends = np.cumsum([0] + [share.U.shape[1] for share in shares])
    spans = [np.arange(*pair) for pair in itertools.pairwise(ends)]
    factor = _woodbury_factor(shares, W, spans, bandwidth)

    def apply(r: Array) -> Array:
        out = r / diagonal
        parts = [r[share.variables] for share in shares]
        for share, part in zip(shares, parts, strict=True):
            out[share.variables[share.unweighted]] = share.inverse_block @ part[share.unweighted]
        y = cho_solve_banded((factor, True), np.concatenate(list(map(np.dot, parts, W))), check_finite=False)
        for share, w, span in zip(shares, W, spans, strict=True):
            out[share.variables] -= w @ y[span]
        return out

    return apply


class IterativeProgram(Program):
    """An entry with no weight must lie in one clique alone. U has `products` columns a clique at most.

    Once conjugate gradients have failed, as they do if the rank is larger, it goes on by elimination.
    """

    def __init__(self, cliques: list[Clique], variable: Array, constant: Array, products: int) -> None:
        super().__init__(cliques, variable, constant)
        self._most_columns = products * len(cliques)
        self._bandwidth = _bandwidth(cliques)
        self.has_failed = False

    def factorise(self, diagonal: Array, G: Array) -> Callable[[Array], Array]:
        """Here it is the solver that may raise LinAlgError."""
        iterate = functools.cache(functools.partial(self._conjugate_gradients, diagonal, G.mT @ G))
        eliminate = functools.cache(functools.partial(super().factorise, diagonal, G))

        def solve(r: Array) -> Array:
            if not self.has_failed:
                with contextlib.suppress(np.linalg.LinAlgError):
                    x, is_solved = iterate()(r)
                    if is_solved:
                        return x
                self.has_failed = True
            return eliminate()(r)

        return solve

    def _conjugate_gradients(self, diagonal: Array, K: Array) -> Callable[[Array], tuple[Array, bool]]:
        values, vectors = np.linalg.eigh(K)
        a, b = np.triu_indices(K.shape[1])
        descending = np.sort(values[:, a] * values[:, b], axis=None)[::-1]
        least = descending[min(self._most_columns, len(descending) - 1)]
        shares = [
            _Share(front, values[k], vectors[k], diagonal[front.variables], least)
            for k, front in enumerate(self._fronts)
        ]
        ridged = diagonal.copy()
        for share in shares:
            ridged[share.variables[share.unweighted]] = share.ridge

        def apply(x: Array) -> Array:
            return ridged * x + self.gather(K @ self.spread(x) @ K)

        precondition = _preconditioner(shares, diagonal, self._bandwidth)
        return lambda r: conjugate_gradients(apply, precondition, r, _RESIDUAL, _MOST_ITERATIONS)
