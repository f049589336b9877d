"""NumPy's npy and npz files, MATLAB's mat files, and Matrix Market's."""

import io
import math
import re

import numpy as np

from ..limits import check_size
from ..sheets import Part, Variable
from ..table import Table


def read_npy(data: bytes) -> list[Part]:
    return [Variable(None, np.load(io.BytesIO(data), allow_pickle=False))]


def read_npz(data: bytes) -> list[Part]:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        return [Variable(name, np.asarray(archive[name])) for name in archive]


def read_mat(data: bytes) -> list[Part]:
    import scipy.io

    try:
        shapes = [shape for _, shape, _ in scipy.io.whosmat(io.BytesIO(data))]
    except NotImplementedError:
        raise ValueError("in MATLAB, save with -v7, not -v7.3") from None
    check_size(sum(8 * math.prod(map(int, shape)) for shape in shapes), of_arrays=True)
    variables = scipy.io.loadmat(io.BytesIO(data))
    return [Variable(name, values) for name, values in variables.items() if not name.startswith("_")]


def read_matrix_market(data: bytes) -> list[Part]:
    import scipy.io

    height, width, *_ = scipy.io.mminfo(io.BytesIO(data))
    check_size(8 * height * width, of_arrays=True)
    # SciPy ignores whatever follows a number, and so would read 0,9 as 0 and 9D-1 as 9.
    body = re.sub(rb"(?m)^%.*", b"", data).lower().replace(b"nan", b"")
    if stray := body.translate(None, b"0123456789e+-. \t\r\n"):
        raise ValueError(f"one of its numbers has the character {chr(stray[0])!r}")
    return [Variable(None, scipy.io.mmread(io.BytesIO(data)))]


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
