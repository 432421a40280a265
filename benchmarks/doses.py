"""The dose-response curve on Colangelo and Lee's design and on IHDP; its test of flatness; and its cost.

Usage: python benchmarks/doses.py colangelo [DATA_SETS] | ihdp FOLDER [SPLITS] | flat [DATA_SETS] | cost

IHDP's folder has the data of Nagalapatti et al. (2024) as data.parquet, and their test rows in splits.parquet.
"""

import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr
from threadpoolctl import threadpool_limits
from timing import print_header, print_row, timed

from drcate import BayesianDRLearner, DoseDRLearner
from drcate.core.seeds import random_stream


def colangelo_data(rng, n=1000, p=100):
    """At the dose 0, the curve's level is 0 and its slope is 1.2."""
    shared = rng.normal(size=(n, p + 1))
    x = (shared[:, 1:] + shared[:, :-1]) / np.sqrt(2)  # neighbours have the covariance 0.5
    index = x @ np.arange(1, p + 1) ** -2.0
    t = ndtr(3 * index) - 0.5 + 0.75 * rng.normal(size=n)
    y = 1.2 * t + t**2 + t * x[:, 0] + 1.2 * index + (0.5 + ndtr(x[:, 0])) * rng.normal(size=n)
    return {"y": y, "t": t, "X": x, "V": []}


def colangelo(count=100):
    found = {"Level": [], "Slope": []}
    for k in range(int(count)):
        dose = DoseDRLearner(draws=400).fit(**colangelo_data(random_stream("colangelo", k)))
        found["Level"].append(dose.curve([0]))
        found["Slope"].append(dose.slope([0]) - [1.2, 0, 1.2, 1.2])
    print_header("At the dose 0", "RMSE", "Its Monte Carlo SE", "Coverage")
    for name, tables in found.items():
        errors = pd.concat(tables)
        rmse = np.sqrt(np.mean(errors["mean"] ** 2))
        print_row(name, rmse, (errors["mean"] ** 2).sem() / (2 * rmse), errors.eval("lower < 0 < upper").mean())


def ihdp(folder, count=50):
    """The RMSE of each test row's own curve, over 64 doses."""
    data, splits = (pd.read_parquet(Path(folder, f"{name}.parquet")) for name in ("data", "splits"))
    x, doses, errors = data.filter(regex=r"^x\d+$"), 0.01 + np.arange(64) / 64, []
    for split in range(int(count)):
        test = splits[f"test_{split}"]
        dose = DoseDRLearner(basis="flexible", draws=400).fit(y=data["y"][~test], t=data["t"][~test], X=x[~test])
        truth = np.outer(data["true_scale"][test], np.sin(3 * np.pi * doses) / (1.2 - doses))
        errors.append(np.sqrt(np.mean((dose.curve(doses, x[test])["mean"] - truth.ravel()) ** 2)))
    print_header("Splits", "Mean RMSE", "Its SE")
    print_row(len(errors), np.mean(errors), pd.Series(errors).sem())


def flat(count=200):
    """How often the 5% test rejects, when a skewed dose with a mass at 0 is confounded and has no effect."""
    rejected = []
    for k in range(int(count)):
        rng = random_stream("flat", k)
        x, noise = rng.normal(size=(500, 4)), rng.normal(size=(2, 500))
        t = np.exp(0.3 * x[:, 0] + 0.7 * noise[0]) * (noise[0] + 0.5 * x[:, 1] > -1)
        dose = DoseDRLearner(draws=200).fit(y=x[:, 0] + np.abs(x[:, 1]) + noise[1], t=t, X=x, V=[])
        rejected.append(dose.flatness_test().p_value < 0.05)
    print_header("Data sets", "Share rejected", "Its Monte Carlo SE")
    print_row(len(rejected), np.mean(rejected), pd.Series(rejected, dtype=float).sem())


def cost():
    print_header("n", "Seconds of a dose", "Of two arms", "Ratio", "MB of a dose", "Of two arms", "Ratio")
    for n in (300, 5000, 50_000):
        data = colangelo_data(np.random.default_rng(0), n, p=10) | {"V": None}
        seconds, megabytes = np.transpose(
            [cost_of(DoseDRLearner, data), cost_of(BayesianDRLearner, data | {"t": data["t"] > 0})]
        )
        if n > 300:  # which was for the imports and the compiled code
            print_row(n, *seconds, seconds[0] / seconds[1], *megabytes.astype(int), megabytes[0] / megabytes[1])


def cost_of(learner, data):
    """Tracing the memory is slow, so the fit is made twice."""
    seconds, _ = timed(lambda: learner(n_jobs=1).fit(**data))
    tracemalloc.start()
    learner(n_jobs=1).fit(**data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        {"colangelo": colangelo, "ihdp": ihdp, "flat": flat, "cost": cost}[sys.argv[1]](*sys.argv[2:])
