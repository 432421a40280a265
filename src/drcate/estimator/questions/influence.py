"""The table behind `Effects.influence`."""

import numpy as np
import pandas as pd

from drcate.core.errors import DrcateError
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inputs.data import Data


def influence_table(data: Data, fit: DoublyRobustFit, most: int | None) -> pd.DataFrame:
    if most is not None and not (isinstance(most, int | np.integer) and most > 0):
        raise DrcateError(f"most is a number of rows, or None for all of them, and not {most!r}.")
    scores = fit.scores.mean.only_column()
    weights = np.ones(len(fit.sample)) if scores.weights is None else scores.weights
    change = (weights * scores.weighted.sum() / weights.sum() - scores.weighted) / (weights.sum() - weights)
    columns = {
        "arm": fit.sample.t if data.has_dose else np.array(data.arm_labels, object)[fit.sample.t.astype(int)],
        "outcome": fit.sample.y,
        "propensity": fit.chance,
        "change": change,
        "change_in_ses": change / (fit.average[1] or np.nan),
    }
    table = pd.DataFrame(columns, data.modifiers.index)
    return table.iloc[np.argsort(-np.abs(change), kind="stable")[:most]]
