"""`calibrate` and `calibrate_covariance` on stacks of matrices."""

import _thread
import itertools
import pickle
import threading

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from benchmarks.suite import stacks
from lgadmm.correlation.many import small
from lgadmm.correlation.many.answers import StackAnswers

from ..helpers import (
    CASES,
    assert_certified,
    assert_valid,
    broken_matrix,
    by_scs,
    far_apart,
    load_case,
    needs_cases,
    random_request,
    relative,
    valid_matrix,
)

FIGURES = "matrix", "dual", "distance", "lower_bound", "iterations", "converged", "definite"


def broken_stack(count, n):
    return np.array([broken_matrix(n, seed) for seed in range(count)])


def shocked(C, count, size, keep=False):
    noise = np.random.default_rng(0).normal(0, size, (count, *C.shape))
    return C + (noise + noise.mT) * ~(keep | np.eye(len(C), dtype=bool))


@pytest.mark.parametrize("n", [3, 8, 21, 40])
@pytest.mark.parametrize("kind", [kind for kind in stacks.KINDS if kind != "covariances"])
def test_each_matrix_is_valid_proven_and_within_tol(kind, n, lanes_only):
    _, C, options = stacks.make(kind, n, 11, seed=n)
    result = lgadmm.calibrate(C, **options)
    for k, each in enumerate(result):
        assert_valid(each, C[k], **stacks.options_of(options, k))
        assert_certified(each, C[k], slack=1e-6, **stacks.options_of(options, k))
        scipy.stats.multivariate_normal(cov=each.matrix)
    k = int(result.distance.argmax())
    known, reference = ~np.isnan(C[k]), by_scs(C[k], **stacks.options_of(options, k))
    assert relative(result.matrix[k][known], reference[known]) <= 1e-6


@far_apart
@pytest.mark.parametrize("kind", stacks.KINDS)
def test_an_answer_is_the_same_alone_and_among_any_neighbours(kind, lanes_only):
    calibrate, C, options = stacks.make(kind, 6, 45)
    whole, order = calibrate(C, **options), np.random.default_rng(0).permutation(45)[:19]
    part = calibrate(C[order], **stacks.options_of(options, order))
    for name in FIGURES:
        assert_array_equal(getattr(part, name), getattr(whole, name)[order])
    for k in order[:6]:
        alone, frame = (
            calibrate(wrap(C[k]), **stacks.options_of(options, k)) for wrap in (np.array, pd.DataFrame)
        )
        for name, each in itertools.product(FIGURES, (alone, frame, whole[k])):
            assert_array_equal(getattr(each, name), getattr(whole, name)[k])
        assert whole.min_eig[k] == pytest.approx(alone.min_eig, abs=1e-14)
        assert whole[k].changes() == alone.changes()


def test_chunks_on_several_threads_change_nothing(monkeypatch, lanes_only):
    _, C, options = stacks.make("own_weights", 5, 700)
    expected = lgadmm.calibrate(C, **options)
    monkeypatch.setattr("lgadmm.correlation.many.stacks.CHUNK_SECONDS", 0)
    assert_array_equal(lgadmm.calibrate(C, **options).matrix, expected.matrix)


@pytest.mark.parametrize("seed", range(30))
def test_random_options_give_what_single_calls_give(seed):
    C, options = random_request(seed)
    stack = shocked(C, 5, 0.1, options.get("fixed", False))
    for matrix, each in zip(stack, lgadmm.calibrate(stack, **options), strict=True):
        assert_array_equal(each.matrix, lgadmm.calibrate(matrix, **options).matrix)
        assert_certified(each, matrix, **options)


@needs_cases
@pytest.mark.parametrize("name", sorted(path.stem for path in CASES.glob("*.json")))
def test_published_matrices_under_noise(name, request):
    case, options = load_case(name)
    C = np.array(case["C"], float)
    if len(C) > 32:
        pytest.skip("it is not small")
    request.getfixturevalue("lanes_only")
    stack = shocked(C, 50, 0.02, np.array(options.get("fixed", False), bool))
    for matrix, each in zip(stack, lgadmm.calibrate(stack, **options), strict=True):
        assert_valid(each, matrix, **options)
        assert_certified(each, matrix, **options)


@pytest.mark.parametrize("options", [{}, {"method": "lgadmm"}, {"lower": -1, "upper": 1}, {"min_eig": 0}])
@pytest.mark.parametrize("n", [2, 3, 9])
def test_repeated_eigenvalues_exact_ones_and_singular_input(n, options, lanes_only):
    signs, rng = (-1.0) ** np.arange(n), np.random.default_rng(0)
    equal = [np.where(np.eye(n), 1, r) for r in (1.0, -1.0, 1.5, -1 / (n - 1), 0.0)]
    stack = np.array(
        [*equal, np.outer(signs, signs), np.sign(broken_matrix(n)), valid_matrix(n, rng, periods=3)]
    )
    result = lgadmm.calibrate(stack, **options)
    for matrix, each in zip(stack, result, strict=True):
        assert_valid(each, matrix, **options)
        assert_certified(each, matrix, slack=3e-7, **options)
    assert_allclose(result.matrix[:3, 0, 1], [1, -1 / (n - 1), 1], atol=1e-7)


def test_an_exact_one_beside_an_unknown_entry():
    result = lgadmm.calibrate([[[1, 1, np.nan], [1, 1, r], [np.nan, r, 1]] for r in (0.3, -1.0)])
    assert_allclose(result.matrix[:, 0, 2], [0.3, -1], atol=1e-6)
    assert result.definite.all()


@far_apart
def test_valid_matrices_come_back_bit_for_bit(lanes_only):
    rng = np.random.default_rng(0)
    stack = np.array([valid_matrix(7, rng) if k % 2 else broken_matrix(7, k) for k in range(12)])
    deviations = 10 ** rng.uniform(-9, 9, (12, 7))
    S = stack * (deviations[:, None] * deviations[:, :, None])
    for given, result in (stack, lgadmm.calibrate(stack)), (S, lgadmm.calibrate_covariance(S)):
        assert_array_equal(result.matrix[1::2], given[1::2])
        assert_array_equal(result.matrix.diagonal(0, 1, 2), given.diagonal(0, 1, 2))
        assert_array_equal(result.distance > 0, np.arange(12) % 2 == 0)
        assert not np.shares_memory(result.matrix, given)


@pytest.mark.parametrize("options", [{}, {"min_eig": 0.05}, {"lower": -0.05}])
def test_gaps_get_the_completion_of_largest_determinant(options, lanes_only):
    rng = np.random.default_rng(1)
    C = 0.8 * np.array([valid_matrix(9, rng, periods=60) for _ in range(20)]) + 0.2 * np.eye(9)
    gaps = np.triu(rng.random(C.shape) < 0.4, 1)
    gaps |= gaps.mT
    C[:, range(9), range(9)] = 1.0
    X = lgadmm.calibrate(np.where(gaps, np.nan, C), **options).matrix
    assert_array_equal(X[~gaps], C[~gaps])
    assert np.abs(np.linalg.inv(X)[gaps]).max() < 1e-7


@pytest.mark.parametrize("shape", [(0, 4, 4), (2, 0, 3, 3), (1, 1, 1), (5, 1, 1), (2, 3, 2, 2), (9, 4, 4)])
def test_shapes(shape):
    n, count = shape[-1], int(np.prod(shape[:-2]))
    stack = 2 * broken_stack(count, n).reshape(shape)
    result = lgadmm.calibrate(stack, upper=0.9)
    assert result.matrix.shape == result.dual.shape == shape
    for name in "distance", "lower_bound", "min_eig", "converged", "iterations", "definite":
        assert getattr(result, name).shape == shape[:-2]
    assert (len(result), result.errors, result.loadings) == (shape[0], {}, None)
    assert f"{count} solved" in repr(result)
    for index in np.ndindex(shape[:-2]):
        assert_array_equal(result[index].matrix, lgadmm.calibrate(stack[index], upper=0.9).matrix)


def test_any_index_but_one_matrixs_gives_a_smaller_stack():
    result = pickle.loads(pickle.dumps(lgadmm.calibrate(broken_stack(6, 4).reshape(2, 3, 4, 4))))
    assert_array_equal(result[1][-1].matrix, result.matrix[1, 2])
    for index in 1, np.s_[:, ::2], result.distance > 0.3:
        assert_array_equal(result[index].matrix, result.matrix[index])
        assert_array_equal(result[index].min_eig, result.min_eig[index])
    with pytest.raises(IndexError):
        result[2]


@pytest.mark.parametrize(
    "form",
    [
        lambda C: C.astype(np.float32),
        lambda C: C.astype(">f8"),
        lambda C: C.tolist(),
        list,
        np.asfortranarray,
        lambda C: np.repeat(np.repeat(C, 2, 0), 3, 2)[::2, :, ::3],
        lambda C: C[::-1].copy()[::-1].mT,
        lambda C: np.ma.array(C + np.tri(5, k=-1), mask=np.broadcast_to(np.tri(5, k=-1), C.shape)),
        lambda C: [np.ma.array(each + np.tri(5, k=-1), mask=np.tri(5, k=-1)) for each in C],
    ],
)
def test_every_form_gives_the_same_answer(form, lanes_only):
    C = broken_stack(11, 5).astype(np.float32).astype(float)
    floor = 1e-6 if getattr(form(C), "dtype", None) == np.float32 else None  # whose default room is larger
    assert_array_equal(*(lgadmm.calibrate(each, min_eig=floor).matrix for each in (form(C), C)))


def test_float32_may_be_asymmetric_by_its_own_rounding(lanes_only):
    C = broken_stack(4, 5).astype(np.float32)
    C[:, 0, 1] = np.nextafter(C[:, 0, 1], 2)
    assert lgadmm.calibrate(C, weights=np.abs(C) + 1).converged.all()  # and warnings are errors


def test_options_broadcast(lanes_only):
    C, bounds = broken_stack(6, 4).reshape(2, 3, 4, 4), np.array([0.1, 0.3, 0.5])
    result = lgadmm.calibrate(C, upper=bounds[:, None, None], weights=np.arange(1.0, 5))
    one_matrix = lgadmm.calibrate(C[1, 0], upper=bounds[:, None, None])
    for k, bound in enumerate(bounds):
        alone = lgadmm.calibrate(C[1, k], upper=bound, weights=np.arange(1.0, 5))
        assert_array_equal(result.matrix[1, k], alone.matrix)
        assert_array_equal(one_matrix.matrix[k], lgadmm.calibrate(C[1, 0], upper=bound).matrix)


def test_labelled_matrices_and_options_are_aligned_with_the_first():
    C, labels, H = broken_stack(3, 4), list("abcd"), 1 + np.abs(broken_matrix(4, 9))
    frames, weights = [pd.DataFrame(each, labels, labels) for each in C], pd.DataFrame(H, labels, labels)
    frames[1], expected = frames[1].iloc[::-1, [2, 0, 1, 3]], lgadmm.calibrate(C, weights=H).matrix
    array = xr.DataArray(C[:, :, ::-1], {"i": labels, "j": labels[::-1]}, ("day", "i", "j"))
    for given, own in itertools.product((frames, array), (weights.iloc[::-1], [weights.iloc[:, ::-1]] * 3)):
        assert_array_equal(lgadmm.calibrate(given, weights=own).matrix, expected)
    assert list(lgadmm.calibrate(frames)[1].matrix.columns) == labels
    with pytest.raises(ValueError, match=r"C\[2\] has no label 'd'"):
        lgadmm.calibrate([*frames[:2], frames[2].rename(index={"d": "e"})])


def test_the_callers_arrays_are_neither_changed_nor_kept():
    C = broken_stack(5, 4)
    options = {"lower": np.full(C.shape, -0.4), "upper": np.full((4, 4), 0.6), "weights": 1 + np.abs(C)}
    arrays, expected = [C, *options.values()], lgadmm.calibrate(C, **options)[3].changes()
    copies, result = [array.copy() for array in arrays], lgadmm.calibrate(C, **options)
    for array, copy in zip(arrays, copies, strict=True):
        assert_array_equal(array, copy)
        array[...] = 0
    assert result[3].changes() == expected


def spoilt(name, value, where=(0, 1), mirror=True):
    """A stack's arguments, with a fault in the third matrix."""
    C = broken_stack(5, 4)
    arguments = {"C": C, "lower": np.full(C.shape, -0.9), "upper": np.full(C.shape, 0.9)}
    arguments |= {"weights": np.ones(C.shape), "fixed": np.zeros(C.shape)}
    arguments["fixed"][:, 3, 2], arguments["fixed"][:, 0, 0], C[:, 2, 3], C[:, 3, 2] = 1, 1, 0.2, 0.2
    for i, j in (where, where[::-1])[: 1 + mirror]:
        arguments[name][2, i, j] = value
    return arguments


@pytest.mark.parametrize(
    "arguments",
    [
        spoilt("C", np.inf),
        spoilt("C", 1e200, mirror=False),
        spoilt("C", np.nan, (2, 3)),
        spoilt("C", 0.95, (2, 3)),
        spoilt("C", 1.1, (0, 0)),
        spoilt("lower", 0.95, mirror=False),
        spoilt("lower", np.inf),
        spoilt("upper", -np.inf),
        spoilt("weights", -1.0),
        spoilt("weights", -0.5, mirror=False),
        spoilt("weights", np.inf),
        spoilt("weights", np.nan),
        spoilt("fixed", 0.5),
        spoilt("upper", -0.8, ([0, 0, 1], [1, 2, 2])),
    ],
)
def test_a_bad_matrix_keeps_the_error_of_a_single_call_and_loses_no_other(arguments):
    with pytest.raises(ValueError) as alone:
        lgadmm.calibrate(**stacks.options_of(arguments, 2))
    with pytest.warns(UserWarning, match="1 of 5 matrices failed, at index 2") as caught:
        result = lgadmm.calibrate(**arguments)
    assert [warning.filename for warning in caught] == [__file__]
    assert {k: (type(error), str(error)) for k, error in result.errors.items()} == {
        2: (alone.type, str(alone.value))
    }
    assert_array_equal(result.converged, np.arange(5) != 2)
    for name in "matrix", "dual", "distance", "lower_bound", "min_eig":
        assert np.isnan(getattr(result, name)[2]).all()
    assert_array_equal(result.matrix[3:], lgadmm.calibrate(**stacks.options_of(arguments, np.s_[3:])).matrix)
    with pytest.raises(alone.type):
        result[2]


def test_unusual_covariances_and_one_warning_for_all_the_notes():
    S = 4 * broken_stack(6, 3).reshape(2, 3, 3, 3)
    S[0, 1, 2, 2], S[1, 0, 0, 0] = -1.0, np.nan
    S[1, 1, 0, :] = S[1, 1, :, 0] = 0.0
    S[1, 2, 0, 1] += 0.1
    with pytest.warns(UserWarning) as caught:
        result = lgadmm.calibrate_covariance(S)
    assert list(result.errors) == [(0, 1), (1, 0)]
    assert list(result[1].errors) == [0]
    assert "2 of 6 matrices raised a warning, at index (1, 1), (1, 2)" in str(caught[1].message)
    assert (result.min_eig[1, 1], result.definite[1, 1], result.definite[1, 2]) == (0, False, True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lower": np.zeros((4, 3, 3))}, "does not broadcast"),
        ({"upper": np.ones((2, 2))}, "3×3"),
        ({"weights": [1, -1, 1]}, "negative"),
        ({"diagonal": [1, 1]}, "length 3"),
        ({"rank": 4}, "only 3"),
        ({"warm_start": np.ones((2, 3, 3))}, "warm_start"),
        ({"C": [np.eye(3), np.eye(2)]}, "calibrate_many"),
    ],
)
def test_a_mistake_in_the_call_raises_at_once(options, words):
    with pytest.raises(ValueError, match=words):
        lgadmm.calibrate(**{"C": broken_stack(5, 3)} | options)


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (80, {"upper": 0.4}),
        (6, {"tied": "toeplitz"}),
        (6, {"max_cond": 20}),
        (6, {"rank": 2}),
        (6, {"factors": 1}),
        (6, {"diagonal": None}),
        (6, {"fixed": np.eye(6, k=5), "method": "newton"}),
    ],
)
def test_what_the_lanes_do_not_take_goes_one_by_one(n, options):
    stack = broken_stack(9, n)
    result = lgadmm.calibrate(stack, **options)
    for k in 0, 8:
        alone = lgadmm.calibrate(stack[k], **options)
        assert_allclose(result.matrix[k], alone.matrix, atol=1e-9)
        assert (result[k].method, len(result[k].history)) == (alone.method, alone.iterations)
        assert result.lower_bound[k] == pytest.approx(alone.lower_bound)
        if alone.loadings is not None:
            assert_allclose(result.loadings[k], alone.loadings, atol=1e-9)


def test_a_fixed_one_is_left_to_the_general_path():
    stack = broken_stack(3, 5)
    stack[1, 0, 4] = stack[1, 4, 0] = 1.0
    with pytest.warns(UserWarning, match="matrix 1: the constraints force a zero eigenvalue"):
        result = lgadmm.calibrate(stack, fixed=np.eye(5, k=4))
    assert list(result.definite) == [True, False, True]
    assert_array_equal(result.matrix[:, 0, 4], stack[:, 0, 4])


@pytest.mark.parametrize("n", [12, 60])
@pytest.mark.parametrize("options", [{}, {"upper": 0.3}])
def test_a_warm_start_saves_iterations(n, options):
    stack = broken_stack(4, n)
    cold = lgadmm.calibrate(stack, **options)
    warm = lgadmm.calibrate(stack + 1e-6, **options, warm_start=cold)
    assert (warm.iterations < 0.7 * cold.iterations).all()
    far = lgadmm.calibrate(stack, upper=0.0, weights=np.full(n, 1e8))
    for earlier in cold, cold[0], cold.matrix, cold.matrix[0], cold[:1], far:
        assert_allclose(lgadmm.calibrate(stack, **options, warm_start=earlier).matrix, cold.matrix, atol=2e-6)


def test_max_iter_and_the_callback_apply_to_each_matrix():
    stack, threads = broken_stack(40, 6), []
    with pytest.warns(UserWarning, match="of 40 matrices failed"):
        assert lgadmm.calibrate(stack, upper=0.3, max_iter=2).errors[7].result.iterations == 2
    result = lgadmm.calibrate(stack, callback=lambda _: threads.append(threading.current_thread()))
    assert threads == [threading.current_thread()] * result.iterations.sum()
    with pytest.raises(ZeroDivisionError):
        lgadmm.calibrate(stack, callback=lambda _: 1 / 0)


@pytest.mark.parametrize(("n", "count"), [(20, 3000), (60, 200)])
def test_the_time_limit_covers_the_whole_call(n, count, monkeypatch, two_cores):
    # The time runs out with the first answer, whichever thread finds it and however long that takes.
    now = [0.0]

    def then_late(work):
        def wrapped(*arguments):
            outcome = work(*arguments)
            now[0] = 99.0
            return outcome

        return wrapped

    monkeypatch.setattr("lgadmm.iteration.driver.Controls.elapsed", lambda _: now[0])
    monkeypatch.setattr(small, "solve_run", then_late(small.solve_run))
    monkeypatch.setattr(StackAnswers, "record", then_late(StackAnswers.record))
    with pytest.warns(UserWarning, match="time_limit=30"):
        result = lgadmm.calibrate(np.tile(broken_matrix(n), (count, 1, 1)), time_limit=30)
    assert 0 < result.converged.sum() == count - len(result.errors) < count
    assert all(isinstance(error, lgadmm.ConvergenceError) for error in result.errors.values())


def test_progress_counts_matrices(monkeypatch):
    counts = []
    monkeypatch.setattr("tqdm.tqdm.update", lambda bar, count: counts.append((bar.total, count)))
    stack = broken_stack(300, 20)
    stack[5, 0, 0] = np.inf
    with pytest.warns(UserWarning):
        lgadmm.calibrate(stack, progress=True)
    assert {total for total, _ in counts} == {sum(count for _, count in counts)} == {300}
    assert len(counts) > 2


def test_an_interrupt_ends_the_call_and_its_threads(monkeypatch, interruptible, two_cores):
    runs, solve_run = [], small.solve_run

    def interrupting(run, *rest):
        runs.append(threading.current_thread())
        if run.start == 0:
            _thread.interrupt_main()
        return solve_run(run, *rest)

    monkeypatch.setattr(small, "solve_run", interrupting)
    with pytest.raises(KeyboardInterrupt):
        lgadmm.calibrate(np.tile(broken_matrix(20), (20_000, 1, 1)), upper=0.2)
    for thread in set(runs):
        thread.join(60)
        assert not thread.is_alive()
    assert len(runs) < 90  # of 180


def test_memory(monkeypatch):
    for kind in "plain", "covariances":
        assert stacks.peak_memory(kind, 5, 200_000) < 5
    monkeypatch.setattr("lgadmm.runtime.memory.free_memory", lambda: 2**30)
    with pytest.raises(MemoryError, match="a stack of 10000000 matrices"):
        lgadmm.calibrate(np.broadcast_to(np.eye(5), (10**7, 5, 5)))
