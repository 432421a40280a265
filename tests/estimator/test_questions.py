"""Other targets and scales, validation and sensitivity, against plain formulas and other libraries."""

import io
import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from designs import confounded
from scipy.special import expit, logit

import drcate
from drcate import BayesianDRLearner, DrcateError, estimate_from_draws
from drcate.core.sampling import INDEPENDENT, SamplingDesign
from drcate.estimator.questions.validation import calibration, ranking

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")


def rows(n=600, seed=0):
    """With one draw of the nuisance functions, which are a little wrong."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    e, m0, m1 = 0.1 + 0.8 * expit(x), expit(x / 2 - 1), expit(x)
    t = 1.0 * (rng.random(n) < e)
    y = 1.0 * (rng.random(n) < np.where(t, m1, m0) * 0.9)
    return pd.DataFrame({"x": x, "t": t, "y": y, "e": e, "m0": m0, "m1": m1, "w": rng.uniform(0.5, 3, n)})


def from_rows(d, **more):
    more = {"basis": "linear"} | more
    return estimate_from_draws(y=d["y"], t=d["t"], V=d[["x"]], propensity=d["e"], m0=d["m0"], m1=d["m1"], **more)


ROWS = rows()


def arms_by_formula(d, target):
    t, y, e, m0, m1, w = (d[name] for name in ("t", "y", "e", "m0", "m1", "w"))
    if target == "treated":
        return np.average(m0, weights=w * t) + np.average(y - m0, weights=w * (1 - t) * e / (1 - e)), np.average(
            y, weights=w * t
        )
    if target == "control":
        return np.average(y, weights=w * (1 - t)), np.average(m1, weights=w * (1 - t)) + np.average(
            y - m1, weights=w * t * (1 - e) / e
        )
    w = w * e * (1 - e) if target == "overlap" else w
    return np.average(m0 + (1 - t) * (y - m0) / (1 - e), weights=w), np.average(m1 + t * (y - m1) / e, weights=w)


@pytest.mark.parametrize("target", ["all", "treated", "control", "overlap"])
def test_every_target_and_scale_equals_its_formula_and_a_plain_bootstrap(target):
    fit, groups = from_rows(ROWS, weights=ROWS["w"], resamples=2000), ROWS["x"] > 0
    resamples = [arms_by_formula(ROWS.sample(frac=1, replace=True, random_state=k), target) for k in range(300)]
    np.testing.assert_allclose(fit.arm_means(target=target)["mean"], arms_by_formula(ROWS, target))
    for scale, link in {"difference": np.positive, "ratio": np.log, "odds_ratio": logit}.items():
        back = np.positive if scale == "difference" else np.log
        assert back(fit.ate(target, scale)) == pytest.approx(np.diff(link(arms_by_formula(ROWS, target))).item())
        width = np.ptp(back(fit.ate_interval(target=target, scale=scale)))
        assert width / 3.92 == pytest.approx(np.diff(link(resamples)).std(), rel=0.12)
        by_group = [np.diff(link(arms_by_formula(part, target))).item() for _, part in ROWS.groupby(groups)]
        np.testing.assert_allclose(
            back(fit.group_effects(groups, target=target, scale=scale)["effect"]), by_group, 1e-5
        )


@pytest.mark.parametrize("sample_split", [False, True])
@pytest.mark.slow
def test_one_fit_answers_for_both_weightings_with_both_variance_terms(sample_split):
    data = {"y": ROWS["y"], "t": ROWS["t"], "X": ROWS[["x"]]}
    plain, overlap = (
        BayesianDRLearner(weighting=w, sample_split=sample_split).fit(**data) for w in ("none", "overlap")
    )
    for own, other, target in ((plain, overlap, "all"), (overlap, plain, "overlap")):
        assert other.ate(target) == pytest.approx(own.ate(), abs=0.002)
        assert other.ate_stderr(target) == pytest.approx(own.ate_stderr(), rel=0.12)
    assert plain.scores().mean() == pytest.approx(plain.ate(), abs=1e-4)


def doubleml_on(d):
    import doubleml
    from doubleml.utils import DMLDummyClassifier, DMLDummyRegressor

    data = doubleml.DoubleMLData(d[["x", "t", "y"]], "y", "t")
    given = {name: d[[column]].to_numpy() for name, column in {"ml_g0": "m0", "ml_g1": "m1", "ml_m": "e"}.items()}
    with warnings.catch_warnings(action="ignore"):
        model = doubleml.DoubleMLIRM(data, DMLDummyRegressor(), DMLDummyClassifier())
        return model.fit(external_predictions={"t": given})


def test_doubleml_gives_the_same_effect_bounds_and_robustness_value():
    fit, theirs = from_rows(ROWS), doubleml_on(ROWS).sensitivity_analysis(cf_y=0.1, cf_d=0.05, rho=0.8)
    row, params = fit.sensitivity(0.1, 0.05, 0.8).table.iloc[0], theirs.sensitivity_params
    assert fit.ate() == pytest.approx(theirs.coef.item())
    assert [row["lower_bound"], row["upper_bound"]] == pytest.approx(
        [params["theta"][k].item() for k in ("lower", "upper")]
    )
    assert row["robustness_value"] == pytest.approx(params["rv"].item(), abs=1e-4)


@pytest.mark.slow
def test_the_bounds_ses_match_their_spread_on_skewed_data():
    def bounds(seed):
        d = rows(1500, seed)
        d["y"] = d["t"] * np.random.default_rng([seed, 1]).exponential(3, 1500) + d["m0"]
        (room,) = from_rows(d.assign(m1=d["m0"] + 3), resamples=200).sensitivity().rooms.values()
        return *room.bounds(0.3), room.stderr(-0.3), room.stderr(0.3)

    found = np.array([bounds(seed) for seed in range(100)])
    np.testing.assert_allclose(found[:, 2:].mean(axis=0), found[:, :2].std(axis=0), rtol=0.2)
    assert found[:, 2].mean() < 0.75 * found[:, 3].mean()


def test_a_benchmark_finds_the_strength_of_a_covariate():
    data, (c_y, c_d) = confounded(np.random.default_rng(0), 6000)
    rng, x = np.random.default_rng(1), data["X"]
    u = rng.choice([-1.0, 1.0], 6000)
    t = rng.random(6000) < expit(0.5 * x[:, 0] + 0.6 * u)
    X = pd.DataFrame({"x": x[:, 0], "u": u, "noise": x[:, 1]})
    model = BayesianDRLearner("glm", "glm", draws=100).fit(y=x[:, 0] + t + 0.6 * u + rng.normal(size=6000), t=t, X=X)
    found = model.sensitivity(benchmark=["u", "noise"])
    benchmarks = found.benchmarks.loc["all"]
    np.testing.assert_allclose(benchmarks.loc["u", ["c_y", "c_d"]], [c_y / (1 - c_y), c_d / (1 - c_d)], rtol=0.3)
    assert (benchmarks.loc["noise", ["c_y", "c_d"]] < 0.01).all() and "would have to explain" in str(found)
    assert {"u", "noise"} <= {text.get_text() for text in drcate.plot_sensitivity(found).texts}


def test_the_ranking_of_four_scores():
    found = ranking(np.array([0.0, 4, -2, 2]), np.array([2, 4, 1, 3]), INDEPENDENT, np.random.default_rng(0))
    assert list(found.values[:2]) == [1.5, 0.625]


@pytest.mark.parametrize("basis", ["linear", "flexible"])
@pytest.mark.slow
def test_validation_finds_real_heterogeneity(basis):
    rng = np.random.default_rng(0)
    x, t = rng.normal(size=(1500, 3)), rng.random(1500) < 0.5
    model = BayesianDRLearner(basis=basis, draws=100).fit(
        y=x[:, 1] + t * (1 + x[:, 0]) + rng.normal(size=1500), t=t, X=x
    )
    found = model.validate()
    expected = [1, 1, 0.9032, 1 / (2 * np.sqrt(np.pi))]  # the last two are those of a standard normal effect
    assert found.rejects and (np.abs(found.table["estimate"] - expected) < 3 * found.table["stderr"]).all()
    assert len(drcate.plot_validation(found).lines[0].get_xdata()) == 20 and "900 held-out rows" in str(found)


@pytest.mark.slow
@pytest.mark.thorough
def test_validation_holds_its_level_though_every_fit_is_noise():
    def rejects(seed):
        rng = np.random.default_rng(seed)
        data = {"y": rng.normal(size=200), "t": np.arange(200) % 2, "V": rng.normal(size=(200, 10))}
        return (
            estimate_from_draws(**data, propensity=0.5, m0=np.zeros(200), m1=np.zeros(200), resamples=20)
            .validate()
            .rejects
        )

    assert sum(map(rejects, range(100))) <= 10


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.ate("treatd"), "Did you mean 'treated'"),
        (lambda fit: fit.ate(scale="risk"), "no scale 'risk'"),
        (lambda fit: fit.ate(scale="odds_ratio"), "needs a binary outcome"),
        (lambda fit: fit.ate(scale="ratio"), "mean is not positive"),
        (lambda fit: fit.group_effects(ROWS["t"], target="treated"), "needs rows of every arm"),
        (lambda fit: fit.sensitivity(c_d=1), "are shares"),
        (lambda fit: fit.sensitivity(benchmark=["x"]), "given draws do not allow"),
    ],
)
def test_what_cannot_work_is_refused(ask, message):
    with pytest.raises(DrcateError, match=message):
        ask(from_rows(ROWS.assign(y=-ROWS["w"])))


R_PROGRAM = """
suppressMessages({library(grf); library(survey)})
d <- read.csv("rows.csv")
design <- svydesign(~cluster, strata = ~stratum, weights = ~w, data = d)
average <- svymean(~score, design)
line <- svyglm(score ~ x, design)
centre <- d$m0 + d$e * (d$m1 - d$m0)
forest <- causal_forest(as.matrix(d$x), d$y, d$t, centre, d$e, sample.weights = d$w, num.trees = 20)
forest$predictions <- as.matrix(d$m1 - d$m0)
effects <- sapply(c("all", "treated", "control"), function(target) average_treatment_effect(forest, target)[[1]])
rates <- sapply(c("AUTOC", "QINI"), function(target) {
  rank_average_treatment_effect.fit(d$score, round(d$x, 1), target, sample.weights = d$w, R = 2)$estimate[[1]]
})
cat(coef(average), coef(line), effects, rates, test_calibration(forest)[, 1], SE(average), SE(line), degf(design))
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs Rscript on the PATH")
def test_grf_and_survey_in_r_give_the_same_numbers(tmp_path):
    if subprocess.run(["Rscript", "-e", "library(grf); library(survey)"], capture_output=True).returncode:
        pytest.skip("needs the R packages grf and survey")
    d = ROWS.assign(cluster=ROWS.index // 10, stratum=ROWS.index // 100)
    fit = from_rows(d, weights=d["w"], clusters=d["cluster"], strata=d["stratum"], resamples=20_000)
    d.assign(score=fit.scores()).to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "peers.R").write_text(R_PROGRAM)
    theirs = np.loadtxt(io.BytesIO(subprocess.check_output(["Rscript", "peers.R"], cwd=tmp_path)))

    design, tau = SamplingDesign(d["w"].to_numpy()), (d["m1"] - d["m0"]).to_numpy()
    rates = ranking(fit.scores(), d["x"].round(1).to_numpy(), design, np.random.default_rng(0)).values[:2]
    residuals, average = (d["y"] - d["m0"] - d["e"] * tau, d["t"] - d["e"]), np.average(tau, weights=d["w"])
    slopes = calibration(*(part.to_numpy() for part in residuals), np.full(600, average), tau - average, design).values
    line = fit.coefficients()
    ours = [fit.ate(), *line["estimate"], *map(fit.ate, ("all", "treated", "control")), *rates, *slopes]
    np.testing.assert_allclose(ours, theirs[:10], rtol=1e-5)
    np.testing.assert_allclose([fit.ate_stderr(), *line["stderr"], fit.fit_.ate.df], theirs[10:], rtol=0.03)
