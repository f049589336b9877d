"""Uses of `solve`, each beside the tool that is made for that job. A peer is imported when it runs."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import lgadmm
from lgadmm import Block
from lgadmm import functions as fn

from .programs import PROGRAMS, Generator, Program, masses

TOL, SECONDS = 1e-6, 20


class Contest(NamedTuple):
    """`ours` returns its solutions, and `theirs` the sum of their objectives."""

    ours: Callable[[], list[lgadmm.Solution]]
    peer: str
    theirs: Callable[[], float]


def _once(blocks: list[Block], b: Any) -> Callable[[], list[lgadmm.Solution]]:
    return lambda: [lgadmm.solve(blocks, b)]


def _osqp(program: Program) -> Callable[[], Any]:
    """The conversion to OSQP's formats is not timed."""
    P, A = sparse.csc_matrix(sparse.triu(program.P)), sparse.csc_matrix(program.A)

    def prepared() -> Any:
        import osqp

        solver, settings = osqp.OSQP(), {"max_iter": 10**6, "time_limit": SECONDS, "verbose": False}
        solver.setup(P, program.q, A, program.lower, program.upper, eps_abs=TOL, eps_rel=TOL, **settings)
        return solver

    return prepared


def quadratic(build: Callable[[Generator], Program], rng: Generator) -> Contest:
    program = build(rng)
    prepared = _osqp(program)
    return Contest(_once(*program.model()), "OSQP", lambda: prepared().solve(raise_error=False).info.obj_val)


def controller(rng: Generator, count: int = 6, horizon: int = 25) -> Contest:
    """A hundred solves, as the present state drifts."""
    program = masses(count, horizon)
    height = 2 * count * (horizon + 1)
    sides = np.zeros((100, height))
    sides[:, : 2 * count] = rng.normal(size=2 * count) + 0.03 * rng.normal(size=(100, 2 * count)).cumsum(
        axis=0
    )
    block = Block(fn.Quadratic(program.P), {"dynamics": program.A[:height], "forces": program.A[height:]})
    prepared, limit = _osqp(program), program.upper[height:]

    def ours() -> list[lgadmm.Solution]:
        solver = lgadmm.Solver([block], {"dynamics": sides[0], "forces": fn.Box(-limit, limit)})
        return [solver.solve(b={"dynamics": side}) for side in sides]

    def theirs() -> float:
        solver, total = prepared(), 0.0
        for side in sides:
            solver.update(l=np.concatenate([side, -limit]), u=np.concatenate([side, limit]))
            total += solver.solve(raise_error=False).info.obj_val
        return total

    return Contest(ours, "OSQP", theirs)


def _regression(rng: Generator, rows: int, columns: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Correlated features, a response to 20 of them, and the least weight that selects none."""
    X = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 3)) @ rng.normal(size=(3, columns))
    response = X[:, :20] @ rng.normal(size=20) + rng.normal(size=rows)
    return X, response, np.abs(response @ X).max()


def _lasso_value(X: np.ndarray, response: np.ndarray, weight: float, x: np.ndarray) -> float:
    return np.sum((X @ x - response) ** 2) / 2 + weight * np.abs(x).sum()


def lasso(rng: Generator, rows: int, columns: int, shares: tuple[float, ...] = (0.02,)) -> Contest:
    """For each of these shares of the largest useful weight, in turn."""
    X, response, largest = _regression(rng, rows, columns)
    weights = largest * np.array(shares)

    def ours() -> list[lgadmm.Solution]:
        penalty = fn.L1Norm(weights[0])
        if len(weights) == 1:
            return [lgadmm.solve([Block(penalty, X), Block(fn.SquaredDistance(), -1)], response)]
        # LeastSquares compresses a tall matrix once, which a path repays.
        solver = lgadmm.Solver([Block(penalty), Block(fn.LeastSquares(X, response), -1)], np.zeros(columns))
        return [solver.solve(functions={0: fn.L1Norm(weight)}) for weight in weights]

    def theirs() -> float:
        from sklearn.linear_model import lasso_path

        path = lasso_path(X, response, alphas=weights / rows, tol=TOL, max_iter=10**5)[1]
        return sum(map(partial(_lasso_value, X, response), weights, path.T))

    return Contest(ours, "scikit-learn", theirs)


def consensus(rng: Generator, shards: int = 60, rows: int = 150, columns: int = 50) -> Contest:
    """A lasso in many small blocks. The peer is Boyd et al.'s consensus ADMM, on stacked arrays."""
    X, response, largest = _regression(rng, shards * rows, columns)
    stack, targets, weight = X.reshape(shards, rows, columns), response.reshape(shards, rows), 0.02 * largest

    def ours() -> list[lgadmm.Solution]:
        blocks = list(map(Block, map(fn.LeastSquares, stack, targets), np.eye(shards)))
        return [
            lgadmm.solve([*blocks, Block(fn.L1Norm(weight), -np.ones(shards))], np.zeros((shards, columns)))
        ]

    def theirs() -> float:
        rho, shared, duals = rows, np.zeros((columns, 1)), np.zeros((shards, columns, 1))
        pulls, inverses = (
            stack.mT @ targets[..., None],
            np.linalg.inv(stack.mT @ stack + rho * np.eye(columns)),
        )
        while True:
            own, earlier = inverses @ (pulls + rho * (shared - duals)), shared
            mean, threshold = (own + duals).mean(axis=0), weight / (rho * shards)
            shared = mean - mean.clip(-threshold, threshold)
            duals += own - shared
            errors = np.linalg.norm(own - shared) / shards**0.5, np.linalg.norm(shared - earlier)
            if max(errors) <= TOL * np.linalg.norm(shared):
                return _lasso_value(X, response, weight, shared[:, 0])

    return Contest(ours, "NumPy", theirs)


def robust_pca(rng: Generator, rows: int = 500, columns: int = 250) -> Contest:
    """The peer is Lin, Chen and Ma's inexact augmented Lagrangian method. It tests feasibility alone."""
    outliers = rng.binomial(1, 0.08, (rows, columns)) * rng.normal(0, 20, (rows, columns))
    M, weight = rng.normal(size=(rows, 8)) @ rng.normal(size=(8, columns)) + outliers, rows**-0.5

    def theirs() -> float:
        rho, spikes, multiplier = 1.25 / np.linalg.norm(M, 2), np.zeros(M.shape), np.zeros(M.shape)
        while True:
            shifted = M + multiplier / rho
            left, singular, right = np.linalg.svd(shifted - spikes, full_matrices=False)
            singular = (singular - 1 / rho).clip(0)
            rest = shifted - (left * singular) @ right
            spikes, earlier = rest - rest.clip(-weight / rho, weight / rho), multiplier
            multiplier = rho * (rest - spikes)
            if np.linalg.norm(multiplier - earlier) <= TOL * rho * np.linalg.norm(M):
                return singular.sum() + weight * np.abs(spikes).sum()
            rho *= 1.5

    return Contest(_once([Block(fn.L1Norm(weight)), Block(fn.NuclearNorm())], M), "NumPy", theirs)


def total_variation(rng: Generator, side: int = 200, weight: float = 0.1) -> Contest:
    """Noisy rings. The peer is Beck and Teboulle's fast gradient projection on the dual."""
    radii = np.hypot(*np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j])
    image = (np.floor(4 * radii) % 2 + rng.normal(0, 0.15, radii.shape)).ravel()
    identity = sparse.eye_array(side)
    forward = sparse.diags_array(1.0 * (np.arange(side) < side - 1)) @ (
        sparse.eye_array(side, k=1) - identity
    )
    D = sparse.vstack([sparse.kron(forward, identity), sparse.kron(identity, forward)], format="csr")

    def theirs() -> float:
        dual, probe, count = np.zeros(2 * side**2), np.zeros(2 * side**2), 0
        while True:
            field, earlier = (probe + D @ (image - probe @ D) / 8).reshape(2, -1), dual
            dual = (field * (weight / np.sqrt((field**2).sum(axis=0)).clip(weight))).ravel()
            probe, count = dual + count / (count + 3) * (dual - earlier), count + 1
            if count % 40 == 0:
                restored = image - dual @ D
                variation = weight * np.linalg.norm((D @ restored).reshape(2, -1), axis=0).sum()
                value = np.sum((restored - image) ** 2) / 2 + variation
                if variation - dual @ (D @ restored) <= TOL * value:
                    return value

    blocks = [Block(fn.SquaredDistance(image), D), Block(fn.GroupNorm(np.arange(side**2), weight), -1)]
    return Contest(_once(blocks, np.zeros((2, side**2))), "NumPy", theirs)


CONTESTS: dict[str, Callable[[Generator], Contest]] = {
    **{name: partial(quadratic, build) for name, build in PROGRAMS.items()},
    "controller, 100 solves": controller,
    "lasso, 8,000 × 400": partial(lasso, rows=8000, columns=400),
    "lasso, 600 × 3,000": partial(lasso, rows=600, columns=3000),
    "lasso path, 2,000 × 300": partial(
        lasso, rows=2000, columns=300, shares=tuple(np.geomspace(0.5, 0.005, 20))
    ),
    "consensus, 60 blocks": consensus,
    "robust PCA, 500 × 250": robust_pca,
    "total variation, 200 × 200": total_variation,
}
