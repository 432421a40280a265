"""The files of Stata, SPSS and SAS."""

import mmap
import re
from pathlib import Path
from typing import Any

import pandas as pd

from drcate.core.errors import DrcateError
from drcate.readers import limits, stored_dates
from drcate.readers.refusals import reading_as
from drcate.readers.value_labels import ValueLabels

PACKAGES = {
    "dta": ("a Stata file", stored_dates.from_stata),
    "sav": ("an SPSS file", stored_dates.from_spss),
    "por": ("an SPSS portable file", stored_dates.from_spss),
    "sas7bdat": ("a SAS data set", stored_dates.from_sas),
    "xport": ("a SAS transport file", stored_dates.from_sas),
}
RECORD_BYTES = 80
DATA_SET_HEADER = rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}"


def read_package(path: Path, kind: str, encoding: str | None) -> tuple[pd.DataFrame, dict[str, ValueLabels]]:
    """The values as they are stored, and apart from them their labels."""
    description, as_dates = PACKAGES[kind]
    with reading_as(description):
        # The library misses some formats of dates, and wraps a duration around at 24 hours.
        frame, details = read_stored(path, kind, encoding, disable_datetime_conversion=True)
        value_labels = dict(details.variable_value_labels)
        for name, storage in details.readstat_variable_types.items():
            if storage == "string":
                continue
            numbers = frame[name].astype(float)
            dates = as_dates(numbers, details.original_variable_types.get(name) or "")
            frame[name] = numbers if dates is None else dates
            if dates is not None:
                value_labels.pop(name, None)
    return frame, value_labels


def read_stored(path: Path, kind: str, encoding: str | None = None, **options: Any) -> tuple[pd.DataFrame, Any]:
    import pyreadstat  # pandas reads only version 5 of SAS transport, and reads its zeros as 5e-79

    if kind == "xport":
        _check_transport(path)
    stated = {"encoding": encoding} if encoding and kind != "por" else {}
    read = getattr(pyreadstat, f"read_{kind}")
    try:
        details = read(str(path), metadataonly=True, **stated)[1]
        limits.check_shape(details.number_rows or 0, details.number_columns)
        if not details.number_rows:  # not every file states it
            options["row_limit"] = limits.MOST_CELLS // max(details.number_columns, 1) + 1
        frame, details = read(str(path), **stated, **options)
    except UnicodeDecodeError:  # nor its encoding
        if encoding:
            raise
        return read_stored(path, kind, "cp1252", **options)
    limits.check_shape(*frame.shape)
    return frame, details


def _check_transport(path: Path) -> None:
    if path.stat().st_size % RECORD_BYTES:  # the library would give the rows before the cut
        raise ValueError("it ends within a record")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        count = len(re.findall(DATA_SET_HEADER, content))
    if count > 1:  # the library would take the others for rows of the first
        raise DrcateError(f"It is a SAS transport file with {count} data sets. Export the one that you need by itself.")
