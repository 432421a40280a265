import os
import signal
import sys
import time

import pytest
from project import SCENARIO, Project, fits_in


@pytest.fixture(scope="module")
def clean_summary(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("clean"), sample_sizes=[50, 60])
    project.summarise()
    return project.summary


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT], ids=["kill", "ctrl-c"])
def test_a_stopped_run_goes_on_to_the_same_bytes(tmp_path, clean_summary, stop):
    project = Project(tmp_path, sample_sizes=[50, 60])
    (tmp_path / "wait").touch()
    process = project.start("results/s/summary.csv", cores=2)
    while not ((tmp_path / "waiting").exists() and any(project.results.glob("estimates/one/n50/*.parquet"))):
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.1)
    time.sleep(2)  # for Snakemake to see that n = 50 has finished
    os.killpg(process.pid, stop)
    process.communicate()

    (tmp_path / "wait").unlink()
    if stop == signal.SIGKILL:
        project.run("--unlock")
    assert fits_in(project.summarise()) == {("one", 60, 0, 2, "Means")}
    assert project.summary == clean_summary


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the size of another process's files")
def test_a_full_disk_and_damaged_files_are_named_and_never_summarised(tmp_path, clean_summary):
    project = Project(tmp_path, sample_sizes=[50, 60])
    (tmp_path / "full").touch()
    output = project.summarise(succeeds=False)
    assert "Cannot write results/s/estimates/one/n50/0-3." in output and "Traceback" not in output
    assert [path for path in (project.results / "estimates").rglob("*") if path.is_file()] == []
    (tmp_path / "full").unlink()
    project.summarise()

    (file,) = project.results.glob("estimates/one/n50/*.parquet")
    whole, message = file.read_bytes(), f"{file.relative_to(tmp_path)} is damaged"
    file.write_bytes(whole[:-100])
    assert message in project.summarise(succeeds=False)
    file.write_bytes(whole[:600] + bytes(200) + whole[800:])
    project.config["replicates"] = 2
    assert message in project.summarise(succeeds=False)

    file.unlink()
    project.config["replicates"] = 3
    # The summary still stands, and some releases of Snakemake would not look behind it.
    assert fits_in(project.summarise("all")) == {("one", 50, 0, 2, "Means")}
    assert project.summary == clean_summary


def test_a_bad_config_stops_before_any_job_in_one_line(tmp_path):
    project = Project(tmp_path, scenarios={"one": SCENARIO | {"baseline": "x11"}})
    lines = [line for line in project.run(succeeds=False).splitlines() if "profile" not in line]
    assert lines == [
        "Error: my.yaml: scenarios.one.baseline: There is no x11, because p is 2. Use x1 to x2, or raise p."
    ]
    assert not project.results.exists()


@pytest.mark.parametrize("cache", ["", "mine"])
@pytest.mark.thorough
def test_a_home_that_cannot_be_written_to_stops_nothing(tmp_path, cache):
    project = Project(tmp_path)
    home = str(tmp_path / "mine.py")  # a file, so that not even root can make folders in it
    output = project.run("figures/s/one.png", HOME=home, XDG_CACHE_HOME="", XDG_CONFIG_HOME="", DRCATE_CACHE=cache)
    assert home not in output
    assert (tmp_path / (cache or ".snakemake/cache") / "snakemake").is_dir()
