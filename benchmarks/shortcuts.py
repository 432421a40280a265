"""Do the intervals hold on both sides of each threshold at which a default fit does less work?

Each data set is fitted by default and in full, with 1000 draws, 500 resamples and eight chains.

Usage: python benchmarks/shortcuts.py [CASE ...]
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import statsmodels.api as sm
from scipy.special import expit
from timing import print_header, print_row

from drcate import AdditiveBcf, BayesianDRLearner
from drcate.core.seeds import random_stream

TRUTH = np.array([1, 0.5, 0])  # the intercept, and the slopes in x1 and x2
FULL_FITS = 10  # of the data sets, since they are slow and their differences are paired


class Case(NamedTuple):
    rows: int
    confounding: float = 0.5
    cluster_size: int = 1
    model: str = "auto"

    @property
    def data_sets(self):
        return 400 if self.model == "glm" else 100


CASES = {
    "small": Case(300),
    "small, poor overlap": Case(300, confounding=1.5),
    "under the limit": Case(4900, model="glm"),
    "the limit": Case(5000, model="glm"),
    "the limit, poor overlap": Case(5000, confounding=1.5, model="glm"),
    "the limit, 2500 clusters": Case(5000, cluster_size=2, model="glm"),
    "250 clusters, resampled": Case(5000, cluster_size=20, model="glm"),
    "eight chains": Case(19_900),
    "two chains": Case(20_000),
    "two chains, poor overlap": Case(20_000, confounding=1.5),
    "two chains, clusters": Case(20_000, cluster_size=10),
}


def draw(case, rng):
    x, clusters = rng.uniform(-1.7, 1.7, size=(case.rows, 4)), np.arange(case.rows) // case.cluster_size
    t = rng.random(case.rows) < (e := expit(case.confounding * (x[:, 0] - x[:, 2])))
    baseline = x[:, 0] + x[:, 2] + (np.abs(x[:, 2]) * (x[:, 3] > 0) if case.model == "auto" else 0)
    shared = rng.normal(scale=0.7, size=(2, case.rows))[:, clusters] * (case.cluster_size > 1)
    effect = TRUTH[0] + x[:, :2] @ TRUTH[1:]
    y = baseline + shared[0] + t * (effect + shared[1]) + rng.normal(size=case.rows)
    data = {"y": y, "t": t, "X": x, "V": x[:, :2], "clusters": clusters if case.cluster_size > 1 else None}
    return data, effect + (t - e) / (e * (1 - e)) * (y - baseline - t * effect)


def oracle_covers(data, true_scores):
    """With the true nuisance functions. It shows how lucky these data sets are."""
    clusters = np.arange(len(true_scores)) if data["clusters"] is None else data["clusters"]
    fit = sm.OLS(true_scores, sm.add_constant(data["V"])).fit(cov_type="cluster", cov_kwds={"groups": clusters})
    return np.abs(fit.params - TRUTH) < 1.96 * fit.bse


def measure(name):
    case, covered, by_oracle, draws, moves, ratios = CASES[name], [], [], [], [], []
    for k in range(case.data_sets):
        data, true_scores = draw(case, random_stream("shortcuts", name, k))
        by_oracle.append(oracle_covers(data, true_scores))
        fit = BayesianDRLearner(case.model, case.model, basis="linear").fit(**data)
        found = fit.coefficients()
        covered.append((found["lower"] < TRUTH) & (found["upper"] > TRUTH))
        draws.append(fit.summary().draws)
        if k < FULL_FITS:
            outcome_model = AdditiveBcf() if case.model == "auto" else case.model
            full = (
                BayesianDRLearner(outcome_model, case.model, basis="linear", draws=1000, resamples=500)
                .fit(**data)
                .coefficients()
            )
            moves.append((found["estimate"] - full["estimate"]) / full["stderr"])
            ratios.append(found["stderr"] / full["stderr"])
    shares = np.mean(covered, axis=1)
    coverage = f"{shares.mean():.3f} ± {shares.std(ddof=1) / np.sqrt(len(shares)):.3f}"
    distance = np.sqrt(np.mean(np.square(moves)))
    print_row(name, case.rows, int(np.median(draws)), coverage, np.mean(by_oracle), distance, np.mean(ratios))


def main(*names):
    print_header(
        "Case", "n", "Median draws", "Coverage", "An oracle's", "SEs from the full fit", "SE over the full fit's"
    )
    for name in names or CASES:
        measure(name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(*sys.argv[1:])
