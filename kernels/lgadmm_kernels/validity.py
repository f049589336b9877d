"""Checks on a matrix coming in, and the exact constraints on one going out."""

import math

import numpy as np

from .jit import Array, inner, kernel
from .lapack import LOWER, potrf, succeeded
from .packed import STRIP


@inner
def _is_symmetric(matrix: Array) -> bool:
    """False if it has NaN off the diagonal. Four rows at a time, since columns are slow to read."""
    last, differing = len(matrix) - 1, 0
    for a in range(0, last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        for j in range(d):
            differing += (matrix[a, j] != matrix[j, a]) + (matrix[b, j] != matrix[j, b])
            differing += (matrix[c, j] != matrix[j, c]) + (matrix[d, j] != matrix[j, d])
    return differing == 0


@kernel
def inspect(matrix: Array) -> tuple[float, float]:
    """The largest |a_ij − a_ji|, and Σ|a_ij|, which is not finite if any entry is not. Reads both sides."""
    n = len(matrix)
    skew = total = 0.0
    for i in range(n):
        for j in range(n):
            total += abs(matrix[i, j])
    if _is_symmetric(matrix):
        return skew, total
    for strip in range(0, n, STRIP):
        for i in range(strip + 1, n):
            for j in range(strip, min(strip + STRIP, i)):
                if matrix[i, j] != matrix[j, i]:
                    skew = max(skew, abs(matrix[i, j] - matrix[j, i]))
    return skew, total


@kernel
def symmetrise_stack(stack: Array, rounding: float, largest: float, faulty: Array) -> None:
    """Average each matrix with its transpose, in place. Against NaN, the value in the other triangle serves.

    Marks as `faulty` those with an entry beyond ±`largest`, or an asymmetry beyond `rounding` (relative).
    """
    for k in range(len(stack)):
        for i in range(stack.shape[1]):
            for j in range(i + 1):
                below, above = stack[k, i, j], stack[k, j, i]
                if abs(below) > largest or abs(above) > largest:
                    faulty[k] = True
                if below == above:
                    continue
                below = above if math.isnan(below) else below
                above = below if math.isnan(above) else above
                size = max(min(abs(below), abs(above)), math.sqrt(abs(stack[k, i, i] * stack[k, j, j])))
                if abs(below - above) > rounding * size:
                    faulty[k] = True
                stack[k, i, j] = stack[k, j, i] = (below + above) / 2


@kernel
def exceeds(matrix: Array, shift: Array, scratch: Array, info: Array) -> bool:
    """Whether matrix − diag(shift) has a Cholesky factor."""
    n = len(matrix)
    for i in range(n):
        source, row = matrix[i, i:], scratch[i, i:]
        for j in range(n - i):
            row[j] = source[j]
        row[0] -= shift[i]
    potrf(LOWER, n, scratch, n, info)
    return succeeded(info) and math.isfinite(scratch[n - 1, n - 1])


@inner
def _mixed(entry: float, lower: float, upper: float, share: float) -> float:
    """That share of the way to the value nearest to zero that the bounds allow."""
    return min(max(entry + share * (min(max(0.0, lower), upper) - entry), lower), upper)


@kernel
def lift_for_single(
    stack: Array, lower: Array, upper: Array, level: float, shares: Array, taken: Array, work: tuple
) -> None:
    """Mix each matrix's entries off the diagonal, in place, by the first of `shares` that will do.

    One does if the mix, less `level` times its diagonal, has a Cholesky factor in float32. `taken` receives
    that share, or NaN. A stack of one bound serves for all. `work` is a float32 matrix, and LAPACK's `info`.
    """
    scratch, info = work
    n = len(scratch)
    for k in range(len(stack)):
        X, low, high = stack[k], lower[min(k, len(lower) - 1)], upper[min(k, len(upper) - 1)]
        taken[k] = math.nan
        for share in shares:
            for i in range(n):
                scratch[i, i] = (1.0 - level) * X[i, i]
                for j in range(i + 1, n):
                    scratch[i, j] = _mixed(X[i, j], low[i, j], high[i, j], share)
            potrf(LOWER, n, scratch, n, info)
            if succeeded(info) and math.isfinite(scratch[n - 1, n - 1]):
                taken[k] = share
                break
        for i in range(n if taken[k] > 0 else 0):
            for j in range(i + 1, n):
                X[i, j] = X[j, i] = _mixed(X[i, j], low[i, j], high[i, j], taken[k])


@kernel
def checksum(entries: Array) -> int:
    """The sum of their bits, which a change to any one of them changes."""
    total = np.int64(0)
    for i in range(len(entries)):
        total += np.float64(entries[i]).view(np.int64)
    return int(total)


@inner
def _keeps_to(matrix: Array, bound: Array, sign: float) -> bool:
    """Whether sign·matrix ≤ sign·bound below the diagonal. A 1×1 bound serves for all."""
    step, beyond = min(len(bound) - 1, 1), 0
    if step or sign * bound[0, 0] < math.inf:
        for i in range(len(matrix)):
            for j in range(i):
                beyond += sign * matrix[i, j] > sign * bound[step * i, step * j]
    return beyond == 0


@kernel
def is_in_box(matrix: Array, lower: Array, upper: Array, least: Array, most: Array) -> bool:
    """And symmetric. `least` and `most` bound the diagonal. NaN lies in no box."""
    for i in range(len(matrix)):
        if not least[i] <= matrix[i, i] <= most[i]:
            return False
    return _is_symmetric(matrix) and _keeps_to(matrix, lower, -1.0) and _keeps_to(matrix, upper, 1.0)


@kernel
def are_in_box(stack: Array, lower: Array, upper: Array, out: Array) -> None:
    """The same for each matrix, with bounds that hold its diagonal too. A stack of one serves for all."""
    for k in range(len(stack)):
        of_lower, of_upper, holds = min(k, len(lower) - 1), min(k, len(upper) - 1), True
        for i in range(stack.shape[1]):
            for j in range(i + 1):
                entry = stack[k, i, j]
                holds &= (lower[of_lower, i, j] <= entry) & (entry <= upper[of_upper, i, j])
                holds &= entry == stack[k, j, i]
        out[k] = holds


@kernel
def has_blocks(matrix: Array, groups: Array, values: Array) -> bool:
    """Whether each entry below the diagonal has the value of its row's and its column's groups."""
    for i in range(len(matrix)):
        row, wanted, differing = matrix[i], values[groups[i]], 0
        for j in range(i):
            differing += row[j] != wanted[groups[j]]
        if differing:
            return False
    return True


@kernel
def span(covariance: Array) -> float:
    """The Frobenius norm over the least variance, which is positive."""
    least, total = math.inf, 0.0
    for i in range(len(covariance)):
        least = min(least, covariance[i, i])
    for i in range(len(covariance)):
        for j in range(len(covariance)):
            total += (covariance[i, j] / least) ** 2
    return math.sqrt(total)


@kernel
def bracket_condition(
    stack: Array, limit: float, far: float, perhaps: Array, surely: Array, work: tuple
) -> None:
    """Whether a covariance matrix's least eigenvalue is below `limit` times its greatest.

    The greatest lies between the greatest variance and the Frobenius norm. Only matrices marked in `perhaps`
    are tested, and `surely` needs variances `far` times apart. `work` is the last arguments of `exceeds`.
    """
    shift, scratch, info = work
    for k in range(len(stack)):
        matrix, least, greatest = stack[k], math.inf, 0.0
        for i in range(len(matrix)):
            least, greatest = min(least, matrix[i, i]), max(greatest, matrix[i, i])
        perhaps[k] &= least > 0
        shift[:] = limit * greatest
        surely[k] = perhaps[k] and greatest >= far * least and not exceeds(matrix, shift, scratch, info)
        if perhaps[k] and not surely[k]:
            shift[:] = limit * span(matrix) * least
            perhaps[k] = not exceeds(matrix, shift, scratch, info)


@kernel
def rescale(matrix: Array, wanted: Array, diagonal: Array, factors: Array) -> None:
    """Scale rows and columns until the diagonal is `wanted`, then overwrite it with `diagonal`.

    A congruence keeps a matrix semidefinite, so the result is ⪰ diag(diagonal − wanted).
    """
    n = len(matrix)
    for i in range(n):
        factors[i] = (max(wanted[i], 0.0) / matrix[i, i]) ** 0.5 if matrix[i, i] > 0 else 0.0
    for i in range(n):
        row, others, own = matrix[i, i:], factors[i:], factors[i]
        for j in range(n - i):
            row[j] *= own * others[j]
        row[0] = diagonal[i]
