"""The unadjusted difference, influential rows, trimming, new rows outside the data, and their plots."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import drcate
from drcate import BayesianDRLearner, DrcateError, DrcateWarning, estimate_from_draws
from drcate.estimator.questions.validation import Estimates, pooled, simes

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"age": RNG.uniform(20, 70, 400), "sex": RNG.choice(["F", "M"], 400)}, np.arange(400) + 1000)
TABLE["work"] = TABLE["age"] - 20 + RNG.normal(size=400)
TABLE["e"], TABLE["w"] = expit((TABLE["age"] - 45) / 8), RNG.uniform(1, 3, 400)
TABLE["t"] = RNG.random(400) < TABLE["e"]
TABLE["y"] = 1.0 * (RNG.random(400) < 0.3 + 0.3 * TABLE["t"])


def fitted(table=TABLE, **settings):
    means = {"m0": np.full(len(table), 0.3), "m1": np.full(len(table), 0.6), "propensity": table["e"].to_numpy()}
    return estimate_from_draws(y=table["y"], t=table["t"], V=table[["age", "sex", "work"]], **means, **settings)


def test_the_unadjusted_difference_is_welchs():
    summary, (controls, treated) = fitted().summary(), (TABLE["y"][TABLE["t"] == arm] for arm in (False, True))
    arms = summary.unadjusted
    assert arms.difference / arms.stderr == pytest.approx(stats.ttest_ind(treated, controls, equal_var=False)[0], 0.01)
    assert (arms.rows, arms.events) == ((len(controls), len(treated)), (controls.sum(), treated.sum()))
    assert f"{len(treated)} rows; {treated.sum():.0f} events" in str(summary)


def test_the_summary_has_the_answer_then_the_warnings_then_the_detail():
    text = str(fitted(weights=np.arange(400) > 3).summary())
    places = [text.index(part) for part in ("Average effect", "Unadjusted", "Warning:", "Coefficients", "Note:")]
    assert places == sorted(places)


@pytest.mark.parametrize("weighting", ["none", "overlap"])
def test_a_rows_influence_is_the_change_when_it_is_left_out(weighting):
    fit = fitted(weights=TABLE["w"], weighting=weighting)
    table = fit.influence(3)
    for row, change in table["change"].items():
        without = fitted(TABLE.drop(row), weights=TABLE["w"].drop(row), weighting=weighting)
        assert without.ate() - fit.ate() == pytest.approx(change)
    assert table["change"].abs().min() == np.sort(fit.influence(None)["change"].abs())[-3]


def test_trimming_gives_the_fit_to_the_rows_that_remain_and_says_so(tmp_path):
    inside = TABLE["e"].between(0.2, 0.8)
    fitted().trimmed(0.2).save(tmp_path / "fit.drcate")
    trimmed, expected = drcate.load(tmp_path / "fit.drcate"), fitted(TABLE[inside])
    assert trimmed.ate_interval() == pytest.approx(expected.ate_interval(), rel=1e-5)
    pd.testing.assert_frame_equal(trimmed.group_effects(TABLE["sex"]), expected.group_effects("sex"))
    assert f"[0.2, 0.8], which are {inside.sum()} of 400" in trimmed.summary().estimand
    assert "whole population" not in trimmed.summary().estimand and len(trimmed.effect()) == 400


@pytest.mark.parametrize(
    ("least", "message"), [(0.5, "between 0 and 0.5"), ("0.1", "usual choice"), (0.499, "Trim less")]
)
def test_a_trim_that_leaves_nothing_is_refused(least, message):
    with pytest.raises(DrcateError, match=message):
        fitted().trimmed(least)


def test_a_trimmed_flexible_effect_keeps_its_shape():
    y = TABLE["t"] * TABLE["age"] / 20 + np.random.default_rng(1).normal(size=400)
    fit = BayesianDRLearner(basis="flexible", draws=40).fit(y=y, t=TABLE["t"], X=TABLE[["age", "sex"]])
    trimmed = fit.trimmed(0.2)
    assert np.ptp(trimmed.effect() - fit.effect()) < 1e-5
    assert trimmed.effect()[np.isfinite(trimmed.propensity())].mean() == pytest.approx(trimmed.ate())


def test_a_new_row_outside_the_data_raises_a_warning():
    fit = fitted()
    with warnings.catch_warnings(action="error"):
        fit.effect(TABLE)
    with pytest.warns(
        DrcateWarning, match=r"1 of the 2 new rows, the first of which is number 2, with age as far as 95"
    ):
        fit.effect_interval({"age": [40, 95], "sex": ["F", "M"], "work": [20, 45]})
    with pytest.warns(DrcateWarning, match="a mix of values"):
        fit.effect({"age": [25], "sex": ["F"], "work": [45]})
    with pytest.warns(DrcateWarning, match="age as far as 5 "):
        fit.effect_by_modifier("age", at=[5, 40])


def test_the_plots_show_the_tables():
    fit = fitted()
    before, after = (line.get_xdata() for line in drcate.plot_balance(fit).lines[:2])
    balance = fit.summary().balance.abs().sort_values("unweighted", ascending=False)
    np.testing.assert_allclose(np.transpose([before, after]), balance)
    ax = drcate.plot_group_effects(fit, "sex", scale="ratio")
    np.testing.assert_allclose(ax.lines[0].get_xdata(), fit.group_effects("sex", scale="ratio")["effect"])
    assert ax.get_xscale() == "log" and ax.get_yticklabels()[0].get_text() == f"F (n = {(TABLE['sex'] == 'F').sum()})"


def test_large_numbers_on_an_axis_are_short():
    ax = drcate.plot_effect_by_modifier(fitted(TABLE.assign(work=TABLE["work"] * 3000)), "work")
    ax.figure.canvas.draw()
    assert "100k" in [label.get_text() for label in ax.get_xticklabels()]


def test_the_sensitivity_of_groups_holds_that_of_everyone():
    fit = fitted()
    pd.testing.assert_frame_equal(fit.sensitivity(groups="sex").whole.table, fit.sensitivity().table)


def test_splits_are_pooled_by_the_mean_of_their_ratios():
    values, stderrs = pooled([Estimates(np.array([1.0, np.nan]), np.ones(2)), Estimates(*np.array([[9.0, 2], [3, 1]]))])
    assert list(values / stderrs) == pytest.approx([2, 2])
    assert simes(np.array([0.03, 0.5, 0.02])) == pytest.approx(stats.false_discovery_control([0.03, 0.5, 0.02]).min())


@pytest.mark.parametrize(("p_values", "words"), [([0.4, 0.2, 0.001], "find real"), ([0.4, 0.2, 0.03], "Qini suggests")])
def test_the_verdict_of_a_validation_agrees_with_its_table(p_values, words):
    validation = fitted().validate()
    validation.table["p_value"] = [0, *p_values]
    assert words in validation.in_words()
