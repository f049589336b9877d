"""A long-only portfolio of least variance, in the units that daily returns come in.

minimise ½ wᵀΣw  subject to  Σ w = 1,  meansᵀw ≥ target,  0 ≤ w ≤ cap
"""

import numpy as np

import lgadmm
from lgadmm import functions as fn


def make_data(assets: int = 100, seed: int = 0) -> tuple[np.ndarray, np.ndarray, float, float]:
    rng = np.random.default_rng(seed)
    market = 0.01 * rng.standard_normal((500, 1)) * rng.uniform(0.5, 1.5, assets)
    returns = 3e-4 + market + rng.uniform(0.005, 0.03, assets) * rng.standard_normal((500, assets))
    means = returns.mean(axis=0)
    return np.cov(returns.T), means, float(np.quantile(means, 0.75)), 0.1


def fit(covariance: np.ndarray, means: np.ndarray, target: float, cap: float) -> lgadmm.Solution:
    weights = lgadmm.Block(
        fn.Quadratic(covariance), {"budget": np.ones(len(means)), "return": means, "limits": 1}
    )
    return lgadmm.solve([weights], {"budget": 1, "return": fn.Box(target, np.inf), "limits": fn.Box(0, cap)})


if __name__ == "__main__":
    solution = fit(*make_data())
    print(solution)
    volatility = (2 * solution.objective) ** 0.5
    print(f"{np.sum(solution.x[0] > 1e-5)} holdings, with a daily volatility of {volatility:.3%}")
    print(f"a basis point more return adds {2e-4 * solution.y['return']:.2e} to the variance")
