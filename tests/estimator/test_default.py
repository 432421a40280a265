"""The default fit, on ordinary data that could mislead it. Each truth is known."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr

import drcate
from drcate import BayesianDRLearner, DrcateWarning
from drcate.core.coding import NO_EFFECT
from drcate.core.sample import Sample
from drcate.nuisance.additive.screening import acts_as_codes
from drcate.nuisance.additive.terms import Terms

pytestmark = pytest.mark.slow


def fitted(draws=200, **data):
    with warnings.catch_warnings(action="ignore"):
        return BayesianDRLearner(draws=draws).fit(**data)


def covered(fit, truth):
    lower, upper = fit.effect_interval()
    return np.mean((lower <= truth) & (truth <= upper))


def reloaded(fit, folder):
    fit.save(folder / "fit.drcate")
    return drcate.load(folder / "fit.drcate")


def test_the_effect_is_flexible_and_the_summary_has_the_papers_coefficients():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(600, 2)), rng.integers(2, size=600)
    data = {"y": t * (np.abs(x[:, 0]) + x[:, 1]) + rng.normal(0, 0.3, 600), "t": t, "X": x}
    fit = fitted(**data)
    with pytest.warns(DrcateWarning, match="does not fit"):
        papers = BayesianDRLearner(basis="linear", draws=200).fit(**data)
    assert fit.effect([[-1.5, 0], [0, 0], [1.5, 0]]) == pytest.approx([1.5, 0, 1.5], abs=0.3)
    columns = ["estimate", "stderr"]
    np.testing.assert_allclose(fit.summary().coefficients[columns], papers.coefficients()[columns], rtol=1e-4)


def test_a_slope_that_holds_only_in_a_subgroup_is_found_and_saved(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(5000, 6))
    t, effect = rng.random(5000) < expit(0.5 * x[:, 0]), 0.7 * (x[:, 2] > 0.3) * x[:, 3]
    fit = fitted(y=x[:, 0] + t * effect + rng.normal(size=5000), t=t, X=x)
    assert covered(fit, effect) > 0.9 and np.std(fit.effect() - effect) < 0.12
    np.testing.assert_array_equal(reloaded(fit, tmp_path).effect(x[:50]), fit.effect(x[:50]))


def test_the_scores_mend_a_shape_that_the_outcome_model_cannot_have():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(3000, 3)), rng.integers(2, size=3000)
    effect, rigid = x[:, 0] * x[:, 1], drcate.AdditiveBcf(interactions=False, effect_trees=1, arm_trees=0, base=0.01)
    fit = BayesianDRLearner(rigid, draws=200).fit(y=t * effect + rng.normal(size=3000), t=t, X=x, propensity=0.5)
    assert fit.fit_.flexible.route == "outcome model"
    assert covered(fit, effect) > 0.9 and np.std(fit.effect() - effect) < 0.3


@pytest.mark.parametrize("columns", [61, 600])
def test_a_curved_confounder_is_followed_among_any_number_of_covariates(columns):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, columns))
    t = rng.random(300) < expit(x[:, 0] ** 2 - 1)
    y = 2 * x[:, 0] ** 2 + t + rng.normal(size=300)
    fit = fitted(y=y, t=t, X=x, V=x[:, 1])
    assert abs(fit.ate() - 1) < 2.5 * fit.ate_stderr() < 1 < y[t].mean() - y[~t].mean() - 1


def test_an_index_follows_a_steep_surface_but_is_not_bent_to_a_few_huge_amounts():
    def indexes(y):
        straight = np.column_stack([np.ones(300), x])
        terms, residual = Terms.of(x, NO_EFFECT), y - straight @ np.linalg.lstsq(straight, y)[0]
        return terms.with_interactions(Sample(x, x, np.zeros(300), y), np.zeros(300), residual, indexes=True).indexes

    rng = np.random.default_rng(0)
    x, amounts = rng.normal(size=(300, 6)), rng.lognormal(size=300)
    amounts[np.argsort(x.sum(axis=1))[-2:]] = 30, 60
    assert indexes(np.exp(0.4 * x.sum(axis=1)) + rng.normal(0, 0.3, 300)) and not indexes(amounts)


def test_a_slope_that_varies_by_site_is_followed_in_both_models_and_in_the_effect(tmp_path):
    rng = np.random.default_rng(3)
    site, x = rng.integers(40, size=3000), rng.normal(size=(3000, 2))
    level, slope, gain = rng.normal(size=(3, 40))[:, site]
    t = rng.random(3000) < expit(0.5 * level + 0.7 * slope * x[:, 0])
    effect = 1 + 0.7 * gain * x[:, 1]
    fit = fitted(y=level + slope * x[:, 0] + t * effect + rng.normal(size=3000), t=t, X=np.column_stack([site, x]))
    assert abs(fit.ate() - effect.mean()) < 0.12  # the slopes alone would confound it by 0.45
    assert np.sqrt(np.mean((fit.effect() - effect) ** 2)) < 0.5 * effect.std() and covered(fit, effect) > 0.85
    assert np.array_equal(reloaded(fit, tmp_path).effect(), fit.effect())


def test_sites_that_are_coded_as_integers_are_adjusted_for(tmp_path):
    rng = np.random.default_rng(0)
    site, (level, gain) = rng.integers(100, size=3000), rng.normal(size=(2, 100))
    X, t = pd.DataFrame({"site": site, "age": rng.normal(size=3000)}), rng.random(3000) < expit(level[site])
    effect = 1 + gain[site]
    fit = fitted(y=2 * level[site] + t * effect + rng.normal(size=3000), t=t, X=X)
    assert abs(fit.ate() - effect.mean()) < 2.5 * fit.ate_stderr() < 0.2 and covered(fit, effect) > 0.9
    new = X[:30].assign(site=[50.5, *site[1:30]])
    stderrs = reloaded(fit, tmp_path).effect_stderr(new)
    np.testing.assert_array_equal(stderrs, fit.effect_stderr(new))
    assert stderrs[0] > 0.8 > np.median(stderrs)  # a site that no row had is as unknown as the sites are unlike


def test_a_rare_randomised_treatment_gets_about_the_se_of_its_few_rows():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(6000, 3)), rng.random(6000) < 0.005
    fit = fitted(draws=None, y=2 * x[:, 0] + t + rng.normal(size=6000), t=t, X=x)
    assert 0.8 < fit.ate_stderr() * np.sqrt(t.sum()) < 1.7 and not fit.summary().warnings


def test_rows_without_overlap_are_named_and_widen_only_the_answers_that_need_them(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"nodes": rng.poisson(3, 1500) * rng.integers(2, size=1500), "age": rng.uniform(40, 80, 1500)})
    never = X["nodes"] == 0
    t = ~never.to_numpy() & (rng.random(1500) < 0.4)
    y = t + X["age"] / 20 + rng.normal(size=1500)
    fit = reloaded(fitted(y=y, t=t, X=X), tmp_path)
    (warning,) = fit.summary().warnings
    assert "no chance of t = True. They are typically those where nodes = 0." in warning
    assert fit.ate_stderr() > never.mean() * y.std() / 3 > 2 * fit.ate_stderr("treated")
    assert fit.effect_stderr()[never].mean() > y.std() / 3 > 2 * fit.effect_stderr()[~never].mean()
    assert fit.fitted_.about_overlap("treated") == []


def test_the_allowance_for_overlap_grows_by_degrees():
    rng = np.random.default_rng(0)
    x, uniform, noise = rng.normal(size=(1000, 2)), rng.random(1000), rng.normal(size=1000)
    fits = [fitted(100, y=x[:, 0] + noise, t=uniform < expit(slope * x[:, 0]), X=x) for slope in (0.5, 2, 3, 5)]
    sds = np.sqrt([fit.summary().ate_variance_unidentified for fit in fits])
    assert sds[0] < 0.1 * fits[0].ate_stderr() and (np.diff(sds) > 0).all() and (np.diff(sds)[1:] < 0.2).all()


def test_risks_and_their_limits_stay_in_range():
    rng = np.random.default_rng(0)
    income, t = rng.lognormal(0, 1, 400), rng.random(400) < 0.5
    data = {"y": rng.random(400) < 0.005 + t * 0.99 * ndtr(2 * income), "t": t, "X": pd.DataFrame({"income": income})}
    for basis in ("flexible", "linear"):
        with warnings.catch_warnings(action="ignore"):
            fit = BayesianDRLearner(basis=basis, draws=100).fit(**data)
        risks = [fit.outcomes(), fit.arm_means()[["mean", "lower", "upper"]]]
        differences = [*fit.effect_interval(simultaneous=True), fit.effect_by_modifier("income")[["lower", "upper"]]]
        differences.append(fit.sensitivity(0.5, 0.5).table[["upper_bound", "upper"]])
        assert all(np.min(values) >= 0 and np.max(values) <= 1 for values in map(np.asarray, risks))
        assert max(np.abs(np.asarray(values)).max() for values in differences) == 1


def test_noise_among_many_modifiers_does_not_pass_for_effects_on_a_risk(tmp_path):
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(2000, 30)), rng.integers(2, size=2000)
    fit = fitted(y=rng.random(2000) < 0.3 + 0.04 * t, t=t, X=x, propensity=0.5)
    assert fit.effect().std() < 0.03 and not fit.summary().warnings
    np.testing.assert_array_equal(reloaded(fit, tmp_path).effect(x[:50]), fit.effect(x[:50]))


def test_an_arm_without_events_gets_the_se_that_its_rows_allow():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(2000, 2)), np.arange(2000) < 25
    fit = fitted(y=~t & (rng.random(2000) < 0.04), t=t, X=x)
    assert fit.ate_interval()[1] > 0  # since 0.96^25 is over a third


def test_coefficients_of_a_rare_category_come_with_a_caution():
    rng = np.random.default_rng(0)
    X, t = pd.DataFrame({"age": rng.normal(size=300), "site": ["rare"] * 8 + ["usual"] * 292}), np.arange(300) % 2
    fit = fitted(y=t + rng.normal(size=300), t=t, X=X)
    assert "Their coefficients and intervals are not reliable" in fit.summary().notes[0] and not fit.summary().warnings
    with pytest.warns(DrcateWarning, match="site has categories with under 5 rows"):
        assert len(fit.coefficients()) == 3


@pytest.mark.parametrize(
    ("function", "is_code"),
    [
        (lambda value, rng: rng.normal(size=40)[value], True),
        (lambda value, rng: 0 * value, False),
        (lambda value, rng: np.sin(value / 3), False),
    ],
    ids=["levels", "nothing", "a wave"],
)
def test_only_a_column_whose_order_means_nothing_is_taken_as_codes(function, is_code):
    rng = np.random.default_rng(0)
    value = rng.integers(40, size=2000)
    signal = function(value, rng) + rng.normal(size=2000)
    assert acts_as_codes(1.0 * value, signal[None] - signal.mean()) == is_code


def test_float32_columns_and_a_far_offset_of_the_outcome_change_no_answer():
    rng = np.random.default_rng(0)
    X, t = pd.DataFrame(rng.normal(size=(400, 3)).astype(np.float32)), rng.integers(2, size=400)
    y = (X[0] + t * X[1] + rng.normal(size=400)).astype(np.float32)
    plain, narrow = fitted(100, y=y.astype(float), t=t, X=X.astype(float)), fitted(100, y=y, t=t.astype("f4"), X=X)
    np.testing.assert_array_equal(narrow.effect_interval(), plain.effect_interval())
    far = fitted(100, y=y.astype(float) + 2.0**24, t=t, X=X)
    moves = np.subtract(far.effect_interval(), plain.effect_interval()) / plain.effect_stderr()
    assert np.sqrt(np.mean(moves**2)) < 0.5  # rounding sends the chains another way, as a new seed would
    assert far.ate_interval() == pytest.approx(plain.ate_interval(), abs=plain.ate_stderr() / 3)


def test_a_confounder_that_is_the_size_of_a_change_between_two_measures_is_followed():
    rng = np.random.default_rng(0)
    before, change = rng.normal(80, 15, 1000), rng.normal(0, 3, 1000)
    t = rng.random(1000) < expit(np.abs(change) / 2 - 1.2)
    fit = fitted(y=np.abs(change) / 2 + t + rng.normal(size=1000), t=t, X={"before": before, "after": before + change})
    assert abs(fit.ate() - 1) < 2.5 * fit.ate_stderr() < 0.25


@pytest.mark.parametrize("is_binary", [False, True])
def test_a_dates_day_of_the_week_is_adjusted_for(is_binary):
    rng = np.random.default_rng(0)
    dates = pd.Series(pd.Timestamp("2022-01-03") + pd.to_timedelta(rng.integers(730, size=2000), "D"), name="admitted")
    is_weekend = dates.dt.dayofweek.to_numpy() >= 5
    t, mean = rng.random(2000) < expit(2 * is_weekend - 0.7), 0.2 + 0.5 * is_weekend
    fit = fitted(y=rng.random(2000) < mean if is_binary else rng.normal(mean, 0.4), t=t, X=dates.to_frame())
    assert abs(fit.ate()) < 2.5 * fit.ate_stderr() < 0.08  # the arms differ by 0.2


def test_every_site_that_treats_everybody_is_named():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": rng.integers(1, 16, 1000), "region": rng.choice([*"NESW"], 1000, p=[0.3, 0.1, 0.3, 0.3])})
    X.loc[X["site"].isin([4, 11]) & (X["region"] == "E"), "region"] = "N"
    t = np.array(X["site"].isin([4, 11]) | ((rng.random(1000) < 0.5) & (X["region"] != "E")))
    of_controls, of_treated = fitted(100, y=t + rng.normal(size=1000), t=t, X=X).summary().warnings
    assert all(f"where site = {site}" in of_controls for site in (4, 11)) and "where region is 'E'." in of_treated


def test_the_effects_of_clusters_that_are_a_covariate_are_their_rows_own():
    rng = np.random.default_rng(0)
    site = rng.integers(40, size=1000)
    level = rng.normal(size=40)[site]
    t = rng.random(1000) < expit(level)
    y, X = level + t * (1 + level) + rng.normal(size=1000), {"site": site.astype(str), "age": rng.normal(size=1000)}
    fit = fitted(y=y, t=t, X=X, clusters=site)
    assert covered(fit, 1 + level) > 0.88 and fit.ate_stderr() > 0.8 * level.std() / np.sqrt(40)


def test_a_case_control_sample_gives_the_populations_risks_precisely(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=30_000)
    t, risks = rng.random(len(x)) < expit(x - 1), expit(x + np.array([[-4.8], [-4]]))
    y = rng.random(len(x)) < np.where(t, risks[1], risks[0])
    seen = y | (rng.random(len(x)) < 0.02)
    fit = reloaded(fitted(y=y[seen], t=t[seen], X=x[seen], weights=np.where(y, 1, 50)[seen]), tmp_path)
    assert abs(fit.ate() - np.mean(risks[1] - risks[0])) < 2.5 * fit.ate_stderr() < 0.0125
    assert np.median(np.abs(fit.effect() / (risks[1] - risks[0])[seen] - 1)) < 0.5
