"""Rows that were given but count for nothing: their weight is 0, or they were trimmed."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, PerRow


@dataclass(frozen=True)
class LeftOut:
    """An answer for each row keeps a place for them, so that it lines up with the user's table."""

    used: Array  # whether each of the given rows is in the fit
    modifiers: pd.DataFrame  # of all the given rows


def in_places(values: PerRow, present: Array, elsewhere: float = np.nan) -> PerRow:
    spread = np.full(len(present), elsewhere)
    spread[present] = values
    return spread
