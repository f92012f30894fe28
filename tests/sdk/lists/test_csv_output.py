import csv
import io

import pytest

from bellbeacon.lists.csv_output import csv_text


@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize(
    "entry",
    ["=1+1", " +1", "-1+A1", "@SUM(A1)", "\u200b=1", "＝1", "a;=1+1", 'a;"=1', " " * 50 + "=1"],
)
def test_no_cell_starts_as_a_formula_however_the_file_is_split(entry, delimiter):
    cells = next(csv.reader(io.StringIO(csv_text([[1, entry, "x"]])), delimiter=delimiter))
    assert not [cell for cell in cells if cell.lstrip(' "\u200b').startswith(tuple("=＝+-@"))]


def test_ordinary_cells_are_left_alone():
    assert csv_text([[-5, None, "Ann-Marie; Bo", "a@b"]]) == "\ufeff-5,,Ann-Marie; Bo,a@b\r\n"
