"""The manual's examples run, and the tutorials show what they print and draw today."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tutorials
from matplotlib.image import imread
from PIL import Image

from drcate.study.running.loading import load_study
from drcate.study.storage.reading_back import read_study_table

NUMBER = re.compile(r"-?\d+\.\d+")


def page(name):
    return (tutorials.DOCS / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), flags=re.DOTALL)


def drawn_by(path):
    with Image.open(path) as image:
        return image.info["Software"]


def check_tutorial(name, images):
    """Another processor may move a number's last digit. Another matplotlib moves every line of a figure."""
    names = {}
    shown, found = page(name), tutorials.run_page(page(name), names, images)
    assert NUMBER.sub("#", found).split() == NUMBER.sub("#", shown).split(), "Run make tutorials."
    for old, new in zip(NUMBER.findall(shown), NUMBER.findall(found), strict=True):
        assert float(new) == pytest.approx(float(old), abs=1.5 * 0.1 ** len(old.partition(".")[2]))
    for drawn in images.iterdir():
        kept = tutorials.DOCS / "images" / drawn.name
        if drawn_by(kept) == drawn_by(drawn):
            assert np.abs(imread(drawn) - imread(kept)).mean() < 0.002, "Run make tutorials."
    return names


@pytest.fixture
def images(tmp_path, monkeypatch):
    for name in ("work", "images"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "images"


@pytest.mark.slow
def test_the_analysis_finds_the_textbook_effect(images):
    pytest.importorskip("causaldata")
    model = check_tutorial("analysis-tutorial.md", images)["model"]
    assert len(list(images.iterdir())) == 4
    for summary in (model.summary().to_dict(), json.loads(Path("nhefs/summary.json").read_bytes())):
        assert (summary["n"], summary["warnings"]) == (1566, [])
        assert summary["ate"] == pytest.approx(3.3, abs=0.25)
        assert summary["ate_se"] == pytest.approx(0.5, abs=0.08)
    assert 1500 < Path("nhefs/fit.drcate").stat().st_size / 1566 < 4000


@pytest.mark.slow
def test_the_example_of_arms_finds_the_simulated_effects_and_rule(images):
    names = check_tutorial("arms.md", images)
    row = names["arms"].contrasts().loc["visit", "nothing"]
    assert row["lower"] < 1 + 2 / 3 < row["upper"]
    found = names["policy"].predict({"age": [25, 70, 70], "region": ["east", "east", "north"]})
    assert found.tolist() == ["letter", "nothing", "visit"]


@pytest.mark.slow
def test_the_examples_of_unseen_outcomes_find_the_textbook_effects(images):
    pytest.importorskip("causaldata")
    names = check_tutorial("survival.md", images)
    assert abs(names["fit"].survival(120).ate()) < 0.02 and names["weight"].ate() == pytest.approx(3.5, abs=0.2)


@pytest.mark.slow
def test_the_example_of_a_dose_finds_that_smoking_less_adds_weight(images):
    pytest.importorskip("causaldata")
    assert check_tutorial("doses.md", images)["dose"].contrast(-20, 0).ate_interval()[0] > 0


@pytest.mark.slow
def test_the_study_ends_in_a_report(images):
    check_tutorial("study-tutorial.md", images)
    assert "DR-Linear-OW" in Path("results/confounding/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_examples_of_extending_run_through_the_command(images):
    for block in blocks("extending.md", "(?:python|yaml)"):
        assert len(block.splitlines()) < 20
        Path(block.split()[1]).write_text(block)
    (command,) = blocks("extending.md", "sh")
    tutorials.run_page(f"```sh\n{command.strip()} results/own/summary.csv\n```\n", {}, images)
    summary = read_study_table("results/own", "summary")
    assert set(summary["method"]) == {"OLS", "DR-Linear"}
    assert (summary["failures"] == 0).all() and (summary["coverage"] > 0.85).all()


def test_the_example_config_and_claim_are_accepted(images):
    example, table, claim = blocks("config.md", "yaml")
    scenario = "{p: 2, propensity: expit(x1), baseline: x2, effect: 1 + x1, methods: [DR-Linear]}"
    Path("claim.yaml").write_text(f"study: one\nsample_sizes: [100, 400]\nscenarios: {{simple: {scenario}}}\n{claim}")
    Path("awkward.yaml").write_text(example)
    assert list(load_study([Path("claim.yaml")]).config.claims) == ["it_learns"]
    assert len(load_study([Path("awkward.yaml")]).cells) == 2
    assert set(table.splitlines()) < set(page("../config/wager_athey.yaml").splitlines())


@pytest.mark.parametrize("name", ["../README.md", *sorted(path.name for path in tutorials.DOCS.glob("*.md"))])
def test_a_caption_follows_every_figure(name):
    assert re.findall(r"^!\[.*\n(?!\n\*)", page(name), flags=re.MULTILINE) == []


@pytest.mark.slow
def test_the_examples_with_a_hidden_confounder_find_the_simulated_effects(images):
    names = check_tutorial("instruments.md", images)
    groups = names["fit"].group_effects(names["young"])
    assert (groups["lower"] < [0, 2]).all() and (groups["upper"] > [0, 2]).all()
    assert names["change"].ate(target="treated") == pytest.approx(1, abs=0.2)
