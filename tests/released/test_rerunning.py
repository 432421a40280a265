"""What an earlier release wrote, today's code writes again with the same names and numbers."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from people import people
from project import edit

import drcate
from drcate.cli import main

HERE = Path(__file__).parent


def test_the_files_of_a_fit_keep_their_names_and_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people(120).to_csv("people.csv", index=False)
    options = ["--all-columns", "--outcome-model=glm", "--propensity-model=glm", "--draws=200", "--basis=linear"]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "people.csv", "--outcome=score", "--treatment=arm", "--out=.", *options])
    for name in ("effects.csv", "coefficients.csv"):
        old = pd.read_csv(HERE / "fit" / name)
        pd.testing.assert_frame_equal(pd.read_csv(name)[old.columns], old, rtol=1e-4, atol=1e-5)
    old, new = (json.loads(path.read_bytes()) for path in (HERE / "fit" / "summary.json", Path("summary.json")))
    assert {key: type(new.get(key)) for key in old} == {key: type(value) for key, value in old.items()}


@pytest.mark.slow
def test_a_study_opens_whole_and_runs_again_to_the_same_numbers(tmp_path):
    results = shutil.copytree(HERE / "study", tmp_path / "study") / "results" / "old"
    stored, summary = set(results.rglob("*.parquet")), pd.read_csv(results / "summary.csv")
    estimates = drcate.read_estimates(results, locations="observed")
    assert len(estimates) == 150 * summary["replicates"].sum() / 2 == 150 * 3 * 12

    for old, new in {
        "competitors.options": "competitors.settings",
        "inference.basis": "inference.stages.basis",
    }.items():
        edit(tmp_path / "study" / "own.py", old, new)  # it imports names that no manual shows
    command = [sys.executable, "-m", "drcate", "study", "study.yaml"]
    done = subprocess.run(command, cwd=tmp_path / "study", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert 0 <= done.stderr.find("has changed since the last run, so 12 of") < done.stderr.find("fitting jobs left")
    assert stored < set(results.rglob("*.parquet"))
    pd.testing.assert_frame_equal(drcate.read_estimates(results, locations="observed"), estimates, atol=1e-4)

    # That release took the locations as fixed, pooled the observed rows, and scored DR-OW's average against everyone's.
    today, is_observed = pd.read_csv(results / "summary.csv"), summary["locations"] == "observed"
    today.loc[is_observed, ["se_ratio", "se_ratio_mcse"]] = today[
        ["pooled_se_ratio", "pooled_se_ratio_mcse"]
    ].to_numpy()[is_observed]
    of_points = summary.filter(regex="^(rmse|se_ratio|coverage|abs_bias|mean_se)_mcse").columns
    assert (today[of_points] >= 0.999 * summary[of_points])[~is_observed].all(axis=None)
    for table in (today, summary):
        table.loc[~is_observed, of_points] = table.loc[is_observed, ["abs_bias", "abs_bias_mcse"]] = np.nan
        table.loc[table["method"] == "DR-OW", table.filter(like="ate_").columns] = np.nan
    pd.testing.assert_frame_equal(today[summary.columns], summary, rtol=1e-3)
