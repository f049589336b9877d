"""What asv tracks from commit to commit. A result is kept under its benchmark's name, so the names stay."""

import importlib
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse

import lgadmm

from . import contests, everyday, paper, patterns, problems, stacks, structured, views, workloads


def _since(release: str) -> None:
    """Skip, as asv understands this error, on a release before the one that brought the feature."""
    if _numbers(lgadmm.__version__) < _numbers(release):
        raise NotImplementedError(f"needs lgadmm {release}")


def _needs(name: str) -> None:
    if not hasattr(lgadmm, name):
        raise NotImplementedError(f"needs lgadmm.{name}")


def _numbers(version: str) -> list[int]:
    return [int(part) for part in version.split(".")[:2]]


def _command(*words: object) -> None:
    subprocess.run([sys.executable, "-m", "lgadmm", *map(str, words)], capture_output=True, check=True)


def _unit(name: str) -> Callable[[Callable], Callable]:
    return lambda method: setattr(method, "unit", name) or method


class Calibrate:
    params = (workloads.NAMES, workloads.SIZES, ("auto", "lgadmm"))
    param_names = ("workload", "n", "method")
    rounds, repeat, number, timeout = 1, 5, 1, 300

    def setup(self, name: str, n: int, method: str) -> None:
        self.C, self.options = workloads.make(name, n)
        self.task = partial(lgadmm.calibrate, self.C, **self.options, method=method)
        self.result = self.task()

    def time_solve(self, *_: object) -> None:
        self.task()

    @_unit("E")
    def track_eigendecompositions(self, *_: object) -> float:
        seconds, unit = workloads.in_units(self.task, self.C, runs=3)
        return seconds / unit

    @_unit("n² doubles")
    def track_peak_memory(self, *_: object) -> float:
        return workloads.peak_doubles(self.task, len(self.C))

    @_unit("iterations")
    def track_iterations(self, *_: object) -> int:
        return self.result.iterations

    @_unit("relative error")
    def track_error(self, *_: object) -> float:
        return workloads.error(self.result.matrix, workloads.optimum(self.C, self.options))


class Everyday:
    params = (tuple(everyday.KINDS), (100, 300))
    param_names = ("problem", "n")
    rounds, repeat, number, timeout = 1, 3, 1, 300

    def setup(self, name: str, n: int) -> None:
        self.C, options = everyday.make(name, n)
        self.task = partial(lgadmm.calibrate, self.C, **options)
        self.task()

    def time_solve(self, *_: object) -> None:
        self.task()

    @_unit("E")
    def track_eigendecompositions(self, *_: object) -> float:
        seconds, unit = workloads.in_units(self.task, np.nan_to_num(self.C), runs=3)
        return seconds / unit


class Structured:
    params = (tuple(structured.TASKS), (300, 500))
    param_names = ("problem", "n")
    rounds, repeat, number, timeout = 1, 3, 1, 300

    def setup(self, name: str, n: int) -> None:
        _since("0.2")
        self.task = structured.TASKS[name](n)
        self.task()

    def time_solve(self, *_: object) -> None:
        self.task()


class Views:
    params = (tuple(views.KINDS), (100, 300))
    param_names = ("problem", "n")
    rounds, repeat, number, timeout = 1, 3, 1, 300

    def setup(self, name: str, n: int) -> None:
        _needs("Constraint")
        self.task = partial(views.solve, *views.make(name, n))
        self.task()

    def time_solve(self, *_: object) -> None:
        self.task()


class Sparse:
    params = (tuple(patterns.KINDS), (0.1, 1))
    param_names = ("matrix", "share of its order")
    rounds, repeat, number, warmup_time, timeout = 1, 1, 1, 0, 600

    def setup(self, name: str, share: float) -> None:
        _needs("calibrate_sparse")
        lgadmm.calibrate_sparse(patterns.make(name, 2000))
        self.C = patterns.make(name, int(share * patterns.KINDS[name][1]))

    def time_solve(self, *_: object) -> None:
        lgadmm.calibrate_sparse(self.C)

    @_unit("doubles for each entry")
    def track_peak_memory(self, *_: object) -> float:
        return workloads.peak_doubles(partial(lgadmm.calibrate_sparse, self.C), 1) / self.C.nnz


class SparseFiles:
    params = (".mtx", ".npz", ".csv")
    param_names = ("format",)
    rounds, repeat, number, warmup_time, timeout = 1, 1, 1, 0, 600

    def setup(self, suffix: str) -> None:
        _needs("calibrate_sparse")
        self.folder = tempfile.TemporaryDirectory()
        first, self.source, self.output = (
            Path(self.folder.name, name) for name in ("a.npz", "b" + suffix, "c" + suffix)
        )
        scipy.sparse.save_npz(
            first, scipy.sparse.block_diag([np.eye(9) + 0.1] * 110_000) / 1.1, compressed=False
        )
        _command("calibrate", first, "--sparse", "-o", self.source)

    def teardown(self, _: str) -> None:
        self.folder.cleanup()

    def time_five_million_entries(self, _: str) -> None:
        """The matrix is valid, so this is mostly reading and writing."""
        _command("calibrate", self.source, "--sparse", "-o", self.output)


class Large:
    params = ("box", "plain")
    param_names = ("workload",)
    rounds, repeat, number, warmup_time, timeout = 1, 1, 1, 0, 600

    def setup(self, name: str) -> None:
        small, options = workloads.make(name, 100)
        lgadmm.calibrate(small, **options)
        self.task = partial(lgadmm.calibrate, workloads.make(name, 2000)[0], **options)

    def time_order_2000(self, _: str) -> None:
        self.task()

    def peakmem_order_2000(self, _: str) -> None:
        self.task()


class Examples:
    params = ("robust_pca", "graphical_lasso", "total_variation", "portfolio")
    param_names = ("example",)

    def setup(self, name: str) -> None:
        _since("0.2" if name == "portfolio" else "0.1")
        example = importlib.import_module(f"examples.{name}")
        self.task = partial(example.fit, *example.make_data(100))
        self.task()

    def time_fit(self, _: str) -> None:
        self.task()


class Solve:
    params = tuple(problems.PROBLEMS)
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        _since("0.2")  # which first took data in any units
        self.task = partial(lgadmm.solve, *problems.PROBLEMS[name](np.random.default_rng(0)))
        self.solution = self.task()
        assert self.solution.converged

    def time_solve(self, _: str) -> None:
        self.task()

    @_unit("iterations")
    def track_iterations(self, _: str) -> int:
        return self.solution.iterations


class Applications:
    params = ("inequalities, 30", "CVXQP1_M", "controller, 100 solves", "lasso, 8,000 × 400")
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        _since("0.3" if name.startswith("controller") else "0.2")
        self.task = contests.CONTESTS[name](np.random.default_rng(0)).ours
        self.solutions = self.task()
        assert all(solution.converged for solution in self.solutions)

    def time_solve(self, _: str) -> None:
        self.task()

    @_unit("iterations")
    def track_iterations(self, _: str) -> int:
        return sum(solution.iterations for solution in self.solutions)


class Files:
    """Through the command. The matrix is valid, so nearly all the time goes to its text."""

    rounds, repeat, number, warmup_time, timeout = 1, 2, 1, 0, 300

    def setup(self) -> None:
        self.folder = tempfile.TemporaryDirectory()
        self.source, self.target = Path(self.folder.name, "in.csv"), Path(self.folder.name, "out.csv")
        for n in 100, 3000:
            C = workloads.uniform_matrix(n, np.random.default_rng(0)) / n
            np.fill_diagonal(C, 1.0)
            header = ",".join(f"v{i}" for i in range(n))
            np.savetxt(self.source, C, "%.17g", ",", header=header, comments="")
            if n == 100:  # so that no compiling is timed
                self.time_read_and_write_order_3000()

    def teardown(self) -> None:
        self.folder.cleanup()

    def time_read_and_write_order_3000(self) -> None:
        _command("calibrate", self.source, "-o", self.target)


class Stacks:
    params = (stacks.KINDS, stacks.ORDERS)
    param_names = ("kind", "n")
    rounds, repeat, number = 1, 5, 1

    def setup(self, kind: str, n: int) -> None:
        _since("0.3")
        calibrate, C, options = stacks.make(kind, n)
        self.task = partial(calibrate, C, **options)
        self.task()

    def time_stack(self, *_: object) -> None:
        self.task()

    @_unit("multiples of eigh")
    def track_stack(self, kind: str, n: int) -> float:
        return stacks.stack_cost(kind, n)

    @_unit("multiples of eigh")
    def track_one_call(self, kind: str, n: int) -> float:
        return stacks.single_cost(kind, n, 50 if n < 50 else 8)


@_unit("multiples of the input")
def track_memory_of_a_million() -> float:
    return stacks.peak_memory("plain", 5, 1_000_000)


track_memory_of_a_million.setup = partial(_since, "0.3")


class EmptyVariables:
    def setup(self) -> None:
        _since("0.4")
        self.stack = workloads.invalid_stack().copy()
        self.stack[::2, 0] = self.stack[::2, :, 0] = np.nan
        self.time_skip_empty()

    def time_skip_empty(self) -> None:
        lgadmm.calibrate(self.stack, skip_empty=True)


class Many:
    def setup(self) -> None:
        self.stack = workloads.invalid_stack()
        lgadmm.calibrate_many(self.stack[:2])

    def time_ten_thousand(self) -> None:
        lgadmm.calibrate_many(self.stack)

    def time_one(self) -> None:
        lgadmm.calibrate(self.stack[0])


@_unit("share of the cold iterations")
def track_warm_start() -> float:
    C, options = workloads.make("box", 300)
    again = partial(lgadmm.calibrate, workloads.nudged(C), **options)
    return again(warm_start=lgadmm.calibrate(C, **options)).iterations / again().iterations


@_unit("seconds")
def track_paper_iteration() -> float:
    history = paper.run(500, "lgadmm", 1.9, tol=1e-3).history
    return (history[-1].seconds - history[9].seconds) / (len(history) - 10)


def time_command_line() -> None:
    _command("calibrate", Path(__file__).parents[2] / "examples" / "portfolio.csv")


time_command_line.setup = time_command_line  # so that no compiling is timed
