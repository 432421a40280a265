import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from project import SCENARIO, Project, edit

from drcate import DrcateError, read_estimates
from drcate.core.paths import BUNDLED
from drcate.study.running.loading import load_study
from drcate.study.running.replicates import checked_fit
from drcate.study.sources.r_process import check_r_function

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="needs Rscript on the PATH")

TEXT = "é \" '); stop() # \\"
METHODS = """
    source("helper.R")
    fit <- function(sample, at, trouble = "", text = NULL, sizes = NULL, interval_level) {
      cat(Sys.getpid(), "\\n", file = paste0("process_", trouble), append = TRUE)
      print("this goes to the log")
      if (!is.null(text)) warning(text, sum(sizes))
      if (runif(1) < 0.5) {
        switch(trouble, error = stop("no luck"), crash = tools::pskill(Sys.getpid(), 9), hang = Sys.sleep(100))
      }
      effect <- at$x[, "x2"] + SLOPE * at$v[, 1] + mean(sample$y[sample$t == 1])
      list(effect = effect, lower = effect - interval_level, upper = effect + 1)
    }
    noise <- function(sample, at) rnorm(nrow(at$x))
"""


def in_r(folder, methods):
    project = Project(folder, replicates=6, methods=methods, scenarios={"one": SCENARIO | {"methods": list(methods)}})
    project.write("mine.R", METHODS)
    project.write("helper.R", "SLOPE <- 2")
    return project


@needs_r
def test_an_r_function_is_treated_like_a_python_one(tmp_path):
    troubles = {name: {"function": "mine.R:fit", "options": {"trouble": name}} for name in ("error", "crash", "hang")}
    troubles["hang"]["time_limit"] = 1
    calm = {"function": "mine.R:fit", "options": {"text": TEXT, "sizes": [1, 2.5]}}
    project = in_r(tmp_path, troubles | {"calm": calm})
    project.summarise()
    failures = project.table("failures").groupby("error")["replicate"].apply(tuple)
    causes = [
        "DrcateError: R stopped with signal 9.",
        "RError: no luck",
        "Time limit: the fit was stopped after 1 seconds.",
    ]
    assert list(failures.index) == causes and failures.nunique() == 1 and len(failures.iloc[0]) < 6
    assert list(project.table("warnings")["warning"]) == [f"{TEXT}3.5"] * 6

    trial, _ = load_study([tmp_path / "my.yaml"]).cells[0].trial(4)
    rows = read_estimates(project.results, method="calm", locations="observed").query("replicate == 4")
    expected = trial.sample.x @ [2, 1] + trial.sample.y[trial.sample.t == 1].mean()
    np.testing.assert_allclose(rows[["estimate", "lower"]].T, [expected, expected - 0.95], atol=1e-5)

    edit(tmp_path / "mine.R", 'source("helper.R")', '# A comment.\nsource("helper.R")  # and another')
    assert not project.fits_left()
    edit(tmp_path / "helper.R", "2", "3")
    assert len(project.fits_left()) == 4


@needs_r
@pytest.mark.thorough
def test_one_process_serves_a_job_and_the_seed_is_the_replicates(tmp_path):
    methods = {"calm": {"function": "mine.R:fit"}, "noise": {"function": "mine.R:noise"}}
    whole, grown = in_r(tmp_path / "whole", methods), in_r(tmp_path / "grown", methods)
    whole.summarise()
    grown.summarise("--config", "replicates=2", cores=2)
    grown.summarise(cores=2)
    assert len(set((whole.folder / "process_").read_text().split())) == 1
    assert whole.summary == grown.summary
    assert read_estimates(whole.results, method="noise")["estimate"].is_unique


@needs_r
@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("library(absent)", {}, "no package called .absent."),
        ("fit <- function(", {}, "cannot be loaded"),
        ("other <- 1", {}, "'fit'.*not found"),
        ("fit <- function(sample, at) 1", {"trees": 3}, r"must accept f\(sample, at, trees\)"),
    ],
)
def test_a_bad_r_file_is_refused(tmp_path, code, options, message):
    (tmp_path / "bad.R").write_text(code)
    with pytest.raises(DrcateError, match=message):
        check_r_function(f"{tmp_path / 'bad.R'}:fit", options)


def test_without_r_the_config_is_refused_with_the_remedy(tmp_path):
    project = in_r(tmp_path, {"calm": {"function": "mine.R:fit"}})
    (tmp_path / "bin").mkdir()
    programs = {path.name: path for folder in os.get_exec_path()[::-1] for path in Path(folder).glob("*")}
    for name in programs.keys() - {"Rscript"}:
        (tmp_path / "bin" / name).symlink_to(programs[name])
    output = project.run(succeeds=False, PATH=str(tmp_path / "bin"))
    assert "methods.calm.function: This method or generator needs R" in output and "r-base" in output
    assert not project.results.exists()


@needs_r
@pytest.mark.thorough
def test_the_examples_agree_with_our_own_forests():
    if subprocess.run(["Rscript", "-e", "library(grf); library(dbarts)"], capture_output=True).returncode:
        pytest.skip("needs the R packages grf and dbarts")
    cell = load_study([BUNDLED / "config" / "r_packages.yaml"]).cell("linear", 200)
    effects = {method.name: checked_fit(method, cell.trial(0)[0]).effect for method, _ in cell.wanted}
    for ours, theirs in (("BART", "dbarts"), ("CF", "grf")):
        assert np.corrcoef(effects[ours], effects[theirs])[0, 1] > 0.7
        assert effects[ours].mean() == pytest.approx(effects[theirs].mean(), abs=0.1)
