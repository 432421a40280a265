"""A user's method that crashes, hangs, warns or lacks a package costs only its own replicates."""

import contextlib
import os
import pty
import re
import subprocess
import sys

import psutil
import pytest
from project import SCENARIO, Project, fits_in

from drcate.core.paths import BUNDLED

UNRULY = """
    import os, pathlib, signal, subprocess, time, warnings
    import numpy as np

    def fit(sample, at, rng, trouble):
        if rng.random() < 0.5:
            match trouble:
                case "segfault": os.kill(os.getpid(), signal.SIGSEGV)
                case "exit": os._exit(3)
                case "file": open("absent.txt")
                case "memory": raise MemoryError("too large")
                case "warning": warnings.warn("it did not <converge>")
                case "package": import not_yet_installed
                case "hang":
                    with open("children.txt", "a") as children:
                        print(subprocess.Popen(["sleep", "100"]).pid, file=children)
                    time.sleep(100)
        with open("fits.txt", "a") as fits:
            print(trouble, file=fits)
        return np.full(len(at), sample.y.mean() + np.random.normal()), np.ones(len(at))
"""
CAUSES = {
    "segfault": "Crash: the process died of SIGSEGV",
    "exit": "Crash: the process ended with exit status 3",
    "file": "FileNotFoundError",
    "memory": "MemoryError: too large",
    "package": "ModuleNotFoundError",
    "hang": "Time limit: the fit was stopped after 0.5 seconds",
}


def unruly(folder, troubles):
    methods = {name: {"function": "unruly.py:fit", "options": {"trouble": name}} for name in troubles}
    project = Project(folder, replicates=6, methods=methods, scenarios={"one": SCENARIO | {"methods": troubles}})
    project.write("unruly.py", UNRULY)
    return project


def test_each_trouble_is_a_failed_replicate_with_its_cause(tmp_path):
    project = unruly(tmp_path, [*CAUSES, "warning"])
    project.config["methods"]["hang"]["time_limit"] = 0.5
    output = project.run()

    failures, warned = project.table("failures"), project.table("warnings")
    assert 0 < len(warned) < 6 and set(warned["warning"]) == {"it did not <converge>"}
    for method, cause in CAUSES.items():
        own = failures[failures["method"] == method]
        assert list(own["replicate"]) == list(warned["replicate"]) and own["error"].str.startswith(cause).all()
    assert project.table("summary").query("method != 'warning' and locations == 'random'")["rmse"].nunique() == 1
    children = map(int, (tmp_path / "children.txt").read_text().split())
    assert all(not psutil.pid_exists(pid) or psutil.Process(pid).status() == "zombie" for pid in children)
    assert 'unruly.py", line 8 in fit' in next(project.results.glob("logs/fit/one/n50/*.log")).read_text()

    assert f"warning warned in {len(warned)} of its 6 fits, most often: it did not <converge>" in output
    assert "it did not &lt;converge&gt;" in (project.results / "report.html").read_text()
    assert "--retry-failed" in output and "--config retry_failed=true" in output
    assert re.search(r"one +50 +segfault +6 +\d +\d\.\d{3} \(", output)
    assert "100% of the work, 1 of 1 jobs" in output and not fits_in(output) and "\x1b" not in output

    project.run("--report", "all.html")
    assert "one.png" in (tmp_path / "all.html").read_text()


@pytest.mark.thorough
def test_failures_are_fitted_again_on_request_to_the_bytes_of_a_clean_run(tmp_path):
    project = unruly(tmp_path / "first", ["package"])
    project.summarise()
    failed = len(project.table("failures"))
    (tmp_path / "not_yet_installed.py").touch()
    installed = {"PYTHONPATH": f"{BUNDLED / 'src'}{os.pathsep}{tmp_path}"}
    assert failed and not fits_in(project.summarise(**installed))

    command = [sys.executable, "-m", "drcate", "study", "my.yaml", "--retry-failed", "results/s/summary.csv"]
    subprocess.run([*command, "--config", "seed=1"], cwd=project.folder, env=os.environ | installed, check=True)
    assert len((project.folder / "fits.txt").read_text().split()) == 6
    clean = unruly(tmp_path / "clean", ["package"])
    clean.summarise(**installed)
    assert project.summary == clean.summary and project.table("failures").empty


@pytest.mark.thorough
def test_a_terminal_gets_one_line_with_the_time_left(tmp_path):
    project = Project(tmp_path, replicates=10, methods={"Means": {"function": "slow.py:fit"}})
    project.write("slow.py", "import time\ndef fit(sample, at, rng):\n    time.sleep(0.3)\n    return at.v[:, 0]")
    screen, terminal = pty.openpty()
    process = project.start("results/s/summary.csv", output=terminal)
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # how Linux says that the other end has closed
        while text := os.read(screen, 4096):
            shown += text
    assert process.wait() == 0
    assert re.search(rb"\[#+ +\] +[1-9]\d% of the work, 0 of 1 jobs, about \d+ s left\r(?!\n)", shown)
    assert len([line for line in shown.split(b"\n") if b"of the work" in line]) == 1


@pytest.mark.parametrize("precision", [{}, pytest.param({"rmse": 10}, marks=pytest.mark.thorough)])
def test_as_a_module_it_runs_the_config_that_it_is_given(tmp_path, precision):
    project = Project(tmp_path, replicates=60, precision=precision)
    project.write(
        "Snakefile",
        f"""
        module sim:
            snakefile: "{BUNDLED / "Snakefile"}"
            config: {project.config}

        use rule * from sim as sim_*
        """,
    )
    subprocess.run([sys.executable, "-m", "snakemake", "--cores=1", "results/s/summary.csv"], cwd=tmp_path, check=True)
    assert set(project.table("summary")["replicates"]) == {50 if precision else 60}
