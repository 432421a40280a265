"""Numbers as a file writes them: with either decimal mark, a currency or a percent sign, or in brackets."""

import functools
from dataclasses import dataclass

import pandas as pd
from pandas.api.types import is_string_dtype

from drcate.inputs.text import cell_text
from drcate.inputs.text.cell_text import CURRENCY, IF_LABELS, DecimalMark, refuse_cells

UNIT = f"{CURRENCY}|%"
CHOICES = r"\d\d?(,[1-9]\d?)*"  # the answers to a question that says "select all that apply"
MOST_CHOICES = 30


@dataclass
class NumberStyle:
    """This is what a whole table says about the way its numbers are written."""

    frame: pd.DataFrame
    point_is_usual: bool

    def parse(self, present: pd.Series, mark: DecimalMark | None, notes: list[str]) -> pd.Series:
        bare = bare_numbers(present)
        if not mark and _could_be_choices(present) and self._are_likely_choices(present):
            complaint = (
                f"could be a list of answers or one number. If it is a number, give --decimal , but {IF_LABELS}."
            )
            refuse_cells(present[present.str.contains(",")], complaint)
        mark = mark or cell_text.evident_mark(bare) or self._mark_from_elsewhere(bare, present)
        refuse_cells(
            present[~cell_text.fits(bare, mark)],
            f"is not a finite number with the decimal mark '{mark}'. Correct it or leave the cell empty; {IF_LABELS}.",
        )
        if _common_unit(present) != "%":
            return cell_text.to_numbers(bare, mark)
        notes.append(f"In {present.name}, percentages were read as fractions: 25% is 0.25.")
        return cell_text.to_numbers(bare, mark) / 100

    def _mark_from_elsewhere(self, bare: pd.Series, written: pd.Series) -> DecimalMark:
        doubtful = written[bare.str.fullmatch(cell_text.AMBIGUOUS)]
        if len(doubtful) and len(self._evident_marks) == 1:
            return next(iter(self._evident_marks))
        if len(doubtful) and (self._evident_marks or not self.point_is_usual or doubtful.str.contains(",").any()):
            complaint = "could be a fraction or thousands. Say which with --decimal . or --decimal ,"
            refuse_cells(doubtful.head(1), complaint)
        return "."

    def _are_likely_choices(self, cells: pd.Series) -> bool:
        """Where a decimal comma is usual, it takes rising lists whose later choices are like their first ones."""
        lists = [list(map(int, cell.split(","))) for cell in cells.unique()]
        later, first = {choice for ticked in lists for choice in ticked[1:]}, {ticked[0] for ticked in lists}
        if "." in self._evident_marks or max(later | first) > MOST_CHOICES:
            return max(later | first) <= MOST_CHOICES
        if later == {5} and sum(len(ticked) > 1 for ticked in lists) > 1:  # halves
            return False
        comma_is_usual = bool(self._evident_marks) or not self.point_is_usual
        if any(ticked != sorted(set(ticked)) for ticked in lists):  # perhaps in the order of ticking
            repeats = any(len(set(ticked)) < len(ticked) for ticked in lists)
            return later <= first and not (comma_is_usual and repeats)
        return not comma_is_usual or (len(later) > 1 and max(later) <= max(first) + 2)

    @functools.cached_property
    def _evident_marks(self) -> set[DecimalMark]:
        texts = (cell_text.tidy(values).dropna() for _, values in self.frame.items() if is_string_dtype(values))
        clear = (text for text in texts if not _could_be_choices(text) or text.str.startswith("0,").any())
        marks = (cell_text.evident_mark(bare_numbers(text)) for text in clear if cell_text.is_numeric(text))
        return {mark for mark in marks if mark}


def bare_numbers(text: pd.Series) -> pd.Series:
    """Returns the numbers without units or brackets, so that ($2,960.00) becomes -2,960.00."""
    if not text.str.contains(f"{UNIT}|[(]|-$").any():
        return text
    text = text.str.replace(f"^(?:{CURRENCY}) ?-$", "0", regex=True)  # Excel's accounting format for zero
    text = text.str.replace(rf"^([-+(]?) ?(?:{CURRENCY}) ?", r"\1", regex=True)
    text = text.str.replace(rf" ?(?:{UNIT})([)]?)$", r"\1", regex=True)
    return text.str.replace(r"^[(] ?(.*?) ?[)]$", r"-\1", regex=True).str.replace(r"^(.+)-$", r"-\1", regex=True)


def _could_be_choices(text: pd.Series) -> bool:
    return bool(text.str.contains(",", regex=False).any() and text.str.fullmatch(CHOICES).all())


def _common_unit(text: pd.Series) -> str | None:
    if not text.str.contains(UNIT).any():
        return None
    units = text.str.extract(f"({UNIT})", expand=False)
    unit = units.mode().iloc[0]
    unlike = units.fillna("" if unit == "%" else unit) != unit  # ledgers often mark only the first amount
    refuse_cells(text[unlike], f"is not in {unit}, as other cells are. Write them all in one unit.")
    return unit
