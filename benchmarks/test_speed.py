"""The pytest-benchmark suite. `pytest benchmarks -k "not 300 and not 500"` is the short run."""

import importlib
from typing import Any

import numpy as np
import pytest
import scipy.linalg

import lgadmm

from .suite import problems, stacks, workloads


@pytest.mark.parametrize("n", workloads.SIZES)
def test_unit(benchmark: Any, n: int) -> None:
    benchmark.group = f"n = {n}"
    C = workloads.make("plain", n)[0]
    assert benchmark(scipy.linalg.eigh, C, driver="evd")[0].sum() == pytest.approx(np.trace(C))


@pytest.mark.parametrize("method", ["auto", "lgadmm"])
@pytest.mark.parametrize("name", workloads.NAMES)
@pytest.mark.parametrize("n", workloads.SIZES)
def test_calibrate(benchmark: Any, n: int, name: str, method: str) -> None:
    benchmark.group = f"n = {n}"
    C, options = workloads.make(name, n)
    result = benchmark.pedantic(
        lgadmm.calibrate, (C,), options | {"method": method}, rounds=5, warmup_rounds=1
    )
    assert workloads.error(result.matrix, workloads.optimum(C, options)) <= 1e-6


@pytest.mark.parametrize("name", problems.PROBLEMS)
def test_solve(benchmark: Any, name: str) -> None:
    model = problems.PROBLEMS[name](np.random.default_rng(0))
    assert benchmark.pedantic(lgadmm.solve, model, rounds=3, warmup_rounds=1).converged


@pytest.mark.parametrize("kind", stacks.KINDS)
@pytest.mark.parametrize("n", [3, 10, 30])
def test_stack(benchmark: Any, n: int, kind: str) -> None:
    benchmark.group = f"stacks, n = {n}"
    calibrate, C, options = stacks.make(kind, n)
    assert benchmark.pedantic(calibrate, (C,), options, rounds=3, warmup_rounds=1).definite.all()


@pytest.mark.parametrize("kind", stacks.KINDS)
def test_one_small_matrix(benchmark: Any, kind: str) -> None:
    benchmark.group = "one matrix, n = 10"
    calibrate, C, options = stacks.make(kind, 10, 1)
    assert benchmark(calibrate, C[0], **stacks.options_of(options, 0)).definite


def test_many(benchmark: Any) -> None:
    results = benchmark.pedantic(
        lgadmm.calibrate_many, (workloads.invalid_stack(),), rounds=3, warmup_rounds=1
    )
    assert np.linalg.eigvalsh([result.matrix for result in results]).min() > 0


@pytest.mark.parametrize("name", ["robust_pca", "graphical_lasso"])
def test_example(benchmark: Any, name: str) -> None:
    example = importlib.import_module(f"examples.{name}")
    assert benchmark.pedantic(example.fit, example.make_data(50), rounds=3, warmup_rounds=1).converged
