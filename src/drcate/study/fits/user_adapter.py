"""A method from a user's own Python file."""

import functools
import inspect
import random
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from drcate.core.seeds import derive_seed, random_stream
from drcate.study.fits.returned import estimate_from
from drcate.study.fits.trial import Estimate, Trial
from drcate.study.sources.plugins import load_function

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


def prepare(method: "Method") -> None:
    load_function(str(method.settings.function))


def fit(trial: Trial, method: "Method") -> Estimate:
    reference = str(method.settings.function)
    function = load_function(reference)
    # Libraries fall back on these two, as scikit-learn does without a random_state.
    random.seed(trial.seed)
    np.random.seed(derive_seed(trial.seed, "global") % 2**32)  # noqa: NPY002
    options = with_level(function, method.settings.options, method.level)
    returned = function(trial.sample, trial.at, random_stream(trial.seed, "user"), **options)
    return estimate_from(returned, reference, len(trial.at))


def asks_for_level(reference: str) -> bool:
    return bool(with_level(load_function(reference), {}, 0.95))


def with_level(function: Callable[..., Any], options: dict[str, Any], level: float) -> dict[str, Any]:
    return {"interval_level": level} | options if "interval_level" in _parameters(function) else options


@functools.cache
def _parameters(function: Callable[..., Any]) -> set[str]:
    return set(inspect.signature(function).parameters)
