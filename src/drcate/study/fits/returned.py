"""What a user's method may return, in Python or in R."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from drcate.core.errors import DrcateError, suggestion
from drcate.study.fits.trial import Estimate

AT_POINTS = ("effect", "stderr", "lower", "upper")
AVERAGES = ("ate", "ate_stderr", "ate_lower", "ate_upper")


def estimate_from(returned: Any, reference: str) -> Estimate:
    parts = {name: _numbers(name, value) for name, value in _named(returned, reference).items() if value is not None}
    if "effect" not in parts:
        raise DrcateError(f"{reference} returned no effect. Give one for each row of `at`.")
    for first, second in (("lower", "upper"), ("ate_lower", "ate_upper")):
        if (first in parts) != (second in parts):
            raise DrcateError(f"{reference} returned only one of {first} and {second}. Give both.")
        if first in parts and parts[first].shape == parts[second].shape and (parts[first] > parts[second]).any():
            raise DrcateError(f"{reference} returned {first} above {second}. Swap them.")
    if parts.get("ate_stderr", 0) < 0 or ("ate" not in parts and not parts.keys().isdisjoint(AVERAGES)):
        raise DrcateError(f"{reference} returned a negative ate_stderr, or an SE or limits without their ate.")
    parts.setdefault("stderr", np.full(parts["effect"].shape, np.nan))
    return Estimate(**parts)


def _named(returned: Any, reference: str) -> Mapping[str, Any]:
    if isinstance(returned, tuple | list) and len(returned) == 2:
        return dict(zip(AT_POINTS, returned, strict=False))
    if hasattr(returned, "columns"):
        returned = {name: returned[name] for name in returned.columns}
    if isinstance(returned, Mapping):
        for name in returned.keys() - {*AT_POINTS, *AVERAGES}:
            raise DrcateError(f"{reference} returned '{name}'. {suggestion(name, AT_POINTS + AVERAGES)}")
        return returned
    if isinstance(returned, tuple) or np.ndim(returned) != 1:
        raise DrcateError(f"{reference} must return the effects, two arrays (the effects and their SEs), or a dict.")
    return {"effect": returned}


def _numbers(name: str, value: Any) -> Any:
    numbers = np.asarray(value, np.float64)
    if not np.isfinite(numbers).all():
        raise DrcateError(f"The method gave a NaN or an infinity in {name}.")
    if name in AVERAGES and numbers.size != 1:
        raise DrcateError(f"The method must give one number as {name}, not {numbers.size}.")
    return np.float64(numbers.item()) if name in AVERAGES else numbers
