"""How often the bands of the survival curves hold, in the designs of config/unseen.py and in one with few events.

Usage: python benchmarks/survival_curves.py [DATA_SETS] [SEED]
"""

import runpy
import sys
import warnings
from multiprocessing import Pool

import numpy as np
from scipy.special import expit
from timing import print_header, print_row

from drcate import BayesianDRLearner, DrcateError
from drcate.core.paths import BUNDLED
from drcate.core.seeds import random_stream

ROWS, POPULATION = 500, 1_000_000
OF_CUI = runpy.run_path(str(BUNDLED / "config" / "unseen.py"))["DESIGNS"]


def few_events(x1, x2, x3, t, rng):
    """About 6% of the rows have the event, and the curves cross."""
    time = rng.exponential(np.exp(3.5 - 1.5 * x1)) ** np.where(t, 2, 1) * np.where(t, 12, 1)
    return 1, time, rng.uniform(0, 1.5 + 2 * x1), None


DESIGNS = OF_CUI | {"few events": few_events}


def held(design, seed, truths):
    """Returns whether each curve's band holds, and then the share of its pointwise intervals that do."""
    rng = random_stream(*seed, design)
    x = rng.random((ROWS, 5))
    t = rng.random(ROWS) < expit(2 * x[:, 0] - 1.3)
    horizon, time, lost, _ = DESIGNS[design](*x.T[:3], t, rng)
    try:
        with warnings.catch_warnings(action="ignore"):
            learner = BayesianDRLearner(n_jobs=1)
            fit = learner.fit(y=np.minimum(time, lost), event=time <= lost, horizon=horizon, t=t, X=x, V=[])
    except DrcateError:  # no row of an arm was followed to the horizon
        return np.full(6, np.nan)
    table = fit.survival_curves()
    control, treated = (np.interp(table.index.unique("time"), *truth) for truth in truths)
    table["truth"] = np.concatenate([control, treated, treated - control])
    bands = table.eval("band_lower <= truth <= band_upper").groupby("curve", sort=False).all()
    return [*bands, *table.eval("lower <= truth <= upper").groupby("curve", sort=False).mean()]


def true_curve(design, arm):
    """Returns times, and the chance of surviving past each. They include the whole times."""
    rng = random_stream("population", design, arm)
    horizon, time, *_ = DESIGNS[design](*rng.random((3, POPULATION)), np.full(POPULATION, arm), rng)
    times = np.union1d(np.linspace(0, horizon, 1001), np.arange(horizon))
    return times, 1 - np.searchsorted(np.sort(time), times, "right") / POPULATION


def main(count=100, seed=2028):
    print_header(
        "Design", "Fits", "Band: control", "Treated", "Difference", "Pointwise: control", "Treated", "Difference"
    )
    with Pool() as pool:
        for design in DESIGNS:
            truths = [true_curve(design, arm) for arm in (0, 1)]
            found = np.array(pool.starmap(held, [(design, (int(seed), k), truths) for k in range(int(count))]), float)
            print_row(design, int(np.isfinite(found[:, 0]).sum()), *np.nanmean(found, axis=0))


if __name__ == "__main__":
    main(*sys.argv[1:])
