"""The splitting rules that trees choose from, as bit masks over a set of rows."""

from typing import NamedTuple

import numpy as np

from drcate.compiled.lanes import bit_masks
from drcate.core.arrays import Array


class Rows(NamedTuple):
    everyone: Array  # the mask of the real rows, without the padding
    left_of: Array  # (rules, words): the rows that each rule sends left
    first_rule: Array  # variable j has the rules first_rule[j] to first_rule[j + 1] - 1, in rising order


class CutPoints:
    """Evenly spaced cuts over each column's range; a column with few values is cut between them."""

    def __init__(self, x: Array, most: int) -> None:
        cuts = {j: _cuts(column, most) for j, column in enumerate(x.T)}
        self._cuts = {j: values for j, values in cuts.items() if len(values)}

    def rows(self, x: Array) -> Rows:
        everyone = bit_masks(np.ones(len(x), bool))
        masks = [bit_masks(np.ascontiguousarray(x[:, j]) <= cuts[:, None]) for j, cuts in self._cuts.items()]
        return Rows(
            everyone=everyone,
            left_of=np.concatenate([np.empty((0, len(everyone)), np.uint64), *masks]),
            first_rule=np.cumsum([0, *map(len, masks)]),
        )


def _cuts(column: Array, most: int) -> Array:
    values = np.unique(column)
    if len(values) <= most + 1:
        return values[:-1] + np.diff(values) / 2
    # The nudge keeps whole numbers off the cuts, where a change of units could tip them over.
    return values[0] + np.ptp(values) * (np.arange(1, most + 1) + 1e-4) / (most + 1)
