"""`Solver`: one preparation, and many solves."""

import copy
import gc
import itertools
import pickle
import sys

import cvxpy as cp
import numpy as np
import pandas as pd
import psutil
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import lgadmm
from benchmarks.suite.programs import masses
from examples import controller
from lgadmm import Block, Solver
from lgadmm import functions as fn

from .problems import Opaque, random_case

rng = np.random.default_rng(0)
D, TARGET = rng.standard_normal((40, 12)), rng.standard_normal(40)
LIMITS = {"sum": 1.0, "limits": fn.Box(0, 0.2)}


def lasso(f=None, loss=None):
    return [Block(f or fn.L1Norm(2), D), Block(loss or fn.SquaredDistance(), -1)]


def portfolio():
    return [Block(fn.Quadratic(D.T @ D, TARGET @ D), {"sum": np.ones(12), "limits": 1})]


def assert_same(solution, expected):
    assert solution.converged and expected.converged
    assert solution.objective == pytest.approx(expected.objective, rel=2e-5)
    assert_allclose(solution.x[0], expected.x[0], atol=2e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_first_solve_is_what_solve_returns(seed, form):
    case = random_case(seed)
    first, expected = Solver(case.blocks, case.b).solve(), lgadmm.solve(case.blocks, case.b)
    assert first.iterations == expected.iterations
    assert_array_equal(np.concatenate(first.x), np.concatenate(expected.x))


@pytest.mark.filterwarnings("ignore:solve did not converge")
@pytest.mark.parametrize("seed", range(60))
def test_what_was_solved_before_never_changes_the_answer(seed):
    """The earlier problem has another b, up to a million times the size, and other functions."""
    case, rng = random_case(seed), np.random.default_rng(seed)
    others = [fn.Zero(), fn.L1Norm(1e4), fn.SquaredDistance(3, 1e-3), fn.Ball(), fn.NonNegative()]
    blocks = [Block(rng.choice([*others, block.f]), block.A) for block in case.blocks]
    solver = Solver(blocks, rng.permutation(case.b) * 10 ** rng.uniform(-6, 6), max_iter=3000)
    solver.solve()
    solution = solver.solve(b=case.b, functions={i: block.f for i, block in enumerate(case.blocks)})
    assert solution.converged
    assert case.fault(solution) is None


def test_new_functions_of_any_kind(form):
    solver = Solver(lasso(), TARGET)
    sparse = fn.LeastSquares(scipy.sparse.csr_array(D[:20]), TARGET[20:])
    groups = fn.GroupNorm(np.arange(12) // 3, 4)
    for f in fn.L1Norm(0.5), groups, sparse, fn.Quadratic(D.T @ D), Opaque(fn.Ball(0.2)), fn.Simplex():
        assert_same(solver.solve(functions={0: f}), lgadmm.solve(lasso(f), TARGET))
    assert_same(solver.solve(functions={-1: fn.Huber()}), lgadmm.solve(lasso(f, fn.Huber()), TARGET))


def test_new_values_and_sets_stay_for_later_solves(form):
    solver, b = Solver(portfolio(), LIMITS), dict(LIMITS)
    for change in {"sum": 0.5}, {"limits": fn.Box(-0.1, 0.1)}, {"sum": fn.Box(0.8, 2)}, {"sum": -0.3}, {}:
        b |= change
        assert_same(solver.solve(b=change), lgadmm.solve(portfolio(), b))


def test_a_controller_needs_fewer_iterations_from_its_last_solution():
    """Its matrix is a long chain with entries down to 1e-20, which the scaling must not follow."""
    program, side, rng = masses(6, 25), np.zeros(12 * 26), np.random.default_rng(0)
    block = Block(fn.Quadratic(program.P), {"dynamics": program.A[:312], "forces": program.A[312:]})
    side[:12], limits = rng.standard_normal(12), fn.Box(-0.5, 0.5)
    solver, warm, cold = Solver([block], {"dynamics": side, "forces": limits}), 0, 0
    solver.solve()
    for _ in range(8):
        side[:12] += 0.02 * rng.standard_normal(12)
        again = solver.solve(b={"dynamics": side})
        fresh = lgadmm.solve([block], {"dynamics": side, "forces": limits}, max_iter=500)
        assert_same(again, fresh)
        warm, cold = warm + again.iterations, cold + fresh.iterations
    assert warm < 0.6 * cold
    assert solver.solve().iterations <= 2


def test_a_lasso_path_needs_fewer_iterations_too():
    X = np.random.default_rng(1).standard_normal((300, 80))
    b, rest = X[:, :10].sum(axis=1) + X[::-1, 0], Block(fn.SquaredDistance(), -1)
    solver, warm, cold = Solver([Block(fn.L1Norm(200), X), rest], b), 0, 0
    solver.solve()
    for f in map(fn.L1Norm, np.geomspace(180, 3, 20)):
        warm += solver.solve(functions={0: f}).iterations
        cold += lgadmm.solve([Block(f, X), rest], b).iterations
    assert warm < 0.9 * cold


def test_the_example_of_a_controller_against_cvxpy():
    s, u = cp.Variable((31, 2)), cp.Variable((30, 1))
    moves = s[1:] == s[:-1] @ controller.F.T + u @ controller.G.T
    cost = cp.Minimize(cp.sum_squares(s[1:]) / 2 + 0.05 * cp.sum_squares(u))
    state, _ = controller.drive(np.array([3.0, 0.0]), 9)
    best = cp.Problem(cost, [s[0] == state, moves, cp.abs(u) <= 1]).solve("CLARABEL")
    rest, plans = controller.drive(np.array([3.0, 0.0]), 100)
    assert plans[9].objective == pytest.approx(best, rel=1e-5)
    assert_allclose(rest, 0, atol=1e-3)


def test_nothing_is_prepared_again_while_it_still_serves(form, monkeypatch):
    solver = Solver(lasso(), TARGET)
    solver.solve()
    expected = lgadmm.solve(lasso(fn.L1Norm(1)), -TARGET)
    for name in "Scaling", "Direct", "Lifting":
        monkeypatch.setattr(f"lgadmm.splitting.prepare.prepared.{name}", None)
    assert_same(solver.solve(b=-TARGET, functions={0: fn.L1Norm(1)}), expected)


@pytest.mark.parametrize(
    ("update", "error", "words"),
    [
        ({"b": {"limits": np.zeros(5)}}, ValueError, r"b\['limits'\] has shape \(5,\), but it had \(12,\)"),
        ({"b": {"limits": fn.Box(np.zeros(5), 1)}}, ValueError, "limits"),
        ({"b": {"sum": 2.0, "total": 1}}, ValueError, "no constraint 'total'"),
        ({"b": {"sum": np.nan}}, ValueError, r"b\['sum'\]"),
        ({"b": np.ones(13)}, ValueError, "dict of named constraints"),
        ({"b": {"sum": 2.0}, "functions": {1: fn.Zero()}}, ValueError, "positions are 0 to 0"),
        ({"functions": [fn.Zero()]}, TypeError, "dict"),
        ({"functions": {0: "L1"}}, TypeError, "prox"),
        ({"functions": {0: fn.L1Norm(np.ones(5))}}, ValueError, r"blocks\[0\]"),
        ({"functions": {0: fn.Quadratic(np.eye(5))}}, ValueError, r"blocks\[0\]"),
        ({"functions": {0: fn.PSD()}}, ValueError, r"blocks\[0\]"),
    ],
)
def test_a_bad_update_is_named_and_changes_nothing(update, error, words):
    solver = Solver(portfolio(), LIMITS)
    before = solver.solve()
    with pytest.raises(error, match=words):
        solver.solve(**update)
    after = solver.solve()
    assert_same(after, before)
    assert after.iterations <= 2


def test_a_new_b_must_keep_the_order_of_the_labels():
    frame = pd.DataFrame(D, [f"day {k}" for k in range(40)])
    solver = Solver([Block(fn.L1Norm(), frame), Block(fn.SquaredDistance(), -1)], TARGET)
    with pytest.raises(ValueError, match="order"):
        solver.solve(b=pd.Series(TARGET, frame.index)[::-1])


def test_an_impossible_problem_does_not_spoil_the_next():
    solver = Solver(portfolio(), LIMITS)
    before = solver.solve()
    with pytest.warns(UserWarning, match="infeasible"):
        assert solver.solve(b={"sum": 5.0}).status == "infeasible"
    assert_same(solver.solve(b={"sum": 1.0}), before)


@pytest.mark.filterwarnings("ignore:solve did not converge")
def test_nor_does_one_that_is_cut_short_before_it_is_found_impossible(monkeypatch):
    finished = []
    for seed in range(40):
        case = random_case(seed, "infeasible", orders=4)
        possible = case.b + 2 * case.row_units * (np.arange(len(case.b)) == len(case.b) - 1)
        cold, solver = (
            lgadmm.solve(case.blocks, possible, max_iter=60),
            Solver(case.blocks, case.b, max_iter=400),
        )
        with monkeypatch.context() as patch:
            patch.setattr("lgadmm.splitting.verdict.certificates.proves_infeasible", lambda *_: False)
            assert solver.solve().status == "iteration_limit"
        if cold.converged:
            warm = solver.solve(b=possible)
            assert not warm.converged or warm.objective == pytest.approx(cold.objective, rel=1e-4), seed
            finished.append(warm.converged)
    assert len(finished) >= 30 and np.mean(finished) >= 0.9


def test_limits_hold_for_each_solve_and_the_next_goes_on(form):
    solver = Solver(lasso(), TARGET, max_iter=5)
    with pytest.warns(UserWarning, match="in 5 iterations"):
        solutions = [solver.solve() for _ in range(60)]
    assert_same(solutions[-1], lgadmm.solve(lasso(), TARGET))


@pytest.mark.parametrize("convert", [np.array, scipy.sparse.csr_array])
def test_the_callers_arrays_and_the_solvers_are_apart(convert):
    A, b, weights = convert(D), TARGET.copy(), np.full(12, 2.0)
    solver = Solver([Block(fn.L1Norm(weights), A), Block(fn.SquaredDistance(), -1)], b)
    A *= 0
    b[:] = weights[:] = 0
    first = solver.solve()
    solver.solve(b=-TARGET).x[0][:] = np.nan
    assert_same(first, lgadmm.solve(lasso(), TARGET))
    assert_same(solver.solve(b=TARGET), first)


def test_a_solver_is_used_by_one_caller_at_a_time():
    solver = Solver(lasso(), TARGET, callback=lambda _: solver.solve())
    with pytest.raises(RuntimeError, match="already solving"):
        solver.solve()
    for duplicate in pickle.dumps, copy.deepcopy:
        with pytest.raises(TypeError, match="cannot be copied"):
            duplicate(solver)


@pytest.mark.filterwarnings("ignore:solve did not converge")
def test_factors_that_threads_made_do_not_leak():
    path = scipy.sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(60, 60))
    P = scipy.sparse.kronsum(path, path).tocsr()

    def used_after(count):
        for _ in range(count):
            blocks = [Block(fn.Quadratic(P)) for _ in range(4)] + [Block(fn.L2Norm())]
            for rho in None, 1.0:
                lgadmm.solve(blocks, np.ones(3600), threads=2, rho=rho, max_iter=3)
        gc.collect()
        return psutil.Process().memory_info().rss

    # Each stretch makes 16 factors of about 1 MB. A leak shows in all, and the allocator's growth in few.
    used = [used_after(2) for _ in range(5)]
    assert np.diff(used).min() < 8e6


def test_an_interrupt_at_any_moment_leaves_the_solver_usable():
    """Python handles a signal as a function begins, or as one written in C returns."""
    solver = lgadmm.Solver([Block(fn.L1Norm(), [[1.0, 2.0]])], [2.0])
    solver.solve()
    for moment in itertools.count():
        events = itertools.count()

        def interrupt(frame, event, function, moment=moment, events=events):
            is_ours = frame.f_globals.get("__name__") == lgadmm.Solver.__module__
            if is_ours and event in ("call", "c_return") and next(events) == moment:
                raise KeyboardInterrupt

        sys.setprofile(interrupt)
        try:
            solver.solve(b=[2.0])
            break
        except KeyboardInterrupt:
            pass
        finally:
            sys.setprofile(None)
        assert solver.solve(b=[4.0]).objective == pytest.approx(2)
    assert moment > 5


def test_setting_up_looks_at_each_constraint_a_fixed_number_of_times():
    class Name(int):
        looks = 0

        def __hash__(self):
            Name.looks += 1
            return int(self)

        def __eq__(self, other):
            Name.looks += 1
            return int(self) == other

    def looks(count):
        """Only the last of a chain has a shape, which must travel to all the others."""
        Name.looks, names = 0, list(map(Name, range(count + 1)))
        blocks = [Block(fn.SquaredDistance(1), {a: 1, b: -1}) for a, b in itertools.pairwise(names)]
        solver = lgadmm.Solver(blocks, dict.fromkeys(names, fn.Box(-1, 1)) | {names[-1]: np.zeros(2)})
        assert solver.solve(functions=dict.fromkeys(range(count), fn.L1Norm())).x[0].shape == (2,)
        return Name.looks

    assert looks(400) <= 4.1 * looks(100)
