"""The mistakes in a config's claims. A result that the study lacks is none: the ledger says that it is missing."""

from typing import get_args

from drcate.core.errors import DrcateError, suggestion
from drcate.study.claims.rules import Term, inequalities
from drcate.study.config.mistakes import at_key
from drcate.study.config.schema import Check, Config, Measure
from drcate.study.config.variants import check_name

OF_SCENARIOS = get_args(Measure)
OF_ANALYSES = ("ate", "variability")
OF_MODIFIERS = ("rank", "rise")


def check_claims(config: Config) -> None:
    for name, claim in config.claims.items():
        with at_key("claims", name, "checks"):
            for check in claim.checks:
                _check(check, config)


def _check(check: Check, config: Config) -> None:
    if bool(check.scenarios) == bool(check.analyses):
        raise DrcateError("Say where it should hold, with either 'scenarios' or 'analyses'.")
    if check.analyses and (check.sample_sizes or check.locations != "random"):
        raise DrcateError("A real analysis has no 'sample_sizes' or 'locations'. Remove them.")
    with at_key("rules"):
        for term in (term for rule in check.rules for inequality in inequalities(rule) for term in inequality.terms):
            check_name(term.method, config)
            _check_term(term, config, simulated=bool(check.scenarios))


def _check_term(term: Term, config: Config, simulated: bool) -> None:
    known = [*OF_SCENARIOS, *config.measures] if simulated else [*OF_ANALYSES, *OF_MODIFIERS]
    if term.measure not in known:
        raise DrcateError(f"Unknown measure '{term.measure}'. {suggestion(term.measure, known)}")
    if simulated and term.at and not term.at.isdecimal():
        raise DrcateError(f"In {term}, @ must be followed by a sample size, as in rmse[DR-BART @ 200].")
    if not simulated and bool(term.at) != (term.measure in OF_MODIFIERS):
        raise DrcateError(f"In {term}, 'rank' and 'rise' need a modifier after @, and the other measures take none.")
