"""Opens a table by what the file holds, whatever its name says, and unpacks it if need be."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Collection
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from drcate.core.errors import DrcateError, listing
from drcate.inputs.text.cell_text import DecimalMark, tidy_name
from drcate.inputs.text.date_text import DateOrder
from drcate.readers import delimited
from drcate.readers.layout import frame_from_rows
from drcate.readers.refusals import check_bytes, check_unpacked, naming, reading_as
from drcate.readers.statistical_packages import PACKAGES, read_package, read_stored
from drcate.readers.table import Table, ValueLabels
from drcate.readers.workbooks import read_workbook

SIGNATURES = {
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "workbook": rb"\xd0\xcf\x11\xe0",
    "parquet": rb"PAR1[\0-\x08\x15]",
    "arrow": rb"ARROW1\0|FEA1\0|\xff{4}..\0\0",
    "dta": rb"<stata_dta>|[f-s][\0-\x02]\x01\0",
    "sav": rb"\$FL[23]",
    "por": rb".{40}ASCII SPSS PORT FILE|.{440,480}SPSSPORT",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*",
    "r": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
MOST_LAYERS = 2  # an .rds in a zip has two
BLOCK_BYTES = 2**20


def read_table(
    path: Path,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    missing: Collection[str] = (),
) -> Table:
    """Reads delimited text, a workbook, Parquet, Feather, or a file of Stata, SPSS, SAS or R, compressed or not."""
    table = Table(str(path), pd.DataFrame(), decimal=decimal, date_order=date_order, missing=missing)
    with naming(path), tempfile.TemporaryDirectory() as scratch:
        try:
            _fill(table, *_unpacked(path, Path(scratch)), sheet, encoding)
        except FileNotFoundError:
            raise DrcateError("There is no such file. Check the path.") from None
        except OSError as error:
            raise DrcateError(f"{error.strerror}. Check the path and its permissions.") from None
    return table


def read_transport(path: Path) -> pd.DataFrame:
    with reading_as("a SAS transport file"):
        return read_stored(path, "xport")[0]


def _fill(table: Table, path: Path, kind: str, sheet: str | None, encoding: str | None) -> None:
    if kind == "text":
        separator, rows = delimited.split(delimited.decode(path.read_bytes(), encoding, table.notes))
        table.frame, table.point_is_usual = frame_from_rows(rows, table.notes), separator != ";"
    elif kind == "workbook":
        table.frame = read_workbook(path, sheet, table.notes)
    else:
        frame, value_labels = _read_typed(path, kind, encoding)
        if frame.empty:
            raise DrcateError("It has no rows. Check that the export finished.")
        table.frame = frame.set_axis(range(1, len(frame) + 1)).rename(columns=tidy_name)
        table.value_labels = {tidy_name(name): labels for name, labels in value_labels.items()}
        table.has_own_missing = True


def _read_typed(path: Path, kind: str, encoding: str | None) -> tuple[pd.DataFrame, dict[str, ValueLabels]]:
    if kind in PACKAGES:
        return read_package(path, kind, encoding)
    if kind == "r":
        from drcate.readers.r_files import read_r  # its library is slow to import, as is Arrow

        return read_r(path, encoding)
    from drcate.readers.arrow_files import read_arrow, read_parquet

    return read_parquet(path) if kind == "parquet" else read_arrow(path), {}


def _unpacked(path: Path, scratch: Path) -> tuple[Path, str]:
    """Returns the table's own file, which is in `scratch` if it was packed, and its format."""
    openers: dict[str, Callable[[Path], Any]] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open, "zip": _member}
    for layer in range(MOST_LAYERS + 1):
        if (kind := _format_of(path)) not in openers:
            return path, kind
        packed, path = path, scratch / str(layer)
        with reading_as(f"a compressed file ({kind})"), openers[kind](packed) as stream, path.open("wb") as copy:
            while copy.write(stream.read(BLOCK_BYTES)):
                check_unpacked(copy.tell())
    raise DrcateError("It holds archives within archives. Unpack it, and name the table's file.")


def _format_of(path: Path) -> str:
    if path.is_dir():
        return "parquet"
    if path.exists() and not path.is_file():  # a pipe can be read only once
        raise DrcateError("It is not an ordinary file. Save the table as one.")
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        start = file.read(1024)
    kind = next((kind for kind, pattern in SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), "text")
    if kind == "zip":
        with reading_as("a workbook or a zip archive"), zipfile.ZipFile(path) as archive:
            if any(name.lower().startswith(("xl/workbook", "content.xml")) for name in archive.namelist()):
                return "workbook"
    return kind


def _member(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        # macOS adds hidden files.
        names = [name for name in archive.namelist() if name[-1] != "/" and PurePosixPath(name).name[0] != "."]
        if len(names) != 1:
            held = f"{len(names)} files: {listing(names)}" if names else "no file"
            raise DrcateError(f"It is a zip archive of {held}. Unpack it, and name the table's file.")
        if archive.getinfo(names[0]).flag_bits & 1:
            raise DrcateError("It is a zip archive with a password. Unpack it, and name the table's file.")
        return archive.open(names[0])
