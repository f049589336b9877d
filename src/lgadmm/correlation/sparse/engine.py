"""Scheme (6) over the cliques of one connected group.

A matrix that is zero outside a chordal pattern is semidefinite just if it is a sum of semidefinite blocks on
the cliques (Vandenberghe and Andersen, 2015). So give each clique two blocks, Y_k and W_k:

    minimise ½‖Σ W_k − C‖²   subject to   Y_k − W_k = 0,   Y_k ⪰ 0,

with Σ W_k held at 1 − min_eig on the diagonal, and at 0 wherever C is. The Y_k are the scheme's first m − 1
blocks, each a projection of its own. The W_k together are the last, whose prox is entrywise. The iteration is
then that of `engines/admm/scheme.py`, under Anderson acceleration. Only a proof ends it.

On a band of half-width w the cliques are windows of order 2w; 1.5w and 3w are no faster. Scaling each
variable by its number of cliques gains nothing on a band, and costs up to threefold on a mesh.
"""

import contextlib
import dataclasses
import math

import numpy as np

from lgadmm_kernels import updates
from lgadmm_kernels.jit import Array
from lgadmm_kernels.packed import ROOT_TWO
from lgadmm_kernels.spectral import SINGLE_NOISE

from ...iteration.anderson import SHORT_MEMORY, Anderson
from ...iteration.driver import Controls, Iteration, Status, Stepwise, ended, iterate
from ...linalg.clique_tree import CliqueTree
from ...linalg.cliquewise import CliqueCone, Cliquewise, OutOfTime
from ...runtime.machine import core_count
from ...runtime.workers import Workers
from ..engines.admm.scheme import TwoBlockScheme
from ..problem.model import TINY
from .proof import Entries, Prover
from .records import NUDGE, Batch, Dual, Goal, Repair, dominant, rows_of

GRACE = 0.5  # seconds beyond a limit, for a last proof

# ρ is at least this multiple of ‖S‖/‖Y‖, which is near the best on bands.
_RHO = 3.5
# It is higher if the matrix would lose more to a proof than the bound. That ratio falls as about ρ^2.5.
_POWER = 0.4
_LEAST_CHANGE, _MOST_CHANGE = 1.5, 5.0  # of ρ; a smaller one would not repay the acceleration's restart
_FIRST_PROOF = 32  # iterations. From then on a proof comes at each doubling, whatever the forecast
_FIRST_GAP = 1.0  # the gap, over ρ·residual/distance, until a proof has measured that
_AIM = 0.95  # the share of `tol` at which the forecast calls for a proof


class CliqueAdmm(Stepwise):
    """Its residual is the gap: as proven, or between proofs as foretold in proportion to ‖Y − W‖.

    ρ is reviewed whenever the count of iterations has doubled, so the map changes ever more seldom.
    """

    def __init__(self, cliquewise: Cliquewise, entries: Entries, prover: Prover, tol: float) -> None:
        self._entries, self._prover, self._tol = entries, prover, tol
        self._cone = CliqueCone(cliquewise)
        state = (entries.target / entries.counts)[entries.tree.arrays.entry]
        self._scheme = TwoBlockScheme(entries, self._cone, state)
        self._anderson = Anderson(len(state), SHORT_MEMORY)
        self._rho, self._count, self._next_review = 1.0, 0, 2
        self._gap, self._gap_a_residual = math.inf, math.inf
        self._factor = 1.0  # by which the last review would change ρ

    def step(self) -> Iteration:
        scheme = self._scheme
        self._count += 1
        is_review = self._count == self._next_review
        is_proof = self._gap <= _AIM * self._tol or (is_review and self._count >= _FIRST_PROOF)
        if is_proof:
            self._cone.forget()  # an expansion is not quite semidefinite
        residual, size = (norm or TINY for norm in scheme.step(self._rho, exact=False))
        if is_review:
            self._factor = _RHO * updates.distance(scheme.Y, scheme.V) / size
        if is_proof:
            of_matrix, of_bound = self.prove()
            self._gap_a_residual = self._prover.gap / residual
            self._factor = max(self._factor, (max(of_matrix, 0.0) / max(of_bound, TINY)) ** _POWER)
        elif is_review:
            dual = self._entries.total(scheme.Y - scheme.V) / self._entries.counts
            self._gap_a_residual = _FIRST_GAP / (self._entries.norm(dual) or TINY)
        self._gap = min(1.0, self._gap_a_residual * residual)
        return Iteration(residual=self._gap, primal_residual=residual / size, rho=self._rho)

    def prove(self) -> tuple[float, float]:
        """Returns what the matrix and the bound lost to it."""
        scheme, prover = self._scheme, self._prover
        noise = min(SINGLE_NOISE, scheme.residual / (updates.norm(scheme.V) or TINY))
        of_matrix = prover.offer_matrix(scheme.Y, noise)
        prover.offer_shrunk()
        return of_matrix, prover.offer_dual(scheme.Y - scheme.V)

    def verdict(self, record: Iteration) -> Status | None:
        if self._prover.is_done:
            return Status.CONVERGED
        return None if math.isfinite(self._scheme.residual) else Status.NUMERICAL_FAILURE

    def advance(self) -> None:
        scheme, factor = self._scheme, 1.0
        if self._count == self._next_review:
            self._next_review *= 2
            factor = min(max(self._factor, 1 / _MOST_CHANGE), _MOST_CHANGE)
        if 1 / _LEAST_CHANGE < factor < _LEAST_CHANGE:
            self._anderson.advance(scheme.state, scheme.image)
        else:
            scheme.change_rho(self._rho, factor)
            self._rho *= factor
            self._anderson.restart()


def solve(batch: Batch, goal: Goal, controls: Controls) -> Repair:
    """Of a batch with an outline."""
    assert batch.outline is not None
    tree = CliqueTree(batch.matrix, batch.outline)
    with contextlib.closing(Workers(core_count() if batch.is_dominant else 1)) as workers:
        cliquewise = Cliquewise(tree, workers, controls.out_of_time)
        try:
            return _unchanged(batch, cliquewise, goal) or _iterated(batch, cliquewise, goal, controls)
        except OutOfTime:
            return Repair(dominant(batch.matrix, goal.floor), status=Status.TIME_LIMIT)


def _unchanged(batch: Batch, cliquewise: Cliquewise, goal: Goal) -> Repair | None:
    """If it is valid, or is so but for rounding."""
    matrix, tree = batch.matrix, cliquewise.tree
    accepted = goal.accepted(int(tree.orders.max()))
    nudged = np.where(rows_of(matrix) == matrix.indices, 1.0, matrix.data * (1 - NUDGE))
    if not cliquewise.exceeds(tree.entries_of(nudged), accepted):
        return None
    return Repair(matrix.data if cliquewise.exceeds(tree.entries_of(matrix.data), accepted) else nudged)


def _iterated(batch: Batch, cliquewise: Cliquewise, goal: Goal, controls: Controls) -> Repair:
    tree = cliquewise.tree
    entries = Entries(cliquewise, tree.entries_of(batch.matrix.data), goal)
    prover = Prover(cliquewise, entries, goal)
    method, history = CliqueAdmm(cliquewise, entries, prover, goal.tol), list[Iteration]()
    try:
        status = ended(iterate(method, controls, history))
    except OutOfTime:
        status = Status.TIME_LIMIT
    if status != Status.CONVERGED and history:
        if status == Status.TIME_LIMIT:
            cliquewise.is_over = dataclasses.replace(controls, started=controls.started + GRACE).out_of_time
        with contextlib.suppress(OutOfTime):
            method.prove()
        status = Status.CONVERGED if prover.is_done else status
    values = dominant(batch.matrix, goal.floor) if prover.X is None else _values(batch, tree, prover.X)
    duals = [] if prover.S is None else [_dual(tree, prover.S)]
    return Repair(values, duals, prover.bound, "lgadmm", len(history), status, history)


def _values(batch: Batch, tree: CliqueTree, X: Array) -> Array:
    X[tree.diagonal] = 1.0
    return X[tree.slots]


def _dual(tree: CliqueTree, S: Array) -> Dual:
    arrays = tree.arrays
    S[tree.diagonal] *= ROOT_TWO
    rows = np.repeat(np.arange(len(tree.order)), np.diff(arrays.rows))
    return Dual(rows, arrays.columns, S, arrays.members, tree.orders).renumbered(tree.order)
