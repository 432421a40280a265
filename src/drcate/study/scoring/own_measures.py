"""A user's own measures: a function of one replicate, whose mean the summary has, or a function of them all."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError, listing
from drcate.study.fits.trial import AVERAGES
from drcate.study.scoring.monte_carlo import Performance, bootstrapped, with_resampled_locations
from drcate.study.sources.plugins import load_function, ready_to_call

ARGUMENTS = ("estimate", "stderr", "truth", "lower", "upper")
ACROSS = "replicates"
# What a measure across replicates gets of each fit, and the stored column that has it.
OF_FITS = {"true_ate": "truth", "p_value": "heterogeneity_p"} | {name: name for name in AVERAGES}
TRIAL_STUDIES, TRIAL_REPLICATES, SUBSETS = 200, 8, 10
TRIAL_LOCATIONS = (100, 1000)  # the least and the most
LEAST_RATE = 0.35  # at which an sd falls with the number of locations. It is 1/2 for a mean, and 0 for a maximum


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
    names = _arrays_taken(reference)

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


def settles_slowly(reference: str, locations: int) -> bool:
    """Returns whether the measure rests on a few extreme locations, so that a bootstrap understates its SE."""
    size = int(np.clip(locations, *TRIAL_LOCATIONS)) // SUBSETS * SUBSETS
    return locations > 0 and _settling_rate(Path.cwd(), reference, size) < LEAST_RATE


@functools.cache
def _settling_rate(working_folder: Path, reference: str, locations: int) -> float:
    """Returns the power of the number of locations at which the measure's sd falls, or NaN if that cannot be told.

    The results are made up, since one draw of real locations cannot show how far its extremes would move. Each is
    measured whole and in disjoint subsets, which are repeated to its length so that a sum keeps its scale.
    """
    rng, is_across, names = np.random.default_rng(0), is_across_replicates(reference), _arrays_taken(reference)
    of_fits = {name: rng.random(TRIAL_REPLICATES) for name in OF_FITS}
    subsets = [np.resize(subset, locations) for subset in np.arange(locations).reshape(SUBSETS, -1)]

    def at_some(results: dict[str, Array], some: Array) -> float:
        if is_across:
            return measure(**{ACROSS: SimpleNamespace(**{key: results[key][:, some] for key in results}, **of_fits)})
        return measure(**{name: results[name][0, some] for name in names})

    with suppress(DrcateError), warnings.catch_warnings(action="ignore"), _calling(reference) as measure:
        studies = (_made_up_results(rng, locations) for _ in range(TRIAL_STUDIES))
        values = np.array([[at_some(study, some) for some in (np.arange(locations), *subsets)] for study in studies])
        if not np.allclose(values, values[0, 0], atol=0):
            return float(np.log(values[:, 1:].std() / values[:, 0].std()) / np.log(SUBSETS))
    return np.nan


def _made_up_results(rng: np.random.Generator, locations: int) -> dict[str, Array]:
    """Returns (replicates, locations) for each of ARGUMENTS. The biases and the SEs have exponential tails."""
    truth, stderr = rng.uniform(0.5, 1.5, locations), 0.03 + rng.exponential(0.03, locations)
    estimate = rng.normal(truth + rng.laplace(0, 0.1, locations), stderr, (TRIAL_REPLICATES, locations))
    parts = np.broadcast_arrays(estimate, stderr, truth, estimate - 2 * stderr, estimate + 2 * stderr)
    return dict(zip(ARGUMENTS, parts, strict=True))


@contextmanager
def _calling(reference: str) -> Iterator[Callable[..., float]]:
    try:
        with ready_to_call(reference) as function:
            yield lambda **arguments: float(function(**arguments))
    except Exception as error:
        raise DrcateError(
            f"The measure {reference} raised {error!r}. Make it return one number; no fit will be repeated."
        ) from None


def _arrays_taken(reference: str) -> list[str]:
    return [name for name in inspect.signature(load_function(reference)).parameters if name in ARGUMENTS]


def _required(reference: str) -> list[str]:
    parameters = inspect.signature(load_function(reference)).parameters.values()
    return [parameter.name for parameter in parameters if parameter.default is parameter.empty]
