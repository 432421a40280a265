"""Factorial sweeps, real covariates, benchmarks, precision and users' own measures, through Snakemake."""

import os
import signal
import time

import numpy as np
import pandas as pd
import pytest
from benchmark_folder import write_benchmark
from people import people
from project import SCENARIO, Project, edit, fits_in

from drcate import read_estimates
from drcate.core.paths import BUNDLED

OWN = """
    import numpy as np

    def data(n, rng, shape, p):
        x, t = rng.normal(size=(n, p)), rng.integers(2, size=n)
        effect = {"flat": 0 * x[:, 0], "a <steep> one": 3 * x[:, 0]}[shape]
        return x, t, t * effect + rng.normal(size=n), effect

    def limits(sample, at, rng, interval_level):
        one = np.ones(len(at))
        return {"effect": one, "lower": one - 2, "upper": one + interval_level, "ate": 1.5, "ate_stderr": 0.29}

    def bare(sample, at, rng):
        return np.ones(len(at))

    def median_error(estimate, truth):
        return np.median(np.abs(estimate - truth))
"""


@pytest.mark.thorough
def test_a_factorial_study_grows_by_its_new_cells_alone(tmp_path):
    sweep = {"size": [1, 2], "correlation": [0, 0.5]}
    scenarios = {
        "grid": SCENARIO | {"effect": "size", "sweep": sweep},
        "own": {
            "generator": "own.py:data",
            "sweep": {"shape": ["flat", "a <steep> one"], "p": [3]},
            "methods": "Means",
        },
    }
    project = Project(tmp_path, scenarios=scenarios)
    project.write("own.py", OWN)
    project.run("figures/s/grid.png", "figures/s/own.png", "results/s/summary.csv", cores=2)
    summary = project.table("summary").query("locations == 'observed'").set_index("scenario")
    assert list(summary.index[:4]) == [f"grid-size-{a}-correlation-{b}" for a in (1, 2) for b in (0, 0.5)]
    assert list(summary["true_variability"].iloc[4:] > 1) == [True, False] and summary.index[5] == "own-shape-flat-p-3"
    sweep["correlation"].append(-0.5)
    assert {fit[0] for fit in project.fits_left()} == {f"grid-size-{a}-correlation--0.5" for a in (1, 2)}


@pytest.mark.thorough
def test_real_covariates_and_a_benchmark_follow_the_content_of_their_files(tmp_path):
    risks = {"baseline": "0.2 + 0.3*(region == 'süd')", "effect": "age / 200", "propensity": "expit(age/50 - 1)"}
    methods = {"methods": ["Means", "DR-Linear"], "modifiers": ["age"]}
    scenarios = {
        "table": {"covariates": "people.csv", "columns": ["age", "region"], "outcome": "binary"} | risks | methods,
        "known": {"benchmark": "known"} | methods,
    }
    project = Project(tmp_path, replicates=4, sample_sizes=[200], scenarios=scenarios, settings={"draws": 100})
    people(300).to_csv(tmp_path / "people.csv", index=False)
    outcomes = write_benchmark(tmp_path / "known")
    project.run(cores=2)

    rows = read_estimates(project.results, scenario="known", method="DR-Linear")
    np.testing.assert_allclose(rows["truth"], outcomes["mu1"] - outcomes["mu0"], rtol=1e-6)
    error = (rows["estimate"] - rows["truth"]).groupby(rows["replicate"])
    summary = project.table("summary").set_index(["scenario", "method", "locations"])
    known = summary.loc["known", "DR-Linear", "observed"]
    assert (known["n"], known["replicates"]) == (80, 3) and summary["failures"].sum() == 0
    assert known["pehe"] == pytest.approx(error.apply(lambda e: np.sqrt(np.mean(e**2))).mean(), rel=1e-4)
    assert known["ate_rmse"] == pytest.approx(np.sqrt(np.mean(error.mean() ** 2)), rel=1e-3)
    assert summary.loc[("table", "DR-Linear", "random"), "rmse"] < 0.2

    people(300).assign(unused=1).to_csv(tmp_path / "people.csv", index=False, sep=";")
    write_benchmark(tmp_path / "known", seed=1)
    assert {fit[0] for fit in project.fits_left()} == {"known"}
    people(301).to_csv(tmp_path / "people.csv", index=False)
    assert {fit[0] for fit in project.fits_left()} == {"known", "table"}


@pytest.mark.thorough
def test_own_limits_levels_averages_and_measures(tmp_path):
    project = Project(
        tmp_path,
        replicates=30,
        level=0.9,
        methods={name: {"function": f"own.py:{name}"} for name in ("limits", "bare")},
        scenarios={"one": SCENARIO | {"methods": ["limits", "bare"]}},
        measures={"median_error": "own.py:median_error"},
        figures={"f": {"scenarios": "one", "measures": ["median_error", "coverage", "se_ratio", "ate_bias"]}},
        claims={
            "c": {
                "says": "It errs.",
                "checks": {"scenarios": "one", "locations": "observed", "rules": "median_error[bare] > 0.3"},
            }
        },
    )
    project.write("own.py", OWN)
    assert "Claims: 1 reproduced" in project.run(cores=2)
    summary = project.table("summary").query("locations == 'observed'").set_index("method")
    rows = read_estimates(project.results, method="limits", locations="observed")
    medians = (rows["truth"] - 1).abs().groupby(rows["replicate"]).median()
    expected = {"coverage": rows["truth"].between(-1, 1.9).mean(), "interval_length": 2.9, "ate_bias": 0.5}
    expected |= {"ate_coverage": 0, "median_error": medians.mean(), "median_error_mcse": medians.sem()}
    assert summary.loc["limits", list(expected)].to_dict() == pytest.approx(expected, abs=1e-4)
    assert summary.loc["bare", ["coverage", "se_ratio", "ate_bias"]].isna().all() and summary["failures"].sum() == 0

    edit(tmp_path / "own.py", "np.median(", "np.max(")
    project.config["level"] = 0.95
    assert {fit[-1] for fit in fits_in(project.summarise())} == {"limits"}
    summary = project.table("summary").query("locations == 'observed'").set_index("method")
    assert summary.loc["limits", "ate_coverage"] == 1 and summary.loc["bare", "median_error"] > 2


def test_precision_gives_the_same_bytes_whatever_the_cores_kills_and_edits(tmp_path):
    noisy = SCENARIO | {"effect": "1", "noise_sd": 3, "sample_sizes": [60]}
    config = {"replicates": 1000, "precision": {"rmse": 0.045}, "scenarios": {"calm": SCENARIO, "noisy": noisy}}
    clean = Project(tmp_path / "clean", **config)
    clean.summarise()
    summary = clean.table("summary").query("locations == 'random'").set_index("scenario")
    assert summary.loc["calm", "replicates"] == 50 < summary.loc["noisy", "replicates"] < 400
    assert len((clean.folder / "fits.txt").read_text().split()) == summary["replicates"].sum()
    rows = read_estimates(clean.results, scenario="noisy").query("location == 0")
    squares = pd.Series((rows["estimate"] - 1).to_numpy() ** 2)
    earlier = squares[:-50]
    assert squares.sem() / (2 * squares.mean() ** 0.5) < 0.045 < earlier.sem() / (2 * earlier.mean() ** 0.5)
    assert "Nothing to be done" in clean.summarise()

    project = Project(tmp_path / "killed", **config | {"replicates": 50})
    project.summarise(cores=2)
    project.config["replicates"] = 1000
    (project.folder / "wait").touch()
    process = project.start("results/s/summary.csv", cores=2)
    while not (project.folder / "waiting").exists():
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.1)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    (project.folder / "wait").unlink()
    project.run("--unlock")
    project.config |= {"precision": {}, "replicates": 400}
    project.summarise(cores=2)
    project.config |= config
    assert not fits_in(project.summarise())
    assert project.summary == clean.summary


def test_the_default_holds_on_a_slice_of_the_random_designs(tmp_path, open_page):
    """With 24 designs, a coverage of 0.95 gives under 20 covered averages one time in 170."""
    scenario = {"generator": f"{BUNDLED}/config/random_designs.py:two_arms", "methods": ["Default"]}
    methods = {"Default": {"like": "DR-Flex"}}
    project = Project(tmp_path, seed=3, replicates=12, sample_sizes=[200, 600], methods=methods)
    project.config["scenarios"] = {"drawn": scenario}
    project.run(cores=2)
    factors, designs = project.table("factors").set_index(["factor", "level"]), project.table("designs")
    overall = factors.loc["all", "all"]
    assert overall["designs"] == len(designs) == factors.loc["outcome", "designs"].sum() == 24
    assert overall["ate_coverage"] >= 20 / 24 and overall["largest_z"] < 4 and overall["coverage"] > 0.92
    assert overall["se_over_oracle"] < 1.6 and overall["error_in_sds"] < 0.5 and overall["warned"] < 0.3
    assert overall["coverage"] == pytest.approx(project.table("summary")["coverage"].mean(), rel=1e-5)
    assert "Poorly covered" in open_page(project.results / "report.html").inner_text("body")
