"""A file as people really save it gives the clean file's table."""

import os

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from people import people

from drcate.core.errors import DrcateError
from drcate.readers import refusals
from drcate.readers.formats import read_table

CLEAN = people(30)
TEXT = CLEAN.to_csv(index=False)
GERMAN = CLEAN.assign(income=[f"{x:_.2f}".replace(".", ",").replace("_", ".") for x in CLEAN["income"]])


@pytest.fixture
def read(tmp_path):
    def read_content(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read_content


def assert_clean(table):
    assert len(table.names) == len(CLEAN.columns)
    for name, column in CLEAN.items():
        assert list(table.column(name)) == list(column)


SAVED = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Windows code page": TEXT.encode("cp1252"),
    "decomposed accents": TEXT.replace("ü", "u\u0308"),
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=","),
    "decimal commas and thousands": GERMAN.to_csv(index=False, sep=";", decimal=","),
    "thousands": CLEAN.assign(income=CLEAN["income"].map("{:,.2f}".format)).to_csv(index=False),
    "separator hint": "sep=|\n" + TEXT.replace(",", "|"),
    "title": "Trial of 2020, final export\nMade on,2021\n\n" + TEXT,
    "padded title and empty rows": "Trial,,,,\n,,,,\n" + TEXT.replace("\n", "\n\n") + ",,,,\n",
    "a row of dashes": TEXT.replace("\n", "\n-,,---,-,\n", 1),
    "padding": TEXT.replace(",", " ,\u00a0"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "row labels": CLEAN.to_csv(),
    "other case": TEXT.replace("score,arm", "SCORE,Arm").replace("placebo", "Placebo", 1),
}


@pytest.mark.parametrize("style", SAVED)
def test_text_files(read, style):
    assert_clean(read(SAVED[style]))


WRITERS = {
    "xlsx": lambda path: CLEAN.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda path: CLEAN.astype({"arm": "category"}).set_index("age").to_parquet(path),
    "dta": lambda path: CLEAN.astype({"arm": "category"}).to_stata(path, write_index=False, version=118),
    "xpt": lambda path: pyreadstat.write_xport(CLEAN, str(path), file_format_version=5),
    "v8.xpt": lambda path: pyreadstat.write_xport(CLEAN, str(path), file_format_version=8),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats_whole_and_cut_short(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    WRITERS[suffix](path)
    assert_clean(read_table(path))
    os.truncate(path, path.stat().st_size * 9 // 10 | 1)
    with pytest.raises(DrcateError, match="cannot be read as"):
        read_table(path)


@given(
    values=st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=8),
    marks=st.sampled_from([("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\u202f", ",")]),
)
@pytest.mark.slow
def test_numbers_in_any_style(tmp_path_factory, values, marks):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    written = (f"{value / 100:_.2f}".translate({ord("_"): marks[0], ord("."): marks[1]}) for value in values)
    path.write_text("a;b\n" + "".join(f"{text};1\n" for text in written), encoding="utf-8")
    assert list(read_table(path).column("a")) == [value / 100 for value in values]


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "NULL", ".", "#N/A", "-", "None", " "])
def test_missing_values(read, spelling):
    np.testing.assert_array_equal(read(f"a,b\n1,x\n{spelling},y\n3,z\n").column("a"), [1, np.nan, 3])


def test_none_can_be_a_label(read):
    assert list(read("a,b\n1,None\n2,Aspirin\n").column("b")) == ["None", "Aspirin"]


def test_a_doubtful_mark_is_settled_by_another_column_or_an_option_but_never_guessed(read):
    assert list(read("a;b\n1.234;0,5\n").column("a")) == [1234]
    assert list(read("a;b\n1.234;5\n", decimal=".").column("a")) == [1.234]
    with pytest.raises(DrcateError, match=r"column a, row 2, '1\.234' could be.*--decimal"):
        read("a;b\n1.234;5\n").column("a")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "It is empty"),
        ("a,b\n", "no rows"),
        ("1.5,2\n3,4\n", "Row 1 holds numbers"),
        ("a,b\n1,2\n1,2,3\n4,5\n6,7\n", "Row 3 has 3 cells"),
        ('a,b\n1,2\n"3,4\n5,6\n7,8\n', "quote near row 3"),
        ('a,b\n1,2\n"3,4\n5,6\n"7,8\n', "quote near row 3"),
        ('a,b\n1,x\n2,"\n3,y\n4,"\n', "quote near row 3"),
        ("a,a\n1,2\n", "2 columns called 'a'"),
        ("a,b\n1,2\n\n2,2\nabout 3,2\n", "column a, row 5, 'about 3'"),
        ("a,b\n1,2\n-Inf,2\n", "column a, row 3, '-Inf' is not a finite"),
        ("a,b\n1,2\n1e999,2\n", "column a, row 3, '1e999' is not a finite"),
        ("a;b\n1.5;2\n2.5;2\n3,5;2\n", "column a, row 4, '3,5'"),
        ("a,b\n<1,2\n<2,2\n3,2\n4,2\n5,2\n", r"row 2 \(the first of 2\)"),
        ("a,b\n1,ü\n2,ü\n".encode() + b"3,\xfc\n", "UTF-8, except on line 4"),
        (bytes(range(128)), "not in a format that drcate reads"),
    ],
)
def test_what_cannot_be_read_says_why(read, content, message):
    with pytest.raises(DrcateError, match=message):
        read(content).column("a")


def test_size_limits(tmp_path, read, monkeypatch):
    path = tmp_path / "huge.csv"
    path.touch()
    os.truncate(path, refusals.MOST_BYTES + 10**6)
    with pytest.raises(DrcateError, match="limit is 1,000 MB"):
        read_table(path)
    monkeypatch.setattr(refusals, "MOST_CELLS", 100)
    with pytest.raises(DrcateError, match="100 cells"):
        read(TEXT)


def test_the_first_filled_sheet_is_read_unless_another_is_named(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        for name, frame in {"blank": pd.DataFrame(), "all": CLEAN, "some": CLEAN[:5]}.items():
            frame.to_excel(book, sheet_name=name, index=False)
    assert (len(read_table(path)), len(read_table(path, sheet="some"))) == (30, 5)
    assert "Sheet 'all' was read" in read_table(path).notes[0]


WORDS = st.lists(st.sampled_from(["kind", "slow", ", ", "; ", "\n", '"', "\t", " é"]), max_size=12).map("".join)


@given(comments=st.lists(WORDS, min_size=1, max_size=4), separator=st.sampled_from(",;\t|"))
@settings(max_examples=25)
def test_any_comment_in_quotes_leaves_the_rows_as_they_are(tmp_path_factory, comments, separator):
    path = tmp_path_factory.getbasetemp() / "comments.csv"
    CLEAN.assign(comment=pd.Series(comments)).to_csv(path, sep=separator, index=False)
    table = read_table(path)
    assert list(table.frame["comment"][: len(comments)].str.strip()) == [text.strip() for text in comments]
    assert list(table.column("score")) == list(CLEAN["score"])


def test_an_accent_far_down_a_windows_file(read):
    assert read(("a,b\n" + "1,plain text\n" * 20_000 + "2,süd\n").encode("cp1252")).frame["b"].iloc[-1] == "süd"
