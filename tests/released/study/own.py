"""A user's file, written against the import paths of release 0.1.0."""

import numpy as np
from drcate.competitors.options import Forest
from drcate.inference.basis import Basis

from drcate.competitors.learners import forest


def two_forests(sample, at, rng, trees):
    regressor, _ = forest.learners(Forest(trees=trees), int(rng.integers(2**32)))
    m0, m1 = (regressor.fit(sample.x[sample.t == arm], sample.y[sample.t == arm]).predict(at.x) for arm in (0, 1))
    design = Basis(sample.v)(at.v)
    return design @ np.linalg.lstsq(design, m1 - m0)[0], np.full(len(at), 0.3)


def counts(n, rng, gain):
    x = rng.uniform(size=(n, 3))
    t = rng.random(n) < 0.2 + 0.6 * x[:, 1]
    return x, t, rng.poisson(1 + np.exp(x[:, 1]) + t * gain * x[:, 0]), gain * x[:, 0]
