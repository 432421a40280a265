"""A sweep over a method's settings, spelt out: one variant for each combination of its values."""

import functools
import itertools
import math
from typing import Any

from drcate.study.config.mistakes import ConfigError, at_key
from drcate.study.config.reading import merged
from drcate.study.config.schema import Config, MethodEntry
from drcate.study.config.sweeps import in_words
from drcate.study.fits.method_table import TABLE

MOST_VARIANTS = 200
LONGEST_NAME = 48


def variants_of(name: str, entry: MethodEntry) -> dict[str, dict[str, Any]]:
    """The swept values of each, by its name."""
    sweep = entry.sweep or {}
    if math.prod(map(len, sweep.values())) > MOST_VARIANTS:
        raise ConfigError(("sweep",), f"It makes over {MOST_VARIANTS} methods. Use fewer values.")
    variants = {}
    for values in itertools.product(*sweep.values()) if sweep else ():
        swept = dict(zip(sweep, values, strict=True))
        words = (f"{key.rpartition('.')[2]} {_in_words(value)}" for key, value in swept.items())
        variants[" ".join([name, *words])] = swept
    if len(longest := max(variants, key=len, default="")) > LONGEST_NAME or not longest.isprintable():
        raise ConfigError(("sweep",), f"It makes the name {longest!r}, and one has up to {LONGEST_NAME} characters.")
    return variants


def swept_numbers(name: str, entry: MethodEntry) -> dict[str, float]:
    """Each variant's value, if the sweep is of one number."""
    values = {variant: value for variant, swept in variants_of(name, entry).items() for value in swept.values()}
    is_one_number = len(entry.sweep or ()) == 1 and all(type(value) in (int, float) for value in values.values())
    return values if is_one_number else {}


def with_variants(config: Config) -> Config:
    """Wherever a list names a swept method, it then names its variants. Doing this twice changes nothing more."""
    methods = dict(config.methods)
    names: dict[str, list[str]] = {}
    for name, entry in config.methods.items():
        with at_key("methods", name):
            for variant, swept in variants_of(name, entry).items():
                if methods.setdefault(variant, own := _variant(name, entry, swept)) != own:
                    raise ConfigError(("sweep",), f"It makes the name '{variant}', which another method has.")
                names[name] = [*names.get(name, []), variant]
    if not names:
        return config

    def spelt_out(holder: Any) -> Any:
        listed = holder.methods and [own for name in holder.methods for own in names.get(name, [name])]
        return holder.model_copy(update={"methods": listed and list(dict.fromkeys(listed))})

    sections = "scenarios", "figures", "tables"
    parts = {key: {name: spelt_out(own) for name, own in getattr(config, key).items()} for key in sections}
    return config.model_copy(update=parts | {"methods": methods})


def _variant(name: str, entry: MethodEntry, swept: dict[str, Any]) -> MethodEntry:
    values = entry.model_dump(exclude={"sweep"}, exclude_none=True)
    if name in TABLE:
        values.setdefault("like", name)
    for key, value in swept.items():
        path = key.split(".")
        if "function" in values and path[0] not in ("options", "time_limit"):
            path = ["options", key]
        values = merged(values, functools.reduce(lambda inner, step: {step: inner}, reversed(path), value))
    return MethodEntry(**values)


def _in_words(value: bool | float | str) -> str:
    return str(value).lower() if isinstance(value, bool) else in_words(value)
