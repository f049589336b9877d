"""The condition number, which says whether a result is safe to invert."""

import math
from typing import Any

from ...linalg.lanczos import spectrum_ends

# The inverse then magnifies one direction that much more than another. Sound estimates stay below this, and
# a repair with only the default room lies above it.
_HUGE = 1e5


def condition_number(X: Any, least: float) -> float:
    """Of a dense or sparse matrix with this least eigenvalue, to about two digits. Infinite if singular."""
    if not least > 0:
        return math.inf
    scale = X.diagonal().max()  # so that no square leaves float64's range
    return float(scale / least * spectrum_ends(lambda vector: X @ vector / scale, X.shape[0])[1])


def in_words(condition: float) -> str:
    text = f"{condition:.2g}" if condition < math.inf else "infinite"
    return text + " (unsafe to invert; for that, pass a floor such as min_eig=0.05)" * (condition > _HUGE)
