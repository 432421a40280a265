"""Data sets with an average effect of 1, and a confounder that is recorded in an awkward way."""

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr

from drcate.core.seeds import random_stream


def hidden(rows, show):
    """A standard normal confounder, which the fit sees only as `show` gives it."""

    def draw(rng):
        z = rng.normal(size=rows)
        return z, show(z)

    return draw


def dates(rng):
    day = rng.integers(180, size=500)
    return (day - 90) / 52, (pd.Timestamp("2021-01-01") + pd.to_timedelta(day, "D")).strftime("%Y-%m-%d")


def sites(rng):
    site = rng.integers(120, size=500)
    return rng.normal(size=120)[site], [f"site {k}" for k in site]


def zero_inflated(rng):
    z = rng.normal(size=1000).clip(min=0.5) - 0.5
    return 1.5 * z, np.where(z > 0, np.exp(7 + 3 * z), 0)


KINDS = {
    "normal": hidden(1000, lambda z: z),
    "log-sd 2": hidden(1000, lambda z: np.exp(10 + 2 * z)),
    "log-sd 1.5": hidden(3000, lambda z: np.exp(10 + 1.5 * z)),
    "cauchy": hidden(1000, lambda z: stats.cauchy.ppf(ndtr(z))),
    "zero-inflated": zero_inflated,
    "dates": dates,
    "sites": sites,
}


def data_set(kind, number):
    rng = random_stream("awkward", kind, number)
    z, shown = KINDS[kind](rng)
    w, noise = rng.normal(size=(2, len(z)))
    t = rng.random(len(z)) < expit(0.8 * z)
    return {"y": 2 * z + w + t + noise, "t": t, "X": pd.DataFrame({"confounder": shown, "w": w}), "V": ["w"]}
