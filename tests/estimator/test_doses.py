"""A dose: against known curves, with each model wrong in turn, and with awkward doses."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

import drcate
from drcate import DoseDRLearner, DrcateError, DrcateWarning
from drcate.core.dose_scale import without_rounding
from drcate.core.doses import DoseBasis
from drcate.core.sampling import SamplingDesign

QUICK = {"draws": 100, "resamples": 100}
pytestmark = pytest.mark.filterwarnings("ignore:Poor mixing")


def drawn(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 2))
    t = 0.4 * x[:, 0] + rng.normal(size=n)
    return {"y": x[:, 0] + np.sin(t) + 0.5 * t * x[:, 1] + rng.normal(0, 0.5, n), "t": t, "X": x}


def largest_z(table, truth):
    return np.max(np.abs(table["mean"] - truth) / table["stderr"])


@pytest.mark.parametrize("has_mass", [False, True])
def test_the_spline_is_orthonormal_and_its_slopes_are_its_derivatives(has_mass):
    rng = np.random.default_rng(0)
    t, weights = rng.lognormal(size=500).round(1) * (rng.random(500) > 0.3 * has_mass), rng.uniform(1, 3, 500)
    basis = DoseBasis.of(t, SamplingDesign(weights))
    np.testing.assert_allclose(basis(t).T * weights @ basis(t) / weights.sum(), np.eye(len(basis.constant)), atol=1e-9)
    at = np.array([0.33, 1.01, 4.4])
    np.testing.assert_allclose((basis(at + 1e-6) - basis(at - 1e-6)) / 2e-6, basis.slopes(at), atol=1e-4)
    assert basis.heaps.tolist() == [0] * has_mass and not basis.scale.is_straight
    line = basis(t).T @ (weights * t) / weights.sum()
    assert np.abs(line[basis.unsmoothed :]).max() < 1e-9 and basis.slopes(at) @ line == pytest.approx(1)


@pytest.mark.parametrize("basis", ["linear", "flexible"])
def test_every_answer_is_near_its_truth(basis):
    data, at = drawn(1500), np.array([-1.0, 0, 1.2])
    fit, new = DoseDRLearner(basis=basis, draws=200, resamples=200).fit(**data), np.array([[0.5, -1], [0, 1]])
    assert largest_z(fit.curve(at), np.sin(at)) < 3 and fit.curve(at)["stderr"].max() < 0.1
    assert largest_z(fit.slope(at), np.cos(at)) < 3
    assert largest_z(fit.curve(at, new), (new[:, :1] + np.sin(at) + 0.5 * at * new[:, 1:]).ravel()) < 3
    contrast, slope = fit.contrast(1.2, -1), fit.average_slope()
    assert contrast.ate() == pytest.approx(np.diff(fit.curve([-1, 1.2])["mean"]).item())
    np.testing.assert_allclose(contrast.effect(new), np.sin(1.2) + np.sin(1) + 1.1 * new[:, 1], atol=0.4)
    np.testing.assert_allclose(slope.effect(new), np.cos(data["t"]).mean() + 0.5 * new[:, 1], atol=0.2)
    assert fit.flatness_test().p_value < 1e-6 and slope.heterogeneity_test().p_value < 1e-4
    band, pointwise = fit.curve(simultaneous=True), fit.curve()
    assert (band["upper"] > pointwise["upper"]).all() and largest_z(band, np.sin(band.index)) < 3.5
    np.testing.assert_allclose(drcate.plot_dose_curve(fit).lines[0].get_ydata(), pointwise["mean"])


def test_the_weights_are_the_ratio_of_the_true_densities():
    data = drawn(3000)
    fit = DoseDRLearner("glm", "glm", **QUICK).fit(**data)
    ratio = norm.pdf(data["t"], 0, np.hypot(1, 0.4)) / norm.pdf(data["t"], 0.4 * data["X"][:, 0])
    assert np.median(np.abs(np.log(fit.fit_.scores.propensity[0] / ratio))) < 0.04


@pytest.mark.parametrize(
    ("outcome", "density", "is_right"), [("glm", "auto", True), ("auto", "glm", True), ("glm", "glm", False)]
)
@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
def test_one_right_model_is_enough(outcome, density, is_right):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 4000)
    t = 0.6 * np.abs(x) + rng.normal(size=4000)
    fit = DoseDRLearner(outcome, density, **QUICK).fit(y=2 * np.abs(x) + t + rng.normal(0, 0.5, 4000), t=t, X=x)
    assert (abs(fit.average_slope().ate() - 1) < 0.1) == is_right


def test_a_mass_at_0_has_a_level_of_its_own():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    t = (rng.random(2000) < expit(0.7 * x + 0.5)) * 5 * np.ceil(4 * np.exp(0.2 * x + 0.5 * rng.normal(size=2000)))
    fit = DoseDRLearner(**QUICK).fit(y=x + 2 * (t > 0) + t / 40 + rng.normal(0, 0.5, 2000), t=t, X=x)
    assert largest_z(fit.curve([0, 10, 40]), [0, 2.25, 3]) < 3 and "may jump" in fit.summary().notes[-1]
    assert abs(fit.average_slope().ate() - 1 / 40) < 3 * fit.average_slope().ate_stderr() < 1 / 40


def test_the_unit_of_the_dose_changes_nothing():
    data, at = drawn(400), np.array([-1.0, 0.5])
    fit, scaled = (DoseDRLearner(**QUICK).fit(**data | {"t": t}) for t in (data["t"], 1024 * data["t"] + 4096))
    np.testing.assert_allclose(scaled.curve(1024 * at + 4096), fit.curve(at), atol=1e-4)
    np.testing.assert_allclose(1024 * scaled.slope(1024 * at + 4096), fit.slope(at), atol=1e-4)


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
def test_the_test_of_flatness_keeps_its_level():
    p_values = []
    for seed in range(40):
        data = drawn(200, seed)
        data["y"] = data["X"][:, 0] + np.random.default_rng([seed, 1]).normal(size=200)
        p_values.append(
            DoseDRLearner("glm", "glm", basis="linear", draws=40, resamples=100).fit(**data).flatness_test().p_value
        )
    assert np.mean(np.array(p_values) < 0.05) <= 0.1 and np.median(p_values) > 0.3


def test_it_says_where_the_curve_cannot_be_trusted():
    data = drawn(600)
    with warnings.catch_warnings(action="error"):
        fit = DoseDRLearner("glm", "glm", draws=400).fit(**data)
        fit.curve()
    with pytest.warns(DrcateWarning, match="Outside the fit's data: t = 9"):
        fit.curve([0, 9])
    with pytest.warns(DrcateWarning, match="Poor overlap"):
        poor = DoseDRLearner("glm", "glm", **QUICK).fit(**data | {"t": data["t"] + 2 * data["X"][:, 0]})
    assert poor.summary().overlap["capped_rows"].sum() > 0


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({}, {"t": np.arange(200) % 4}, "MultiArmDRLearner"),
        ({}, {"t": pd.date_range("2020", periods=200)}, "dates"),
        ({}, {"t": np.arange(200).clip(min=170)}, "40 rows"),
        ({}, {"propensity": 0.5}, "no known propensity"),
        ({"weighting": "overlap"}, {}, "no overlap weights"),
        ({"outcome_model": "bart"}, {}, "takes no dose"),
    ],
)
def test_what_a_dose_cannot_take_is_refused_by_name(options, change, message):
    with pytest.raises(DrcateError, match=message):
        DoseDRLearner(**QUICK | options).fit(**drawn(200) | change)


def test_what_a_doses_effects_cannot_answer_is_refused_by_name():
    fit = DoseDRLearner("glm", "glm", **QUICK).fit(**drawn(300))
    contrast, slope = fit.contrast(1, 0), fit.average_slope()
    questions = [lambda: contrast.ate("treated"), contrast.trimmed, contrast.propensity, slope.arm_means]
    for question in (*questions, lambda: slope.policy_tree(better="higher"), lambda: slope.ate(scale="ratio")):
        with pytest.raises(DrcateError, match=r"dose|slope"):
            question()


def test_a_long_tailed_dose_has_its_curve_and_its_average_slope(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    price = np.exp(2 * (0.3 * x + rng.normal(size=1500)))
    DoseDRLearner(**QUICK).fit(y=x + np.log1p(price) + rng.normal(size=1500), t=price, X=x).save(
        tmp_path / "fit.drcate"
    )
    fit = drcate.load(tmp_path / "fit.drcate")
    curve, slope = fit.curve(), fit.average_slope()
    assert largest_z(curve, np.log1p(curve.index)) < 3 and curve["stderr"].max() < 0.2
    assert abs(slope.ate() - np.mean(1 / (1 + price))) < 2 * slope.ate_stderr() < 2
    assert drcate.plot_dose_curve(fit).get_xscale() == "symlog" and curve.index[50] < 2


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_doses_that_differ_by_rounding_are_one_dose(kind):
    rng = np.random.default_rng(0)
    before, change = rng.integers(10, 40, 600) / 10, np.round(2 * rng.normal(size=600)) / 10
    subtracted = (before + change).round(1).astype(kind) - before.astype(kind)
    assert len(np.unique(without_rounding(subtracted.astype(float)))) == len(np.unique(change)) < len(set(subtracted))
    fit = DoseDRLearner(**QUICK).fit(y=10 * change + rng.normal(size=600), t=subtracted, X=rng.normal(size=600))
    assert abs(fit.average_slope().ate() - 10) < 2.5 * fit.average_slope().ate_stderr() < 1


def test_distinct_doses_stay_as_they_are_however_dense():
    t = np.random.default_rng(0).normal(size=300_000)
    assert np.abs(without_rounding(t) - t).max() < 1e-4 and len(np.unique(without_rounding(t))) > 0.85 * len(t)


@pytest.mark.parametrize("place", ["amid", "top"])
def test_a_heap_may_lie_anywhere_and_the_curve_may_jump_there(place, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    t = 0.4 * x + rng.normal(size=1500)
    t = t * (rng.random(1500) < expit(0.5 * x)) if place == "amid" else t.clip(max=0)

    def truth(t):
        return t + (t == 0) + 2 * (t > 0)

    DoseDRLearner(**QUICK).fit(y=x + truth(t) + rng.normal(0, 0.5, 1500), t=t, X=x).save(tmp_path / "fit.drcate")
    fit = drcate.load(tmp_path / "fit.drcate")
    curve, slope = fit.curve(), fit.average_slope()
    assert fit.heaps == [0] and largest_z(curve, truth(curve.index.to_numpy())) < 3.3 and curve["stderr"].max() < 0.2
    assert abs(slope.ate() - 1) < 2.5 * slope.ate_stderr() < 0.25
    assert fit.curve([1e-9])["mean"].item() == pytest.approx(curve["mean"][0])


def test_the_average_slopes_se_counts_each_rows_dose_with_its_score():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    t = 0.6 * x + rng.normal(size=1000)
    for sign in (1, -1):
        fit = DoseDRLearner(draws=100).fit(y=t + sign * t * x + t**2 / 2 + rng.normal(0, 0.2, 1000), t=t, X=x)
        assert 0.9 < fit.average_slope().ate_stderr() / (np.std(sign * x + t) / np.sqrt(1000)) < 1.25
