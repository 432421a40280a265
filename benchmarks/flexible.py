"""A flexible fit to the first instance of ACIC 2016, beside grf's causal forest. It needs R with grf, and causallib."""

import time
import warnings

from threadpoolctl import threadpool_limits
from timing import print_header, print_row

from drcate.core.paths import BUNDLED
from drcate.study.config.schema import Config
from drcate.study.grid.study import Study

STUDY = Study(
    Config(
        study="flexible",
        replicates=1,
        methods={"grf": {"function": f"{BUNDLED / 'config' / 'r' / 'grf.R'}:fit"}},
        scenarios={"acic": {"benchmark": "acic2016", "methods": ["DR-Flex", "grf"]}},
    )
)


def seconds_of(method, cell):
    """By the clock, since R runs in another process. A new trial has no draws left over from an earlier fit."""
    trial, _ = cell.trial(0)
    start = time.perf_counter()
    method.fit(trial)
    return time.perf_counter() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (cell,) = STUDY.cells
    methods = {method.name: method for method, _ in cell.wanted}
    with threadpool_limits(1):
        seconds_of(methods["DR-Flex"], cell)  # imports and compiled code
        ours, theirs = (seconds_of(methods[name], cell) for name in ("DR-Flex", "grf"))
    print_header("drcate, seconds", "grf, seconds", "Ratio")
    print_row(ours, theirs, theirs / ours)
