"""Dates and times as Stata, SPSS, SAS and R store them: a count since some day, and a format that says of what."""

import re

import numpy as np
import pandas as pd

MINUTE, HOUR, DAY = 60, 3600, 86_400
MOST_SECONDS = 1e12  # 30,000 years. Anything larger is no date, whatever its format says
SAS_ORIGIN = STATA_ORIGIN = "1960-01-01"
SPSS_ORIGIN = "1582-10-14"

SPSS_DATES = r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS"
SPSS_TIMES = r"[DM]?TIME"
SAS_MOMENTS = r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|([BE]|IS)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|EURDFDT"
SAS_TIMES = r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|([BE]|IS)8601(T[MXZ]|LZ)|NLTIM[A-Z]*"
SAS_DATES = (
    r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|WEEK(DATE|DATX|DAY|[UVW])|WORDDAT[EX]"
    r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|([BE]|IS)8601DA|NLDATE[A-Z]*|EURDF[A-Z]+|MINGUO|NENGO"
)
STATA_MONTHS = {"m": 1, "q": 3, "h": 6}


def counted(seconds: pd.Series, origin: str | None = None) -> pd.Series | None:
    """Durations, or the moments that long after `origin`. None if they are beyond any calendar."""
    if (seconds.abs() > MOST_SECONDS).any():
        return None
    filled = seconds.fillna(0).to_numpy(float)
    whole = np.floor(filled)  # apart from the fraction, since a float cannot hold centuries in microseconds
    spans = whole.astype("int64").astype("m8[s]") + np.round((filled - whole) * 1e6).astype("int64").astype("m8[us]")
    values = np.datetime64(origin, "us") + spans if origin else spans
    return pd.Series(values, seconds.index).mask(seconds.isna())


def from_spss(counts: pd.Series, display: str) -> pd.Series | None:
    if _is_one_of(SPSS_DATES, display):
        return counted(counts, SPSS_ORIGIN)
    return counted(counts) if _is_one_of(SPSS_TIMES, display) else None


def from_sas(counts: pd.Series, display: str) -> pd.Series | None:
    if _is_one_of(SAS_MOMENTS, display):
        return counted(counts, SAS_ORIGIN)
    if _is_one_of(SAS_DATES, display):
        return counted(counts * DAY, SAS_ORIGIN)
    return counted(counts) if _is_one_of(SAS_TIMES, display) else None


def from_stata(counts: pd.Series, display: str) -> pd.Series | None:
    found = re.fullmatch(r"%-?(?:t([cCdwmqhy])|d)(.*)", display)
    if not found:
        return None
    unit, details = found[1] or "d", found[2]
    if unit in "cC":
        shows_only_time = details and not re.search("CC|YY|JJJ|Mon|NN|DD", details, re.IGNORECASE)
        return counted(counts / 1000, None if shows_only_time else STATA_ORIGIN)
    if unit == "d":
        return counted(counts * DAY, STATA_ORIGIN)
    if unit == "w":  # every year has 52 weeks
        return _after_months(counts // 52 * 12, days=counts % 52 * 7)
    return _after_months((counts - 1960) * 12 if unit == "y" else counts * STATA_MONTHS[unit])


def _after_months(months: pd.Series, days: pd.Series | int = 0) -> pd.Series | None:
    if (months.abs() * 31 * DAY > MOST_SECONDS).any():
        return None
    starts = np.datetime64(STATA_ORIGIN, "M") + months.fillna(0).to_numpy("int64").astype("m8[M]")
    seconds = pd.Series((starts - np.datetime64(STATA_ORIGIN, "s")).astype(float), months.index)
    return counted(seconds.mask(months.isna()) + days * DAY, STATA_ORIGIN)


def _is_one_of(formats: str, display: str) -> bool:
    return bool(re.fullmatch(f"({formats})[0-9.]*", display.upper()))
