"""Do the cheaper learners and settings give the results of the usual ones? Both see the same data sets.

It takes about 15 minutes. Name some of the comparisons, as in `agreement.py CF DML-RF`, to run only those.
"""

import sys
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits
from timing import print_header, print_row
from usual import FineGridLasso, changed, on_usual_packages

from drcate.core.paths import BUNDLED
from drcate.study.running.loading import load_study
from drcate.study.scoring.measures import rmse, score, se_ratio
from drcate.study.scoring.monte_carlo import average

N, REPLICATES = 200, 40
MEASURES = {"RMSE": rmse, "SE ratio": se_ratio, "Coverage": lambda scores: average(scores["covered"])}
PAPER = load_study([BUNDLED / "config" / "config.yaml"])


def find(scenario, name):
    return next(method for method, _ in PAPER.cell(scenario, N).wanted if method.name == name)


def comparisons():
    """Groups that share a scenario and their posteriors, each with pairs of a cheaper and a usual method."""
    for scenario, names in [
        ("linear", ["CF"]),
        ("linear", ["DML-RF"]),
        ("high_dimensional", ["DML-LASSO"]),
        ("linear", ["DR-Linear", "DR-BART", "BART"]),
    ]:
        methods = [find(scenario, name) for name in names]
        yield scenario, [(method, on_usual_packages(method)) for method in methods]
    lasso = replace(find("high_dimensional", "DML-LASSO"), name="DML-LASSO, fine grid")
    yield "high_dimensional", [(lasso, FineGridLasso(lasso.name, on_usual_packages(lasso).settings))]
    bcf = changed(find("linear", "BCF"), bcf={"learn_scales": False})  # as stochtree is set up
    yield "linear", [(bcf, on_usual_packages(bcf))]


def scores_of(cell, methods):
    fits = []
    for replicate in range(REPLICATES):
        trial, _ = cell.trial(replicate)
        fits.append([(fit.effect, fit.stderr) for fit in (method.fit(trial) for method in methods)])
    at_locations = np.array(fits)[..., : trial.locations].transpose(1, 2, 0, 3)
    return [score(effect, stderr, cell.targets.truth, pooled=False) for effect, stderr in at_locations]


def main(wanted):
    print_header("Method", "Measure", "Ours", "The usual one", "Its Monte Carlo SE")
    for scenario, pairs in comparisons():
        if not wanted or wanted & {cheaper.name for cheaper, _ in pairs}:
            sides = [scores_of(PAPER.cell(scenario, N), methods) for methods in zip(*pairs, strict=True)]
            for (method, _), *both in zip(pairs, *sides, strict=True):
                for title, measure in MEASURES.items():
                    ours, usual = map(measure, both)
                    print_row(method.name, title, ours.value, usual.value, usual.mcse)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(set(sys.argv[1:]))
