"""The quick routes against the score's one definition, and several columns of scores against plain loops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drcate.core.folds import WHOLE, make_folds
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.core.seeds import random_stream
from drcate.inference.doubly_robust import regress_scores
from drcate.inference.scores import NuisanceDraws
from drcate.inference.stages.basis import Basis
from drcate.inference.treatments.treatment import Treatment
from drcate.inference.treatments.two_arms import TwoArms
from drcate.inference.weighting import WEIGHTINGS

ROWS, DRAWS, RESAMPLES = 90, 12, 30


def two_arm_draws(seed):
    rng = np.random.default_rng(seed)
    draws = NuisanceDraws(rng.beta(0.5, 0.5, (1, DRAWS, ROWS)).clip(1e-6, 1 - 1e-6), rng.normal(size=(2, DRAWS, ROWS)))
    return rng.normal(size=ROWS), 1.0 * rng.integers(2, size=ROWS), draws


@given(seed=st.integers(0, 1000), clip=st.sampled_from([0, 0.01, 0.3]))
def test_the_fused_score_is_the_defined_one(seed, clip):
    treatment, data = TwoArms(clip), two_arm_draws(seed)
    np.testing.assert_allclose(treatment.scores(*data).weighted, Treatment.scores(treatment, *data).weighted, atol=1e-9)


@given(seed=st.integers(0, 1000), clip=st.sampled_from([0, 0.01, 0.3]), name=st.sampled_from(list(WEIGHTINGS)))
def test_the_fused_arms_differ_by_the_score(seed, clip, name):
    treatment, weighting, (y, t, draws) = TwoArms(clip), WEIGHTINGS[name], two_arm_draws(seed)
    parts = np.zeros((len(treatment.arm_parts), ROWS))
    treatment.add_arm_parts(parts, y, t, draws)
    control, treated = (treatment.arm_ratios(y, t, parts, weighting.target, arm)[0][0] for arm in (0, 1))
    (scores,) = weighting.scores(treatment, y, t, draws).weighted
    np.testing.assert_allclose(treated - control, scores.sum(axis=0), atol=1e-8)
    np.testing.assert_allclose(treatment.mean_outcome(parts), draws.outcome.sum(axis=1))


def test_draws_of_another_shape_never_reach_the_compiled_loop():
    y, t, draws = two_arm_draws(0)
    for data in ((y, t[:1], draws), (y, t, draws.map(lambda values: values[..., 1:]))):
        with pytest.raises(ValueError, match="shapes"):
            TwoArms().scores(*data)


class ThreeArms(Treatment):
    """Only what the tally and the second stage ask for. Each arm's mean is a column."""

    contrasts, propensities, arm_parts = np.eye(3), 3, ()

    def residual(self, y, t, outcome):
        return y - np.choose(t.astype(int), outcome)

    def representer(self, t, propensity):
        return np.array([(t == arm) / chance for arm, chance in enumerate(propensity)])

    def overlap_weights(self, propensity):
        return 1 / np.sum(1 / propensity, axis=0)

    def overlap_representer(self, t, propensity):
        return self.overlap_weights(propensity) * self.representer(t, propensity)

    def times_clipped(self, propensity):
        return 0

    def add_arm_parts(self, sums, y, t, draws):
        pass


ThreeArms.__abstractmethods__ = frozenset()


def three_arm_fit(weighting, design, sample_split=False):
    rng = np.random.default_rng(0)
    v, t = rng.normal(size=(ROWS, 2)), 1.0 * (np.arange(ROWS) % 3)
    sample = Sample(v, v, t, t * v[:, 0] + rng.normal(size=ROWS), design=design)
    draws = NuisanceDraws(np.moveaxis(rng.dirichlet([4] * 3, (DRAWS, ROWS)), 2, 0), rng.normal(size=(3, DRAWS, ROWS)))

    def batches(fold, is_precise):
        return [draws.map(lambda values, some=some: values[:, some, fold.test]) for some in (slice(5), slice(5, None))]

    parts = sample, ThreeArms(), WEIGHTINGS[weighting], Basis(v), make_folds(t, sample_split, 0), batches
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
