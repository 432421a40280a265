"""Labels of any type, columns that are ticked or blank, far-off outcomes, and subpopulations of a survey."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_info, threadpool_limits

import drcate
from drcate import DrcateError
from drcate.estimator.fitting.settings import threads_for

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
rng = np.random.default_rng(0)
K, X, NOISE = np.arange(300) % 3, rng.normal(size=(300, 2)), rng.normal(size=300)
QUICK = {"outcome_model": "glm", "draws": 20, "resamples": 20}


def trial(t, **options):
    return drcate.MultiArmDRLearner(**QUICK).fit(**{"y": K + NOISE, "t": t, "propensity": [1 / 3] * 3} | options)


@pytest.mark.parametrize(
    "t",
    [
        pd.cut(K, 3),
        pd.to_datetime(K, unit="D"),
        np.datetime64("2020-01-01") + K,
        np.array([datetime.date(2020, 1, 1 + k) for k in K]),
        pd.to_timedelta(K, unit="D"),
        (0.1 + K / 10).astype("float32"),
        K.astype("uint8"),
        pd.array(K, "Int64"),
    ],
    ids=lambda t: str(t.dtype),
)
def test_an_arm_is_found_by_the_value_that_its_column_holds(t):
    fit = trial(pd.Series(t))
    assert fit.contrast(t[2], t[0]).ate() == trial(K).contrast(2, 0).ate()
    assert "0000001" not in str(fit.summary())


def test_a_series_of_chances_is_read_by_its_labels():
    chances = {2: 0.4, 1: 0.33, 0: 0.27}
    assert trial(K, propensity=pd.Series(chances)).propensity().iloc[0].to_dict() == pytest.approx(chances)


@pytest.mark.parametrize(("basis", "weighting"), [("linear", "none"), ("linear", "overlap"), ("flexible", "none")])
def test_a_far_offset_of_the_outcome_changes_no_contrast(basis, weighting, tmp_path):
    def answers(offset):
        learner = drcate.MultiArmDRLearner(**QUICK, basis=basis, weighting=weighting)
        y = offset + X.sum(axis=1) + (K == 1) * (1 + X[:, 0]) + NOISE
        learner.fit(y=y, t=K, X=X, V=X[:, 0], propensity=[1 / 3] * 3).save(tmp_path / "fit.drcate")
        fit = drcate.load(tmp_path / "fit.drcate")
        contrast = fit.contrast(1, 0)
        curve = contrast.effect_by_modifier("v1", at=[-1, 1]).to_numpy().ravel()
        return [*np.ravel(contrast.effect_interval([-1, 1])), *curve, *np.ravel(fit.outcomes([-1, 1]) - offset)]

    np.testing.assert_allclose(answers(1e9), answers(0), atol=0.1 if basis == "flexible" else 1e-3)


def test_a_column_that_is_ticked_or_blank_is_a_modifier():
    def fit_with(smoker):
        frame, t = pd.DataFrame({"x": X[:, 0], "smoker": smoker}), np.arange(300) % 2
        return drcate.BayesianDRLearner(**QUICK, missing="keep").fit(
            y=t * (K == 0) + NOISE, t=t, X=frame, propensity=0.5
        )

    ticked, spelt_out = fit_with(np.where(K == 0, "yes", None)), fit_with(np.where(K == 0, "a", "b"))
    np.testing.assert_allclose(ticked.effect(), spelt_out.effect())
    for ask in (lambda fit: fit.group_effects("smoker"), lambda fit: fit.effect_by_modifier("smoker")):
        assert list(ask(ticked).index) == ["yes", "(missing)"]
        np.testing.assert_allclose(ask(ticked), ask(spelt_out))
    pd.testing.assert_frame_equal(ticked.modifier_tests(), spelt_out.modifier_tests())


@pytest.mark.parametrize("order", [["a", "b"], ["b", "a"]])
def test_a_pattern_of_gaps_that_was_never_seen_is_refused(order):
    V, t = pd.DataFrame(X, columns=["a", "b"]).mask(np.outer(K == 0, [True, True]))[order], np.arange(300) % 2
    fit = drcate.estimate_from_draws(
        y=4 * t * (K == 0) + NOISE, t=t, V=V, propensity=0.5, m0=0 * t, m1=0 * t, missing="keep"
    )
    np.testing.assert_allclose(fit.effect({"a": [np.nan, 0], "b": [np.nan, 0]}), [4, 0], atol=0.8)
    with pytest.raises(DrcateError, match="row number 2 has a pattern of gaps"):
        fit.effect({"a": [0, np.nan], "b": [0, 0]})


def survey(rows):
    rng = np.random.default_rng(0)
    stratum, t = np.arange(rows) % 4, rng.random(rows) < 0.5
    y = t * np.array([-1, 0, 2, 3])[stratum] + 0.5 * rng.normal(size=rows)
    given = {"y": y, "t": t, "propensity": 0.5, "m0": np.zeros((2, rows)), "m1": np.ones((2, rows)), "strata": stratum}
    return given, 1 + np.where(t, y - 1, -y) / 0.5


@pytest.mark.parametrize(("rows", "cluster_size"), [(2000, 1), (2000, 5), (24_000, 1)])  # the last takes the limit
def test_a_subpopulation_has_the_se_of_its_whole_design(rows, cluster_size, tmp_path):
    (given, scores), unit = survey(rows), np.arange(rows) // (4 * cluster_size) * 4 + np.arange(rows) % 4
    inside = (np.random.default_rng(1).random(rows) < 0.25)[unit]
    given |= {"clusters": unit} if cluster_size > 1 else {}
    fit = drcate.estimate_from_draws(**given, weights=1.0 * inside, resamples=3000 if rows < 5000 else None)
    totals = np.bincount(unit, inside * (scores - scores[inside].mean()) / inside.sum())
    linearised = np.sqrt(sum(len(totals) / 4 * totals[k::4].var(ddof=1) for k in range(4)))
    fit.save(tmp_path / "fit.drcate")
    later = drcate.load(tmp_path / "fit.drcate").ate_stderr("overlap")
    assert [fit.ate_stderr(), later] == pytest.approx([linearised] * 2, rel=0.04 if rows < 5000 else 1e-6)


def test_trimming_leaves_a_subpopulation():
    given, _ = survey(2000)
    given["propensity"] = np.where(inside := np.random.default_rng(1).random(2000) < 0.25, 0.5, 0.45)
    trimmed, by_weights = (
        drcate.estimate_from_draws(**given).trimmed(0.48),
        drcate.estimate_from_draws(**given, weights=1.0 * inside),
    )
    assert trimmed.ate_stderr() == pytest.approx(by_weights.ate_stderr(), rel=0.1)
    assert list(trimmed.fit_.sample.design.stratum_sizes(inside.sum())) == [500] * 4


def test_a_groups_degrees_of_freedom_are_its_clusters_less_its_strata():
    cluster = np.arange(800) // 25
    fit = drcate.estimate_from_draws(**survey(800)[0] | {"clusters": cluster, "strata": cluster // 2})
    first = fit.group_effects(cluster // 4).iloc[0]
    assert (first["upper"] - first["effect"]) / first["stderr"] == pytest.approx(stats.t.ppf(0.975, 2))


def test_the_blas_has_one_thread_during_a_fit():
    def counts():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = counts()
        with threads_for(100, None):
            assert counts() == ({1} if before else set())  # Apple's BLAS cannot be limited, and is not listed
        assert counts() == before


def test_a_subpopulation_may_have_one_cluster_in_each_stratum():
    cluster = np.arange(800) // 25
    given = survey(800)[0] | {"clusters": cluster, "strata": cluster // 4}
    part = drcate.estimate_from_draws(**given, weights=1.0 * (cluster % 4 == 0))
    as_group = drcate.estimate_from_draws(**given).group_effects(cluster % 4 == 0).iloc[1]
    assert part.ate_stderr() == pytest.approx(as_group["stderr"], rel=0.15)


@pytest.mark.parametrize("clusters", [1, 2])
def test_a_category_in_very_few_clusters_has_the_noise_of_a_cluster(clusters):
    rng, cluster, zeros, p_values = np.random.default_rng(0), np.arange(600) // 20, np.zeros((2, 600)), []
    for _ in range(60):
        t = rng.integers(2, size=600)
        y = t * rng.normal(size=30)[cluster] + rng.normal(size=600)
        given = {"y": y, "t": t, "propensity": 0.5, "m0": zeros, "m1": zeros, "clusters": cluster, "resamples": 50}
        fit = drcate.estimate_from_draws(**given, V=cluster < clusters, basis="linear")
        p_values.append(fit.heterogeneity_test().p_value)
    assert np.mean(np.less(p_values, 0.05)) < 0.15 and 0.35 < np.mean(p_values) < 0.7


def test_a_dict_of_series_in_another_order_is_refused():
    z, t = pd.Series(X[:, 0]), pd.Series(K == 1)
    with pytest.raises(DrcateError, match=r"t and X\['z'\] have different indexes"):
        drcate.BayesianDRLearner(**QUICK).fit(y=NOISE, t=t, X={"z": z.sort_values()})


@pytest.mark.parametrize(("learner", "t"), [(drcate.BayesianDRLearner, K == 1), (drcate.MultiArmDRLearner, K)])
def test_a_fit_can_be_sent_to_another_process_after_its_outcomes(learner, t):
    fit = learner(**QUICK, basis="linear").fit(y=NOISE, t=t, X=X)
    assert fit.outcomes().equals(pickle.loads(pickle.dumps(fit)).outcomes())
