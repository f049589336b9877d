"""How often `solve` is misled by a program with no interior. Run as `python -m benchmarks.degenerate`."""

import warnings
from collections import Counter

import numpy as np

import lgadmm
from lgadmm import Block
from lgadmm import functions as fn

from .printing import heading, row

COUNT, MAX_ITER = 150, 3000


def degenerate_program(seed: int, chain: int) -> tuple[list[Block], np.ndarray, float]:
    """A semidefinite program with no strictly feasible point, and its optimum.

    The rows confine X to a face of the cone, by a chain in which each row takes effect only on the face that
    those before it leave. Multipliers then need not exist, and those of the iteration grow without bound.
    """
    rng = np.random.default_rng(seed)
    kept, extra = rng.integers(1, 4, 2)
    n = kept + chain

    def symmetric() -> np.ndarray:
        A = rng.standard_normal((n, n))
        return A + A.T

    rows = []
    for k in range(chain):  # given that the variables after `i` vanish, this row says that X_ii does
        i, A = n - 1 - k, symmetric()
        A[: i + 1, : i + 1] = 0.0
        A[i, i] = 1.0
        rows.append(A)
    rows += [np.eye(n), *(symmetric() for _ in range(extra - 1))]
    # On the face, X and the slack S are complementary, which makes X optimal.
    Q = np.linalg.qr(rng.standard_normal((kept, kept)))[0]
    is_used = np.arange(kept) < rng.integers(1, kept + 1)
    X, cost = np.zeros((n, n)), symmetric()
    X[:kept, :kept] = (Q * is_used * rng.uniform(0.5, 2, kept)) @ Q.T
    cost[:kept, :kept] = (Q * ~is_used) @ Q.T + sum(
        rng.standard_normal() * A[:kept, :kept] for A in rows[chain:]
    )

    turn = np.linalg.qr(rng.standard_normal((n, n)))[0] if rng.random() < 0.5 else np.eye(n)
    units, money = 10 ** rng.uniform(-2, 2, len(rows)), 10 ** rng.uniform(-2, 2)
    A = np.array([(turn @ row @ turn.T).ravel() for row in rows]) * units[:, None]
    block = Block(fn.PSD() + fn.Linear(money * turn @ cost @ turn.T), A, shape=(n, n))
    return [block], units * np.array([np.sum(row * X) for row in rows]), money * np.sum(cost * X)


def _outcome(seed: int, chain: int) -> str:
    blocks, b, optimum = degenerate_program(seed, chain)
    solution = lgadmm.solve(blocks, b, max_iter=MAX_ITER)
    if solution.status not in ("converged", "infeasible", "unbounded"):
        return "Unfinished"
    return "Right" if solution.converged and abs(solution.objective / optimum - 1) <= 1e-4 else "Wrong"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    heading("Steps of facial reduction", *(columns := ("Right", "Unfinished", "Wrong")))
    for steps in 1, 2, 3:
        counts = Counter(_outcome(seed, steps) for seed in range(COUNT))
        row(steps, *(counts[column] for column in columns))
