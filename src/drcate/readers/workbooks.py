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
from drcate.readers.refusals import check_shape, check_unpacked, reading_as

FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*\s)?r=["']([A-Z]+)(\d+)["'][^>/]*><(?!/)""")


def read_workbook(path: Path, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with reading_as("a workbook"):
        book = CalamineWorkbook.from_filelike(_checked(path))
        names = book.sheet_names
        hidden = [about.name for about in book.sheets_metadata if about.visible != SheetVisibleEnum.Visible]
        if sheet is not None and sheet not in names:
            raise DrcateError(f"There is no sheet '{sheet}'. {suggestion(sheet, names)}")
        chosen = _first_table(book, hidden) if sheet is None else book.get_sheet_by_name(sheet)
        check_shape(chosen.height, chosen.width)
        first_row, grid = (chosen.start or (0, 0))[0] + 1, chosen.to_python()
    if len(names) > 1:
        choices = listing(f"{name} (hidden)" if name in hidden else name for name in names)
        notes.append(f"Sheet '{chosen.name}' was read. Choose with --sheet from: {choices}.")
    return frame_from_rows(enumerate((list(map(_cell_text, row)) for row in grid), start=first_row), notes)


def _first_table(book: Any, hidden: list[str]) -> Any:
    """A cover sheet has one column. If no visible sheet has more, the longest is read."""
    passed = []
    for sheet in (book.get_sheet_by_name(name) for name in book.sheet_names if name not in hidden):
        if sheet.height > 1 and sheet.width > 1:
            return sheet
        passed.append(sheet)
    if hidden:
        raise DrcateError(f"No visible sheet holds a table. To read a hidden one, give --sheet: {listing(hidden)}.")
    return max(passed, key=lambda sheet: sheet.height)


def _checked(path: Path) -> io.BytesIO:
    """Returns a copy with the tidy zip headers that the library insists on, if its sheets would fit in memory."""
    if not (content := path.read_bytes()).startswith(b"PK"):
        return io.BytesIO(content)
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        check_unpacked(sum(member.file_size for member in source.infolist()))
        for name in source.namelist():
            target.writestr(name, content := source.read(name))
            rows, letters = 0, set()
            for cell in FILLED_CELL.finditer(content):  # the library lays out every cell up to the farthest
                rows = max(rows, int(cell[2]))
                letters.add(cell[1])
            check_shape(rows, max(map(_column_number, letters), default=0))
    return io.BytesIO(copy.getvalue())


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
