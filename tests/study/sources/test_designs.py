"""A generator that draws a whole design for each replicate, and the tables that are made of its factors."""

import numpy as np
import pandas as pd
import pytest
from project import run_here

from drcate import BayesianDRLearner, DrcateError
from drcate.core.paths import BUNDLED
from drcate.study.config.schema import Config
from drcate.study.grid.study import Study
from drcate.study.scoring.factors import factor_table
from drcate.study.sources.plugins import load_function
from drcate.study.storage.reading_back import read_study_table

GENERATOR = f"{BUNDLED}/config/random_designs.py:two_arms"


def cell_of(n=200, **keys):
    scenario = {"generator": GENERATOR, "methods": "DR-Flex"} | keys
    (cell,) = Study(Config(study="s", seed=5, sample_sizes=n, scenarios={"s": scenario})).cells
    return cell


def test_the_stated_truths_are_those_of_the_data():
    errors = []
    for seed in range(24):
        design = load_function(GENERATOR)(3000, np.random.default_rng(seed))
        t, chance, residual = design["t"], design["propensity"], design["y"] - design["m0"]
        residual -= t * design["effect"]
        signals = [
            t - chance,
            residual,
            residual * design["m0"],
            design["effect"] - design["ate"] + 1e-9 * residual,
        ]
        errors.append([signal.sum() / np.linalg.norm(signal) for signal in signals])
    assert np.abs(errors).max() < 4 and 0.7 < np.std(errors) < 1.3


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
def test_the_default_in_a_study_is_the_fit_that_a_user_gets_from_the_table():
    cell = cell_of()
    trials = (cell.trial(replicate)[0] for replicate in range(50))
    trial = next(trial for trial in trials if trial.sample.drawn.factors["columns"] == "categories as text")
    found, (_, table, modifiers, *_) = cell.methods[0].fit(trial), trial.sample.drawn
    learner = BayesianDRLearner(seed=trial.seed, resamples=500)
    fit = learner.fit(y=trial.sample.y, t=trial.sample.t, X=table, V=modifiers)
    np.testing.assert_allclose([found.effect, found.stderr], [fit.effect(), fit.effect_stderr()])
    assert (found.ate, found.ate_stderr) == pytest.approx((fit.ate(), fit.ate_stderr()))


def test_the_oracle_of_a_trial_has_the_textbook_se():
    scenario = {"p": 1, "propensity": 0.2, "baseline": "x1", "effect": 1, "noise_sd": 2, "methods": "DR-Auto"}
    (cell,) = Study(Config(study="s", sample_sizes=40_000, scenarios={"s": scenario})).cells
    assert cell.trial(0)[0].sample.oracle_stderr() == pytest.approx(2 / np.sqrt(0.2 * 0.8 * 40_000), rel=0.03)


def test_the_generator_alone_decides_the_modifiers():
    with pytest.raises(DrcateError, match="A generator of designs decides this"):
        cell_of(modifiers=2)


def test_each_level_is_summarised_over_its_own_designs():
    scores = {"ate_covered": [1, 0, 1, 1], "ate_z": [1, -3, 0, 1], "coverage": [1, 0.5, 0.9, 0.8], "warned": 0}
    designs = pd.DataFrame(
        scores
        | {
            "band_held": 1,
            "value_covered": np.nan,
            "error_in_sds": 0.1,
            "se_over_oracle": [1, 2, 9, 1],
            "factor: noise": [*"aaab"],
        }
    )
    table = factor_table(designs.assign(scenario="s", method="m", n=[10, 10, 20, 20])).set_index("level")
    columns = ["designs", "ate_coverage", "coverage", "poorly_covered", "largest_z", "se_over_oracle"]
    assert table.index.tolist() == ["all", 10, 20, "a", "b"]
    assert table.loc["a", columns].tolist() == pytest.approx([3, 2 / 3, 0.8, 1 / 3, 3, 2])


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
@pytest.mark.parametrize("treatment", ["several arms", "dose"])
def test_the_default_holds_on_a_few_designs_of_arms_and_of_doses(treatment, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = {"generator": GENERATOR.replace("two_arms", treatment.replace(" ", "_")), "treatment": treatment}
    config = {"seed": 3, "replicates": 6, "sample_sizes": 300, "settings": {"draws": 160}}
    study = run_here(config | {"scenarios": {"drawn": scenario | {"methods": "DR-Flex"}}})
    overall = read_study_table(study.results, "factors").iloc[0]
    assert overall["designs"] == 6 and overall["largest_z"] < 3.5 and overall["coverage"] > 0.85
    assert overall["value_coverage" if treatment == "several arms" else "band_coverage"] > 0.6
