"""Scenarios with several arms or a dose: their data, their truths, and how a policy is scored."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drcate.core.errors import DrcateError
from drcate.study.running.loading import load_study
from drcate.study.running.replicates import run_fit_job
from drcate.study.scoring.summary_tables import summarise
from drcate.study.sources.datasets import in_turn
from drcate.study.storage.file_names import Part

ARMS = {"p": 2, "arms": 3, "propensity": "1 + t*(x1 > 0)", "baseline": "1 + x1", "effect": "(t == 1)*x2 + 0.5*(t == 2)"}
DOSE = {"p": 2, "dose": "x1 + noise", "baseline": "x1^2", "effect": "t^3 + t*x2", "modifiers": 0}
OWN = """
import numpy as np

def always_2(sample, at, rng):
    effect = np.where(at.t == 1, at.x[:, 1], 0.5)
    return {"effect": effect, "policy": np.full(len(at), 2), "value": 1.5, "value_stderr": 0.02}
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN)

    def loaded(scenario, **config):
        methods = {"Own": {"function": "own.py:always_2"}, "Glm": {"like": "DR-Auto", "outcome_model": "glm"}}
        config = {
            "study": "s",
            "sample_sizes": 300,
            "replicates": 2,
            "settings": {"draws": 40, "resamples": 40},
        } | config
        config |= {"methods": methods, "scenarios": {"s": {"methods": "Glm"} | scenario}}
        (tmp_path / "my.yaml").write_text(json.dumps(config))
        return load_study([tmp_path / "my.yaml"])

    return loaded


def summary_of(study):
    (cell,) = study.cells
    run_fit_job(study.results, cell, Part(0, 2, tuple(sorted(cell.keys.values()))))
    summarise(study)
    assert pd.read_csv(study.results / "failures.csv").empty
    return pd.read_csv(study.results / "summary.csv").query("locations == 'random'").set_index("method")


def test_arms_are_drawn_with_their_chances_and_their_means(study):
    (cell,) = study(ARMS | {"known_propensity": True}, sample_sizes=30_000).cells
    trial, truth = cell.trial(0)
    x, t, y = trial.sample.x, trial.sample.t, trial.sample.y
    np.testing.assert_allclose(
        np.bincount(t[x[:, 0] > 0].astype(int)) / np.sum(x[:, 0] > 0), [1 / 6, 2 / 6, 3 / 6], atol=0.015
    )
    np.testing.assert_allclose(trial.sample.propensity[x[:, 0] < 0], 1 / 3)
    assert np.std(y - 1 - x[:, 0] - (t == 1) * x[:, 1] - 0.5 * (t == 2)) == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(truth, np.where(trial.at.t == 1, trial.at.x[:, 1], 0.5))
    assert cell.population_effect == 0.5


@pytest.mark.parametrize("design", [{}, {"known_propensity": True, "clusters": 30, "sampled": "0.5 + 0.2*t"}])
def test_a_policy_is_scored_by_its_regret_and_its_stated_value(study, design):
    summary = summary_of(study(ARMS | design | {"methods": ["Own", "Glm"]}, locations=5000))
    # The mean of (x2 - 0.5) where that is positive.
    assert summary.loc["Own", ["rmse", "regret", "value_coverage"]].tolist() == pytest.approx([0, 0.1978, 1], abs=0.015)
    assert summary.loc["Glm", "regret"] < summary.loc["Own", "regret"] and summary.loc["Glm", "rmse"] < 0.6


def test_a_doses_truths_are_the_closed_forms(study):
    found = study(DOSE, locations=25)
    (cell,) = found.cells
    doses = cell.targets.treatments
    assert doses[[0, 12, -1]] == pytest.approx(np.sqrt(2) * np.array([-1.645, 0, 1.645]), abs=0.01)
    np.testing.assert_allclose(cell.targets.truth, 1 + doses**3, atol=0.002)
    assert cell.population_effect == pytest.approx(6, abs=0.02)  # 3 E(t^2)
    assert summary_of(found).loc["Glm", ["rejection_rate", "band_coverage_count"]].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (ARMS | {"methods": "BART"}, "takes only two arms"),
        (ARMS | {"effect": "x1"}, "does not use t"),
        (ARMS | {"propensity": "t"}, "leaves an arm with no rows"),
        (ARMS | {"generator": "own.py:always_2"}, "scenario of formulas"),
        (DOSE | {"propensity": 0.5}, "The dose decides this"),
        (DOSE | {"dose": "x1"}, "must use noise"),
        (DOSE | {"modifiers": 1}, "all the covariates, or 0"),
    ],
)
def test_a_scenario_that_cannot_be_scored_is_refused(study, scenario, message):
    with pytest.raises(DrcateError, match=message):
        study(scenario)


@given(st.integers(1, 300))
def test_any_number_of_points_is_spread_over_the_doses(points):
    taken = in_turn(np.arange(25.0), points)
    assert (
        len(taken) == points
        and abs(taken.mean() - 12) <= 0.5
        and np.ptp(np.bincount(taken.astype(int), minlength=25)) <= 1
    )
