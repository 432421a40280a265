"""Missing covariates, kept: each gap gets a usual value of its column, and an indicator says where the gaps were."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from drcate.core.arrays import Matrix
from drcate.core.errors import DrcateError, listing
from drcate.core.sampling import SamplingDesign

MISSING_LABEL = "(missing)"
ASSUMPTION = (
    "Rows with missing covariates were kept, with an indicator for the gaps. This assumes that the treatment is "
    "unconfounded given the values that were seen and the pattern of gaps. Missing: {}."
)


@dataclass(frozen=True)
class Gaps:
    counts: dict[str, int] = field(default_factory=dict)
    marked: list[str] = field(default_factory=list)  # the columns whose gaps are not implied by the other columns

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Gaps":
        """None is marked yet."""
        counts = {str(name): int(count) for name, count in frame.isna().sum().items() if count}
        if empty := [name for name, count in counts.items() if count == len(frame)]:
            raise DrcateError(f"{listing(empty)} is missing in every row. Leave it out (--exclude).")
        return cls(counts)

    def marked_beside(self, frame: pd.DataFrame, encoded: Matrix) -> "Gaps":
        """A question that was put only to some rows, such as smokers, has an indicator among `encoded` already."""
        patterns = frame[list(self.counts)].isna().to_numpy(float)
        is_indicator = ((encoded == encoded.min(axis=0)) | (encoded == encoded.max(axis=0))).all(axis=0)
        if 2 * is_indicator.sum() < len(frame):  # or else they would imply any pattern
            known = np.column_stack([np.ones(len(frame)), encoded[:, is_indicator]])
            patterns = patterns - known @ np.linalg.lstsq(known, patterns)[0]
        return Gaps(self.counts, _independent(patterns, self.counts))

    @property
    def names(self) -> list[str]:
        return [f"{name} {MISSING_LABEL}" for name in self.marked]

    def indicators(self, frame: pd.DataFrame) -> Matrix:
        return frame[self.marked].isna().to_numpy(float)


def usual_row(encoded: Matrix, design: SamplingDesign) -> Matrix:
    """The median of a column of numbers, or the most common row of a set of indicators."""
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
