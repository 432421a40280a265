"""Answers for each row: at new rows, or at all those that were given to the fit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.errors import DrcateError, listing
from drcate.inference.doubly_robust import ConditionalEffect, DoublyRobustFit
from drcate.inference.projection import multiplier
from drcate.inputs.data import Data, in_places
from drcate.inputs.encoder import are_indicators
from drcate.inputs.times import from_days, is_date
from drcate.output.rounding import plain

MARGIN = 0.05  # of a column's range
FAR = 2.0  # times the largest squared Mahalanobis distance among the fitted rows
ROWS_PER_COLUMN = 10  # with fewer, new rows of the same population would seem far


class AskedRows(NamedTuple):
    v: Matrix
    encoded: Array  # whether each of the rows is in v. One that was left out of the fit may have an unknown label
    in_band: Array | slice  # the rows of v over which a band must hold
    cautions: list[str]

    @classmethod
    def of(cls, data: Data, V: Any) -> "AskedRows":
        if V is not None:
            v = data.encoder.encode(frame := data.encoder.aligned(V))
            _check_gap_patterns(data, frame, v)
            return cls(
                v,
                np.ones(len(v), bool),
                slice(None),
                about_new_rows(data.modifiers, data.encoder.names, data.sample.v, v),
            )
        if not data.left_out:
            return cls(data.sample.v, data.used, slice(None), [])
        encoded = data.encoder.can_encode(data.given_modifiers)
        return cls(data.encoder.encode(data.given_modifiers[encoded]), encoded, data.used[encoded], [])

    def effect(self, effect: ConditionalEffect) -> PerRow:
        return in_places(effect.effect(self.v), self.encoded)

    def stderr(self, effect: ConditionalEffect) -> PerRow:
        return in_places(effect.stderr(self.v), self.encoded)

    def interval(self, effect: ConditionalEffect, alpha: float, simultaneous: bool) -> tuple[PerRow, PerRow]:
        critical = effect.band_multiplier(self.v[self.in_band], alpha) if simultaneous else multiplier(alpha, effect.df)
        estimate, stderr = (in_places(values, self.encoded) for values in effect.moments(self.v))
        return estimate - critical * stderr, estimate + critical * stderr


def _check_gap_patterns(data: Data, frame: pd.DataFrame, v: Matrix) -> None:
    """Where other columns told a modifier's gaps, the fit cannot say which of them the effect goes with."""
    gaps, fitted = data.encoder.gaps, data.sample.v
    if not (implied := [name for name in gaps.counts if name not in gaps.marked and name in frame]):
        return
    flags = are_indicators(fitted)
    known, new = (np.column_stack([np.ones(len(rows)), rows[:, flags]]) for rows in (fitted, v))
    expected = new @ np.linalg.lstsq(known, data.modifiers[implied].isna().to_numpy(float))[0]
    if len(unlike := np.argwhere(np.abs(expected - frame[implied].isna().to_numpy()) > 0.5)):
        row, column = unlike[0]
        raise DrcateError(
            f"New row number {row + 1} has a pattern of gaps that the fit never saw: in the fitted rows, other columns "
            f"always told whether {implied[column]} was missing. Fill in the row, or leave it out."
        )


def about_new_rows(modifiers: pd.DataFrame, names: list[str], fitted: Matrix, v: Matrix) -> list[str]:
    """`fitted` are the `modifiers` encoded, in columns with these `names`. `v` are the new rows, likewise."""
    found = outside(fitted, v)
    if not (count := np.count_nonzero(found.rows)):
        return []
    causes = [_beyond(modifiers, names[j], fitted[:, j], v[found.cells[:, j], j]) for j in found.columns]
    first = found.rows.argmax() + 1
    if (found.rows & ~found.cells.any(axis=1)).any():
        causes.append("a mix of values that is far from any row of the fit")
    return [
        f"Outside the fit's data: {count} of the {len(v)} new rows, the first of which is number {first}, with "
        f"{listing(causes)}. The effect there is extrapolated, and its interval may not hold."
    ]


def _beyond(modifiers: pd.DataFrame, name: str, fitted: PerRow, new: PerRow) -> str:
    """`name` is that of an encoded column, so it may be a label's indicator, which `modifiers` lacks."""
    values = np.array([new[np.abs(new - fitted.mean()).argmax()], fitted.min(), fitted.max()])
    holds_days = name in modifiers and is_date(modifiers[name])
    farthest, low, high = [day.date() for day in from_days(values)] if holds_days else map(plain, values)
    return f"{name} as far as {farthest} (the fit saw {low} to {high})"


def influence_table(data: Data, fit: DoublyRobustFit, treatments: dict[str, Array], most: int | None) -> pd.DataFrame:
    """`treatments` has each row's arm, and its propensity if it has one."""
    if most is not None and not (isinstance(most, int | np.integer) and most > 0):
        raise DrcateError(f"most is a number of rows, or None for all of them, and not {most!r}.")
    scores = fit.scores.mean.only_column()
    weights = np.ones(len(fit.sample)) if scores.weights is None else scores.weights
    change = (weights * scores.weighted.sum() / weights.sum() - scores.weighted) / (weights.sum() - weights)
    moves = {"change": change, "change_in_ses": change / (fit.average[1] or np.nan)}
    outcomes = np.where(fit.sample.is_seen, fit.sample.y, np.nan)
    table = pd.DataFrame(treatments | {"outcome": outcomes} | moves, data.modifiers.index)
    table = table.reindex(columns=["arm", "outcome", "propensity", *moves])
    return table.iloc[np.argsort(-np.abs(change), kind="stable")[:most]]


class Outside(NamedTuple):
    cells: Array  # (new rows, columns): beyond that column's range
    rows: Array

    @property
    def columns(self) -> Array:
        return np.flatnonzero(self.cells.any(axis=0))


def outside(fitted: Matrix, new: Matrix) -> Outside:
    low, high = fitted.min(axis=0), fitted.max(axis=0)
    cells = (new < low - MARGIN * (high - low)) | (new > high + MARGIN * (high - low))
    rows = cells.any(axis=1)
    if 1 < fitted.shape[1] <= len(fitted) / ROWS_PER_COLUMN:
        centre, scale = fitted.mean(axis=0), np.where(high > low, high - low, 1)
        old, new = (fitted - centre) / scale, (new - centre) / scale
        precision = np.linalg.pinv(old.T @ old, hermitian=True)
        rows |= np.sum(new @ precision * new, axis=1) > FAR * np.sum(old @ precision * old, axis=1).max()
    return Outside(cells, rows)
