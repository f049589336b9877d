"""The kernels that others call, each against a few lines of NumPy; and that none is without a test."""

import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from lgadmm_kernels import anderson, graphs, lapack, spectral, validity
from lgadmm_kernels.splitting import factors, objective, sizes

from ..helpers import ROOT, broken_matrix, symmetric

# These take tables or workspaces that only their owner can build. The file tests them through that owner,
# against NumPy, another solver or a certificate of optimality.
THROUGH_THEIR_OWNERS = {
    "kernels/test_kernels.py": "anderson.restart anderson.advance spectral.decompose "
    "spectral.decompose_positive spectral.signed_part",
    "kernels/test_splitting.py": "matrices.add_product matrices.list_entries matrices.connect fill.eliminate",
    "kernels/test_sparse.py": "symbolic.elimination_tree symbolic.postorder symbolic.column_counts "
    "symbolic.amalgamate symbolic.list_members symbolic.number_entries symbolic.locate cliques.project "
    "cliques.negative_parts cliques.are_definite cliques.eliminate",
    "functions/test_functions.py": "proxes.prox proxes.value",
    "splitting/test_schemes.py": "scheme.update_blocks",
    "splitting/test_compiled.py": "loop.iterate_compiled penalties.adapt",
    "splitting/test_solve.py": "scheme.find_gradient scheme.newton_step",
    "correlation/test_stacks.py": "problems.screen newton.solve admm.solve completion.complete",
    "correlation/test_gradients.py": "gradients.gradients",
}


@pytest.fixture
def vectors():
    return np.random.default_rng(0).standard_normal((6, 2500))


def test_every_kernel_is_tested_by_name_or_through_its_owner():
    tests = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "tests/kernels").glob("*.py"))
    kernels = {
        f"{path.stem}.{name}"
        for path in (ROOT / "kernels").rglob("*.py")
        for name in re.findall(r"@kernel\ndef ([a-z]\w+)", path.read_text(encoding="utf-8"))
    }
    listed = set(" ".join(THROUGH_THEIR_OWNERS.values()).split())
    assert all((ROOT / "tests" / name).exists() for name in THROUGH_THEIR_OWNERS)
    assert listed <= kernels
    assert [name for name in kernels - listed if f"{name}(" not in tests] == []


def test_the_parts_of_anderson_s_step(vectors):
    (state, image), last, changes = vectors[:2], vectors[2:4], np.float32(vectors[3:] + 1)
    of_residual, of_image = np.empty((2, len(state)), np.float32)
    squares = anderson.remember(state, image, last, 0.5, of_residual, of_image)
    assert_allclose(
        [of_residual, of_image], [(image - state - last[0]) / 2, (image - last[1]) / 2], rtol=1e-6
    )
    assert squares == pytest.approx(np.sum((image - last[1]) ** 2) / 4)
    gram, products, exact = np.zeros((3, 3)), np.empty(3), changes.astype(float)
    anderson.correlate(changes, 1, state, gram, products)
    assert_allclose([gram[1], gram[:, 1], products], [exact @ exact[1], exact @ exact[1], exact @ state])
    anderson.extrapolate(image, changes, products, state)
    assert_allclose(state, image - products @ exact)


@pytest.mark.parametrize("side", [slice(0, 3), slice(3, 7)])
def test_mix(side):
    values, Q = np.linalg.eigh(broken_matrix(7))
    values, panel = values - values[2:4].mean(), broken_matrix(7, 1)[side]
    omega = abs(values[side, None]) / (abs(values[side, None]) + abs(values))
    omega[:, side] = 0.5
    expected = (omega * (panel @ Q)) @ Q.T
    spectral.mix(Q.T.copy(), values, side.start, len(panel), panel, np.empty((7, 7)))
    assert_allclose(panel, expected)


def test_lapack_s_info():
    assert [lapack.succeeded(np.array([info], np.int32)) for info in (0, 2)] == [True, False]


@pytest.mark.parametrize("seed", range(6))
def test_elimination_fills_as_gauss_does(seed):
    pattern = (broken_matrix(14, seed) > 0.6) if seed else abs(np.subtract.outer(range(14), range(14))) < 3
    order, earlier = np.empty(14, np.int64), np.zeros((14, 14), bool)
    added = graphs.eliminate(pattern, order, earlier, np.zeros(14, np.int64))
    filled = pattern[np.ix_(order, order)]
    for v in range(13, 0, -1):
        filled[:v, :v] |= np.outer(filled[v, :v], filled[v, :v])
    assert_array_equal(earlier, np.tril(filled, -1))
    assert added == earlier.sum() - np.tril(pattern, -1).sum()
    assert seed or added == 0


def test_the_search_finds_the_blocks_that_are_not_diagonally_dominant():
    A = scipy.linalg.block_diag(*(value * (1 - np.eye(size)) for value, size in [(0.1, 4), (2, 2), (0.6, 3)]))
    work = np.empty(9, bool), np.empty(9, np.int64)
    assert graphs.next_block(A > 0, A > 0, 1, *work) == 4
    assert sorted(work[1][:4]) == [0, 1, 2, 3]
    uncovered, cursor = A > 0, np.array([0, 100])
    assert graphs.next_doubtful_block(A > 0, uncovered, A, cursor, *work) == 3
    assert sorted(work[1][:3]) == [6, 7, 8]
    assert graphs.next_doubtful_block(A > 0, uncovered, A, cursor, *work) == 0


def test_factors_of_blocks():
    block, out = broken_matrix(3) + 2 * np.eye(3), np.empty(10)
    factors.factorise_blocks(
        np.r_[3.0, block.ravel()], np.ones(4), np.array([0, 1, 4]), out, np.zeros(1, np.int32)
    )
    assert_allclose(
        np.r_[out[0], np.triu(out[1:].reshape(3, 3)).ravel()],
        np.r_[2, scipy.linalg.cholesky(block + np.eye(3)).ravel()],
    )


def test_a_sparse_gram_matrix():
    B, w = (broken_matrix(6) > 0) * broken_matrix(6, 1), np.arange(1.0, 7)
    upper = scipy.sparse.csc_array(np.triu(np.ones((6, 6))))
    forms = scipy.sparse.csr_array(B), scipy.sparse.csc_array(B), upper
    rows, columns, out = ((A.data, A.indices.astype(np.int64), A.indptr.astype(np.int64)) for A in forms)
    factors.add_gram(rows, columns, w, out, np.zeros(6))
    assert_allclose(symmetric(upper.toarray()), 1 + (B.T * w) @ B)


def test_the_terms_of_residuals(vectors):
    x, g, out, (units, curvature, slopes) = *vectors[:3], vectors[3:] ** 2
    sizes.double(x, out)
    objective.subtract(g, out)
    assert_allclose(out, 2 * x - g)
    expected = slopes**2 + np.where(abs(out) < 1.5 * abs(x), out, 0) ** 2
    sizes.square_data(x, slopes, out)
    assert_allclose(out, expected)
    sizes.square(x, out)
    assert_allclose(sizes.take_roots(out, units, g), [np.linalg.norm(units * x), abs(g) @ abs(x)])
    assert sizes.per_unit_of(g, units, 3.0) == pytest.approx(3 / np.linalg.norm(g / units))
    assert sizes.per_unit_of(0 * g, units, 3.0) == np.inf
    own = np.minimum(curvature * abs(x), 10 * (abs(g) + slopes)) + slopes
    assert sizes.add_gradient_terms(x, g, curvature, slopes, out) == pytest.approx(abs(x) @ (own + abs(g)))
    assert_allclose(out, np.sqrt(abs(x)) + own)
    sizes.scatter(3.0, units, out)
    assert_allclose(np.sort(out / units), np.linspace(-3, 3, len(out)), atol=0.15)


def test_what_each_entry_of_a_residual_is_relative_to(vectors):
    partner, (units, terms) = vectors[0], vectors[1:3] ** 2
    capped = np.minimum(units * terms, 2.0)
    typical = min(capped.mean(), np.average(capped, weights=abs(partner) / units))
    side = sizes.Side(units, np.empty(0, np.int64), partner, np.empty(len(units)), terms)
    assert_allclose(sizes.find_inverses(side, partner, 2.0, 0.0, np.empty((4, 1))), [2.0, typical])
    assert_allclose(side.inverses, units / (len(units) ** 0.5 / 2 * (capped + 0.1 * typical)))


@pytest.mark.parametrize("n", range(2, 11))
def test_every_pair_is_compared_with_its_mirror_image_and_its_block(n):
    groups, values, free = np.arange(n) % 3, broken_matrix(3), np.full((1, 1), np.inf)
    X = values[np.ix_(groups, groups)]
    assert validity.has_blocks(X, groups, values)
    for i, j in zip(*np.tril_indices(n, -1), strict=True):
        Y = X.copy()
        Y[i, j] += 0.25
        assert not validity.has_blocks(Y, groups, values)
        assert not validity.is_in_box(Y, -free, free, np.ones(n), np.ones(n))
        assert validity.inspect(Y)[0] == pytest.approx(0.25)


@pytest.mark.parametrize("n", [1, 5, 150])
def test_the_last_check_sees_any_one_entry(n):
    rng, X = np.random.default_rng(n), broken_matrix(n)
    lower, upper, ones, out = X - 0.1, X + 0.1, np.ones(n), np.empty(2, bool)
    assert validity.checksum(X.ravel()) == X.view(np.int64).sum()
    assert validity.is_in_box(X, -np.ones((1, 1)), upper, ones, ones)
    for i, j in rng.integers(n, size=(20, 2)):
        for change, is_mirrored in (0.2, True), (-0.2, True), (np.nan, True), (1e-9 if i != j else 1, False):
            Y = X.copy()
            Y[i, j] += change
            Y[j, i] = Y[i, j] if is_mirrored else Y[j, i]
            assert not validity.is_in_box(Y, lower, upper, ones, ones)
            validity.are_in_box(np.array([X, Y]), lower[None], np.array([upper, upper]), out)
            assert out.tolist() == [True, False]


@pytest.mark.parametrize("n", [2, 9, 70])
def test_the_lift_takes_the_first_share_that_will_do(n):
    broken, level, shares = broken_matrix(n), 1e-3, np.array([0.0, 0.3, 0.6, 0.95])
    stack = np.array([np.eye(n), broken, 1e3 - 999 * np.eye(n)])
    lower, upper = np.full((1, n, n), -np.inf), np.full((1, n, n), np.inf)
    lower[0, 0, 1] = lower[0, 1, 0] = upper[0, 0, 1] = upper[0, 1, 0] = stack[:, 0, 1] = stack[:, 1, 0] = 0.1
    stack[2, 0, 0] = -1  # so that no share will do
    plain = np.where(np.eye(n), stack, np.clip(0, lower, upper))
    mixes = stack + shares[:, None, None, None] * (plain - stack)
    will_do = np.linalg.eigvalsh(mixes)[..., 0] > level
    taken, work = np.empty(3), (np.empty((n, n), np.float32), np.empty(1, np.int32))
    validity.lift_for_single(stack, lower, upper, level, shares, taken, work)
    assert_array_equal(taken, np.where(will_do.any(axis=0), shares[will_do.argmax(axis=0)], np.nan))
    assert_allclose(stack, mixes[will_do.argmax(axis=0), range(3)], atol=1e-15)
