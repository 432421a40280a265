"""Which new rows lie outside the fitted ones: in one column, or only in a mix of several."""

from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array, Matrix

MARGIN = 0.05  # of a column's range
FAR = 2.0  # times the largest squared Mahalanobis distance among the fitted rows
ROWS_PER_COLUMN = 10  # with fewer, new rows of the same population would seem far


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
