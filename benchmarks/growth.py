"""The time and the memory of a default fit with its intervals, as one thing about the job grows or changes.

Usage: python benchmarks/growth.py [TABLE ...], where the tables are tenfold, kinds and clusters.
"""

import multiprocessing
import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits
from timing import print_header, print_row, timed

import drcate
from drcate.core.paths import BUNDLED
from drcate.study.running.loading import load_study

USUAL = {"rows": 2000, "covariates": 10, "levels": 10, "arms": 2, "clusters": 0}
TENFOLD = [{"rows": 20_000}, {"covariates": 100}, {"levels": 100}, {"arms": 20}]
OUTCOMES = ("continuous", "binary", "censored", "missing")


def job(outcome, rows, covariates, levels, arms, clusters):
    """With no arms, the treatment is a dose."""
    rng = np.random.default_rng(0)
    x, site = rng.normal(size=(rows, covariates)), rng.integers(levels, size=rows)
    if arms:
        t = np.argmax(0.3 * x[:, np.arange(arms) % covariates] + rng.gumbel(size=(rows, arms)), axis=1)
    else:
        t = 0.3 * x[:, 0] + rng.normal(size=rows)
    y = x[:, 0] + np.sin(x[:, 2]) + 0.3 * np.cos(site) + np.tanh(t) * (1 + x[:, 1] / 2) + rng.normal(size=rows)
    time, ends = np.exp(y / 2), rng.exponential(4, rows)
    given = {
        "continuous": {"y": y},
        "binary": {"y": y > np.median(y)},
        "rare": {"y": y > np.quantile(y, 0.95)},
        "censored": {"y": np.minimum(time, ends), "event": time <= ends, "horizon": 2},
        "missing": {"y": np.where(rng.random(rows) < expit(1.5 + x[:, 0]), y, np.nan)},
    }[outcome]
    X = pd.DataFrame(x).add_prefix("x").assign(site=pd.Categorical(site))
    return given | {"t": t, "X": X} | ({"clusters": np.arange(rows) % clusters} if clusters else {})


def fit(given, arms=2):
    if not arms:
        return drcate.DoseDRLearner(n_jobs=1).fit(**given).curve()
    if arms > 2:
        return drcate.MultiArmDRLearner(missing="keep", n_jobs=1).fit(**given).contrast(1, 0).effect_interval()
    return drcate.BayesianDRLearner(missing="keep", n_jobs=1).fit(**given).effect_interval()


def measure(outcome, changes):
    """Returns the CPU seconds, and by how many megabytes the fit raised the peak."""
    warnings.simplefilter("ignore")
    sizes = USUAL | changes
    fit(job(outcome, **sizes | {"rows": 300, "covariates": 3, "levels": 3, "arms": 2}))  # imports and compiled code
    given, before = job(outcome, **sizes), peak_megabytes()
    with threadpool_limits(1):
        return timed(lambda: fit(given, sizes["arms"]))[0], peak_megabytes() - before


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (10**6 if sys.platform == "darwin" else 1000)


def measured(outcome, **changes):
    # A spawned process would inherit this one's peak of memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh_process:
        return fresh_process.submit(measure, outcome, changes).result()


def tenfold():
    print_header("Outcome", "Job", "CPU seconds", "over the usual", "further MB")
    for outcome in OUTCOMES:
        for usual, larger in [({}, TENFOLD), ({"clusters": 50}, [{"clusters": 500}])]:
            first, megabytes = measured(outcome, **usual)
            print_row(outcome, usual or "usual", first, 1, megabytes)
            for changes in larger:
                seconds, megabytes = measured(outcome, **changes)
                print_row(outcome, changes, seconds, seconds / first, megabytes)


def kinds():
    print_header("Job", "CPU seconds", "further MB")
    print_row("Two arms, 50,000 rows", *measured("continuous", rows=50_000))
    print_row("A dose, 50,000 rows", *measured("continuous", rows=50_000, arms=0))
    print_row("12 arms with rare events, 6000 rows", *measured("rare", rows=6000, arms=12))


def clusters():
    """It needs causallib."""
    warnings.simplefilter("ignore")
    cell = next(c for c in load_study([BUNDLED / "config" / "benchmarks.yaml"]).cells if c.scenario == "acic2016")
    sample = cell.trial(0)[0].sample
    given = {"y": sample.y, "t": sample.t, "X": sample.x}
    with threadpool_limits(1):
        fit(job("continuous", **USUAL | {"rows": 300, "clusters": 50}))
        plain, clustered = (
            timed(lambda design=design: fit(given | design))[0]
            for design in ({}, {"clusters": np.arange(len(sample)) % 300})
        )
    print_header("ACIC 2016, seconds", "with 300 clusters", "Ratio")
    print_row(plain, clustered, clustered / plain)


if __name__ == "__main__":
    tables = {table.__name__: table for table in (tenfold, kinds, clusters)}
    for name in sys.argv[1:] or tables:
        tables[name]()
