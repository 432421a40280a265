"""Dates and times that are written as text."""

import datetime
import re
from typing import Literal

import numpy as np
import pandas as pd

from drcate.inputs.text import date_patterns
from drcate.inputs.text.cell_text import FEW_VALUES, IF_LABELS, present_numbers, refuse_cells
from drcate.inputs.text.date_patterns import MONTHS, ZONES, Parts

DateOrder = Literal["dmy", "mdy"]

CORRECT_IT = f"Correct it or leave the cell empty; {IF_LABELS}, or make it a category in Python."
FIRST_SHORT_YEAR = 1930  # as in Excel


def holds_times(text: pd.Series) -> bool:
    """Is this a column of dates or times, perhaps with some stray words?"""
    present = _present(text)
    found = present[present.str.fullmatch(date_patterns.LOOKS_LIKE_TIME)]
    if 2 * len(found) <= len(present) and found.nunique() <= FEW_VALUES:
        return False
    return not _are_seasons(found.unique())


def to_times(text: pd.Series, order: DateOrder | None, notes: list[str]) -> pd.Series:
    """Dates as datetime64, in UTC if they have a zone; times of day and durations as timedelta64."""
    present = _present(text)
    codes, distinct = pd.factorize(present)
    if 2 * present.str.fullmatch(date_patterns.DURATION).sum() > len(present):
        values = np.array([_duration(cell) for cell in distinct], "m8[us]")
        complaint = "is not a time such as 14:30."
    else:
        parts = [date_patterns.parts_of(cell) for cell in distinct]
        order = order or _evident_order(present, codes, parts)
        years = _full_years(parts)
        values = np.array([_moment(part, order, years) for part in parts], "M8[us]")
        example = {"dmy": "31/12/2020", "mdy": "12/31/2020", None: "2020-12-31"}[order]
        complaint = f"is not a date such as {example}."
        if years:
            span = f"{min(years.values())} to {max(years.values())}"
            notes.append(f"In {text.name}, the years of two digits were read as {span}.")
    times = pd.Series(values[codes], present.index, name=text.name)
    refuse_cells(present[times.isna()], f"{complaint} {CORRECT_IT}")
    return times.reindex(text.index)


def _present(text: pd.Series) -> pd.Series:
    present = present_numbers(text)
    return present[present != "NaT"]


def _are_seasons(cells: list[str]) -> bool:
    """2011-12 beside 2012-13 is a school year, not a month."""
    return all(re.fullmatch(r"\d{4}[-/]\d\d", cell) and (int(cell[:4]) + 1) % 100 == int(cell[5:]) for cell in cells)


def _evident_order(present: pd.Series, codes: np.ndarray, parts: list[Parts]) -> DateOrder | None:
    first, second = (np.array([int(part.get(key, 0)) for part in parts])[codes] for key in ("first", "second"))
    day_first, month_first = np.sum((first > 12) & (second <= 12)), np.sum((second > 12) & (first <= 12))
    if day_first or month_first:
        return "dmy" if day_first >= month_first else "mdy"
    refuse_cells(
        present[first != second],
        "could have the day or the month first. Say which with --date-order dmy or --date-order mdy, "
        "or in Python convert the column with pandas.to_datetime(column, dayfirst=...).",
    )
    return None


def _full_years(parts: list[Parts]) -> dict[int, int]:
    """Two digits take the centuries that keep the column's years closest together, so that 1925 precedes 1975."""
    short = sorted({int(part["year"]) for part in parts if len(part.get("year", "")) == 2})
    if not short:
        return {}
    start = short[int(np.argmax(np.diff(short, prepend=short[-1] - 100)))]
    last = max((year - start) % 100 for year in short) + start
    century = 1900 if 1900 + last >= FIRST_SHORT_YEAR else 2000
    return {year: century + start + (year - start) % 100 for year in short}


def _moment(parts: Parts, order: DateOrder | None, years: dict[int, int]) -> datetime.datetime | None:
    if not parts:
        return None
    try:
        midnight = datetime.datetime.combine(_day(parts, order, years), datetime.time())
        clock = _clock(parts)
        return midnight + clock - _offset(parts) if clock <= datetime.timedelta(days=1) else None
    except (ValueError, KeyError, OverflowError):  # such as 31 February, or a zone that is not known
        return None


def _day(parts: Parts, order: DateOrder | None, years: dict[int, int]) -> datetime.date:
    year = years[int(parts["year"])] if len(parts["year"]) == 2 else int(parts["year"])
    if "week" in parts:
        return datetime.date.fromisocalendar(year, int(parts["week"]), int(parts.get("day", 1)))
    if "quarter" in parts:
        return datetime.date(year, 3 * int(parts["quarter"]) - 2, 1)
    if "first" in parts:
        first, second = int(parts["first"]), int(parts["second"])
        return datetime.date(year, first, second) if order == "mdy" else datetime.date(year, second, first)
    month = int(parts["month"]) if parts["month"].isdigit() else MONTHS.index(parts["month"][:3]) + 1
    return datetime.date(year, month, int(parts.get("day", 1)))


def _duration(cell: str) -> datetime.timedelta | None:
    parts = date_patterns.duration_parts_of(cell)
    if not parts:
        return None
    try:
        span = _clock(parts) + datetime.timedelta(days=int(parts.get("days", 0)))
        return (-span if "minus" in parts else span) - _offset(parts)
    except (ValueError, KeyError):
        return None


def _clock(parts: Parts) -> datetime.timedelta:
    hours, minutes = int(parts.get("hours", 0)), int(parts.get("minutes", 0))
    seconds = float(parts.get("seconds", "0").replace(",", "."))
    if minutes >= 60 or seconds >= 61 or ("half" in parts and hours > 12):
        raise ValueError("no clock shows this")
    if "half" in parts:
        hours = hours % 12 + (12 if parts["half"] == "p" else 0)
    return datetime.timedelta(hours=hours, minutes=minutes, seconds=seconds)


def _offset(parts: Parts) -> datetime.timedelta:
    if "zone" not in parts:
        return datetime.timedelta(hours=ZONES[parts.get("zone_name", "utc")])
    digits = parts["zone"][1:].replace(":", "")
    offset = datetime.timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return -offset if parts["zone"][0] == "-" else offset
