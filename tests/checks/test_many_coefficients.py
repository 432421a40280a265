"""The test of no heterogeneity, where the coefficients are too many for a Wald test."""

import numpy as np
import pytest

from drcate.core.sample import Sample
from drcate.estimator.fitting.assembly import FitRecipe, assemble_fit
from drcate.estimator.fitting.effect_basis import FixedBasis
from drcate.estimator.fitting.settings import FitSettings
from drcate.estimator.fitting.sources import GivenDraws
from drcate.inference.draws import NuisanceDraws
from drcate.inference.treatments.arms import TwoArms


@pytest.mark.filterwarnings("error")
def test_a_fit_that_keeps_no_draws_still_counts_the_posterior_term():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(400, 20)), 1.0 * (rng.random(400) < 0.5)
    sample = Sample(y=t * x[:, 0] + rng.normal(size=400), t=t, x=x, v=x)
    noise = rng.normal(size=(2, 200, 400))
    draws = NuisanceDraws(
        propensity=np.full((1, 200, 400), 0.5), outcome=2 * (noise - noise.mean(axis=1, keepdims=True))
    )
    recipe = FitRecipe(FitSettings(draws=200), TwoArms(0.01), FixedBasis("linear", 1))

    def statistic(draws, keep_draws):
        fit, _ = assemble_fit(sample, recipe, GivenDraws(200, lambda fold: [draws]), keep_draws=keep_draws)
        return recipe.basis.heterogeneity_test(fit).statistic

    assert statistic(draws, False) == pytest.approx(statistic(draws, True), rel=1e-4)
    assert statistic(draws, False) < statistic(NuisanceDraws(draws, outcome=0 * noise), False) / 1.5
