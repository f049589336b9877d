"""Preparing is apart from iterating; and what a solve takes of the process, it gives back."""

import gc

import numpy as np
import psutil
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import lgadmm
from lgadmm import Block
from lgadmm import functions as fn
from lgadmm.iteration.driver import Controls, iterate
from lgadmm.runtime.workers import Workers
from lgadmm.splitting.model.statement import Blocks, Statement
from lgadmm.splitting.prepare.prepared import Prepared
from lgadmm.splitting.run import Run
from lgadmm.splitting.schemes.lgadmm import LinearizedGadmm
from lgadmm.splitting.schemes.stepper import Settings

from .problems import random_case


@pytest.mark.parametrize("seed", range(6))
def test_a_prepared_problem_is_solved_again_with_no_more_preparing(seed, form, monkeypatch):
    case = random_case(seed)
    statement = Statement(Blocks(case.blocks, Workers(1)), case.b, literal=False)
    prepared = Prepared(statement.problem, literal=False)
    settings = Settings(LinearizedGadmm, None, True, None, True, False, "residuals", 1e-6)

    def solved():
        run = Run(prepared, statement.start(None), settings, statement.present)
        assert iterate(run, Controls(1e-6, 5000), []) == "converged"
        return np.concatenate(statement.present(run.best)[0])

    first = solved()
    for name in "steps.spectrum_ends", "formulation.plan", "lifting.plan", "scaling.connected_components":
        monkeypatch.setattr(f"lgadmm.splitting.prepare.{name}", None)
    assert_array_equal(solved(), first)
    monkeypatch.undo()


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

    before = used_after(3)
    assert used_after(10) - before < 40e6
