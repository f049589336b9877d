"""What a block can minimise. Each has `f(x)` and `f.prox(v, step)`, the minimiser of step·f(x) + ½‖x − v‖².

Sets are indicator functions: 0 inside, else inf. `2 * f` scales any function. With `+`, `SquaredDistance`
and `Linear` join any function, and a `Box` joins an entrywise one.
"""

from .losses import Entropy, Hinge, Huber, Logistic, Quantile
from .matrices import PSD, NegLogDet, NuclearNorm
from .norms import GroupNorm, L1Norm, L2Norm, LinfNorm
from .quadratics import LeastSquares, Quadratic
from .sets import Affine, Ball, Box, L1Ball, NonNegative, SecondOrderCone, Simplex
from .terms import Linear, SquaredDistance, Zero

__all__ = [
    "PSD",
    "Affine",
    "Ball",
    "Box",
    "Entropy",
    "GroupNorm",
    "Hinge",
    "Huber",
    "L1Ball",
    "L1Norm",
    "L2Norm",
    "LeastSquares",
    "Linear",
    "LinfNorm",
    "Logistic",
    "NegLogDet",
    "NonNegative",
    "NuclearNorm",
    "Quadratic",
    "Quantile",
    "SecondOrderCone",
    "Simplex",
    "SquaredDistance",
    "Zero",
]
