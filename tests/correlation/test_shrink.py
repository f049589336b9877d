import sys

import numpy as np
import pandas as pd
import pytest

from lgadmm import ConvergenceError, InfeasibleError, shrink
from lgadmm.correlation.validity import shrinking

from ..helpers import broken_matrix, load_case, needs_cases, pinning, valid_matrix


@needs_cases
@pytest.mark.parametrize("file", ["nag_g02an", "nag_g02ap", "nag_stocks8_shrink"])
def test_nag_s_examples(file):
    case, _ = load_case(f"structure/{file}")
    C = np.array(case["C"])
    if "H" in case:
        result = shrink(C, C * case["H"], min_eig=case["theta"] * np.linalg.eigvalsh(C * case["H"])[0])
    else:
        leading = np.arange(len(C)) < case["leading_block"]
        result = shrink(C, fixed=np.outer(leading, leading))
    assert result.alpha == pytest.approx(case["computed_alpha"], abs=1e-7)
    assert np.abs(result.matrix - case["published_matrix"]).max() < 1e-4


@pytest.mark.parametrize("seed", range(12))
def test_alpha_is_the_least_that_works(seed):
    rng, n = np.random.default_rng(seed), 5 + 4 * seed
    T = valid_matrix(n, rng) if seed % 2 else np.eye(n)
    C, floor = broken_matrix(n, seed), [None, 0, 0.5 * np.linalg.eigvalsh(T)[0]][seed % 3]
    result = shrink(C, T if seed % 2 else None, min_eig=floor)
    assert result.matrix == pytest.approx(C + result.alpha * (T - C), abs=1e-14)
    assert (result.matrix.diagonal() == 1).all()
    assert result.min_eig >= (floor or 0) - 1e-13
    assert result.definite or floor == 0
    assert np.linalg.eigvalsh(C + (result.alpha - 1e-6) * (T - C))[0] < (floor or 0)


def test_valid_input_stays():
    C = valid_matrix(6, np.random.default_rng(0))
    assert shrink(C).alpha == 0
    assert (shrink(C).matrix == C).all()


def test_an_invalid_target_will_do_if_some_mix_is_valid():
    C, fixed = pinning(np.eye(3), (0, 1, 0.8), (1, 2, 0.8))
    C[0, 2] = C[2, 0] = 1.5
    assert shrink(C, fixed=fixed).matrix[0, 2] == pytest.approx(1)
    C[0, 2] = C[2, 0] = -0.5
    with pytest.raises(InfeasibleError, match="no mix"):
        shrink(C, fixed=fixed)


def test_covariances_keep_their_variances_and_labels():
    names, deviations, C = list("abcde"), np.array([1e-3, 1, 5, 1e4, 2]), broken_matrix(5)
    S = pd.DataFrame(C * np.outer(deviations, deviations), names, names)
    result = shrink(S)
    assert result.alpha == pytest.approx(shrink(C).alpha)
    assert result.matrix.loc["a", "d"] == pytest.approx((1 - result.alpha) * S.loc["a", "d"])
    assert (np.diag(result.matrix) == np.diag(S)).all()


def test_bad_input_is_refused():
    C = broken_matrix(4)
    with pytest.raises(ValueError, match="diagonal must be C's"):
        shrink(C, 2 * np.eye(4))
    with pytest.raises(ValueError, match="no unknown entry"):
        shrink(pinning(C, (0, 1, np.nan))[0])


def test_a_mix_that_breaks_a_constraint_fails_the_last_check(monkeypatch):
    def off_by_rounding(*arguments):
        X, alpha = shrinking.shrunk(*arguments)
        X[0, 0] += 1e-15
        return X, alpha

    monkeypatch.setattr(sys.modules[shrink.__module__], "shrunk", off_by_rounding)
    with pytest.raises(ConvergenceError, match="NOT valid"):
        shrink(broken_matrix(6))
