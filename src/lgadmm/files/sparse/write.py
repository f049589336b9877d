"""A sparse matrix as the content of a file."""

import io
from typing import Any

import numpy as np

from lgadmm_kernels.jit import Array

from ..formats.arrange import header_of_pairs
from ..formats.digits import shortest
from ..formats.registry import NOT_TEXT
from ..formats.text import as_cells
from ..meaning.pairs import NOTES
from ..numbers import spell
from ..table import Dialect
from ..write import suited
from .table import SparseTable

WITHOUT_LABELS = ".mtx", ".npz"
_ROWS_AT_ONCE = 2**18  # of a list: enough to spell numbers in bulk, while their strings take little memory


def check_sparse_writable(suffix: str) -> None:
    """Raise now what `render_sparse` would raise for this suffix after the work is done."""
    if suffix.lower() in NOT_TEXT and suffix.lower() not in WITHOUT_LABELS:
        raise ValueError(
            f"{suffix} files cannot be written with --sparse; use .mtx, .npz, "
            "or .csv, .tsv or .txt for a list of pairs"
        )


def render_sparse(table: SparseTable, suffix: str) -> bytes:
    """A symmetric matrix in the suffix's format, or without a suffix in the format that it was read from."""
    import scipy.io
    import scipy.sparse

    suffix = suffix.lower() or table.dialect.suffix
    check_sparse_writable(suffix)
    out = io.BytesIO()
    if suffix == ".npz":
        scipy.sparse.save_npz(out, table.matrix, compressed=False)
    elif suffix == ".mtx":
        scipy.io.mmwrite(out, scipy.sparse.tril(table.matrix), field="real", symmetry="symmetric")
    else:
        above = scipy.sparse.triu(table.matrix, 1, format="coo")
        return _render_pairs(table.matrix.diagonal(), above, table.labels, suited(table.dialect, suffix))
    return out.getvalue()


def _render_pairs(diagonal: Array, above: Any, labels: list[str] | None, dialect: Dialect) -> bytes:
    """The diagonal comes first. It names every variable, even one that is in no pair, and in their order."""
    labels = labels or [str(i + 1) for i in range(len(diagonal))]
    if note := next((label for label in labels if label.startswith(NOTES)), None):
        raise ValueError(f"a row that starts with the label {note!r} would be read as a note; rename it")
    cells = np.array([cell + dialect.delimiter for cell in as_cells(labels, dialect.delimiter)], object)
    rows, columns = (np.append(np.arange(len(labels)), axis) for axis in (above.row, above.col))
    values = np.append(diagonal, above.data)
    out = io.TextIOWrapper(content := io.BytesIO(), dialect.encoding, newline="")
    header = dialect.delimiter.join(as_cells(header_of_pairs(dialect), dialect.delimiter))
    out.write(dialect.preamble + header + dialect.newline)
    for start in range(0, len(values), _ROWS_AT_ONCE):
        some = slice(start, start + _ROWS_AT_ONCE)
        pieces = [dialect.newline] * (4 * len(values[some]))
        pieces[0::4] = cells[rows[some]].tolist()
        pieces[1::4] = cells[columns[some]].tolist()
        pieces[2::4] = _spelled(values[some], dialect)
        out.write("".join(pieces))
    out.flush()
    return content.getvalue()


def _spelled(values: Array, dialect: Dialect) -> list[str]:
    if dialect.percent is not None:
        texts = [spell(value, dialect, None) for value in values.tolist()]
    elif dialect.decimal == ".":
        texts = shortest(values).tolist()
    else:
        texts = [text.replace(".", dialect.decimal) for text in shortest(values).tolist()]
    return [f'"{text}"' for text in texts] if dialect.delimiter == dialect.decimal else texts
