"""What smaller forests save in the refits of DML-RF.boot, and how far they move the SEs of the same data sets.

Usage: python benchmarks/refits.py [DATA_SETS]
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy.stats import sem
from threadpoolctl import threadpool_limits
from timing import print_header, print_row, timed

from drcate.core.paths import BUNDLED
from drcate.study.running.loading import load_study


def seconds_and_stderrs(trees, count):
    entry = {"forest": {"refit_trees": trees}}
    study = load_study([BUNDLED / "config" / "config.yaml"], {"methods": {"DML-RF.boot": entry}})
    cell = study.cell("linear", 500)
    methods = {method.name: method for method, _ in cell.wanted}
    methods["DML-RF"].fit(cell.trial(0)[0])  # imports and compiled code
    found = [timed(partial(methods["DML-RF.boot"].fit, cell.trial(k)[0])) for k in range(count)]
    return np.array([(seconds, fit.stderr.mean()) for seconds, fit in found]).T


def main(count=20):
    print_header("Seconds with 500 trees", "With 100", "SE with 100, over SE with 500", "Its Monte Carlo SE")
    (before, exact), (after, quick) = (seconds_and_stderrs(trees, int(count)) for trees in (500, 100))
    print_row(before.mean(), after.mean(), f"{np.mean(quick / exact):.4f}", sem(quick / exact))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main(*sys.argv[1:])
