"""From an iterate of the scheme over cliques to a valid matrix, and to a bound on the least distance.

**The matrix.** The cliques' Y_k are semidefinite, and so is their sum. But it is not quite zero on the fill.
Dropping a remainder R lowers the eigenvalues, and adding about 2‖R_i‖ to each variable's diagonal entry
makes up for that, where R_i is its row. A Cholesky factorisation decides the multiple. A rescaling then
restores the diagonal. So one bad place costs nothing elsewhere.

**The bound.** Let S be given on the cliques, and semidefinite on each. It then has a semidefinite completion
(Vandenberghe and Andersen, 2015), so ⟨S, X − min_eig·I⟩ ≥ 0 for every valid X. X − C is zero on
the diagonal and the fill. With S̄ for S on the other entries, the Cauchy–Schwarz inequality gives

    ‖X − C‖ ≥ −⟨S, C − min_eig·I⟩ / ‖S̄‖.

The mean of the cliques' own duals is nearly such an S. Adding each clique's negative part makes it one, since
a semidefinite term spoils no other clique. That costs a quarter of what a shift of the diagonal would.

Gluing the duals along the tree by Procrustes rotations gives hardly a better bound, and is serial.
"""

import math

import numpy as np

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array
from lgadmm_kernels.packed import ROOT_TWO
from lgadmm_kernels.sparse import entrywise

from ...linalg.cliquewise import Cliquewise
from .records import ROOM, Goal

_FIRST_MULTIPLE = 2.0  # a random R has a norm of twice its rows'
_STEP = 1.25  # between two trials of the multiple; the step itself grows, so that any need is soon met
_TRIALS = 12


class Entries:
    """One group's problem on its tree: the `target`, and which entries are free. `counts` are of copies."""

    def __init__(self, cliquewise: Cliquewise, C: Array, goal: Goal) -> None:
        self.tree = tree = cliquewise.tree
        self.C, self.target = C, C.copy()
        self.target[tree.diagonal] = (1 - goal.floor) / ROOT_TWO
        self.is_free = C != 0
        self.is_free[tree.diagonal] = False
        self.counts = np.bincount(tree.arrays.entry).astype(float)
        self.metric = np.ones(len(tree.arrays.entry))
        self._moves = np.empty(len(C))

    def reflect(self, state: Array, rho: float, out: Array) -> None:
        data = self.target, self.counts, self.is_free
        entrywise.reflect(state, self.tree.arrays.entry, data, rho, self._moves, out)

    def total(self, copies: Array) -> Array:
        out = np.empty(len(self.C))
        entrywise.add_copies(copies, self.tree.arrays.entry, out)
        return out

    def norm(self, x: Array) -> float:
        """Over the free entries, in both triangles."""
        return ROOT_TWO * updates.norm(x * self.is_free)


class Prover:
    """Keeps the nearest valid X and the best S, which need not come from one iterate."""

    def __init__(self, cliquewise: Cliquewise, entries: Entries, goal: Goal) -> None:
        self._cliquewise, self._entries, self._goal = cliquewise, entries, goal
        self._widest, self._multiple = int(entries.tree.orders.max()), _FIRST_MULTIPLE
        self._size = entries.norm(entries.C)
        self.X: Array | None = None
        self.S: Array | None = None
        self.distance, self.bound = math.inf, 0.0

    @property
    def gap(self) -> float:
        return 1 - self.bound / self.distance if self.distance else 0.0

    @property
    def is_done(self) -> bool:
        return self.X is not None and bool(self._goal.is_met(self.distance, self.bound, self._size))

    def _rescaled(self, x: Array, diagonal: Array) -> Array:
        """x with this diagonal, scaled to the one that the floor and the room leave, and then given 1."""
        arrays, out = self._entries.tree.arrays, np.empty(len(x))
        factors = np.sqrt((1 - self._goal.floor - ROOM) / (diagonal + ROOM))
        entrywise.scale(arrays.rows, arrays.columns, x, factors, out)
        return out

    def _distance_of(self, X: Array) -> float:
        return ROOT_TWO * updates.distance(X, self._entries.C)

    def _offer(self, X: Array) -> bool:
        """Returns whether it is valid."""
        is_valid = self._cliquewise.exceeds(X, self._goal.accepted(self._widest))
        if is_valid and (distance := self._distance_of(X)) < self.distance:
            self.X, self.distance = X, distance
        return is_valid

    def offer_matrix(self, Y: Array, noise: float) -> float:
        """From copies that are semidefinite but for this error in each row. Returns what validity cost."""
        entries, arrays = self._entries, self._entries.tree.arrays
        x, squares = entries.total(Y), np.zeros(len(entries.tree.order))
        entrywise.drop_fill(arrays.rows, arrays.columns, entries.is_free, x, squares)
        diagonal, needs = ROOT_TWO * x[entries.tree.diagonal].clip(0.0), np.sqrt(squares) + noise
        multiple = self._multiple
        for trial in range(_TRIALS):
            if self._offer(X := self._rescaled(x, diagonal + multiple * needs)):
                self._multiple = multiple if trial else multiple / _STEP
                return self._distance_of(X) - self._distance_of(self._rescaled(x, diagonal))
            multiple *= _STEP ** (trial + 1)
        return math.inf

    def offer_shrunk(self) -> None:
        """C itself, shrunk towards the identity. If it is very nearly valid, iterates seldom beat that."""
        share = min(self.distance / self._size, 1.0) / 2
        diagonal = np.full(len(self._entries.tree.order), 1 - self._goal.floor)
        while share > ROOM and self._offer(self._rescaled(self._entries.C, diagonal / (1 - share))):
            share /= 2

    def _bound_of(self, S: Array) -> float:
        return -2 * updates.dot(S, self._entries.target) / (self._entries.norm(S) or math.inf)

    def offer_dual(self, copies: Array) -> float:
        """From the cliques' own duals, in any unit. Returns what making their mean semidefinite cost."""
        entries = self._entries
        S = entries.total(copies) / entries.counts
        hoped = self._bound_of(S)
        S += entries.total(self._cliquewise.negative_parts(S))
        bound = self._bound_of(S)
        if bound > self.bound and self._cliquewise.are_definite(S):
            self.S, self.bound = S * (bound / entries.norm(S)), bound
        return hoped - bound
