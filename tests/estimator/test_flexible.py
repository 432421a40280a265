"""The flexible effect, against effects that are known."""

import pickle
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, ndtr, ndtri

import drcate
from drcate import AdditiveBcf, BayesianDRLearner, DrcateWarning
from drcate.core.sample import Sample
from drcate.estimator.reporting.cautions import about_mixing
from drcate.inference.stages.flexible import FlexibleEffect, FunctionSums
from drcate.nuisance.posterior import Diagnostics
from drcate.study.config.schema import Config
from drcate.study.grid.study import Study

pytestmark = pytest.mark.filterwarnings("ignore:Poor mixing")


def bent(X):
    return 1 + 1.5 * np.abs(X["a"]) + X["b"] * X["c"]


def data(rows=1500, seed=0, effect=bent, baseline=lambda X: np.sin(2 * X["a"]) + X["d"]):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("abcde"))
    t = rng.random(rows) < expit(0.8 * X["d"])
    return {"y": baseline(X) + t * effect(X) + rng.normal(size=rows), "t": t, "X": X}


def flexible(**settings):
    return BayesianDRLearner(**{"basis": "flexible", "draws": 400} | settings)


def rmse(errors):
    return np.sqrt(np.mean(errors**2))


DATA, NEW = data(), data(500, seed=1)["X"]


@pytest.fixture(scope="module")
def fit():
    return flexible().fit(**DATA)


def test_it_finds_a_bend_and_a_product_at_new_rows(fit):
    lower, upper = fit.effect_interval(NEW)
    band = fit.effect_interval(NEW, simultaneous=True)
    assert rmse(fit.effect(NEW) - bent(NEW)) < 0.25 * bent(NEW).std()
    assert bent(NEW).between(lower, upper).mean() > 0.85 and (band[0] < lower).all()
    np.testing.assert_allclose(fit.effect(DATA["X"][list("edcba")][:7]), fit.effect()[:7], rtol=1e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).effect(NEW), fit.effect(NEW))
    assert fit.effect().mean() == pytest.approx(fit.ate())
    assert "theorem does not cover" in " ".join(str(fit.summary()).split())


def test_the_kept_draws_are_those_of_the_sampler(fit):
    sample = fit.data_.sample
    posterior = AdditiveBcf(burn_in=20).posterior("outcome", sample, sample, 40, 0)
    m0, m1 = posterior.take(40)
    np.testing.assert_allclose(
        posterior.effect_surface().of(np.array([[-1, 1]])).draws(sample.x), m1 - m0, atol=1e-3
    )  # the chain's fit is a float32 sum


def test_the_order_of_the_modifiers_does_not_matter(fit):
    np.testing.assert_allclose(flexible().fit(**DATA, V=list("edcba")).effect(NEW), fit.effect(NEW))


def test_the_linear_basis_warns_and_points_here():
    with pytest.warns(DrcateWarning, match="does not fit.*basis='flexible'"):
        BayesianDRLearner(basis="linear", draws=200).fit(**DATA)


def test_importance_gives_sobols_shares(fit):
    table = fit.importance()
    totals = pd.Series({"a": 1.5**2 * (1 - 2 / np.pi), "b": 1, "c": 1, "d": 0, "e": 0})
    np.testing.assert_allclose(table["share"][totals.index], totals / totals.sum(), atol=0.07)
    assert set(table.index[table["detected"]]) == set("abc") and fit.heterogeneity_test().p_value < 1e-6
    assert [label.get_text() for label in drcate.plot_importance(fit).get_yticklabels()] == list(table.index)


@pytest.mark.parametrize("basis", ["linear", "flexible"])
@pytest.mark.slow
def test_a_constant_effect_seldom_has_a_modifier_named(basis):
    fits = [flexible(basis=basis, draws=100).fit(**data(300, seed, lambda X: 1)) for seed in range(10)]
    assert sum(fit.importance()["detected"].any() for fit in fits) <= 1
    assert sum(fit.heterogeneity_test().p_value < 0.05 for fit in fits) <= 2


@pytest.mark.slow
def test_with_a_part_of_x_it_averages_over_the_rest():
    given = data(3000, effect=lambda X: np.abs(X["a"]) + 2 * X["d"] ** 2)
    fit, grid = flexible().fit(**given, V=["a"]), np.linspace(-1.5, 1.5, 7)
    np.testing.assert_allclose(fit.effect(grid), np.abs(grid) + 2, atol=0.4)
    assert fit.effect().mean() == pytest.approx(fit.ate())


@pytest.mark.parametrize("weighting", ["none", "overlap"])
def test_a_right_propensity_makes_up_for_a_wrong_outcome_model(weighting):
    given = data(4000, baseline=lambda X: np.abs(X["d"]) * 2)
    fit = flexible(outcome_model="glm", propensity_model="glm", weighting=weighting).fit(**given)
    assert rmse(fit.effect(NEW) - bent(NEW)) < 0.3 * bent(NEW).std()


def test_a_rare_category_raises_no_warning_since_it_is_pooled_with_the_rest():
    given = data(300)
    given["X"]["site"] = np.where(np.arange(300) < 3, "rare", "usual")
    assert not [text for text in flexible().fit(**given).summary().warnings if "categories" in text]


def test_a_binary_outcome():
    given = data(4000, effect=lambda X: 1.5 * (X["a"] > 0), baseline=lambda X: 0.5 * X["d"] - 0.5)
    fit = flexible().fit(**given | {"y": given["y"] > 0})
    truth = ndtr(0.5 * NEW["d"] - 0.5 + 1.5 * (NEW["a"] > 0)) - ndtr(0.5 * NEW["d"] - 0.5)
    assert rmse(fit.effect(NEW) - truth) < 0.35 * truth.std()


@pytest.mark.slow
def test_many_and_collinear_modifiers():
    given = data(400, effect=lambda X: 2 * X["a"])
    noise = pd.DataFrame(np.random.default_rng(5).normal(size=(400, 300))).add_prefix("noise")
    for X in (given["X"].assign(copy=given["X"]["a"], sum=given["X"].sum(axis=1)), given["X"].join(noise)):
        assert rmse(flexible().fit(**given | {"X": X}).effect() - 2 * X["a"]) < 0.5


@pytest.mark.filterwarnings("ignore:Wild values")
def test_one_wild_value_does_not_move_it(fit):
    wild = DATA["X"].copy()
    wild.loc[0, ["a", "d"]] = 1e9, -1e7
    assert rmse(flexible().fit(**DATA | {"X": wild}).effect(NEW) - fit.effect(NEW)) < 0.12
    assert abs(fit.effect(wild[:1])) < 20


def test_prediction_takes_bounded_memory(fit):
    points = np.zeros((60_000, 5))
    tracemalloc.start()
    fit.effect(points)
    assert tracemalloc.get_traced_memory()[1] < 100e6 < 8 * 400 * len(points)
    tracemalloc.stop()


def test_without_overlap_the_average_is_not_identified_and_its_interval_says_so():
    given = data(effect=lambda X: 1 + 2 * (X["a"] > 0.5))
    never = given["X"]["a"] > 0.5
    given |= {"y": given["y"] - 3 * (given["t"] & never), "t": given["t"] & ~never}
    with pytest.warns(DrcateWarning) as caught:
        fit = BayesianDRLearner(draws=400).fit(**given)
    assert any("typically those where a >= 0." in str(warning.message) for warning in caught)
    with pytest.warns(DrcateWarning, match="under 5 rows"):
        stderrs = fit.group_effects(never)["stderr"]
    assert fit.ate_stderr() > 0.15 and stderrs["True"] > 0.5 > 4 * stderrs["False"]


@pytest.mark.parametrize(("name", "basis"), [("DR-Auto", "linear"), ("DR-Flex", "flexible")])
def test_the_studys_methods_are_the_library(name, basis):
    scenario = {"p": 3, "propensity": "expit(x1)", "baseline": "x2", "effect": "x1", "methods": name}
    (cell,) = Study(Config(study="s", sample_sizes=200, scenarios={"s": scenario})).cells
    trial, _ = cell.trial(0)
    found = cell.wanted[0].method.fit(trial)
    learner = BayesianDRLearner(basis=basis, seed=trial.seed, resamples=500)  # a study states that count
    fit = learner.fit(y=trial.sample.y, t=trial.sample.t, X=trial.sample.x)
    np.testing.assert_allclose(
        [found.effect, found.stderr], [fit.effect(trial.at.v), fit.effect_stderr(trial.at.v)], 1e-5
    )
    assert (found.ate_stderr, found.heterogeneity_p) == pytest.approx((fit.ate_stderr(), fit.heterogeneity_test()[2]))


def test_it_does_not_chase_the_noisiest_rows():
    given = data(3000, effect=lambda X: 1 + X["a"])
    X = given["X"]
    noise = np.exp(1.2 * X["b"]) * 3 * np.random.default_rng(2).standard_t(4, 3000)
    fit = flexible().fit(**given | {"y": given["y"] + noise})
    assert (fit.effect() - X["a"]).std() < 0.6


def covered(fit, truth):
    lower, upper = fit.effect_interval()
    return np.mean((lower < truth) & (truth < upper))


def money(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(3000, 8))
    m0, t = np.exp(0.6 * x[:, 0] + 0.4 * x[:, 1]), rng.random(3000) < expit(0.5 * x[:, 0] - 0.5 * x[:, 2])
    effect = m0 * (0.3 + 0.3 * (x[:, 3] > 0))
    return {"y": (m0 + t * effect) * rng.gamma(1.5, 1 / 1.5, 3000), "t": t, "X": x}, effect


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
def test_amounts_of_money_are_covered_and_their_scaled_trees_are_kept(tmp_path):
    fits = [(flexible().fit(**given), effect) for given, effect in map(money, range(3))]
    assert np.mean([covered(*own) for own in fits]) > 0.9
    fit, sample = fits[0][0], fits[0][0].data_.sample
    fit.save(tmp_path / "fit.drcate")
    np.testing.assert_array_equal(drcate.load(tmp_path / "fit.drcate").effect(), fit.effect())

    posterior = AdditiveBcf(burn_in=40).posterior("outcome", sample, sample, 40, 0)
    m0, m1 = posterior.take(40)
    np.testing.assert_allclose(posterior.effect_surface().of(np.array([[-1, 1]])).draws(sample.x), m1 - m0, atol=1e-3)
    noise_sd = np.exp(sample.x[:, :2] @ [0.6, 0.4])
    assert np.corrcoef(np.log(posterior.regressor.tree_scale(sample.x)), np.log(noise_sd))[0, 1] > 0.9


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
def test_a_step_is_found_from_few_treated_rows():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(3000, 10)), rng.random(3000) < 0.02
    effect = 8.0 * (x[:, 1] > 0.1)
    fit = flexible().fit(
        y=x @ rng.uniform(-5, 5, 10) + 5 * (x[:, 0] > 0.5) + t * effect + rng.normal(size=3000), t=t, X=x
    )
    assert covered(fit, effect) > 0.93 and np.median(np.abs(fit.effect() - effect)) < 0.6


@pytest.mark.parametrize(
    "design",
    [{"weights": np.random.default_rng(0).uniform(0.99, 1.01, 1500)}, {"clusters": np.arange(1500).clip(max=1490)}],
    ids=["weights near one", "one cluster of several rows"],
)
def test_a_slight_change_to_the_design_makes_a_slight_change(fit, design):
    near = flexible().fit(**DATA, **design)
    assert near.summary().estimand == fit.summary().estimand
    assert rmse((near.effect() - fit.effect()) / fit.effect_stderr()) < 0.35
    assert near.effect_stderr().mean() == pytest.approx(fit.effect_stderr().mean(), rel=0.1)


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
def test_weights_that_undo_sampling_by_the_outcome_give_the_populations_effect():
    given = data(9000, effect=lambda X: 1 + X["a"])
    chance = np.where(given["t"] & (given["X"]["b"] > 0) & (given["y"] < given["X"].eval("1 + a + d")), 0.1, 0.4)
    seen = np.random.default_rng(1).random(9000) < chance
    rows = {name: values[seen] for name, values in given.items()}

    def false_step(fit):
        errors = fit.effect() - 1 - rows["X"]["a"]
        return np.diff(errors.groupby(rows["X"]["b"] > 0).mean()).item()

    assert abs(false_step(flexible().fit(**rows, weights=1 / chance[seen]))) < 0.15 < false_step(flexible().fit(**rows))


def test_chains_that_disagree_about_the_rows_widen_the_band_and_warn_only_at_worst(fit):
    assert not any("mixing" in warning for warning in fit.summary().warnings)
    boxes = data(effect=lambda X: 4 * (X["a"] > 0) * (X["b"] > 0.5) + 4 * (X["c"] > 0.5) * (X["e"] < 0))
    short = flexible(outcome_model=AdditiveBcf(burn_in=0, interactions=False), draws=160).fit(**boxes)
    assert short.summary().diagnostics["effect"].problems() and not short.summary().warnings
    (warning,) = about_mixing(short.fit_, {"effect": Diagnostics(r_hat=2.5, ess=4)})
    assert "a tenth of them or more rest on 4 effective draws" in warning
    draws, v = short.fit_.flexible.draws(boxes["X"].to_numpy()), boxes["X"].to_numpy()
    pooled = np.quantile(np.max(np.abs(draws - draws.mean(axis=0)) / draws.std(axis=0), axis=1), 0.95)
    assert short.fit_.flexible.band_multiplier(v, 0.05) > pooled


def test_a_band_exceeds_the_pointwise_interval_by_twice_what_independent_normals_need():
    normals = SimpleNamespace(chains=1, draws=lambda v: np.random.default_rng(0).normal(size=(20_000, len(v))))
    effect = FlexibleEffect(FunctionSums.single(normals), "outcome model", np.arange(1))
    for points in (1, 100):
        exact = ndtri((1 + 0.95 ** (1 / points)) / 2)
        assert effect.band_multiplier(np.zeros((points, 1)), 0.05) == pytest.approx(2 * exact - 1.96, abs=0.06)


def test_a_band_goes_on_widening_beyond_what_its_draws_can_show(fit):
    widths = [np.ptp(fit.effect_interval(NEW, alpha, simultaneous=True), axis=0)[0] for alpha in (0.05, 1e-3, 1e-6)]
    assert widths[0] < widths[1] < widths[2] / 1.1


def test_the_burn_in_ends_early_only_where_the_chains_agree():
    def sweeps(effect):
        given = data(effect=effect)
        sample = Sample(*[given["X"].to_numpy()] * 2, 1.0 * given["t"].to_numpy(), given["y"].to_numpy())
        return AdditiveBcf().posterior("outcome", sample, sample, 40, 0).regressor.chains[0].sweeps.item()

    assert sweeps(lambda X: X["a"]) < sweeps(
        lambda X: 6 * np.sign(X["a"] * X["b"] * X["c"]) + 6 * (X["a"] * X["e"] > 1)
    )


@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_known_propensity_stands_in_for_the_site_that_it_depends_on(is_weighted):
    rng = np.random.default_rng(1)
    x, site = rng.normal(size=(2000, 2)), rng.random(2000) < 0.5
    chance = np.where(site, 0.75, 0.25)
    t, weights = rng.random(2000) < chance, rng.uniform(0.5, 2, 2000) if is_weighted else None
    fit = flexible().fit(y=site * x[:, 0] + t + rng.normal(size=2000), t=t, X=x, propensity=chance, weights=weights)
    assert covered(fit, 1) > 0.9


def test_the_default_stops_early_and_its_rows_are_within_their_monte_carlo_error_of_a_long_run():
    given = data(2000, effect=lambda X: 1 + X["a"])
    quick, long = (BayesianDRLearner(seed=seed, draws=draws).fit(**given) for seed, draws in [(1, None), (2, 3000)])
    assert quick.summary().draws < 500 and 128 <= len(quick.fit_.flexible.draws(quick.fit_.sample.v[:1])) < 336
    stderr = long.effect_stderr()
    assert np.sqrt(np.mean(((quick.effect() - long.effect()) / stderr) ** 2)) < 0.2
    assert np.median(quick.effect_stderr() / stderr) == pytest.approx(1, abs=0.1)
