"""What every method in the table promises."""

import functools

import numpy as np
import pytest

from drcate.study.config.schema import Config
from drcate.study.fits.method_settings import MethodSettings
from drcate.study.fits.method_table import TABLE
from drcate.study.grid.study import Study
from drcate.study.running.replicates import checked_fit

CHEAP = {
    "draws": 100,
    "resamples": 50,
    "bart": {"trees": 50},
    "cf": {"trees": 100},
    "forest": {"trees": 50},
    "dml": {"resamples": 5},
}
SCENARIO = {
    "p": 4,
    "modifiers": 2,
    "propensity": "expit(x1 - x3)",
    "baseline": "x3",
    "effect": "1 + 2*x1",
    "noise_sd": 0.5,
}
CONFIG = {
    "study": "s",
    "sample_sizes": [400],
    "locations": 20,
    "settings": CHEAP,
    "scenarios": {"s": SCENARIO | {"methods": list(TABLE)}},
}
(CELL,) = Study(Config(**CONFIG)).cells
METHODS = {method.name: method for method, _ in CELL.wanted}
OTHER_SETTINGS = MethodSettings(
    **{"draws": 60, "resamples": 30, "clip": 0.3, "basis": "spline", "spline_df": 4, "glm": {"link": "probit"}},
    **{
        "bart": {"k": 9},
        "bcf": {"trees": 3},
        "spike_slab": {"burn_in": 1},
        "dml": {"folds": 3},
        "forest": {"trees": 2},
    },
    **{
        "lasso": {"folds": 2},
        "cf": {"trees": 8},
        "outcome_model": "bart",
        "propensity_model": "bart",
        "learner": "linear",
    },
    **{"weighting": "overlap", "sample_split": True, "variance": "bootstrap", "plug_in": True, "bootstrap": True},
)
SHARED, TRUTH = CELL.trial(0)

pytestmark = [pytest.mark.parametrize("name", TABLE), pytest.mark.filterwarnings("ignore:Propensity predictions")]


@functools.cache
def estimate(name):
    return checked_fit(METHODS[name], SHARED)


def test_it_finds_a_strong_effect_under_confounding(name):
    found = estimate(name)
    assert np.sqrt(np.mean((found.effect - TRUTH) ** 2)) < 0.5 * TRUTH.std()
    assert found.ate == pytest.approx(TRUTH.mean(), abs=0.5)
    assert 0.02 < found.stderr.mean() < 1


def test_neither_other_methods_nor_settings_outside_its_key_change_its_numbers(name):
    """Otherwise a stored result could go stale."""
    method = METHODS[name]
    declared = {setting.split(".")[0] for setting in method.setting_names()}
    settings = OTHER_SETTINGS.model_copy(update={setting: getattr(method.settings, setting) for setting in declared})
    alone = type(method)(name, settings).fit(CELL.trial(0)[0])
    np.testing.assert_array_equal([alone.effect, alone.stderr], [estimate(name).effect, estimate(name).stderr])


def test_each_sampler_is_diagnosed_and_no_other_method_is_the_same(name):
    assert len(estimate(name).diagnostics) >= len(METHODS[name].nuisance_fits())
    assert list(CELL.keys.values()).count(CELL.keys[name]) == 1
    assert [other for other in TABLE if np.array_equal(estimate(other).stderr, estimate(name).stderr)] == [name]
