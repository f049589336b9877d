"""Quadratic programs: minimise ½xᵀP x + qᵀx subject to lower ≤ A x ≤ upper."""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

from lgadmm import Block
from lgadmm import functions as fn

Generator = np.random.Generator


class Program(NamedTuple):
    P: Any
    q: np.ndarray
    A: Any
    lower: np.ndarray
    upper: np.ndarray

    def model(self) -> tuple[list[Block], dict[str, Any]]:
        return [Block(fn.Quadratic(self.P, self.q), {"rows": self.A})], {
            "rows": fn.Box(self.lower, self.upper)
        }


def _program(P: Any, q: np.ndarray, *constraints: tuple[Any, Any, Any]) -> Program:
    """Each constraint is (lower, rows, upper)."""
    lower, upper = (
        np.concatenate([np.full(c[1].shape[0], c[k], float) for c in constraints]) for k in (0, 2)
    )
    A = sparse.vstack([sparse.csr_array(rows) for _, rows, _ in constraints], format="csr")
    return Program(sparse.csr_array(P), q, A, lower, upper)


def _gaussian(rng: Generator, rows: int, columns: int, per_row: int) -> Any:
    places = np.arange(rows).repeat(per_row), rng.integers(columns, size=rows * per_row)
    return sparse.csr_array((rng.standard_normal(rows * per_row), places), (rows, columns))


def inequalities(rng: Generator, n: int) -> Program:
    """A strictly convex objective within 2n random slabs."""
    F, A = _gaussian(rng, n, n, 3), _gaussian(rng, 2 * n, n, 4)
    return _program(
        F.T @ F + 0.01 * sparse.eye_array(n), rng.normal(size=n), (-rng.random(2 * n), A, rng.random(2 * n))
    )


def transport(rng: Generator, n: int) -> Program:
    """A linear program: n depots supply n customers."""
    costs = np.linalg.norm(rng.random((n, 1, 2)) - rng.random((n, 2)), axis=2).ravel()
    sent, received = (
        sparse.kron(sparse.eye_array(n), np.ones((1, n))),
        sparse.kron(np.ones((1, n)), sparse.eye_array(n)),
    )
    demand = rng.uniform(10, 100, n)
    rows = (
        (-np.inf, sent, 1.2 * demand.mean()),
        (demand, received, demand),
        (0, sparse.eye_array(n * n), np.inf),
    )
    return _program(sparse.csr_array((n * n, n * n)), costs, *rows)


def cvxqp(n: int, m: int) -> Program:
    """Gould's CVXQP family. With n = 1000, m = 500 and 250 give Maros and Mészáros's CVXQP1_M and 2_M."""

    def cyclic(count: int, multiples: list[int], values: list[float]) -> Any:
        i = np.arange(1, count + 1)
        columns = (np.outer(i, multiples) - 1) % n
        return sparse.csr_array((np.tile(values, count), ((i - 1).repeat(3), columns.ravel())), (count, n))

    F = cyclic(n, [1, 2, 3], [1.0, 1.0, 1.0])
    P = F.T @ sparse.diags_array(np.arange(1.0, n + 1)) @ F
    return _program(
        P, np.zeros(n), (6, cyclic(m, [1, 4, 5], [1.0, 2.0, 3.0]), 6), (0.1, sparse.eye_array(n), 10)
    )


def heated_plate(side: int) -> Program:
    """Bounded sources hold a plate near a wanted temperature, in the manner of Maros and Mészáros's CONT."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    n, wave = side * side, np.sin(np.pi * np.arange(1, side + 1) / (side + 1))
    balance = sparse.hstack([sparse.kronsum(line, line), -sparse.eye_array(n) / (side + 1) ** 2])
    P, q = sparse.diags_array(np.repeat([1.0, 1e-3], n)), np.r_[-np.outer(wave, wave**3).ravel(), np.zeros(n)]
    return _program(
        P, q, (0, balance, 0), (np.repeat([-np.inf, 0], n), sparse.eye_array(2 * n), np.repeat([0.7, 15], n))
    )


def support_vectors(rng: Generator, features: int) -> Program:
    """The primal of a support vector machine, with a slack for each of 20 times as many samples."""
    count = 20 * features
    X = _gaussian(rng, count, features, 8)
    labels = np.sign(X @ rng.normal(size=features) + rng.normal(size=count))
    margins = sparse.hstack([X * labels[:, None], sparse.eye_array(count)])
    is_slack = np.arange(features + count) >= features
    slacks = sparse.eye_array(count, features + count, k=features)
    return _program(
        sparse.diags_array(1.0 - is_slack), 1.0 * is_slack, (1, margins, np.inf), (0, slacks, np.inf)
    )


def factor_model(rng: Generator, assets: int) -> Program:
    """A long-only portfolio of the best risk-adjusted return, with its exposures as further variables."""
    factors = assets // 50
    exposures = sparse.hstack([_gaussian(rng, assets, factors, 10).T, -sparse.eye_array(factors)])
    weights = sparse.eye_array(assets, assets + factors)
    P = sparse.diags_array(np.r_[rng.uniform(0.5, 4, assets), np.ones(factors)])
    budget = np.ones((1, assets)) @ weights
    return _program(
        P, -rng.normal(size=assets) @ weights, (0, exposures, 0), (1, budget, 1), (0, weights, 0.1)
    )


def ordered_tree(rng: Generator, n: int) -> Program:
    """Isotonic regression on a random tree, whose factor has no fill."""
    children = sparse.eye_array(n - 1, n, k=1)
    parents = sparse.csr_array(
        (np.ones(n - 1), (np.arange(n - 1), rng.integers(np.arange(1, n)))), (n - 1, n)
    )
    return _program(sparse.eye_array(n), rng.normal(size=n), (0, children - parents, np.inf))


def masses(count: int, horizon: int) -> Program:
    """Predictive control of a chain of masses and springs. Its first 2·count rows hold the present state."""
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    generator = np.block([[np.zeros((count, count)), np.eye(count)], [springs, -0.05 * np.eye(count)]])
    step = scipy.linalg.expm(0.3 * generator)
    push = 0.3 * step[:, count::2]
    states, inputs = 2 * count * (horizon + 1), push.shape[1] * horizon
    carried = sparse.eye_array(states) - sparse.kron(sparse.eye_array(horizon + 1, k=-1), step)
    dynamics = sparse.hstack([carried, -sparse.kron(sparse.eye_array(horizon + 1, horizon, k=-1), push)])
    P = sparse.diags_array(np.repeat([1.0, 0.2], [states, inputs]))
    forces = sparse.eye_array(inputs, states + inputs, k=states)
    return _program(P, np.zeros(states + inputs), (0, dynamics, 0), (-0.5, forces, 0.5))


PROGRAMS = {
    "inequalities, 30": lambda rng: inequalities(rng, 30),
    "inequalities, 300": lambda rng: inequalities(rng, 300),
    "transport, 6 × 6": lambda rng: transport(rng, 6),
    "transport, 40 × 40": lambda rng: transport(rng, 40),
    "CVXQP1_S": lambda rng: cvxqp(100, 50),
    "CVXQP1_M": lambda rng: cvxqp(1000, 500),
    "CVXQP2_M": lambda rng: cvxqp(1000, 250),
    "heated plate, 50 × 50": lambda rng: heated_plate(50),
    "support vectors, 2,000": lambda rng: support_vectors(rng, 100),
    "factor model, 2,000": lambda rng: factor_model(rng, 2000),
    "ordered tree, 20,000": lambda rng: ordered_tree(rng, 20_000),
}
