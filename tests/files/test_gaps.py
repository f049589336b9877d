"""Variables of which nothing is known, as pandas saves them without their rows' labels."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from ..helpers import valid_matrix

R_UNNAMED = '"","V1","V2"\n"1",1,0.3\n"2",0.3,1\n'


def saved(empty, suffix, **options):
    C = valid_matrix(5, np.random.default_rng(0)).round(3)
    C[empty] = C[:, empty] = np.nan
    frame = pd.DataFrame(C, columns=list("abcde"))
    (frame.to_csv if suffix == "csv" else frame.to_excel)(out := io.BytesIO(), index=False, **options)
    return C, out.getvalue()


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("empty", [[0], [2], [4], [1, 2], [0, 3, 4]])
def test_a_header_keeps_them(read, empty, suffix):
    C, content = saved(empty, suffix)
    if suffix == "xlsx" and 4 in empty:  # a sheet's last row may as well have been lost
        with pytest.raises(ValueError, match=r"square|no column"):
            read(content, "table.xlsx")
        return
    table = read(content, f"table.{suffix}", notes := [])
    assert_array_equal(table.values, C)
    assert (table.labels, notes) == (list("abcde"), [])


@pytest.mark.parametrize(
    ("empty", "suffix"),
    [([0], "csv"), ([2], "csv"), ([4], "csv"), ([1, 2], "csv"), ([2], "xlsx"), ([1, 3], "xlsx")],
)
def test_without_labels_their_loss_is_named(read, empty, suffix):
    C, content = saved(empty, suffix, header=False)
    table = read(content, f"table.{suffix}", notes := [])
    assert_array_equal(table.values, np.delete(np.delete(C, empty, 0), empty, 1))
    assert len(notes) == 1
    assert f"row {empty[0] + 1} and its column are empty" in notes[0]


def test_the_remedy_keeps_them(read):
    assert read("1,,0.3\nNA,NA,NA\n0.3,,1\n").values.shape == (3, 3)


@pytest.mark.parametrize("content", ["1,0.3\n\n0.3,1\n", "1,,0.3\n0.3,,1\n", "1,0.3\n0.3,1\n,\n", R_UNNAMED])
def test_other_layouts_draw_no_such_warning(read, content):
    assert read(content, notes=(notes := [])).values.tolist() == [[1, 0.3], [0.3, 1]]
    assert not notes
