import json
from pathlib import Path

import pytest
from project import run_here

from drcate.core.paths import BUNDLED
from drcate.study.running import replicates
from drcate.study.running.loading import load_study
from drcate.study.running.plan import Planner
from drcate.study.storage.file_names import Part

SCENARIO = {"p": 2, "propensity": 0.5, "baseline": "x1", "effect": "x2", "methods": "M"}
OWN = "def fit(sample, at, rng, fails=False):\n    return at.v[:, 0] if not fails else None"


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """Plans many replicates of a user's method, after the first few have each taken `seconds` by the clock alone."""
    monkeypatch.chdir(tmp_path)

    def jobs(seconds=None, on_cluster=False, count=5000, **method):
        config = {
            "sample_sizes": 50,
            "methods": {"M": {"function": "own.py:fit"} | method},
            "scenarios": {"a": SCENARIO},
        }
        Path("own.py").write_text(OWN)
        if seconds is not None:
            clock = (seconds * k for k in range(100))
            monkeypatch.setattr(
                replicates, "time", type("Clock", (), vars(replicates.time) | {"monotonic": clock.__next__})
            )
            run_here(config | {"replicates": 2}, OWN)
        Path("my.yaml").write_text(json.dumps(config | {"study": "s", "replicates": count}))
        study = load_study([Path("my.yaml")])
        planned = Planner(study, on_cluster).jobs(study.cells[0], may_pilot=True)
        return {Part.parse(path.stem).replicates: job for path, job in planned.items() if not job.is_stored}

    return jobs


def test_a_pilot_comes_first_in_a_long_run_and_always_on_a_cluster(plan):
    assert list(plan()) == list(plan(on_cluster=True, count=50)) == [range(2)]
    assert list(plan(count=50)) == [range(50)]
    assert plan(on_cluster=True, time_limit=7200)[range(2)].minutes > 2 * 120


@pytest.mark.parametrize(("seconds", "most_jobs"), [(0.001, 5), (60, 5000), (5000, 5000)])
def test_the_pilots_time_by_the_clock_sizes_the_jobs_and_their_limits(plan, seconds, most_jobs):
    jobs = plan(seconds, on_cluster=True)
    assert len(jobs) <= most_jobs and sum(map(len, jobs)) == 4998
    assert all(60 * job.minutes > 3 * seconds * len(done) and not job.is_pilot for done, job in jobs.items())


def test_a_pilot_that_fails_at_once_makes_no_huge_job(plan):
    assert max(map(len, plan(0.001, options={"fails": True}))) <= 25


def test_the_papers_main_figures_come_before_the_bootstrap_appendix():
    study = load_study([BUNDLED / "config" / "config.yaml"])
    jobs = [job for cell in study.cells for job in Planner(study).jobs(cell).values()]
    appendix = [job for job in jobs if any(name.endswith(".boot") for name in job.methods)]
    assert max(job.priority for job in appendix) < min(job.priority for job in jobs if job not in appendix)


def test_methods_that_share_a_posterior_share_a_job_though_no_figure_shows_both(tmp_path):
    variants = {
        "DR-BART plug-in": {"like": "DR-BART", "plug_in": True},
        "DR-BART clip 0": {"like": "DR-BART", "clip": 0},
    }
    scenario = SCENARIO | {"sample_sizes": 200, "methods": ["DR-BART", "BCF", *variants]}
    figures = {f"of_{k}": {"scenarios": "nonlinear", "methods": name} for k, name in enumerate(scenario["methods"])}
    config = {"study": "s", "methods": variants, "scenarios": {"nonlinear": scenario}, "figures": figures}
    (tmp_path / "my.yaml").write_text(json.dumps(config))
    study = load_study([tmp_path / "my.yaml"])
    groups = [{method.name for method in group} for group in Planner(study).groups(study.cell("nonlinear", 200))]
    assert any(group >= {"DR-BART", "DR-BART plug-in", "DR-BART clip 0"} and "BCF" not in group for group in groups)
