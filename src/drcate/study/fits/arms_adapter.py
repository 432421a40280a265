"""`MultiArmDRLearner`: each arm against arm 0, and a policy tree."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drcate.core.errors import DrcateError, collected_warnings
from drcate.estimator.arm_effects import ArmEffects
from drcate.estimator.questions.arms import arms_of
from drcate.inference.projection import normal_multiplier
from drcate.study.fits.assembled import with_t_limits
from drcate.study.fits.many_columns import fitted
from drcate.study.fits.trial import BAND_LEVELS, Estimate, Trial
from drcate.study.sources.datasets import TreatedPoints

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


def fit(trial: Trial, method: "Method") -> Estimate:
    at = trial.at
    assert isinstance(at, TreatedPoints)
    if not np.isin([0, *at.t], trial.sample.t).all():
        raise DrcateError("An arm has no rows.")
    arms: ArmEffects = fitted(trial, method, "several arms")
    with collected_warnings():  # which say that some locations lie outside the data
        contrasts = {arm: arms.contrast(arm, 0) for arm in np.unique(at.t)}
        last, effect, stderr = contrasts[at.t.max()], np.empty(len(at)), np.empty(len(at))
        for arm, own in contrasts.items():
            v = at.v[at.t == arm]
            effect[at.t == arm], stderr[at.t == arm] = own.effect(v), own.effect_stderr(v)
        estimate = Estimate(effect, stderr, last.ate(), last.ate_stderr(), diagnostics=arms.summary().diagnostics)
        if at.v.size:
            estimate = replace(estimate, heterogeneity_p=last.heterogeneity_test().p_value)
            policy = arms.policy_tree(method.settings.policy_depth, better="higher")
            value = policy.value(1 - method.level).loc["tree"]
            # Its interval is then the normal one of this SE.
            stderr = (value["upper"] - value["mean"]) / normal_multiplier(1 - method.level)
            estimate = replace(estimate, policy=policy.predict(at.v), value=value["mean"], value_stderr=stderr)
        else:
            columns = np.eye(len(contrasts) + 1)[arms_of(arms.data_).order]
            estimate = estimate.with_bands(arms.fit_.ate.band_multipliers(columns[1:] - columns[0], 1 - BAND_LEVELS))
    return with_t_limits(estimate, arms.fit_.sample.design, method.level)
