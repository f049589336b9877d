"""Every function of the catalogue with random parameters, each beside the same function in CVXPY.

The parameters are round, and some are zero, as in models that people write. So ties and flat directions are
common.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from lgadmm import functions as fn

Generator = np.random.Generator


class Twin(NamedTuple):
    """`f` equals `cost` where the constraints in `domain` hold, and is infinite elsewhere."""

    f: Any
    cost: Any = 0.0
    domain: tuple[Any, ...] = ()


def normal(rng: Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=shape).round(1)


def weights(rng: Generator, *shape: int) -> np.ndarray:
    return rng.choice([0.0, 0.3005, 1.0005, 2.0005], shape, p=[0.1, 0.3, 0.3, 0.3])


def signs(rng: Generator, n: int) -> np.ndarray:
    return rng.choice([-1.0, 1.0], n)


def slopes(rng: Generator, *shape: int) -> np.ndarray:
    return (rng.normal(0.3, 1, shape) * 10 ** rng.uniform(-2, 0, shape) * (rng.random(shape) < 0.9)).round(3)


def between(x: Any, lower: np.ndarray, upper: np.ndarray) -> tuple[Any, ...]:
    """Without the infinite bounds, which CVXPY's solvers do not all take."""
    above, below = np.flatnonzero(lower > -np.inf), np.flatnonzero(upper < np.inf)
    limits = [x[above] >= lower[above]] if len(above) else []
    return (*limits, x[below] <= upper[below]) if len(below) else tuple(limits)


def zero(x: Any, rng: Generator) -> Twin:
    return Twin(fn.Zero())


def linear(x: Any, rng: Generator) -> Twin:
    c = slopes(rng, *x.shape)
    return Twin(fn.Linear(c), cp.sum(cp.multiply(c, x)))


def squared_distance(x: Any, rng: Generator) -> Twin:
    center, w = normal(rng, x.size), weights(rng, x.size)
    return Twin(fn.SquaredDistance(center, w), w @ cp.square(x - center) / 2)


def least_squares(x: Any, rng: Generator) -> Twin:
    A = normal(rng, rng.integers(1, x.size + 2), x.size) * (rng.random(x.size) < 0.9)
    b = normal(rng, len(A))
    return Twin(fn.LeastSquares(A, b), cp.sum_squares(A @ x - b) / 2)


def quadratic(x: Any, rng: Generator) -> Twin:
    B, q = normal(rng, rng.integers(1, x.size + 1), x.size) * (rng.random(x.size) < 0.9), slopes(rng, x.size)
    return Twin(fn.Quadratic(B.T @ B, q), cp.sum_squares(B @ x) / 2 + q @ x)


def l1_norm(x: Any, rng: Generator) -> Twin:
    w = weights(rng, x.size)
    return Twin(fn.L1Norm(w), w @ cp.abs(x))


def l2_norm(x: Any, rng: Generator) -> Twin:
    w = float(weights(rng))
    return Twin(fn.L2Norm(w), w * cp.norm(x))


def linf_norm(x: Any, rng: Generator) -> Twin:
    w = float(weights(rng))
    return Twin(fn.LinfNorm(w), w * cp.norm_inf(x))


def group_norm(x: Any, rng: Generator) -> Twin:
    groups = np.arange(x.size) // 2
    w = weights(rng, groups[-1] + 1)
    return Twin(fn.GroupNorm(groups, w), sum(w[g] * cp.norm(x[2 * g : 2 * g + 2]) for g in range(len(w))))


def huber(x: Any, rng: Generator) -> Twin:
    delta, w = rng.choice([0.2, 1.0]), weights(rng, x.size)
    return Twin(fn.Huber(delta, w), w @ cp.huber(x, delta) / 2)


def logistic(x: Any, rng: Generator) -> Twin:
    labels, w = signs(rng, x.size), weights(rng, x.size)
    return Twin(fn.Logistic(labels, w), w @ cp.logistic(-cp.multiply(labels, x)))


def hinge(x: Any, rng: Generator) -> Twin:
    labels, w = signs(rng, x.size), weights(rng, x.size)
    return Twin(fn.Hinge(labels, w), w @ cp.pos(1 - cp.multiply(labels, x)))


def quantile(x: Any, rng: Generator) -> Twin:
    level, w = rng.choice([0.0, 0.3, 0.5, 1.0]), weights(rng, x.size)
    return Twin(fn.Quantile(level, w), w @ cp.maximum(level * x, (level - 1) * x))


def entropy(x: Any, rng: Generator) -> Twin:
    w = weights(rng, x.size)
    used = np.flatnonzero(w)
    return Twin(fn.Entropy(w), -w[used] @ cp.entr(x[used]) if len(used) else 0.0, (x >= 0,))


def box(x: Any, rng: Generator) -> Twin:
    """It holds a positive number, so that it meets every entrywise function's domain."""
    middle = abs(normal(rng, x.size)) + 0.1
    below, above = rng.choice([0.0, 1.0, 8.0, np.inf], (2, x.size), p=[0.1, 0.3, 0.2, 0.4])
    return Twin(fn.Box(middle - below, middle + above), 0.0, between(x, middle - below, middle + above))


def non_negative(x: Any, rng: Generator) -> Twin:
    return Twin(fn.NonNegative(), 0.0, (x >= 0,))


def ball(x: Any, rng: Generator) -> Twin:
    radius, center = rng.choice([0.5, 3.0, 100.0]), normal(rng, x.size) * rng.integers(2)
    return Twin(fn.Ball(radius, center), 0.0, (cp.norm(x - center) <= radius,))


def l1_ball(x: Any, rng: Generator) -> Twin:
    radius, center = rng.choice([0.5, 3.0, 100.0]), normal(rng, x.size) * rng.integers(2)
    return Twin(fn.L1Ball(radius, center), 0.0, (cp.norm1(x - center) <= radius,))


def simplex(x: Any, rng: Generator) -> Twin:
    total = rng.choice([1.0, 10.0])
    return Twin(fn.Simplex(total), 0.0, (x >= 0, cp.sum(x) == total))


def second_order_cone(x: Any, rng: Generator) -> Twin:
    return Twin(fn.SecondOrderCone(), 0.0, (cp.norm(x[1:]) <= x[0],))


def affine(x: Any, rng: Generator) -> Twin:
    A = normal(rng, rng.integers(1, x.size), x.size)
    A[0, 0] = A[0, 0] or 1.0
    b = A @ normal(rng, x.size)
    return Twin(fn.Affine(A, b), 0.0, (A @ x == b,))


def psd(X: Any, rng: Generator) -> Twin:
    return Twin(fn.PSD(), 0.0, (X == X.T, X >> 0))


def neg_log_det(X: Any, rng: Generator) -> Twin:
    w = rng.choice([0.3, 1.0])
    return Twin(fn.NegLogDet(w), -w * cp.log_det(X), (X == X.T, X >> 0))


def nuclear_norm(X: Any, rng: Generator) -> Twin:
    w = float(weights(rng))
    return Twin(fn.NuclearNorm(w), w * cp.normNuc(X))


ENTRYWISE = {
    "Zero": zero,
    "Linear": linear,
    "SquaredDistance": squared_distance,
    "L1Norm": l1_norm,
    "Huber": huber,
    "Logistic": logistic,
    "Hinge": hinge,
    "Quantile": quantile,
    "Entropy": entropy,
    "Box": box,
    "NonNegative": non_negative,
}
OF_MATRICES = {"PSD": psd, "NegLogDet": neg_log_det, "NuclearNorm": nuclear_norm}
BUILDERS: dict[str, Callable[[Any, Generator], Twin]] = {
    **ENTRYWISE,
    "LeastSquares": least_squares,
    "Quadratic": quadratic,
    "L2Norm": l2_norm,
    "LinfNorm": linf_norm,
    "GroupNorm": group_norm,
    "Ball": ball,
    "L1Ball": l1_ball,
    "Simplex": simplex,
    "SecondOrderCone": second_order_cone,
    "Affine": affine,
    **OF_MATRICES,
}


def variable(name: str, rng: Generator) -> Any:
    return cp.Variable((int(rng.integers(2, 4)),) * 2 if name in OF_MATRICES else int(rng.integers(2, 7)))


def twin(name: str, x: Any, rng: Generator) -> Twin:
    """That function, mostly with a linear term, and sometimes with a box, a squared distance or a factor."""
    parts = [BUILDERS[name](x, rng)]
    if rng.random() < 0.8:
        parts.append(linear(x, rng))
    if rng.random() < 0.15 and name in ENTRYWISE and name != "Box":
        parts.append(box(x, rng))
    if rng.random() < 0.1:
        center = normal(rng, *x.shape)
        parts.append(Twin(fn.SquaredDistance(center, 0.1), 0.05 * cp.sum_squares(x - center)))
    functions, costs, domains = zip(*parts, strict=True)
    f, cost = sum(functions[1:], functions[0]), sum(costs)
    if rng.random() < 0.15:
        factor = rng.choice([0.1, 7.0])
        f, cost = float(factor) * f, factor * cost
    return Twin(f, cost, sum(domains, ()))
