"""The methods, iterate by iterate against literal transcriptions; and the paper's theory."""

import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import lgadmm
from lgadmm import Block
from lgadmm import functions as fn
from lgadmm.correlation.engines.admm.scheme import GAMMA, TwoBlockScheme
from lgadmm.correlation.engines.packing import PackedProblem
from lgadmm.correlation.problem.checks import check
from lgadmm.correlation.problem.request import Request
from lgadmm.linalg.projection import Semidefinite, unpacked

from ..helpers import ROOT, broken_matrix, symmetric

pytestmark = pytest.mark.filterwarnings("ignore:solve did not converge")
RHO, STEPS = 0.7, 12


class Quadratics:
    """f_i = ½‖x − c_i‖², whose subproblems are linear systems."""

    def __init__(self, m, seed=0):
        rng = np.random.default_rng(seed)
        self.A = [rng.standard_normal((6, 2 + i % 3)) for i in range(m)]
        self.c = [rng.standard_normal(A.shape[1]) for A in self.A]
        self.x0 = [rng.standard_normal(A.shape[1]) for A in self.A]
        self.b, self.y0 = (
            self.total([rng.standard_normal(A.shape[1]) for A in self.A]),
            rng.standard_normal(6),
        )

    def total(self, x):
        return sum(A @ part for A, part in zip(self.A, x, strict=False))

    def argmin(self, j, others, y, P, old):
        """Of f_j(x) − yᵀA_j x + ρ/2 ‖A_j x + others − b‖² + ½‖x − old‖²_P."""
        A = self.A[j]
        system = np.eye(len(old)) + RHO * A.T @ A + P
        return np.linalg.solve(system, self.c[j] + A.T @ (y - RHO * (others - self.b)) + P @ old)

    def linearized(self, j, factor):
        tau = factor * RHO * np.linalg.norm(self.A[j], 2) ** 2
        return tau, tau * np.eye(self.A[j].shape[1]) - RHO * self.A[j].T @ self.A[j]

    def iterates(self, settings, **options):
        seen, blocks = (
            [],
            [Block(fn.SquaredDistance(c), A, **s) for c, A, s in zip(self.c, self.A, settings, strict=True)],
        )
        options |= {"rho": RHO, "accelerate": False, "max_iter": STEPS, "warm_start": (self.x0, self.y0)}
        lgadmm.solve(
            blocks, self.b, **options, callback=lambda step: seen.append(np.concatenate([*step.x, step.y]))
        )
        assert len(seen) == STEPS
        return seen


@pytest.mark.parametrize(
    ("kinds", "gamma"),
    [
        pytest.param("00", 1.0, id="ADMM (2)"),
        pytest.param("00", 1.7, id="GADMM (3)"),
        pytest.param("t0", 1.7, id="L-GADMM (4)"),
        pytest.param("tt", 0.6, id="L-GADMM (5)"),
        pytest.param("Ms", 1.3, id="L-GADMM (5) with any P"),
        pytest.param("tMts", 1.9, id="scheme (6)"),
    ],
)
def test_the_papers_schemes(kinds, gamma):
    p, settings, P = Quadratics(len(kinds)), [], []
    for j, kind in enumerate(kinds):
        tau, matrix = p.linearized(j, len(kinds))
        identity = np.eye(len(matrix))
        P.append({"0": 0 * identity, "t": matrix, "M": matrix + 1, "s": 0.5 * identity}[kind])
        settings.append({"0": {"P": 0}, "t": {"tau": tau}, "M": {"P": matrix + 1}, "s": {"P": 0.5}}[kind])
    x, y, m = p.x0, p.y0, len(kinds) - 1
    for seen in p.iterates(settings, gamma=gamma):
        new = [p.argmin(j, p.total(x) - p.A[j] @ x[j], y, P[j], x[j]) for j in range(m)]
        h = gamma * p.total(new) + (1 - gamma) * (p.b - p.A[m] @ x[m])
        x = [*new, p.argmin(m, h, y, P[m], x[m])]
        y = y - RHO * (h + p.A[m] @ x[m] - p.b)
        assert_allclose(seen, np.concatenate([*x, y]), atol=1e-10)


def test_admm_g():
    p, alpha = Quadratics(4), 0.8
    x, y = list(p.x0), p.y0
    for seen in p.iterates([{}] * 4, method="admm-g", gamma=alpha):
        guess = list(x)
        for i in range(4):
            guess[i] = p.argmin(i, p.total(guess) - p.A[i] @ guess[i], y, np.diag(0 * x[i]), x[i])
        assert_allclose(seen[:-6], np.concatenate(guess), atol=1e-10)
        y, new = y - alpha * RHO * (p.total(guess) - p.b), list(guess)
        for i in 3, 2, 1:
            later = sum((p.A[j] @ (new[j] - x[j]) for j in range(i + 1, 4)), np.zeros(6))
            new[i] = x[i] + alpha * (guess[i] - x[i]) - np.linalg.pinv(p.A[i]) @ later
        x = new


def test_tadmm():
    p, alpha = Quadratics(3), 1.4
    x, y, terms = list(p.x0), p.y0, [p.linearized(i, 2.5) for i in range(3)]
    for seen in p.iterates([{}, {"tau": terms[1][0]}, {"tau": terms[2][0]}], method="tadmm", gamma=alpha):
        x[0] = p.argmin(0, p.total(x) - p.A[0] @ x[0], y, np.diag(0 * x[0]), x[0])
        guess_y = y - RHO * (p.total(x) - p.b)
        guess = [x[0], *(p.argmin(i, p.total(x) - p.A[i] @ x[i], guess_y, terms[i][1], x[i]) for i in (1, 2))]
        assert_allclose(seen, np.concatenate([*guess, guess_y]), atol=1e-10)
        x, y = (
            [old - alpha * (old - new) for old, new in zip(x, guess, strict=True)],
            y - alpha * (y - guess_y),
        )


def test_calibrate_and_solve_make_the_same_iterates():
    C, unit = 0.5 * broken_matrix(12), np.eye(12, dtype=bool)
    problem = check(C, Request(lower=-0.4, upper=0.4, min_eig=0), [])
    packed = PackedProblem(problem, np.zeros(12))
    scheme = TwoBlockScheme(packed, Semidefinite(12), packed.target.clip(packed.lower, packed.upper))
    box = fn.Box(np.where(unit, 1, -0.4), np.where(unit, 1, 0.4))
    blocks, start, seen = (
        [Block(fn.PSD(), P=0), Block(box + fn.SquaredDistance(C), -1, P=0)],
        box.prox(C, 1),
        [],
    )
    # The folded state starts at the box's nearest point, which means X = prox(state) and y = ρ(X − state).
    rho = 1.7
    X = blocks[1].f.prox(start, 1 / rho)
    options = {"rho": rho, "gamma": GAMMA, "accelerate": False, "max_iter": 20, "tol": 1e-15}
    lgadmm.solve(blocks, 0 * C, **options, warm_start=([X, X], rho * (X - start)), callback=seen.append)
    assert len(seen) == 20
    for step in seen:
        scheme.step(rho, exact=True)
        assert_allclose(unpacked(scheme.Y), step.x[0], atol=1e-11)
        scheme.state[:] = scheme.image


@dataclasses.dataclass
class Trace:
    """A plain run on a random non-smooth problem, with the paper's matrices written out."""

    seed: int

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        p = self.p = Quadratics(int(rng.integers(2, 6)), self.seed)
        gamma = self.gamma = rng.uniform(0.1, 1.95)
        m = len(p.A) - 1
        terms = [p.linearized(j, 1.05 * m) for j in range(m + 1)]
        self.f = [fn.L1Norm(rng.random()) + fn.SquaredDistance(c) for c in p.c]
        blocks = [Block(f, A, tau=tau) for f, A, (tau, _) in zip(self.f, p.A, terms, strict=True)]
        seen = []
        options = {"accelerate": False, "max_iter": 40, "record": True, "warm_start": (p.x0, p.y0)}
        self.run = lgadmm.solve(blocks, p.b, rho=RHO, gamma=gamma, **options, callback=seen.append)
        self.w = np.array([np.concatenate([*x, y]) for x, y in [(p.x0, p.y0), *((s.x, s.y) for s in seen)]])
        best = lgadmm.solve([Block(f, A) for f, A in zip(self.f, p.A, strict=True)], p.b, tol=1e-12)
        assert best.converged
        self.best = np.concatenate([*best.x, best.y])

        lead, Am, Pm, one = np.hstack(p.A[:m]), p.A[m], terms[m][1], np.eye(6)
        G1 = block_diag(*(terms[j][1] + RHO * p.A[j].T @ p.A[j] for j in range(m))) - RHO * lead.T @ lead
        self.Q = block_diag(G1, np.block([[RHO * Am.T @ Am + Pm, (1 - gamma) * Am.T], [-Am, one / RHO]]))
        self.M = block_diag(
            np.eye(len(G1)), np.block([[np.eye(len(Pm)), 0 * Am.T], [-RHO * Am, gamma * one]])
        )
        cross = (1 - gamma) / gamma * Am
        self.H = block_diag(
            G1, np.block([[Pm + RHO / gamma * Am.T @ Am, cross.T], [cross, one / (gamma * RHO)]])
        )
        self.N = self.Q.T + self.Q - self.M.T @ self.H @ self.M
        self.Pm = block_diag(0 * G1, Pm, 0 * one)
        self.bar = self.w[1:].copy()
        self.bar[:, -6:] = self.w[:-1, -6:] - RHO * (
            self.w[1:, : len(G1)] @ lead.T + self.w[:-1, len(G1) : -6] @ Am.T - p.b
        )


def squared(vectors, metric):
    return np.einsum("...i,ij,...j", vectors, metric, vectors)


@pytest.fixture(params=range(10), scope="module")
def trace(request):
    return Trace(request.param)


def test_lemma_2_1(trace):
    assert_allclose(trace.Q, trace.H @ trace.M, atol=1e-10)
    assert min(np.linalg.eigvalsh(symmetric(matrix))[0] for matrix in (trace.H, trace.N)) > 0
    assert_allclose(trace.w[1:], trace.w[:-1] - (trace.w[:-1] - trace.bar) @ trace.M.T, atol=1e-10)  # (14)


def test_fejer_monotonicity_26(trace):
    errors = squared(trace.w - trace.best, trace.H)
    assert (errors[1:] <= errors[:-1] - squared(trace.w[:-1] - trace.bar, trace.N) + 1e-8).all()


def test_ergodic_bound_32(trace):
    x, y = trace.run.ergodic
    average, A = np.concatenate([*x, y]), np.hstack(trace.p.A)
    assert_allclose(average, trace.bar.mean(axis=0), atol=1e-12)

    def theta(w):
        return sum(
            f(part)
            for f, part in zip(trace.f, np.split(w, np.cumsum([len(each) for each in x])), strict=False)
        )

    for w in (
        trace.best
        + np.random.default_rng(0).standard_normal((20, len(average))) * np.linspace(0, 2, 20)[:, None]
    ):
        F = np.concatenate([-A.T @ w[-6:], A @ w[:-6] - trace.p.b])
        assert theta(average) - theta(w) + (average - w) @ F <= squared(w - trace.w[0], trace.H) / (
            2 * len(trace.bar)
        )
    assert trace.run.history[-1].objective == pytest.approx(theta(trace.w[-1]))


def test_monotone_steps_42_and_their_rate_58(trace):
    steps = np.array([step.h_step for step in trace.run.history]) ** 2
    assert_allclose(steps, squared(np.diff(trace.w, axis=0), trace.H), atol=1e-10)
    assert (np.diff(steps) <= 1e-12).all()
    sigma = min((2 - trace.gamma) / trace.gamma, 1)
    bound = squared(trace.w[0] - trace.best, trace.H) / sigma + squared(trace.w[0] - trace.w[1], trace.Pm)
    assert (np.arange(len(steps)) * steps <= bound).all()


def test_the_papers_table(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = [sys.executable, "-m", "benchmarks.paper", "--sizes", "100", "--json"]
    table = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)
    assert list(table[0]) == ["method", "n", "gamma", "iterations", "seconds", "objective"]
    assert_allclose([row["iterations"] for row in table[:2]], [234, 110], rtol=0.25)
    R = np.random.default_rng(0).random((100, 100))
    distance = lgadmm.calibrate(R + R.T - 1 + np.eye(100), lower=-0.1, upper=0.1).distance
    assert_allclose([row["objective"] for row in table], distance**2 / 2, rtol=1e-5)
    assert not list(tmp_path.iterdir())
