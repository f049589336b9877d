"""The nearest correlation matrix in the max norm, which errors-in-variables regression needs.

minimise max |E|  subject to  X − E = C,  diag X = 1,  X ⪰ 0
"""

import numpy as np
import scipy.sparse as sparse

import lgadmm
from lgadmm import functions as fn


def make_data(n: int = 30, seed: int = 0) -> tuple[np.ndarray]:
    """Correlations of noisy measurements, corrected for the noise, which leaves them indefinite."""
    rng = np.random.default_rng(seed)
    truth = rng.standard_normal((2 * n, 3)) @ rng.normal(0, 0.5, (3, n)) + rng.standard_normal((2 * n, n))
    covariance = np.cov((truth + rng.normal(0, 0.7, truth.shape)).T) - 0.7**2 * np.eye(n)
    deviations = np.sqrt(covariance.diagonal())
    return (covariance / np.outer(deviations, deviations),)


def fit(C: np.ndarray) -> lgadmm.Solution:
    n = len(C)
    diagonal = sparse.eye_array(n * n, format="csr")[:: n + 1]  # picks it out of the flattened matrix
    blocks = [
        lgadmm.Block(fn.PSD(), {"error": 1, "diagonal": diagonal}),
        lgadmm.Block(fn.LinfNorm(), {"error": -1}),
    ]
    return lgadmm.solve(blocks, {"error": C, "diagonal": 1})


if __name__ == "__main__":
    (C,) = make_data()
    solution = fit(C)
    print(solution)
    frobenius = np.abs(lgadmm.calibrate(C).matrix - C).max()
    print(
        f"largest change {solution.objective:.4f}, against {frobenius:.4f} for the nearest in Frobenius norm"
    )
