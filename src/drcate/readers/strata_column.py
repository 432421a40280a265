"""Whether a column of strata is also adjusted for. It is, unless that would do harm."""

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from drcate.inputs.encoder import MOST_LEVELS

ROWS_PER_STRATUM = 10


def why_not_adjusted(strata: pd.Series, y: pd.Series, t: pd.Series) -> str | None:
    if strata.nunique() > min(MOST_LEVELS, len(strata) / ROWS_PER_STRATUM):
        return "it has too many levels"
    if t.groupby(strata, observed=True).nunique().max() == 1:
        return "each stratum has only one arm"
    of_strata = y.groupby(strata, observed=True)
    if of_strata.nunique().max() == 1:
        return "it was formed from the outcome"
    if is_numeric_dtype(y) and strata.nunique() > 1:
        low, high = np.sort(of_strata.min()), np.sort(of_strata.max())
        if (high[:-1] < low[1:]).any() and y.nunique() > 2:  # some value of the outcome divides the strata
            return "it seems to be formed from the outcome"
    return None
