"""The table behind `Effects.importance`."""

import numpy as np
import pandas as pd

from drcate.checks.importance import shuffle_each
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import WaldTest, normal_multiplier
from drcate.inputs.data import Data


def importance_table(data: Data, fit: DoublyRobustFit, heterogeneity: WaldTest, alpha: float) -> pd.DataFrame:
    normal_multiplier(alpha)  # which checks it
    places = data.encoder.places
    shuffled = shuffle_each(lambda v: fit.conditional.draws(fit.design(v)), data.sample.v, list(places.values()))
    shares = shuffled.variances / shuffled.variances.sum(axis=1, keepdims=True).clip(min=1e-300)
    if fit.flexible:  # its prior already allows for the number of modifiers
        supported = shuffled.agreement > 1 - alpha / 2
    else:
        tests = [fit.cate.test_of_zero(fit.basis.columns_of(place)) for place in places.values()]
        supported = np.array([test.p_value * len(tests) < alpha for test in tests], bool)
    columns = {
        "share": shares.mean(axis=0),
        "lower": np.quantile(shares, alpha / 2, axis=0),
        "upper": np.quantile(shares, 1 - alpha / 2, axis=0),
        "effect_sd": np.sqrt(np.median(shuffled.variances, axis=0)),
        "detected": supported & (heterogeneity.p_value < alpha),
    }
    return pd.DataFrame(columns, pd.Index(places, name="modifier")).sort_values("share", ascending=False, kind="stable")
