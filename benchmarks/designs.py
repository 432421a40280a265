"""Do the intervals hold under clusters, weights and other targets? Each check has a control that must fail.

Usage: python benchmarks/designs.py [DATA_SETS [CHECK ...]]
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
from scipy.special import expit, logit

from drcate import BayesianDRLearner
from drcate.core.seeds import random_stream
from drcate.study.config.schema import Config
from drcate.study.grid.study import Study


def fit(**data):
    return BayesianDRLearner(draws=400).fit(**data)


def holds(truth, lower, upper):
    return float(np.mean((lower < truth) & (truth < upper)))


def clustered(treated_by):
    """40 clusters of unequal size. x1 and x2 belong to the cluster."""
    scenario = {"p": 4, "clusters": 40, "cluster_covariates": ["x1", "x2"], "cluster_size_sd": 0.5}
    scenario |= {"cluster_effect_sd": 0.7, "treated_by": treated_by, "methods": "DR-Auto"}
    scenario |= {"propensity": "expit(0.6*x1)", "baseline": "x1 + 0.5*x2 + x3", "effect": "1 + 0.5*x2 + 0.5*x3"}
    (cell,) = Study(Config(study="s", sample_sizes=1000, scenarios={"s": scenario})).cells
    in_halves = 1 + 0.5 * np.sqrt(2 / np.pi) * np.array([-1, 1])

    def check(rng):
        sample, _ = cell.mechanism.draw(cell.n, rng)
        data = {"y": sample.y, "t": sample.t, "X": sample.x, "V": sample.x[:, 2]}
        model = fit(**data, clusters=sample.clusters)
        yield "the average effect", holds(1, *model.ate_interval())
        for name, j in (("cluster", 1), ("row", 2)):
            groups = model.group_effects(sample.x[:, j] > 0)
            yield f"groups by a covariate of the {name}", holds(in_halves, groups["lower"], groups["upper"])
        independent = BayesianDRLearner("glm", "glm", draws=200).fit(**data)
        yield "control: two GLMs that ignore the clusters", holds(1, *independent.ate_interval())

    return check


def stratified(rng):
    """Equal samples from strata that hold 70%, 20% and 10% of the population, and whose effects are 0, 2 and 4."""
    stratum, x = np.repeat([0, 1, 2], 200), rng.normal(size=(600, 2))
    t = rng.random(600) < expit(0.7 * x[:, 0])
    data = {"y": x[:, 0] + t * (2 * stratum + 0.5 * x[:, 1]) + rng.normal(size=600), "t": t, "X": x}
    model = fit(**data, weights=np.array([7, 2, 1])[stratum], strata=stratum)
    yield "the population's effect", holds(0.8, *model.ate_interval())
    yield "control: without weights", holds(0.8, *fit(**data).ate_interval())


def risks(x):
    return expit(x[:, 0]), expit(-1 + 0.5 * x[:, 0] + 0.5 * x[:, 1]), expit(-0.2 + 1.2 * x[:, 0] + 0.5 * x[:, 1])


def targets(rng):
    e, r0, r1 = risks(np.random.default_rng(0).normal(size=(500_000, 2)))
    truths = {
        ("treated", "difference"): np.average(r1 - r0, weights=e),
        ("control", "difference"): np.average(r1 - r0, weights=1 - e),
        ("all", "ratio"): r1.mean() / r0.mean(),
        ("all", "odds_ratio"): np.exp(logit(r1.mean()) - logit(r0.mean())),
    }
    e, r0, r1 = risks(x := rng.normal(size=(800, 3)))
    t = rng.random(800) < e
    model = fit(y=rng.random(800) < np.where(t, r1, r0), t=t, X=x)
    for (target, scale), truth in truths.items():
        yield f"{target}, {scale}", holds(truth, *model.ate_interval(target=target, scale=scale))
    yield "control: everyone's interval, for the treated", holds(truths["treated", "difference"], *model.ate_interval())


def constant_effect(rng):
    """The shares that reject. The control checks the fit on the rows that it saw."""
    x = rng.normal(size=(400, 5))
    t = rng.random(400) < expit(0.7 * x[:, 0])
    model = BayesianDRLearner(draws=200).fit(y=x[:, 0] + np.abs(x[:, 1]) + t + rng.normal(size=400), t=t, X=x)
    validation = model.validate()
    yield "validate() rejects", validation.rejects
    for name in ("AUTOC", "Qini"):
        yield f"{name} rejects", validation.table.loc[name, "p_value"] < 0.05
    products = (model.effect() - model.effect().mean()) * (model.scores() - model.ate())
    yield "control: the same rows reject", products.mean() > 1.645 * products.std() / np.sqrt(400)


def weak_heterogeneity(rng):
    """Near the edge of detection, where another seed most often changes the verdict."""
    x = rng.normal(size=(400, 5))
    t = rng.random(400) < expit(0.7 * x[:, 0])
    y = x[:, 0] + np.abs(x[:, 1]) + t * (1 + 0.4 * x[:, 2]) + rng.normal(size=400)
    first, second = (BayesianDRLearner(draws=200, seed=seed).fit(y=y, t=t, X=x).validate().rejects for seed in (0, 1))
    yield "validate() rejects", first
    yield "another seed changes its verdict", first != second


def confounded(rng, rows):
    x, hidden = rng.normal(size=(rows, 2)), rng.choice([-1.0, 1.0], rows)
    both = expit(0.5 * x[:, :1] + [-0.6, 0.6])
    e, t = np.where(hidden > 0, both[:, 1], both[:, 0]), rng.random(rows)
    t = 1.0 * (t < e)
    chances = np.where(t[:, None] == 1, both, 1 - both)
    expected = (chances[:, 1] - chances[:, 0]) / chances.sum(axis=1)  # of the hidden one, given x and t
    c_y = np.mean((0.6 * (hidden - expected)) ** 2)
    seen = both.mean(axis=1)
    strengths = c_y / (c_y + 1), 1 - np.mean(1 / (seen * (1 - seen))) / np.mean(1 / (e * (1 - e)))
    return {"y": x[:, 0] + t + 0.6 * hidden + rng.normal(size=rows), "t": t, "X": x}, strengths


def hidden_confounder(rng):
    _, strengths = confounded(np.random.default_rng(0), 200_000)
    model = BayesianDRLearner(draws=200).fit(**confounded(rng, 600)[0])
    row = model.sensitivity(*strengths).table.iloc[0]
    yield "the bounds' limits hold the truth", holds(1, row["lower"], row["upper"])
    yield "control: the usual interval", holds(1, *model.ate_interval())


CHECKS = {
    "by cluster": clustered("cluster"),
    "by row": clustered("row"),
    "stratified": stratified,
    "targets": targets,
    "constant effect": constant_effect,
    "weak heterogeneity": weak_heterogeneity,
    "hidden confounder": hidden_confounder,
}


def main(count=200, *checks):
    warnings.simplefilter("ignore")
    print("| Check | What | Share of the data sets |\n|---|---|---|")
    for name in checks or CHECKS:
        found = defaultdict(list)
        for k in range(int(count)):
            for what, value in CHECKS[name](random_stream("designs", name, k)):
                found[what].append(value)
        for what, values in found.items():
            print(f"| {name} | {what} | {np.mean(values):.3f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
