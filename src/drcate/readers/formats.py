"""Opens a table by what the file holds, whatever its name says."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from drcate.core.errors import DrcateError
from drcate.inputs.text.cell_text import DecimalMark, tidy_name
from drcate.inputs.text.date_text import DateOrder
from drcate.readers import delimited
from drcate.readers.layout import frame_from_rows
from drcate.readers.refusals import naming, reading_as
from drcate.readers.statistical_packages import PACKAGES, read_package, read_stored
from drcate.readers.table import Table
from drcate.readers.unpacking import unpacked
from drcate.readers.value_labels import ValueLabels
from drcate.readers.workbooks import read_workbook


def read_table(
    path: Path,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    missing: Collection[str] = (),
) -> Table:
    """Read delimited text, a workbook, Parquet, Feather, or a file of Stata, SPSS, SAS or R, compressed or not."""
    if date_order not in (None, "dmy", "mdy"):
        raise DrcateError(f"There is no date order '{date_order}'. Choose dmy or mdy.")
    table = Table(str(path), pd.DataFrame(), decimal=decimal, date_order=date_order, missing=missing)
    with naming(path):
        try:
            if path.is_dir():
                _fill(table, path, "parquet", sheet, encoding)
            elif path.is_file():
                with unpacked(path) as (file, kind):
                    _fill(table, file, kind, sheet, encoding)
            else:
                raise DrcateError("There is no such file. Check the path.")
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
