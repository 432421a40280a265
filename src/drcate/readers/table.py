"""A user's table. A column is interpreted only when it is asked for, so unused ones cannot get in the way."""

import functools
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like, is_numeric_dtype, is_object_dtype

from drcate.core.errors import DrcateError, listing, quoted, suggestion
from drcate.inputs.columns import label
from drcate.inputs.text import cell_text, date_text
from drcate.inputs.text.cell_text import MISSING, MISSING_NUMBER, MISSING_WORDS, refuse_cells
from drcate.readers.number_text import NumberStyle
from drcate.readers.refusals import naming

ValueLabels = dict[Any, str]  # the names that Stata, SPSS and R's haven give to some or all of a column's values
READ_AS_MISSING = "was read as missing. If it is a label, name the column in --categorical."
ERROR_CELL = r"#[^a-z ]{3,12}[!?]|#N/?[ABDV]|#{3,}|Err:\d{3}"  # such as #VALUE!, in a spreadsheet of any language


@dataclass
class Table:
    source: str
    frame: pd.DataFrame  # indexed by the row numbers that the user sees in the file
    notes: list[str] = field(default_factory=list)
    decimal: cell_text.DecimalMark | None = None
    point_is_usual: bool = True  # is 1.234 a fraction, when nothing in the file says otherwise?
    date_order: date_text.DateOrder | None = None
    missing: Collection[str] = ()  # what the user says stands for a missing value
    has_own_missing: bool = False  # can the format mark a value as missing, without a word for it?
    value_labels: dict[str, ValueLabels] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def find(self, name: str) -> str:
        """Returns the column's name as the file spells it."""
        if len(matches := self.find_all(name)) > 1:
            remedy = "Rename all but one, or leave them out with --exclude."
            raise DrcateError(f"{self.source} has {len(matches)} columns called '{name}'. {remedy}")
        return matches[0]

    def find_all(self, name: str) -> list[str]:
        wanted = cell_text.tidy_name(name)
        matches = [known for known in self.names if known == wanted]
        if matches := matches or [known for known in self.names if known.casefold() == wanted.casefold()]:
            return matches
        raise DrcateError(f"{self.source} has no column '{name}'. {suggestion(wanted, self.names)}")

    def column(self, name: str, first_year: int | None = None) -> pd.Series:
        """Returns numbers, labels, dates (datetime64) or times (timedelta64), whichever the column holds."""
        values = self.stored(name)
        if values.dtype.kind in "mM":
            return values
        if labels := self.labels_in_use(name):
            if not is_numeric_dtype(values):
                return self.labels(name)
            if len(labels) == values.nunique():
                self.notes.append(f"{values.name} was read as labels. For its numbers, name it in --numeric.")
                return self.labels(name)
        if is_numeric_dtype(values):
            return self.numbers(name)
        text = cell_text.tidy(values)
        if date_text.holds_times(text):
            with naming(self.source):
                return date_text.to_times(text, self.date_order, self.notes, first_year)
        is_all_words = self.has_own_missing and text.isna().all() and values.notna().any()
        if not isinstance(values.dtype, pd.CategoricalDtype) and not is_all_words and cell_text.is_numeric(text):
            return self.numbers(name)
        return self._text_labels(values if self.has_own_missing else text)

    def labels(self, name: str) -> pd.Series:
        """Returns the column as labels, whatever it holds. A word such as NA is then a label too."""
        values = self.stored(name)
        if self.labels_in_use(name):
            names = self.names_of_codes(name)
            return values.map(names).astype(pd.CategoricalDtype(list(dict.fromkeys(names.values()))))
        return self._text_labels(values)

    def numbers(self, name: str) -> pd.Series:
        values = self.stored(name)
        with naming(self.source):
            numbers = values.astype(float) if is_numeric_dtype(values) else self._parse(cell_text.tidy(values))
            refuse_cells(values[np.isinf(numbers)], "is not a finite number. Correct it, or leave the cell empty.")
        if labels := self.labels_in_use(name):
            legend = listing(f"{label(code)} = {text}" for code, text in labels.items())
            self.notes.append(f"{values.name} was read as numbers, among them {legend}.")
        return numbers

    def labels_in_use(self, name: str) -> ValueLabels:
        """Returns the labels of the values that occur, in the order of the values."""
        labels = self.value_labels.get(self.find(name), {})
        used = sorted(set(self.stored(name).dropna()) & set(labels)) if labels else []
        return {code: text for code in used if (text := cell_text.tidy_name(labels[code]))}

    def names_of_codes(self, name: str) -> ValueLabels:
        """Returns a name for every value, which is its label or else itself. Two values never share one."""
        labels = self.labels_in_use(name)
        names = {code: labels.get(code, label(code)) for code in sorted(self.stored(name).dropna().unique())}
        counts = Counter(text.casefold() for text in names.values())
        return {
            code: text if counts[text.casefold()] == 1 else f"{text} ({label(code)})" for code, text in names.items()
        }

    def stored(self, name: str) -> pd.Series:
        """Returns the column as the file holds it, without error cells and the values that the user calls missing."""
        values = self.frame[self.find(name)]
        for cell in values.dropna().head(1) if is_object_dtype(values) else ():  # it holds one kind of thing
            if isinstance(cell, bytes) or is_list_like(cell):
                held = "bytes" if isinstance(cell, bytes) else "lists or other nested values"
                raise DrcateError(f"{self.source}: column {values.name} holds {held}. Leave it out with --exclude.")
        if values.dtype.kind == "O":
            values = values.mask(values.astype("string").fillna("").str.fullmatch(f" *({ERROR_CELL}) *").astype(bool))
        if self.has_own_missing and values.name in self.value_labels:
            values = values.mask(values.isin([""]))
        if not self.missing:
            return values
        if values.dtype.kind in "mM":
            return values.mask(values.astype("string").str[:10].isin(self.missing))
        text = cell_text.tidy(values, missing={cell_text.tidy_name(word).lower() for word in self.missing})
        codes = pd.to_numeric(pd.Series(list(self.missing)), errors="coerce").dropna()
        return values.mask(text.isna() | pd.to_numeric(text, errors="coerce").isin(codes))

    def _text_labels(self, values: pd.Series) -> pd.Series:
        text = cell_text.tidy(values, missing={""} if self.has_own_missing else MISSING - MISSING_WORDS)
        labels = cell_text.to_labels(text)
        if respelt := Counter(text[text != labels.astype("string")].dropna()):
            self.notes.append(f"In {text.name}, labels that differ only in case were merged: {quoted(respelt)}.")
        for word in labels.cat.categories[labels.cat.categories.astype("string").str.lower().isin(MISSING)]:
            self.notes.append(f"In {text.name}, '{word}' is a label. If it means missing, name it in --missing.")
        return _in_order_of(self.frame[values.name], labels)

    def without_words_for_none(self, text: pd.Series) -> pd.Series:
        """Returns the filled cells without words such as None, and notes that those were read as missing."""
        if len(words := text[text.str.lower().isin(MISSING_NUMBER)].unique()):
            self.notes.append(f"In {text.name}, {quoted(words)} {READ_AS_MISSING}")
        return cell_text.present_numbers(text)

    def _parse(self, text: pd.Series) -> pd.Series:
        present = text.dropna() if self.has_own_missing else self.without_words_for_none(text)
        return self._number_style.parse(present, self.decimal, self.notes).reindex(text.index)

    @functools.cached_property
    def _number_style(self) -> NumberStyle:
        return NumberStyle(self.frame, self.point_is_usual)


def _in_order_of(stored: pd.Series, labels: pd.Series) -> pd.Series:
    """A factor's own order says which level is the reference."""
    if not isinstance(stored.dtype, pd.CategoricalDtype):
        return labels
    levels = cell_text.tidy(stored.cat.categories.to_series(), missing=()).str.casefold().drop_duplicates()
    places = {level: place for place, level in enumerate(levels)}
    order = sorted(labels.cat.categories, key=lambda level: places.get(level.casefold(), len(places)))
    return labels.cat.reorder_categories(order)
