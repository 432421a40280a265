"""Weights, clusters, strata, a known propensity and missing covariates."""

import numpy as np
import pandas as pd
import pytest
from designs import CHECKS
from people import people

from drcate import BayesianDRLearner, DrcateError, DrcateWarning, estimate_from_draws

TABLE = people()
DATA = {"y": TABLE["score"], "t": TABLE["arm"], "X": TABLE[["age", "income", "region"]]}
ROW = np.arange(300)


def fit(changes=(), **settings):
    return BayesianDRLearner(**{"draws": 200} | settings).fit(**DATA | dict(changes))


@pytest.mark.parametrize("weighting", ["none", "overlap"])
def test_whole_weights_equal_copies_of_the_rows(weighting):
    rng = np.random.default_rng(0)
    rows = {"y": rng.random(300) < 0.4, "t": ROW % 2, "V": rng.normal(size=300)}
    draws = dict(zip(("propensity", "m0", "m1"), rng.uniform(0.2, 0.8, (3, 5, 300)), strict=True))
    weights = rng.integers(4, size=300)
    options = {"weighting": weighting, "basis": "linear"}
    weighted = estimate_from_draws(**rows, **draws, weights=weights, **options)
    copied = estimate_from_draws(**{k: v.repeat(weights, -1) for k, v in (rows | draws).items()}, **options)
    np.testing.assert_allclose(weighted.effect([0, 1]), copied.effect([0, 1]))
    for target in ("all", "treated", "control", "overlap"):
        assert weighted.ate(target, "odds_ratio") == pytest.approx(copied.ate(target, "odds_ratio"))
    np.testing.assert_allclose(
        weighted.group_effects(ROW % 3)["effect"], copied.group_effects((ROW % 3).repeat(weights))["effect"], rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
@pytest.mark.parametrize("check", ["by cluster", "stratified"])
@pytest.mark.slow
@pytest.mark.thorough
def test_the_design_mends_what_its_control_gets_wrong(check):
    shares = pd.DataFrame(dict(CHECKS[check](np.random.default_rng(seed))) for seed in range(8)).mean()
    assert shares.iloc[:-1].min() > 0.74 > shares.iloc[-1]


def test_effects_that_differ_by_cluster_give_the_se_of_the_clusters_means():
    rng, cluster = np.random.default_rng(0), np.arange(4000) // 100
    effects, t, x = rng.normal(size=40), rng.integers(2, size=4000), rng.normal(size=4000)
    model = BayesianDRLearner(draws=200).fit(
        y=x + t * effects[cluster] + rng.normal(size=4000), t=t, X=x, clusters=cluster
    )
    assert model.ate_stderr() == pytest.approx(np.hypot(pd.Series(effects).sem(), 2 / np.sqrt(4000)), rel=0.15)


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
@pytest.mark.parametrize("basis", ["linear", "spline", "flexible"])
@pytest.mark.parametrize("sample_split", [False, True])
def test_everything_at_once(basis, sample_split):
    weights = 1 + 3 * (TABLE["region"] == "north")
    X = DATA["X"].mask(np.outer(ROW % 11 == 0, [0, 1, 0]) > 0)
    design = {"weights": weights, "clusters": ROW // 5, "strata": ROW // 100, "X": X}
    model = fit(design, basis=basis, sample_split=sample_split, missing="keep")
    truth = 1 + 2 * (TABLE["region"] == "north")
    assert model.ate() == pytest.approx(np.average(truth, weights=weights), abs=0.25)
    assert np.average(model.effect(), weights=weights) == pytest.approx(model.ate())
    assert np.abs(model.effect() - truth).mean() < 0.35
    assert np.ptp(model.ate_interval()) / model.ate_stderr() == pytest.approx(2 * 2.0025, abs=1e-3)  # t on 57 df
    assert "60 clusters; 3 strata; 57 degrees" in str(model.summary())


@pytest.mark.parametrize("basis", ["linear", "flexible"])
def test_a_trial_without_covariates_gives_the_difference_of_means(basis):
    t, y = ROW % 2 == 1, TABLE["score"]
    model = BayesianDRLearner(basis=basis, resamples=5000).fit(y=y, t=t, propensity=0.5)
    assert model.ate() == pytest.approx(y[t].mean() - y[~t].mean())
    assert model.ate_stderr() == pytest.approx(np.hypot(y[t].sem(), y[~t].sem()), rel=0.04)
    assert model.summary().models["propensity"] == "known" and (model.propensity() == 0.5).all()


def test_a_known_propensity_is_used_as_it_is():
    known = 0.2 + TABLE["age"] / 150
    model = fit({"propensity": known}, clip=0.45)
    np.testing.assert_allclose(model.propensity(), known)
    assert model.summary().overlap.clipped_rows == 0 and model.summary().warnings == []


def test_missing_covariates_are_kept_counted_and_adjusted_for():
    rng = np.random.default_rng(0)
    gap, age = rng.random(2000) < 0.3, rng.normal(size=2000)
    t = rng.random(2000) < np.where(gap, 0.8, 0.4)
    X = pd.DataFrame({"age": age, "region": rng.choice(["a", "b"], 2000)}).mask(np.outer(gap, [1, 1]) > 0)
    y = np.where(gap, 3, age) + t * np.where(gap, 2, 1) + rng.normal(size=2000)
    model = BayesianDRLearner("glm", "glm", draws=200, missing="keep").fit(y=y, t=t, X=X)
    summary = model.summary()
    assert (summary.n, summary.missing) == (2000, {"age": gap.sum(), "region": gap.sum()})
    assert "pattern of gaps" in summary.notes[0] and model.ate() == pytest.approx(1.3, abs=0.12)
    np.testing.assert_allclose(model.effect({"age": [0, None], "region": ["a", None]}), [1, 2], atol=0.3)
    groups = model.group_effects("region")["effect"]
    assert groups.to_dict() == pytest.approx({"a": 1, "b": 1, "(missing)": 2}, abs=0.3)
    np.testing.assert_allclose(model.effect_by_modifier("age", at=[0.0])["effect"], 1, atol=0.2)
    assert model.importance().index[0] == "age (missing)" and len(model.modifier_tests()) == 2


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"weights": ROW - 1}, {}, "row 0, the weight is -1"),
        ({"weights": np.where(ROW == 5, np.nan, 1)}, {}, "1 row has missing values, in weights"),
        ({"weights": 1.0 * (TABLE["arm"] == "drug")}, {}, "0 in every row of an arm"),
        ({"weights": 0 * ROW}, {}, "0 in every row. Check"),
        ({"weights": ROW[1:]}, {}, "weights has 299"),
        ({"weights": "age"}, {}, "a value for each row"),
        ({"weights": TABLE["age"][::-1]}, {}, "different indexes"),
        ({"clusters": TABLE["arm"]}, {}, "single cluster"),
        ({"clusters": ROW // 10, "strata": ROW // 10}, {}, "Every stratum"),
        ({"propensity": 1}, {}, "strictly between 0 and 1"),
        ({"propensity": 0.5}, {"propensity_model": "glm"}, "takes no propensity_model"),
        ({"X": None}, {}, "known propensity"),
        ({"X": DATA["X"].assign(age=np.nan)}, {"missing": "keep"}, "age is missing in every row"),
        ({"X": DATA["X"].shift()}, {}, "missing='keep'"),
        ({"y": DATA["y"].shift()}, {}, "missing values, in score.*missing='keep'"),
    ],
)
def test_refusals(changes, settings, message):
    with pytest.raises(DrcateError, match=message):
        fit(changes, **settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"clusters": ROW // 30}, "Few clusters: there are 10"),
        ({"clusters": ROW // 10, "strata": np.where(ROW < 10, "islands", "mainland")}, "only one cluster.*'islands'"),
        ({"propensity": 0.1}, "averages 0.10, but 5.% of the rows"),
    ],
)
@pytest.mark.filterwarnings("ignore:The basis has")
def test_doubts(changes, message):
    with pytest.warns(DrcateWarning, match=message):
        fit(changes, outcome_model="glm")


def test_a_few_gaps_in_a_modifier_warn_as_a_rare_category_does():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"age": np.where(np.arange(200) < 6, np.nan, rng.normal(size=200))})
    learner = BayesianDRLearner("glm", "glm", basis="linear", draws=100, missing="keep")
    with pytest.warns(DrcateWarning, match=r"age \(missing\) has .* \(3 treated, 3 control\)"):
        learner.fit(y=rng.normal(size=200), t=np.arange(200) % 2, X=x)
