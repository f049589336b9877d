"""The kernels on trees of cliques, through their owners, against dense NumPy."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from lgadmm.linalg import ordering
from lgadmm.linalg.clique_tree import CliqueTree, Outline
from lgadmm.linalg.cliquewise import CliqueCone, Cliquewise
from lgadmm.linalg.projection import unpacked
from lgadmm.runtime.workers import Workers
from lgadmm_kernels.sparse import cliques, entrywise

from ..helpers import symmetric


@pytest.fixture(params=range(8))
def matrix(request):
    rng = np.random.default_rng(request.param)
    n = rng.integers(5, 150)
    A = symmetric(rng.normal(size=(n, n)) * (rng.random((n, n)) < rng.choice([0.7, 2, 5]) / n))
    return scipy.sparse.csr_array(A + np.eye(n))


def tree_of(matrix):
    return CliqueTree(matrix, Outline.of(ordering.best_ordering(matrix, 1e12)))


def blocks(tree, copies):
    return [unpacked(part) for part in np.split(copies, tree.arrays.offsets[1:-1])]


def members(tree):
    return np.split(tree.order[tree.arrays.members], tree.arrays.starts[1:-1])


def positive_part(A):
    values, vectors = np.linalg.eigh(A)
    return (vectors * values.clip(0)) @ vectors.T


def test_the_tree_and_the_counts_are_those_of_elimination(matrix):
    found = ordering.analysed(
        ordering.graph_of(matrix), np.random.default_rng(0).permutation(matrix.shape[0])
    )
    filled = matrix.toarray()[np.ix_(found.order, found.order)] != 0
    for v in range(len(filled)):
        later = v + 1 + np.flatnonzero(filled[v, v + 1 :])
        filled[np.ix_(later, later)] = True
        assert (found.counts[v], found.parent[v]) == (len(later), later[0] if len(later) else -1)


def test_the_cliques_form_a_tree_that_holds_every_entry(matrix):
    tree, dense = tree_of(matrix), matrix.toarray()
    sets, is_covered = list(map(set, members(tree))), np.zeros(dense.shape, bool)
    for k, clique in enumerate(sets):
        assert clique & set().union(*sets[k + 1 :]) <= (sets[tree.parent[k]] if tree.parent[k] > k else set())
    entries = tree.entries_of(matrix.data)
    for clique, block in zip(members(tree), blocks(tree, entries[tree.arrays.entry]), strict=True):
        assert_allclose(block, dense[np.ix_(clique, clique)])
        is_covered[np.ix_(clique, clique)] = True
    assert is_covered[dense != 0].all() and np.triu(is_covered).sum() == len(entries)


def test_a_shuffled_band_with_a_hub_becomes_windows():
    lag, order = np.abs(np.subtract.outer(range(900), range(900))), np.random.default_rng(0).permutation(900)
    pattern = lag <= 20
    pattern[0] = pattern[:, 0] = True
    assert tree_of(scipy.sparse.csr_array(pattern[np.ix_(order, order)])).orders.max() == 44


def test_factorisations_and_negative_parts(matrix):
    tree = tree_of(matrix)
    cliquewise, x, dense = Cliquewise(tree, Workers(1)), tree.entries_of(matrix.data), matrix.toarray()
    least = np.linalg.eigvalsh(dense)[0]
    assert cliquewise.exceeds(x, least - 1e-9) and not cliquewise.exceeds(x, least + 1e-9)
    given = blocks(tree, x[tree.arrays.entry])
    for block, part in zip(given, blocks(tree, cliquewise.negative_parts(x)), strict=True):
        assert_allclose(part, positive_part(-block), atol=1e-9)
    x[tree.diagonal] -= (min(np.linalg.eigvalsh(block)[0] for block in given) - 1e-9) / np.sqrt(2)
    assert cliquewise.are_definite(x)
    x[tree.diagonal] -= 1e-8
    assert not cliquewise.are_definite(x)
    cliques.exceed(np.array([dense, dense + np.eye(len(dense))]), least + 0.5, out := np.empty(2, bool))
    assert_array_equal(out, [False, True])


def test_projections_keep_to_their_allowance(matrix):
    tree, rng = tree_of(matrix), np.random.default_rng(0)
    cone, V = CliqueCone(Cliquewise(tree, Workers(1))), rng.normal(size=len(tree.arrays.entry))
    for allowance in 0.0, 1e-2, 1e-2, 1e-9, 1e-2:
        V += 1e-3 * rng.normal(size=len(V))
        cone.project(V, Y := np.empty(len(V)), allowance)
        for given, found in zip(blocks(tree, V), blocks(tree, Y), strict=True):
            assert np.linalg.norm(found - positive_part(given)) <= allowance + 1e-12


def test_the_entrywise_steps(matrix):
    arrays, rng = tree_of(matrix).arrays, np.random.default_rng(0)
    entry, count, n = arrays.entry, len(arrays.columns), matrix.shape[0]
    state, target, is_free = rng.normal(size=len(entry)), rng.normal(size=count), rng.random(count) < 0.5
    V, x = np.empty(len(entry)), np.empty(count)
    entrywise.reflect(state, entry, (target, 1.0 * np.bincount(entry), is_free), 3.0, x, V)
    W = (V + state) / 2
    entrywise.add_copies(W, entry, x)
    assert_allclose(x, np.bincount(entry, W))
    assert_allclose((x - target)[entry], 3 * is_free[entry] * (state - W), atol=1e-12)  # optimality

    def dense(values):
        return scipy.sparse.csr_array((values, arrays.columns, arrays.rows)).toarray()

    dropped, kept, squares = np.triu(dense(x * ~is_free), 1), dense(x), np.zeros(n)
    entrywise.drop_fill(arrays.rows, arrays.columns, is_free, x, squares)
    assert_array_equal(dense(x), kept - dropped)
    assert_allclose(squares, np.square(dropped + dropped.T).sum(axis=0))
    entrywise.scale(arrays.rows, arrays.columns, x, factors := rng.random(n), target)
    assert_allclose(dense(target), np.triu(dense(x), 1) * np.outer(factors, factors) + np.eye(n) / np.sqrt(2))
