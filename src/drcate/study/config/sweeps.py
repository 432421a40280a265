"""A sweep spelt out: one scenario for each combination of its values."""

import hashlib
import inspect
import itertools
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from drcate.study.config.mistakes import ConfigError, at_key, validated
from drcate.study.config.scenarios import FORMULAS, OF_CLUSTERS
from drcate.study.config.schema import Scenario
from drcate.study.sources.mechanisms import Parameters
from drcate.study.sources.plugins import load_function
from drcate.study.sources.r_process import is_r, running_r

OF_ANY_SOURCE = ("modifiers", "basis", "spline_df")
OF_FORMULAS = ("p", *FORMULAS, "noise_df", "correlation", "outcome", "clusters", *OF_CLUSTERS[1:], "sampled", "strata")
LONGEST_NAME = 200


class Combination(NamedTuple):
    scenario: str
    swept: Parameters
    entry: Scenario  # with the swept keys at their values, and only parameters left in its sweep
    parameters: Parameters


def combinations(name: str, entry: Scenario, only: str | None = None) -> Iterator[Combination]:
    keys = [key for key in entry.sweep if _is_key(key, entry)]
    of_parameters = {key: values for key, values in entry.sweep.items() if key not in keys}
    entries: dict[str, Scenario] = {}
    for values in itertools.product(*entry.sweep.values()):
        swept = dict(zip(entry.sweep, values, strict=True))
        scenario = "-".join([name, *(f"{key}-{_folder_word(value)}" for key, value in swept.items())])
        if len(scenario.encode()) > LONGEST_NAME:
            raise ConfigError("sweep", f"It makes a folder name of over {LONGEST_NAME} bytes. Shorten its names.")
        if only and scenario != only:
            continue
        changes = {key: _as_written(swept[key]) for key in keys}
        if (which := repr(changes)) not in entries:
            with at_key("sweep"):
                entries[which] = validated(Scenario, entry.model_dump() | changes | {"sweep": of_parameters})
        parameters = entry.parameters | {key: swept[key] for key in of_parameters}
        yield Combination(scenario, swept, entries[which], parameters)


def in_words(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"


def _is_key(name: str, entry: Scenario) -> bool:
    """Returns whether a swept name is a key of the scenario, and no parameter of its generator or its formulas."""
    if entry.generator:
        with at_key("generator"):
            return name in OF_ANY_SOURCE and name not in _arguments(entry.generator)
    words = re.findall(r"\w+", " ".join(getattr(entry, key) or "" for key in ("p", "sampled", *FORMULAS)))
    return name == "p" or (name in OF_ANY_SOURCE + OF_FORMULAS and name not in words)


def _arguments(generator: str) -> Collection[str]:
    return running_r(generator).arguments if is_r(generator) else inspect.signature(load_function(generator)).parameters


def _as_written(value: float | str) -> float | str:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _folder_word(value: float | str) -> str:
    if not isinstance(value, str) or re.fullmatch(r"[A-Za-z0-9_]{1,24}", value):
        return in_words(value)
    letters = "_".join(re.findall(r"[A-Za-z0-9]+", value))[:16]
    return f"{letters}_{hashlib.sha256(ascii(value).encode()).hexdigest()[:6]}"
