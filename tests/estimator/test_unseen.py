"""Fits of censored times and of missing outcomes. Each truth is known."""

import functools
import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from option_mixes import NEW, Case, assert_alike, mixes
from scipy.special import expit, ndtr

import drcate
from drcate import BayesianDRLearner, DrcateError

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")


def restricted_mean(centre, sd, horizon):
    z = (np.log(horizon) - centre) / sd
    return np.exp(centre + sd**2 / 2) * ndtr(z - sd) + horizon * ndtr(-z)


@functools.cache
def crossing():
    """The treated fail sooner at first and later after that, and the frail among them are censored first."""
    rng, rows = np.random.default_rng(0), 3000
    X = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["frailty", "other"])
    t, centre = rng.random(rows) < expit(0.5 * X["frailty"]), -0.7 * X["frailty"]
    time = np.exp(centre + np.where(t, 1.5, 0.5) * rng.normal(size=rows))
    lost = np.exp(1.3 - t * (0.5 + 0.8 * X["frailty"]) + rng.normal(size=rows))
    fit = BayesianDRLearner(draws=200).fit(y=np.minimum(time, lost), event=time <= lost, horizon=3, t=t, X=X)
    return fit, centre.to_numpy()


def test_the_restricted_mean_is_right_under_censoring_by_the_arm_and_a_covariate():
    fit, centre = crossing()
    truth, (lower, upper) = restricted_mean(centre, 1.5, 3) - restricted_mean(centre, 0.5, 3), fit.effect_interval()
    assert abs(fit.ate() - truth.mean()) < 2.5 * fit.ate_stderr() < 0.12
    assert np.mean((lower < truth) & (truth < upper)) > 0.9 and np.corrcoef(fit.effect(), truth)[0, 1] > 0.9
    assert abs(fit.summary().unadjusted.difference - truth.mean()) > 0.15


def test_the_curves_cross_and_survival_at_one_time_agrees_with_them():
    fit, centre = crossing()
    curves = fit.survival_curves()
    times = curves.index.unique("time").to_numpy()
    control, treated = (ndtr((centre - np.log(times)[:, None]) / sd) for sd in (0.5, 1.5))
    truth = np.concatenate([control, treated, treated - control]).mean(axis=1)
    assert ((curves["band_lower"] <= truth) & (truth <= curves["band_upper"])).all()
    difference = curves.loc["True against False"]
    assert difference["band_upper"].iloc[1] < 0 < difference["band_lower"].iloc[-1]
    early = fit.survival(times[2])
    assert early.ate() == pytest.approx(difference["estimate"].iloc[2], abs=0.2 * early.ate_stderr())
    assert early.ate_stderr() == pytest.approx(difference["stderr"].iloc[2], rel=0.15)
    lower, upper = early.effect_interval()
    assert np.mean((lower < (treated - control)[2]) & ((treated - control)[2] < upper)) > 0.85
    assert early.ate(scale="ratio") == pytest.approx(treated[2].mean() / control[2].mean(), rel=0.06)
    assert curves.loc[("True", 3), "at_risk"] == np.sum(fit.fit_.sample.time[fit.fit_.sample.t == 1] >= 3)
    labels = drcate.plot_survival_curves(fit, Figure().subplots()).get_legend().get_texts()
    assert [label.get_text() for label in labels] == ["False", "True"]


def trial(rows=400):
    rng = np.random.default_rng(1)
    t = rng.integers(2, size=rows)
    time, lost = np.floor(rng.exponential(10 + 8 * t)), np.floor(rng.uniform(0, 50, rows))
    return pd.DataFrame({"y": np.minimum(time, lost), "event": time <= lost, "t": t})


def fit_trial(table, horizon=24, **options):
    return BayesianDRLearner(draws=200, **options).fit(**table, horizon=horizon, propensity=0.5)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs Rscript on the PATH")
def test_a_trial_without_covariates_agrees_with_survival_in_r(tmp_path):
    (table := trial()).to_csv(tmp_path / "trial.csv")
    code = """fit <- survival::survfit(survival::Surv(y, event == "True") ~ t, read.csv("trial.csv"))
    at <- summary(fit, times = 1:24, rmean = 24)
    cat(at$table[, c("rmean", "se(rmean)")], at$surv, at$std.err, at$n.risk)"""
    numbers = np.loadtxt(io.BytesIO(subprocess.check_output(["Rscript", "-e", code], cwd=tmp_path)))
    (means, stderrs), (curves, of_curves, at_risk) = numbers[:4].reshape(2, 2), numbers[4:].reshape(3, -1)
    fit = fit_trial(table)
    assert fit.summary().unadjusted.means == pytest.approx(means, rel=1e-6)
    assert fit.summary().unadjusted.stderr == pytest.approx(np.hypot(*stderrs), rel=0.01)
    assert fit.arm_means()["mean"].tolist() == pytest.approx(means, abs=0.05 * stderrs.min())
    assert fit.ate_stderr() == pytest.approx(np.hypot(*stderrs), rel=0.1)
    ours = fit.survival_curves().loc[["0", "1"]]
    assert ours["estimate"].tolist() == pytest.approx(curves, abs=0.002) and ours["at_risk"].tolist() == list(at_risk)
    assert ours["stderr"].tolist() == pytest.approx(of_curves, rel=0.15)


def test_the_unit_of_time_and_the_coding_of_the_event_change_nothing():
    table = trial()
    days, weeks = (
        fit_trial(table),
        fit_trial(table.assign(y=table["y"] / 7, event=np.where(table["event"], "relapse", "censored")), 24 / 7),
    )
    named = table.assign(y=pd.to_timedelta(table["y"], "D"), event=np.where(table["event"], "Dead", "Alive"))
    durations = fit_trial(named, pd.Timedelta(hours=24 * 24))
    assert [7 * weeks.ate(), 7 * weeks.ate_stderr()] == pytest.approx([days.ate(), days.ate_stderr()], rel=1e-6)
    assert durations.ate_interval() == days.ate_interval()
    assert weeks.survival(1).ate() == pytest.approx(durations.survival(pd.Timedelta(weeks=1)).ate(), rel=1e-6)


def test_without_censoring_it_agrees_with_the_ordinary_fit_of_the_cut_time():
    rng = np.random.default_rng(2)
    x = rng.normal(size=800)
    t = rng.random(800) < expit(0.6 * x)
    time, rows = rng.exponential(np.exp(0.5 * x + 0.4 * t)), {"t": t, "X": x, "V": []}
    censored = BayesianDRLearner().fit(y=time, event=np.ones(800), horizon=2, **rows)
    ordinary = BayesianDRLearner().fit(y=np.minimum(time, 2), **rows)
    assert censored.ate() == pytest.approx(ordinary.ate(), abs=0.2 * ordinary.ate_stderr())
    assert censored.ate_stderr() == pytest.approx(ordinary.ate_stderr(), rel=0.06)
    assert list(censored.summary().models) == ["propensity", "event"]


def test_an_arm_without_events_is_not_taken_to_be_immortal():
    table = trial(200)
    fit = fit_trial(table.assign(event=table["event"] & (table["t"] == 0)))
    assert fit.arm_means().loc["1", "lower"] < 23.7 and fit.survival(24).arm_means().loc["1", "lower"] < 0.98


def test_late_entrants_are_named_and_widen_the_interval():
    rng = np.random.default_rng(3)
    X, t = pd.DataFrame({"year": rng.integers(2010, 2020, 2000)}), rng.integers(2, size=2000)
    time, lost = rng.exponential(8 + 4 * t), np.where(X["year"] > 2013, 0.5, 12) + rng.random(2000)
    given = {"y": np.minimum(time, lost), "event": time <= lost, "t": t, "X": X, "V": [], "propensity": 0.5}
    summary = BayesianDRLearner(draws=100).fit(**given, horizon=10).summary()
    assert "Little follow-up" in summary.warnings[0] and "year >= 2,014" in summary.warnings[0]
    assert summary.ate_variance_unidentified > summary.ate_variance_bootstrap


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": None}, "needs a horizon.* at 18, so try"),
        ({"horizon": 60}, "no row with t = . was followed beyond.* at 18"),
        ({"horizon": "soon"}, "horizon is a time of 0 or more"),
        ({"horizon": 0}, "No row had its event before"),
        ({"event": None}, "Give the event"),
        ({"event": "died"}, "a value for each row"),
        ({"event": np.arange(400) % 3}, "competing risks"),
        ({"event": trial()["event"].rename("CNSR")}, "may mark the rows that had no event"),
        ({"event": np.where(trial()["event"], "A", "B")}, "none is clearly the event"),
        ({"event": trial()["event"].mask(np.arange(400) == 3)}, r"missing values, in event \(1\)"),
        ({"y": trial()["y"] - 1}, "cannot be negative"),
        ({"y": pd.to_datetime(trial()["y"], unit="D")}, "holds dates"),
        ({"event": np.array(["died", "alive", "relapsed"])[np.arange(400) % 3]}, "competing risks"),
        ({"event": trial()["event"].map({True: "No", False: "Yes"}).rename("alive")}, r"data\['alive'\] == 'No'"),
        ({"X": trial()[["event"]]}, "is the event itself"),
        ({"X": np.where(trial()["event"], "a", np.resize(["b", "c"], 400))}, "is the event itself"),
    ],
)
def test_bad_follow_up_is_refused_with_its_cause(change, message):
    with pytest.raises(DrcateError, match=message):
        BayesianDRLearner(missing="keep").fit(**dict(trial()) | {"horizon": 24, "propensity": 0.5} | change)


def test_what_has_no_meaning_is_refused_by_name():
    table, (fit, _), hours = trial(), crossing(), np.linspace(0, 1, 400)
    gappy = table["y"].mask(np.arange(400) % 9 == 0)
    refusals = {
        "Only the default outcome model": lambda: fit_trial(table, outcome_model="glm"),
        "A dose takes no censored": lambda: drcate.DoseDRLearner().fit(
            **table.assign(t=hours), X=table["t"], horizon=9
        ),
        "no missing outcome with a dose": lambda: drcate.DoseDRLearner(missing="keep").fit(
            y=gappy, t=hours, X=table["t"]
        ),
        "Use missing='keep'": lambda: BayesianDRLearner().fit(y=gappy, t=table["t"], propensity=0.5),
        "given draws cannot": lambda: drcate.estimate_from_draws(
            y=gappy, t=table["t"], V=hours, propensity=0.5, m0=hours, m1=hours, missing="keep"
        ),
        "beyond the fit's horizon": lambda: fit.survival(3.5),
        "no row had its event": lambda: fit.survival(0),
        "restricted mean has no odds ratio": lambda: fit.ate(scale="odds_ratio"),
    }
    for message, ask in refusals.items():
        with pytest.raises(DrcateError, match=message):
            ask()


@pytest.mark.parametrize("is_binary", [False, True])
def test_drop_out_by_a_modifier_and_the_arm_leaves_the_effect_of_all_the_rows(is_binary):
    rng = np.random.default_rng(4)
    x, t = rng.normal(size=3000), rng.integers(2, size=3000)
    effect = expit(2 * x) - 0.5 if is_binary else 1 + x
    y = np.where(rng.random(3000) < 0.5 + t * effect, "yes", "no") if is_binary else t * effect + rng.normal(size=3000)
    y = pd.Series(y).where(rng.random(3000) < expit(1 - 0.5 * t - (0.5 + 0.5 * t) * x))
    fit = BayesianDRLearner(missing="keep").fit(y=y, t=t, X=x, V=[], propensity=0.5)
    assert (
        abs(fit.ate() - effect.mean())
        < 2.5 * fit.ate_stderr()
        < abs(fit.summary().unadjusted.difference - effect.mean())
    )
    assert fit.summary().parts["follow_up"].table["missing"].tolist() == y.isna().groupby(t).sum().tolist()
    assert fit.influence(None)["outcome"].isna().sum() == y.isna().sum() and "whether an outcome is" in str(
        fit.summary()
    )


def test_copies_of_a_row_in_one_cluster_are_as_good_as_that_row():
    rng = np.random.default_rng(5)
    x, t = rng.normal(size=300), rng.integers(2, size=300)
    time, lost = rng.exponential(10 * np.exp(0.5 * t - 0.7 * x)), rng.exponential(20, 300)
    given, rows = {"y": np.minimum(time, lost), "event": time <= lost, "t": t, "X": x}, np.arange(1200) // 4
    learner = functools.partial(BayesianDRLearner, draws=200, basis="linear")
    once = learner().fit(**given, horizon=10)
    copied = learner().fit(**{name: values[rows] for name, values in given.items()}, horizon=10, clusters=rows)
    assert abs(copied.ate() - once.ate()) < 0.5 * once.ate_stderr()
    assert copied.ate_stderr() == pytest.approx(once.ate_stderr(), rel=0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: {"event": (~table["event"]).rename("survived")}, "may mark the rows that had no event"),
        (lambda table: {"event": 1 + table["event"]}, "none is clearly the event"),
        (lambda table: {"event": 0 * table["event"]}, "there is no event to study"),
        (lambda table: {"event": table["event"] | (table["y"] == table.groupby("t")["y"].transform("max"))}, "beyond"),
    ],
)
def test_a_doubtful_event_is_refused_as_is_a_horizon_beyond_one_last_event(change, message):
    with pytest.raises(DrcateError, match=message):
        BayesianDRLearner().fit(**dict(trial()) | change(trial()), horizon=500, propensity=0.5)


def partly_seen(mix, kind):
    table, rng = Case.of(mix).table, np.random.default_rng(0)
    if kind == "missing":
        return table.assign(y=table["y"].mask(rng.random(len(table)) < 0.2))
    time, lost = np.ceil(rng.exponential(table["age"] / (5 - table["t"]))), rng.uniform(0, 40, len(table))
    return table.assign(y=np.minimum(time, lost), event=time <= lost)


def fit_mix(table, mix, learner=BayesianDRLearner):
    given = {name: table[name] for name in table.columns.intersection(["y", "t", "event", "weights", *mix - {"known"}])}
    given |= {"horizon": 15} if "event" in table else {}
    given |= {"propensity": 0.5} if "known" in mix else {}
    settings = {
        "basis": "spline" if "spline" in mix else "flexible",
        "weighting": "overlap" if "overlap" in mix else "none",
    }
    model = drcate.AdditiveBcf(trees=5, chains=1, burn_in=10, interactions=False)
    return learner(model, draws=20, resamples=40, missing="keep", **settings).fit(**given, X=table[list(NEW)])


def answers(fit, table):
    found = {"rows": fit.effect_interval(NEW), "treated": fit.ate_interval(target="treated"), "means": fit.arm_means()}
    found |= {"groups": fit.group_effects(table["group"]), "policy": fit.policy_tree(1, better="higher").value()}
    if "event" in table:
        found |= {"curves": fit.survival_curves([3, 9]), "at one time": fit.survival(9).effect_interval(NEW)}
    return found


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["censored", "missing"])
@mixes
def test_rows_of_weight_0_the_scale_of_the_weights_and_saving_change_nothing(mix, kind, tmp_path):
    table = partly_seen(mix, kind)
    junk = table[:30].assign(y=np.nan, age=1e9, site="unseen", clusters=-1, strata=-1, weights=0)
    padded = pd.concat([junk, table.assign(weights=4 * table["weights"])], ignore_index=True)
    fit_mix(padded, mix).save(tmp_path / "fit.drcate")
    assert_alike(answers(drcate.load(tmp_path / "fit.drcate"), padded), answers(fit_mix(table, mix), table))


@pytest.mark.slow
def test_several_arms_and_their_contrast_have_the_same_survival(tmp_path):
    table = partly_seen(frozenset(), "censored")
    arms = fit_mix(table.assign(t=table["t"] * (1 + table.index % 2)), frozenset(), drcate.MultiArmDRLearner)
    arms.survival(9).save(tmp_path / "fit.drcate")
    first, second = drcate.load(tmp_path / "fit.drcate").contrast(2, 0), arms.contrast(2, 0).survival(9)
    assert first.ate() == pytest.approx(second.ate(), rel=1e-5) and "surviving past y = 9" in first.summary().title
    assert first.effect(NEW) == pytest.approx(second.effect(NEW), abs=1e-5)
    assert arms.survival_curves([9]).loc[("2 against 0", 9), "estimate"] == pytest.approx(first.ate(), rel=1e-5)
