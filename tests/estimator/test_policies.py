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
    assert "if site is east or west:" in str(policy) and "if age <= 50.5: wait" in str(policy)

    policy.save(tmp_path / "policy.json")
    saved = drcate.load(tmp_path / "policy.json")
    assert list(saved.predict(V[["site", "age"]])) == list(policy.predict()) and str(saved) == str(policy)
    pd.testing.assert_frame_equal(saved.value(), policy.value())
    assert {"north", "age > 50.5"} <= {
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
    assert np.mean((lower <= 0) & (upper >= 0)) >= 0.93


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
    assert (np.abs(curve.table["random"] - curve.table.index * fit.ate()) < 1e-3).all()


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
        ({"costs": 1, "scores": SCORES[["wait", "drug"]]}, "Say which arm each cost is of"),
        ({"costs": {"drug": np.ones(7)}}, "one for each of the 600 rows. It has 7"),
        ({"costs": {"drug": V["age"].sort_values()}}, "different indexes"),
        ({"V": rng.integers(2, size=(600, 500)), "depth": 3}, "too long. Lower the depth or the number of modifiers"),
        ({"V": np.arange(9000.0), "scores": np.eye(2)[np.arange(9000) % 2], "cuts": 9000}, "memory. Lower cuts to 255"),
        ({"scores": SCORES["drug"]}, "a column for each arm"),
        ({"scores": SCORES[:10]}, "rows"),
        ({"scores": SCORES.mask(V["age"] == 30)}, "missing"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(DrcateError, match=message):
        policy_tree(**{"V": V, "scores": SCORES} | options)


def with_gain(gain):
    return pd.DataFrame({"control": 0.0, "treated": gain})


def test_the_verdict_comes_before_the_rules_and_tells_noise_from_a_gain():
    noise = np.random.default_rng(1).normal(size=600)
    useless, useful = (policy_tree(V, with_gain(noise + gain)) for gain in (0.3, np.sign(V["age"] - 50.5)))
    assert 0 < str(useless).index("is not shown to beat") < str(useless).index("if ")
    assert "beats the best single arm" in useful.verdict()
    assert "too few rows" in policy_tree([1, 2, 3], np.eye(2)[[0, 0, 1]]).verdict()


def test_a_budget_is_shared_among_new_rows_that_tie():
    own = np.random.default_rng(0)
    people, t = pd.DataFrame({"sex": own.choice(["f", "m"], 600)}), own.integers(2, size=600)
    y = t * (0.5 + 1.5 * (people["sex"] == "f")) + own.normal(0, 0.3, 600)
    curve = BayesianDRLearner(draws=60).fit(y=y, t=t, X=people, propensity=0.5).gain_curve(better="higher")
    new = pd.DataFrame({"sex": ["f"] * 500 + ["m"] * 500})
    for budget in (0.3, 0.8):
        assert list(curve.assign(budget, people)) == list(curve.assign(budget))
        assert curve.assign(budget, new).mean() == pytest.approx(budget, abs=0.04)
    with pytest.warns(drcate.DrcateWarning, match="spend 1 of a budget of 0.4, since they are too few"):
        assert curve.assign(0.4, new[:1]).all()
    assert not curve.assign(0.3, new)[500:].any() and 0.2 < curve.assign(0.3, new)[:250].mean() < 0.8


def test_flags_ticks_and_ordered_categories_are_cut_and_printed_as_what_they_are(tmp_path):
    own = np.random.default_rng(0)
    grade = pd.Categorical(own.choice(["low", "mid", "high"], 600), ["low", "mid", "high"], ordered=True)
    table = pd.DataFrame({"ticked": own.choice(["yes", None], 600), "flag": own.random(600) < 0.5, "grade": grade})
    cases = {
        "if ticked is missing: treated": table["ticked"].isna(),
        "if flag is True: treated": table["flag"],
        "if grade is low or mid: treated": table["grade"] < "high",
    }
    for rule, gains in cases.items():
        policy_tree(table, with_gain(gains - 0.5), 1).save(tmp_path / "policy.json")
        saved = drcate.load(tmp_path / "policy.json")
        assert rule in str(saved) and list(saved.predict(table) == "treated") == list(gains)
    assert "low or high" not in str(policy_tree(table[["grade"]], with_gain((grade == "mid") - 0.5), 1))
    assert "    if grade is mid: treated" in str(policy_tree(table[["grade"]], with_gain((grade == "mid") - 0.5)))


def test_a_cut_lies_between_the_values_and_a_small_leaf_shows_its_share():
    tenths = np.arange(10).repeat(50)
    policy = policy_tree({"x": (tenths / 10).astype("float32")}, with_gain(tenths - 3.5), 1)
    assert "x <= 0.35" in str(policy) and policy.predict({"x": [0.3, 0.4]}).tolist() == ["control", "treated"]
    assert "control (0.2% of" in str(lone := policy_tree(np.arange(500), with_gain(np.arange(500) - 0.5), 1))
    assert "treated (99.8% of" in str(lone)


def test_a_lone_cost_is_the_treated_arms_and_may_differ_by_row():
    scores = with_gain(np.ones(600))[["treated", "control"]]
    assert set(policy_tree(V, scores, costs=3).predict()) == {"control"}
    for costs in (V["age"] / 50.5, {"treated": V["age"].to_numpy() / 50.5}):
        assert list(policy_tree(V, scores, costs=costs).predict() == "treated") == list(V["age"] <= 50)


def test_a_budget_goes_to_the_cheapest_rows_if_all_gain_alike():
    own = np.random.default_rng(0)
    x, t, cost = own.normal(size=1000), own.integers(2, size=1000), own.choice([1.0, 4], 1000)
    fit = BayesianDRLearner(draws=60).fit(y=t + own.normal(0, 0.2, 1000), t=t, X=x, propensity=0.5)
    curve = fit.gain_curve(cost, [0.4], better="higher")
    found = curve.table.iloc[0]
    assert set(cost[curve.assign(0.4) == 1]) == {1}
    assert found[["gain", "random", "spent"]].tolist() == pytest.approx([0.4, 0.4 / cost.mean(), 0.4], abs=0.03)
    assert curve.assign(1, [0.0, 0.0], costs={1: [1, 40]}).tolist() == [1, 0]
    with pytest.raises(DrcateError, match="give those of the new rows too"):
        curve.assign(0.4, [0.0])


def test_a_saved_policy_warns_of_a_row_far_outside_its_data(tmp_path):
    policy_tree(V, SCORES).save(tmp_path / "policy.json")
    with pytest.warns(drcate.DrcateWarning, match=r"1 of the 2 new rows.* age as far as -99 \(it saw 20 to 79\)"):
        drcate.load(tmp_path / "policy.json").predict({"age": [30, -99], "site": ["east"] * 2})
