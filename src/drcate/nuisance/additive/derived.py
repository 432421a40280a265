"""Columns that a model could hardly make for itself: a change between two measures, and a date's day of the week."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.special import chdtrc, ndtr

from drcate.core.arrays import Matrix, PerRow
from drcate.nuisance.additive.screening import thinned

ALIKE, MOST_CHANGES = 0.85, 4  # the correlation of two measures, and how many such pairs are taken
LEAST_DAYS, FALSE_ALARMS = 28, 1e-3

Column = Callable[[Matrix], PerRow]


def derived_columns(x: Matrix, response: PerRow) -> Callable[[Matrix], Matrix]:
    """Returns the function from covariates to such columns, each of which lies between 0 and 1."""
    x, response = x[thinned(len(x))], response[thinned(len(x))]
    columns = [*_changes(x), *_weekdays(x, response)]
    moments = [(values.mean(), values.std()) for values in (column(x) for column in columns)]

    def at(x: Matrix) -> Matrix:
        scaled = (ndtr((column(x) - mean) / sd) for column, (mean, sd) in zip(columns, moments, strict=True))
        return np.column_stack([x[:, :0], *scaled])

    return at


def _changes(x: Matrix) -> Iterator[Column]:
    """Yields the differences of the most alike columns. Splits of either column would all miss a curve in one."""
    measures = np.flatnonzero(((x > x.min(axis=0)) & (x < x.max(axis=0))).any(axis=0))
    if len(measures) < 2:
        return
    sds, correlations = x[:, measures].std(axis=0), np.triu(np.corrcoef(x[:, measures].T), 1)
    likeness = np.where(np.abs(correlations) < 1 - 1e-6, np.abs(correlations), 0)
    for j, k in np.transpose(np.divmod(np.argsort(-likeness, axis=None, kind="stable")[:MOST_CHANGES], len(sds))):
        if likeness[j, k] > ALIKE:
            ratio = 1 if 0.8 < sds[j] / sds[k] < 1.25 else sds[j] / sds[k]  # 1, if they have one unit
            yield partial(_difference, measures[j], measures[k], ratio * np.sign(correlations[j, k]))


def _difference(j: int, k: int, ratio: float, x: Matrix) -> PerRow:
    return x[:, j] - ratio * x[:, k]


def _weekdays(x: Matrix, response: PerRow) -> Iterator[Column]:
    """Yields the mean response on each row's day of the week, for any column in which that clearly varies."""
    spans, centred = np.flatnonzero(np.ptp(x, axis=0) >= LEAST_DAYS), response - response.mean()
    for j in spans:
        days = _day_of_week(x[:, j])
        sums, squares, counts = (np.bincount(days, centred**power, 7) for power in (1, 2, 0))
        is_weekly = chdtrc(7, np.sum(sums**2 / squares.clip(min=1e-300))) < FALSE_ALARMS / len(spans)
        if is_weekly and len(np.unique(np.floor(x[:, j]))) >= LEAST_DAYS:
            yield partial(_of_day, int(j), sums / counts.clip(min=1))


def _day_of_week(days: PerRow) -> PerRow:
    return (np.floor(days) % 7).astype(int)


def _of_day(j: int, means: PerRow, x: Matrix) -> PerRow:
    return means[_day_of_week(x[:, j])]
