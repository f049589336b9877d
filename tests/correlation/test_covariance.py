import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm

from ..helpers import broken_matrix, far_apart, pinning, valid_matrix


@far_apart
def test_variances_over_twenty_four_orders():
    scale = np.outer(*[np.logspace(-6, 6, 20)] * 2)
    C, fixed = pinning(broken_matrix(20), (0, 19, 0.3))
    result = lgadmm.calibrate_covariance(C * scale, fixed=fixed, upper=0.6)
    kept = fixed | np.eye(20, dtype=bool)
    assert_array_equal(result.matrix[kept], (C * scale)[kept])
    assert_array_equal(result.matrix, result.matrix.T)
    assert_allclose(result.matrix / scale, lgadmm.calibrate(C, fixed=fixed, upper=0.6).matrix, atol=2e-6)
    np.linalg.cholesky(result.matrix)
    change = result.changes(1)[0]
    assert change.after == result.matrix[change.row, change.column]


def test_a_valid_covariance_comes_back_bit_for_bit_with_its_labels():
    S = pd.DataFrame(
        valid_matrix(4, np.random.default_rng(0)) * np.outer([3, 7, 0.1, 11], [3, 7, 0.1, 11]),
        *[list("wxyz")] * 2,
    )
    pd.testing.assert_frame_equal(lgadmm.calibrate_covariance(S).matrix, S, check_exact=True)


def test_zero_variances():
    with pytest.warns(UserWarning, match="semidefinite"):
        result = lgadmm.calibrate_covariance([[2, 0], [0, 0]])
    assert_array_equal(result.matrix, [[2, 0], [0, 0]])
    assert (result.definite, result.min_eig, result.distance) == (False, 0, 0)
    with pytest.warns(UserWarning, match="set to zero"):
        result = lgadmm.calibrate_covariance([[4, 1, 9], [1, 0, 0], [9, 0, 1]], min_eig=0, lower=0.2)
    assert_allclose(result.matrix, [[4, 0, 2], [0, 0, 0], [2, 0, 1]], atol=1e-6)
    with pytest.raises(lgadmm.InfeasibleError, match="variance is zero"):
        lgadmm.calibrate_covariance([[4, 1], [1, 0]], fixed=np.ones((2, 2)))


def test_a_negative_variance_names_its_row():
    with pytest.raises(ValueError, match="row 'b' has a negative"):
        lgadmm.calibrate_covariance(pd.DataFrame(np.diag([1.0, -2.0]), ["a", "b"], ["a", "b"]))


def test_a_perfect_correlation_survives_the_scaling():
    for a in np.random.default_rng(0).random((50, 2)):
        assert (
            lgadmm.calibrate_covariance(
                np.array([[a[0], a.prod() ** 0.5], [a.prod() ** 0.5, a[1]]]),
                fixed=np.ones((2, 2)),
                upper=1,
                min_eig=0,
            ).distance
            == 0
        )


def test_an_unknown_covariance():
    S = [[4, 1.2, np.nan], [1.2, 1, 1.5], [np.nan, 1.5, 9]]
    assert lgadmm.calibrate_covariance(S).matrix[0, 2] == pytest.approx(0.3 * 6)
