"""Whether a covariate is the outcome again: in other units, with a little noise, in classes, or in most rows."""

import heapq
from contextlib import suppress

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.errors import DrcateError
from drcate.core.ranks import uniform_scores
from drcate.inputs import columns

SAME_RANKS = 0.98  # a measure at baseline seldom reaches 0.95
SAME_RANKS_AFTER_CUTTING = 0.3
SAME_VALUES = 0.95  # as a share of the rows
SEPARATING_AUC = 0.97  # the best risk scores from before a treatment reach about 0.9
BEYOND_CHANCE = 4.5  # SEs
FEWEST_ROWS = 20  # in fewer, two columns can agree by chance
RULED_OUT = 100  # the events that a level would have by chance, where it has none
SCREENED_ROWS = 5000
MOST_PAIRED, PAIRED_ROWS, TESTED_PAIRS = 200, 1000, 10


def near_copies(frame: pd.DataFrame, outcome: pd.Series) -> list[str]:
    """Returns the columns that give the outcome away, by their values or their gaps, and the pairs that do."""
    try:
        frame, y = frame[outcome.notna()], columns.outcome(outcome.dropna())[0]
    except DrcateError:  # the fit says what is wrong with it
        return []
    copies, numeric = [], {}
    for name, column in frame.items():
        seen, values = column.notna().to_numpy(), np.full(len(y), np.nan)
        with suppress(DrcateError):
            if seen.any() and columns.holds_labels(column):
                values[seen] = level_means(pd.factorize(column[seen])[0], y[seen])
            else:
                values[seen] = columns.numbers(column[seen])
                numeric[name] = values
        copies += [name] * (_gives_away(values, y) or _gives_away(1.0 * seen, y))
    numeric = {name: values for name, values in numeric.items() if name not in copies}
    paired = pd.DataFrame(numeric).iloc[:, :MOST_PAIRED]
    for sign, word in ((-1, "minus"), (1, "plus")):
        pairs = _telling_pairs(paired, y, sign)
        copies += [f"{a} {word} {b}" for a, b in pairs if _gives_away(numeric[a] + sign * numeric[b], y)]
    return copies


def _gives_away(values: PerRow, y: PerRow) -> bool:
    """Returns whether it copies the outcome, or rules out its event as "died at any time" does death in a month."""
    values, y = values[~np.isnan(values)], y[~np.isnan(values)]
    if len(y) < FEWEST_ROWS or not np.ptp(values):
        return False
    if np.isin(y, (0, 1)).all() and np.isin(values, ends := (values.min(), values.max())).all():
        for outcomes in (y[values == end] for end in ends):
            if not np.ptp(outcomes) and len(outcomes) * abs(y.mean() - outcomes[0]) > RULED_OUT:
                return True
    return copies_outcome(values, y)


def _telling_pairs(frame: pd.DataFrame, y: PerRow, sign: int) -> list[tuple[str, str]]:
    """Returns the pairs whose sum or difference tells most beyond either column.

    An end less a start gives a follow-up, and a baseline plus a change gives the outcome.
    """
    some = slice(None, None, len(y) // PAIRED_ROWS + 1)
    x, y = frame.to_numpy(float)[some], y[some]
    if x.shape[1] < 2:
        return []

    def correlations(values: Matrix) -> Array:
        a = np.ma.masked_invalid(values).anom(axis=0)
        b = np.ma.masked_invalid(y[:, None] + 0 * values).anom(axis=0)  # with each column's own gaps
        return np.ma.filled(abs((a * b).sum(axis=0)) / np.ma.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0)), 0)

    alone, gains = correlations(x), {}
    for j in range(1, x.shape[1]):
        combined = x[:, [j]] + sign * x[:, :j]
        for k, gain in enumerate(correlations(combined) - np.maximum(alone[j], alone[:j])):
            gains[(j, k) if sign * np.nansum(combined[:, k]) < 0 else (k, j)] = gain
    return [(frame.columns[j], frame.columns[k]) for j, k in heapq.nlargest(TESTED_PAIRS, gains, gains.__getitem__)]


def level_means(levels: Array, y: PerRow) -> PerRow:
    """Returns the mean outcome in each row's level. With many levels that would be the outcome itself, so it is 0."""
    counts = np.bincount(levels)
    is_coarse = len(counts) <= min(columns.FEW_VALUES, len(y) / columns.FEW_VALUES)
    return (np.bincount(levels, y) / counts.clip(min=1))[levels] * is_coarse


def copies_outcome(covariate: PerRow, y: PerRow) -> bool:
    if not (np.ptp(covariate) and np.ptp(y)):  # as trimming may leave one
        return False
    return _keeps_order(covariate, y) or _nearly_determines(covariate, y)


def _nearly_determines(covariate: PerRow, y: PerRow) -> bool:
    """Returns whether it all but separates the events of a binary outcome, or equals another in nearly every row."""
    some = slice(None, None, len(y) // SCREENED_ROWS + 1)
    covariate, y = covariate[some], y[some]
    values, counts = np.unique(y, return_counts=True)
    if len(values) != 2:
        telling = y != values[counts.argmax()]  # two columns that are mostly 0 agree by chance
        return bool(telling.sum() > columns.FEW_VALUES and np.mean(covariate[telling] == y[telling]) >= SAME_VALUES)
    ranks = pd.Series(covariate).rank().to_numpy()
    auc = 0.5 + abs(ranks[y == values[0]].sum() - counts[0] * (len(y) + 1) / 2) / counts.prod()
    return bool(auc >= max(SEPARATING_AUC, 0.5 + BEYOND_CHANCE * np.sqrt(len(y) / (12 * counts.prod()))))


def _keeps_order(covariate: PerRow, y: PerRow) -> bool:
    some = slice(None, None, len(y) // SCREENED_ROWS + 1)
    if len(y) > SCREENED_ROWS and _are_unrelated(covariate[some], y[some]):
        return False
    correlation = np.corrcoef(uniform_scores(covariate), uniform_scores(y))[0, 1]
    if not SAME_RANKS_AFTER_CUTTING < abs(correlation) <= SAME_RANKS:
        return bool(abs(correlation) > SAME_RANKS)
    rising = covariate * np.sign(correlation)
    order = np.lexsort((rising, y))
    steps_x, steps_y = np.diff(rising[order]), np.diff(y[order])
    if (steps_x < 0).any():  # some pair of rows is in opposite orders
        return False
    return not steps_x[steps_y == 0].any() or not steps_y[steps_x == 0].any()  # one decides the other


def _are_unrelated(covariate: PerRow, y: PerRow) -> bool:
    """A copy keeps or reverses the order of every pair of rows, so a few rows can rule it out."""
    if not (np.ptp(covariate) and np.ptp(y)):
        return False
    steps = np.diff(covariate[np.argsort(y)])[np.diff(np.sort(y)) > 0]
    correlation = np.corrcoef(uniform_scores(covariate), uniform_scores(y))[0, 1]
    return bool((steps < 0).any() and (steps > 0).any() and abs(correlation) < SAME_RANKS / 2)
