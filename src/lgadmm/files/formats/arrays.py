"""NumPy's npy and npz files, MATLAB's mat files, and Matrix Market's."""

import io
import itertools
import math
import re

import numpy as np

from ..limits import check_size
from ..sheets import Part, Variable
from ..table import Table

# The parts of a line of Matrix Market.
_POSITION, _VALUE = r"\s*\d+\s+\d+(?!\S)", r"\s*-?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan)"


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
    """SciPy's reader needs sound input. It reads 0,9 as 0, and crashes if the file ends inside a number."""
    import scipy.io

    data += b"\n"
    height, width, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(data))
    check_size(8 * height * width, of_arrays=True)
    if field == "complex" or (symmetry != "general" and height != width):
        raise ValueError(f"it says that it is a {field}, {symmetry} matrix of shape {height, width}")
    lines = [line for line in data.decode().splitlines() if line.strip() and line[0] != "%"][1:]
    if layout == "array" and symmetry != "general":
        entries = height * (height + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    if len(lines) != entries:
        raise ValueError(f"it has {len(lines)} entries, but should have {entries}")
    entry = _POSITION * (layout == "coordinate") + _VALUE * (field != "pattern")
    for line in itertools.filterfalse(re.compile(rf"{entry}\s*", re.I).fullmatch, lines):
        raise ValueError(f"the line {line!r} is not an entry")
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
