"""Excel and OpenDocument workbooks, as rows of text."""

import datetime
import io
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from drcate.core.errors import DrcateError, listing, suggestion
from drcate.inputs.text.cell_text import AMBIGUOUS
from drcate.readers.layout import frame_from_rows
from drcate.readers.limits import check_shape, check_unpacked
from drcate.readers.refusals import reading_as

FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*\s)?r=["']([A-Z]+)(\d+)["'][^>/]*><(?!/)""")
BLOCK_BYTES = 2**22


def read_workbook(path: Path, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    with reading_as("a workbook"):
        book = _open(path)
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            raise DrcateError(f"There is no sheet '{sheet}'. {suggestion(sheet, names)}")
        chosen = _first_table(book) if sheet is None else book.get_sheet_by_name(sheet)
        check_shape(chosen.height, chosen.width)
        first_row = (chosen.start or (0, 0))[0] + 1
        grid = chosen.to_python()
    if len(names) > 1:
        notes.append(f"Sheet '{chosen.name}' was read. Choose with --sheet from: {listing(names)}.")
    return frame_from_rows(enumerate((list(map(_cell_text, row)) for row in grid), start=first_row), notes)


def _open(path: Path) -> Any:
    from python_calamine import CalamineError, CalamineWorkbook

    content = path.read_bytes()
    is_zip = content.startswith(b"PK")
    if is_zip:
        _check_size(path)
    try:
        return CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError:
        if not is_zip:
            raise
        return CalamineWorkbook.from_filelike(_repacked(path))


def _repacked(path: Path) -> io.BytesIO:
    """Some programs write untidy zip headers, which Excel and Python accept and the library does not."""
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name))
    copy.seek(0)
    return copy


def _first_table(book: Any) -> Any:
    """A cover sheet has one column. If no sheet has more, the longest is read."""
    passed = []
    for sheet in map(book.get_sheet_by_name, book.sheet_names):
        if sheet.height > 1 and sheet.width > 1:
            return sheet
        passed.append(sheet)
    return max(passed, key=lambda sheet: sheet.height)


def _check_size(path: Path) -> None:
    """The library lays a sheet out in full, so one far-off cell could take all the memory."""
    with zipfile.ZipFile(path) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if re.search(r"worksheets/[^/]*\.xml$", name):
                with archive.open(name) as file:
                    check_shape(*_extent(file))


def _extent(file: Any) -> tuple[int, int]:
    rows, columns, carried = 0, 0, b""
    while block := file.read(BLOCK_BYTES):
        if cells := FILLED_CELL.findall(carried + block):
            rows = max(rows, max(int(row) for _, row in cells))
            columns = max(columns, *map(_column_number, {letters for letters, _ in cells}))
        carried = block[-200:]  # a cell may straddle two blocks
    return rows, columns


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        hours, rest = divmod(abs(value), datetime.timedelta(hours=1))
        minutes, seconds = divmod(rest.total_seconds(), 60)
        return f"{'-' if value.days < 0 else ''}{hours}:{minutes:02.0f}:{seconds:09.6f}"
    if not isinstance(value, float):
        return str(value)
    # A sheet's number is never in doubt, so keep it from looking like thousands.
    return f"{value}0" if re.fullmatch(AMBIGUOUS, str(value)) else str(value).removesuffix(".0")
