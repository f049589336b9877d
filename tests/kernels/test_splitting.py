"""The kernels of `solve`, and the linear algebra on them, against NumPy and SciPy."""

import math

import numpy as np
import pytest
import qdldl
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components

from lgadmm.linalg import ldl
from lgadmm.linalg.systems import System
from lgadmm.linalg.tiles import Identities, Matrix, Placed, Tiles
from lgadmm_kernels.splitting import factors, loop, matrices, residuals, scheme, sizes


@pytest.fixture
def vectors():
    return np.random.default_rng(0).standard_normal((6, 37))


def test_steps_of_the_scheme(vectors):
    (x, new, linear, b, y, out), penalty = vectors, np.linspace(1, 2, 37)
    assert scheme.descend(x, linear, penalty, out)
    assert_allclose(out, x + penalty * linear)
    assert not scheme.descend(x, 1e200 * linear, penalty, out)
    lead, last, new_last = x, new, linear
    scheme.predict(lead, last, b, y, penalty, 1.8, out)
    scheme.update_multiplier(last, new_last, penalty, out)
    assert_allclose(out, y - penalty * (1.8 * lead + (1 - 1.8) * (b - last) + new_last - b))
    expected = linear - penalty * (new - x)
    scheme.to_subgradient(x, new, penalty, linear)
    assert_allclose(linear, expected)


def test_measures_of_residuals(vectors):
    (error, partner, r, y), (unit, weight) = vectors[:4], vectors[4:] ** 2
    measures = np.linalg.norm(error), np.linalg.norm(unit * error), abs(error * weight).max()
    assert_allclose(residuals.assess(error, unit, weight), measures)
    reach = np.minimum(abs(partner), abs(error) / weight)
    assert residuals.gap(r, y, error, partner, weight) == pytest.approx(abs(r) @ abs(y) + abs(error) @ reach)
    expected = abs(r - y) + 0.1 * (unit + weight) * abs(partner)
    residuals.dual_error(r, partner, 0.1 * unit / sizes.EPS, 0.1 * weight / sizes.EPS, y)
    assert_allclose(y, expected)


def test_the_accelerated_parts_of_a_point(vectors):
    (point, following, out), scales = vectors[:3], np.linspace(1, 2, 37)
    spans, chosen, (state, image) = np.array([[3, 9], [20, 37]]), np.r_[3:9, 20:37], np.empty((2, 23))
    length = loop.pack(spans, scales, point, following, state, image)
    assert_allclose([state, image], [(scales * point)[chosen], (scales * following)[chosen]])
    assert length == pytest.approx(np.linalg.norm(image - state))
    loop.unpack(spans, scales, state, following, out)
    assert_allclose(out, np.where(np.isin(range(37), chosen), point, following))


def random_tiles(rng):
    """Blocks of every kind of piece, at random rows; and the same as one array."""
    pieces, columns, width = [], [], 0
    for block in range(rng.integers(1, 5)):
        m, n, copies = rng.integers(1, 6, 2).tolist() + rng.choice([1, 3], 1).tolist()
        entries = rng.standard_normal((m, n)) * (rng.random((m, n)) < rng.choice([0.2, 1]))
        form = rng.choice([np.array, np.asfortranarray, scipy.sparse.csr_array, None])
        if form:
            piece, part = Matrix(form(entries), (copies,)), np.kron(entries, np.eye(copies))
        else:
            piece, part = Identities(entries[:, 0], (n,)), np.kron(entries[:, :1], np.eye(n))
        row = int(rng.integers(31 - len(part)))
        pieces.append(Placed(block, row, width, piece))
        columns.append(np.pad(part, [(row, 30 - row - len(part)), (0, 0)]))
        width += part.shape[1]
    return Tiles(pieces, 30, width), np.hstack(columns)


@pytest.mark.parametrize("seed", range(40))
def test_tiles_are_the_matrix_that_they_stand_for(seed):
    rng = np.random.default_rng(seed)
    tiles, A = random_tiles(rng)
    x, y = rng.standard_normal(A.shape[1]), rng.standard_normal(len(A))
    for entries, twin in (matrices.VALUES, A), (matrices.SQUARES, A**2), (matrices.PATTERN, A != 0):
        assert_allclose(tiles.apply(x, entries), twin @ x, atol=1e-13)
        assert_allclose(tiles.adjoint(y, entries), y @ twin, atol=1e-13)
    shares = [np.linalg.norm(A[:, each.columns] @ x[each.columns]) for each in tiles.pieces]
    assert tiles.largest_share(x, np.empty(len(A))) == pytest.approx(max(shares))

    rows, columns = np.flatnonzero(y > 0), np.arange(len(x))
    assert_array_equal(tiles.dense(rows, columns), A[rows])
    assert_array_equal(tiles.sparse(rows, columns).toarray(), A[rows])

    found = np.concatenate(tiles.components(columns))
    graph = np.pad(A != 0, [(0, len(x)), (len(A), 0)])
    labels = connected_components(graph, directed=False)[1]
    assert_array_equal(found[:, None] == found, labels[:, None] == labels)


@pytest.mark.parametrize("convert", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("rows", "n", "density"),
    [(0, 9, 1), (8, 5, 1), (20, 200, 1), (400, 200, 1), (400, 100, 0.03), (300, 400, 0.01), (3, 400, 0.12)],
)
@pytest.mark.parametrize("quadratic", ["none", "matrix", "root"])
@pytest.mark.parametrize("room", [True, False], ids=["factor fits", "no room"])
def test_every_linear_system_against_numpy(rows, n, density, quadratic, convert, room, monkeypatch):
    if not room:
        monkeypatch.setattr(ldl, "MOST_OPERATIONS", 0)
    rng = np.random.default_rng(4)
    A = rng.standard_normal((rows, n)) * (rng.random((rows, n)) < density)
    root = np.eye(n) - np.eye(n, k=1)

    def tiles(array, is_there):
        return Tiles([Placed(0, 0, 0, Matrix(convert(array)))] if is_there else [], len(array) * is_there, n)

    P, R = tiles(root.T @ root, quadratic == "matrix"), tiles(root, quadratic == "root")
    system = System(P, R, tiles(A, rows > 0), np.arange(n))
    for _ in range(2):  # the second factorisation reuses the first one's order
        d, w, r = rng.uniform(0.1, 1, n), rng.uniform(0.1, 10, rows), rng.standard_normal(n)
        expected = np.linalg.solve(np.diag(d) + (quadratic != "none") * root.T @ root + (A.T * w) @ A, r)
        factors.solve(system.factorise(d, w), r)
        assert_allclose(r, expected, atol=1e-9)


def graph_of(kind, rng):
    line = scipy.sparse.eye_array(30, k=1)
    if kind == "grid":
        return scipy.sparse.kronsum(line, line)
    if kind == "random":
        return scipy.sparse.random_array((900, 900), density=2 / 900, random_state=rng)
    parents = rng.integers(np.arange(1, 900)) if kind == "tree" else np.zeros(899, int)
    return scipy.sparse.coo_array((np.ones(899), (parents, np.arange(1, 900))), (900, 900))


@pytest.mark.parametrize("kind", ["grid", "random", "tree", "star"])
def test_the_foretold_fill_is_near_the_true_one(kind):
    graph = graph_of(kind, np.random.default_rng(0))
    upper = scipy.sparse.triu(graph + graph.T + 1000 * scipy.sparse.eye_array(900), format="csc")
    counts = np.diff(qdldl.Solver(upper, upper=True).factors()[0].indptr)
    assert_allclose(ldl.cost(upper, 1e12), [counts.sum(), counts @ counts], rtol=0.25)
    assert ldl.cost(upper, counts @ counts / 3) == (math.inf, math.inf)
