"""The ways of writing a date or a time."""

import re

Parts = dict[str, str]  # the named groups that matched, in lower case

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# Hours from UTC. IST is not here, because India, Ireland and Israel share it.
ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_MONTH = (
    "(?P<month>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_MODERN_YEAR = r"(?P<year>(?:1[89]|20)\d\d)"  # where there is little else to tell a date from a code
_CLOCK = r":(?P<minutes>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d+)?))?(?: ?(?P<half>[ap])\.?m\.?)?"
_ZONE = r"(?: ?(?:utc|gmt)?(?P<zone>[+-]\d\d(?::?\d\d)?)| ?(?P<zone_name>z|[a-z]{3,4}))?"
_TIME = rf"(?:(?:t|:|,? | at )(?P<hours>\d\d?){_CLOCK}{_ZONE})?"

_DATES = [
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _TIME,
    *(rf"{_WEEKDAY}(?P<first>\d\d?){mark}(?P<second>\d\d?){mark}{_YEAR}{_TIME}" for mark in ("/", "-", r"\. ?")),
    rf"{_WEEKDAY}{_DAY}[-/ ]?{_MONTH},?[-/ ]?{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_MONTH}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}{_TIME}",
    rf"(?P<year>\d{{4}})[-/ ]{_MONTH}(?:[-/ ]{_DAY}{_TIME})?",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)t(?P<hours>\d\d)(?P<minutes>\d\d)(?P<seconds>\d\d)?z?",
    r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월](?: ?(?P<day>\d\d?)[日일])?" + _TIME,
    rf"{_MODERN_YEAR}[-/m](?P<month>\d\d?)",
    rf"(?P<month>\d\d?)/{_MODERN_YEAR}",
    rf"{_MONTH},?[-/ ]?{_MODERN_YEAR}",
    rf"{_MONTH}-(?P<year>\d\d)",
    rf"{_MODERN_YEAR}[- ]?q(?P<quarter>[1-4])",
    rf"q(?P<quarter>[1-4])[-/ ]{_MODERN_YEAR}",
    rf"{_MODERN_YEAR}-?w(?P<week>\d\d?)(?:-(?P<day>[1-7]))?",
]
_DURATION = rf"(?:(?P<days>-?\d{{1,6}}) days?,? \+?|(?P<minus>-))?(?P<hours>\d{{1,6}}){_CLOCK}{_ZONE}"
# These are plainly dates too. It is better to refuse them than to make a category of each.
_UNREADABLE = [
    r"\d{4}-\d\d-\d\d[t ]\d.*",
    r"\d\d?[/.]\d\d?[/.]\d{4},? \d.*",
    r"\d\d?\.?[- ](?:de )?[^\d ]{3,10}[- ](?:de )?(?:19|20)\d\d",
    rf"{_WEEKDAY}{_MONTH} \d\d? \d\d:\d\d.* \d{{4}}",
]
_COMPILED_DATES = [re.compile(pattern) for pattern in _DATES]
_COMPILED_DURATION = re.compile(_DURATION)


def _any_of(patterns: list[str]) -> str:
    return "(?i)(?:" + re.sub(r"\?P<\w+>", "?:", "|".join(patterns)) + ")"


DURATION = _any_of([_DURATION])
LOOKS_LIKE_TIME = _any_of([*_DATES, _DURATION, *_UNREADABLE])


def parts_of(cell: str) -> Parts:
    """Empty if the cell is not a date."""
    matches = (pattern.fullmatch(cell.lower()) for pattern in _COMPILED_DATES)
    return _parts(next(filter(None, matches), None))


def duration_parts_of(cell: str) -> Parts:
    return _parts(_COMPILED_DURATION.fullmatch(cell.lower()))


def _parts(match: re.Match[str] | None) -> Parts:
    return {name: text for name, text in match.groupdict().items() if text} if match else {}
