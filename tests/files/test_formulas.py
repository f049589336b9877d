"""A workbook's formulas count only if something calculated them."""

import io
import re
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from .test_files import workbook
from .test_forms import PLAIN, ROWS, M

CALCULATED = '<calcPr calcId="191029"/>'
UNCALCULATED = {
    "XlsxWriter": '<calcPr calcId="124519" fullCalcOnLoad="1"/>',
    "in words": '<calcPr fullCalcOnLoad="true"/>',
    "by hand": '<calcPr calcMode="manual" calcOnSave="0"/>',
    "no settings": "",
}
ZERO, EMPTY = "><f>1-1</f><v>0</v>", ' t="str"><f>""</f><v></v>'


def with_formulas(settings, rows=ROWS, **cells):
    """Each of the cells is given the markup that follows its address."""
    source = zipfile.ZipFile(io.BytesIO(workbook(data=rows)))
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name in source.namelist():
            markup = re.sub(r"<calcPr[^>]*>", settings, source.read(name).decode())
            for address, rest in cells.items():
                markup = re.sub(rf'<c r="{address}".*?</c>', f'<c r="{address}"{rest}</c>', markup)
            archive.writestr(name, markup)
    return out.getvalue()


@pytest.mark.parametrize("kind", UNCALCULATED)
@pytest.mark.parametrize("cell", [ZERO, EMPTY, "><f>1-1</f><v>0.0</v>", '><f t="shared" si="0"/><v>0</v>'])
def test_a_placeholder_is_refused(read, kind, cell):
    with pytest.raises(ValueError, match=r"cell C2 .* never calculated"):
        read(with_formulas(UNCALCULATED[kind], C2=cell, B3=cell))


@pytest.mark.parametrize("cell", ["><f>1-1</f>", "><f>1-1</f><v/>", ' t="str"><f>1-1</f>'])
def test_a_formula_without_a_value_is_refused_in_any_workbook(read, cell):
    with pytest.raises(ValueError, match=r"cell C2 .* never calculated"):
        read(with_formulas(CALCULATED, C2=cell, B3="><f>0.9</f><v>0.9</v>"))


@pytest.mark.parametrize(("cell", "value"), [(ZERO, 0), (EMPTY, np.nan)])
def test_a_spreadsheet_s_own_results_are_read(read, cell, value):
    table = read(with_formulas(CALCULATED, C2=cell, B3=cell), notes=(notes := []))
    assert_array_equal(table.values[[0, 1], [1, 0]], value)
    assert not notes


def test_values_that_a_program_saved_are_read_and_a_zero_among_them_is_named(read):
    settings, given = UNCALCULATED["XlsxWriter"], "><f>0.5+0.4</f><v>0.9</v>"
    assert_array_equal(read(with_formulas(settings, C2=given, B3=given), notes=(notes := [])).values, M)
    assert not notes
    assert read(with_formulas(settings, C2=given, D2=ZERO, B4=ZERO), notes=notes).values[0, 2] == 0
    assert "cell D2" in notes[0]


def test_a_placeholder_matters_only_inside_the_range(read):
    rows, settings = [[0, 0, 0], *M.tolist()], UNCALCULATED["XlsxWriter"]
    assert_array_equal(read(with_formulas(settings, rows, A1=ZERO), cells="A2:C4").values, M)
    with pytest.raises(ValueError, match="cell A1"):
        read(with_formulas(settings, rows, A1='><f t="array" ref="A1:C4">X</f><v>0</v>'), cells="A2:C4")


def test_groups_are_not_made_of_placeholders(run):
    book = with_formulas(UNCALCULATED["XlsxWriter"], [["a", 1], ["b", 1], ["c", 2]], B2=ZERO, B3=ZERO)
    assert "cell B2" in run("calibrate in.csv --tied g.xlsx", 2, in_csv=PLAIN, g_xlsx=book)["message"]
