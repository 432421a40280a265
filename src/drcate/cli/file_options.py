"""The options on reading a file, which `fit` and `predict` share."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

if TYPE_CHECKING:
    from drcate.readers.table import Table


@dataclass(frozen=True)
class FileOptions:
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.", metavar="NAME")] = None
    encoding: Annotated[str | None, Option(help="Of a text file that is not Unicode.", metavar="NAME")] = None
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark, where it is in doubt.")] = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Option(help="How to read a date such as 01/02/03.")] = (
        None
    )
    missing: Annotated[str | None, Option(help="Values that mean missing, such as NA,-99.", metavar="A,B,C")] = None

    def read(self, file: Path, also_missing: tuple[str, ...] = ()) -> "Table":
        from drcate.readers.formats import read_table

        return read_table(
            file,
            sheet=self.sheet,
            encoding=self.encoding,
            decimal=self.decimal,
            date_order=self.date_order,
            missing=[*dict.fromkeys([*split_list(self.missing), *also_missing])],
        )


def split_list(text: str | None) -> list[str]:
    """Returns the parts of an option between its commas. A part that holds a comma is in quotes, as in a CSV file."""
    parts = next(csv.reader([" ".join((text or "").split())], skipinitialspace=True))
    return [part for part in parts if part]
