"""A method from a user's own Python file, and what such a method may return in Python or in R."""

import functools
import inspect
import random
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from drcate.core.errors import DrcateError, suggestion
from drcate.core.seeds import derive_seed, random_stream
from drcate.study.fits.methods import Method
from drcate.study.fits.trial import AVERAGES, Estimate, Trial
from drcate.study.sources.plugins import load_function

_signature = functools.cache(inspect.signature)
AT_POINTS = ("effect", "stderr", "lower", "upper")
NAMES = (*AT_POINTS, *AVERAGES, "p_value", "policy", "value", "value_stderr")


def prepare(method: Method) -> None:
    load_function(str(method.settings.function))


def fit(trial: Trial, method: Method) -> Estimate:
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
    return {"interval_level": level} | options if "interval_level" in _signature(function).parameters else options


def estimate_from(returned: Any, reference: str, points: int = 0) -> Estimate:
    """Returns the estimate, with NaN for what is missing. With only an average, all `points` lack an effect."""
    parts = {name: _numbers(name, value) for name, value in _named(returned, reference).items() if value is not None}
    if "effect" not in parts:
        if "ate" not in parts or not parts.keys().isdisjoint(AT_POINTS):
            raise DrcateError(f"{reference} returned no effect. Give one for each row of `at`, or only an ate.")
        parts["effect"] = np.full(points, np.nan)
    for first, second in (("lower", "upper"), ("ate_lower", "ate_upper")):
        if (first in parts) != (second in parts):
            raise DrcateError(f"{reference} returned only one of {first} and {second}. Give both.")
        if first in parts and parts[first].shape == parts[second].shape:
            if (parts[first] > parts[second]).any():
                raise DrcateError(f"{reference} returned {first} above {second}. Swap them.")
            if (np.isnan(parts[first]) != np.isnan(parts[second])).any():
                raise DrcateError(f"{reference} gave a NaN in only one of {first} and {second}. Use an infinity.")
    if parts.get("ate_stderr", 0) < 0 or ("ate" not in parts and not parts.keys().isdisjoint(AVERAGES)):
        raise DrcateError(f"{reference} returned a negative ate_stderr, or an SE or limits without their ate.")
    if abs((p_value := parts.pop("p_value", np.nan)) - 0.5) > 0.5:
        raise DrcateError(f"{reference} returned the p_value {p_value:g}. It must lie between 0 and 1.")
    for name in parts.keys() & {"stderr", "lower"}:
        if 0 < np.isnan(parts[name]).mean() < 1:
            warnings.warn(f"The method gave no {name} at some points, so its intervals are not scored.", stacklevel=1)
    parts.setdefault("stderr", np.full(parts["effect"].shape, np.nan))
    return Estimate(**parts, heterogeneity_p=p_value)


def _named(returned: Any, reference: str) -> Mapping[str, Any]:
    if isinstance(returned, tuple | list) and len(returned) == 2:
        return dict(zip(AT_POINTS, returned, strict=False))
    if hasattr(returned, "columns"):
        returned = {name: returned[name] for name in returned.columns}
    if isinstance(returned, Mapping):
        for name in returned.keys() - set(NAMES):
            raise DrcateError(f"{reference} returned '{name}'. {suggestion(name, NAMES)}")
        return returned
    if isinstance(returned, tuple) or np.ndim(returned) != 1:
        raise DrcateError(f"{reference} must return the effects, two arrays (the effects and their SEs), or a dict.")
    return {"effect": returned}


def _numbers(name: str, value: Any) -> Any:
    numbers = np.asarray(value, np.float64)
    if name in ("effect", "ate") and not np.isfinite(numbers).all():
        raise DrcateError(f"The method gave a NaN or an infinity in {name}.")
    if name in (*AT_POINTS, "policy"):
        return numbers
    if numbers.size != 1:
        raise DrcateError(f"The method must give one number as {name}, not {numbers.size}.")
    return np.float64(numbers.item())
