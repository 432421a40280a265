"""The docs' examples run, and their links lead somewhere."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from drcate.cli import main
from drcate.core.paths import BUNDLED
from drcate.study.config.schema import Check, Claim, Config, Figure, Scenario
from drcate.study.fits.method_settings import MethodSettings
from drcate.study.running.loading import load_study
from drcate.study.storage.reading_back import read_study_table

PAGES = [BUNDLED / "README.md", *sorted((BUNDLED / "docs").glob("*.md"))]


def page(name):
    return (BUNDLED / "docs" / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), flags=re.DOTALL)


def arguments(command):
    return shlex.split(command.replace("\\\n", " "))[1:]


def test_the_tutorial_finds_the_textbook_effect(tmp_path, monkeypatch):
    pytest.importorskip("causaldata")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("tutorial.md", "python")), names)
    with pytest.raises(SystemExit, match="0"):
        main(arguments(*blocks("tutorial.md", "sh")))
    for summary in (names["model"].summary().to_dict(), json.loads(Path("nhefs/summary.json").read_bytes())):
        assert (summary["n"], summary["warnings"]) == (1566, [])
        assert summary["ate"] == pytest.approx(3.3, abs=0.25)
        assert summary["ate_se"] == pytest.approx(0.5, abs=0.08)


def test_the_examples_of_extending_run_through_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks("extending.md", "(?:python|yaml)"):
        assert len(block.splitlines()) < 20
        Path(block.split()[1]).write_text(block)
    assert len(load_study([Path("sweep.yaml")]).cells) == 2
    command = [sys.executable, "-m", "drcate", *arguments(*blocks("extending.md", "sh")), "results/own/summary.csv"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    summary = read_study_table("results/own", "summary")
    assert set(summary["method"]) == {"OLS", "DR-Linear"}
    assert (summary["failures"] == 0).all() and (summary["coverage"] > 0.85).all()


def test_the_example_claim_is_judged(tmp_path):
    (tmp_path / "claims.yaml").write_text(*blocks("claims.md", "yaml"))
    command = [sys.executable, "-m", "drcate", *arguments(*blocks("claims.md", "sh")), "results/expectations/ledger.md"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert "Claims: 1 reproduced" in done.stderr
    assert "Of 1 claim: 1 reproduced" in (tmp_path / "results/expectations/ledger.md").read_text()


def test_every_key_is_documented():
    text = page("config.md") + page("settings.md") + page("claims.md")
    groups = [field.default for field in MethodSettings.model_fields.values() if hasattr(field.default, "model_dump")]
    models = [Config, Scenario, Figure, Claim, Check, MethodSettings, *map(type, groups)]
    assert [key for model in models for key in model.model_fields if not re.search(rf"[`.]{key}[`.]", text)] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links(path):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", path.read_text(encoding="utf-8"))
    assert [link for link in links if not (path.parent / link).exists()] == []


def test_the_example_of_questions_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(*blocks("questions.md", "python"), names)
    assert names["validation"].rejects and names["sensitivity"].robustness_value > 0.1
    assert 1500 < Path("fit.drcate").stat().st_size / 2000 < 4000
