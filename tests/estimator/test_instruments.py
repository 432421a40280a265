"""Fits with an instrument. Each truth is known, or comes from a peer or a plain formula."""

import functools
import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from option_mixes import NEW, Case, assert_alike, mixes
from scipy.special import expit, ndtr

import drcate
from drcate import BayesianDRLearner, DrcateError, DrcateWarning
from drcate.estimator.fitting.settings import FitSettings
from drcate.estimator.fitting.sources import GivenDraws
from drcate.estimator.from_data import result_from
from drcate.estimator.kinds.choosing import make_recipe
from drcate.inference.draws import NuisanceDraws
from drcate.inputs.data import prepare
from drcate.inputs.sampling import DesignColumns

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")


def offer(rows=600, strength=2.0, seed=0, effect=lambda X: 1 + X["a"]):
    """Returns data with a hidden confounder, and the true models. `strength` may be a function of X."""
    rng = np.random.default_rng(seed)
    X, hidden = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["a", "b"]), rng.normal(size=rows)
    chance, push = (
        expit(0.5 * X["b"].to_numpy()),
        np.asarray(strength(X) if callable(strength) else strength + 0 * X["a"]),
    )
    z = rng.random(rows) < chance
    t, uptake = hidden + push * z > 1, ndtr(np.array([0 * push, push]) - 1)
    y = X["b"] + effect(X) * t + 2 * hidden + rng.normal(size=rows)
    means = X["b"].to_numpy() + np.asarray(effect(X)) * uptake
    return {"y": y, "t": t, "instrument": z, "X": X}, {"propensity": chance[None], "outcome": means, "uptake": uptake}


def with_true_models(given, models, **design):
    data = prepare(
        given["y"], given["t"], given["X"], None, None, "X", DesignColumns(**design, instrument=given["instrument"])
    )
    draws = NuisanceDraws({name: np.repeat(values[:, None], 2, axis=1) for name, values in models.items()})
    return result_from(data, make_recipe(data, FitSettings(basis="linear", clip=0)), GivenDraws(2, lambda _: [draws]))


@pytest.mark.parametrize(("strength", "seed", "pieces"), [(2, 0, 1), (0.05, 2, 2), (0, 0, 1)])
def test_the_average_and_its_set_are_those_of_doubleml(strength, seed, pieces):
    doubleml = pytest.importorskip("doubleml")
    given, models = offer(5000, strength, seed)  # from so many rows, the bootstrap is its limit
    table = given["X"].assign(y=given["y"], t=1 * given["t"], z=1 * given["instrument"])
    learners = doubleml.utils.DMLDummyRegressor(), *[doubleml.utils.DMLDummyClassifier()] * 2
    peer = doubleml.DoubleMLIIVM(doubleml.DoubleMLData(table, "y", "t", z_cols="z"), *learners)
    names, values = ["ml_m", "ml_g0", "ml_g1", "ml_r0", "ml_r1"], np.vstack(list(models.values()))[:, :, None]
    peer.fit(external_predictions={"t": dict(zip(names, values, strict=True))})
    fit = with_true_models(given, models)
    assert (fit.ate(), fit.ate_stderr()) == pytest.approx((peer.coef[0], peer.se[0]), rel=1e-4)
    found = fit.summary().instrument.confidence_set
    np.testing.assert_allclose(found, peer.robust_confset(), rtol=5e-3)  # its variances are about 0, and not the mean
    assert len(found) == pieces and fit.ate_interval() == (found[0][0], found[-1][1])


@pytest.mark.slow
def test_the_interval_holds_with_a_useless_instrument_and_the_usual_one_does_not():
    fits = []
    for seed in range(40):  # the treatment does nothing, but its takers are 2 better off
        given, models = offer(300, 0, seed, lambda X: 0 * X["a"])
        means = models["outcome"] / 20 + 2 * models["uptake"]
        fits.append(with_true_models(given | {"y": given["y"] / 20 + 2 * given["t"]}, models | {"outcome": means}))
    lower, upper = np.transpose([fit.ate_interval() for fit in fits])
    assert np.mean((lower <= 0) & (upper >= 0)) > 0.85 and np.isinf(upper).mean() > 0.85
    assert np.mean([abs(fit.ate()) < 1.96 * fit.ate_stderr() for fit in fits]) < 0.5
    assert all(fit.summary().warnings[0].startswith("A weak") for fit in fits if fit.ate_interval()[1] == math.inf)


def scores_by_hand(given, models):
    z, (e,) = given["instrument"], models["propensity"]
    return [
        m1 - m0 + z * (response - m1) / e - ~z * (response - m0) / (1 - e)
        for response, (m0, m1) in ((given["y"].to_numpy(), models["outcome"]), (given["t"], models["uptake"]))
    ]


def test_the_coefficients_and_the_groups_solve_the_weighted_moments():
    given, models = offer(6000, lambda X: 3 * expit(2 + X["a"]))
    weights = np.random.default_rng(1).uniform(1, 2, 6000)
    fit, (B, A) = with_true_models(given, models, weights=weights), scores_by_hand(given, models)
    x = np.column_stack([np.ones(6000), given["X"]])
    solver = np.linalg.solve(x.T * weights * A @ x, x.T * weights)
    np.testing.assert_allclose(fit.coefficients()["estimate"], solver @ B, rtol=1e-4)
    stderrs = np.linalg.norm(solver * (B - A * (x @ solver @ B)), axis=1)
    np.testing.assert_allclose(fit.coefficients()["stderr"], stderrs, rtol=0.03)
    high = given["X"]["a"] > 0
    ratios = [weights[rows] @ B[rows] / (weights[rows] @ A[rows]) for rows in (~high, high)]
    np.testing.assert_allclose(fit.group_effects(high)["effect"], ratios, rtol=1e-4)
    assert np.average(fit.scores(), weights=weights) == pytest.approx(fit.ate()) and not fit.summary().warnings
    profile = fit.summary().parts["compliers"].table
    assert profile.index[0] == "a" and profile.iloc[0, 0] == pytest.approx(weights * A @ x[:, 1] / (weights @ A), 1e-4)


@functools.cache
def patchy():
    """Nobody complies where b is under -0.5."""
    given, models = offer(3000, lambda X: 3 * (X["b"] > -0.5), effect=lambda X: 3 * X["a"].clip(0))
    return BayesianDRLearner(draws=200).fit(**given), given["X"], np.diff(models["uptake"], axis=0)[0]


def test_the_effects_are_right_where_people_comply_and_sensible_where_none_do():
    fit, X, shares = patchy()
    truth, (lower, upper), none = 3 * X["a"].clip(0), fit.effect_interval(), shares == 0
    assert abs(fit.ate() - np.average(truth, weights=shares)) < 2.5 * fit.ate_stderr() < 0.5
    assert np.mean((lower < truth) & (truth < upper)) > 0.9 and np.sqrt(np.mean((fit.effect() - truth) ** 2)) < 0.6
    assert fit.effect_stderr()[none].mean() > 1.5 * fit.effect_stderr()[~none].mean()
    assert fit.heterogeneity_test().p_value < 1e-4 and fit.importance().index[0] == "a"
    with pytest.warns(DrcateWarning, match="no compliers in these groups of groups: True"):
        unknown = fit.group_effects(none).loc["True"]
    assert np.isnan(unknown["effect"]) and (unknown["lower"], unknown["upper"]) == (-math.inf, math.inf)
    assert drcate.plot_group_effects(fit, none, ax=Figure().subplots()).get_xlim()[1] < 5
    curve = fit.effect_by_modifier("b", at=[-2, 1])
    assert curve["effect"].abs().max() < 5 and curve["stderr"].iloc[0] > 5 * curve["stderr"].iloc[1]


def test_with_full_compliance_it_is_the_ordinary_fit():
    given, _ = offer(effect=lambda X: 0 * X["a"])
    given |= {"t": given["instrument"], "y": given["y"] + given["instrument"] * given["X"]["a"]}
    learner = functools.partial(BayesianDRLearner, draws=200, resamples=200, basis="linear")
    fit, ordinary = learner().fit(**given), learner().fit(**given | {"instrument": None})
    assert fit.ate() == pytest.approx(ordinary.ate()) and fit.summary().instrument.compliers == pytest.approx(1)
    np.testing.assert_allclose(fit.effect(), ordinary.effect(), atol=1e-6)
    np.testing.assert_allclose(fit.ate_interval(), ordinary.ate_interval(), atol=0.01)


def test_an_offer_that_deters_gives_a_warning():
    given, models = offer(3000, lambda X: np.where(X["a"] > 0.5, -2, 2))
    assert "lower the uptake where a is high" in with_true_models(given, models).summary().warnings[0]
    given, models = offer()
    turned = {
        "propensity": 1 - models["propensity"],
        "outcome": models["outcome"][::-1],
        "uptake": models["uptake"][::-1],
    }
    fit = with_true_models(given | {"instrument": ~given["instrument"]}, turned)
    assert "lower the uptake overall" in fit.summary().warnings[0]
    np.testing.assert_allclose(fit.effect_interval(), with_true_models(given, models).effect_interval(), atol=1e-5)


def test_an_offer_that_deters_in_the_first_level_of_a_category_gives_a_warning():
    given, models = offer(3000, lambda X: np.where(X.index % 3, 2, -2))
    given["X"] = given["X"].assign(site=np.resize(["first", "second", "third"], 3000))
    fit = with_true_models(given, models)
    assert "lower the uptake where site is first" in fit.summary().warnings[0]
    with pytest.warns(DrcateWarning, match="lower the uptake in these groups of site: first"):
        assert np.sign(fit.group_effects("site")["compliers"]).tolist() == [-1, 1, 1]


def test_a_risk_that_moves_more_than_the_uptake_is_not_cut_to_a_certain_effect():
    given, models = offer(2000, 1)
    y = np.random.default_rng(1).random(2000) < 0.15 + 0.7 * given["instrument"]
    fit = with_true_models(given | {"y": y}, models | {"outcome": np.repeat([[0.15], [0.85]], 2000, axis=1)})
    assert 1 < fit.ate_interval()[0] < fit.ate() < fit.ate_interval()[1] and fit.effect().min() > 1
    assert fit.summary().warnings[0].startswith("The assumptions cannot hold")


GIVEN, _ = offer(200)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"instrument": np.arange(200) % 3}, "exactly two values, and has 3"),
        ({"instrument": np.where(GIVEN["instrument"], "A", "B")}, "neither is clearly the offer"),
        ({"instrument": pd.Series(1.0 * GIVEN["instrument"]).shift()}, "Every row needs its instrument"),
        ({"instrument": "z"}, "a value for each row"),
        ({"y": GIVEN["y"].shift()}, "no missing outcomes"),
        ({"y": GIVEN["y"].abs(), "event": GIVEN["t"], "horizon": 1}, "no censored times"),
        ({"X": GIVEN["X"].assign(z=GIVEN["instrument"])}, "z determines the instrument"),
        ({"X": GIVEN["X"].assign(took=GIVEN["t"])}, "took is the treatment itself"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, message):
    with pytest.raises(DrcateError, match=message):
        BayesianDRLearner(missing="keep").fit(**GIVEN | changes)


@pytest.mark.parametrize("learner", [drcate.MultiArmDRLearner, drcate.DoseDRLearner])
def test_other_treatments_refuse_an_instrument(learner):
    with pytest.raises(DrcateError, match="An instrument needs a treatment of two values"):
        learner().fit(**GIVEN)


def test_questions_without_an_answer_are_refused_by_name():
    fit = with_true_models(*offer())
    for name in ("arm_means", "outcomes", "validate", "sensitivity", "trimmed", "policy_tree", "gain_curve"):
        with pytest.raises(DrcateError, match=f"with an instrument has no `{name}`"):
            getattr(fit, name)(**{"better": "higher"} if name in ("policy_tree", "gain_curve") else {})
    for option in ({"target": "treated"}, {"scale": "ratio"}):
        with pytest.raises(DrcateError, match=f"Leave out the {next(iter(option))}"):
            fit.ate(**option)


def fit_mix(table, mix):
    given = {name: table[name] for name in table.columns.intersection(["y", "t", "instrument", "weights", *mix])}
    settings = {"basis": "spline" if "spline" in mix else "flexible"}
    settings |= {"weighting": "overlap" if "overlap" in mix else "none"}
    model = drcate.AdditiveBcf(trees=5, chains=1, burn_in=10, interactions=False)
    learner = BayesianDRLearner(model, draws=20, resamples=40, missing="keep", **settings)
    return learner.fit(**given, X=table[list(NEW)], propensity=0.5 if "known" in mix else None)


def answers(fit, table):
    found = {"rows": fit.effect_interval(NEW), "average": fit.ate_interval(), "curve": fit.effect_by_modifier("age")}
    return found | {"groups": fit.group_effects(table["group"]), "strength": fit.summary().instrument.strength}


@pytest.mark.slow
@mixes
def test_rows_of_weight_0_the_scale_of_the_weights_and_saving_change_nothing(mix, tmp_path):
    table = Case.of(mix).table
    table = table.assign(instrument=table["t"], t=table["t"] ^ (table.index % 7 == 0))
    junk = table[:30].assign(y=np.nan, age=1e9, site="unseen", clusters=-1, strata=-1, weights=0)
    padded = pd.concat([junk, table.assign(weights=4 * table["weights"])], ignore_index=True)
    fit_mix(padded, mix).save(tmp_path / "fit.drcate")
    assert_alike(answers(drcate.load(tmp_path / "fit.drcate"), padded), answers(fit_mix(table, mix), table))


def test_the_outcomes_unit_and_offset_change_only_the_unit():
    given, models = offer()
    moved = with_true_models(given | {"y": 1e6 + 50 * given["y"]}, models | {"outcome": 1e6 + 50 * models["outcome"]})
    for ask in (lambda fit: fit.ate_interval(), lambda fit: fit.effect_interval()):
        np.testing.assert_allclose(np.divide(ask(moved), 50), ask(with_true_models(given, models)), atol=1e-4)
