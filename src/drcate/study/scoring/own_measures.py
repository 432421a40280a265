"""A user's own measures: a function of one replicate, whose mean the summary has, or a function of them all."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing
from drcate.study.scoring.monte_carlo import Performance, bootstrapped, with_resampled_locations
from drcate.study.sources.plugins import load_function, ready_to_call

ARGUMENTS = ("estimate", "stderr", "truth", "lower", "upper")
ACROSS = "replicates"


def is_across_replicates(reference: str) -> bool:
    return _required(reference) == [ACROSS]


def check_measure(reference: str) -> None:
    unknown = [name for name in _required(reference) if name not in ARGUMENTS]
    if unknown and not is_across_replicates(reference):
        raise DrcateError(
            f"It asks for {listing(unknown)}. A measure's arguments are any of {listing(ARGUMENTS)}, or {ACROSS} alone."
        )
    if not unknown:
        estimate, truth = np.random.default_rng(0).uniform(0.5, 1.5, (2, 1, 100))
        parts = estimate, np.full_like(truth, 0.1), truth, estimate - 0.2, estimate + 0.2
        measure_each(reference, dict(zip(ARGUMENTS, parts, strict=True)), 0)


def measure_each(reference: str, given: dict[str, Array], drawn_locations: int) -> tuple[Array, Array]:
    """Returns each replicate's score, or NaN if it failed, and the score when the resamples repeat no location.

    `given` has (replicates, points) for each argument.
    """
    names = [name for name in inspect.signature(load_function(reference)).parameters if name in ARGUMENTS]

    def at_some(locations: Array | slice) -> Array:
        values = np.full(len(given["estimate"]), np.nan)
        for k in np.flatnonzero(~np.isnan(given["estimate"][:, 0])):
            values[k] = measure(**{name: given[name][k, locations].copy() for name in names})
        return values

    def without_repeats(locations: Array | slice) -> Array:
        return at_some(locations if isinstance(locations, slice) else np.unique(locations))

    with _calling(reference) as measure:
        score = with_resampled_locations(at_some, drawn_locations)
        return score, with_resampled_locations(without_repeats, drawn_locations) if drawn_locations else score


def measure_across(
    reference: str, at_points: dict[str, Array], of_fits: dict[str, Array], drawn_locations: int
) -> Performance:
    """Returns a measure of all the replicates at once. They are the first axis of every array."""

    def of_some(replicates: Array, locations: Array | slice) -> float:
        arrays = {name: values[replicates][:, locations] for name, values in at_points.items()}
        arrays |= {name: values[replicates] for name, values in of_fits.items()}
        return measure(**{ACROSS: SimpleNamespace(**arrays)})

    with _calling(reference) as measure:
        return bootstrapped(of_some, len(at_points["estimate"]), drawn_locations)


@contextmanager
def _calling(reference: str) -> Iterator[Callable[..., float]]:
    try:
        with ready_to_call(reference) as function:
            yield lambda **arguments: float(function(**arguments))
    except Exception as error:
        raise DrcateError(
            f"The measure {reference} raised {error!r}. Make it return one number; no fit will be repeated."
        ) from None


def _required(reference: str) -> list[str]:
    parameters = inspect.signature(load_function(reference)).parameters.values()
    return [parameter.name for parameter in parameters if parameter.default is parameter.empty]
