"""The default fit on confounders as they come, and what it says when it cannot be trusted."""

import numpy as np
import pandas as pd
import pytest
from awkward_data import data_set
from people import people
from scipy.special import expit

import drcate
from drcate import BayesianDRLearner, DrcateError, plot_effect_by_modifier
from drcate.estimator.questions.rows import about_new_rows

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")

TABLE = people()


@pytest.mark.parametrize("kind", ["log-sd 2", "zero-inflated", "dates", "sites"])
@pytest.mark.slow
def test_the_average_effect_is_found(kind):
    fits = [BayesianDRLearner(draws=200, resamples=100).fit(**data_set(kind, k)) for k in range(4)]
    assert np.mean([fit.ate() for fit in fits]) == pytest.approx(1, abs=1.5 * fits[0].ate_stderr())
    assert fits[0].summary().models["outcome"] == "additive_bcf (auto)"


def test_the_spike_and_slab_keeps_every_level_of_a_large_factor():
    given = data_set("sites", 0)
    least_squares = np.linalg.lstsq(np.c_[given["t"], pd.get_dummies(given["X"], dtype=float)], given["y"])[0][0]
    fit = BayesianDRLearner("spike_slab", "spike_slab", draws=200).fit(**given)
    assert fit.ate() == pytest.approx(least_squares, abs=0.07)


def warnings_of(y=TABLE["score"], t=TABLE["arm"], X=TABLE[["age", "income", "region"]]):
    return (
        BayesianDRLearner("glm", "glm", basis="linear", draws=400, resamples=50).fit(y=y, t=t, X=X).summary().warnings
    )


def test_a_code_a_wild_value_and_a_copy_are_named_with_their_values():
    assert warnings_of() == []
    assert "score is -99 in 6 rows (the others are" in warnings_of(y=TABLE["score"].mask(TABLE.index < 6, -99))[0]
    slipped = TABLE[["age"]].assign(age=[4500, *TABLE["age"][1:]])
    assert "Wild values: age is 4,500 in 1 row (the others are 20 to 79)" in warnings_of(X=slipped)[0]
    assert "A copy of the outcome: pounds" in warnings_of(X=TABLE[["age"]].assign(pounds=2.2 * TABLE["score"]))[0]


def test_imbalance_is_named_under_a_wrong_propensity_and_gone_under_the_default():
    given = data_set("log-sd 1.5", 1)
    wrong, default = (BayesianDRLearner("glm", model, draws=200).fit(**given).summary() for model in ("glm", "auto"))
    difference = f"confounder ({wrong.balance.loc['confounder', 'weighted']:.2f} sds)"
    assert any(text.startswith("Imbalance") and difference in text for text in wrong.warnings)
    assert not any(text.startswith("Imbalance") for text in default.warnings)


def test_a_basis_that_does_not_fit_a_risk():
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=1000), rng.integers(2, size=1000)
    (basis,) = warnings_of(y=rng.random(1000) < expit(3 * x * (2 * t - 1)), t=t, X=x)
    assert basis.startswith("The basis does not fit: it lacks a curve in x1") and "basis='flexible'" in basis


def test_one_warning_lists_all_the_rare_categories():
    rare = {name: np.where(TABLE.index % 50 == k, "few", "many") for k, name in enumerate("abc")}
    (warning,) = (text for text in warnings_of(X=TABLE[["age"]].assign(**rare)) if "categories" in text)
    assert warning.count("'few'") == 3


def test_a_curve_is_drawn_where_the_rows_are_and_dates_stay_dates():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"wealth": rng.lognormal(0, 2, 300), "seen": pd.date_range("2020-01-01", periods=300)})
    fit = BayesianDRLearner("glm", draws=100).fit(y=TABLE["score"], t=TABLE["arm"], X=X)
    ax = plot_effect_by_modifier(fit, "wealth")
    x, y = ax.lines[0].get_data()
    assert 0 < (X["wealth"] > x.max()).sum() <= 15 and f"({(X['wealth'] > x.max()).sum()} of 300" in ax.get_xlabel()
    np.testing.assert_allclose(y, fit.effect_by_modifier("wealth", at=x)["effect"])
    assert list(fit.effect_by_modifier("seen").index[[0, -1]]) == list(X["seen"][[0, 299]])
    assert plot_effect_by_modifier(fit, "seen").get_xlabel() == "seen"


def test_a_modifier_with_too_many_levels_is_named():
    with pytest.raises(DrcateError, match=r"rare categories are in confounder\. V \(--modifiers\)"):
        BayesianDRLearner(basis="linear", draws=20, resamples=20).fit(**data_set("sites", 0) | {"V": None})


def test_a_date_that_means_no_end_is_named_and_can_be_drawn():
    ends = np.where(TABLE.index < 90, np.datetime64("9999-12-31"), np.datetime64("2020-01-01") + np.arange(len(TABLE)))
    learner = BayesianDRLearner("glm", draws=50, resamples=50)
    fit = learner.fit(y=TABLE["score"], t=TABLE["arm"], X={"end": ends.astype("M8[us]")}, propensity=0.5)
    assert "missing value: end is 9999-12-31 in 90 rows" in fit.summary().warnings[0]
    ax = drcate.plot_effect_by_modifier(fit, "end")
    ax.figure.draw_without_rendering()
    assert max(int(tick.get_text()) for tick in ax.get_xticklabels()) > 8000


def test_a_new_row_is_outside_the_data_by_a_label_that_no_fitted_row_has():
    modifiers = pd.DataFrame({"region": pd.Categorical(["east"] * 30, ["east", "north"]), "age": np.arange(30.0)})
    fitted = np.column_stack([np.zeros(30), modifiers["age"]])
    (caution,) = about_new_rows(modifiers, ["region[north]", "age"], fitted, np.array([[1.0, 15]]))
    assert "region[north] as far as 1" in caution
