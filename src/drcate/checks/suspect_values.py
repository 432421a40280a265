"""Values in a column that are probably no measurements: codes for "missing", and wild ones."""

from typing import NamedTuple

import numpy as np

from drcate.core.arrays import PerRow

# Surveys write a refusal or a gap as 9, 97, 888, 9999, -1, -99 and so on.
_NINES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 3)]
_REPEATS = [int(digit * count) for digit in "78" for count in range(2, 8)]
CODES = np.array([7, 8, 9, *_NINES, *_REPEATS, 99.9, 999.9, 99.99, 999.99])
CODES = np.concatenate([CODES, -CODES, -np.arange(1, 7)])
FAR_FUTURE = 365 * (2500 - 1970)  # in days from 1970

MOST_WILD = 5  # distinct values
TAIL_VALUES = 30
LEAST_JUMP = 4.0
LEAST_JUMP_WITHOUT_TAIL = 20.0
SURPRISE = 8.0  # a smooth tail makes such a jump in about one column of a thousand


class Suspects(NamedTuple):
    """These are the suspect values, how many rows have them, and the range of the column's other values."""

    values: list[float]
    rows: int
    low: float
    high: float


def missing_codes(column: PerRow) -> Suspects | None:
    """Finds usual codes that lie apart from all the other values, and recur or lie very far."""
    if not (column == column.round(2)).any():  # as every code is. This spares a sort
        return None
    values, counts = np.unique(column, return_counts=True)
    is_code = np.isin(values, CODES)
    ordinary = values[~is_code]
    if not is_code.any() or len(ordinary) < 2:
        return None
    step = np.median(np.diff(ordinary))
    found = []
    for side in (1, -1):
        edge = side * np.max(side * ordinary)
        for value, count in list(zip(values[is_code], counts[is_code], strict=True))[::side]:
            gap = side * (value - edge)
            if gap <= 0:
                continue
            impossible_sign = value < 0 <= ordinary[0] and gap > 2 * step
            apart = gap > max(2 * step, np.ptp(ordinary) / 4)
            recurs = count >= (2 if abs(value) > 9 else 5)
            if ((apart or impossible_sign) and recurs) or (abs(value) > 9 and gap > max(2 * step, np.ptp(ordinary))):
                found.append(value)
            elif not apart:
                edge = value
    return _suspects(column, np.array(found))


def placeholder_dates(days: PerRow) -> Suspects | None:
    """Returns the dates such as 9999-12-31, which a database writes for "no end"."""
    is_far = days > FAR_FUTURE
    return None if is_far.all() else _suspects(days, np.unique(days[is_far]))


def wild_values(column: PerRow) -> Suspects | None:
    """Finds the few values beyond a jump that the column's tail does not explain, however heavy that tail is.

    Under a smooth tail, k times the k-th gap between the largest log distances from the median is about
    exponential. Its mean is Hill's estimator, taken here from the gaps below the jump.
    """
    distances = np.abs(column - np.median(column))
    distinct = np.unique(distances[distances > 0])[::-1]
    farthest = distinct[: np.clip(len(distinct) // 2, MOST_WILD + 1, MOST_WILD + TAIL_VALUES)]  # the tail alone
    jumps = -np.diff(np.log(farthest))
    scaled = jumps * np.arange(1, len(jumps) + 1)
    for k in reversed(range(min(MOST_WILD, len(jumps)))):
        beyond, below = distances >= farthest[k], scaled[k + 1 :]
        if len(below) >= MOST_WILD:
            is_wild = jumps[k] > np.log(LEAST_JUMP) and scaled[k] > SURPRISE * below.mean()
        else:
            is_wild = jumps[k] > np.log(LEAST_JUMP_WITHOUT_TAIL)
        if is_wild and beyond.sum() <= max(MOST_WILD, 0.01 * len(column)):
            return _suspects(column, np.unique(column[beyond]))
    return None


def _suspects(column: PerRow, values: PerRow) -> Suspects | None:
    if not len(values):
        return None
    others = column[~np.isin(column, values)]
    return Suspects(sorted(values.tolist()), len(column) - len(others), float(others.min()), float(others.max()))
