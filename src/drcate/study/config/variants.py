"""Methods by name: the built-in ones, the config's variants, and those that a sweep of settings makes."""

import functools
import inspect
import itertools
import math
from typing import Any

from drcate.core.defaults import CLIP, DRAWS, Kind
from drcate.core.errors import DrcateError, listing, suggestion
from drcate.study.config.mistakes import ConfigError, at_key, validated
from drcate.study.config.reading import merged
from drcate.study.config.schema import Config, MethodEntry
from drcate.study.config.sweeps import in_words
from drcate.study.fits.library_methods import LibraryMethod
from drcate.study.fits.method_settings import MethodSettings
from drcate.study.fits.method_table import TABLE
from drcate.study.fits.methods import Method, RMethod, UserMethod
from drcate.study.fits.user_adapter import with_level
from drcate.study.sources.plugins import load_function
from drcate.study.sources.r_process import check_r_function, is_r

MOST_VARIANTS = 200
LONGEST_NAME = 48


def check_name(name: str, config: Config) -> None:
    if name not in TABLE and name not in config.methods:
        raise DrcateError(f"Unknown method '{name}'. {suggestion(name, [*TABLE, *config.methods])}")


def find_method(name: str, config: Config, **of_scenario: Any) -> Method:
    """Returns the method. The study's settings yield to the scenario's, then the method's, then the variant's."""
    check_name(name, config)
    entry = config.methods.get(name)
    changes = (entry and entry.model_extra) or {}
    like = (entry and entry.like) or name
    with at_key("methods", name):
        if like not in TABLE and "function" not in changes:
            if like != name:
                raise ConfigError("like", f"There is no built-in method '{like}'. {suggestion(like, TABLE)}")
            raise DrcateError("Say what it is, with 'like: DR-BART' or 'function: my_file.py:my_function'.")
        kind, preset = TABLE.get(like, (RMethod if is_r(str(changes.get("function"))) else UserMethod, {}))
        settings = validated(MethodSettings, merged(config.settings.model_dump() | of_scenario | preset, changes))
        for key in ("basis", "outcome_model", "propensity_model"):
            if kind is not LibraryMethod and getattr(settings, key) in ("flexible", "auto", "additive_bcf"):
                raise ConfigError(key, "Only the library's estimator takes this. Say 'like: DR-Auto'.")
        has_own_folds = settings.bootstrap and settings.learner == "lasso"
        if has_own_folds and settings.dml.copies == "together" and settings.lasso.library != "drcate":
            raise ConfigError(("dml", "copies"), "Only drcate's lasso can keep copies together. Change lasso.library.")
        for key, usual in {"clip": CLIP, "draws": DRAWS}.items():
            if kind is LibraryMethod and key not in changes and getattr(settings, key) == usual:
                settings = settings.model_copy(update={key: None})  # so that it chooses its own, as it does for a user
        return kind(name, settings, config.level)


def for_treatment(method: Method, kind: Kind) -> Method:
    return method if kind == "two arms" else method.for_arms_or_dose(kind == "several arms")


def check_variant(name: str, config: Config) -> None:
    if config.methods[name].sweep:  # each of its variants is checked
        return
    method = find_method(name, config)
    used = {setting.split(".")[0] for setting in method.setting_names()} | {"time_limit"}
    used |= {"spline_df"} if "basis" in used else set()
    used |= {"policy_depth"} if isinstance(method, LibraryMethod) else set()
    with at_key("methods", name):
        for key in (config.methods[name].model_extra or {}).keys() - used:
            raise ConfigError(key, f"This method does not use it. It uses: {listing(sorted(used), most=20)}.")
        if method.settings.function:
            with at_key("function"):
                check = check_r_function if isinstance(method, RMethod) else _check_call
                check(method.settings.function, method.settings.options)


def _check_call(reference: str, options: dict[str, Any]) -> None:
    try:
        function = load_function(reference)
        inspect.signature(function).bind("sample", "at", "rng", **with_level(function, options, 0.95))
    except TypeError as error:
        raise DrcateError(f"It must accept f(sample, at, rng, **options): {error}.") from None


def variants_of(name: str, entry: MethodEntry) -> dict[str, dict[str, Any]]:
    """Returns the swept values of each variant, by its name."""
    sweep = entry.sweep or {}
    if math.prod(map(len, sweep.values())) > MOST_VARIANTS:
        raise ConfigError("sweep", f"It makes over {MOST_VARIANTS} methods. Use fewer values.")
    variants = {}
    for values in itertools.product(*sweep.values()) if sweep else ():
        swept = dict(zip(sweep, values, strict=True))
        words = (f"{key.rpartition('.')[2]} {_setting_in_words(value)}" for key, value in swept.items())
        variants[" ".join([name, *words])] = swept
    if len(longest := max(variants, key=len, default="")) > LONGEST_NAME or not longest.isprintable():
        raise ConfigError("sweep", f"It makes the name {longest!r}, and one has up to {LONGEST_NAME} characters.")
    return variants


def swept_numbers(name: str, entry: MethodEntry) -> dict[str, float]:
    """Returns each variant's value, if the sweep is of one number."""
    values = {variant: value for variant, swept in variants_of(name, entry).items() for value in swept.values()}
    is_one_number = len(entry.sweep or ()) == 1 and all(type(value) in (int, float) for value in values.values())
    return values if is_one_number else {}


def with_variants(config: Config) -> Config:
    """Returns the config with each swept method replaced by its variants. Doing this twice changes nothing more."""
    methods = dict(config.methods)
    names: dict[str, list[str]] = {}
    for name, entry in config.methods.items():
        with at_key("methods", name):
            for variant, swept in variants_of(name, entry).items():
                if methods.setdefault(variant, made := _variant(name, entry, swept)) != made:
                    raise ConfigError("sweep", f"It makes the name '{variant}', which another method has.")
                names[name] = [*names.get(name, []), variant]
    if not names:
        return config

    def spelt_out(holder: Any) -> Any:
        listed = holder.methods and [variant for name in holder.methods for variant in names.get(name, [name])]
        return holder.model_copy(update={"methods": listed and list(dict.fromkeys(listed))})

    sections = "scenarios", "figures", "tables"
    parts = {key: {name: spelt_out(holder) for name, holder in getattr(config, key).items()} for key in sections}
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


def _setting_in_words(value: bool | float | str) -> str:
    return str(value).lower() if isinstance(value, bool) else in_words(value)
