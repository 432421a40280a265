"""What a column of text means: numbers in some country's style, or labels."""

import unicodedata
from collections.abc import Collection
from typing import Literal

import pandas as pd

from drcate.core.errors import DrcateError

DecimalMark = Literal[".", ","]

MISSING = {"", ".", "na", "n/a", "n.a.", "n.a", "nan", "null", "missing", "<na>", "#n/a", "#na", "#null!", "\\n", "?"}
MISSING_NUMBER = {"none", "nil", "-", "--", "\N{EN DASH}", "\N{EM DASH}", ".."}  # these can also be labels
MISSING_WORDS = {"na", "n/a", "n.a.", "n.a", "nan", "null", "missing"}  # a user may mean these as labels

# 1.234 and 1,234 are numbers in both styles, a thousand times apart.
AMBIGUOUS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"
CURRENCY = r"(?:US|[ACR])?[$]|[€£¥₹₩]|USD|EUR|GBP|CHF"
LOOKS_NUMERIC = (
    rf"(?i)([-+(<>=≤≥ ]|{CURRENCY})*([.,]?[0-9][0-9.,' ]*(e[+-]?[0-9]+)?|inf|infinity|∞)([-)% ]|{CURRENCY})*"
)
RANGE = "[0-9][0-9.,]* ?(-|\N{EN DASH}|to) ?[0-9][0-9.,]*"
FEW_VALUES = 10
IF_LABELS = "if the column holds labels, name it in --categorical"
FULL_WIDTH = {ord(character) + 0xFEE0: character for character in "0123456789.-"}  # as typed in East Asia


def refuse_cells(bad: pd.Series, complaint: str) -> None:
    """Raises an error that names the first of the bad cells, if there are any."""
    if len(bad):
        more = f" (the first of {len(bad)})" if len(bad) > 1 else ""
        raise DrcateError(f"in column {bad.name}, row {bad.index[0]}{more}, '{str(bad.iloc[0])[:40]}' {complaint}")


def tidy_name(name: object) -> str:
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\ufeff", "").replace("\u200b", "").split())


def tidy(cells: pd.Series, missing: Collection[str] = MISSING) -> pd.Series:
    """Trims the text, and blanks out the spellings of a missing value."""
    text = cells.astype("string").fillna("")
    if text.str.contains("[^!-~]").any():
        text = text.str.normalize("NFC").str.replace("[\u200b\ufeff]", "", regex=True)
        text = text.str.replace("[\\s\u00a0\u2009\u202f\u3000]+", " ", regex=True).str.strip()
        text = text.str.replace("\N{MINUS SIGN}", "-").str.replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
        if text.str.contains("[\uff0d-\uff19]").any():
            text = text.str.translate(FULL_WIDTH)
    return text.mask(text.str.lower().isin(missing))


def present_numbers(text: pd.Series) -> pd.Series:
    return text[text.notna() & ~text.str.lower().isin(MISSING_NUMBER)]


def is_numeric(text: pd.Series) -> bool:
    """Returns whether this is a column of numbers, perhaps with some stray words."""
    present = present_numbers(text)
    numeric = present[present.str.fullmatch(LOOKS_NUMERIC)]
    is_mostly_numbers = 2 * len(numeric) > len(present) or numeric.nunique() > FEW_VALUES
    return (is_mostly_numbers and not _are_bands(present, numeric)) or text.isna().all()


def _are_bands(present: pd.Series, numeric: pd.Series) -> bool:
    """<40, 40-60, >60 are bands, and so are 0, 1-5, >5. But <0.5 among measurements is a stray."""
    exact = numeric[~numeric.str.contains("[<>≤≥]")].nunique()
    return exact == 0 or (exact <= 2 and _has_bands(present))


def _has_bands(present: pd.Series) -> bool:
    """A single band is more likely a slip."""
    return present[present.str.fullmatch(f"{RANGE}|[<>≤≥].*|.*[-+]")].nunique() > 1


def fits(text: pd.Series, mark: DecimalMark) -> pd.Series:
    """Returns which cells are numbers, if `mark` is the decimal mark."""
    group = f"[{_other(mark)}' ]"
    whole = f"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    return text.str.fullmatch(f"[+-]?({whole}([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][+-]?[0-9]+)?")


def evident_mark(text: pd.Series) -> DecimalMark | None:
    """Returns the mark under which more of the cells are numbers."""
    point, comma = fits(text, ".").sum(), fits(text, ",").sum()
    return None if point == comma else "." if point > comma else ","


def to_numbers(text: pd.Series, mark: DecimalMark) -> pd.Series:
    return text.str.replace(f"[{_other(mark)}' +]", "", regex=True).str.replace(mark, ".").astype(float)


def to_labels(text: pd.Series) -> pd.Series:
    """Labels that differ only in case take their most common spelling."""
    counts = text.value_counts().sort_index().sort_values(ascending=False, kind="stable")
    spelling = {label.casefold(): label for label in reversed(counts.index)}
    labels = text.map({label: spelling[label.casefold()] for label in counts.index})
    return labels.astype(pd.CategoricalDtype([spelling[key] for key in sorted(spelling)]))


def _other(mark: DecimalMark) -> DecimalMark:
    return "," if mark == "." else "."
