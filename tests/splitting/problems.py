"""Random problems whose answer is known by construction, in units that span six orders of magnitude."""

import dataclasses

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from lgadmm import Block
from lgadmm import functions as fn


class Opaque:
    """A function of the user's own, of which the solver can see only the value and the prox."""

    def __init__(self, f):
        self._f = f

    def __call__(self, x):
        return self._f(x)

    def prox(self, v, step):
        assert isinstance(step, float)
        return self._f.prox(v, step)


def _function(rng, n, units):
    """A function of x = units·z, a point z, and a subgradient in z there."""
    z, kind, w = rng.standard_normal(n), rng.integers(9), rng.uniform(0.5, 2, n)
    on_edge = rng.random(n) < 0.5
    if kind == 0:
        return fn.SquaredDistance(0, w / units**2), z, w * z
    if kind == 1:
        z[on_edge] = 0
        return fn.L1Norm(w / units), z, w * np.where(on_edge, rng.uniform(-1, 1, n), np.sign(z))
    if kind == 2:
        return fn.NonNegative(), np.abs(z) * ~on_edge, -w * on_edge
    if kind == 3:
        return fn.Box((z - w) * units, (z + w * ~on_edge) * units), z, w * on_edge
    if kind == 4:
        return fn.Zero(), z, 0 * z
    if kind == 5:
        F = rng.standard_normal((rng.integers(1, 2 * n + 1), n))
        P = (F / units).T @ (F / units)
        return fn.Quadratic(P if rng.random() < 0.5 else scipy.sparse.csr_array(P)), z, F.T @ F @ z
    if kind == 6:
        F = rng.standard_normal((rng.integers(1, 3 * n + 1), n))
        t, data = rng.standard_normal(len(F)), F / units
        return (
            fn.LeastSquares(data if rng.random() < 0.5 else scipy.sparse.csr_array(data), t),
            z,
            F.T @ (F @ z - t),
        )
    units[:] = units[0]
    if kind == 7:
        return fn.L2Norm(1 / units[0]), z, z / np.linalg.norm(z)
    return fn.Ball(np.linalg.norm(z) * units[0]), z, z


@dataclasses.dataclass
class Case:
    """`matrices` and `b` are in the odd units, and `row_units` undoes those of the rows."""

    blocks: list
    b: np.ndarray
    matrices: list
    row_units: np.ndarray
    optimum: float
    status: str

    def violation(self, x):
        """The worst row's, in the units in which every number is about 1."""
        return np.abs(
            (sum(A @ part for A, part in zip(self.matrices, x, strict=True)) - self.b) / self.row_units
        ).max()

    def fault(self, solution):
        """What is false about a solution, or None. Running to a limit is not false."""
        if solution.status not in ("converged", "infeasible", "unbounded"):
            return None
        if solution.status != self.status:
            return f"{solution.status}, but is {self.status}"
        if self.status == "converged" and abs(solution.objective - self.optimum) > 5e-5 * abs(self.optimum):
            return f"objective {solution.objective}, not {self.optimum}"
        if self.status != "infeasible" and self.violation(solution.x) > 2e-4:
            return f"a row misses by {self.violation(solution.x)}"
        return None


def random_case(seed, status="converged", orders=6, opaque=0.0, operators=0.0, size=12):
    rng = np.random.default_rng(seed)

    def units(count):
        return 10 ** rng.uniform(-orders / 2, orders / 2, count)

    m, money = int(rng.integers(2, size + 1)), units(1)[0]
    rows, y, density = units(m), rng.standard_normal(m), rng.choice([0.3, 1.0])
    terms, b, optimum = [], np.zeros(m), 0.0
    for _ in range(rng.integers(1, 5)):
        slack = rng.random() < 0.25
        n = m if slack else int(rng.integers(1, size + 1))
        A = -np.eye(m) if slack else rng.standard_normal((m, n)) * (rng.random((m, n)) < density)
        A[rng.integers(m), rng.integers(n)] += not slack
        columns = units(n)
        f, z, subgradient = _function(rng, n, columns)
        f = money * (f + fn.Linear((A.T @ y - subgradient) / columns))
        b, optimum = b + A @ z, optimum + f(z * columns)
        terms.append((f, A / columns))
    gap, unit = 10 ** rng.uniform(-2, 0), units(1)
    if status == "infeasible":  # a new row is a mix of the others, but for a part that has the wrong sign
        mix = rng.standard_normal(m)
        terms = [(f, np.vstack([A, mix @ A])) for f, A in terms]
        terms.append((fn.NonNegative(), np.eye(m + 1)[:, [m]] / unit))
        b, rows = np.append(b, mix @ b - gap), np.append(rows, units(1))
    if status == "unbounded":  # two new variables cancel in every row, and together lower the objective
        column = rng.standard_normal((m, 1))
        terms.append((fn.NonNegative() + fn.Linear(money * (y @ column - gap) / unit), column / unit))
        terms.append((fn.L1Norm(money * gap / 2) + fn.Linear(-money * y @ column), -column))
    blocks, matrices = [], []
    for k in rng.permutation(len(terms)):
        f, A = terms[k][0], rows[:, None] * terms[k][1]
        form = (
            aslinearoperator if rng.random() < operators else rng.choice([np.array, scipy.sparse.csr_array])
        )
        blocks.append(Block(Opaque(f) if rng.random() < opaque else f, form(A)))
        matrices.append(A)
    return Case(blocks, rows * b, matrices, rows, optimum, status)
