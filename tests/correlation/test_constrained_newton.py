"""Newton's method under linear constraints: against L-GADMM and Clarabel, and where L-GADMM is slow."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lgadmm
from benchmarks import linear_mixes
from benchmarks.suite import workloads
from lgadmm import Constraint
from lgadmm.correlation.engines.newton import constrained

from ..helpers import broken_matrix, only_engine, symmetric

N = 40
STRESS = [Constraint.average(range(12), lower=0.7), Constraint.average(range(12), range(12, 20), upper=-0.2)]
# Those of `linear_mixes` in which more bounds are active at first than the answer's rank allows.
SINGULAR_HESSIANS = (176, None), (1157, None), (1292, None), (1668, None), (408, 60), (529, 60)


def ill_conditioned(kind, seed):
    rng, C = np.random.default_rng(seed), broken_matrix(N, seed)
    if kind == "weights far apart":
        return C, {"constraints": STRESS, "weights": 10 ** rng.uniform(0, 5, N)}
    if kind == "a mean near 1":
        return C, {"constraints": [Constraint.average(range(12), lower=1 - 1e-5), STRESS[1]]}
    if kind == "a hedge that is nearly perfect":
        return C, {"constraints": [*STRESS, Constraint(rng.normal(size=N), upper=1e-4)]}
    tenors, fixed = np.linspace(0, 1, 15), np.zeros((N, N), bool)
    curve = np.ix_(*[rng.permutation(np.arange(20, N))[:15]] * 2)
    C[curve], fixed[curve] = 0.9999 * np.exp(-2 * np.subtract.outer(tenors, tenors) ** 2), True
    np.fill_diagonal(C, 1.0)
    return C, {"constraints": STRESS, "fixed": fixed}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lower": -0.25, "upper": 0.72, "min_eig": 0.01},
        {
            "weights": np.linspace(1e3, 9e3, N),
            "fixed": np.eye(N, k=25, dtype=bool) | np.eye(N, k=-25, dtype=bool),
        },
        {"diagonal": None, "constraints": [Constraint(np.ones(N), upper=3), Constraint(np.eye(N), N, N)]},
        {"constraints": [*STRESS, *STRESS, Constraint(np.zeros(N), 0, 1)]},
    ],
)
def test_it_agrees_with_lgadmm_in_the_matrix_and_the_prices(options, seed):
    C, options = broken_matrix(N, seed), {"constraints": STRESS} | options
    result = lgadmm.calibrate(C, method="newton", **options)
    exact = lgadmm.calibrate(C, method="lgadmm", tol=1e-10, **options)
    assert result.method == "newton" and result.iterations < 15
    assert workloads.error(result.matrix, exact.matrix) < 1e-6
    assert result.lower_bound <= exact.distance <= (1 + 1e-6) * result.lower_bound
    assert_allclose(*(sum(abs(each.price) for each in r.binding(None)) for r in (result, exact)), rtol=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "kind",
    ["weights far apart", "a mean near 1", "a hedge that is nearly perfect", "a nearly singular block"],
)
def test_ill_conditioned_problems_are_solved_to_tol(kind, seed):
    C, options = ill_conditioned(kind, seed)
    result = lgadmm.calibrate(C, max_iter=150, **options)
    exact = lgadmm.calibrate(C, tol=3e-8, min_eig=0, warm_start=result, max_iter=150, **options)
    assert result.method == "newton" and result.definite
    assert result.lower_bound >= (1 - 1e-5) * result.distance
    assert workloads.error(result.matrix, exact.matrix) < 1e-6


@pytest.mark.parametrize(("seed", "n"), SINGULAR_HESSIANS)
def test_a_singular_hessian_does_not_stall_it(seed, n):
    C, views, options = linear_mixes.make(seed, n)
    result = lgadmm.calibrate(C, constraints=[view.constraint for view in views], **options)
    assert result.method == "newton" and not linear_mixes.fault_of(result, C, views, options)
    assert result.lower_bound >= (1 - 1e-5) * result.distance


def test_a_warm_start_saves_iterations():
    C, options = broken_matrix(N), {"constraints": STRESS, "lower": -0.3, "weights": np.linspace(5, 20, N)}
    first = lgadmm.calibrate(C, **options)
    C = C + 1e-4 * symmetric(np.random.default_rng(0).normal(size=(N, N)))
    cold, warm = (lgadmm.calibrate(C, warm_start=start, **options) for start in (None, first))
    assert warm.iterations <= 3 < cold.iterations
    assert workloads.error(warm.matrix, cold.matrix) < 1e-6


def test_it_proves_a_conflict_by_itself(monkeypatch):
    only_engine(constrained.ConstrainedNewton, monkeypatch)
    with pytest.raises(lgadmm.InfeasibleError, match="constraints 0, 1 can"):
        lgadmm.calibrate(
            broken_matrix(N),
            constraints=[
                Constraint.average(range(12), upper=0.1),
                Constraint.average(range(12), range(12, 20), lower=0.6),
            ],
        )


def test_lgadmm_finishes_what_it_gives_up(monkeypatch):
    C = broken_matrix(N)
    expected = lgadmm.calibrate(C, constraints=STRESS)
    monkeypatch.setattr(constrained, "_MOST_PRODUCTS", 3)
    result = lgadmm.calibrate(C, constraints=STRESS, method="newton")
    assert result.method == "lgadmm" and workloads.error(result.matrix, expected.matrix) < 1e-6
