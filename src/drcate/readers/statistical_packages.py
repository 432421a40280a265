"""The files of Stata, SPSS and SAS. They store a date as a count, and its display format says of what."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.errors import DrcateError
from drcate.readers.refusals import MOST_CELLS, check_shape, reading_as
from drcate.readers.table import ValueLabels

DAY = 86_400
MOST_SECONDS = 1e12  # 30,000 years. Anything larger is no date, whatever its format says
# For each pattern of formats: the day from which it counts, which a duration lacks, and the seconds in its unit.
SPSS = {"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS": ("1582-10-14", 1), "[DM]?TIME": (None, 1)}
SAS = {
    "DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|([BE]|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|EURDFDT": ("1960", 1),
    "DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|WEEK(DATE|DATX|DAY|[UVW])|WORDDAT[EX]|MINGUO"
    "|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|([BE]|IS)8601DA|NLDATE[A-Z]*|EURDF[A-Z]+|NENGO": ("1960", DAY),
    "TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|([BE]|IS)8601(T[MXZ]|LZ)|NLTIM[A-Z]*": (None, 1),
}
STATA = {"%-?TC(?!.*(CC|YY|JJJ|MON|NN|DD)).+": (None, 0.001), "%-?TC.*": ("1960", 0.001), "%-?T?D.*": ("1960", DAY)}
PACKAGES: dict[str, tuple[str, dict[str, Any]]] = {
    "dta": ("a Stata file", STATA),
    "sav": ("an SPSS file", SPSS),
    "por": ("an SPSS portable file", SPSS),
    "sas7bdat": ("a SAS data set", SAS),
    "xport": ("a SAS transport file", SAS),
}


def read_package(path: Path, kind: str, encoding: str | None) -> tuple[pd.DataFrame, dict[str, ValueLabels]]:
    """Returns the values as they are stored, and apart from them their labels."""
    description, formats = PACKAGES[kind]
    with reading_as(description):
        # The library misses some formats of dates, and wraps a duration around at 24 hours.
        frame, details = read_stored(path, kind, encoding, disable_datetime_conversion=True)
        value_labels = dict(details.variable_value_labels)
        for name, storage in details.readstat_variable_types.items():
            if storage == "string":
                continue
            numbers = frame[name].astype(float)
            dates = _as_dates(numbers, (details.original_variable_types.get(name) or "").upper(), formats)
            frame[name] = numbers if dates is None else dates
            if dates is not None:
                value_labels.pop(name, None)
    return frame, value_labels


def read_stored(path: Path, kind: str, encoding: str | None = None, **options: Any) -> tuple[pd.DataFrame, Any]:
    import pyreadstat  # pandas reads only version 5 of SAS transport, and reads its zeros as 5e-79

    if kind == "xport":
        _check_transport(path.read_bytes())
    stated = {"encoding": encoding} if encoding and kind != "por" else {}
    read = getattr(pyreadstat, f"read_{kind}")
    try:
        details = read(str(path), metadataonly=True, **stated)[1]
        check_shape(details.number_rows or 0, details.number_columns)
        if not details.number_rows:  # not every file states it
            options["row_limit"] = MOST_CELLS // max(details.number_columns, 1) + 1
        frame, details = read(str(path), **stated, **options)
    except UnicodeDecodeError:  # nor its encoding
        if encoding:
            raise
        return read_stored(path, kind, "cp1252", **options)
    check_shape(*frame.shape)
    return frame, details


def counted(seconds: pd.Series, origin: str | None = None) -> pd.Series | None:
    """Returns durations, or the moments that long after `origin`, or None if they are beyond any calendar."""
    if (seconds.abs() > MOST_SECONDS).any():
        return None
    whole, fraction = np.divmod(seconds.fillna(0).to_numpy(float), 1)  # a float cannot hold centuries in microseconds
    spans = whole.astype("m8[s]") + np.round(fraction * 1e6).astype("m8[us]")
    return pd.Series(np.datetime64(origin, "us") + spans if origin else spans, seconds.index).mask(seconds.isna())


def _as_dates(counts: pd.Series, display: str, formats: dict[str, Any]) -> pd.Series | None:
    if period := re.match("%-?T([WMQHY])", display):  # Stata's year has 52 weeks
        years, rest = divmod(counts - 1960 * (period[1] == "Y"), {"W": 52, "M": 12, "Q": 4, "H": 2, "Y": 1}[period[1]])
        months = (12 * years + rest * {"M": 1, "Q": 3, "H": 6}.get(period[1], 0)).fillna(0).clip(-1e6, 1e6)
        starts = np.datetime64("1960-01") + months.to_numpy().astype("m8[M]") - np.datetime64("1960-01-01")
        return counted((starts.astype(float) + 7 * rest * (period[1] == "W")) * DAY, "1960")
    units = (unit for pattern, unit in formats.items() if re.fullmatch(f"({pattern})[0-9.]*", display))
    return next((counted(counts * seconds, origin) for origin, seconds in units), None)


def _check_transport(content: bytes) -> None:
    if len(content) % 80:  # the library would give the rows before the cut
        raise ValueError("it ends within a record")
    # The library would take further data sets for rows of the first.
    if (count := len(re.findall(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}", content))) > 1:
        raise DrcateError(f"It is a SAS transport file with {count} data sets. Export the one that you need by itself.")
