"""Frames to matrices: numbers stay, labels become indicators, and a gap gets a usual value and an indicator."""

import functools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix
from drcate.core.errors import DrcateError, listing
from drcate.core.sampling import INDEPENDENT, SamplingDesign
from drcate.inputs import columns
from drcate.inputs.frames import as_frame, check_complete, has_names
from drcate.inputs.text.date_text import first_year_around
from drcate.inputs.times import as_times, is_date, is_time

MISSING_LABEL = "(missing)"
ASSUMPTION = (
    "Rows with missing covariates were kept, with an indicator for the gaps. This assumes that the treatment is "
    "unconfounded given the values that were seen and the pattern of gaps. Missing: {}."
)
MOST_LEVELS = 500


@dataclass(frozen=True)
class Gaps:
    counts: dict[str, int] = field(default_factory=dict)
    marked: list[str] = field(default_factory=list)  # the columns whose gaps are not implied by the other columns

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Gaps":
        """Counts each column's gaps, and gives none an indicator yet."""
        counts = {str(name): int(count) for name, count in frame.isna().sum().items() if count}
        if empty := [name for name, count in counts.items() if count == len(frame)]:
            raise DrcateError(f"{listing(empty)} is missing in every row. Leave it out (--exclude).")
        return cls(counts)

    def marked_beside(self, frame: pd.DataFrame, encoded: Matrix) -> "Gaps":
        """A question that was put only to some rows, such as smokers, has an indicator among `encoded` already."""
        patterns = frame[list(self.counts)].isna().to_numpy(float)
        is_indicator = are_indicators(encoded)
        if 2 * is_indicator.sum() < len(frame):  # or else they would imply any pattern
            known = np.column_stack([np.ones(len(frame)), encoded[:, is_indicator]])
            patterns = patterns - known @ np.linalg.lstsq(known, patterns)[0]
        return Gaps(self.counts, _independent(patterns, self.counts))

    @property
    def names(self) -> list[str]:
        return [f"{name} {MISSING_LABEL}" for name in self.marked]

    def indicators(self, frame: pd.DataFrame) -> Matrix:
        return frame[self.marked].isna().to_numpy(float)


def are_indicators(encoded: Matrix) -> Array:
    return ((encoded == encoded.min(axis=0)) | (encoded == encoded.max(axis=0))).all(axis=0)


def usual_row(encoded: Matrix, design: SamplingDesign) -> Matrix:
    """Returns the median of a column of numbers, or the most common row of a set of indicators."""
    if encoded.shape[1] == 1:
        return design.quantiles(encoded[:, 0], np.array([0.5]))
    rows, kinds = np.unique(encoded, axis=0, return_inverse=True)
    return rows[np.bincount(kinds.ravel(), design.row_weights(len(encoded))).argmax()]


def _independent(patterns: Matrix, names: Iterable[str]) -> list[str]:
    """Columns are often missing together, and a regression cannot take the same indicator twice."""
    centred = patterns - patterns.mean(axis=0)
    left, kept = centred.T @ centred, []
    for j, name in enumerate(names):
        if left[j, j] > 1e-6:
            left = left - np.outer(left[j], left[j]) / left[j, j]
            kept.append(name)
    return kept


class Encoder:
    """Learns the columns of `frame`, and leaves out the constant ones."""

    def __init__(self, frame: pd.DataFrame, named: bool = True, design: SamplingDesign = INDEPENDENT) -> None:
        self.named = named
        self.offered = list(frame.columns)
        self.gaps = Gaps.of(frame)
        self.constant = [name for name, column in frame.items() if columns.has_distinct(column, 1)]
        self.times = [name for name in self.columns if is_time(frame[name])]
        seen = {name: frame[name].dropna() for name in self.columns}
        # Years of two digits in new rows then get the centuries that they had at the fit.
        self.first_years = {name: first_year_around(seen[name]) for name in self.times if is_date(seen[name])}
        self.levels = {name: _levels(column) for name, column in seen.items() if columns.holds_labels(column)}
        self.fills = {
            name: usual_row(self.encode_column(seen[name]), design[frame[name].notna().to_numpy()])
            for name in self.gaps.counts
            if name in seen
        }
        if self.gaps.counts:
            self.gaps = self.gaps.marked_beside(frame, self.encode(frame))

    @classmethod
    def restored(
        cls,
        named: bool,
        offered: list[str],
        constant: list[str],
        times: list[str],
        levels: dict[str, list[str]],
        gaps: Gaps,
        fills: dict[str, Array],
        first_years: dict[str, int],
    ) -> "Encoder":
        encoder = cls.__new__(cls)
        encoder.named, encoder.offered, encoder.constant, encoder.times = named, offered, constant, times
        encoder.levels, encoder.gaps, encoder.fills, encoder.first_years = levels, gaps, fills, first_years
        return encoder

    @functools.cached_property
    def columns(self) -> list[str]:
        return [name for name in self.offered if name not in self.constant]

    @property
    def names(self) -> list[str]:
        return [
            term
            for name in self.columns
            for term in ([f"{name}[{level}]" for level in self.levels[name][1:]] if name in self.levels else [name])
        ] + self.gaps.names

    @property
    def places(self) -> dict[str, range]:
        """These are the encoded columns of each variable."""
        places, start = {}, 0
        for name in [*self.columns, *self.gaps.names]:
            width = len(self.levels[name]) - 1 if name in self.levels else 1
            places[name], start = range(start, start + width), start + width
        return places

    @property
    def large_factors(self) -> tuple[range, ...]:
        """These are the encoded columns of each variable that has many levels."""
        return tuple(place for place in self.places.values() if len(place) >= columns.FEW_VALUES)

    def encode(self, frame: pd.DataFrame) -> Array:
        return np.column_stack([*(self._filled(frame[name]) for name in self.columns), self.gaps.indicators(frame)])

    def _filled(self, column: pd.Series) -> Array:
        if column.name not in self.gaps.counts:
            return self.encode_column(column)
        encoded = np.tile(self.fills[column.name], (len(column), 1))
        encoded[column.notna().to_numpy()] = self.encode_column(column.dropna())
        return encoded

    @property
    def needed(self) -> list[str]:
        """New rows must have these columns."""
        return list(dict.fromkeys([*self.columns, *self.gaps.marked]))

    def encode_column(self, column: pd.Series) -> Array:
        if column.name not in self.levels:
            return columns.numbers(column)[:, None]
        levels, labels = self.levels[column.name], columns.labels(column)
        if unseen := sorted(set(labels) - set(levels)):
            raise DrcateError(
                f"{column.name} has a category that the fit did not see: {listing(unseen)}. "
                f"Use one of: {listing(levels)}."
            )
        return 1.0 * (pd.Categorical(labels, levels).codes[:, None] == np.arange(1, len(levels)))

    def decode(self, encoded: Array, name: str) -> pd.Series:
        """Returns one column from the encoded matrix. Dates and times stay in days."""
        places = self.places
        if name in self.gaps.counts and name not in self.gaps.marked:
            raise DrcateError(f"The fit did not keep the gaps of {name} apart. Give its column instead of its name.")
        values = encoded[:, places.get(name, [])]
        if levels := self.levels.get(name):
            column = pd.Series(pd.Categorical.from_codes((values @ np.arange(1, len(levels))).astype(int), levels))
        else:
            column = pd.Series(values.sum(axis=1))  # which is 0 for a constant
        return column.mask(encoded[:, places.get(f"{name} {MISSING_LABEL}", [])].any(axis=1)).rename(name)

    def can_encode(self, frame: pd.DataFrame) -> Array:
        """Returns which rows have only labels, numbers and gaps that the fit could have had."""
        known = np.ones(len(frame), bool)
        for name in self.columns:
            column = frame[name]
            if name in self.levels:
                is_value = columns.labels(column).isin(self.levels[name])
            else:
                is_value = name in self.times or pd.to_numeric(column, errors="coerce").abs() < columns.LARGEST
            known &= np.where(column.isna(), name in self.gaps.counts, is_value & column.notna())
        return known

    def encode_new(self, table: Any) -> Array:
        return self.encode(self.aligned(table))

    def aligned(self, table: Any) -> pd.DataFrame:
        """Columns are matched by name if they had names at the fit and have them now, and else by position."""
        frame = as_frame(table, "V")
        if not (self.named and has_names(table)):
            if frame.shape[1] != len(self.offered):
                raise DrcateError(
                    f"V needs one row per point and {len(self.offered)} columns ({listing(self.offered)}), "
                    f"but its shape is {frame.shape}."
                )
            frame = frame.set_axis(self.offered, axis=1)
        if absent := [name for name in self.needed if name not in frame]:
            raise DrcateError(f"V lacks the columns {listing(absent)}. It has: {listing(frame.columns)}.")
        complete_then = [name for name in self.columns if name not in self.gaps.counts]
        check_complete(frame[complete_then], "The fit saw none there. Drop those rows, or impute the values.")
        frame = frame.assign(**{name: as_times(frame[name], self.first_years.get(name)) for name in self.times})
        for name in self.columns:
            if name not in self.levels and frame[name].notna().any() and is_time(frame[name]) != (name in self.times):
                then = "dates or times" if name in self.times else "numbers"
                raise DrcateError(f"{name} held {then} at the fit, but holds {frame[name].dtype} now. Convert it.")
        return frame

    def reading_only(self, names: Collection[str]) -> "Encoder":
        """Returns an encoder that takes the other columns as constant, so that new rows may lack them."""
        constant = [name for name in self.offered if name not in names or name in self.constant]
        gaps, ticked = self.gaps.counts, [name for name in constant if name in names]
        times, gaps = (
            [name for name in self.times if name in names],
            {name: gaps[name] for name in gaps if name in names},
        )
        levels = {name: value for name, value in self.levels.items() if name in names}
        fills = {name: value for name, value in self.fills.items() if name in names}
        return Encoder.restored(
            self.named, self.offered, constant, times, levels, Gaps(gaps, ticked), fills, self.first_years
        )


def _levels(column: pd.Series) -> list[str]:
    levels = columns.levels(column)
    if len(levels) > min(MOST_LEVELS, len(column) / 2):
        raise DrcateError(
            f"{column.name} has {len(levels)} different labels in {len(column)} rows, so it looks like an "
            "identifier or free text. Leave it out (--exclude), or group its labels."
        )
    return levels
