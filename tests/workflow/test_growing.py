"""Each edit to a study runs what it must, and no more."""

import shutil

import numpy as np
import pandas as pd
import pytest
from project import SCENARIO, Project, edit, fits_in

from drcate import read_estimates
from drcate.core.paths import BUNDLED

STAN = "Stan posteriors"


def test_a_series_of_edits_ends_with_the_bytes_of_a_clean_run(tmp_path):
    project = Project(tmp_path / "grown", settings={"draws": 100})
    config, scenarios = project.config, project.config["scenarios"]
    assert fits_in(project.summarise()) == {("one", 50, 0, 2, "Means")}

    config["replicates"] = 5
    scenarios["two"] = SCENARIO | {"sample_sizes": [40, 50], "replicates": 2}
    scenarios["one"]["methods"] = ["Means", "DR-Linear"]
    assert fits_in(project.summarise()) == {
        ("one", 50, 3, 4, "Means"),
        ("one", 50, 0, 4, STAN),
        ("one", 50, 0, 4, "DR-Linear"),
        ("two", 40, 0, 1, "Means"),
        ("two", 50, 0, 1, "Means"),
    }

    # Variants use the stored posteriors, and a changed formula touches its own scenario alone.
    config["methods"]["Clipped"] = {"like": "DR-Linear", "clip": 0.2}
    scenarios["one"]["methods"] = ["Clipped", "DR-Linear-OW", "DR-Linear", "Means"]
    scenarios["two"] |= {"baseline": "x2^2", "sample_sizes": [40]}
    expected = {("one", 50, 0, 4, "Clipped"), ("one", 50, 0, 4, "DR-Linear-OW"), ("two", 40, 0, 1, "Means")}
    output = project.summarise()
    assert fits_in(output) == expected and "has changed" not in output

    # Reordering, respelling, removing and lowering fit nothing and delete nothing.
    stored = set(project.results.rglob("*.parquet"))
    config["replicates"] = 4
    config["scenarios"] = {"two": scenarios["two"] | {"baseline": "X2 ** 2.0", "title": "Two"}, "one": scenarios["one"]}
    scenarios["one"]["methods"] = ["Means", "DR-Linear", "Clipped"]
    assert fits_in(project.summarise()) == set()
    assert set(project.results.rglob("*.parquet")) == stored
    assert "Nothing to be done" in project.summarise()
    fits = (project.folder / "fits.txt").read_text().split()
    assert len(fits) == len(set(fits)) == 5 + 4 + 2

    clean = Project(tmp_path / "clean", **config)
    clean.summarise(cores=2)
    assert clean.summary == project.summary

    summary = pd.read_csv(project.results / "summary.csv").set_index(["scenario", "method", "locations"])
    assert len(summary) == 2 * 4
    rows = read_estimates(project.results, scenario="one", method="Clipped")
    assert len(rows) == 4 * 5
    rmse = np.sqrt(np.mean((rows["estimate"] - rows["truth"]) ** 2))
    assert summary.loc[("one", "Clipped", "random"), "rmse"] == pytest.approx(rmse, rel=1e-5)


def test_an_edit_to_code_or_a_setting_reruns_exactly_the_fits_that_depend_on_it(tmp_path):
    code = tmp_path / "code"
    for folder in ("src", "stan", "workflow", "profiles"):
        shutil.copytree(BUNDLED / folder, code / folder)
    shutil.copy(BUNDLED / "Snakefile", code)
    package, scenario = code / "src" / "drcate", SCENARIO | {"methods": ["Means", "DR-Linear", "DML-Linear"]}
    project = Project(tmp_path / "study", code, replicates=2, scenarios={"one": scenario}, settings={"draws": 100})
    project.summarise()

    def rerun():
        return {fit[-1] for fit in project.fits_left()}

    second_stage = package / "inference" / "stages" / "least_squares.py"
    edit(second_stage, '"""Least squares', '# A comment.\n"""Plain least squares')
    edit(package / "figures" / "style.py", "#0072B2", "#0072B3")
    edit(package / "nuisance" / "spike_slab.py", "ROWS = 5", "ROWS = 6")
    edit(code / "stan" / "binary_glm.stan", "// Logit", "// A logit")
    edit(project.folder / "mine.py", "return 1", "return 2")
    project.config["settings"]["bart"] = {"trees": 7}
    output = project.run("--dry-run")
    assert fits_in(output) == set() and "has changed" not in output

    edit(second_stage, "RESAMPLE = 20", "RESAMPLE = 21")
    output = project.run("--dry-run")
    assert {fit[-1] for fit in fits_in(output)} == {"DR-Linear"}
    assert "has changed since the last run, so 1 of the stored results" in output
    edit(code / "stan" / "binary_glm.stan", "cauchy", "normal")
    edit(project.folder / "mine.py", "0.2, 0.4", "0.2, 0.5")
    assert rerun() == {"DR-Linear", STAN, "Means"}
    project.config["settings"]["dml"] = {"folds": 3}
    assert rerun() == {"DR-Linear", STAN, "Means", "DML-Linear"}


def test_a_method_imports_a_file_beside_it_and_follows_its_edits(tmp_path):
    project = Project(tmp_path)
    (tmp_path / "helpers.py").write_text("WIDEST = 0.4\n")
    edit(tmp_path / "mine.py", "import numpy as np", "import helpers, numpy as np")
    edit(tmp_path / "mine.py", "0.2, 0.4", "0.2, helpers.WIDEST")
    project.summarise()
    before = project.summary
    edit(tmp_path / "helpers.py", "0.4", "0.5")
    assert fits_in(project.summarise()) == {("one", 50, 0, 2, "Means")}
    assert project.summary != before


def test_a_dry_run_of_the_paper_gives_its_cost_and_writes_nothing(tmp_path):
    project = Project(tmp_path)
    project.config = {"extends": "config.yaml"}
    output = project.run("--dry-run")
    assert "core-hours" in output.splitlines()[-1]
    assert len({fit[:2] for fit in fits_in(output)}) == 4 * 4
    assert "NHANES: vitamin_b" in output and not (tmp_path / "results").exists()
