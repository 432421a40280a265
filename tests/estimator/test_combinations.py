"""Designs that once gave a wrong number, or a false alarm, only in some mix of options."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

from drcate import BayesianDRLearner, DrcateError, DrcateWarning, estimate_from_draws

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")


def quick(**data):
    return BayesianDRLearner(draws=100, resamples=200).fit(**data)


def from_means(y, t, propensity=0.5, **more):
    m0, m1 = (np.full(len(y), np.mean(y[t == arm])) for arm in (0, 1))
    return estimate_from_draws(y=y, t=t, propensity=propensity, m0=m0, m1=m1, **{"basis": "linear"} | more)


def warnings_about(fit, word):
    return [text for text in fit.summary().warnings if word in text]


def test_a_case_control_sample_gives_the_populations_effect():
    rng = np.random.default_rng(0)
    x = rng.normal(size=60_000)
    t, risks = rng.random(len(x)) < expit(0.8 * x - 1), expit(x - 4.5 + np.array([[0], [1.2]]))
    y = rng.random(len(x)) < np.where(t, risks[1], risks[0])
    chance = np.where(y, 0.5, 0.025)
    seen = rng.random(len(x)) < chance
    fit = quick(y=y[seen], t=t[seen], X=x[seen], weights=1 / chance[seen])
    arms = fit.arm_means()
    assert (np.abs(arms["mean"] - risks.mean(axis=1)) < 2.5 * arms["stderr"]).all() and arms["stderr"].max() < 0.006


def test_the_test_of_a_hundred_modifiers_keeps_its_level_and_has_power():
    def p_value(seed, slope):
        rng = np.random.default_rng(seed)
        V, t = rng.normal(size=(1500, 100)), rng.random(1500) < 0.5
        return from_means(t * (1 + slope * V[:, 0]) + rng.normal(size=1500), t, V=V, resamples=20).heterogeneity_test()[
            2
        ]

    assert stats.kstest([p_value(seed, 0) for seed in range(10)], "uniform").pvalue > 0.01 and p_value(0, 0.7) < 0.001


def test_the_printed_test_says_when_it_is_no_plain_chi_square():
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=300), "t": rng.integers(2, size=300), "V": rng.normal(size=(300, 4))}
    assert "Hotelling" in str(from_means(**data, clusters=np.arange(300) % 12).summary())
    assert "Hotelling" not in str(from_means(**data).summary())


def test_clusters_without_weight_give_no_degrees_of_freedom():
    rng, clusters = np.random.default_rng(0), np.arange(400) // 10
    fit = from_means(rng.normal(size=400), np.arange(400) % 2, clusters=clusters, weights=1.0 * (clusters >= 36))
    assert np.ptp(fit.ate_interval()) / 2 / fit.ate_stderr() == pytest.approx(stats.t.ppf(0.975, 3))
    assert warnings_about(fit, "Few clusters")


def test_each_clusters_own_effect_has_no_se():
    rng, clusters = np.random.default_rng(0), np.arange(500) // 20
    y, t = rng.normal(size=500), np.arange(500) % 2
    with pytest.warns(DrcateWarning, match="one cluster has none"):
        table = from_means(y, t, clusters=clusters).group_effects(clusters)
    np.testing.assert_allclose(table["effect"], (y[1::2] - y[::2]).reshape(25, -1).mean(axis=1))
    assert table[["stderr", "lower", "upper"]].isna().all(axis=None)
    with pytest.raises(DrcateError, match="categories of school lie in under 5 clusters"):
        from_means(y, t, clusters=clusters, V=pd.Series(clusters, name="school", dtype="category"), resamples=20)


@pytest.mark.parametrize("size", [2, 4])
def test_blocks_that_are_given_as_strata_get_the_se_of_their_differences(size):
    rng, block, t = np.random.default_rng(0), np.arange(400) // size, np.arange(400) % 2
    y = 3 * rng.normal(size=400)[block] + t + rng.normal(size=400)
    fit = from_means(y, t, strata=block, resamples=2000)
    assert fit.ate_stderr() == pytest.approx(
        stats.sem((y[1::2] - y[::2]).reshape(-1, size // 2).mean(axis=1)), rel=0.05
    )
    assert "taken as clusters" in fit.summary().notes[0]
    assert "strata" in from_means(y, rng.permutation(t), strata=block).summary().design


@pytest.mark.parametrize("role", ["strata", "clusters"])
@pytest.mark.parametrize(("on_t", "on_y"), [(1, 2), (0, 2), (1, 0)])
def test_a_warning_follows_only_if_the_groups_of_the_design_confound(role, on_t, on_y):
    rng, site = np.random.default_rng(0), np.arange(2000) // 50
    level = rng.normal(size=40)[site]
    t = rng.random(2000) < expit(on_t * level)
    fit = from_means(on_y * level + t + rng.normal(size=2000), t, t.mean(), **{role: site})
    assert bool(warnings_about(fit, f"The {role} may confound")) == bool(on_t and on_y)


def test_a_right_known_propensity_raises_no_alarm_and_a_reversed_one_does():
    rng = np.random.default_rng(0)
    t = rng.random(8000) < 0.02
    y, chance = t + rng.normal(size=8000), np.where(t, 1, 0.1)
    seen = rng.random(8000) < chance
    for fit in quick(y=y, t=t, propensity=0.02), quick(y=y[seen], t=t[seen], propensity=0.02, weights=1 / chance[seen]):
        assert not warnings_about(fit, "propensity")
    chance = np.resize([0.2, 0.8], 1000)
    t = rng.random(1000) < chance
    assert not warnings_about(quick(y=y[:1000], t=t, propensity=chance), "propensity")
    assert warnings_about(quick(y=y[:1000], t=t, propensity=1 - chance), "is high it averages 0.80, but 2")


def test_one_huge_weight_is_named():
    rng = np.random.default_rng(0)
    y, t, weights = rng.normal(size=500), rng.integers(2, size=500), rng.lognormal(0, 0.7, 500)
    assert not warnings_about(from_means(y, t, weights=weights), "weight:")
    assert warnings_about(from_means(y, t, weights=np.where(np.arange(500) == 30, 99999, weights)), "row 30 has 100%")


def test_an_arm_without_events_has_no_ratio():
    rng = np.random.default_rng(0)
    t = rng.random(600) < 0.5
    data = {"y": (rng.random(600) < 0.1) & ~t, "t": t, "X": rng.normal(size=600)}
    fit = BayesianDRLearner("glm", draws=100).fit(**data)
    assert warnings_about(fit, f"Few events: 0 of the {t.sum()} rows") and fit.ate_interval()[1] < 0
    for scale in ("ratio", "odds_ratio"):
        with pytest.raises(DrcateError, match="an arm has no events"):
            fit.ate(scale=scale)


@pytest.mark.parametrize("question", [{"scale": "ratio"}, {"scale": "odds_ratio"}, {"target": "treated"}])
def test_a_group_without_an_answer_is_blank_and_moves_no_other(question):
    rng = np.random.default_rng(0)
    site = np.repeat(["a", "b", "new"], [300, 290, 10])
    t = (rng.random(600) < 0.5) & (site != "new")
    fit = quick(y=(rng.random(600) < 0.4) & (site != "new"), t=t, X=rng.normal(size=600))
    with pytest.warns(DrcateWarning, match="Left blank.* new"):
        table, bands = (fit.group_effects(site, simultaneous=together, **question) for together in (False, True))
    merged = fit.group_effects(np.where(site == "a", "a", "b"), **question)
    assert table.loc["new"].isna().tolist() == [True] * 4 + [False] and (bands["upper"] > table["upper"])[:2].all()
    pd.testing.assert_series_equal(table.loc["a"], merged.loc["a"])


def test_a_question_that_was_put_only_to_some_needs_no_indicator_of_its_own():
    rng = np.random.default_rng(0)
    smoker, t = rng.random(500) < 0.5, rng.integers(2, size=500)
    V = pd.DataFrame({"smoker": smoker, "packs": np.where(smoker, rng.uniform(1, 3, 500), np.nan)})
    fit = from_means(t * V["packs"].fillna(0).to_numpy(), t, V=V, missing="keep")
    assert fit.coefficients().index.tolist() == ["intercept", "smoker", "packs"]
    np.testing.assert_allclose(fit.effect({"smoker": [False, True], "packs": [None, 2.5]}), [0, 2.5], atol=0.25)


@pytest.mark.parametrize("method", ["ate", "ate_stderr"])
def test_an_average_over_a_frame_is_refused_with_what_to_call(method):
    fit = from_means(np.random.default_rng(0).normal(size=100), np.arange(100) % 2)
    with pytest.raises(DrcateError, match=r"use effect\(V\)"):
        getattr(fit, method)(pd.DataFrame({"x": [1, 2]}))


def test_wild_propensities_leave_the_mean_square_of_the_weights_possible():
    rng = np.random.default_rng(0)
    t, x = rng.integers(2, size=500), rng.normal(size=500)
    assert from_means(rng.normal(size=500), t, expit(1.2 * x)).sensitivity().rooms["all"].nu2 >= 4


def test_a_benchmark_allows_about_the_bias_that_its_covariate_removes():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1500, 5)), columns=list("abcde"))
    t = rng.random(1500) < expit(X.eval("0.4 * a + 0.9 * b + 0.6 * c - 0.5"))
    y = X["a"] + X["b"] + t + rng.normal(size=1500)
    fit = quick(y=y, t=t, X=X)
    found, moved = fit.sensitivity(benchmark="a"), quick(y=y, t=t, X=X.drop(columns="a")).ate() - fit.ate()
    assert found.benchmarks["upper_bound"].item() - fit.ate() > moved / 2 > fit.ate_stderr()


@pytest.mark.slow
def test_with_uneven_weights_an_idle_modifier_is_seldom_detected():
    def detected(seed):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(1500, 4))
        t = rng.random(1500) < expit(0.5 * X[:, 0])
        y = X[:, 0] + t * (1 + 0.7 * X[:, 1]) + rng.normal(size=1500)
        learner = BayesianDRLearner(basis="flexible", draws=100, resamples=50)
        return learner.fit(y=y, t=t, X=X, V=X[:, :3], weights=np.exp(X[:, 1])).importance()["detected"].drop("v2").any()

    assert sum(map(detected, range(4))) <= 1
