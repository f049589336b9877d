"""The forms that input may take, and the errors for the rest."""

import types

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm

from ..helpers import broken_matrix, random_request

WHOLE = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
LABELS = ["a", "b", "c"]


@pytest.mark.parametrize(
    "form",
    [
        WHOLE.tolist(),
        WHOLE,
        WHOLE.astype(bool),
        WHOLE.astype(np.float32),
        WHOLE.astype(">f8"),
        WHOLE.astype(object),
        np.asfortranarray(WHOLE * 1.0),
        np.kron(WHOLE, np.ones((2, 2)))[::2, ::2],
        np.broadcast_to(WHOLE * 1.0, (3, 3)),
        np.ma.array(WHOLE),
        np.ma.array(WHOLE + 7 * np.tri(3, k=-1), mask=np.tri(3, k=-1)),
        scipy.sparse.csr_array(WHOLE),
        pd.DataFrame(WHOLE).astype("Float64"),
        pd.DataFrame(WHOLE).astype("Int64").mask(np.tri(3, k=-1) > 0),
    ],
)
def test_every_form_gives_the_same_answer(form):
    floor = 1e-6 if getattr(form, "dtype", None) == np.float32 else None  # whose default room is larger
    assert_array_equal(*(lgadmm.calibrate(each, min_eig=floor).matrix for each in (form, WHOLE * 1.0)))


@pytest.mark.parametrize("seed", range(8))
def test_the_callers_arrays_are_neither_changed_nor_kept(seed):
    C, options = random_request(seed)
    arrays = [C, *(value for value in options.values() if isinstance(value, np.ndarray))]
    copies, expected = [array.copy() for array in arrays], lgadmm.calibrate(C, **options).lower_bound
    result = lgadmm.calibrate(C, **options)
    for array, copy in zip(arrays, copies, strict=True):
        assert_array_equal(array, copy)
        array[...] = 0
    assert result.lower_bound == expected


def test_asymmetry():
    C = broken_matrix(5)
    C[3, 1] += 1e-15
    lgadmm.calibrate(C)  # warnings are errors here
    C[4, 2] += 0.2
    C[1, 0] += 0.1
    with pytest.warns(UserWarning, match=r"worst pair is .* at \(2, 4\)") as caught:
        result = lgadmm.calibrate(C)
    assert caught[0].filename == __file__
    assert_array_equal(result.matrix, lgadmm.calibrate((C + C.T) / 2).matrix)


def test_one_triangle_of_a_mask_or_bound_holds_for_both():
    fixed, upper = np.zeros((3, 3), bool), np.ones((3, 3))
    fixed[2, 0], upper[0, 1] = True, 0.5
    X = lgadmm.calibrate(WHOLE, fixed=fixed, upper=upper).matrix
    assert (X[0, 2], X[1, 0]) == (0, 0.5)


@pytest.mark.parametrize("seed", range(12))
def test_data_frames_align_by_label(seed):
    C, options = random_request(seed)
    rng, labels = np.random.default_rng(seed), [f"v{i}" for i in range(len(C))]

    def shuffled(value):
        if np.ndim(value) == 1:
            return pd.Series(value, labels).loc[rng.permutation(labels)]
        frame = pd.DataFrame(value, labels, labels) if np.ndim(value) else None
        return value if frame is None else frame.loc[rng.permutation(labels), rng.permutation(labels)]

    frame = shuffled(C)
    result = lgadmm.calibrate(frame, **{key: shuffled(value) for key, value in options.items()})
    assert list(result.matrix.index) == list(result.matrix.columns) == list(frame.index)
    assert_allclose(result.matrix.loc[labels, labels], lgadmm.calibrate(C, **options).matrix, atol=3e-6)
    assert {result.changes(1)[0].row, result.changes(1)[0].column} <= set(labels)


def test_an_unknown_entry_needs_no_weight():
    assert (
        lgadmm.calibrate(changed(np.nan, 0.5 * WHOLE), weights=changed(np.nan, np.ones((3, 3)))).matrix[1, 2]
        == 0
    )


def test_a_fixed_diagonal_may_miss_one_by_rounding_but_by_no_more():
    for solve in lgadmm.calibrate, lambda C, **options: lgadmm.calibrate_many([C], **options)[0]:
        assert solve(WHOLE - 1e-15 * np.eye(3), fixed=np.eye(3)).matrix[0, 0] == 1
    with pytest.warns(UserWarning, match="fixed at 1.1"):
        lgadmm.calibrate_many([WHOLE + 0.1 * np.eye(3)], fixed=np.eye(3))


def test_a_warm_start_aligns_by_label():
    frame = pd.DataFrame(broken_matrix(30)).rename(index=str, columns=str)
    assert lgadmm.calibrate(frame, warm_start=lgadmm.calibrate(frame.iloc[::-1, ::-1])).iterations <= 2


def test_a_batch_keeps_none_of_the_callers_options():
    weights = np.arange(1.0, 4)
    result, expected = (
        lgadmm.calibrate_many([WHOLE], weights=weights)[0],
        lgadmm.calibrate(WHOLE, weights=weights),
    )
    weights[:] = 0
    assert result.distance == pytest.approx(expected.distance)


def test_labels_on_one_axis_serve_for_both():
    assert list(lgadmm.calibrate(pd.DataFrame(WHOLE, columns=LABELS)).matrix.index) == LABELS


@pytest.mark.parametrize(
    "label",
    [
        lambda A, rows, columns: xr.DataArray(A, {"i": rows, "j": columns}),
        lambda A, rows, columns: xr.DataArray(
            A[[rows.index(c) for c in columns]], {"j": columns}, ("i", "j")
        ),
        lambda A, rows, columns: pl.DataFrame(A[[rows.index(c) for c in columns]], columns, orient="row"),
    ],
    ids=["xarray", "xarray with one axis labelled", "polars"],
)
def test_other_libraries_align_by_label(label):
    H, rows, columns = np.array([[1, 9, 2], [9, 1, 4], [2, 4, 1.0]]), [2, 0, 1], [1, 0, 2]
    weights = label(H[np.ix_(rows, columns)], [LABELS[i] for i in rows], [LABELS[i] for i in columns])
    vector = xr.DataArray([3, 1, 2], {"i": list("cab")})
    for C in label(WHOLE, LABELS, LABELS), pd.DataFrame(WHOLE, LABELS, LABELS):
        assert_array_equal(
            lgadmm.calibrate(C, weights=weights).matrix, lgadmm.calibrate(WHOLE, weights=H).matrix
        )
        assert_array_equal(
            lgadmm.calibrate(C, weights=vector).matrix, lgadmm.calibrate(WHOLE, weights=[1, 2, 3]).matrix
        )


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        lambda A: A.astype(">f4"),
        pd.DataFrame,
        lambda A: pd.DataFrame(A).astype("Float32"),
        pl.DataFrame,
        xr.DataArray,
        scipy.sparse.csr_array,
    ],
)
def test_the_rounding_of_float32_is_not_asymmetry(form):
    C = broken_matrix(5).astype(np.float32)
    C[3, 1] = np.nextafter(C[3, 1], np.float32(1))
    lgadmm.calibrate(form(C))  # warnings are errors here
    with pytest.warns(UserWarning, match="not symmetric"):
        lgadmm.calibrate(C.astype(float))


def changed(value, A=WHOLE, dtype=float):
    A = A.astype(dtype)
    A[1, 2] = A[2, 1] = value
    return A


@pytest.mark.parametrize(
    ("C", "options", "words"),
    [
        (changed(np.inf), {}, r"inf at \(1, 2\)"),
        (pd.DataFrame(changed(-np.inf), LABELS, LABELS), {}, r"-inf at \('b', 'c'\)"),
        (changed(1e200), {}, r"1e\+200 at \(1, 2\)"),
        (changed(2j, dtype=complex), {}, r"complex number 2j at \(1, 2\)"),
        (WHOLE.astype(complex), {}, "complex"),
        (changed("high", dtype=object).tolist(), {}, r"'high' at \(1, 2\)"),
        (np.ones((2, 3)), {}, r"square.*\(2, 3\)"),
        (np.ones(3), {}, "square"),
        (np.ones((2, 2, 3)), {}, "square"),
        (np.ones((0, 0)), {}, "empty"),
        (None, {}, "square"),
        ([[1, 0], [0]], {}, "ragged"),
        (pd.DataFrame(WHOLE, list("aba"), list("aba")), {}, "duplicate label 'a'"),
        (pd.DataFrame(WHOLE, LABELS, list("abd")), {}, "no label 'c'"),
        (
            pd.DataFrame(WHOLE, LABELS, LABELS),
            {"weights": pd.Series(1, list("abd"))},
            "weights has no label 'c'",
        ),
        (WHOLE, {"weights": changed(-1)}, r"-1.0 at \(1, 2\).*negative"),
        (WHOLE, {"weights": [1, -1, 1]}, "for variable 1"),
        (WHOLE, {"weights": changed(np.nan)}, "finite weight"),
        (WHOLE, {"weights": [1, 1]}, "length 3"),
        (WHOLE, {"lower": changed(0.5, 0 * WHOLE), "upper": 0.4}, r"cross at \(1, 2\)"),
        (WHOLE, {"lower": np.inf}, "lower has inf"),
        (WHOLE, {"upper": np.nan}, "None"),
        (WHOLE, {"lower": np.zeros(3)}, "3×3"),
        (WHOLE, {"fixed": changed(0.5)}, r"0.5 at \(1, 2\).*mask"),
        (changed(np.nan), {"fixed": WHOLE}, "unknown entry cannot be fixed"),
        (WHOLE, {"diagonal": "unit"}, "keep"),
        (WHOLE, {"diagonal": np.nan}, "finite"),
        (WHOLE, {"min_eig": -1}, "min_eig"),
        (WHOLE, {"tol": 0}, "tol"),
        (WHOLE, {"max_iter": 1.5}, "max_iter"),
        (WHOLE, {"time_limit": -1}, "time_limit"),
        (WHOLE, {"method": "fast"}, "'auto', 'lgadmm', 'newton'"),
        (WHOLE, {"method": "newton", "lower": 0.5}, "does not apply to bounds"),
        (WHOLE, {"warm_start": np.eye(4)}, "warm_start"),
        (np.broadcast_to(0.0, (10**6, 10**6)), {}, "limit is 30000"),
    ],
)
def test_bad_input_names_the_cause(C, options, words):
    with pytest.raises(ValueError, match=words):
        lgadmm.calibrate(C, **options)


def test_a_size_past_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: types.SimpleNamespace(available=2**30))
    with pytest.raises(MemoryError, match=r"order 20000 needs about .* (1.0|0.\d) GiB is free"):
        lgadmm.calibrate(np.broadcast_to(0.0, (20_000, 20_000)))
