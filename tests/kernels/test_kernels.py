"""Kernels against naive NumPy twins. test_twins.py says where each of the others is tested."""

import ctypes
import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lgadmm.iteration.anderson import Anderson
from lgadmm.linalg.products import congruence_matrix
from lgadmm.linalg.projection import Semidefinite, unpacked
from lgadmm.linalg.spectrum import Derivative, Eigensolver
from lgadmm_kernels import fronts, lapack, neighbourhoods, newton, packed, spectral, updates, validity
from lgadmm_kernels.small import completion

from ..helpers import ROOT, broken_matrix, symmetric, valid_matrix

SIZE = 37


@pytest.fixture
def vectors():
    return np.random.default_rng(0).standard_normal((6, SIZE))


def project(A):
    values, Q = np.linalg.eigh(A)
    return (Q * np.maximum(values, 0)) @ Q.T


def derivative(A, direction):
    return (project(A + 1e-6 * direction) - project(A - 1e-6 * direction)) / 2e-6


def pack(A):
    packed.pack(A, out := np.empty(len(A) * (len(A) + 1) // 2))
    return out


def decomposed(A, dtype):
    eigen = Eigensolver(len(A))
    eigen.use(dtype)
    eigen.vectors[:] = np.triu(A)
    eigen.decompose()
    return eigen


def linearized(eigen):
    derivative = Derivative(len(eigen.values), eigen.values.dtype)
    derivative.linearize(eigen)
    return derivative


def test_reductions(vectors):
    x, y, w = vectors[0], vectors[1], vectors[2] ** 2
    assert updates.dot(x, y) == pytest.approx(x @ y)
    assert updates.norm(x) == pytest.approx(np.linalg.norm(x))
    assert updates.distance(x, y) == pytest.approx(np.linalg.norm(x - y))
    assert updates.weighted_distance(x, y, w) == pytest.approx(np.sqrt(w @ (x - y) ** 2))
    out = vectors[3]
    updates.copy(x, out)
    updates.add_multiple(3.0, y, out)
    assert_allclose(out, x + 3 * y)
    updates.clear(out)
    assert not out.any()


def test_folded_step(vectors):
    state, target, Y, V, image, _ = vectors
    weight, metric = np.linspace(0, 2, SIZE), np.linspace(1, 3, SIZE)
    lower, upper = np.where(np.arange(SIZE) % 2, -np.inf, -0.3), np.full(SIZE, 0.4)
    X = np.clip((weight * target + 2 * state) / (weight + 2), lower, upper)
    box = weight, lower, upper, np.empty(0, np.int64)
    updates.reflect(state, target, box, 2.0, V)
    assert_allclose(V, 2 * X - state)
    norms = updates.relax(state, V, Y, metric, 1.8, image)
    assert_allclose(image, state + 1.8 * (Y - X))
    assert_allclose(norms, np.sqrt([np.sum((Y - X) ** 2), metric @ (Y - X) ** 2, metric @ Y**2]))
    free = (lower < X) & (upper > X)
    counted = np.where(weight > 0, weight, metric * (weight / metric)[free & (weight > 0)].min())[free]
    expected = np.sqrt(metric[free] @ ((image - state)[free] / counted) ** 2)
    assert updates.step_over_weight(state, image, V, box, metric) == pytest.approx(expected)
    earlier = np.ones((2, SIZE))
    assert_allclose(updates.moves_since(Y, V, earlier), [np.linalg.norm(Y - 1), np.linalg.norm(Y - V - 1)])
    assert_allclose(earlier, [Y, Y - V])


def test_tied_entries_are_reflected_about_their_mean():
    state, ones, V = np.array([1.0, 2, 3, 6]), np.ones(4), np.empty(4)
    updates.reflect(state, ones, (ones, -9 * ones, 9 * ones, np.array([0, 2, -1])), 1.0, V)
    assert_allclose((V + state) / 2, [1.5, 1.5, 1.5, 3.5])


@pytest.mark.parametrize("n", [1, 2, 70])
def test_packing(n):
    A, vector, out = broken_matrix(n), np.empty(n * (n + 1) // 2), np.zeros((n, n))
    packed.pack(A, vector)
    assert_allclose(vector, (A - (1 - 0.5**0.5) * np.diag(A.diagonal()))[np.triu_indices(n)])
    packed.unpack(vector, out)
    packed.mirror(out)
    assert_allclose(out, A)


@pytest.mark.parametrize(("precision", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-4)])
@pytest.mark.parametrize("shift", [-20, -3, 1, 20])
def test_projection_and_its_derivative(precision, tolerance, shift):
    A, direction = broken_matrix(31) + shift * np.eye(31), broken_matrix(31, 1)
    eigen = decomposed(A, precision)
    assert spectral.count_nonpositive(eigen.values) == (np.linalg.eigvalsh(A) <= 0).sum()
    linear = linearized(eigen)
    base, out = np.array([pack(A), pack(project(A))]), np.zeros(31 * 16)
    V, distance = pack(A + direction), np.linalg.norm(direction) / 2**0.5
    assert not spectral.expand(V, base, linear.arrays, linear.side, 0.999 * distance, out)
    assert spectral.expand(V, base, linear.arrays, linear.side, 1.001 * distance, out)
    assert_allclose(unpacked(out), project(A) + derivative(A, direction), atol=tolerance)
    for sign in 1.0, -1.0:
        assert_allclose(eigen.part(sign), project(sign * A), atol=tolerance)


@pytest.mark.parametrize("factor", [0.1, 7.0])
def test_a_new_rho_keeps_the_base_of_the_expansions(factor):
    A, cone, out = broken_matrix(50), Semidefinite(50), np.empty(25 * 51)
    cone.project(pack(A), out, 0.0)
    cone.shrink_dual(factor)
    V = project(A) - project(-A) / factor + 1e-5 * broken_matrix(50, 1)
    assert not cone.project(pack(V), out, 1e-6).is_exact
    assert_allclose(unpacked(out), project(V), rtol=0, atol=1e-8)


@pytest.mark.parametrize("n", [1, 5, 60])
def test_positive_side_alone(n):
    A, eigen = broken_matrix(n), Eigensolver(n)
    eigen.decompose_positive(np.triu(A))
    assert_allclose(eigen.part(1.0), project(A), atol=1e-12)


def test_validity():
    A = np.random.default_rng(0).standard_normal((40, 40))
    assert_allclose(validity.inspect(A), [np.abs(A - A.T).max(), np.abs(A).sum()])
    G, info = A @ A.T, np.empty(1, np.int32)
    least = np.full(40, np.linalg.eigvalsh(G)[0])
    assert validity.exceeds(G, 0.99 * least, A, info)
    assert not validity.exceeds(G, 1.01 * least, A, info)
    assert not validity.exceeds(G * np.nan, least, A, info)
    expected = 0.9 * G / np.sqrt(np.outer(G.diagonal(), G.diagonal())) + 0.1 * np.eye(40)
    validity.rescale(G, np.full(40, 0.9), np.ones(40), np.empty(40))
    assert_allclose(symmetric(G), expected)


def test_anderson_matches_least_squares():
    rng = np.random.default_rng(0)
    slopes, offset = rng.uniform(0.2, 0.9, 5000), rng.standard_normal(5000)
    anderson, state, images, residuals = Anderson(5000), np.zeros(5000), [], []
    for _ in range(14):
        images.append(slopes * state + offset)
        residuals.append(images[-1] - state)
        dR, dG = (np.diff(history[-11:], axis=0).T for history in (residuals, images))
        expected = images[-1] - dG @ np.linalg.lstsq(dR, residuals[-1])[0]
        anderson.advance(state, images[-1])
        assert np.linalg.norm(state - expected) <= 1e-3 * np.linalg.norm(residuals[-1])


def test_anderson_discards_a_step_that_raised_the_residual():
    anderson, state = Anderson(3), np.array([1.0, 2.0, 3.0])
    for _ in range(2):
        image = state * [0.5, 0.7, 0.9]
        anderson.advance(state, image)
    assert not np.allclose(state, image)
    anderson.advance(state, state + 100)
    assert_allclose(state, image)


def measured(G, mask, bounds, z, eigen):
    gradient = np.empty(len(z))
    return gradient, newton.evaluate(G, mask, bounds, z, *eigen.positive_pairs(), eigen.squares(), gradient)


def evaluated(G, mask, bounds=None, of_bounds=()):
    eigen, z = Eigensolver(len(G)), np.r_[np.zeros(len(G) + mask.size), of_bounds]
    newton.assemble(G, len(mask), bounds, z, eigen.vectors)
    eigen.decompose()
    newton.centre(G, eigen.values, z)
    return eigen, z, *measured(G, mask, bounds, z, eigen)


@pytest.mark.parametrize("m", [0, 4])
@pytest.mark.parametrize("scale", [0.5, 3.0])
def test_newton_step(m, scale):
    n, mask = 12, 1.0 - np.eye(m)
    G = scale * broken_matrix(n)
    G[:m, :m] *= 0.1
    np.fill_diagonal(G, 1.0)

    def kept(A):
        return np.concatenate([A.diagonal(), (A[:m, :m] * mask).ravel()])

    def spread(z):
        return np.diag(z[:n]) + np.pad(z[n:].reshape(m, m), (0, n - m))

    eigen, z, gradient, theta = evaluated(G, mask)
    Z = spread(z)
    Y = project(G + Z)
    assert np.trace(Y) == pytest.approx(n)
    assert theta == pytest.approx(np.sum(Y**2) / 2 - np.sum(G * Z))
    assert_allclose(gradient, kept(Y - G), atol=1e-12)
    size, error = newton.measure(G, m, np.empty(0), gradient, np.full(len(z), 0.25))
    assert size == pytest.approx(np.linalg.norm(gradient) / n**0.5)
    assert error == pytest.approx(np.abs(gradient).max() / 2 + 2 * size)

    linear, h, out = linearized(eigen), kept(broken_matrix(n, 1)), np.empty(len(z))
    newton.hessian_product(linear.arrays, *linear.side, mask, None, np.full(len(z), 0.5), h, out)
    assert_allclose(out, kept(derivative(G + Z, spread(h))) + 0.5 * h, atol=1e-7)
    newton.hessian_diagonal(linear.arrays, *linear.side, mask, out)
    expected = [derivative(G + Z, np.diag(e))[i, i] for i, e in enumerate(np.eye(n))]
    assert_allclose(out[:n], expected, atol=1e-7)


@pytest.mark.parametrize("scale", [0.5, 3.0])
def test_newton_with_bounds(scale):
    n, mask, G = 12, np.zeros((0, 0)), scale * broken_matrix(12) + (1 - scale) * np.eye(12)
    a, b = np.r_[0.6, 0.8, np.zeros(10)], np.eye(n)[7]
    bounds = np.array([[a], [b]]), np.array([[[0, 2]], [[7, 8]]]), np.array([0.3]), np.ones(1)
    E = (np.outer(a, b) + np.outer(b, a)) / 2**0.5
    eigen, z, gradient, theta = evaluated(G, mask, bounds, [0.4])
    point = G + np.diag(z[:n]) + 0.4 * E
    Y = project(point)
    assert theta == pytest.approx(np.sum(Y**2) / 2 - z[:n].sum() - 0.3 * 0.4)
    assert_allclose(gradient, np.r_[Y.diagonal() - 1, np.sum(E * Y) - 0.3], atol=1e-12)
    linear, h, out = linearized(eigen), np.linspace(-1, 2, n + 1), np.empty(n + 1)
    newton.hessian_product(linear.arrays, *linear.side, mask, bounds, np.zeros(n + 1), h, out)
    change = derivative(point, np.diag(h[:n]) + h[n] * E)
    assert_allclose(out, np.r_[change.diagonal(), np.sum(E * change)], atol=1e-7)


def test_the_matrices_of_cliques():
    K, (rows, columns) = broken_matrix(5), np.triu_indices(5)
    basis = [
        np.maximum(np.outer(a, b), np.outer(b, a))
        for a, b in zip(np.eye(5)[rows], np.eye(5)[columns], strict=True)
    ]
    out, front = congruence_matrix(K, rows, columns), np.zeros((20, 20))
    positions = np.random.default_rng(0).permutation(20)[:15]
    assert_allclose(symmetric(out), [[np.sum(E * (K @ F @ K)) for F in basis] for E in basis])
    fronts.add_at(out, positions, front)
    assert_allclose(symmetric(front)[np.ix_(positions, positions)], symmetric(out))


def test_symmetric_products():
    (U, V), (rows, columns) = np.random.default_rng(0).standard_normal((2, 5, 3)), np.triu_indices(5)
    fronts.symmetric_products(U, V, rows, columns, False, out := np.empty((15, 3)))
    for u, v, column in zip(U.T, V.T, out.T, strict=True):
        assert_allclose(column, (np.outer(u, v) + np.outer(v, u) - np.diag(u * v))[rows, columns])


@pytest.mark.parametrize("count", [1, 4, 9])
def test_a_front_is_eliminated_as_a_schur_complement(count):
    A, b, info = broken_matrix(9) + 4 * np.eye(9), np.arange(9.0), np.empty(1, np.int32)
    assert not fronts.eliminate_first(-A, count, info)
    front = np.triu(A)
    assert fronts.eliminate_first(front, count, info)
    fronts.substitute_forward(front[:count], x := b.copy())
    x[count:] = np.linalg.solve(symmetric(front[count:, count:]), x[count:])
    fronts.substitute_backward(front[:count], x)
    assert_allclose(A @ x, b, atol=1e-13)


def test_a_sweep_regresses_each_variable_on_its_neighbours():
    C, X, n = valid_matrix(12, np.random.default_rng(0), 14), np.eye(12), 12
    is_unknown, expected = (broken_matrix(12) > 0.3) & ~np.eye(12, dtype=bool), X.copy()
    work = np.empty((n, n)), np.empty(n), np.empty(n), np.empty(n, np.uint64), np.empty(1, np.int32)
    for least in 0.3, 0.1, 1e-3:
        for j in range(n):
            s = ~is_unknown[j] & (np.arange(n) != j)
            beta = np.linalg.solve(expected[np.ix_(s, s)], C[s, j])
            row, variance = beta @ expected[s], max(beta @ C[s, j] + least, 1.0)
            row += (row - expected[j]) / 2 * (variance == expected[j, j] == 1)
            expected[j] = expected[:, j] = np.where(is_unknown[j], row, C[j])
            expected[j, j] = variance
        assert neighbourhoods.sweep(X, C, is_unknown, least, work) == pytest.approx(expected.trace() - n)
        assert_allclose(X, expected, atol=1e-12)
        assert np.linalg.eigvalsh(X)[0] > 0
    assert np.isnan(neighbourhoods.sweep(-X, C, is_unknown, 0.1, work))


@pytest.mark.parametrize("rank", range(7))
def test_a_dual_that_is_said_to_pin_the_unknown_entries_does(rank):
    Q = np.linalg.qr(broken_matrix(8))[0][:, :rank]
    S, unknown = Q @ Q.T, abs(np.subtract.outer(range(8), range(8))) > 4
    changes = [symmetric(np.outer(*np.eye(8)[pair])) for pair in np.argwhere(np.triu(unknown))]
    is_pinned = np.linalg.matrix_rank([(change @ S).ravel() for change in changes]) == len(changes)
    is_unique = completion.is_unique(np.eye(8), S, unknown, np.empty((8, 8)))
    assert is_pinned or not is_unique
    assert is_unique == (rank > 3) or rank == 3


@pytest.mark.parametrize("m", [0, 4])
@pytest.mark.parametrize("scale", [0.6, 3.0])
def test_perturbing_eigenvectors_is_exact_to_first_order(m, scale):
    G, mask = scale * broken_matrix(20) + (1 - scale) * np.eye(20), 1.0 - np.eye(m)
    eigen, z, _, _ = evaluated(G, mask)
    linear = linearized(eigen)
    assert (linear.side[0] > 0) == (scale > 1)
    change = 1e-5 * broken_matrix(20, 1)[:m, :m] * mask
    step = np.r_[1e-5 * np.random.default_rng(0).standard_normal(20), change.ravel()]
    split = spectral.count_nonpositive(eigen.values)
    omitted = newton.perturb(linear.arrays, m, None, step, eigen.vectors, split)
    gradient, moved = measured(G, mask, None, z, eigen)[0], G + np.diag((z + step)[:20])
    moved[:m, :m] += change
    carried = eigen.part(1.0)
    assert np.linalg.norm(carried - project(moved)) <= 2 * omitted < 1e-8
    assert np.linalg.norm(eigen.part(-1.0) - project(-moved)) < 1e-8
    assert_allclose(gradient[:20], carried.diagonal() - 1, atol=1e-12)


def test_the_kernels_also_run_as_plain_python():
    code = """import numpy as np, lgadmm
C = [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
for method in "newton", "lgadmm":
    print(lgadmm.calibrate(C, method=method).distance)
    print(lgadmm.calibrate(C, method=method, callback=lambda _: None).distance)
blocks = [lgadmm.Block(lgadmm.functions.SquaredDistance(C)), lgadmm.Block(lgadmm.functions.Box(0, 0.5), -1)]
assert abs(lgadmm.solve(blocks, [[0] * 3] * 3).x[1].max() - 0.5) < 1e-9"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=ROOT, capture_output=True, check=True
    )
    assert_allclose([float(word) for word in done.stdout.split()], [0.52779046] * 4, atol=1e-6)


def test_a_workspace_longer_than_lapack_can_count():
    """Only its first few numbers are ever touched."""
    A, eigen = broken_matrix(5), Eigensolver(5)
    eigen.vectors[:] = A
    vectors, values, work, iwork = eigen.arrays
    assert spectral.decompose(vectors, values, np.lib.stride_tricks.as_strided(work, (2**31 + 7,)), iwork)
    assert_allclose(values, np.linalg.eigvalsh(A))


def test_a_rejected_argument_is_not_taken_for_slow_convergence():
    vectors, values, work, iwork = Eigensolver(5).arrays
    with pytest.raises(RuntimeError, match="rejected"):
        spectral.decompose(vectors, values, work[:3], iwork)


@pytest.mark.parametrize("kind", [ctypes.c_int32, ctypes.c_int64])
def test_the_width_of_lapacks_integers_is_found(kind):
    def ilaver(*slots):
        for slot in slots:
            kind.from_buffer(slot).value = 3

    assert lapack.integer_bits(ilaver) == 8 * ctypes.sizeof(kind)


def test_the_bracket_of_a_condition_number():
    rng, limit = np.random.default_rng(0), 1e-3
    factors = rng.standard_normal((400, 4, 4))
    stack, tested = factors @ factors.mT, rng.random(400) < 0.8
    variances, norms = stack.diagonal(0, 1, 2), np.linalg.norm(stack, axis=(1, 2))
    least, are_far = np.linalg.eigvalsh(stack)[:, 0], variances.max(1) >= 5 * variances.min(1)
    perhaps, surely, work = (
        tested.copy(),
        np.empty(400, bool),
        (np.empty(4), np.empty((4, 4)), np.empty(1, np.int32)),
    )
    validity.bracket_condition(stack, limit, 5.0, perhaps, surely, work)
    assert 0 < surely.sum() < perhaps.sum()
    assert (perhaps == tested & (least <= limit * norms)).all()
    assert (surely == tested & are_far & (least <= limit * variances.max(1))).all()
    assert validity.span(stack[0]) == pytest.approx(norms[0] / variances[0].min())
