"""A lasso over shards in files, on a Dask cluster. Only the workers ever open a file.

minimise Σ ½‖D_i x_i − t_i‖² + λ‖z‖₁  subject to  x_i − z = 0 for every shard i
"""

import tempfile
from pathlib import Path

import numpy as np
from distributed import Client

import lgadmm
from lgadmm import functions as fn

FEATURES = 40


def write_shard(path: Path, seed: int, rows: int) -> Path:
    """The last column is the target, which every eighth feature explains."""
    rng = np.random.default_rng(seed)
    design = rng.standard_normal((rows, FEATURES))
    np.save(path, np.c_[design, design[:, ::8].sum(axis=1) + rng.standard_normal(rows)])
    return path


def load_block(path: Path) -> lgadmm.Block:
    """Each shard has a constraint of its own, named after its file."""
    table = np.load(path)
    return lgadmm.Block(fn.LeastSquares(table[:, :-1], table[:, -1]), {path.name: 1.0})


def fit(client: Client, paths: list[Path], lam: float) -> lgadmm.Solution:
    names = [path.name for path in paths]
    shared = lgadmm.Block(fn.L1Norm(lam), dict.fromkeys(names, -1.0))
    return lgadmm.solve([*client.map(load_block, paths), shared], dict.fromkeys(names, np.zeros(FEATURES)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, Client(n_workers=2, dashboard_address=None) as client:
        files = [Path(folder, f"shard{i}.npy") for i in range(8)]
        solution = fit(client, client.gather(client.map(write_shard, files, range(8), rows=5000)), 2000.0)
    print(solution)
    print("selected features:", np.flatnonzero(solution.x[-1]))
