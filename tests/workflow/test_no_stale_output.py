"""What user code reads is part of its key, and no output outlives its config."""

import shutil

import pytest
from project import SCENARIO, Project

pytestmark = pytest.mark.slow
needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")


def test_an_edited_file_refits_what_read_it_and_nothing_else(tmp_path):
    methods = {name: {"function": f"readers.py:{name}"} for name in ("on_call", "on_import", "by_arrow")}
    methods["Means"] = {"function": "mine.py:means"}
    project = Project(
        tmp_path, methods=methods, scenarios={"one": {"generator": "data.py:draw", "methods": [*methods]}}
    )
    project.write("helper.py", "from pathlib import Path\nLEVEL = float(Path('import.txt').read_text())")
    project.write(
        "readers.py",
        """
        import numpy as np, pyarrow.csv
        def on_call(sample, at, rng):
            return np.full(len(at), np.loadtxt("call" + ".txt"))
        def on_import(sample, at, rng):
            import helper
            return np.full(len(at), helper.LEVEL)
        def by_arrow(sample, at, rng):
            return np.full(len(at), float(pyarrow.csv.read_csv("arrow.csv").column_names[0]))
        """,
    )
    project.write(
        "data.py",
        """
        import numpy as np
        def draw(n, rng):
            return rng.normal(size=(n, 2)), np.arange(n) % 2, rng.normal(size=n), np.full(n, np.loadtxt("data.txt"))
        """,
    )
    for name in ("call.txt", "import.txt", "arrow.csv", "data.txt"):
        project.write(name, "0\n")
    project.summarise()
    for name in ("call.txt", "import.txt", "arrow.csv"):
        project.write(name, "5\n")
    assert "3 of the stored results" in project.summarise()
    assert list(project.table("summary").query("method != 'Means'")["rmse"].unique()) == [5]
    project.write("call.txt", "0\n")
    assert project.fits_left() == set()
    project.write("data.txt", "1\n")
    assert {fit[-1] for fit in project.fits_left()} == set(methods)


def test_only_the_studys_own_leftovers_are_removed(tmp_path):
    claims = {"small": {"says": "It is small.", "checks": {"scenarios": "one", "rules": "rmse[Means] < 9"}}}
    shown = {"first": {"scenarios": "one"}}
    project = Project(tmp_path, claims=claims, figures=shown, tables=shown)
    project.run("figures/s/first.png", "results/s/ledger.md", "results/s/tables/first.tex", cores=2)
    assert not (project.results / "summary.csv").exists()
    for name in ("figures/s/first.pdf", "figures/s/mine.png"):
        project.write(name, "my own")
    project.config |= {"claims": {}, "tables": {}, "figures": {"second": {"scenarios": "one"}}}
    project.summarise()
    assert sorted(path.name for path in (tmp_path / "figures/s").iterdir()) == ["first.pdf", "mine.png"]
    assert not [*project.results.glob("ledger.*"), *project.results.glob("tables/*")]


@needs_r
def test_a_generator_in_r_with_a_file_that_it_sources_by_a_computed_path(tmp_path):
    scenario = {"generator": "code/data.R:draw", "parameters": {"slope": 2}, "modifiers": 1, "methods": "Oracle"}
    project = Project(tmp_path, methods={"Oracle": {"function": "code/data.R:fit"}}, scenarios={"one": scenario})
    (tmp_path / "code").mkdir()
    project.write("shift.R", "shift <- 0")
    project.write(
        "code/data.R",
        """
        source(file.path("..", paste0("shift", ".", "R")))
        draw <- function(n, slope) {
          x <- data.frame(a = rnorm(n), b = 1:n)
          list(x = x, t = x$b %% 2 == 0, y = rnorm(n), effect = slope * x$a + shift, propensity = rep(0.5, n))
        }
        fit <- function(sample, at) 4 * sample$truth$propensity[1] * at$v[, 1]
        """,
    )
    project.summarise()
    assert project.table("summary")["rmse"].max() < 1e-6 and '"R": "' in (project.results / "record.json").read_text()
    project.write("shift.R", "shift <- 5")
    project.summarise()
    assert list(project.table("summary")["rmse"]) == [5, 5]


def test_a_pilot_leads_on_to_all_the_replicates(tmp_path):
    project = Project(tmp_path, replicates=600, scenarios={"one": SCENARIO})
    assert "short pilots" in project.summarise()
    assert len((tmp_path / "fits.txt").read_text().split()) == project.table("summary")["replicates"][0] == 600
    assert len(list(project.results.glob("estimates/*/*/*.parquet"))) == 2
