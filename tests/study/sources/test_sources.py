"""Each source gives the data that its keys describe, and a mistake in one is refused or doubted."""

import json

import numpy as np
import pandas as pd
import pytest
from benchmark_folder import write_benchmark
from people import people
from scipy.stats import norm

from drcate import DrcateError
from drcate.study.grid.generator_checks import cautions_about_data
from drcate.study.running.loading import load_study
from drcate.study.sources.mechanisms import Mechanism

FORMULAS = {"p": 3, "propensity": "expit(x1)", "baseline": "x2", "effect": "1"}
TABLE = {"covariates": "people.csv", "propensity": "0.5", "baseline": "age", "effect": "1"}
PEOPLE = people(200)[["age", "income", "region"]].rename(columns={"income": "X1"}).assign(**{"a.b ^c": np.arange(200)})
GENERATOR = """
import numpy as np
def draw(n, rng):
    x, t = {rng}.normal(size=(n, 6)), np.arange(n) % 2
    x[:, 5] = 0.9 * x[:, 0] + 0.4 * x[:, 5]
    effect = {effect}
    return x, t, t * effect + x[:, 2], effect
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PEOPLE.to_csv("people.csv", index=False)

    def load(scenario, rng="rng", effect="x[:, 0]", **config):
        (tmp_path / "data.py").write_text(GENERATOR.format(rng=rng, effect=effect))
        config |= {"study": "s", "sample_sizes": [200], "scenarios": {"a": scenario | {"methods": "BART"}}}
        (tmp_path / "my.yaml").write_text(json.dumps(config))
        return load_study([tmp_path / "my.yaml"])

    return load


def draw(cell, n=20_000):
    assert isinstance(cell.mechanism, Mechanism)
    return cell.mechanism.draw(n, np.random.default_rng(0))


def test_a_sweep_sets_the_scenarios_own_keys(load):
    cells = load(FORMULAS | {"sweep": {"p": [2, 4], "correlation": [0, 0.6], "effect": ["x1", "2 + x2^2"]}}).cells
    assert len({cell.scenario for cell in cells}) == 8
    for cell in cells:
        (sample, truth), swept = draw(cell), cell.swept
        assert sample.x.shape[1] == swept["p"]
        assert np.corrcoef(sample.x.T)[0, 1] == pytest.approx(swept["correlation"], abs=0.03)
        assert truth.mean() == pytest.approx(0 if swept["effect"] == "x1" else 3, abs=0.05)


def test_a_swept_name_that_a_formula_uses_stays_a_parameter(load):
    (cell,) = load(FORMULAS | {"sweep": {"correlation": [5]}, "effect": "correlation"}).cells
    assert (draw(cell).truth == 5).all() and cell.mechanism.correlation == 0


def test_a_binary_outcome_has_its_risks(load):
    (cell,) = load(FORMULAS | {"outcome": "binary", "baseline": "0.2", "effect": "0.5 * (x3 > 1)"}).cells
    sample, truth = draw(cell)
    risks = pd.Series(sample.y).groupby(sample.t * truth).mean()
    assert sample.has_binary_outcome and list(risks) == pytest.approx([0.2, 0.7], abs=0.03)
    assert cell.mechanism.average_effect() == pytest.approx(0.5 * norm.sf(1), abs=1e-4)


def test_formulas_use_a_tables_columns_and_labels(load):
    effect = "X1 * (region != 'east') + `a.b ^c`"
    (cell,) = load(TABLE | {"effect": effect, "modifiers": ["X1", "region", "a.b ^c"]}).cells
    sample, truth = draw(cell)
    expected = PEOPLE["X1"] * (PEOPLE["region"] != "east") + PEOPLE["a.b ^c"]
    np.testing.assert_allclose(truth, expected[sample.v[:, -1]])
    np.testing.assert_array_equal(sample.x[:, 0], PEOPLE["age"][sample.v[:, -1]])
    assert cell.mechanism.average_effect() == pytest.approx(expected.mean())


def test_ihdp_is_hills_surface_b(load):
    (cell,) = load({"benchmark": "ihdp"}, replicates=2000).cells
    assert (cell.n, cell.mechanism.p, cell.replicates) == (747, 25, 1000)
    for replicate in range(5):
        trial, truth = cell.trial(replicate)
        t, design = trial.sample.t == 1, np.column_stack([np.ones(747), trial.sample.x])
        assert t.sum() == 139 and truth[t].mean() == pytest.approx(4)
        treated_outcome = trial.sample.y + ~t * truth
        assert np.linalg.lstsq(design, treated_outcome)[1][0] / 721 == pytest.approx(1, abs=0.2)


def test_acic_has_causallibs_ten_instances(load):
    pytest.importorskip("causallib")
    (cell,) = load({"benchmark": "acic2016"}).cells
    trial, truth = cell.trial(0)
    assert (cell.n, cell.mechanism.p, cell.replicates) == (4802, 79, 10)
    assert (trial.sample.y[3], truth[3]) == pytest.approx((4.0156, 3.9989), abs=1e-4)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (FORMULAS | {"outcome": "binary"}, r"baseline: .*outside \[0, 1\]"),
        (FORMULAS | {"outcome": "binary", "baseline": "0.5"}, "effect: .*treated risk.* 1.5"),
        (FORMULAS | {"outcome": "binary", "noise_sd": 2}, "noise_sd: A binary outcome decides"),
        (FORMULAS | {"sweep": {"correlation": [0, 1]}}, "sweep.correlation: .*less than 1"),
        (FORMULAS | {"sweep": {"n": [10]}}, "sample_sizes"),
        (FORMULAS | {"sweep": {"shape": ["flat"]}}, "Only a generator takes text"),
        (FORMULAS | {"sweep": {name: list(range(20)) for name in "abcdefgh"}}, "the limits are"),
        (FORMULAS | {"precision": {"coverge": 0.01}}, "Did you mean 'coverage'"),
        (TABLE | {"baseline": "agee"}, "Did you mean 'age'"),
        (TABLE | {"baseline": "region"}, "holds labels"),
        (TABLE | {"baseline": "region == 'nort'"}, "Did you mean 'north'"),
        (TABLE | {"baseline": "1 / (`a.b ^c` - 199)"}, r"infinite at a.b \^c = 199"),
        (TABLE | {"effect": "age", "modifiers": "region"}, "It uses age, outside the modifiers"),
        (TABLE | {"p": 3}, "p: The table of covariates decides"),
        (TABLE | {"covariates": "absent.csv"}, "no such file"),
        ({"benchmark": "acic"}, "one of the names acic2016, ihdp"),
        ({"benchmark": "ihdp", "sample_sizes": [50]}, "sample_sizes: The benchmark decides"),
        ({"benchmark": "ihdp", "replicates": 1001}, "has 1000 instances"),
    ],
)
def test_mistakes(load, scenario, message):
    with pytest.raises(DrcateError, match=message):
        load(scenario)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="mu0"), "lacks mu0"),
        (lambda table: table.assign(y=table["y"].shift()), "y must hold a finite number"),
        (lambda table: table.assign(row=table["row"] + 1), "from 0"),
        (lambda table: table.assign(t=table["t"] + 1), "t must be 0 or 1"),
        (lambda table: table[1:], "equally many rows"),
    ],
)
def test_a_damaged_benchmark(load, tmp_path, change, message):
    write_benchmark(tmp_path / "known", change=change)
    with pytest.raises(DrcateError, match=f"outcomes.parquet: .*{message}"):
        load({"benchmark": "known"})


def test_a_generator_that_ignores_its_rng_is_refused(load):
    with pytest.raises(DrcateError, match=r"generator: Called twice.*rng\.normal"):
        load({"generator": "data.py:draw"}, rng="np.random")


def test_a_generator_with_a_seed_of_its_own_is_doubted(load):
    (caution,) = cautions_about_data(load({"generator": "data.py:draw"}, rng="np.random.default_rng(1)"))
    assert "every replicate has the same data" in caution


@pytest.mark.parametrize(
    ("effect", "modifiers", "cause"),
    [
        ("x[:, 0] + 0.3 * x[:, 1]", 1, "x2, which is not a modifier"),
        ("x[:, 0] + x[:, 5] ** 2", 5, "x6, which is not a modifier"),
        ("x[:, 0] + rng.normal(size=n)", 2, "something other"),
        ("x[:, 0] * x[:, 1]", 1, "something other"),
        ("np.sin(9 * x[:, 0])", 1, None),
        ("1.0 * (x[:, :3].prod(axis=1) > 0.2)", 3, None),
        ("np.exp(2 * x[:, 0]) * (x[:, 1] > 0)", 5, None),
        ("np.ones(n)", 1, None),
    ],
)
def test_an_effect_that_varies_beyond_the_modifiers_is_doubted(load, effect, modifiers, cause):
    cautions = list(cautions_about_data(load({"generator": "data.py:draw", "modifiers": modifiers}, effect=effect)))
    assert [f"varies with {cause}" in caution for caution in cautions] == [True] * bool(cause)


def test_clusters_share_their_covariates_noise_and_treatment(load):
    clusters = {"clusters": 200, "cluster_covariates": "x1", "cluster_sd": 2, "cluster_size_sd": 0.5}
    (cell,) = load(FORMULAS | clusters | {"treated_by": "cluster"}).cells
    sample, truth = draw(cell)
    rows = pd.DataFrame({"x1": sample.x[:, 0], "t": sample.t, "noise": sample.y - sample.x[:, 1] - truth * sample.t})
    by_cluster = rows.groupby(sample.clusters)
    assert (by_cluster[["x1", "t"]].nunique() == 1).all(axis=None) and by_cluster.ngroups == 200
    spreads = by_cluster["noise"].mean().std(), by_cluster["noise"].std().mean(), np.log(by_cluster.size()).std()
    assert spreads == pytest.approx((2, 1, 0.5), rel=0.15)
    with pytest.raises(DrcateError, match="add x1 to 'cluster_covariates'"):
        load(FORMULAS | {"clusters": 10, "treated_by": "cluster"})


@pytest.mark.parametrize(
    "design", [{}, {"strata": 4}, {"strata": 4, "clusters": 400, "cluster_covariates": "x1", "sample_sizes": 8000}]
)
def test_the_weights_of_an_unequal_sample_give_back_the_population(load, design):
    formulas = {"p": 2, "propensity": 0.3, "baseline": "x1", "effect": "2", "known_propensity": True}
    (cell,) = load(FORMULAS | formulas | design | {"sampled": "(0.2 + 0.8*(y > 1)) * (0.5 + 0.5*t)"}).cells
    sample, _ = cell.mechanism.draw(8000, np.random.default_rng(0))
    found = sample.design.mean(np.array([sample.t, sample.y, sample.x[:, 0] ** 2]))
    np.testing.assert_allclose(found, [0.3, 0.6, 1], atol=0.12)
    assert sample.y.mean() > 1.5 and len(sample) == 8000 and (sample.propensity == 0.3).all()
    if design:
        assert (sample.design.strata == np.digitize(sample.x[:, 0], [-0.67449, 0, 0.67449])).all()


def test_only_the_baseline_sees_a_missing_value(load):
    formulas = {"p": 2, "binary": {"x2": 0.3}, "gaps": {"x1": "x2"}, "baseline": "x1", "effect": "x1^2", "noise_sd": 0}
    (cell,) = load(FORMULAS | formulas).cells
    sample, truth = cell.mechanism.draw(4000, np.random.default_rng(0))
    lost = sample.x[:, 1] == 1
    assert not sample.x[lost, 0].any() and not truth[lost].any() and sample.y[lost].std() == pytest.approx(1, abs=0.06)
    assert [cell.mechanism.average_effect(), *cell.mechanism.group_effects(1)] == pytest.approx([0.7, 1, 0], abs=0.002)


def test_clusters_of_a_binary_outcome_keep_its_risks(load):
    formulas = {"outcome": "binary", "baseline": 0.2, "effect": 0.3, "clusters": 2000, "cluster_effect_sd": 1}
    (cell,) = load(FORMULAS | formulas | {"sample_sizes": 20_000}).cells
    sample, _ = cell.mechanism.draw(20_000, np.random.default_rng(0))
    assert [sample.y[sample.t == arm].mean() for arm in (0, 1)] == pytest.approx([0.2, 0.5], abs=0.025)
    assert pd.Series(sample.y).groupby(sample.clusters).mean().var() > 2 * sample.y.var() / 10
