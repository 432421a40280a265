"""Opens a table by what the file holds, whatever its name says."""

import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from drcate.core.errors import DrcateError, listing, suggestion
from drcate.readers import delimited
from drcate.readers.cell_text import AMBIGUOUS, DecimalMark, tidy_name
from drcate.readers.layout import frame_from_rows
from drcate.readers.limits import check_bytes, check_shape
from drcate.readers.table import Table


def read_table(
    path: Path, *, sheet: str | None = None, encoding: str | None = None, decimal: DecimalMark | None = None
) -> Table:
    """Read CSV, TSV, Excel, Parquet, Stata or SAS transport."""
    table = Table(str(path), pd.DataFrame(), decimal=decimal)
    try:
        if not path.is_file():
            raise DrcateError("There is no such file. Check the path.")
        check_bytes(path.stat().st_size)
        with path.open("rb") as file:
            start = file.read(32)
        if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            table.frame = _guarded("an Excel workbook", lambda: _read_excel(path, sheet, table.notes))
        elif start.startswith(b"PAR1"):
            table.frame = _typed(_guarded("Parquet", lambda: _read_parquet(path)))
        elif start.startswith(b"HEADER RECORD*"):
            table.frame = _typed(read_transport(path))
        elif start.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
            table.frame = _typed(_guarded("a Stata file", lambda: _read_stata(path)))
        else:
            separator, rows = delimited.split(delimited.decode(path.read_bytes(), encoding, table.notes))
            table.frame, table.point_is_usual = frame_from_rows(rows, table.notes), separator != ";"
    except OSError as error:
        raise DrcateError(f"{path}: {error.strerror}. Check the path and its permissions.") from None
    except DrcateError as error:
        raise DrcateError(f"{path}: {error}") from None
    return table


def read_transport(path: Path) -> pd.DataFrame:
    import pyreadstat  # pandas reads only version 5, and reads its zeros as 5e-79

    def read() -> pd.DataFrame:
        if path.stat().st_size % 80:  # the reader would give the rows before the cut
            raise ValueError("it ends within a record")
        try:
            return pyreadstat.read_xport(str(path))[0]
        except UnicodeDecodeError:  # the format does not state its encoding
            return pyreadstat.read_xport(str(path), encoding="cp1252")[0]

    return _guarded("a SAS transport file", read)


def _guarded(kind: str, read: Callable[[], pd.DataFrame]) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and such, not about values
            return read()
    except DrcateError:
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        reason = " ".join(str(error).split())[:100]
        raise DrcateError(f"It cannot be read as {kind} ({reason}). Export it again, or save it as CSV.") from None


def _typed(frame: pd.DataFrame) -> pd.DataFrame:
    check_shape(*frame.shape)
    if frame.empty:
        raise DrcateError("It has no rows. Check that the export finished.")
    return frame.set_axis(range(1, len(frame) + 1)).rename(columns=tidy_name)


def _read_parquet(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
    return frame.reset_index() if all(frame.index.names) else frame


def _read_stata(path: Path) -> pd.DataFrame:
    """Value labels come as text, so that a number with one labelled code is not taken for a category."""
    frame = pd.read_stata(path)
    return frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))


def _read_excel(path: Path, sheet: str | None, notes: list[str]) -> pd.DataFrame:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file, pd.ExcelFile(file) as book:
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            raise DrcateError(f"There is no sheet '{sheet}'. {suggestion(sheet, names)}")
        sheet = sheet or next((name for name in names if len(book.parse(name, nrows=100))), names[0])
        grid = book.parse(sheet, header=None, dtype=object, na_filter=False)
    if len(names) > 1:
        notes.append(f"Sheet '{sheet}' was read. Choose with --sheet from: {listing(names)}.")
    return frame_from_rows(((k + 1, list(map(_cell_text, row))) for k, row in enumerate(grid.to_numpy())), notes)


def _cell_text(value: object) -> str:
    # A sheet's number is never in doubt, so keep it from looking like thousands.
    return f"{value}0" if isinstance(value, float) and re.fullmatch(AMBIGUOUS, str(value)) else str(value)
