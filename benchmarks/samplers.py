"""Our samplers beside stochtree's and beside the bare arithmetic. Run it on an idle machine; it takes two minutes."""

from functools import partial

import numpy as np
import peers
from arviz_stats.base import array_stats
from threadpoolctl import threadpool_limits
from timing import print_header, print_row, timed

from drcate import Bart, BayesianDRLearner, SpikeSlab
from drcate.core.arrays import batches
from drcate.nuisance.bart.bcf import draw_effects
from drcate.nuisance.models import Bcf

DRAWS, REPEATS = 1000, 4  # the least of several runs leaves out compiling and imports
TRAIN, NEW = peers.linear_scenario(1000), peers.linear_scenario(1000, seed=1)


def compare(name, ours, theirs, truth):
    """Both give draws at the held-out rows, with the draws along the last axis but one."""
    (our_seconds, our_draws), (their_seconds, their_draws) = timed(ours, REPEATS), timed(theirs)
    errors, rates = [], []
    for seconds, draws in [(our_seconds, our_draws), (their_seconds, their_draws)]:
        errors.append(np.sqrt(np.mean((draws.mean(axis=-2) - truth) ** 2)))
        rates.append(np.median(array_stats.ess(draws.swapaxes(-1, -2).reshape(-1, 1, DRAWS)[::10])) / seconds)
    print_row(f"{name}: seconds", our_seconds, their_seconds, their_seconds / our_seconds)
    print_row(f"{name}: held-out RMSE", *errors, errors[1] / errors[0])
    print_row(f"{name}: effective draws per second", *rates, rates[0] / rates[1])
    return their_seconds


def run(model, sample, roles):
    for role in roles:
        posterior = model.posterior(role, sample, sample, DRAWS, 0)
        for batch in batches(DRAWS, len(sample)):
            posterior.take(batch.stop - batch.start)


def run_bcf(sample, at):
    return draw_effects(Bcf(cuts="even", learn_scales=False), sample, peers.propensity(sample.x), at, DRAWS, 0)


def run_products(sample):
    x = sample.x.astype(np.float32)
    for _ in range(3000):
        x @ x[0]


def main():
    print_header("n = 1000", "drcate", "other", "ratio")
    stochtree_seconds = compare(
        "BART, stochtree",
        lambda: Bart(cuts="even").posterior("outcome", TRAIN, NEW, DRAWS, 0).take(DRAWS),
        lambda: peers.stochtree_bart(Bart(cuts="even"), TRAIN, NEW, DRAWS, 0),
        np.array([peers.baseline(NEW.x) + arm * peers.effect(NEW.x) for arm in (0, 1)]),
    )
    compare(
        "BCF, stochtree",
        lambda: run_bcf(TRAIN, NEW),
        lambda: peers.stochtree_bcf(Bcf(), TRAIN, NEW, DRAWS, 0),
        peers.effect(NEW.x),
    )
    seconds, _ = timed(
        lambda: BayesianDRLearner("bart", "glm", basis="linear").fit(y=TRAIN.y, t=TRAIN.t, X=TRAIN.x), REPEATS
    )
    print_row("All of DR-BART, stochtree's BART: seconds", seconds, stochtree_seconds, stochtree_seconds / seconds)

    wide, both = peers.linear_scenario(1000, p=2000), ("propensity", "outcome")
    sparse, _ = timed(lambda: run(SpikeSlab(), wide, both), REPEATS)
    products, _ = timed(lambda: run_products(wide), REPEATS)
    print_row("Spike and slab at p = 2000, 3000 products: seconds", sparse, products, sparse / products)

    print()
    print_header("Seconds", "n = 1000", "n = 10,000", "ratio")
    for name, p, work in [
        ("BART", 10, lambda sample: run(Bart(cuts="even"), sample, ["outcome"])),
        ("BCF", 10, lambda sample: run_bcf(sample, sample)),
        ("Spike and slab at p = 200", 200, lambda sample: run(SpikeSlab(), sample, both)),
        ("Spike and slab at p = 2000", 2000, lambda sample: run(SpikeSlab(), sample, both)),
        ("3000 products at p = 2000", 2000, run_products),
    ]:
        small, large = (timed(partial(work, peers.linear_scenario(n, p)), 2)[0] for n in (1000, 10_000))
        print_row(name, small, large, large / small)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
