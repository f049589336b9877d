"""The shortest decimal text of many numbers at once."""

import io
import itertools

import numpy as np

from lgadmm_kernels.jit import Array

_LEAST_COUNT = 10_000  # below this, importing and calling SciPy costs more than it saves


def shortest(values: Array) -> Array:
    """An object array of each value's `repr`, in a third of the time for typical correlations.

    SciPy's Matrix Market writer finds the same digits in compiled code, but writes 0.25 as 2.5E-1. Among
    numbers of one sign and one exponent, two replacements in the whole text mend that.
    """
    texts, left = np.empty(len(values), object), np.ones(len(values), bool)
    for sign, zeros in itertools.product((1, -1), range(4)):
        chosen = (sign * values >= float(f"1e-{zeros + 1}")) & (sign * values < float(f"1e-{zeros}"))
        if (count := np.count_nonzero(chosen)) < _LEAST_COUNT:
            continue
        import scipy.io

        scipy.io.mmwrite(stream := io.BytesIO(), np.abs(values[chosen])[:, None])
        body = stream.getvalue().decode().partition(f"\n{count} 1\n")[2]
        start = "-" * (sign < 0) + "0." + "0" * zeros
        words = (start + body.replace(".", "").replace(f"E-{zeros + 1}\n", "\n" + start)).split("\n")
        is_in_that_style = words.pop() == start and len(words) == count and "E" not in words[0]
        if is_in_that_style:
            texts[chosen], left[chosen] = words, False
    texts[left] = list(map(repr, values[left].tolist()))
    return texts
