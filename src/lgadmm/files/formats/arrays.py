"""NumPy's npy and npz files, and MATLAB's mat files."""

import io
import math

import numpy as np

from ..limits import Refusal, check_size
from ..sheets import Part, Variable
from ..table import Table

SPARSE_MEMBERS = {"format", "shape", "data"}  # in every file that scipy.sparse.save_npz writes


def read_npy(data: bytes) -> list[Part]:
    return [Variable(None, np.load(io.BytesIO(data), allow_pickle=False))]


def read_npz(data: bytes) -> list[Part]:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if SPARSE_MEMBERS.issubset(archive):
            raise Refusal("it holds a SciPy sparse matrix, which is read only with --sparse")
        return [Variable(name, np.asarray(archive[name])) for name in archive]


def read_mat(data: bytes) -> list[Part]:
    import scipy.io

    try:
        listed = scipy.io.whosmat(io.BytesIO(data))
    except NotImplementedError:
        raise ValueError("in MATLAB, save with -v7, not -v7.3") from None
    has_sparse = any(kind == "sparse" for _, _, kind in listed)
    advice = "; save a sparse matrix as Matrix Market or as a list of pairs, and pass --sparse" * has_sparse
    check_size(sum(8 * math.prod(map(int, shape)) for _, shape, _ in listed), of_arrays=True, advice=advice)
    variables = scipy.io.loadmat(io.BytesIO(data))
    return [Variable(name, values) for name, values in variables.items() if not name.startswith("_")]


def render_npy(table: Table) -> bytes:
    out = io.BytesIO()
    np.save(out, table.values)
    return out.getvalue()


def render_mat(table: Table) -> bytes:
    import scipy.io

    out = io.BytesIO()
    name = table.dialect.sheet if table.dialect.suffix == ".mat" else None
    scipy.io.savemat(out, {name or "C": table.values})
    return out.getvalue()
