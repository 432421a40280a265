"""The quick routes against the score's one definition, and several columns of scores against plain loops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from drcate.core.coding import ArmIndicators
from drcate.core.folds import WHOLE, make_folds
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.core.seeds import random_stream
from drcate.estimator.fitting.assembly import FitRecipe, assemble_fit
from drcate.estimator.fitting.effect_basis import FixedBasis
from drcate.estimator.fitting.fitted_models import FittedModels
from drcate.estimator.fitting.settings import FitSettings
from drcate.inference.averages import estimate_arm_means
from drcate.inference.doubly_robust import regress_scores
from drcate.inference.draws import NuisanceDraws
from drcate.inference.outcomes.missing import MissingOutcome
from drcate.inference.score import WEIGHTINGS, Score
from drcate.inference.stages.basis import Basis
from drcate.inference.treatments.arms import Arms, TwoArms

ROWS, DRAWS, RESAMPLES = 90, 12, 30
SEEDS, CLIPS, TARGETS = st.integers(0, 1000), st.sampled_from([0, 0.01, 0.3]), st.sampled_from(["all", "overlap"])


def two_arm_draws(seed):
    """Every other seed gives a response for each draw."""
    rng = np.random.default_rng(seed)
    propensity = rng.beta(0.5, 0.5, (1, DRAWS, ROWS)).clip(1e-6, 1 - 1e-6)
    draws = NuisanceDraws(propensity=propensity, outcome=rng.normal(size=(2, DRAWS, ROWS)))
    return rng.normal(size=(DRAWS, ROWS) if seed % 2 else ROWS), 1.0 * rng.integers(2, size=ROWS), draws


def as_a_contrast(clip, y, t, draws):
    both = NuisanceDraws(draws, propensity=np.concatenate([1 - draws.propensity, draws.propensity]))
    return Arms(clip).between(np.eye(2)), y, t, both


@given(seed=SEEDS, clip=CLIPS, target=TARGETS)
def test_the_fused_score_is_that_of_a_contrast_of_arms(seed, clip, target):
    data = two_arm_draws(seed)
    fused, defined = TwoArms(clip).scores(*data, target), Arms.scores(*as_a_contrast(clip, *data), target)
    np.testing.assert_allclose(fused.weighted, defined.weighted, atol=1e-9)
    assert defined.weights is fused.weights is None or np.allclose(fused.weights, defined.weights)


@given(seed=SEEDS, clip=CLIPS)
def test_the_fused_terms_are_those_of_a_contrast_of_arms(seed, clip):
    def ratios(treatment, y, t, draws, target):
        treatment.add_terms(terms := treatment.zero_terms(ROWS), y, t, draws)
        return treatment.ratios(t, terms | {"response": np.atleast_2d(y).mean(axis=0)}, target)

    data = two_arm_draws(seed)
    # Two arms clip their odds as 1 / e - 1, and several as the other arm's chance over e.
    for target in ("all", "overlap", *["treated", "control"] * (clip == 0)):
        fused, defined = ratios(TwoArms(clip), *data, target), ratios(*as_a_contrast(clip, *data), target)
        np.testing.assert_allclose(fused, defined, atol=1e-8)


@given(seed=SEEDS, clip=CLIPS, target=TARGETS)
def test_the_arms_differ_by_the_score(seed, clip, target):
    treatment, (y, t, draws) = TwoArms(clip), two_arm_draws(seed)
    treatment.add_terms(terms := treatment.zero_terms(ROWS), y, t, draws)
    ((control, treated), _), (scores,) = (
        treatment.ratios(t, terms, target)[0],
        treatment.scores(y, t, draws, target).weighted,
    )
    np.testing.assert_allclose(treated - control, scores.sum(axis=0), atol=1e-8)


def test_draws_of_another_shape_never_reach_the_compiled_loop():
    y, t, draws = two_arm_draws(0)
    for data in ((y, t[:1], draws), (y[:1], t, draws), (y, t, draws.map(lambda values: values[..., 1:]))):
        with pytest.raises(ValueError, match="shapes"):
            TwoArms().scores(*data)


@pytest.mark.parametrize("treatment", [TwoArms(0.01), Arms(0.01, coding=ArmIndicators(3))], ids=["two", "three"])
def test_the_chance_of_being_seen_corrects_a_wrong_outcome_model(treatment):
    """The outcome model lacks the modifier, so only the chance of being seen can make the effect right."""
    rng, rows = np.random.default_rng(0), 6000
    x, t = rng.normal(size=(rows, 1)), 1.0 * rng.integers(treatment.coding.arms, size=rows)
    y = np.where(rng.random(rows) < expit(0.5 + x[:, 0]), t * (1 + 2 * x[:, 0]) + rng.normal(size=rows), np.nan)
    sample = Sample(x, x[:, :0], t, np.nan_to_num(y), coding=treatment.coding, seen=~np.isnan(y))
    models = dict.fromkeys(["propensity", "outcome"], "glm")
    recipe = FitRecipe(FitSettings(draws=60), treatment, FixedBasis("linear", 3), models, MissingOutcome(0.001))
    fit, diagnostics = assemble_fit(sample, recipe, FittedModels(recipe, sample))
    assert list(diagnostics) == ["propensity", "outcome", "missingness"]
    assert np.nanmean(y[t == 1]) > 1.5
    for target in ("all", "overlap", 1):
        means = estimate_arm_means(fit, target, np.zeros(rows, int))
        (effect,), (stderr,) = means.moments(np.eye(treatment.coding.arms)[[1]] - np.eye(treatment.coding.arms)[[0]])
        assert abs(effect - 1) < 3 * stderr < 0.45


def three_arm_fit(weighting, design, sample_split=False):
    rng = np.random.default_rng(0)
    v, t = rng.normal(size=(ROWS, 2)), 1.0 * (np.arange(ROWS) % 3)
    sample = Sample(v, v, t, t * v[:, 0] + rng.normal(size=ROWS), design=design)
    propensity = np.moveaxis(rng.dirichlet([4] * 3, (DRAWS, ROWS)), 2, 0)
    draws = NuisanceDraws(propensity=propensity, outcome=rng.normal(size=(3, DRAWS, ROWS)))

    def batches(fold, is_precise):
        return [draws.map(lambda values, some=some: values[:, some, fold.test]) for some in (slice(5), slice(5, None))]

    score = Score(Arms(coding=ArmIndicators(3)), weighting=WEIGHTINGS[weighting])
    parts = sample, score, Basis(v), make_folds(t, sample_split, 0), batches
    return regress_scores(*parts, resamples=RESAMPLES, seed=0, keep=range(DRAWS)), draws


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("design", [SamplingDesign(), SamplingDesign(1.0 + np.arange(ROWS) % 4, np.arange(ROWS) // 2)])
def test_three_columns_get_the_joint_covariance_of_plain_loops(weighting, design):
    fit, draws = three_arm_fit(weighting, design)
    y, t, regressors = fit.sample.y, fit.sample.t, fit.basis(fit.sample.v)
    z, w = np.empty((DRAWS, 3, ROWS)), np.empty((DRAWS, ROWS))
    for b, row in np.ndindex(DRAWS, ROWS):
        e, m = draws.propensity[:, b, row], draws.outcome[:, b, row]
        w[b, row] = design.row_weights(ROWS)[row] / (sum(1 / e) if weighting == "overlap" else 1)
        z[b, :, row] = [m[arm] + (t[row] == arm) * (y[row] - m[arm]) / e[arm] for arm in range(3)]

    def coefficients(z, w):
        return np.concatenate([np.linalg.lstsq(regressors * np.sqrt(w)[:, None], own * np.sqrt(w))[0] for own in z])

    per_draw, mean = list(map(coefficients, z, w)), (w[:, None] * z).mean(axis=0) / w.mean(axis=0)
    resamples = design.resample_counts(ROWS, RESAMPLES, random_stream(0, "bootstrap", WHOLE.name))
    per_resample = [coefficients(mean, counts * w.mean(axis=0)) for counts in resamples]
    np.testing.assert_allclose(fit.cate.coefficients, np.mean(per_draw, axis=0))
    np.testing.assert_allclose(fit.cate.posterior_covariance, np.cov(per_draw, rowvar=False))
    np.testing.assert_allclose(fit.cate.bootstrap_covariance, np.cov(per_resample, rowvar=False))


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("sample_split", [False, True])
def test_the_kept_draws_of_three_columns_give_the_same_regression_later(weighting, sample_split):
    fit, _ = three_arm_fit(weighting, SamplingDesign(), sample_split)
    later = fit.project(fit.basis, fit.sample.v)
    np.testing.assert_allclose(later.coefficients, fit.cate.coefficients, atol=1e-6)
    np.testing.assert_allclose(later.covariance, fit.cate.covariance, atol=1e-6)
    assert fit.ate.covariance.shape == (3, 3)
