"""Each replicate is scored against its own truth, and each measure says what it is over."""

import json

import numpy as np
import pandas as pd
import pytest
from project import run_here
from scipy import special, stats

import drcate
from drcate import DrcateError
from drcate.study.grid.generator_checks import cautions_about_data
from drcate.study.scoring.monte_carlo import median
from drcate.study.storage.reading_back import read_study_table

FORMULAS = {"p": 2, "propensity": "expit(x2)", "baseline": "x2", "effect": "1 + x1", "modifiers": 1}
CODE = """
import numpy as np

def draw(n, rng):
    x = {x}
    t, effect = rng.random(n) < 0.5, {effect}
    return x, t, x[:, 1] + t * effect + rng.normal(size=n), effect

def with_propensity(n, rng):
    x = rng.normal(size=(n, 2))
    t = rng.random(n) < (chance := 1 / (1 + np.exp(1.5 - x[:, 0])))
    return dict(x=x, t=t, y=t * (1 + x[:, 0]) + rng.normal(size=n), effect=1 + x[:, 0], propensity=chance, ate=1)

def least_squares(sample, at):
    v, points = (np.column_stack([np.ones(len(rows)), rows.v]) for rows in (sample, at))
    design = np.column_stack([sample.t[:, None] * v, np.ones(len(sample)), sample.x[:, :2]])
    inverse, q = np.linalg.inv(design.T @ design), v.shape[1]
    effect = points @ (inverse @ design.T @ sample.y)[:q]
    return effect, np.sqrt(np.sum(points @ inverse[:q, :q] * points, axis=1))

def fit(sample, at, rng, shift=0):
    effect, stderr = least_squares(sample, at)
    effect, odd = effect + shift, sample.y[0] > 1
    return {returned}

def spread(replicates):
    return replicates.estimate[:, 0].std(ddof=1)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a study in this process, and gives it with its summary."""
    monkeypatch.chdir(tmp_path)

    def run(scenario, x="rng.normal(size=(n, 2))", effect="x[:, 0]", returned="effect, stderr", code=CODE, **config):
        usual = {"replicates": 60, "sample_sizes": 400, "methods": {"M": {"function": "own.py:fit"}}}
        config = usual | config | {"scenarios": {"a": {"methods": "M"} | scenario}}
        study = run_here(config, code.format(x=x, effect=effect, returned=returned))
        return study, read_study_table(study.results, "summary")

    return run


def cautions(study):
    return " ".join([*cautions_about_data(study), *json.loads((study.results / "record.json").read_text())["cautions"]])


@pytest.mark.parametrize(
    "design",
    [
        {"effect": "100 * x[:, 0] / n"},
        {"x": "rng.normal(size=(n, n // 100))"},
        {"x": "np.column_stack([np.linspace(-2, 2, n), rng.normal(size=n)])"},
    ],
    ids=["the effect depends on n", "the columns grow with n", "the rows are sorted"],
)
def test_the_true_model_covers_at_the_random_locations(run, design):
    study, summary = run({"generator": "own.py:draw", "modifiers": 1}, **design)
    assert list(summary["locations"]) == ["random", "observed"] and not cautions(study)
    assert summary["coverage"].between(0.9, 0.99).all() and np.ptp(study.cells[0].targets.points.v) > 3.5


@pytest.mark.parametrize("effect", ["rng.normal(0, 0.05) + x[:, 0]", "rng.normal() * np.sign(x[:, 0]) + x[:, 0]"])
def test_an_effect_that_is_drawn_afresh_is_scored_only_at_its_own_rows(run, effect):
    returned = "dict(effect=sample.v[:, 0].mean() + 0 * effect, ate=0.0)"
    study, summary = run({"generator": "own.py:draw", "modifiers": 1}, effect=effect, returned=returned)
    assert list(summary["locations"]) == ["observed"] and "cannot be known" in cautions(study)
    averages = drcate.read_estimates(study.results).groupby("replicate")["truth"].mean()
    assert summary["ate_rmse"].item() == pytest.approx(np.sqrt(np.mean(averages**2)), rel=1e-4)


@pytest.mark.parametrize("effect", ["np.sin(9 * x[:, 0]) * (x[:, 1] > 0)", "np.exp(3 * x[:, 0])", "rng.normal(size=n)"])
def test_a_rough_effect_is_not_taken_for_one_that_is_drawn_afresh(run, effect):
    assert run({"generator": "own.py:draw"}, effect=effect, replicates=1)[0].cells[0].has_one_truth


@pytest.mark.parametrize("returned", ["effect, stderr", "dict(ate=effect[0], ate_stderr=stderr[0])"])
def test_a_study_of_the_average_alone_has_the_measures_of_their_definitions(run, returned):
    measures = {"spread": "own.py:spread"}
    study, summary = run(FORMULAS | {"modifiers": 0, "effect": "1 + 0.1 * x1"}, returned=returned, measures=measures)
    ((method, _),), row = study.cells[0].wanted, summary.iloc[0]
    fits = [method.fit(study.cells[0].trial(k)[0]) for k in range(60)]
    ate, stderr = np.array([np.nan_to_num([fit.ate, fit.ate_stderr], nan=0) for fit in fits]).T
    if "dict" not in returned:
        ate, stderr = np.array([[fit.effect[0], fit.stderr[0]] for fit in fits]).T
    expected = {
        "ate_bias": ate.mean() - 1,
        "ate_se_ratio": stderr.mean() / ate.std(ddof=1),
        "se_ratio": stderr.mean() / ate.std(ddof=1),
        "ate_interval_length": 3.92 * stderr.mean(),
        "coverage": np.mean(np.abs(ate - 1) < 1.96 * stderr),
        "ate_median_error": np.median(np.abs(ate - 1)),
        "ate_rejection_rate": 1,
        "spread": ate.std(ddof=1),
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=1e-4)
    assert row["spread_mcse"] == pytest.approx(ate.std() / np.sqrt(120), rel=0.3)


def test_a_method_that_needs_a_modifier_is_refused_without_one(run):
    with pytest.raises(DrcateError, match="CF needs a modifier"):
        run(FORMULAS | {"modifiers": 0, "methods": "CF"})


def test_the_se_of_a_median_is_that_of_a_normal_samples():
    values = np.random.default_rng(0).normal(size=(40, 400))
    assert np.mean([median(sample).mcse for sample in values]) == pytest.approx(np.sqrt(np.pi / 800), rel=0.08)


@pytest.mark.parametrize("stderr", ["None if odd else stderr", "stderr * (np.nan if odd else 1)"])
def test_a_missing_se_leaves_its_replicate_out_of_only_some_measures(run, stderr):
    study, summary = run(FORMULAS, returned=f"dict(effect=effect, stderr={stderr})")
    row, rows = summary.iloc[0], drcate.read_estimates(study.results).dropna(subset="stderr")
    assert (row["failures"], row["rmse_count"], row["coverage_count"]) == (0, 60, rows["replicate"].nunique())
    assert row["coverage"] == pytest.approx(rows.eval("abs(estimate - truth) < 1.959964 * stderr").mean(), abs=1e-5)
    assert f"coverage over {row['coverage_count']}" in cautions(study) and row["coverage_count"] < 50


def test_an_unbounded_interval_covers_and_is_infinitely_long(run):
    returned = "dict(effect=effect, lower=effect - (np.inf if odd else 0), upper=effect + (np.inf if odd else 0))"
    study, summary = run(FORMULAS, returned=returned, level=0.8)
    share = np.mean([study.cells[0].trial(k)[0].sample.y[0] > 1 for k in range(60)])
    assert summary.loc[0, ["failures", "coverage", "interval_length"]].tolist() == pytest.approx(
        [0, share, np.inf], 1e-5
    )
    assert "M gave limits without knowing" in cautions(study)


def test_the_bands_have_the_studys_level(run):
    _, summary = run(FORMULAS | {"methods": "DML-Linear"}, level=0.55, replicates=150, sample_sizes=300)
    assert summary.loc[0, "band_coverage"] == pytest.approx(0.55, abs=0.11)


def test_an_oracle_has_the_truth_and_a_method_its_own_p_value(run):
    residual = "(sample.y - np.where(sample.t, sample.truth.m1, sample.truth.m0))"
    returned = f"dict(ate={residual}.std() + (sample.t - sample.truth.propensity).mean(), p_value=0.01 if odd else 0.5)"
    study, summary = run(FORMULAS, returned=returned)
    share = np.mean([study.cells[0].trial(k)[0].sample.y[0] > 1 for k in range(60)])
    assert summary.loc[0, "ate_rmse"] < 0.06 and summary.loc[0, "rejection_rate"] == pytest.approx(share, abs=1e-5)
    assert (summary.loc[0, "failures"], summary.loc[0, "rmse_count"]) == (0, 0)


def test_sweeps_of_a_method_and_of_a_scenario_can_share_their_random_numbers(run):
    methods = {"M": {"function": "own.py:fit", "sweep": {"shift": [0, 0.5]}}}
    scenario = FORMULAS | {"effect": "a * x1", "sweep": {"a": [1, 2]}, "common_random_numbers": True}
    study, summary = run(scenario, methods=methods, replicates=5)
    errors = drcate.read_estimates(study.results).eval("estimate - truth").to_numpy().reshape(2, 2, -1)
    assert list(summary["method"].unique()) == ["M shift 0", "M shift 0.5"] and study.figures["a"].along == "M"
    np.testing.assert_allclose(errors - errors[0, 0], np.broadcast_to([[0], [0.5]], errors.shape), atol=1e-5)


def test_covariates_can_be_uniform(run):
    (cell,) = run(FORMULAS | {"uniform": {"x1": [1, 3]}}, replicates=1)[0].cells
    assert stats.kstest(cell.trial(0)[0].sample.x[:, 0], "uniform", (1, 2)).pvalue > 0.01
    assert cell.population_effect == pytest.approx(3, abs=1e-4)


def test_at_observed_rows_no_bias_cancels(run):
    """The bias at a row is x1, and the SE of 0.1 is exact."""
    returned = "1 + at.x[:, 0] + 0.1 * rng.normal(size=len(at)), np.full(len(at), 0.1)"
    _, summary = run(FORMULAS | {"effect": 1}, returned=returned, locations=1000)
    random, observed = summary.iloc[0], summary.iloc[1]
    assert abs(random["abs_bias"] - np.sqrt(2 / np.pi)) < 3 * random["abs_bias_mcse"] < 0.07
    assert random["se_ratio"] == pytest.approx(1, abs=0.03)
    assert observed[["abs_bias", "se_ratio", "abs_bias_mcse"]].isna().all()
    assert observed["pooled_se_ratio"] == pytest.approx(0.1 / np.sqrt(1.01), rel=0.02)
    assert observed["mse"] == pytest.approx(observed["rmse"] ** 2, rel=1e-4)


def test_only_drawn_locations_add_to_the_error(run, tmp_path):
    tilted = {"returned": "1 + at.x[:, 0], np.ones(len(at))", "replicates": 5}
    study, summary = run(FORMULAS | {"effect": 1}, **tilted)
    squares = study.cells[0].targets.points.x[:, 0] ** 2
    assert summary.loc[0, "mse_mcse"] == pytest.approx(stats.sem(squares), rel=1e-4)
    (tmp_path / "points.csv").write_text("x1\n0\n1\n2\n")
    _, summary = run(FORMULAS | {"effect": 1}, locations="points.csv", **tilted)
    assert summary.loc[0, ["mse", "mse_mcse"]].tolist() == pytest.approx([5 / 3, 0], abs=1e-5)


def test_a_maximum_over_random_locations_has_no_se(run):
    code = CODE + "def each(estimate, truth): return np.max(estimate - truth)\n"
    code += "def across(replicates): return np.ptp((replicates.estimate - replicates.truth).mean(axis=0))"
    measures = {name: f"own.py:{name}" for name in ("each", "across")}
    _, summary = run(FORMULAS, returned="effect", code=code, measures=measures, replicates=4)
    assert summary[["each", "across"]].notna().all(axis=None)
    assert summary[["each_mcse", "across_mcse"]].isna().values.tolist() == [[True, True], [False, False]]


def test_a_measure_of_the_worst_few_locations_has_no_se_and_the_record_says_why(run):
    code = CODE + "def each(estimate, truth): return np.abs(estimate - truth).max() / truth.std()\n"
    code += "def across(replicates): return np.quantile((replicates.estimate - replicates.truth).mean(axis=0), 0.99)"
    config = {"measures": {name: f"own.py:{name}" for name in ("each", "across")}, "precision": {"each": 0.1}}
    study, summary = run(FORMULAS, returned="effect", code=code, replicates=4, **config)
    assert summary[["each_mcse", "across_mcse"]].isna().values.tolist() == [[True, True], [False, False]]
    said = ["In a, each has no Monte Carlo SE", "across has no", "In a at n = 400, 'precision' names a measure that"]
    assert [text for text in said if text not in cautions(study)] == []


def test_the_record_says_that_one_location_gives_no_se(run):
    study, summary = run(FORMULAS, replicates=4, locations=1, precision={"regret": 0.1})
    assert np.isnan(summary.loc[0, "rmse_mcse"]) and "since one location" in cautions(study)
    assert "'precision' names a measure that has no" in cautions(study)


def test_a_measure_of_ones_own_allows_for_the_locations_too(run):
    code = CODE + "def each(estimate, truth): return np.median(estimate - truth)\n"
    code += "def across(replicates): return np.median((replicates.estimate - replicates.truth).mean(axis=0))"
    measures = {name: f"own.py:{name}" for name in ("each", "across")}
    _, summary = run(FORMULAS | {"effect": 1}, returned="1 + at.x[:, 0]", code=code, measures=measures, replicates=4)
    assert summary.loc[0, ["each_mcse", "across_mcse"]].tolist() == pytest.approx([np.sqrt(np.pi / 200)] * 2, rel=0.35)


def test_the_regret_allows_for_the_locations(run):
    arms = FORMULAS | {"arms": 2, "propensity": 1, "effect": "t * x1"}
    study, summary = run(arms, returned="dict(effect=effect, policy=np.ones(len(at)))", replicates=3)
    regret = np.maximum(0, -study.cells[0].targets.points.x[:, 0])
    assert summary.loc[0, ["regret", "regret_mcse"]].tolist() == pytest.approx([regret.mean(), stats.sem(regret)], 1e-4)


def overlap_mean(chances):
    """The mean of a standard normal x1 in the overlap population, by quadrature."""
    x = np.linspace(-8, 8, 4001)
    return np.average(x, weights=stats.norm.pdf(x) / np.sum(1 / np.array(chances(x)), axis=0))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("source", ["formulas", "no modifiers", "table", "generator", "groups", "arms"])
def test_an_overlap_weighted_average_is_scored_against_the_overlap_population(run, source, tmp_path):
    truth = 1 + overlap_mean(lambda x: [special.expit(x - 1.5), special.expit(1.5 - x)])
    formulas = {"propensity": "expit(x1 - 1.5)", "baseline": "x2", "effect": "1 + x1"}
    scenario, method = formulas | {"p": 2}, {"like": "DR-Auto", "outcome_model": "glm", "propensity_model": "glm"}
    if source == "table":
        quantiles = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
        pd.DataFrame({"x1": quantiles, "x2": np.cos(np.arange(1000))}).to_csv(tmp_path / "rows.csv", index=False)
        scenario = formulas | {"covariates": "rows.csv"}
    elif source == "generator":
        scenario = {"generator": "own.py:with_propensity"}
    elif source == "groups":
        scenario, method = scenario | {"binary": {"x2": 0.5}}, method | {"groups": "x2"}
    elif source == "arms":
        scenario |= {"arms": 3, "propensity": "exp((t == 2) * (x1 - 1.5))", "effect": "(t == 2) * (1 + x1)"}
        truth = 1 + overlap_mean(lambda x: special.softmax([0 * x, 0 * x, x - 1.5], axis=0))
    scenario |= {"modifiers": 0} if source in ("no modifiers", "arms") else {}
    methods = {"M": method | {"weighting": "overlap", "draws": 100, "resamples": 50}}
    study, summary = run(scenario, methods=methods, replicates=4, sample_sizes=1000)
    rows = drcate.read_estimates(study.results)
    assert rows["ate"].mean() - summary.loc[0, "ate_bias"] == pytest.approx(
        truth, abs=0.05 * (source == "generator") + 3e-3
    )
    if source in ("groups", "arms"):
        assert rows["truth"].max() == pytest.approx(truth, abs=5e-3)


def test_an_overlap_weighted_average_with_no_known_truth_is_left_empty(run):
    study, summary = run({"generator": "own.py:draw", "methods": "DR-Linear-OW"}, replicates=2, settings={"draws": 100})
    assert summary[["ate_bias", "ate_rmse", "ate_coverage", "ate_se_ratio"]].isna().all(axis=None)
    assert summary["rmse"].notna().all() and "DR-Linear-OW in a is not scored" in cautions(study)


def test_the_estimates_come_with_their_averages_and_their_covariates(run):
    returned = "dict(effect=at.x[:, 1], ate=sample.y[0], p_value=abs(sample.y[1]) % 1)"
    study, _ = run(FORMULAS, returned=returned, replicates=2, locations=7)
    rows = drcate.read_estimates(study.results)
    assert list(rows.columns[5:]) == ["estimate", "stderr", "truth", "ate", "p_value", "x1"]
    y = np.repeat([study.cells[0].trial(k)[0].sample.y[:2] for k in range(2)], 7, axis=0)
    np.testing.assert_allclose(rows[["ate", "p_value"]].T, [y[:, 0], abs(y[:, 1]) % 1])
    np.testing.assert_allclose(rows["truth"], 1 + rows["x1"], atol=1e-6)
    np.testing.assert_allclose(drcate.read_estimates(study.results, covariates=["x2"])["x2"], rows["estimate"], 1e-6)
    assert "x1" not in drcate.read_estimates(study.results, locations="observed")
    with pytest.raises(DrcateError, match="no covariate 'x3'"):
        drcate.read_estimates(study.results, covariates=["x3"])


def test_results_that_mix_versions_say_so(run, monkeypatch):
    run(FORMULAS, replicates=2)
    monkeypatch.setattr("platform.python_version", lambda: "9.9")
    assert "mix versions of python (" in cautions(run(FORMULAS, replicates=3)[0])
