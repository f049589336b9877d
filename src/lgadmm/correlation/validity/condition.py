"""The condition number, which says whether a result is safe to invert."""

import math
from typing import Any

from ...linalg.lanczos import spectrum_ends
from ..problem.answer import Answer
from ..problem.covariance import correlations_of
from .floor import least_eigenvalue

# The inverse then magnifies one direction that much more than another. Sound estimates stay below this, and
# a repair with only the default room lies above it.
_HUGE = 1e5


def condition_number(X: Any, least: float) -> float:
    """Of a dense or sparse matrix with this least eigenvalue, to about two digits. Infinite if singular."""
    if not least > 0:
        return math.inf
    scale = X.diagonal().max()  # so that no square leaves float64's range
    return float(scale / least * spectrum_ends(lambda vector: X @ vector / scale, X.shape[0])[1])


def in_words(condition: float, answer: Answer | None = None) -> str:
    """With the remedy, if it is huge. A sparse result has no `answer`.

    Rescaling the variables changes the condition number, but not how safe the inverse is. So a matrix in the
    caller's units is called unsafe only if its correlations' condition number is huge too.
    """
    text = f"{condition:.2g}" if condition < math.inf else "infinite"
    text += " for the correlations" * bool(answer and answer.covariances)
    if condition <= _HUGE:
        return text
    remedy = "pass a floor"
    if answer and not answer.covariances and (answer.X.diagonal() != 1).any():
        correlations, remedy = correlations_of(answer.X), "use calibrate_covariance and a floor"
        if condition < math.inf and condition_number(correlations, least_eigenvalue(correlations)) <= _HUGE:
            return f"{text} (only because the variances are far apart)"
    return f"{text} (unsafe to invert; for that, {remedy} such as min_eig=0.05)"
