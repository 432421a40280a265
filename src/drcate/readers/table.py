"""A user's table. A column is interpreted only when it is asked for, so unused ones cannot get in the way."""

import functools
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype, is_object_dtype, is_string_dtype

from drcate.core.errors import DrcateError, listing, suggestion
from drcate.readers import cell_text


@dataclass
class Table:
    source: str
    frame: pd.DataFrame  # indexed by the row numbers that the user sees in the file
    notes: list[str] = field(default_factory=list)
    decimal: cell_text.DecimalMark | None = None
    point_is_usual: bool = True  # is 1.234 a fraction, when nothing in the file says otherwise?

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def find(self, name: str) -> str:
        """The column's name as the file spells it."""
        wanted = cell_text.tidy_name(name)
        matches = [known for known in self.names if known == wanted]
        matches = matches or [known for known in self.names if known.casefold() == wanted.casefold()]
        if not matches:
            raise DrcateError(f"{self.source} has no column '{name}'. {suggestion(wanted, self.names)}")
        if len(matches) > 1:
            raise DrcateError(f"{self.source} has {len(matches)} columns called '{name}'. Rename all but one.")
        return matches[0]

    def column(self, name: str) -> pd.Series:
        """Numbers or labels, whichever the column holds."""
        values = self.frame[self.find(name)]
        if isinstance(values.dtype, pd.CategoricalDtype):
            return self.labels(name)
        if is_string_dtype(values) or is_object_dtype(values):
            return self.numbers(name) if cell_text.is_numeric(cell_text.tidy(values)) else self.labels(name)
        return self.numbers(name) if is_numeric_dtype(values) else values

    def labels(self, name: str) -> pd.Series:
        text = cell_text.tidy(self.frame[self.find(name)])
        labels = cell_text.to_labels(text)
        if respelt := Counter(text[text != labels.astype("string")].dropna()):
            self.notes.append(f"In {text.name}, labels that differ only in case were merged: {listing(respelt)}.")
        return labels

    def numbers(self, name: str) -> pd.Series:
        values = self.frame[self.find(name)]
        numbers = values.astype(float) if is_numeric_dtype(values) else self._parse(cell_text.tidy(values))
        self._refuse(values[np.isinf(numbers)], "a finite number. Correct it, or leave the cell empty")
        return numbers

    def _parse(self, text: pd.Series) -> pd.Series:
        present = cell_text.present_numbers(text)
        mark = self.decimal or cell_text.evident_mark(present) or self._mark_from_elsewhere(present)
        self._refuse(
            present[~cell_text.fits(present, mark)],
            f"a finite number with the decimal mark '{mark}'. Correct it or leave the cell empty; "
            "if the column holds labels, name it in --categorical",
        )
        return cell_text.to_numbers(present, mark).reindex(text.index)

    def _mark_from_elsewhere(self, present: pd.Series) -> cell_text.DecimalMark:
        doubtful = present[present.str.fullmatch(cell_text.AMBIGUOUS)]
        if doubtful.empty:
            return "."
        if len(self._evident_marks) == 1:
            return next(iter(self._evident_marks))
        if not self._evident_marks and self.point_is_usual and not doubtful.str.contains(",").any():
            return "."
        raise DrcateError(
            f"{self.source}: in column {present.name}, row {doubtful.index[0]}, '{doubtful.iloc[0]}' could be a "
            "fraction or thousands. Say which with --decimal . or --decimal ,"
        )

    @functools.cached_property
    def _evident_marks(self) -> set[cell_text.DecimalMark]:
        texts = (cell_text.tidy(values) for _, values in self.frame.items() if is_string_dtype(values))
        marks = (cell_text.evident_mark(text.dropna()) for text in texts if cell_text.is_numeric(text))
        return {mark for mark in marks if mark}

    def _refuse(self, bad: pd.Series, expected: str) -> None:
        if len(bad):
            more = f" (the first of {len(bad)})" if len(bad) > 1 else ""
            where = f"in column {bad.name}, row {bad.index[0]}{more}"
            raise DrcateError(f"{self.source}: {where}, '{str(bad.iloc[0])[:40]}' is not {expected}.")
