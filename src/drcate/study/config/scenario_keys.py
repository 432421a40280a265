"""The rules on a scenario's keys that hold for every kind of source."""

from collections.abc import Iterable

from drcate.core.errors import DrcateError, listing
from drcate.study.config.mistakes import ConfigError
from drcate.study.config.schema import Scenario
from drcate.study.sources.formula import Formula

FORMULAS = ("propensity", "baseline", "effect", "noise_sd")
OF_CLUSTERS = ("cluster_covariates", "cluster_sd", "cluster_effect_sd", "cluster_size_sd", "treated_by")
OF_SURVEYS = ("sampled", "strata", "known_propensity", "gaps")
OF_NORMAL_COVARIATES = ("p", "correlation", "binary", "uniform", "clusters", *OF_CLUSTERS, *OF_SURVEYS)
OF_TREATMENTS = ("arms", "dose")
OF_RESPONSES = (*FORMULAS, "noise_df", "outcome")
MOST_CELLS = 50_000_000


def section_of(parameter: str, entry: Scenario) -> str:
    return "sweep" if parameter in entry.sweep else "parameters"


def refuse_keys(entry: Scenario, keys: Iterable[str], decider: str) -> None:
    for key in keys:
        if getattr(entry, key) != Scenario.model_fields[key].get_default(call_default_factory=True):
            raise ConfigError((key,), f"{decider} decides this. Remove one of the two keys.")


def require_keys(entry: Scenario, keys: Iterable[str]) -> None:
    for key in keys:
        if getattr(entry, key) is None:
            raise ConfigError((key,), "This key is required, unless the scenario has a generator or a benchmark.")


def check_effect(outside: list[str]) -> None:
    if outside:
        raise ConfigError(
            ("effect",), f"It uses {listing(sorted(outside))}, outside the modifiers V. Add to 'modifiers'."
        )


def used_parameters(entry: Scenario, formulas: dict[str, Formula], known: dict[str, float]) -> dict[str, float]:
    used = set().union(*(formula.names for formula in formulas.values()))
    for name in entry.sweep.keys() - used - Formula(entry.p or "1").names:
        raise ConfigError(("sweep", name), "No formula uses this parameter. Use it in one, or remove the sweep.")
    return {name: float(known[name]) for name in sorted(used & known.keys())}


def check_size(n: int, p: float) -> None:
    if p * n > MOST_CELLS:
        raise DrcateError(f"At n = {n} this gives {p * n:,.0f} numbers per data set, past the limit of {MOST_CELLS:,}.")


def first_modifiers(count: int | None, p: int) -> range:
    if count is None:
        return range(p)
    if count > p:
        raise ConfigError(("modifiers",), f"There are {count} modifiers, but p is {p}. Use at most {p}.")
    return range(count)
