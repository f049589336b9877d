"""The paper's experiment, through `lgadmm.solve`."""

import warnings
from typing import Any

import numpy as np

import lgadmm
from lgadmm import functions as fn


def run(n: int, method: str, gamma: float, **options: Any) -> lgadmm.Solution:
    """Problem (61) from a zero start, with ρ = 1, the paper's P = I/2 and its stopping rule."""
    R = np.random.default_rng(0).random((n, n))
    distance, identity = fn.SquaredDistance(R + R.T - 1 + np.eye(n)), np.eye(n, dtype=bool)
    box = fn.Box(np.where(identity, 1.0, -0.1), np.where(identity, 1.0, 0.1))
    terms = (fn.PSD(), [1, 1, 0]), (fn.PSD(), [-1, 0, 1]), (box, [0, -1, -1])
    blocks = [lgadmm.Block(f + distance, A, P=0.5 if method == "lgadmm" else None) for f, A in terms]
    settings = {"method": method, "rho": 1.0, "gamma": gamma, "accelerate": False, "stop": "paper"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "convergence is proven only if G1")  # docs/paper.md explains
        return lgadmm.solve(blocks, np.zeros((3, n, n)), **settings, **options)
