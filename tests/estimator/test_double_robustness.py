import numpy as np
import pytest
from scipy.special import expit

from drcate import BayesianDRLearner


@pytest.mark.parametrize("propensity_wrong", [False, True])
@pytest.mark.parametrize("outcome_wrong", [False, True])
def test_only_two_wrong_models_bias_the_estimate(propensity_wrong, outcome_wrong):
    rng, n = np.random.default_rng(0), 8000
    x = rng.normal(size=(n, 2))
    unseen = np.abs(x[:, 1]) - 0.8  # a linear model cannot express this
    t = rng.random(n) < expit(0.5 * x[:, 0] + 1.5 * propensity_wrong * unseen)
    y = x[:, 0] + 1.5 * outcome_wrong * unseen + t * (1 + 0.5 * x[:, 0]) + rng.normal(size=n)
    model = BayesianDRLearner("glm", "glm", basis="linear", draws=300, resamples=100).fit(y=y, t=t, X=x, V=x[:, 0])

    at = np.array([-1.0, 0.0, 1.0])
    errors = np.abs(model.effect(at) - (1 + 0.5 * at)) / model.effect_stderr(at)
    assert model.effect_stderr(at).max() < 0.06
    assert errors.min() > 8 if propensity_wrong and outcome_wrong else errors.max() < 4
