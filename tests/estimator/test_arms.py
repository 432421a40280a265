"""Several arms: against the truth, plain formulas, and the fit of two arms."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import studentized_range

from drcate import BayesianDRLearner, DrcateError, DrcateWarning, MultiArmDRLearner

QUICK = {"draws": 100, "resamples": 100}
ARMS = np.array(["none", "drug", "surgery"])


def drawn(n, seed=0, strength=0.6):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    chances = softmax(strength * np.outer(X["a"], [0, 1, -1]), axis=1)
    arm = (rng.random(n)[:, None] > chances.cumsum(axis=1)).sum(axis=1)
    means = X[["a"]].to_numpy() + np.column_stack([np.zeros(n), 1 + X["b"], 2 * (X["c"] > 0) + X["a"]])
    data = {"y": means[np.arange(n), arm] + rng.normal(0, 0.5, n), "t": ARMS[arm], "X": X}
    return data, pd.DataFrame(means, columns=ARMS), pd.DataFrame(chances, columns=ARMS)


@pytest.mark.filterwarnings("ignore:Poor mixing")
@pytest.mark.parametrize("modifiers", [None, ["b", "c"]])
def test_the_flexible_fit_finds_each_arms_own_effect(modifiers):
    data, means, _ = drawn(1200)
    fit = MultiArmDRLearner(basis="flexible", draws=200, resamples=100).fit(**data, V=modifiers)
    means = means if modifiers is None else means - np.outer(data["X"]["a"], [1, 1, 2])
    for arm in ARMS[1:]:
        contrast, truth = fit.contrast(arm, "none"), means[arm] - means["none"]
        lower, upper = contrast.effect_interval()
        assert np.sqrt(np.mean((contrast.effect() - truth) ** 2)) < 0.35
        assert np.mean((lower < truth) & (truth < upper)) > 0.85
        np.testing.assert_allclose(fit.outcomes()[arm] - fit.outcomes()["none"], contrast.effect(), atol=0.03)


@pytest.mark.parametrize("model", ["glm", "bart", "spike_slab"])
def test_each_target_population_has_its_own_true_means(model):
    data, means, chances = drawn(2500)
    fit = MultiArmDRLearner(model, model, **QUICK).fit(**data)
    tilts = {"all": np.ones(2500), "overlap": 1 / (1 / chances).sum(axis=1), "drug": data["t"] == "drug"}
    for target, tilt in tilts.items():
        table = fit.arm_means(target).loc[ARMS]
        assert (np.abs(table["mean"] - np.average(means, 0, tilt)) < 3 * table["stderr"]).all(), target
    on_treated = fit.arm_means("drug")["mean"]
    assert fit.contrast("drug", "none").ate("treated") == pytest.approx(on_treated["drug"] - on_treated["none"])


def test_with_known_chances_and_no_covariates_it_is_the_analysis_of_variance():
    rng = np.random.default_rng(1)
    t = np.arange(1200) % 4
    y = t + rng.normal(size=1200)
    fit = MultiArmDRLearner("glm", draws=400, resamples=2000).fit(y=y, t=t, propensity=[0.25] * 4)
    np.testing.assert_allclose(fit.arm_means()["mean"], pd.Series(y).groupby(t).mean())
    np.testing.assert_allclose(fit.arm_means()["stderr"], pd.Series(y).groupby(t).sem(), rtol=0.08)
    pairs = fit.contrasts()
    tukey = studentized_range.ppf(0.95, 4, 1000) / np.sqrt(2)
    np.testing.assert_allclose((pairs["upper"] - pairs["effect"]) / pairs["stderr"], tukey, rtol=0.02)


@pytest.mark.parametrize(
    "options", [{}, {"weighting": "overlap"}, {"basis": "flexible"}, {"sample_split": True, "clip": 1e-4}]
)
@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
def test_with_two_arms_it_is_the_two_arm_learner(options):
    """Their clipped odds differ by up to the clip, and the halves of a split sample often reach it."""
    data, _, _ = drawn(400)
    data["t"] = data["t"] == "drug"
    options = {"basis": "linear"} | options
    two, several = BayesianDRLearner(**QUICK | options).fit(**data), MultiArmDRLearner(**QUICK | options).fit(**data)
    contrast = several.contrast(True, False)
    if options.get("basis") == "flexible":  # a contrast's average has the doubly robust SE, and not the model's own
        np.testing.assert_allclose(contrast.effect(), two.effect(), atol=1e-4)
        assert np.mean(contrast.effect_stderr() / two.effect_stderr()) == pytest.approx(1, abs=0.15)
    else:
        np.testing.assert_allclose(contrast.effect_interval(), two.effect_interval(), atol=1e-4)
    for target in ("all", "treated", "control", "overlap"):
        np.testing.assert_allclose(contrast.ate_interval(target=target), two.ate_interval(target=target), atol=1e-3)


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
def test_the_arms_labels_and_their_order_change_no_number():
    data, _, _ = drawn(400)
    names = {"none": 30, "drug": 20, "surgery": 10}
    fit = MultiArmDRLearner(basis="flexible", **QUICK).fit(**data)
    renamed = MultiArmDRLearner(basis="flexible", **QUICK).fit(**data | {"t": pd.Series(data["t"]).map(names)})
    np.testing.assert_array_equal(fit.arm_means().loc[list(names)], renamed.arm_means().loc[list(names.values())])
    np.testing.assert_array_equal(fit.contrast("drug", "none").effect(), renamed.contrast(20, 30).effect())
    np.testing.assert_allclose(fit.contrast("drug", "none").effect(), -renamed.contrast(30, 20).effect(), atol=1e-6)
    assert [names[arm] for arm in fit.policy_tree(better="higher").predict()] == list(
        renamed.policy_tree(better="higher").predict()
    )


def test_poor_overlap_names_its_arm():
    data, _, _ = drawn(800, strength=2.5)
    with pytest.warns(DrcateWarning) as raised:
        fit = MultiArmDRLearner("glm", "glm", **QUICK).fit(**data)
    assert any("Poor overlap" in str(own.message) and "surgery" in str(own.message) for own in raised)
    assert fit.summary().overlap.loc["surgery", "extreme_share"] > 0.2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": np.arange(300)}, "too many to be arms.*DoseDRLearner"),
        ({"t": ["odd", *["a", "b"] * 149, "odd"]}, "odd"),
        ({"t": ["a"] * 300}, "only one value"),
        ({"propensity": {"none": 0.5, "drug": 0.5}}, "Match them"),
        ({"propensity": [0.5, 0.4, 0.4]}, "to 1"),
        ({"propensity": 0.5}, "a chance for each"),
    ],
)
def test_bad_arms_are_refused(change, message):
    with pytest.raises(DrcateError, match=message):
        MultiArmDRLearner(**QUICK).fit(**drawn(300)[0] | change)


def test_a_third_value_in_a_two_arm_fit_names_both_routes():
    with pytest.raises(DrcateError, match=r"MultiArmDRLearner \(--arms\).*DoseDRLearner \(--dose\)"):
        BayesianDRLearner().fit(**drawn(300)[0])
