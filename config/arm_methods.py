"""EconML's learners for several arms, with its own choice among linear models and forests for the nuisances."""

import numpy as np
from econml.dr import ForestDRLearner
from econml.policy import DRPolicyTree


def dr_learner(sample, at, rng):
    learner = ForestDRLearner(n_jobs=1, random_state=rng.integers(2**31))
    learner.fit(sample.y, sample.t.astype(int), X=sample.x)
    found = learner.effect_inference(at.x, T0=0, T1=at.t.astype(int))
    return found.point_estimate, found.stderr


def policy_tree(sample, at, rng):
    """It states no effects, so these are the differences of its leaves' values."""
    tree = DRPolicyTree(max_depth=2, random_state=rng.integers(2**31)).fit(sample.y, sample.t.astype(int), X=sample.x)
    effect = tree.predict_value(at.x)[np.arange(len(at)), at.t.astype(int) - 1]
    return {"effect": effect, "policy": tree.predict(at.x)}
