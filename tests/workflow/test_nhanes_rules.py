import hashlib

import numpy as np
import pandas as pd
import pyreadstat
from project import Project


def test_an_analysis_runs_from_a_folder_and_again_only_when_its_recipe_changes(tmp_path):
    rng = np.random.default_rng(0)
    age, other, exposure = rng.uniform(20, 80, (3, 400))
    y = (exposure > exposure.mean()) * (age - 20) / 10 + rng.normal(size=400)
    survey = pd.DataFrame({"SEQN": range(400), "AGE": age, "OTHER": other, "E": exposure, "Y": y})
    survey = survey.assign(W=1 + 9 * (age > 50), PSU=np.arange(400) % 4, STRATUM=np.arange(400) // 40)
    pyreadstat.write_xport(survey, str(tmp_path / "A.xpt"), file_format_version=5)
    analysis = {"title": "T", "outcome": "Y", "exposures": "E", "treated_from": 1, "modifiers": "v"}
    analysis |= {"methods": ["DR-Linear", "BART"], "strongest_modifiers": 1, "doses": True}
    nhanes = {
        "folder": ".",
        "repeats": 3,
        "url": "unused",
        "files": {"A.xpt": hashlib.sha256((tmp_path / "A.xpt").read_bytes()).hexdigest()},
        "eligible": "AGE >= 20",
        "variables": {"v": {"Other": "OTHER", "Years": "AGE"}},
        "analyses": {"toy": analysis},
    }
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
