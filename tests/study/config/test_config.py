import json
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML
from scipy import stats

from drcate.cli.study import _config_files
from drcate.core.errors import DrcateError
from drcate.core.paths import BUNDLED
from drcate.study.running.loading import load_study

GOOD = """\
study: mine
replicates: 10
sample_sizes: [200]
scenarios:
  one:
    p: 10
    modifiers: 3
    propensity: Phi(0.3*x1)
    baseline: x4
    effect: 1 + x1
    methods: [DR-Linear]
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load_text(text, **overrides):
        Path("my.yaml").write_text(text, encoding="utf-8")
        return load_study([Path("my.yaml")], overrides)

    return load_text


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("replicates", "replicats", ["replicats: Unknown key", "Did you mean 'replicates'"]),
        ("baseline", "basline", ["scenarios.one.basline", "'baseline'"]),
        ("study", "settings: {bart: {tres: 5}}\nstudy", ["settings.bart.tres", "'trees'"]),
        ("DR-Linear", "DR-Bart", ["scenarios.one.methods", "Did you mean 'DR-BART'"]),
        ("DR-Linear", "CF, CF", ["CF is listed twice"]),
        ("p: 10", "p: 10\n    p: 11", ["p: This key appears a second time on line 7"]),
        ("x4", "x11", ["scenarios.one.baseline", "no x11, because p is 10"]),
        ("x4", "age", ["baseline", "Unknown name 'age'"]),
        ("Phi(0.3*x1)", "0.5 + x1", ["scenarios.one.propensity", "outside [0, 1]", "Phi()"]),
        ("Phi(0.3*x1)", "1", ["propensity", "same arm"]),
        ("1 + x1", "x1 + x5", ["scenarios.one.effect", "x5, outside the modifiers"]),
        ("x4", "log(x4)", ["scenarios.one.baseline", "NaN at x4 = -"]),
        ("    baseline: x4\n", "", ["scenarios.one.baseline", "required"]),
        (
            "[200]",
            "[20]\nmethods: {DR-Linear: {basis: spline, spline_df: 4}}",
            ["sample_sizes", "13 columns and needs 26"],
        ),
        ("  one:", "  ../one:", ["scenarios.../one", "not safe as a folder name"]),
        ("mine", "a/b", ["study", "not safe as a folder name"]),
        ("modifiers: 3", "modifiers: 11", ["modifiers", "at most 10"]),
        ("p: 10", "p: n / 3", ["scenarios.one.p", "whole number"]),
        ("p: 10", "p: n^3", ["limit of 50,000,000"]),
        ("replicates: 10", "replicates: 1000000000000", ["replicates", "limit of 100,000"]),
        (
            "10\nsample_sizes: [200]",
            f"100000\nsample_sizes: {list(range(200, 400))}",
            ["20,000,000 fits", "limits are"],
        ),
        ("replicates: 10", "replicates: many", ["replicates", "integer", "'many'"]),
        ("p: 10", "p: 10\n    sweep: {a: [1, 2]}", ["sweep.a", "No formula uses"]),
        ("p: 10", "p: 10\n    noise_sd: x1", ["noise_sd", "below 0"]),
        ("study", "methods: {Mine: {like: CF, clip: 0.1}}\nstudy", ["methods.Mine.clip", "does not use it"]),
        ("study", "methods: {Mine: {like: DR, clp: 0.1}}\nstudy", ["methods.Mine.clp", "'clip'"]),
        ("study", "methods: {Mine: {clip: 0.1}}\nstudy", ["methods.Mine", "like: DR-BART"]),
        ("study", "methods: {Mine: {function: 'gone.py:f'}}\nstudy", ["methods.Mine.function", "no file gone.py"]),
        ("study", "locations: gone.csv\nstudy", ["locations", "gone.csv", "no such file"]),
        ("study", "tables: {t: {scenarios: one, rows: size}}\nstudy", ["tables.t.rows", "'size' is no factor"]),
        ("study", "tables: {t: {scenarios: one, rows: n, columns: n}}\nstudy", ["tables.t.columns", "rows too"]),
        ("study", "tables: {t: {scenarios: one, measures: mes}}\nstudy", ["tables.t.measures", "'mse'"]),
        ("study", "tables: {t: {scenarios: one, digits: {mse: 1}}}\nstudy", ["tables.t.digits", "no measure"]),
        ("study", "figures: {f: {scenarios: one, labels: {DR-Liner: A}}}\nstudy", ["figures.f.labels", "'DR-Linear'"]),
        ("study", "extends: my.yaml\nstudy", ["extends", "leads back"]),
        ("    p: 10", "\tp: 10", ["line 6", "Indent with spaces"]),
        (
            "study",
            "a0: &a0 [1]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(40)) + "study",
            ["limit of 200,000"],
        ),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(load, old, new, words):
    with pytest.raises(DrcateError, match=r"^my\.yaml: [^\n]*$") as caught:
        load(GOOD.replace(old, new, 1))
    assert [word for word in words if word not in str(caught.value)] == []


def test_a_file_stands_alone_unless_it_extends_another(load):
    assert ([cell.scenario for cell in load(GOOD).cells], list(load(GOOD).figures)) == (["one"], ["one"])
    extended = load("extends: config.yaml\n" + GOOD + "  nonlinear: null\n", replicates=7)
    assert {cell.scenario for cell in extended.cells} == {"one", "linear", "high_dimensional", "nonlinear_effect"}
    assert len(extended.figures) == 8 and extended.config.replicates == 7


def test_the_command_line_takes_the_place_of_a_scenarios_own_value(load):
    own = GOOD.replace("p: 10", "p: 10\n    replicates: 16\n    sample_sizes: [300, 400]")
    assert [(cell.n, cell.replicates) for cell in load(own, replicates=2).cells] == [(300, 2), (400, 2)]
    assert [(cell.n, cell.replicates) for cell in load(own, sample_sizes=100).cells] == [(100, 16)]
    assert load(own, replicates=2, scenarios={"one": {"replicates": 3}}).cells[0].replicates == 3


def test_in_a_checkout_a_file_extends_that_checkouts_config(load):
    for folder in ("src/drcate", "config"):
        Path(folder).mkdir(parents=True)
    Path("Snakefile").touch()
    Path("config/config.yaml").write_text(GOOD)
    assert list(load("extends: config.yaml").config.scenarios) == ["one"]


def test_the_schema_takes_every_config_and_finds_mistakes():
    schema = json.loads((BUNDLED / "config" / "schema.json").read_bytes())
    Draft202012Validator.check_schema(schema)
    read, validator = YAML(typ="safe", pure=True).load, Draft202012Validator(schema)
    for file in (BUNDLED / "config").glob("*.yaml"):
        validator.validate(read(file))
    mistakes = {"baseline": "basline", "replicates: 10": "replicates: many", "p: 10": "basis: cubic"}
    mistakes["study"] = "methods: {Mine: {like: DR, clp: 0.1}}\nstudy"
    assert [new for old, new in mistakes.items() if validator.is_valid(read(GOOD.replace(old, new)))] == []


def test_a_mistake_in_an_extended_file_is_blamed_on_that_file(load):
    Path("base.yaml").write_text(GOOD.replace("x4", "x40"))
    with pytest.raises(DrcateError, match=r"^base\.yaml: scenarios\.one\.baseline"):
        load("extends: base.yaml\nscenarios: {one: {modifiers: 2}}")


@pytest.mark.parametrize(("name", "figures"), [("config", 7), ("quick", 7), ("ci", 7), ("example", 1)])
def test_the_bundled_configs_load(name, figures):
    assert len(load_study([BUNDLED / "config" / f"{name}.yaml"]).figures) == figures


def test_covariates_and_noise_follow_the_config(load):
    options = "correlation: 0.6\n    binary: {x3: 0.2}\n    noise_df: 4\n    noise_sd: (1 + t) * exp(x2 / 2)"
    (cell,) = load(GOOD.replace("p: 10", f"p: 10\n    {options}").replace("200", "50000")).cells
    trial, truth = cell.trial(0)
    x, t, y = trial.sample.x, trial.sample.t, trial.sample.y
    np.testing.assert_allclose(np.corrcoef(x[:, 4:7].T)[0], [1, 0.6, 0.36], atol=0.02)
    assert set(x[:, 2]) == {0, 1} and x[:, 2].mean() == pytest.approx(0.2, abs=0.01)
    assert np.cov(t, x[:, 0])[0, 1] == pytest.approx(0.3 / np.sqrt(2 * np.pi * 1.09), abs=0.01)
    noise = (y - x[:, 3] - t * (1 + x[:, 0])) / ((1 + t) * np.exp(x[:, 1] / 2))
    assert stats.kstest(noise * np.sqrt(2), stats.t(4).cdf).pvalue > 1e-4
    np.testing.assert_allclose(truth, 1 + trial.at.x[:, 0])


def test_a_sweep_makes_a_scenario_of_each_value_at_the_same_locations(load):
    cells = load(GOOD.replace("1 + x1", "size * x1\n    sweep: {size: [1, 2.5]}")).cells
    assert [cell.scenario for cell in cells] == ["one-size-1", "one-size-2.5"]
    np.testing.assert_allclose(cells[1].targets.truth, 2.5 * cells[0].targets.truth)


def test_locations_from_a_file_count_by_their_values(load):
    def cell(content):
        Path("points.csv").write_text(content)
        return load("locations: points.csv\n" + GOOD).cells[0]

    first = cell("X3,x2,x1\n0,0,1\n0,0,2\n")
    assert list(first.targets.truth) == [2, 3]
    assert first.keys == cell("x1;x2;x3\n1,0;0;0\n2;0;0\n").keys != cell("x1,x2,x3\n1,0,0\n3,0,0\n").keys
    with pytest.raises(DrcateError, match="no column x3"):
        cell("x1,x2\n1,2\n")


def test_the_command_passes_on_every_config_file_that_it_is_given():
    arguments = ["--configfile", "b.yaml", "c.yaml", "-n", "--configfile=d.yaml", "results/s/summary.csv"]
    files, options = _config_files(Path("a.yaml"), arguments)
    assert (files, options) == (["a.yaml", "b.yaml", "c.yaml", "d.yaml"], ["-n", "results/s/summary.csv"])
