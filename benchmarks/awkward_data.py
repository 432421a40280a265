"""Does the default fit find an average effect of 1 under awkward confounders? And how often does it warn?

Usage: python benchmarks/awkward_data.py [DATA_SETS [KIND ...]]
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr

from drcate import BayesianDRLearner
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


def main(count=100, *kinds):
    warnings.simplefilter("ignore")
    print("| Confounder | Rows | Bias | Its Monte Carlo SE | Mean SE | Coverage | Warnings |\n" + "|---" * 7 + "|")
    for kind in kinds or KINDS:
        fits = [BayesianDRLearner(seed=k).fit(**data_set(kind, k)).summary() for k in range(int(count))]
        errors, stderrs = np.array([(fit.ate - 1, fit.ate_se) for fit in fits]).T
        covered = np.mean([fit.ate_lower < 1 < fit.ate_upper for fit in fits])
        warned = Counter(text.partition(":")[0] for fit in fits for text in fit.warnings)
        numbers = f"{errors.mean():.3f} | {stats.sem(errors):.3f} | {stderrs.mean():.3f} | {covered:.2f}"
        print(f"| {kind} | {fits[0].n} | {numbers} | {dict(warned)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
