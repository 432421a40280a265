"""What was written against release 0.1.0, or made by it, still works."""

import functools
import gzip
import json
import pickle
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from packaging.version import Version
from people import people

import drcate
from drcate.cli import main

HERE = Path(__file__).parent
NAMES = {module: names for module, *names in map(str.split, (HERE / "names.txt").read_text().splitlines())}
ANSWERS = json.loads((HERE / "fits.json").read_text())


def offers(module, path):
    try:
        owner, *members = path.split(".")
        return functools.reduce(getattr, members, getattr(import_module(module), owner)) is not None
    except (AttributeError, ImportError):
        return False


def test_every_name_resolves():
    assert [f"{module}:{name}" for module, names in NAMES.items() for name in names if not offers(module, name)] == []


def test_an_old_path_is_the_new_module_itself():
    assert import_module("drcate.data.limits") is import_module("drcate.readers.limits")
    assert import_module("drcate.data.limits").__spec__.name == "drcate.readers.limits"
    assert drcate.errors.DrcateError is drcate.DrcateError
    with pytest.raises(ImportError):
        from drcate.study.methods import Absent  # noqa: F401


@pytest.mark.skipif(Version(pd.__version__) < Version(ANSWERS["pandas"]), reason="pandas reads no newer pickle")
@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
@pytest.mark.parametrize("name", ANSWERS["fits"])
def test_a_pickled_fit_gives_the_same_answers(name):
    fit, new = pickle.loads(gzip.decompress((HERE / "fits.pickle.gz").read_bytes()))[name], people(4, seed=1)
    answers = {
        "effect": fit.effect(new),
        "band": fit.effect_interval(new, simultaneous=True),
        "groups": fit.group_effects("region")["stderr"],
        "tests": fit.modifier_tests()["statistic"],
        "ate": fit.ate_interval(),
    }
    for question, answer in answers.items():
        np.testing.assert_allclose(answer, ANSWERS["fits"][name][question], rtol=1e-6)
    assert isinstance(fit, drcate.Effects) and "Average effect" in str(fit.summary())
    assert fit.summary().to_dict()["n"] == len(fit.effect()) == 120
    assert drcate.plot_effect_by_modifier(fit, "age").lines


def test_the_files_of_a_fit_keep_their_names_and_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people(120).to_csv("people.csv", index=False)
    options = ["--outcome-model=glm", "--propensity-model=glm", "--draws=200"]
    with pytest.raises(SystemExit, match="0"):
        main(["fit", "people.csv", "--outcome=score", "--treatment=arm", "--out=.", *options])
    for name in ("effects.csv", "coefficients.csv"):
        old = pd.read_csv(HERE / "fit" / name)
        pd.testing.assert_frame_equal(pd.read_csv(name)[old.columns], old, rtol=1e-4, atol=1e-5)
    old, new = (json.loads(path.read_bytes()) for path in (HERE / "fit" / "summary.json", Path("summary.json")))
    assert {key: type(new.get(key)) for key in old} == {key: type(value) for key, value in old.items()}


def test_a_study_opens_whole_and_runs_again_to_the_same_numbers(tmp_path):
    results = shutil.copytree(HERE / "study", tmp_path / "study") / "results" / "old"
    stored, summary = set(results.rglob("*.parquet")), pd.read_csv(results / "summary.csv")
    estimates = drcate.read_estimates(results, locations="observed")
    assert len(estimates) == 150 * summary["replicates"].sum() / 2 == 150 * 3 * 12

    command = [sys.executable, "-m", "drcate", "study", "study.yaml"]
    done = subprocess.run(command, cwd=tmp_path / "study", capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert 0 <= done.stderr.find("has changed since the last run, so 12 of") < done.stderr.find("fitting jobs left")
    assert stored < set(results.rglob("*.parquet"))
    pd.testing.assert_frame_equal(drcate.read_estimates(results, locations="observed"), estimates, atol=1e-4)
    pd.testing.assert_frame_equal(pd.read_csv(results / "summary.csv")[summary.columns], summary, rtol=1e-3)
