"""The tables on sparse matrices. Run as `python -m benchmarks.sparse [GENOTYPES.bed PEOPLE]`.

With a PLINK file, its markers are measured too.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import eigsh, norm

import lgadmm
from lgadmm.files.sparse.read import read_sparse
from lgadmm.files.sparse.table import SparseTable
from lgadmm.files.sparse.write import render_sparse
from lgadmm.files.table import Dialect

from .printing import heading, multiple, row
from .suite import patterns

WIDTH, CONIC_ORDER = 50, 300


def timed(task: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return task(*arguments), time.perf_counter() - started


def read_bed(path: str, people: int) -> np.ndarray:
    """Unit rows. A missing genotype is the marker's mean, and a marker that does not vary is left out."""
    bits = np.unpackbits(np.fromfile(path, np.uint8, offset=3), bitorder="little")
    low, high = bits.reshape(-1, 4 * -(-people // 4), 2)[:, :people].transpose(2, 0, 1)
    counts = np.ma.masked_array(low + high, low > high)
    G = (counts - counts.mean(axis=1, keepdims=True)).filled(0.0)
    lengths = np.linalg.norm(G, axis=1, keepdims=True)
    return (G / np.where(lengths > 0, lengths, 1))[lengths[:, 0] > 0]


def repaired(C: Any) -> Any:
    return lgadmm.calibrate_sparse(C).matrix


def shrunk(C: Any) -> Any:
    """Towards the identity, by the least share that makes it semidefinite."""
    least = eigsh(C, 1, which="SA", tol=1e-6, return_eigenvectors=False)[0]
    return (C - least * scipy.sparse.eye_array(C.shape[0])) / (1 - least)


def clipped_by_blocks(C: Any) -> Any:
    """Blocks that fit in the band, each with its negative eigenvalues set to zero. All else becomes zero."""
    blocks = []
    for start in range(0, C.shape[0], WIDTH + 1):
        inside = slice(start, start + WIDTH + 1)
        values, vectors = np.linalg.eigh(C[inside, inside].toarray())
        B = vectors * np.sqrt(values.clip(0))
        B /= np.linalg.norm(B, axis=1, keepdims=True)
        blocks.append(B @ B.T)
    return scipy.sparse.block_diag(blocks, "csr")


def by_scs(C: Any) -> Any:
    """Through CVXPY, at a loose tolerance, and then shrunk until it is valid."""
    n, upper = C.shape[0], scipy.sparse.triu(C, 1, format="coo")
    x = cp.Variable(upper.nnz)
    places = scipy.sparse.csr_array(
        (np.ones(upper.nnz), (upper.row * n + upper.col, np.arange(upper.nnz))), (n * n, upper.nnz)
    )
    U = cp.reshape(places @ x, (n, n), order="C")
    cp.Problem(cp.Minimize(cp.sum_squares(x - upper.data)), [U + U.T + np.eye(n) >> 0]).solve("SCS", eps=1e-3)
    X = patterns.from_upper(scipy.sparse.coo_array((x.value, (upper.row, upper.col)), C.shape))
    least = min(np.linalg.eigvalsh(X.toarray())[0], 0.0)
    return (X - least * scipy.sparse.eye_array(n)) / (1 - least)


def times(G: np.ndarray | None) -> None:
    heading("Matrix", "Order", "Entries", "Seconds", "Iterations", "Doubles for each entry")
    matrices = {name: patterns.make(name) for name in patterns.KINDS}
    matrices["series, a tenth"] = patterns.make("series", 20_000)
    if G is not None:
        matrices |= {
            "genotypes, 50 lags": patterns.linkage(G, 50),
            "genotypes, 200 lags": patterns.linkage(G[:4000], 200),
        }
    for name, C in matrices.items():
        tracemalloc.start()
        lgadmm.calibrate_sparse(C)
        peak = tracemalloc.get_traced_memory()[1] / 8 / C.nnz
        tracemalloc.stop()
        result, seconds = timed(lgadmm.calibrate_sparse, C)
        row(name, f"{C.shape[0]:,}", f"{C.nnz:,}", f"{seconds:.2g}", result.iterations, f"{peak:.0f}")


def peers(G: np.ndarray) -> None:
    heading("Order", "Method", "Seconds", "Distance", "Over ours")
    methods = {"`calibrate_sparse`": repaired, "Shrinking": shrunk, "Clipping by blocks": clipped_by_blocks}
    for n, more in (len(G), {}), (CONIC_ORDER, {"SCS": by_scs}):
        C, ours = patterns.linkage(G[:n], WIDTH), None
        for name, method in (methods | more).items():
            X, seconds = timed(method, C)
            ours = ours or norm(X - C)
            row(f"{n:,}", name, f"{seconds:.2g}", f"{norm(X - C):.4g}", multiple(norm(X - C) / ours))


def files() -> None:
    """Five million entries are written, which are those of one triangle."""
    heading("Format", "Seconds to write", "Seconds to read")
    C = patterns.make("series", 238_100)
    table = SparseTable(C, [f"rs{k}" for k in range(C.shape[0])], Dialect())
    with tempfile.TemporaryDirectory() as folder:
        for suffix in ".mtx", ".npz", ".csv":
            content, writing = timed(render_sparse, table, suffix)
            (path := Path(folder, "C" + suffix)).write_bytes(content)
            row(suffix[1:], f"{writing:.2g}", f"{timed(read_sparse, str(path), [])[1]:.2g}")


if __name__ == "__main__":
    real = read_bed(sys.argv[1], int(sys.argv[2])) if sys.argv[1:] else None
    times(real)
    peers(patterns.markers(16_000, np.random.default_rng(0)) if real is None else real)
    files()
