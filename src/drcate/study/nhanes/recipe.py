"""The `nhanes` section of a config: its checks, and the recipe of each analysis's sample."""

from dataclasses import dataclass, field

from drcate.core.errors import DrcateError, suggestion
from drcate.study.config.mistakes import ConfigError, at_key
from drcate.study.config.schema import Config, Nhanes
from drcate.study.config.variants import check_name, find_method
from drcate.study.fits.bayesian_methods import DoublyRobust
from drcate.study.fits.library_methods import LibraryMethod
from drcate.study.grid.cells import method_digest
from drcate.study.grid.fingerprint import code_digest, digest
from drcate.study.sources.formula import Formula


@dataclass(frozen=True)
class Recipe:
    eligible: Formula
    complete: list[str]
    missing_codes: dict[str, list[float]]
    missing_is_zero: list[str]
    outcome: Formula
    exposures: dict[str, Formula]
    treated_from: int
    modifiers: dict[str, Formula]
    covariates: dict[str, Formula]  # those that are not modifiers
    design: dict[str, Formula] = field(default_factory=dict)  # any of weights, clusters and strata


def recipe_of(nhanes: Nhanes, name: str) -> Recipe:
    analysis = nhanes.analyses[name]

    def formula(text: str, *key: str) -> Formula:
        with at_key("nhanes", *key):
            return Formula(text)

    def variables(key: str) -> dict[str, Formula]:
        for group in set(getattr(analysis, key)) - nhanes.variables.keys():
            message = f"There is no group '{group}' under 'variables'. {suggestion(group, nhanes.variables)}"
            raise ConfigError(("nhanes", "analyses", name, key), message)
        return {
            label: formula(text, "variables", group, label)
            for group in getattr(analysis, key)
            for label, text in nhanes.variables[group].items()
        }

    return Recipe(
        eligible=formula(nhanes.eligible, "eligible"),
        complete=nhanes.complete,
        missing_codes=nhanes.missing_codes,
        missing_is_zero=nhanes.missing_is_zero,
        outcome=formula(analysis.outcome, "analyses", name, "outcome"),
        exposures={text: formula(text, "analyses", name, "exposures") for text in analysis.exposures},
        treated_from=analysis.treated_from,
        modifiers=variables("modifiers"),
        covariates=variables("covariates"),
        design={role: formula(text, "analyses", name, "design", role) for role, text in analysis.design or () if text},
    )


def check_recipe(nhanes: Nhanes, config: Config) -> None:
    for name, analysis in nhanes.analyses.items():
        recipe_of(nhanes, name)
        with at_key("nhanes", "analyses", name):
            if analysis.treated_from > len(analysis.exposures):
                raise ConfigError("treated_from", f"There are only {len(analysis.exposures)} exposures. Lower it.")
            with at_key("methods"):
                for method in analysis.methods:
                    check_name(method, config)
                    if analysis.design and not isinstance(find_method(method, config), DoublyRobust | LibraryMethod):
                        raise DrcateError(f"{method} cannot use the survey's design. List only DR methods.")
                first = find_method(analysis.methods[0], config) if analysis.strongest_modifiers else None
                if first and not isinstance(first, DoublyRobust):
                    raise DrcateError(
                        "The curves of 'strongest_modifiers' come from the first method. Put a DR one first."
                    )


def analysis_digest(config: Config, name: str) -> str:
    """Returns a digest of all that decides the analysis's numbers."""
    assert config.nhanes
    analysis = config.nhanes.analyses[name]
    methods = {method: method_digest(find_method(method, config)) for method in analysis.methods}
    recipe = vars(recipe_of(config.nhanes, name))
    code = code_digest(["drcate.study.nhanes.analysis"])
    source = config.nhanes.model_dump(include={"folder", "url", "files", "repeats"})
    return digest(config.seed, source, recipe, analysis.strongest_modifiers, analysis.doses, methods, code)
