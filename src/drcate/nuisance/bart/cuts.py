"""The splitting rules that trees choose from, as bit masks over a set of rows."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from drcate.compiled.vectors import WORD, aligned_zeros, bit_masks
from drcate.core.arrays import Array, batches


class Rows(NamedTuple):
    everyone: Array  # the mask of the real rows, without the padding
    left_of: Array  # (rules, words): the rows that each rule sends left
    first_rule: Array  # variable j has the rules first_rule[j] to first_rule[j + 1] - 1, in rising order

    def of_first(self, variables: int) -> "Rows":
        return Rows(self.everyone, self.left_of[: self.first_rule[variables]], self.first_rule[: variables + 1])

    def zeros(self, *leading: int) -> Array:
        """Returns float32 zeros whose last axis is the padded rows."""
        return aligned_zeros((*leading, WORD * len(self.everyone)))


class CutPoints:
    """These are the places at which trees may cut each column: at most `most`, at quantiles or evenly spaced."""

    def __init__(self, x: Array, most: int, placement: str = "even", without: Collection[int] = ()) -> None:
        place = _quantile_cuts if placement == "quantile" else _even_cuts
        cuts = {j: place(column, most) for j, column in enumerate(x.T) if j not in without}
        self.of_column = {j: values for j, values in cuts.items() if len(values)}

    @classmethod
    def restored(cls, cuts: list[Array]) -> "CutPoints":
        """Returns the cut points that are listed for each column, which may have none."""
        points = cls.__new__(cls)
        points.of_column = {j: values for j, values in enumerate(cuts) if len(values)}
        return points

    @property
    def variables(self) -> int:
        """Returns how many columns can be cut."""
        return len(self.of_column)

    def rows(self, x: Array) -> Rows:
        everyone = bit_masks(np.ones(len(x), bool))
        first_rule = np.cumsum([0, *map(len, self.of_column.values())])
        left_of = np.empty((first_rule[-1], len(everyone)), np.uint64)
        for words in batches(len(everyone), WORD * np.diff(first_rule).max(initial=1)):
            some = x[WORD * words.start : WORD * words.stop]
            for start, (j, cuts) in zip(first_rule, self.of_column.items(), strict=False):
                left_of[start : start + len(cuts), words] = bit_masks(some[:, j].copy() <= cuts[:, None])
        return Rows(everyone, left_of, first_rule)

    def of_first(self, columns: int) -> "CutPoints":
        return self.restored([self.of_column.get(j, np.empty(0)) for j in range(columns)])


def _quantile_cuts(column: Array, most: int) -> Array:
    """Returns observed values, so that an increasing transform of the column sends any row the same way."""
    ordered = np.sort(column)
    values = ordered[np.diff(ordered, append=np.inf) > 0]
    if len(values) > most + 1:
        ranks = len(column) * np.arange(1, most + 1) // (most + 1)
        # A cut at the largest value would split nothing, so it moves just under it.
        return np.unique(ordered[ranks].clip(max=values[-2]))
    return values[:-1]


def _even_cuts(column: Array, most: int) -> Array:
    values = np.unique(column)
    if len(values) <= most + 1:
        return values[:-1] + np.diff(values) / 2
    # The nudge keeps whole numbers off the cuts, where a change of units could tip them over.
    return values[0] + np.ptp(values) * (np.arange(1, most + 1) + 1e-4) / (most + 1)
