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
        (f"id,a,t\nWho,Weight,Arm\ntext,kg,code\n{ROWS}", "Row 2 seems to hold units"),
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


@pytest.mark.parametrize("error", ["#VALUE!", "#DIV/0!", "#NAME?", "#WERT!", "#¡REF!", "#NV", "Err:502", "#####"])
def test_an_error_cell_is_missing_among_numbers_and_labels(read, error):
    table = read(f"a,b\n1,#1\n{error},{error}\n3,no\n")
    for column in (table.column("a"), table.column("b"), table.labels("b")):
        assert list(column.isna()) == [False, True, False]


@pytest.mark.parametrize(
    "text",
    [
        'a,b\n1,0.5\n"1,3",2.25\n2,1\n',
        'a,b\n1,0.5\n"3,1",2.25\n2,1\n',
        'a,b\n1,"2,4"\n"1,3",2\n2,1\n',
        'a,b\n1,1\n"1,3",0\n"3,1",1\n2,1\n',
        'a,b\n1,0.5\n"1,3",2.25\n"0,2",1\n',
        "a;b\n1;1\n1,3;0\n1,2;1\n2;1\n1,4;1\n",
        "a;b\n1;0,5\n3,1;1\n2,3;1\n2;1\n",
        "a;b\n1;0,5\n1,3;2,25\n1,2;1\n2;1\n3;1\n",
    ],
)
def test_a_list_of_answers_is_no_decimal(read, text):
    with pytest.raises(DrcateError, match=r"column a, row 3.*list of answers.*--categorical"):
        read(text).column("a")
    assert "," in read(text).labels("a")[3] and read(text, decimal=",").column("a")[3] in (1.3, 3.1)


@pytest.mark.parametrize("cells", [["1,5", "2", "2,5", "5"], ["1,3", "1,7", "2", "2,3"], ["23,4", "19", "31,2"]])
def test_small_decimals_are_no_lists(read, cells):
    table = read("a;b\n" + "".join(f"{cell};1\n" for cell in cells))
    assert list(table.column("a")) == [float(cell.replace(",", ".")) for cell in cells]


def test_halves_between_tabs_are_no_lists(read):
    assert list(read("a\tb\n2,5\t1\n5\t1\n7,5\t0\n10\t1\n").column("a")) == [2.5, 5, 7.5, 10]


@pytest.mark.parametrize("cell", ["Drama|Comedy|Short", "red;green;blue", '"two\nlines"'])
def test_spaces_part_cells_that_hold_other_separators(read, cell):
    table = read("a b c\n" + "".join(f"{k}.5 1 {cell}\n" for k in range(60)))
    assert table.names == ["a", "b", "c"] and len(table) == 60 and not table.notes


@pytest.mark.parametrize("title", ['"Study one"', 'Table 1: 5" discs', "Our three columns"])
def test_the_spaces_of_a_title_part_no_cells(read, title):
    assert read(f"{title}\nfirm,a,t\n{ROWS}").names == ["firm", "a", "t"]


def test_the_descriptions_of_qualtrics_are_left_out(read):
    table = read('id,Q1,Q2\nResponse ID,"Your age, in years",10\n' + '"{""ImportId"":""x""}",' * 3 + f"\n{ROWS}")
    assert table.names == ["id", "Q1", "Q2"] and table.column("Q1").to_dict() == {k + 3: k + 0.5 for k in range(1, 13)}


@pytest.mark.parametrize("ticks", ["1,2,3,4", ",,,"])
def test_the_two_rows_of_names_of_surveymonkey_are_joined(read, ticks):
    names = "Respondent ID,Age,Arm,Before,,After,\n,Open-Ended Response,Response,Pain,Sleep,Pain,Mood\n"
    table = read(names + ROWS.replace("\n", f",{ticks}\n"))
    assert table.names == ["Respondent ID", "Age", "Arm", "Before: Pain", "Sleep", "After: Pain", "Mood"]
    assert len(table) == 12 and table.column("Age")[3] == 1.5
