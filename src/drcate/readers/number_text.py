"""Turns a column of text into numbers, and settles its decimal mark."""

import functools
from dataclasses import dataclass

import pandas as pd
from pandas.api.types import is_string_dtype

from drcate.inputs.text import cell_text
from drcate.inputs.text.cell_text import IF_LABELS, DecimalMark, refuse_cells
from drcate.readers.amounts import bare_numbers, common_unit


@dataclass
class NumberStyle:
    """What a whole table says about the way its numbers are written."""

    frame: pd.DataFrame
    point_is_usual: bool

    def parse(self, present: pd.Series, mark: DecimalMark | None, notes: list[str]) -> pd.Series:
        bare = bare_numbers(present)
        mark = mark or cell_text.evident_mark(bare) or self._mark_from_elsewhere(bare, present)
        refuse_cells(
            present[~cell_text.fits(bare, mark)],
            f"is not a finite number with the decimal mark '{mark}'. Correct it or leave the cell empty; {IF_LABELS}.",
        )
        numbers = cell_text.to_numbers(bare, mark)
        if common_unit(present) == "%":
            notes.append(f"In {present.name}, percentages were read as fractions: 25% is 0.25.")
            return numbers / 100
        return numbers

    def _mark_from_elsewhere(self, bare: pd.Series, written: pd.Series) -> DecimalMark:
        doubtful = written[bare.str.fullmatch(cell_text.AMBIGUOUS)]
        if len(doubtful) and len(self._evident_marks) == 1:
            return next(iter(self._evident_marks))
        if len(doubtful) and (self._evident_marks or not self.point_is_usual or doubtful.str.contains(",").any()):
            complaint = "could be a fraction or thousands. Say which with --decimal . or --decimal ,"
            refuse_cells(doubtful.head(1), complaint)
        return "."

    @functools.cached_property
    def _evident_marks(self) -> set[DecimalMark]:
        texts = (cell_text.tidy(values) for _, values in self.frame.items() if is_string_dtype(values))
        marks = (cell_text.evident_mark(bare_numbers(text.dropna())) for text in texts if cell_text.is_numeric(text))
        return {mark for mark in marks if mark}
