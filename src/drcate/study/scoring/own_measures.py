"""A user's own measures. Each is a function of one replicate, and the summary has its mean."""

import inspect

import numpy as np

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing
from drcate.study.sources.plugins import load_function

ARGUMENTS = ("estimate", "stderr", "truth", "lower", "upper")


def check_measure(reference: str) -> None:
    if unknown := [name for name in _required(reference) if name not in ARGUMENTS]:
        raise DrcateError(f"It asks for {listing(unknown)}. A measure's arguments are any of {listing(ARGUMENTS)}.")
    estimate, truth = np.random.default_rng(0).uniform(0.5, 1.5, (2, 1, 100))
    parts = estimate, np.full_like(truth, 0.1), truth, estimate - 0.2, estimate + 0.2
    measure_each(reference, dict(zip(ARGUMENTS, parts, strict=True)))


def measure_each(reference: str, given: dict[str, Array]) -> Array:
    """`given` has an array of (replicates, points) for each argument. A failed replicate gets NaN."""
    function = load_function(reference)
    names = [name for name in inspect.signature(function).parameters if name in ARGUMENTS]
    values = np.full(len(given["estimate"]), np.nan)
    for k in np.flatnonzero(~np.isnan(given["estimate"][:, 0])):
        try:
            values[k] = float(function(**{name: given[name][k].copy() for name in names}))
        except Exception as error:
            raise DrcateError(
                f"The measure {reference} raised {error!r}. Make it return one number; no fit will be repeated."
            ) from None
    return values


def _required(reference: str) -> list[str]:
    parameters = inspect.signature(load_function(reference)).parameters.values()
    return [parameter.name for parameter in parameters if parameter.default is parameter.empty]
