"""Snakemake's targets and flags mean here what they mean in any workflow."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time

import pytest
from project import SCENARIO, Project, fits_in

from drcate.core.paths import BUNDLED

SHIFTED = """
    import os
    import numpy as np

    def fit(sample, at, rng, name):
        return np.full(len(at), float(os.environ.get("SHIFT", 1)))
"""


def shifted(folder, **config):
    methods = {name: {"function": "shifted.py:fit", "options": {"name": name}} for name in "AB"}
    project = Project(
        folder, methods=methods, scenarios={"one": SCENARIO | {"effect": 0, "methods": ["A", "B"]}}, **config
    )
    project.write("shifted.py", SHIFTED)
    return project


def errors(project):
    return project.table("summary").groupby("method")["rmse"].max().to_dict()


def test_forcing_refits_and_a_finished_study_shows_its_fits(tmp_path):
    project = shifted(tmp_path)
    project.summarise()
    assert re.search(r"estimates/one/n50/0-3\.\w+\+\w+\.parquet\t.*\tfit\t.*\tok\tno update", project.run("--summary"))

    # The stored file also has B, which today's config cannot make again, and which must not be lost.
    project.config["scenarios"]["one"]["methods"] = ["A"]
    project.summarise("--forceall", SHIFT="2")
    assert errors(project) == {"A": 2}
    project.config["scenarios"]["one"]["methods"] = ["A", "B"]
    assert not fits_in(project.summarise(SHIFT="3")) and errors(project) == {"A": 2, "B": 1}

    project.run("--delete-all-output")
    assert not list(project.results.rglob("*.parquet"))


@pytest.mark.parametrize("precision", [{}, pytest.param({"rmse": 1}, marks=pytest.mark.thorough)])
def test_forcing_the_rule_refits_and_deleted_posteriors_do_not(tmp_path, precision):
    project = shifted(tmp_path, precision=precision, replicates=2, settings={"draws": 100})
    project.config["scenarios"]["one"]["methods"] = ["A", "DR-Linear"]
    project.summarise()
    first = errors(project)
    assert re.search(r'label = "stan.*label = "fit|label = "fit.*label = "stan', project.run("--dag"), re.DOTALL)
    forced = project.run("--dry-run", "--forcerun", "stan")
    assert {fit[-1] for fit in fits_in(forced)} == {"Stan posteriors", "DR-Linear"}
    shutil.rmtree(project.results / "stan")
    assert project.fits_left() == set()
    project.summarise("--forcerun", "fit", SHIFT="2")
    assert errors(project) == first | {"A": 2}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["figures/s/onee.png"], "The study has no figure 'onee'. Did you mean 'one'?"),
        (["results/s/estimates/one/n50/0-3.abc.parquet"], "is no file of this config's fits"),
        (["--forcerun", "fits"], "The study has no rule 'fits'. Did you mean 'fit'?"),
    ],
)
def test_a_mistyped_target_is_an_error(tmp_path, arguments, message):
    project = Project(tmp_path)
    output = project.run(*arguments, succeeds=False)
    assert message in output and "Traceback" not in output and not (project.results / "estimates").exists()


def test_the_papers_first_figure_needs_only_its_own_fits(tmp_path):
    project = Project(tmp_path)
    project.config = {"extends": "config.yaml"}
    output = project.run("--dry-run", "figures/paper/linear_and_nonlinear.png")
    shown = {"DR-Linear", "DR-BART", "BART", "CF", "DML-Linear", "DML-RF", "Stan posteriors"}
    assert {fit[0] for fit in fits_in(output)} == {"linear", "nonlinear"} and {
        fit[-1] for fit in fits_in(output)
    } == shown
    assert float(re.search(r"about (\S+) core-hours", output)[1]) < 3


@pytest.mark.thorough
def test_figures_are_made_in_order_and_a_part_leaves_the_whole_study_alone(tmp_path):
    scenarios = dict.fromkeys(("c", "a", "b"), SCENARIO)
    claims = {"small": {"says": "It is small.", "checks": {"scenarios": "a", "rules": "rmse[Means] < 9"}}}
    project = Project(tmp_path, scenarios=scenarios, figures={"first": {"scenarios": "b"}}, claims=claims)
    project.run()
    made = sorted([*project.results.glob("estimates/*"), *tmp_path.glob("figures/s/*.png")], key=os.path.getmtime)
    assert [path.name for path in made] == ["b", "first.png", "c", "c.png", "a", "a.png"]

    def state():
        files = [*project.results.glob("*.*"), *tmp_path.glob("figures/s/*")]
        return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in files}

    before = state()
    assert "0 fitting jobs left" in project.run("--config", "only=a:50")
    assert state() == before and (project.results / "parts" / "a@50" / "report.html").exists()
    assert "Nothing to be done" in project.run()


def test_a_checkout_runs_its_own_config_wherever_the_package_is(tmp_path):
    for folder in ("workflow", "profiles"):
        shutil.copytree(BUNDLED / folder, tmp_path / folder)
    shutil.copy(BUNDLED / "Snakefile", tmp_path)
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "config.yaml").write_text(
        f"study: edited\nscenarios: {{mine: {SCENARIO | {'methods': 'CF'}}}}"
    )
    done = subprocess.run([sys.executable, "-m", "snakemake", "-n"], cwd=tmp_path, capture_output=True, text=True)
    assert "The config is config/config.yaml." in done.stderr and {fit[0] for fit in fits_in(done.stdout)} == {"mine"}


def test_queued_jobs_outlive_an_edit_and_no_other_profile_is_used(tmp_path):
    """Slurm's programs are mocks, which keep each job as a script."""
    mocks = dict.fromkeys(("sacct", "squeue", "scancel", "sacctmgr", "sshare"), "true") | {
        "sbatch": 'for word; do case "$word" in --wrap=*) echo "${word#*=}" > $$; mv $$ $$.job;; esac; done; echo $$',
        "srun": 'while [ "$1" != "${1#-}" ]; do shift; done; exec "$@"',
        "sinfo": "echo 'all*'",
        "scontrol": "echo 'MinJobAge = 3600 sec'; echo 'MaxArraySize = 1001'",
    }
    project = Project(tmp_path)
    for folder in ("bin", "default"):
        (tmp_path / folder).mkdir()
    for name, script in mocks.items():
        project.write(f"bin/{name}", f"#!/bin/sh\n{script}\n")
        (tmp_path / "bin" / name).chmod(0o755)
    project.write("my.yaml", str(project.config))
    how = {"cwd": tmp_path, "env": os.environ | {"PATH": f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}"}}
    command = [sys.executable, "-m", "drcate", "study", "my.yaml", "--slurm"]
    main = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True, **how)
    try:
        while not (queued := list(tmp_path.glob("*.job"))):
            assert main.poll() is None, main.communicate()[1]
            time.sleep(0.1)
        project.write("my.yaml", "study: [half an edit")
        subprocess.run(["sh", *queued], check=True, cwd=tmp_path, env=how["env"] | {"SLURM_JOB_ID": "1"})
    finally:
        os.killpg(main.pid, signal.SIGKILL)
    assert "short pilots" in main.communicate()[1]
    assert [path.name[:4] for path in project.results.glob("estimates/one/n50/*")] == ["0-2."]
