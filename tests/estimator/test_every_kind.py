"""Every question and every plot works for every kind of fit, or is refused by name."""

import functools
import inspect

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import drcate
from drcate import DrcateError

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
ROWS = 300
rng = np.random.default_rng(0)
X = pd.DataFrame({"age": rng.uniform(20, 80, ROWS), "site": rng.choice(list("xyz"), ROWS), "z": rng.normal(size=ROWS)})
ARM, HOURS, NOISE = rng.choice(list("abc"), ROWS), rng.gamma(6, size=ROWS), rng.normal(size=ROWS)
QUICK = drcate.AdditiveBcf(trees=5, chains=1, burn_in=10, interactions=False)
BASES = ["linear", "flexible"]


@functools.cache
def fit_of(kind, basis):
    def fitted(learner, t, amount, **options):
        y = 20 + X["z"] + amount * X["age"] / 25 + NOISE
        return learner("glm", "glm", basis=basis, draws=40, resamples=40).fit(
            y=y, t=t, X=X, V=["age", "site"], **options
        )

    def partly_seen(**outcome):
        learner = drcate.BayesianDRLearner(QUICK, "glm", basis=basis, draws=40, resamples=40, missing="keep")
        return learner.fit(t=ARM == "b", X=X, V=["age", "site"], **outcome)

    return {
        "two arms": lambda: fitted(drcate.BayesianDRLearner, ARM == "b", ARM == "b"),
        "arms": lambda: fitted(drcate.MultiArmDRLearner, ARM, ARM == "b"),
        "dose": lambda: fitted(drcate.DoseDRLearner, HOURS, HOURS),
        "censored": lambda: partly_seen(y=np.minimum(HOURS, 9 + NOISE), event=HOURS < 9 + NOISE, horizon=8),
        "drop-out": lambda: partly_seen(y=HOURS + np.where(NOISE > 1, np.nan, 0)),
        "survival": lambda: fit_of("censored", basis).survival(5),
        "two of the arms": lambda: fit_of("arms", basis).contrast("b", "a"),
        "two doses": lambda: fit_of("dose", basis).contrast(7, 5),
        "slope": lambda: fit_of("dose", basis).average_slope(),
    }[kind]()


PAIRS = {"two arms", "two of the arms", "censored", "survival", "drop-out"}
EFFECTS = {*PAIRS, "two doses", "slope"}
WITH_MEANS, WITH_CHANCES, ALL = {*PAIRS, "two doses", "arms"}, {*PAIRS, "arms"}, {*EFFECTS, "arms", "dose"}
ANSWERED_BY = {
    **dict.fromkeys(["summary", "coefficients", "save", "plot_balance"], ALL),
    **dict.fromkeys(["effect", "effect_stderr", "effect_interval", "ate", "ate_stderr", "ate_interval"], EFFECTS),
    **dict.fromkeys(["heterogeneity_test", "group_effects", "effect_by_modifier", "modifier_tests"], EFFECTS),
    **dict.fromkeys(["importance", "validate", "sensitivity", "influence"], EFFECTS),
    **dict.fromkeys(["plot_sorted_effects", "plot_effect_by_modifier", "plot_importance"], EFFECTS),
    "plot_group_effects": EFFECTS,
    "scores": {*EFFECTS, "arms"},
    **dict.fromkeys(["arm_means", "outcomes", "policy_tree", "gain_curve"], WITH_MEANS),
    **dict.fromkeys(["propensity", "trimmed", "plot_propensities"], WITH_CHANCES),
    **{name: {"censored", "survival"} for name in ("survival", "survival_curves", "plot_survival_curves")},
    "contrasts": {"arms"},
    "contrast": {"arms", "dose"},
    **{name: {"dose"} for name in ("curve", "slope", "average_slope", "flatness_test", "plot_dose_curve")},
    **{name: set() for name in ("plot_policy", "plot_gain_curve", "plot_validation", "plot_sensitivity")},
}


def ask(fit, name, folder):
    needed = {"groups": "site", "name": "age", "path": folder / "fit.drcate", "better": "higher", "against": "a"}
    needed |= {"arm": "b", "time": 4} | ({"dose": 7, "against": 5} if isinstance(fit, drcate.DoseEffects) else {})
    question = functools.partial(getattr(drcate, name), fit) if name.startswith("plot_") else getattr(fit, name)
    parameters = inspect.signature(question).parameters
    options = {key: needed[key] for key, parameter in parameters.items() if parameter.default is parameter.empty}
    options |= {"ax": Figure().subplots()} if "ax" in parameters else {}
    options |= {"costs": {"b": 1}} if name == "gain_curve" and isinstance(fit, drcate.ArmEffects) else {}
    return question(**options)


def test_the_table_has_every_question_and_plot():
    classes = drcate.Effects, drcate.ArmEffects, drcate.DoseEffects
    methods = {name for kind in classes for name, _ in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"}
    assert methods | {name for name in drcate.__all__ if name.startswith("plot_")} == set(ANSWERED_BY)


@pytest.mark.parametrize("basis", ["linear", pytest.param("flexible", marks=pytest.mark.thorough)])
@pytest.mark.parametrize("kind", sorted(ALL))
def test_each_question_is_answered_or_refused_by_name(kind, basis, tmp_path):
    fit = fit_of(kind, basis)
    for name, kinds in ANSWERED_BY.items():
        if kind in kinds:
            assert (ask(fit, name, tmp_path) is None) == (name == "save")
        else:
            with pytest.raises(
                DrcateError, match=rf"no `{name}`|^{name} cannot draw|^A (dose|slope) has no|^Only a fit of cens"
            ):
                ask(fit, name, tmp_path)
    loaded = drcate.load(tmp_path / "fit.drcate")
    assert type(loaded) is type(fit) and str(loaded.summary()) == str(fit.summary())


def test_a_refused_question_is_no_attribute():
    arms = fit_of("arms", "linear")
    assert not hasattr(arms, "ate")
    with pytest.raises(DrcateError, match=r"fit\.contrast\(arm, against\).*arm_means"):
        arms.ate()


def test_a_target_in_another_place_is_understood_or_named():
    fit = fit_of("two arms", "linear")
    pd.testing.assert_frame_equal(fit.arm_means("treated"), fit.arm_means(target="treated"))
    with pytest.raises(DrcateError, match="target="):
        fit.ate_interval("treated")


def given_draws(V, **options):
    rng, t = np.random.default_rng(1), ARM == "b"
    m0, m1 = X["z"].to_numpy() + np.array([[[0]], [[2]]]) + rng.normal(0, 0.3, (2, 50, ROWS))
    y = X["z"] + t * X["age"] / 25 + NOISE
    return drcate.estimate_from_draws(y=y, t=t, V=V, propensity=1 / 3, m0=m0, m1=m1, missing="keep", **options)


@pytest.mark.parametrize(
    "options", [{}, {"weighting": "overlap"}, {"weights": np.arange(ROWS) % 3, "clusters": np.arange(ROWS) // 5}]
)
def test_a_later_projection_is_the_papers_fit_on_those_columns(options):
    gappy = X.assign(age=X["age"].mask(np.arange(ROWS) % 7 == 0))
    flexible = given_draws(gappy, basis="flexible", **options)
    for V in (None, ["site", "age"], "z", [], gappy[["z", "age"]] ** 2):
        columns = gappy if V is None else V if isinstance(V, pd.DataFrame) else gappy[np.atleast_1d(V).tolist()]
        expected = given_draws(columns, **options).coefficients()
        pd.testing.assert_frame_equal(flexible.coefficients(V=V), expected, rtol=1e-4, atol=1e-6)


def test_a_covariate_that_was_no_modifier_can_be_named():
    gappy = X.assign(site=X["site"].mask(np.arange(ROWS) % 7 == 0))
    learner = drcate.BayesianDRLearner("glm", draws=40, missing="keep")
    fit = learner.fit(y=NOISE, t=ARM == "b", X=gappy, V=["age"], propensity=1 / 3)
    pd.testing.assert_frame_equal(fit.coefficients(V=["site", "z"]), fit.coefficients(V=gappy[["site", "z"]]))
    with pytest.raises(DrcateError, match="Did you mean 'site'"):
        fit.coefficients(V=["Site"])


def test_a_fit_stands_when_its_projection_cannot_be_made():
    fit = given_draws(X.assign(copy=X["z"]), basis="flexible")
    with pytest.raises(DrcateError, match=r"the fit stands.*collinear.*V="):
        fit.coefficients()
    with pytest.raises(DrcateError, match="needs at least 802 rows"):
        fit.coefficients(V=np.random.default_rng(0).normal(size=(ROWS, 400)))
    assert list(fit.coefficients(V=["z"]).index) == ["intercept", "z"] and np.isfinite(fit.effect()).all()


@pytest.mark.parametrize("basis", BASES)
def test_the_coefficients_of_a_whole_fit_are_those_of_its_comparisons(basis):
    of_arms, of_dose = (fit_of(kind, basis).coefficients() for kind in ("arms", "dose"))
    pd.testing.assert_frame_equal(of_arms.loc["b", "a"], fit_of("two of the arms", basis).coefficients())
    pd.testing.assert_frame_equal(of_dose, fit_of("slope", basis).coefficients())
    assert abs(of_dose["estimate"]["age"] - 1 / 25) < 3 * of_dose["stderr"]["age"] < 0.01


@pytest.mark.parametrize("basis", BASES)
def test_two_arms_outcomes_differ_by_the_effect_and_average_to_the_arms_means(basis):
    fit = fit_of("two arms", basis)
    outcomes = fit.outcomes()
    np.testing.assert_allclose(outcomes[True] - outcomes[False], fit.effect())
    np.testing.assert_allclose(outcomes.mean(), fit.arm_means()["mean"])
    truth = 20 + np.outer(X["age"] / 25, [0, 1])
    assert np.sqrt(np.mean((outcomes.to_numpy() - truth) ** 2)) < 0.3


def test_a_contrasts_outcomes_are_those_of_its_arms():
    pair, arms = fit_of("two of the arms", "linear"), fit_of("arms", "linear")
    pd.testing.assert_frame_equal(pair.outcomes(X[:5]), arms.outcomes(X[:5])[["a", "b"]])


@pytest.mark.parametrize("basis", BASES)
def test_trimmed_arms_are_the_means_of_the_rows_that_stay(basis):
    arms = fit_of("arms", basis)
    stay = arms.propensity().min(axis=1) >= 0.28
    trimmed = arms.trimmed(0.28)
    assert 50 < trimmed.summary().n == stay.sum() < 280 and "for every arm" in trimmed.summary().estimand
    np.testing.assert_allclose(trimmed.arm_means()["mean"], arms.scores()[stay].mean(), rtol=1e-6)
    np.testing.assert_allclose(arms.arm_means(groups=stay)["mean"][:, "True"], arms.scores()[stay].mean())
    assert trimmed.contrast("b", "a").effect()[stay].mean() == pytest.approx(trimmed.contrasts()["effect"]["b", "a"])
