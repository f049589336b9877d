"""The eigenpairs of a symmetric tridiagonal matrix T, eight at a time, to the accuracy of float32.

LAPACK's divide and conquer spends its time in scalar code. But eigenvalues that lie apart can be found
independently, one to each lane of a vector. With a for T's diagonal and b for the entries beside it:

    1. The leading minors of T − xI follow from p_i = (a_i − x) p_(i−1) − b_(i−1)² p_(i−2). Their changes of
       sign count the eigenvalues below x, so bisection encloses each (Golub and Van Loan, 2013).
    2. For such an x, a twisted factorisation gives z with (T − xI) z = γ e_r (Parlett and Dhillon, 1997).
    3. The angle between z and the eigenvector is then at most |γ| / (‖z‖·gap), where the gap is the distance
       to the other eigenvalues (Davis and Kahan, 1970). Nothing is returned unless each angle is small.

The arithmetic is float64, on T scaled so that its spectrum lies in (−1, 1).

It takes a quarter to a third of LAPACK's time, and leaves a clustered spectrum to LAPACK.
"""

import math

import numpy as np

from .jit import Array, inner, kernel
from .small.lanes import WIDTH, Lanes, maximum, spread, sqrt, where, with_lane, zeros

LARGEST_ANGLE = 1e-4  # the bound in step 3 is at most √n·_NARROW/2, and usually far less
_NARROW = 4e-6  # an interval's width, relative to its gap
_CLUSTER = 1e-8  # eigenvalues that share an interval this narrow are left to LAPACK
_TINY = 1e-15  # stands in for a zero beside the diagonal, or a zero pivot; far below the narrowest interval
_RESCALE = 32  # minors between two rescalings. Only in a cluster do they shrink fast enough to underflow


@kernel
def eigenpairs(diagonal: Array, beside: Array, vectors: Array) -> bool:
    """Overwrite `diagonal` with the ascending eigenvalues, and the rows of `vectors` with their vectors.

    False, with `diagonal` as it was, for a clustered spectrum or a vector that fails its check.
    """
    n, scale = len(diagonal), 0.0
    a, b, squares = np.empty(n), np.zeros(n + 1), np.empty(n)  # b[i] lies between i − 1 and i
    for i in range(n):
        a[i], b[i] = diagonal[i], beside[i - 1] if i else 0.0
    for i in range(n):
        scale = max(scale, 1.01 * (abs(a[i]) + abs(b[i]) + abs(b[i + 1])))
    for i in range(n):
        a[i], b[i] = a[i] / scale, math.copysign(max(abs(b[i] / scale), _TINY), b[i])
        squares[i] = b[i] * b[i]
        if not math.isfinite(a[i] + b[i]):
            return False

    # The k-th eigenvalue lies between low[k + 1] and high[k + 1]. The outermost two stand for no neighbour.
    low, high = np.empty(n + 2), np.empty(n + 2)
    if not _enclose(a, squares, low, high):
        return False
    work = zeros((3, n))
    for first in range(0, n, WIDTH):
        shifts = spread(0.0)
        for lane in range(WIDTH):
            k = min(first + lane, n - 1) + 1
            shifts = with_lane(shifts, lane, (low[k] + high[k]) / 2)
        residuals, factors = _twisted_vectors(a, b, shifts, work)
        for lane in range(min(WIDTH, n - first)):
            if not residuals[lane] <= LARGEST_ANGLE * _gap(low, high, first + lane + 1):
                return False
        for i in range(n):
            entries = work[2, i] * factors
            for lane in range(WIDTH):
                vectors[min(first + lane, n - 1), i] = entries[lane]
    for k in range(n):
        diagonal[k] = scale * (low[k + 1] + high[k + 1]) / 2
    return True


@inner
def _gap(low: Array, high: Array, k: int) -> float:
    return min(low[k] - high[k - 1], low[k + 1] - high[k])


@inner
def _enclose(a: Array, squares: Array, low: Array, high: Array) -> bool:
    """Step 1. Eigenvalues that share an interval cut it into equal parts, and all learn from every cut."""
    n = len(a)
    for k in range(n + 2):
        low[k], high[k] = -1.0, 1.0
    high[0], low[n + 1] = -2.0, 2.0
    cuts = np.empty(n)
    while True:
        count, k = 0, 1
        while k <= n:
            width, sharing = high[k] - low[k], 1
            while low[k + sharing] == low[k]:
                sharing += 1
            if width < _CLUSTER * (_NARROW if sharing == 1 else 1.0):
                return False
            if width > _NARROW * _gap(low, high, k):
                for part in range(1, sharing + 1):
                    cuts[count] = low[k] + width * part / (sharing + 1)
                    count += 1
            k += sharing
        if count == 0:
            return True
        for first in range(0, count, WIDTH):
            shifts = spread(0.0)
            for lane in range(WIDTH):
                shifts = with_lane(shifts, lane, cuts[min(first + lane, count - 1)])
            counts = _count_below(a, squares, shifts)
            for lane in range(WIDTH):
                k = int(counts[lane])
                high[k], low[k + 1] = min(high[k], shifts[lane]), max(low[k + 1], shifts[lane])
        for k in range(1, n):
            low[k + 1], high[n - k] = max(low[k + 1], low[k]), min(high[n - k], high[n - k + 1])


@inner
def _count_below(a: Array, squares: Array, shifts: Lanes) -> Lanes:
    before, minor, counts = spread(0.0), spread(1.0), spread(0.0)
    for start in range(0, len(a), _RESCALE):
        for i in range(start, min(start + _RESCALE, len(a))):
            before, minor = minor, (a[i] - shifts) * minor - squares[i] * before
            counts += where((before < 0.0) ^ (minor < 0.0), 1.0, 0.0)
        factor = 1.0 / maximum(abs(before), abs(minor))
        before, minor = factor * before, factor * minor
    return counts


@inner
def _twisted_vectors(a: Array, b: Array, shifts: Lanes, work: Array) -> tuple[Lanes, Lanes]:
    """Step 2, into work[2]. Returns the norms of the residuals, and the factors that give unit vectors.

    Eliminating from the top gives the ratios z_i/z_(i+1), and from the bottom z_i/z_(i−1). The twist r is
    where the two meet with the least γ.
    """
    n, above, below, z = len(a), work[0], work[1], work[2]
    from_top = from_bottom = spread(0.0)
    for i in range(n):
        j = n - 1 - i
        above[i] = from_top = -b[i + 1] / _nonzero(a[i] - shifts + b[i] * from_top)
        below[j] = from_bottom = -b[j] / _nonzero(a[j] - shifts + b[j + 1] * from_bottom)
    least, twist = spread(math.inf), spread(0.0)
    for i in range(n):
        gamma = a[i] - shifts + b[i] * above[max(i - 1, 0)] + b[i + 1] * below[min(i + 1, n - 1)]
        is_less = abs(gamma) < least
        least, twist = where(is_less, abs(gamma), least), where(is_less, i, twist)
    entry = total = spread(0.0)
    for i in range(n - 1, -1, -1):
        z[i] = entry = where(twist <= i, 1.0, above[i] * entry)
    for i in range(n):
        z[i] = entry = where(twist >= i, z[i], below[i] * entry)
        total += entry * entry
    return least / sqrt(total), 1.0 / sqrt(total)


@inner
def _nonzero(pivot: Lanes) -> Lanes:
    return where(abs(pivot) < _TINY, _TINY, pivot)
