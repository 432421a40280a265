"""Finds a method by name: in the table, or among the config's own."""

import inspect
from typing import Any

from drcate.core.errors import DrcateError, listing, suggestion
from drcate.study.config.mistakes import ConfigError, at_key, validated
from drcate.study.config.reading import merged
from drcate.study.config.schema import Config
from drcate.study.fits.library_methods import LibraryMethod
from drcate.study.fits.method_settings import MethodSettings
from drcate.study.fits.method_table import TABLE
from drcate.study.fits.methods import Method, RMethod, UserMethod
from drcate.study.fits.user_adapter import with_level
from drcate.study.sources.plugins import load_function
from drcate.study.sources.r_process import check_r_function, is_r


def check_name(name: str, config: Config) -> None:
    if name not in TABLE and name not in config.methods:
        raise DrcateError(f"Unknown method '{name}'. {suggestion(name, [*TABLE, *config.methods])}")


def find_method(name: str, config: Config, **of_scenario: Any) -> Method:
    """The study's settings yield to the scenario's, those to the method's, and those to the variant's."""
    check_name(name, config)
    entry = config.methods.get(name)
    own = (entry and entry.model_extra) or {}
    like = (entry and entry.like) or name
    with at_key("methods", name):
        if like not in TABLE and "function" not in own:
            if like != name:
                raise ConfigError(("like",), f"There is no built-in method '{like}'. {suggestion(like, TABLE)}")
            raise DrcateError("Say what it is, with 'like: DR-BART' or 'function: my_file.py:my_function'.")
        kind, preset = TABLE.get(like, (RMethod if is_r(str(own.get("function"))) else UserMethod, {}))
        settings = validated(MethodSettings, merged(config.settings.model_dump() | of_scenario | preset, own))
        for key in ("basis", "outcome_model", "propensity_model"):
            if kind is not LibraryMethod and getattr(settings, key) in ("flexible", "auto", "additive_bcf"):
                raise ConfigError((key,), "Only the library's estimator takes this. Say 'like: DR-Auto'.")
        has_own_folds = settings.bootstrap and settings.learner == "lasso"
        if has_own_folds and settings.dml.copies == "together" and settings.lasso.library != "drcate":
            raise ConfigError(("dml", "copies"), "Only drcate's lasso can keep copies together. Change lasso.library.")
        return kind(name, settings, config.level)


def check_variant(name: str, config: Config) -> None:
    if config.methods[name].sweep:  # each of its variants is checked
        return
    method = find_method(name, config)
    used = {setting.split(".")[0] for setting in method.setting_names()} | {"time_limit"}
    used |= {"spline_df"} if "basis" in used else set()
    used |= {"policy_depth"} if isinstance(method, LibraryMethod) else set()
    with at_key("methods", name):
        for key in (config.methods[name].model_extra or {}).keys() - used:
            raise ConfigError((key,), f"This method does not use it. It uses: {listing(sorted(used), most=20)}.")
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
