"""The files of `scipy.sparse.save_npz`. SciPy's compiled code trusts index arrays, so they are checked."""

import io
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..formats.arrays import SPARSE_MEMBERS
from ..formats.registry import reading
from ..limits import check_sparse_order
from .refusals import other_format


def read_npz(data: bytes, notes: list[str]) -> Any:
    """A CSR array, of float32 if the file's is and else of float64."""
    with reading(".npz"), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        if SPARSE_MEMBERS.issubset(archive):
            entries = _build(dict(archive)).tocoo()
            matrix = entries.tocsr()
            if matrix.nnz < entries.nnz:
                notes.append("entries that it holds more than once were added up, as SciPy does")
            return matrix
    raise other_format("it is an npz file of dense arrays")


def _build(members: dict[str, Array]) -> Any:
    import scipy.sparse

    kind, values = members["format"].astype(str).item(), members["data"]
    if values.dtype.kind not in "biuf":
        raise ValueError(f"it holds {values.dtype}, not real numbers")
    values = values.astype(np.float32 if values.dtype.str[1:] == "f4" else float, copy=False)
    shape = tuple(_whole(members, "shape").tolist())
    if len(shape) != 2:
        raise ValueError(f"its shape is {shape}")
    check_sparse_order(max(shape))
    if kind == "coo":  # whose constructor checks the positions
        axes = (
            _whole(members, "coords") if "coords" in members else [_whole(members, k) for k in ("row", "col")]
        )
        return scipy.sparse.coo_array((values, tuple(axes)), shape=shape)
    if kind == "dia":
        offsets = _whole(members, "offsets")
        is_inside = (offsets > -shape[0]) & (offsets < shape[1])
        return scipy.sparse.dia_array((values[is_inside], offsets[is_inside]), shape=shape)
    if kind not in ("csr", "csc", "bsr"):
        raise ValueError(f"its format is {kind!r}")
    indices, pointers = _whole(members, "indices"), _whole(members, "indptr")
    if pointers[0] != 0 or pointers[-1] != len(indices) or (pointers[1:] < pointers[:-1]).any():
        raise ValueError(f"its indptr does not rise from 0 to {len(indices)}, the number of its indices")
    if kind == "bsr" and (values.ndim != 3 or 0 in values.shape[1:] or np.mod(shape, values.shape[1:]).any()):
        raise ValueError(f"blocks of shape {values.shape[1:]} do not tile a matrix of shape {shape}")
    matrix = getattr(scipy.sparse, f"{kind}_array")((values, indices, pointers), shape=shape)
    matrix.check_format(full_check=True)
    return matrix


def _whole(members: dict[str, Array], name: str) -> Array:
    if name not in members or members[name].dtype.kind not in "iu":
        raise ValueError(f"it has no array of whole numbers named {name}")
    return members[name].astype(np.int64)
