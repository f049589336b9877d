"""The projection on the matrices whose condition number is capped."""

import numpy as np

from lgadmm_kernels.jit import Array


def clip_spectrum(values: Array, cap: float, offset: float) -> Array:
    """The nearest ascending values that lie between some u ≥ 0 and cap·u + offset."""
    least = max(-offset / (cap - 1), 0.0) if cap > 1 else 0.0
    # The derivative of the squared distance in u rises, and is linear between these points.
    corners = np.unique(np.r_[least, values, (values - offset) / cap].clip(least))
    sums, n = np.r_[0.0, np.cumsum(values)], len(values)
    raised, kept = np.searchsorted(values, corners), np.searchsorted(values, cap * corners + offset)
    tails = np.r_[np.cumsum(values[::-1])[::-1], 0.0]
    slopes = raised * corners - sums[raised] + cap * ((n - kept) * (cap * corners + offset) - tails[kept])
    k = int(np.argmax(slopes >= 0)) if slopes[-1] >= 0 else len(corners) - 1
    u = np.interp(0.0, slopes[k - 1 : k + 1], corners[k - 1 : k + 1]) if k else least
    return values.clip(u, max(cap * u + offset, u))
