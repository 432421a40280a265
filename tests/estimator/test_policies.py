"""Policies in the user's terms: their rules, their value and their files."""

import json

import numpy as np
import pandas as pd
import pytest

import drcate
from drcate import BayesianDRLearner, DrcateError, policy_tree

rng = np.random.default_rng(0)
V = pd.DataFrame({"age": rng.integers(20, 80, 600), "site": rng.choice(["east", "north", "west"], 600)})
SCORES = pd.DataFrame(
    {"wait": 0.0, "drug": np.where(V["age"] > 50, 1, -1), "surgery": 3.0 * (V["site"] == "north") - 1}
)


def test_the_rules_are_in_the_users_words_and_survive_a_file(tmp_path):
    policy = policy_tree(V, SCORES)
    assert list(policy.predict()) == list(SCORES.idxmax(axis=1))
    assert "if site is east or west:" in str(policy) and "if age <= 50: wait" in str(policy)

    policy.save(tmp_path / "policy.json")
    saved = drcate.load(tmp_path / "policy.json")
    assert list(saved.predict(V[["site", "age"]])) == list(policy.predict()) and str(saved) == str(policy)
    pd.testing.assert_frame_equal(saved.value(), policy.value())
    assert {"north", "age > 50"} <= {
        text.get_text().removeprefix("site is ") for text in drcate.plot_policy(saved).texts
    }


@pytest.mark.parametrize(
    "change", [{"labels": ["one"]}, {"variables": []}, {"tree": {"arm": 7}}, {"leaf_shares": []}, {"better": None}]
)
def test_a_damaged_policy_is_refused(change, tmp_path):
    policy_tree(V, SCORES).save(path := tmp_path / "policy.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(DrcateError, match="damaged"):
        drcate.load(path)


def test_costs_are_taken_from_the_scores_and_a_weight_repeats_a_row():
    noisy, weights = SCORES + rng.normal(size=(600, 3)), rng.integers(0, 4, 600)
    policy = policy_tree(V, noisy, costs={"surgery": 1.5}, weights=weights)
    rows = np.arange(600).repeat(weights)
    repeated = policy_tree(V.iloc[rows], (noisy - [0, 0, 1.5]).iloc[rows])
    assert list(policy.predict(V.iloc[rows])) == list(repeated.predict())
    np.testing.assert_allclose(policy.value()["mean"][1:], np.average(noisy, 0, weights) - [0, 0, 1.5])


def test_with_no_true_effect_the_stated_gain_is_0_on_average_and_its_interval_holds():
    stated, in_sample = [], []
    for seed in range(60):
        own = np.random.default_rng(seed)
        x, scores = own.normal(size=(200, 3)), own.normal(size=(200, 2))
        policy = policy_tree(x, scores, cuts=15)
        stated.append(policy.value().loc[0, ["gain", "gain_lower", "gain_upper"]])
        in_sample.append(np.mean(scores[np.arange(200), policy.predict()] - scores[:, 0]))
    gain, lower, upper = np.array(stated, float).T
    assert abs(gain.mean()) < 3 * gain.std() / np.sqrt(60) < np.mean(in_sample) / 4
    assert np.mean((lower <= 0) & (upper >= 0)) >= 0.9


def test_a_two_arm_fit_gives_a_policy_and_the_gain_at_each_budget():
    x, t = rng.uniform(-1, 1, 3000), rng.random(3000) < 0.5
    y = x + 2 * x * t + rng.normal(0, 0.3, 3000)
    fit = BayesianDRLearner("glm", draws=50, resamples=50).fit(y=y, t=t, X=x, propensity=0.5)
    value = fit.policy_tree(1, costs=1, better="higher").value()
    assert list(value.index) == ["tree", "observed", False, True]
    assert value["mean"].iloc[1] == pytest.approx(np.mean(y - t))
    assert value["gain_lower"].iloc[2] < 1 / 8 < value["gain_upper"].iloc[2]  # the mean of 2x - 1 where it is positive

    curve = fit.gain_curve(budgets=[0, 0.2, 0.4], better="higher")
    truth = 2 * curve.table.index * (1 - curve.table.index)  # from treating that share with the largest x
    assert (np.abs(curve.table["gain"] - truth) <= 3 * curve.table["stderr"]).all()
    assert curve.assign(0.2).mean() == pytest.approx(0.2, abs=1e-3) and x[curve.assign(0.2)].min() > 0.5
    assert list(curve.assign(0.2, np.array([0.4, 0.8]))) == [False, True]


@pytest.mark.filterwarnings("ignore:Poor mixing")
@pytest.mark.parametrize("arms", [2, 3])
def test_where_lower_is_better_a_policy_is_that_of_the_negated_outcome(arms, tmp_path):
    own = np.random.default_rng(arms)
    x, t = own.uniform(-1, 1, 400), own.integers(arms, size=400)
    y, draws = 2 * x * (t == 1) + own.normal(0, 0.3, 400), {"draws": 20, "resamples": 50}
    learner = BayesianDRLearner if arms == 2 else drcate.MultiArmDRLearner
    given = {"t": t, "X": x, "propensity": 0.5 if arms == 2 else [1 / 3] * 3, "weights": 1 + np.arange(400) % 3}
    harm, benefit = (learner("glm", **draws).fit(y=sign * y, **given) for sign in (1, -1))
    costs = {1: 0.5} if arms == 2 else {1: 0.5, 2: 0.75}

    lower, higher = harm.policy_tree(1, costs, better="lower"), benefit.policy_tree(1, costs, better="higher")
    assert list(lower.predict(np.array([-0.8, 0.8]))) == [1, 0] and list(lower.predict()) == list(higher.predict())
    np.testing.assert_allclose(lower.value()["mean"], -higher.value()["mean"], atol=0.01)
    np.testing.assert_allclose(
        lower.value()[["gain", "gain_stderr"]], higher.value()[["gain", "gain_stderr"]], atol=0.01
    )
    paid = np.array([0, 0.5, 0.75])[t]
    assert lower.value()["mean"]["observed"] == pytest.approx(np.average(y + paid, weights=given["weights"]))
    lower.save(tmp_path / "policy.json")
    saved = drcate.load(tmp_path / "policy.json")
    pd.testing.assert_frame_equal(saved.value(), lower.value())

    curve = harm.gain_curve(costs, [0.1], better="lower")
    np.testing.assert_allclose(curve.table, benefit.gain_curve(costs, [0.1], better="higher").table, atol=0.01)
    assert curve.table["lower"].item() > 0 and x[curve.assign(0.1) == 1].max() < -0.4
    titles = drcate.plot_policy(saved).get_title("left"), drcate.plot_gain_curve(curve).get_title("left")
    assert all(text.startswith("Lower is better for y.") for text in (str(saved), str(curve), *titles))
    for ask in (harm.policy_tree, harm.gain_curve):
        with pytest.raises(TypeError, match="better"):
            ask()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"better": "less"}, "'higher' or 'lower'"),
        ({"depth": 4}, "1, 2 or 3"),
        ({"min_leaf": 0}, "min_leaf is a whole number"),
        ({"costs": {"drugs": 1}}, "no arm 'drugs'.*drug"),
        ({"costs": {"drug": np.nan}}, "costs"),
        ({"costs": 1}, "dict from arms"),
        ({"scores": SCORES["drug"]}, "a column for each arm"),
        ({"scores": SCORES[:10]}, "rows"),
        ({"scores": SCORES.mask(V["age"] == 30)}, "missing"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(DrcateError, match=message):
        policy_tree(**{"V": V, "scores": SCORES} | options)
