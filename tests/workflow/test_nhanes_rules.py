import hashlib

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from project import Project

from drcate.study.running.publishing import publish


def toy_survey(folder):
    """Writes its file, and gives its rows and the config of its one analysis."""
    rng = np.random.default_rng(0)
    age, other, exposure = rng.uniform(20, 80, (3, 400))
    y = (exposure > exposure.mean()) * (age - 20) / 10 + rng.normal(size=400)
    survey = pd.DataFrame({"SEQN": range(400), "AGE": age, "OTHER": other, "E": exposure, "Y": y})
    survey = survey.assign(W=1 + 9 * (age > 50), PSU=np.arange(400) % 4, STRATUM=np.arange(400) // 40)
    pyreadstat.write_xport(survey, str(folder / "A.xpt"), file_format_version=5)
    analysis = {"title": "T", "outcome": "Y", "exposures": "E", "treated_from": 1, "modifiers": "v"}
    analysis |= {"methods": ["DR-Linear", "BART"], "strongest_modifiers": 1, "doses": True}
    nhanes = {
        "folder": ".",
        "repeats": 3,
        "url": "unused",
        "files": {"A.xpt": hashlib.sha256((folder / "A.xpt").read_bytes()).hexdigest()},
        "eligible": "AGE >= 20",
        "variables": {"v": {"Other": "OTHER", "Years": "AGE"}},
        "analyses": {"toy": analysis},
    }
    return survey, nhanes


def test_an_analysis_runs_from_a_folder_and_again_only_when_its_recipe_changes(tmp_path):
    survey, nhanes = toy_survey(tmp_path)
    age, y, analysis = survey["AGE"].to_numpy(), survey["Y"].to_numpy(), nhanes["analyses"]["toy"]
    project = Project(tmp_path, nhanes=nhanes, settings={"draws": 200})
    project.run("nhanes")

    tables = project.results / "nhanes" / "toy"
    np.testing.assert_allclose(pd.read_csv(tables / "averages.csv")["ate"], 3 / y.std(), rtol=0.15)
    assert set(pd.read_csv(tables / "curves.csv")["modifier"]) == {"Years"}
    measures = pd.read_csv(tables / "measures.csv").fillna("").set_index(["method", "measure", "modifier"])
    assert (measures["repeats"] == 3).all() and 0 < measures.loc[("BART", "ate", ""), "mcse"] < 0.05
    assert measures.loc[("DR-Linear", "rank", "Years"), "value"] == 1
    assert 4 < measures.loc[("DR-Linear", "rise", "Years"), "value"] * y.std() < 7
    assert {path.name for path in (tmp_path / "figures/s/nhanes").glob("*.png")} == {
        "toy_effects.png",
        "toy_curves.png",
        "toy_doses.png",
    }

    project.config["replicates"], analysis["title"] = 9, "Another title"
    output = project.run("--dry-run")
    assert "Drawing the effects of toy" in output and "NHANES: toy" not in output
    analysis["outcome"] = "-Y"
    assert "NHANES: toy" in project.run("--dry-run")

    analysis["design"] = {"weights": "W", "clusters": "PSU", "strata": "STRATUM"}
    assert "BART cannot use the survey's design" in project.run("--dry-run", succeeds=False)
    analysis["methods"] = ["DR-Linear"]
    project.run("results/s/nhanes/toy/averages.csv")
    weighted = np.average((age - 20) / 10, weights=survey["W"])
    np.testing.assert_allclose(pd.read_csv(tables / "averages.csv")["ate"], -weighted / y.std(), rtol=0.1)


@pytest.mark.thorough
def test_the_analyses_may_be_a_part_of_their_own(tmp_path, monkeypatch):
    _, nhanes = toy_survey(tmp_path)
    nhanes["analyses"]["toy"] |= {"methods": ["DR-Linear"], "doses": False}
    claim = {"says": "So it is.", "checks": {"analyses": "toy", "rules": "ate[DR-Linear] > 0"}}
    project = Project(tmp_path, nhanes=nhanes, settings={"draws": 200}, claims={"c": claim})
    monkeypatch.chdir(tmp_path)

    def published(destination, *arguments):
        project.run(*arguments)
        said = "\n".join(publish(project.results, destination))
        files = [path.relative_to(destination) for path in destination.rglob("*.*")]
        return said, {name: (destination / name).read_bytes() for name in files if name.parts[0] != "parts"}

    assert "Still to come: nhanes" in published(tmp_path / "joined", "--config", "only=one")[0]
    said, joined = published(tmp_path / "joined", "--config", "only=nhanes")
    _, whole = published(tmp_path / "whole")
    assert "Joined 2 parts" in said and joined.keys() == whole.keys()
    assert {name.name for name in whole} >= {"toy_effects.png", "averages.csv", "ledger.md"}
    assert {name.name for name in whole if joined[name] != whole[name]} <= {
        "record.json",
        "cost.csv",
        "report.html",
        "published.json",
    }
