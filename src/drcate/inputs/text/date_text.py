"""Dates and times that are written as text."""

import re
from typing import Literal

import numpy as np
import pandas as pd

from drcate.inputs.text.cell_text import FEW_VALUES, IF_LABELS, present_numbers, refuse_cells

DateOrder = Literal["dmy", "mdy", "ymd"]

# A day is matched as words between single spaces, whatever marks its writer put between them.
FORMATS = ("%Y %m %d", "%Y %m", "%m %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%Y %b", "%b %Y", "%G w %V %u")
ORDERS = {"dmy": ("%d %m %Y", "31/12/2020"), "mdy": ("%m %d %Y", "12/31/2020"), None: ("%d %m %Y", "2020-12-31")}
ORDERS["ymd"] = ORDERS[None]
FIRST_SHORT_YEAR = 1930  # as in Excel
EARLY_DAY, LATE_DAY = 10, 29  # years seldom reach from the one to the other
# Hours from UTC. IST is not here, because India, Ireland and Israel share it.
ZONES = {"": 0, "z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

MONTH = r"(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sept?|oct|nov|dec)(?:r?uary|ch|il|[ey]|ust|(?:em|o)ber)?\.?"
WEEKDAY, YEAR, DAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", r"(?:1[89]|20)\d\d", r"\d\d?(?:st|nd|rd|th|\.)?"
LOOKS_LIKE_DAY = (
    rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d{{4}}[年년].*[月월日일]|\d{{4}}[-/ ]{MONTH}(?:[-/ ]{DAY})?|{MONTH}-\d\d"
    rf"|(?:\d\d?[-/.] ?\d\d?[-/.] ?|{DAY}[-/ ]?{MONTH},?[-/ ]?|{MONTH}[-/ ]{DAY}(?:, ?|[-/ ]))(?:\d\d){{1,2}}"
    rf"|{YEAR}(?:[-/m]\d\d?|[- ]?q[1-4]|-?w\d\d?(?:-\d)?)|(?:\d\d?/|q[1-4][-/ ]|{MONTH},?[-/ ]?){YEAR}"
    # These are not read, but it is better to refuse them than to make a category of each.
    rf"|{DAY}[- ](?:de )?[^\d ]{{3,10}}[- ](?:de )?{YEAR}|{MONTH} \d\d? \d\d:\d\d.* \d{{4}}"
)
CLOCK = (
    r"(?:(?P<days>-?\d{1,6}) days?,? \+?|(?P<minus>-))?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>(?:[0-5]\d|60)(?:[.,]\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<zone>z|[a-z]{3,4})?(?:(?P<ahead>[+-]\d\d?):?(?P<ahead_minutes>\d\d)?)?"
)
MOMENT = rf"(?:{WEEKDAY})?(?P<day>{LOOKS_LIKE_DAY})(?:(?:t|:|,? | at )(?P<clock>\d.*))?"
DURATION = r"(?:-?\d+ days?,? \+?|-)?\d+:\d\d(?:[:.,+\d -]|[ap]\.?m\.?|z|[a-z]{3,4}$)*"


def holds_times(text: pd.Series) -> bool:
    """Returns whether this is a column of dates or times, perhaps with some stray words."""
    cells = _cells(text)
    found = cells[cells.str.fullmatch(f"(?:{MOMENT}|{DURATION})")]
    is_mostly_times = 2 * len(found) > len(cells) or found.nunique() > FEW_VALUES
    return is_mostly_times and not all(map(_is_school_year, found.unique()))


def to_times(text: pd.Series, order: DateOrder | None, notes: list[str], first_year: int | None = None) -> pd.Series:
    """Returns dates as datetime64, in UTC if they have a zone, and times of day or durations as timedelta64."""
    cells = _cells(text)
    if 2 * cells.str.fullmatch(DURATION).sum() > len(cells):
        times, kind = _clock(cells), "time such as 14:30"
    else:
        parts = cells.str.extract(f"^{MOMENT}$")
        words = _as_words(parts["day"].dropna()).rename(text.name)
        words = _with_centuries(_with_short_years_last(words, order, text), first_year, notes)
        in_order, example = ORDERS[order or _evident_order(words, text)]
        days = pd.Series(pd.NaT, cells.index, "M8[us]")
        for form in (in_order, *FORMATS):
            days = days.fillna(pd.to_datetime(words[days.isna()], format=form, errors="coerce").dt.as_unit("us"))
        times, kind = days + _clock(parts["clock"].fillna("0:00"), most_hours=24), f"date such as {example}"
    remedy = f"Correct it or leave the cell empty; {IF_LABELS}, or make it a category in Python."
    refuse_cells(text.loc[times.index[times.isna()]], f"is not a {kind}. {remedy}")
    return times.reindex(text.index).rename(text.name)


def _cells(text: pd.Series) -> pd.Series:
    cells = present_numbers(text).str.lower()
    compact = r"^(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)"
    cells = cells[cells != "nat"].str.replace(rf"{compact}(\d\d)", r"\1-\2-\3t\4:\5:\6", regex=True)
    return cells.str.replace(compact, r"\1-\2-\3t\4:\5", regex=True)


def _is_school_year(cell: str) -> bool:
    return bool(re.fullmatch(r"\d{4}[-/]\d\d", cell)) and (int(cell[:4]) + 1) % 100 == int(cell[5:])


def _as_words(days: pd.Series) -> pd.Series:
    def spelt(day: str) -> str:
        day = re.sub(r"q([1-4])", lambda quarter: ("jan", "apr", "jul", "oct")[int(quarter[1]) - 1], day)
        words = re.findall(r"\d+|[a-z]{3,}|w", re.sub(r"w\d+$", r"\g<0>-1", day))
        return " ".join(word if word.isdigit() else word[:3] for word in words)

    return days.map({day: spelt(day) for day in days.unique()}).astype("string")


def _with_short_years_last(words: pd.Series, order: DateOrder | None, text: pd.Series) -> pd.Series:
    """Most dates such as 21-03-15 can be read from either end, unless the numbers at one end run through a month."""
    fields = words.str.extract(r"^(\d\d?) (\d\d?|[a-z]{3}) (\d\d)$").dropna()
    if order == "ymd":
        return words.mask(words.index.isin(fields.index), fields[2] + " " + fields[1] + " " + fields[0])
    if order or fields.empty:
        return words
    first, month, last = fields[0].astype(int), pd.to_numeric(fields[1], errors="coerce"), fields[2].astype(int)
    fits_year_first = fields[0].str.len().eq(2).all() and not month.gt(12).any() and last.between(1, 31).all()
    # Beside a month's name, as in 01-Mar-21, the year hardly ever comes first.
    is_in_doubt = not _are_days(first, last) and (month.notna().any() or _are_days(last, first))
    if fits_year_first and is_in_doubt:
        complaint = "could have the year first or last. Say which with --date-order ymd, dmy or mdy."
        refuse_cells(text.loc[fields.index], complaint)
    return words


def _are_days(numbers: pd.Series, others: pd.Series) -> bool:
    fill_a_month = 1 <= numbers.min() <= EARLY_DAY and LATE_DAY <= numbers.max() <= 31
    return bool(fill_a_month and numbers.nunique() >= others.nunique())


def _with_centuries(words: pd.Series, first_year: int | None, notes: list[str]) -> pd.Series:
    """Without a `first_year`, short years get the centuries that keep them closest together, as 1925 and 1975."""
    short = words[~words.str.contains(r"\d{4}")]
    if short.empty:
        return words
    years = short.str[-2:].astype(int)
    distinct = np.unique(years)
    first = first_year or 1900 + distinct[np.argmax(np.diff(distinct, prepend=distinct[-1] - 100))]
    years = first + (years - first) % 100
    years += 100 * (not first_year and years.median() < FIRST_SHORT_YEAR)
    notes.append(f"In {words.name}, the years of two digits were read as '{years.min()}' to '{years.max()}'.")
    return (short.str[:-2] + years.astype("string")).reindex(words.index).fillna(words)


def first_year_around(dates: pd.Series) -> int:
    """Returns the first of a hundred years that hold these dates, with most of the room left for later ones."""
    first, last = int(dates.min().year), int(dates.max().year)
    return max(last - 99, first - max(0, 99 - last + first) // 4)


def _evident_order(words: pd.Series, text: pd.Series) -> DateOrder | None:
    pairs = words[words.str.fullmatch(r"\d\d? \d\d? \d{4}")].str.extract(r"(\d+) (\d+)").astype(int)
    day_first, month_first = ((pairs[day].gt(12) & pairs[1 - day].le(12)).sum() for day in (0, 1))
    if day_first or month_first:
        return "dmy" if day_first >= month_first else "mdy"
    refuse_cells(
        text.loc[pairs.index[pairs[0] != pairs[1]]],
        "could have the day or the month first. Say which with --date-order dmy or --date-order mdy, "
        "or in Python convert the column with pandas.to_datetime(column, dayfirst=...).",
    )
    return None


def _clock(cells: pd.Series, most_hours: float = np.inf) -> pd.Series:
    """Returns the time since midnight in UTC, which is missing where no clock shows it."""
    codes, distinct = pd.factorize(cells)
    parts = pd.Series(distinct).str.replace(r"(\d),(\d)", r"\1.\2", regex=True).str.extract(f"^{CLOCK}$").fillna("")
    counts = parts.drop(columns=["minus", "half", "zone"]).replace("", "0").astype(float)
    has_half = (parts["half"] != "").to_numpy(bool)
    hours = counts["hours"].mask(has_half, counts["hours"] % 12 + 12.0 * (parts["half"] == "p").astype(float))
    hours = hours.where((parts["hours"] != "") & (counts["hours"] <= np.where(has_half, 12, most_hours)))
    ahead = parts["zone"].map(ZONES) + counts["ahead"] + np.copysign(counts["ahead_minutes"], counts["ahead"]) / 60
    seconds = (24 * counts["days"] + hours) * 3600 + 60 * counts["minutes"] + counts["seconds"]
    seconds = seconds.mask(parts["minus"] == "-", -seconds) - 3600 * ahead
    return pd.Series(np.round(seconds.to_numpy(float) * 1e6).astype("m8[us]")[codes], cells.index)
