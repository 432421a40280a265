"""The estimator against the paper's formulas, written as plain loops."""

import functools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import drcate
from drcate import DrcateError
from drcate.core import arrays
from drcate.core.folds import make_folds
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.core.seeds import random_stream
from drcate.inference.doubly_robust import regress_scores
from drcate.inference.draws import NuisanceDraws, PseudoOutcomes
from drcate.inference.score import Score
from drcate.inference.stages.basis import Basis
from drcate.inference.stages.least_squares import SecondStage, finish_together
from drcate.inference.tally import thinned
from drcate.inference.treatments.arms import TwoArms

pytestmark = pytest.mark.filterwarnings("ignore::drcate.core.errors.DrcateWarning")
NEW = np.array([[0.0, 0.0], [1.0, -2.0], [-0.5, 3.0]])
RESAMPLES = 30
estimate_from_draws = functools.partial(drcate.estimate_from_draws, basis="linear")


def problem(n=60, draws=25, seed=0):
    rng = np.random.default_rng(seed)
    v, t = rng.normal(size=(n, 2)), 1.0 * (np.arange(n) % 2)
    propensity, m0, m1 = rng.normal(size=(3, draws, n))
    return {
        "y": t * v[:, 0] + rng.normal(size=n),
        "t": t,
        "V": v,
        "propensity": expit(2 * propensity),
        "m0": m0,
        "m1": m1,
    }


def by_loops(y, t, V, propensity, m0, m1, at, weighting, clip, fold="whole"):
    """Every draw on every resample. The weighted bootstrap averages w and w Z over the draws first."""
    draws, n = m0.shape
    z, w = np.empty((draws, n)), np.ones((draws, n))
    for b in range(draws):
        for i in range(n):
            e = propensity[b, i]
            if weighting == "overlap":
                w[b, i] = e * (1 - e)
            else:
                e = min(max(e, clip), 1 - clip)
            z[b, i] = m1[b, i] - m0[b, i] + t[i] * (y[i] - m1[b, i]) / e - (1 - t[i]) * (y[i] - m0[b, i]) / (1 - e)

    def predict(rows, z, w):
        design = np.column_stack([np.ones(n), V])[rows] * np.sqrt(w[rows, None])
        return np.column_stack([np.ones(len(at)), at]) @ np.linalg.lstsq(design, (z * np.sqrt(w))[rows])[0]

    per_draw = [predict(np.arange(n), z[b], w[b]) for b in range(draws)]
    rng, per_resample = random_stream(0, "bootstrap", fold), []
    for _ in range(RESAMPLES):
        rows = rng.integers(n, size=n)
        if weighting == "overlap":
            per_resample.append(predict(rows, (w * z).mean(axis=0) / w.mean(axis=0), w.mean(axis=0)))
        else:
            per_resample.append(np.mean([predict(rows, z[b], w[b]) for b in range(draws)], axis=0))
    return np.mean(per_draw, axis=0), np.var(per_draw, axis=0, ddof=1) + np.var(per_resample, axis=0, ddof=1)


@pytest.mark.parametrize(("weighting", "clip"), [("none", 0.0), ("none", 0.1), ("overlap", 0.1)])
def test_estimate_and_variance_equal_the_loops(weighting, clip, monkeypatch):
    monkeypatch.setattr(arrays, "BATCH_CELLS", 200)  # several batches, of uneven size
    data = problem()
    fit = estimate_from_draws(**data, weighting=weighting, clip=clip, resamples=RESAMPLES)
    estimate, variance = by_loops(**data, at=NEW, weighting=weighting, clip=clip)
    np.testing.assert_allclose([fit.effect(NEW), fit.effect_stderr(NEW) ** 2], [estimate, variance], rtol=1e-9)

    ate, ate_variance = by_loops(**data | {"V": np.empty((60, 0))}, at=np.empty((1, 0)), weighting=weighting, clip=clip)
    np.testing.assert_allclose([fit.ate(), fit.ate_stderr() ** 2], [ate[0], ate_variance[0]], rtol=1e-9)
    np.testing.assert_allclose(fit.coefficients()["estimate"] @ np.column_stack([np.ones(3), NEW]).T, estimate)


def test_sample_splitting_averages_the_halves_and_quarters_their_variances():
    data = problem()
    sample, folds = Sample(data["V"], data["V"], data["t"], data["y"]), make_folds(data["t"], True, 0)
    assert sorted([*folds[0].test, *folds[0].train]) == list(range(60))
    assert list(folds[0].test) == list(folds[1].train)

    def of_fold(fold):
        return np.array([data[name][:, fold.test] for name in ("propensity", "m0", "m1")])

    def draws_for(fold, is_precise):
        propensity, outcome = np.split(of_fold(fold), [1])
        return [NuisanceDraws(propensity=propensity, outcome=outcome)]

    parts = sample, Score(TwoArms(clip=0.05)), Basis(sample.v), folds, draws_for
    fit = regress_scores(*parts, resamples=RESAMPLES, seed=0)
    estimates, variances = zip(
        *(
            by_loops(*(data[k][fold.test] for k in "ytV"), *of_fold(fold), NEW, "none", 0.05, fold.name)
            for fold in folds
        ),
        strict=True,
    )
    np.testing.assert_allclose(fit.cate.effect(fit.basis(NEW)), sum(estimates) / 2)
    np.testing.assert_allclose(fit.cate.stderr(fit.basis(NEW)) ** 2, sum(variances) / 4)


@given(seed=st.integers(0, 1000), propensity=st.floats(0.05, 0.95))
def test_with_a_constant_propensity_weighting_changes_nothing(seed, propensity):
    data = problem(seed=seed) | {"propensity": np.full(60, propensity)}
    plain, weighted = (estimate_from_draws(**data, weighting=w, resamples=RESAMPLES) for w in ("none", "overlap"))
    np.testing.assert_allclose(weighted.effect_interval(NEW), plain.effect_interval(NEW))
    np.testing.assert_allclose(weighted.ate_interval(), plain.ate_interval())


@given(seed=st.integers(0, 1000), weighting=st.sampled_from(["none", "overlap"]), power=st.integers(-9, 9))
def test_swapping_the_arms_flips_the_effect_whatever_the_units(seed, weighting, power):
    data, unit = problem(seed=seed), 10.0**power
    swapped = {"t": 1 - data["t"], "propensity": 1 - data["propensity"], "V": (data["V"] + 7) / unit}
    swapped |= {"y": unit * data["y"], "m0": unit * data["m1"], "m1": unit * data["m0"]}
    first, second = (estimate_from_draws(**d, weighting=weighting, resamples=RESAMPLES) for d in (data, swapped))
    np.testing.assert_allclose(second.effect() / unit, -first.effect(), atol=1e-8)
    np.testing.assert_allclose(second.effect_stderr() / unit, first.effect_stderr(), rtol=1e-8)


def test_the_band_has_its_level_and_the_test_is_wald():
    fit = estimate_from_draws(**problem())
    design, cate = fit.fit_.basis(fit.data_.sample.v), fit.fit_.cate
    errors = np.random.default_rng(1).multivariate_normal(np.zeros(3), cate.covariance, 20_000) @ design.T
    for simultaneous, holds in [(True, True), (False, False)]:
        half_width = fit.effect_interval(simultaneous=simultaneous)[1] - fit.effect()
        assert (abs((np.abs(errors) <= half_width).all(axis=1).mean() - 0.95) < 0.012) == holds
    statistic = cate.coefficients[1:] @ np.linalg.solve(cate.covariance[1:, 1:], cate.coefficients[1:])
    assert fit.heterogeneity_test() == pytest.approx((statistic, 2, stats.chi2.sf(statistic, 2)))


@pytest.mark.parametrize("weighting", ["none", "overlap"])
def test_later_projections_equal_a_fit_on_that_modifier_alone(weighting):
    data = problem()
    fit, groups = (estimate_from_draws(**data, weighting=weighting), np.where(data["V"][:, 1] > 0, "high", "low"))
    curve = fit.effect_by_modifier("v1")
    alone = estimate_from_draws(**data | {"V": data["V"][:, 0]}, weighting=weighting, basis="spline")
    np.testing.assert_allclose(
        [curve["lower"], curve["upper"]], alone.effect_interval(curve.index.to_numpy()), atol=1e-5
    )
    table, alone = fit.group_effects(groups), estimate_from_draws(**data | {"V": groups}, weighting=weighting)
    np.testing.assert_allclose([table["lower"], table["upper"]], alone.effect_interval(["high", "low"]), atol=1e-5)
    assert table.loc["high", "rows"] == np.sum(groups == "high")


def test_resamples_that_lose_a_rare_category_are_redrawn_and_counted():
    data = problem()
    data["V"][:, 1] = np.arange(60) < 2
    summary = estimate_from_draws(**data).summary()
    lost = (1 - 2 / 60) ** 60
    assert summary.redrawn_resamples == pytest.approx(500 * lost / (1 - lost), rel=0.4)
    assert np.isfinite(summary.coefficients.to_numpy()).all()


def test_memory_does_not_grow_with_the_draws():
    def peak(draws):
        data = problem(n=4000, draws=1)
        data |= {name: np.broadcast_to(data[name], (draws, 4000)) for name in ("m0", "m1")}
        tracemalloc.start()
        estimate_from_draws(**data, resamples=RESAMPLES)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(5000) < 1.2 * peak(500)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: {"m0": d["m0"].T}, r"m0 must have the shape \(draws, 60\).*Transpose"),
        (lambda d: {"m1": d["m1"][:5]}, "numbers of draws differ"),
        (lambda d: {"propensity": d["m0"]}, "probability, not a logit"),
        (lambda d: {"m1": d["m1"] * np.nan}, r"m1\[0, 0\] is nan"),
        (lambda d: {"propensity": 0 * d["m0"], "clip": 0}, "Set clip above 0"),
        (lambda d: {"clip": 0.5}, "clip should be less than 0.5"),
    ],
)
def test_bad_draws(change, message):
    with pytest.raises(DrcateError, match=message):
        estimate_from_draws(**problem() | change(problem()))


@pytest.mark.parametrize("design", [SamplingDesign(), SamplingDesign(clusters=np.arange(120) // 3)])
def test_stages_that_share_resamples_get_what_each_would_alone(design):
    rng = np.random.default_rng(0)
    scores = PseudoOutcomes(rng.normal(size=(30, 120)))
    mean = PseudoOutcomes(scores.weighted.mean(axis=0))
    bases = [np.column_stack([np.ones(120), column]) for column in (rng.normal(size=120), np.arange(120) < 2)]

    def stage_of(basis):
        stage = SecondStage(basis, design)
        stage.add(scores)
        return stage

    shared = finish_together(list(map(stage_of, bases)), mean, 150, np.random.default_rng(1))
    assert shared[0].redrawn_resamples == 0 < shared[1].redrawn_resamples
    for basis, found in zip(bases, shared, strict=True):
        alone = stage_of(basis).finish(mean, 150, np.random.default_rng(1))
        assert found.redrawn_resamples == alone.redrawn_resamples
        np.testing.assert_allclose(found.covariance, alone.covariance)


@pytest.mark.parametrize(("rows", "kept"), [(100, 250), (200_000, 250), (1_000_000, 50), (10_000_000, 40)])
def test_a_long_table_keeps_fewer_draws(rows, kept):
    assert len(thinned(1000, rows)) == kept
