"""A study in a folder of its own, run through Snakemake itself or in this process."""

import json
import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path
from unittest import mock

from forking import forked_snakemake

from drcate.core.paths import BUNDLED
from drcate.study.running import replicates
from drcate.study.running.loading import load_study
from drcate.study.running.plan import Planner
from drcate.study.scoring.summary_tables import summarise
from drcate.study.storage.file_names import STAN, Part
from drcate.study.storage.reading_back import read_study_table

SCENARIO = {"p": 2, "propensity": "expit(x1)", "baseline": "x2", "effect": "1 + x1", "methods": ["Means"]}

# A cheap method that notes each of its fits. Its options make it fail, wait or fill the disk.
METHODS = """\
import os, pathlib, resource, time
import numpy as np

def means(sample, at, rng, fail_below=0, fail_at_n=0):
    if len(sample) == 60 and os.path.exists("wait"):
        pathlib.Path("waiting").touch()
        time.sleep(60)
    if os.path.exists("full"):
        resource.prlimit(os.getppid(), resource.RLIMIT_FSIZE, (2000, 2000))
    if rng.random() < fail_below or len(sample) == fail_at_n:
        raise ArithmeticError("<b>no luck</b>")
    with open("fits.txt", "a") as fits:
        print(sample.y[0], file=fits)
    effect = sample.y[sample.t == 1].mean() - sample.y[sample.t == 0].mean()
    return np.full(len(at), effect), np.full(len(at), rng.uniform(0.2, 0.4))

def unrelated():
    return 1
"""


class Project:
    def __init__(self, folder, code=BUNDLED, **config):
        folder.mkdir(exist_ok=True)
        self.folder, self.code, self.results = folder, code, folder / "results" / "s"
        self.config = {"study": "s", "replicates": 3, "sample_sizes": [50], "locations": 5} | config
        self.config.setdefault("methods", {"Means": {"function": "mine.py:means"}})
        self.config.setdefault("scenarios", {"one": dict(SCENARIO)})
        (folder / "mine.py").write_text(METHODS)

    def start(self, *options, cores=1, output=subprocess.PIPE, **environment):
        return subprocess.Popen(
            [sys.executable, "-m", "snakemake", *self._arguments(options, cores)],
            cwd=self.folder,
            env=self._environment | environment,
            stdout=output,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def run(self, *options, cores=1, succeeds=True, **environment):
        if environment or self.code != BUNDLED:  # which must be in place before the imports
            process = self.start(*options, cores=cores, **environment)
            output, code = process.communicate()[0], process.returncode
        else:
            output, code = forked_snakemake(self._arguments(options, cores), self.folder, self._environment)
        assert (code == 0) == succeeds, output
        return output

    def _arguments(self, options, cores):
        (self.folder / "my.yaml").write_text(json.dumps(self.config))
        return ["--configfile", "my.yaml", "-s", str(self.code / "Snakefile"), f"--cores={cores}", *map(str, options)]

    @property
    def _environment(self):
        return os.environ | {"PYTHONPATH": str(self.code / "src"), "no_proxy": "127.0.0.1"}

    def summarise(self, *options, **how):
        """Run as far as the summary. The terminal lists no jobs, so Snakemake's own log is added to its output."""
        logs = self.folder / ".snakemake" / "log"
        earlier = set(logs.glob("*"))
        output = self.run("results/s/summary.csv", *options, **how)
        return "".join([output, *(log.read_text() for log in set(logs.glob("*")) - earlier)])

    def table(self, name):
        return read_study_table(self.results, name)

    def write(self, name, text):
        (self.folder / name).write_text(textwrap.dedent(text), encoding="utf-8")

    def fits_left(self):
        return fits_in(self.run("--dry-run"))

    @property
    def summary(self):
        return (self.results / "summary.csv").read_bytes()


def run_here(config, code=""):
    """Fits and summarises a study in the current folder, with `code` in own.py. It spares Snakemake's start."""
    Path("own.py").write_text(textwrap.dedent(code))
    Path("my.yaml").write_text(json.dumps({"study": "s"} | config))
    study = load_study([Path("my.yaml")])
    with mock.patch.object(replicates, "guarded", lambda tasks: (task.run() for task in tasks)):
        for cell in study.cells:
            for path in (path for path, job in Planner(study).jobs(cell).items() if not job.is_stored):
                run_job = replicates.run_stan_job if STAN in path.parts else replicates.run_fit_job
                run_job(study.results, cell, Part.parse(path.stem))
    summarise(study)
    return study


def fits_in(output):
    """(scenario, n, first replicate, last replicate, method) for each fit that Snakemake lists."""
    jobs = re.findall(r"Job \d+: (\S+), n = (\d+), replicates (\d+) to (\d+): (.*)", output)
    return {(scenario, *map(int, numbers), name) for scenario, *numbers, names in jobs for name in names.split(", ")}


def edit(path: Path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
