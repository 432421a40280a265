import io
import pickle

import numpy as np
import pandas as pd
import pytest
from people import people
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import drcate
from drcate import Bart, BayesianDRLearner, DrcateError, DrcateWarning

TABLE = people()
X = TABLE[["age", "income", "region"]]


def fit(learner=None, **changes):
    learner = learner or BayesianDRLearner("glm", basis="linear", draws=200, resamples=100)
    return learner.fit(**{"y": TABLE["score"], "t": TABLE["arm"], "X": X} | changes)


@pytest.fixture(scope="module")
def model():
    return fit()


def test_names_reach_the_coefficients_and_the_effect_is_found(model):
    table = model.coefficients()
    assert list(table.index) == ["intercept", "age", "income", "region[north]", "region[süd]"]
    assert (np.abs(table["estimate"] - [1, 0, 0, 2, 0]) < 4 * table["stderr"]).all()
    assert model.modifier_tests().index[0] == "region"
    groups = model.group_effects("region")
    np.testing.assert_allclose(groups["effect"], [1, 3, 1], atol=0.4)
    assert np.average(groups["effect"], weights=groups["rows"]) == pytest.approx(model.ate())


def test_prediction_matches_columns_by_name_and_arrays_by_position(model):
    np.testing.assert_allclose(model.effect(TABLE.iloc[::-1, ::-1])[::-1], model.effect())
    np.testing.assert_allclose(model.effect(X.to_numpy()[:3]), model.effect()[:3])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (X.assign(region="west"), "region has a category that the fit did not see: west"),
        (X.drop(columns="age"), "lacks the columns age"),
        (X.assign(age=np.nan), "missing values, in age"),
        (np.zeros((4, 2)), "3 columns"),
    ],
)
def test_bad_new_points(model, new, message):
    with pytest.raises(DrcateError, match=message):
        model.effect(new)


def test_a_fit_on_arrays_predicts_by_position_even_from_a_frame():
    numbers = X[["age", "income"]]
    model = fit(X=numbers.to_numpy())
    np.testing.assert_allclose(model.effect(numbers), model.effect())


def test_every_coding_of_the_treatment_gives_the_same_fit(model):
    drug = TABLE["arm"] == "drug"
    for t, treated in [
        (drug, None),
        (drug.to_numpy(int), None),
        (drug + 1.0, 2),
        (drug.map({True: "A", False: "B"}), "a"),
    ]:
        assert fit(t=t, treated=treated).ate() == model.ate()


def test_it_behaves_as_a_scikit_learn_estimator(model):
    with pytest.raises(NotFittedError):
        clone(model).effect()
    assert clone(model).get_params() == model.get_params()
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(model)).group_effects("region"), model.group_effects("region")
    )
    assert fit(clone(model)).ate() == model.ate() != fit(clone(model).set_params(seed=np.int64(1))).ate()


def test_inputs_are_neither_changed_nor_kept():
    y, x = np.array(TABLE["score"]), np.array(X[["age", "income"]], float)
    y_before, x_before = y.copy(), x.copy()
    model = fit(y=y, X=x)
    np.testing.assert_array_equal(y, y_before)
    np.testing.assert_array_equal(x, x_before)
    curve = model.effect_by_modifier("x1")
    x[:], y[:] = 0, 0
    pd.testing.assert_frame_equal(model.effect_by_modifier("x1"), curve)


def test_a_modifier_outside_the_covariates_joins_them():
    model = fit(X=X[["age"]], V=X["region"])
    assert set(model.summary().balance.index) == {"age", "region[north]", "region[süd]"}
    np.testing.assert_allclose(model.effect(["east", "north"]), [1, 3], atol=0.4)


@pytest.mark.filterwarnings("ignore:Poor mixing")
@pytest.mark.parametrize("outcome_model", ["glm", "bart", "spike_slab"])
def test_a_binary_outcome_gives_a_risk_difference(outcome_model):
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=1500), rng.integers(2, size=1500)
    y = np.where(rng.random(1500) < expit(x + 1.5 * t), "yes", "no")
    model = BayesianDRLearner(outcome_model, draws=200).fit(y=y, t=t, X=x)
    assert model.ate() == pytest.approx(np.mean(expit(x + 1.5) - expit(x)), abs=4 * model.ate_stderr())
    assert "risk difference" in str(model.summary())
    assert model.summary().models["outcome"].endswith(("(logit; by Stan)", "(probit)"))


@pytest.mark.filterwarnings("ignore::drcate.core.errors.DrcateWarning")
def test_auto_is_one_model_for_any_shape():
    narrow = fit(BayesianDRLearner(draws=100, sample_split=True))
    wide = fit(BayesianDRLearner(draws=100), X=np.random.default_rng(0).normal(size=(300, 100)), V=X)
    assert "additive_bcf (auto)" in str(narrow.summary())
    assert (narrow.propensity_model_, narrow.outcome_model_) == (wide.propensity_model_, wide.outcome_model_)
    assert len(narrow.summary().diagnostics) == 5


def test_the_summary_measures_balance_and_variance(model):
    summary, age, drug = model.summary(), TABLE["age"], TABLE["arm"] == "drug"
    raw = (age[drug].mean() - age[~drug].mean()) / np.sqrt((age[drug].var() + age[~drug].var()) / 2)
    assert summary.balance.loc["age", "unweighted"] == pytest.approx(raw)
    assert abs(summary.balance.loc["age", "weighted"]) < raw / 4
    assert summary.ate_variance_bootstrap + summary.ate_variance_posterior == pytest.approx(model.ate_stderr() ** 2)
    assert summary.warnings == [] and summary.overlap.clipped_share < 1e-4


def test_poor_overlap_warns_and_suggests_the_weights_that_cure_it():
    t = TABLE["age"] + np.random.default_rng(0).normal(0, 7, 300) > 50
    with pytest.warns(DrcateWarning, match=r"Poor overlap: \d+% .* weighting='overlap'"):
        assert fit(t=t).summary().overlap.clipped_rows > 30
    weighted = fit(BayesianDRLearner("glm", weighting="overlap"), t=t).summary()
    assert weighted.warnings == [] and "overlap population" in str(weighted)


def test_poor_mixing_warns():
    with pytest.warns(DrcateWarning, match=r"Poor mixing in the sampler of the outcome: .*\d.*Raise draws"):
        fit(BayesianDRLearner(Bart(burn_in=0, trees=2), basis="linear", draws=20))


def test_a_constant_covariate_is_left_out_with_a_note(model):
    padded = fit(X=X.assign(site="A"))
    assert padded.ate() == model.ate()
    assert padded.summary().notes == ["Left out, because they are constant: site."]


def with_value(column, value):
    return X.assign(**{column: X[column].astype(object).where(X.index != 7, value)})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": with_value("age", None)}, r"1 row has missing values, in age \(1\)"),
        ({"X": with_value("income", "refused")}, "In income, row 7, 'refused'"),
        ({"X": with_value("income", np.inf)}, "In income, row 7, 'inf'"),
        ({"t": TABLE["region"]}, "region has 3 values: east, north, süd"),
        ({"t": np.ones(300)}, "only one value: 1"),
        ({"t": TABLE["income"]}, "income has 300 values"),
        ({"t": 1 + np.arange(300) % 2}, "--treated"),
        ({"treated": "Pill"}, "neither is 'Pill'"),
        ({"t": np.arange(300) < 3}, "Only 3 rows have t = True"),
        ({"X": X.assign(months=12 * X["age"])}, "collinear in the data: age, months"),
        ({"X": X.assign(name=[f"p{k}" for k in range(300)])}, "name has 300 different labels"),
        ({"X": X.assign(dose=(TABLE["arm"] == "drug") * X["age"])}, "dose determines the treatment"),
        ({"X": TABLE.drop(columns="arm")}, "score is the outcome itself"),
        ({"X": X.assign(wave=X["age"] + 1j)}, "wave holds complex"),
        ({"X": X.assign(key=[bytes([k % 256]) for k in range(300)])}, "key holds bytes"),
        ({"X": X.assign(visits=[[k] for k in range(300)])}, "visits holds list"),
        ({"X": None}, "needs at least one covariate"),
        ({"V": ["age", "incme"]}, "V names 'incme', which is not a column of X. Did you mean 'income'"),
        ({"y": np.zeros(300)}, "in every row"),
        ({"y": np.arange(299.0)}, "y has 299, t has 300"),
        ({"y": TABLE["score"].sort_values()}, "different indexes"),
        ({"V": X.assign(age=X["age"] ** 2)}, "different values under the same name: age"),
    ],
)
def test_bad_data_are_refused_by_name(changes, message):
    with pytest.raises(DrcateError, match=message):
        fit(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": X.assign(id=np.arange(300))}, "id looks like an identifier"),
        ({"X": with_value("region", "west")}, "region has categories with under 5 rows in an arm: 'west'"),
        ({"t": np.arange(300) < 8}, "Only 8 rows"),
    ],
)
def test_doubtful_data_warn_and_still_give_numbers(changes, message):
    with pytest.warns(DrcateWarning) as caught:
        assert np.isfinite(fit(**changes).effect_interval()).all()
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("settings", "message"), [({"outcome_model": "BRT"}, "Did you mean 'bart'"), ({"draws": 0}, "draws should be")]
)
def test_bad_settings(settings, message):
    with pytest.raises(DrcateError, match=message):
        fit(BayesianDRLearner(**settings))


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    fit()
    assert ("Fitting" in stream.getvalue()) == terminal


def test_plots_draw_the_fit(model):
    np.testing.assert_allclose(drcate.plot_sorted_effects(model).lines[0].get_ydata(), np.sort(model.effect()))
    curve = drcate.plot_effect_by_modifier(model, "age").lines[0]
    np.testing.assert_allclose(curve.get_ydata(), model.effect_by_modifier("age")["effect"])
    ticks = drcate.plot_effect_by_modifier(model, "region").get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["east", "north", "süd"]
    controls = drcate.plot_propensities(model).containers[0]
    assert sum(bar.get_height() for bar in controls) == np.sum(TABLE["arm"] == "placebo")
