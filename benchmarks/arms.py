"""The speed of the policy tree beside EconML's greedy one, and of a flexible fit of three arms beside grf's forest."""

import shutil
import time
import tracemalloc
import warnings

import numpy as np
from econml.policy import PolicyTree
from threadpoolctl import threadpool_limits
from timing import print_header, print_row, timed

import drcate
from drcate.core.paths import BUNDLED
from drcate.study.running.loading import load_study


def time_trees(depth, n):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 10))
    scores = rng.normal(size=(n, 3)) + np.column_stack([np.zeros(n), x[:, 0] * x[:, 1], x[:, 2]])

    def search():
        return drcate.policy_tree(x, scores, depth, n_jobs=1)

    ours, policy = timed(search, repeats=2)
    theirs, greedy = timed(lambda: PolicyTree(max_depth=depth, honest=False).fit(x, scores), repeats=2)
    tracemalloc.start()
    search()
    megabytes = tracemalloc.get_traced_memory()[1] // 10**6
    tracemalloc.stop()
    values = (scores[np.arange(n), tree.predict(x)].mean() for tree in (policy, greedy))
    print_row(depth, n, ours, theirs, ours / theirs, megabytes, *values)


def time_contrasts():
    """By the clock, since R runs in another process. The first fit of each is not timed."""
    cell = load_study([BUNDLED / "config" / "arms.yaml"]).cell("unlike", 1500)
    grf = next(method for method, _ in cell.wanted if method.name == "grf")

    def flexible(trial):
        arms = drcate.MultiArmDRLearner(basis="flexible", n_jobs=1).fit(
            y=trial.sample.y, t=trial.sample.t, X=trial.sample.x
        )
        return [arms.contrast(arm, 0).effect_interval(trial.at.v) for arm in (1, 2)]

    def seconds_of(fit):
        fit(cell.trial(0)[0])
        trial, start = cell.trial(1)[0], time.perf_counter()
        fit(trial)
        return time.perf_counter() - start

    ours, theirs = seconds_of(flexible), seconds_of(grf.fit)
    print_row(ours, theirs, theirs / ours)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        print_header("Depth", "n", "Our seconds", "EconML's", "Ratio", "Our MB", "Our mean score", "EconML's")
        for depth, n in [(2, 100_000), (2, 400_000), (3, 5000)]:
            time_trees(depth, n)
        if shutil.which("Rscript"):
            print_header("Three flexible arms, seconds", "grf, seconds", "Ratio")
            time_contrasts()
