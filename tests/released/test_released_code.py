"""What was written against an earlier release, or made by it, still works."""

import functools
import gzip
import json
import lzma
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
from released_fits import ANSWERS as SAVED_ANSWERS
from stored_answers import answers_of, assert_same_answers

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
        from drcate.data.limits import Absent  # noqa: F401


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


@pytest.mark.skipif(Version(pd.__version__) < Version(ANSWERS["pandas"]), reason="pandas reads no newer pickle")
def test_the_pickles_of_release_0_2_give_the_same_answers():
    stored = pickle.loads(lzma.decompress((HERE / "pickles_0_2.pickle.xz").read_bytes()))
    for kind, fit in stored["fits"].items():
        assert_same_answers(answers_of(fit), SAVED_ANSWERS[kind])
    for name, value in stored["others"].items():
        printed = stored["printed"][name].replace(", 0 divergences", "")  # which a forest cannot have
        lines = printed.splitlines()[name == "validation" :]  # its verdict now weighs all three tests
        assert [line for line in lines if line not in str(value)] == []
    assert drcate.plot_sensitivity(stored["others"]["sensitivity"]).texts
    assert stored["fits"]["split"].sensitivity().notes == []


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
@pytest.mark.parametrize("weighting", ["none", "overlap"])
def test_the_calls_of_release_0_1_give_the_estimators_numbers(weighting):
    from drcate.doubly_robust import fit_doubly_robust
    from drcate.folds import WHOLE
    from drcate.inference.basis import Basis
    from drcate.inference.pseudo_outcomes import Draws, pseudo_outcomes
    from drcate.overlap import balance_table, row_weights
    from drcate.seeds import random_stream
    from drcate.summary import summarise

    from drcate.inference.tally import Tally

    rng = np.random.default_rng(0)
    y, t, v = rng.normal(size=80), np.arange(80) % 2.0, rng.normal(size=(80, 1))
    draws = Draws(*rng.uniform(0.02, 0.98, (3, 25, 80)))
    today = drcate.estimate_from_draws(y=y, t=t, V=v, **draws._asdict(), weighting=weighting, clip=0.1)
    settings = {"weighting": weighting, "clip": 0.1, "resamples": 500, "seed": 0, "keep": range(25)}
    fit = fit_doubly_robust(today.data_.sample, Basis(v), [WHOLE], lambda fold: [draws], **settings)
    np.testing.assert_allclose(fit.cate.stderr(fit.basis(v)), today.effect_stderr())
    assert summarise(today.data_, fit, weighting, 0.1, 25, {}, {}).ate == today.ate()

    tally = Tally(y, t, weighting, 0.1, range(25))
    np.testing.assert_array_equal(tally.add(draws).weighted, pseudo_outcomes(y, t, draws, weighting, 0.1).weighted)
    later = tally.project(fit.basis(v), 500, random_stream(0, "bootstrap", "whole"))
    np.testing.assert_allclose(later.covariance, fit.cate.covariance, rtol=1e-5)
    np.testing.assert_allclose([tally.mean("propensity"), fit.row_means("propensity")], [today.propensity()] * 2)
    balance = balance_table(v, ["v1"], t, row_weights(t, today.propensity(), weighting, 0.1))
    pd.testing.assert_frame_equal(balance, today.summary().balance)


def test_the_files_of_a_fit_keep_their_names_and_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    people(120).to_csv("people.csv", index=False)
    options = ["--all-columns", "--outcome-model=glm", "--propensity-model=glm", "--draws=200"]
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
