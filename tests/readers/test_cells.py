"""Amounts, bands, row names, and rows that are not data."""

import numpy as np
import pytest

from drcate.core.errors import DrcateError
from drcate.readers.formats import read_table

ROWS = "".join(f"p{k},{k}.5,{k % 2}\n" for k in range(1, 13))


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "table.csv", **options)

    return read_text


def column_of(read, cells, **options):
    return read("a\tb\n" + "".join(f"{cell}\t1\n" for cell in cells), **options).column("a")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$2,960.00", "(12.50)", "-$3", "$-4", "($5)", "$ (6.00)", "7-"], [2960, -12.5, -3, -4, -5, -6, -7]),
        (["$ 1.50", "$ -", "$2"], [1.5, 0, 2]),
        (["2.960,00 €", "-12,50 €"], [2960, -12.5]),
        (["25%", "12.5 %"], [0.25, 0.125]),
        (["\uff11\uff0e\uff15"], [1.5]),
    ],
)
def test_amounts(read, cells, values):
    assert list(column_of(read, cells)) == values


@pytest.mark.parametrize("cells", [["$1", "$2", "€3"], ["1%", "2%", "0.03"], ["1", "2", "(3"], ["1", "2", "3-4"]])
def test_a_cell_unlike_the_others_is_refused(read, cells):
    with pytest.raises(DrcateError, match="column a, row 4"):
        column_of(read, cells)


@pytest.mark.parametrize("cells", [["<40", "40-60", ">60"], ["<40", ">=40"], ["0", "0", "0", "1-5", ">5"]])
def test_bands_are_labels(read, cells):
    assert list(column_of(read, cells)) == cells


def test_a_code_for_missing(read):
    np.testing.assert_array_equal(column_of(read, ["1", "-99.0", "lost"], missing=["-99", "Lost"]), [1, np.nan, np.nan])


@pytest.mark.parametrize("separator", [",", "\t", " "])
def test_row_names_of_r(read, separator):
    table = read('"age"|"town"\n"1"|34|"New York"\n"2"|NA|"Bonn"\n"3"|51|"Bonn"\n'.replace("|", separator))
    np.testing.assert_array_equal(table.column("age"), [34, np.nan, 51])
    assert table.names == ["age", "town"] and list(table.column("town")) == ["New York", "Bonn", "Bonn"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2,3\n1,4,5\n", "Row 2 has 3 cells"),
        ("a,b\n1.5,2,3\n2.5,4,5\n", "Row 2 has 3 cells"),
        ("a b c\n1 2 3\n4  6\n7 8 9\n", "Row 3 has 2 cells between spaces"),
        (f"id,a,t\n,kg,\n{ROWS}", "Row 2 seems to hold units"),
        (f"id,a,t\n{ROWS}Total,84,\nSource: a survey\n", "Row 14 seems to hold totals"),
        (f"id,a,t\n{ROWS},84,6\n", "Row 14 seems to hold totals"),
        (f"id,a,t\n{ROWS}Mean,7,0.5\n", "Row 14 seems to hold totals"),
        (f"id,a,t\n{ROWS}id,a,t\n{ROWS}", "Row 14 repeats the column names"),
    ],
)
def test_a_row_that_is_not_data_is_named(read, text, message):
    with pytest.raises(DrcateError, match=message):
        read(text)


def test_total_can_be_a_label(read):
    assert len(read("knee,a\n" + "Partial,3\n" * 9 + "Total,4\n")) == 10
    assert len(read(f"firm,a,t\n{ROWS}Total Energies,3,1\n")) == 13
