"""A method from a user's own file."""

from typing import TYPE_CHECKING

import numpy as np

from drcate.core.errors import DrcateError
from drcate.core.seeds import random_stream
from drcate.study.fits.trial import Estimate, Trial
from drcate.study.sources.plugins import load_function

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


def fit(trial: Trial, method: "Method") -> Estimate:
    reference, options = str(method.settings.function), method.settings.options
    returned = load_function(reference)(trial.sample, trial.at, random_stream(trial.seed, "user"), **options)
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise DrcateError(f"{reference} must return two arrays: the effect and its SE at each row of `at`.")
    effect, stderr = (np.asarray(part, np.float64) for part in returned)
    return Estimate(effect, stderr)
