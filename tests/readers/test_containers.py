"""Every format gives the same table, or is refused with a list of those that are read."""

import bz2
import decimal
import gzip
import io
import lzma
import os
import pickle
import sqlite3
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from people import people

from drcate.core.errors import DrcateError
from drcate.readers import refusals
from drcate.readers.formats import read_table

CLEAN = people(30)
TEXT = CLEAN.to_csv(index=False).encode()
FOR_R = CLEAN.astype({"arm": "category", "region": "category"})


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def write_ods(path):
    def cell(value):
        stored = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={stored}><text:p>{value}</text:p></table:table-cell>"

    rows = "".join(
        f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in [CLEAN.columns, *CLEAN.to_numpy()]
    )
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<office:spreadsheet><table:table table:name="a">{rows}</table:table></office:spreadsheet>',
    }
    path.write_bytes(zipped(members))


def write_arrow_stream(path):
    table = pa.Table.from_pandas(CLEAN)
    with pa.ipc.new_stream(str(path), table.schema) as stream:
        stream.write_table(table)


def write_untidy_workbook(path):
    CLEAN.to_excel(path, index=False, engine="openpyxl")
    content = bytearray(path.read_bytes())
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            content[member.header_offset + 10] ^= 1  # the time in the first of its two headers
    path.write_bytes(content)


WRITERS = {
    "sav": lambda path: pyreadstat.write_sav(CLEAN, str(path)),
    "zsav": lambda path: pyreadstat.write_sav(CLEAN, str(path), compress=True),
    "dta": lambda path: CLEAN.to_stata(path, write_index=False, version=114),
    "rds": lambda path: rdata.write_rds(path, FOR_R),
    "RData": lambda path: rdata.write_rda(path, {"note": "hello", "trial": FOR_R}, compression="xz"),
    "ods": write_ods,
    "xlsx": write_untidy_workbook,
    "feather": lambda path: CLEAN.to_feather(path),
    "arrows": write_arrow_stream,
    "gz": lambda path: path.write_bytes(gzip.compress(TEXT)),
    "bz2": lambda path: path.write_bytes(bz2.compress(TEXT)),
    "xz": lambda path: path.write_bytes(lzma.compress(TEXT)),
    "zip": lambda path: path.write_bytes(zipped({"data/a.csv": TEXT, "__MACOSX/data/._a.csv": "x"})),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats_whole_and_cut_short(tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    WRITERS[suffix](path)
    table = read_table(path)
    assert {name: list(table.column(name)) for name in table.names} == CLEAN.to_dict("list")
    os.truncate(path, path.stat().st_size * 8 // 10 | 1)
    with pytest.raises(DrcateError, match="cannot be read as"):
        read_table(path)


def test_spss_portable(tmp_path):
    pyreadstat.write_por(CLEAN[["age", "score"]], str(tmp_path / "file"))
    np.testing.assert_allclose(read_table(tmp_path / "file").column("score"), CLEAN["score"])


def test_a_parquet_folder_has_its_partitions_as_columns(tmp_path):
    CLEAN.to_parquet(tmp_path, partition_cols=["region", "age"])
    (tmp_path / "_SUCCESS").touch()
    table = read_table(tmp_path)
    rows = zip(*map(table.column, CLEAN.columns), strict=True)
    assert sorted(rows) == sorted(CLEAN.itertuples(index=False))
    (tmp_path / "more.csv").write_bytes(TEXT)
    with pytest.raises(DrcateError, match=r"more\.csv is not Parquet"):
        read_table(tmp_path)


def test_bytes_and_lists_are_refused_only_when_used(tmp_path):
    columns = {"cost": [decimal.Decimal("1.234")], "key": [b"\xff"], "visits": [[1, 2]], "home": [{"x": 1}]}
    pd.DataFrame(columns).to_parquet(tmp_path / "file")
    table = read_table(tmp_path / "file")
    assert list(table.column("cost")) == [1.234]
    for name in ("key", "visits", "home"):
        for read in (table.column, table.labels, table.numbers):
            with pytest.raises(DrcateError, match=f"column {name} holds .*--exclude"):
                read(name)


NOT_READ = "not in a format that drcate reads. Save the table as CSV, Excel"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.7\n", NOT_READ),
        (b"\x89PNG\r\n\x1a\n", NOT_READ),
        (b"\x89HDF\r\n\x1a\n", NOT_READ),
        (b"7z\xbc\xaf\x27\x1c", NOT_READ),
        (b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM\x0f\0\0\0", NOT_READ),
        (pickle.dumps([1]), NOT_READ),
        (CLEAN.to_json(orient="records").encode(), NOT_READ),
        (gzip.compress(CLEAN.to_json().encode("utf-16")), NOT_READ),
        (CLEAN.to_html().encode(), NOT_READ),
        (np.random.default_rng(0).bytes(500), NOT_READ),
        (np.arange(100.0).tobytes(), NOT_READ),
        (zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "word/document.xml"),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "2 files: a.csv, b.csv"),
        (gzip.compress(gzip.compress(gzip.compress(TEXT))), "archives within archives"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_other_formats_are_refused(tmp_path, content, message):
    (tmp_path / "table.csv").write_bytes(content)
    with pytest.raises(DrcateError, match=message) as refusal:
        read_table(tmp_path / "table.csv")
    assert "--encoding" not in str(refusal.value)


def test_a_database_is_refused(tmp_path):
    connection = sqlite3.connect(tmp_path / "file")
    CLEAN.to_sql("trial", connection)
    connection.close()
    with pytest.raises(DrcateError, match=NOT_READ):
        read_table(tmp_path / "file")


@pytest.mark.parametrize("version", [5, 8])
def test_a_second_data_set_in_a_transport_file(tmp_path, version):
    path = tmp_path / "file"
    pyreadstat.write_xport(CLEAN, str(path), file_format_version=version)
    path.write_bytes(path.read_bytes() + path.read_bytes()[3 * 80 :])  # all but the library's header
    with pytest.raises(DrcateError, match="2 data sets"):
        read_table(path)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped({"a.csv": data})])
def test_the_limit_is_on_the_unpacked_size(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(refusals, "MOST_BYTES", 100_000)
    (tmp_path / "file").write_bytes(pack(b"a,b\n" + b"1,2\n" * 30_000))
    with pytest.raises(DrcateError, match="too large once unpacked"):
        read_table(tmp_path / "file")


def test_a_far_off_cell_is_refused_before_the_sheet_is_laid_out(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(DrcateError, match="past the limit"):
        read_table(tmp_path / "book.xlsx")


def test_a_cover_sheet_is_passed_over(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx", engine="openpyxl") as book:
        pd.DataFrame({"Trial": ["Exported in May"]}).to_excel(book, sheet_name="cover", index=False)
        CLEAN.to_excel(book, sheet_name="data", index=False)
    assert len(read_table(tmp_path / "book.xlsx")) == len(CLEAN)


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_its_name(tmp_path, state):
    path = tmp_path / "book.xlsx"
    for shown in (CLEAN, CLEAN[[]]):
        with pd.ExcelWriter(path, engine="openpyxl") as book:
            CLEAN[:7].to_excel(book, sheet_name="draft", index=False)
            shown.to_excel(book, sheet_name="final", index=False)
            book.book.active, book.book["draft"].sheet_state = 1, state
        assert len(read_table(path, sheet="draft")) == 7
        if shown is CLEAN:
            assert len(read_table(path)) == len(CLEAN) and "draft (hidden)" in read_table(path).notes[0]
    with pytest.raises(DrcateError, match=r"No visible sheet.*--sheet: draft"):
        read_table(path)


PIECES = [*'019,;\t\n" .-/:$%()<', "NA", "Total", "2020-12", "Dec", "e9", "ü", "\n1,2", "\0"]


@settings(derandomize=True, max_examples=100, deadline=None)
@given(pieces=st.lists(st.sampled_from(PIECES), max_size=30))
@pytest.mark.slow
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("a,b\n" + "".join(pieces), encoding="utf-8")
    try:
        table = read_table(path)
        assert all(len(table.column(name)) == len(table) for name in table.names)
    except DrcateError as error:
        assert "\n" not in str(error)


def test_damaged_text_in_feather_is_found_on_reading(tmp_path):
    path = tmp_path / "file"
    CLEAN.to_feather(path, compression="uncompressed")
    path.write_bytes(path.read_bytes().replace(b"placebo", b"plac\xffbo"))
    with pytest.raises(DrcateError, match="cannot be read as Feather"):
        read_table(path)
