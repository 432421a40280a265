"""The rules of claims, such as `rmse[DR, BCF] < 0.9 * rmse[CF @ 1000]`: their mistakes, and where they look."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from drcate.core.errors import DrcateError, listing, suggestion
from drcate.study.config.mistakes import at_key
from drcate.study.config.schema import Check, Config
from drcate.study.config.variants import check_name, variants_of
from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study
from drcate.study.scoring.monte_carlo import Measured
from drcate.study.sources.formula import Formula

TERM = re.compile(r"(\w+)\s*\[([^\[\]]*)\]")
SIGN = re.compile(r"([<>])=?(?![^\[]*\])")  # outside square brackets
MOST_INEQUALITIES = 1000
STEP = 1e-3  # of a term's error, for numerical slopes
OF_ANALYSES = ("ate", "variability")
OF_MODIFIERS = ("rank", "rise")


class Term(NamedTuple):
    measure: str
    method: str
    at: str = ""  # a sample size, or a modifier of a real analysis

    def __str__(self) -> str:
        return f"{self.measure}[{self.method} @ {self.at}]" if self.at else f"{self.measure}[{self.method}]"


class Inequality:
    """An inequality is one comparison, in which each term names one method."""

    def __init__(self, left: str, sign: str, right: str) -> None:
        self.text, self.sign = " ".join(f"{left} {sign} {right}".split()), sign
        self.terms = list(dict.fromkeys(term for match in TERM.finditer(self.text) for term in _terms(match)))
        if not self.terms:
            raise DrcateError(f"'{self.text[:60]}' names no result. Write one as rmse[DR-BART].")
        self._sides = [self._formula(side) for side in (left, right)]

    def sides(self, values: Mapping[Term, float]) -> list[float]:
        named = {self._variable(term): values[term] for term in self.terms}
        return [float(side(named)) for side in self._sides]

    def margin(self, results: Mapping[Term, Measured]) -> tuple[float, dict[Term, float]]:
        """Returns by how much it holds, and the slope of that in each term."""
        values = {term: results[term].value for term in self.terms}

        def margin_at(changes: dict[Term, float]) -> float:
            left, right = self.sides(values | changes)
            return right - left if self.sign == "<" else left - right

        margin = margin_at({})
        steps = {term: STEP * results[term].mcse or STEP for term in self.terms}
        return margin, {term: (margin_at({term: values[term] + step}) - margin) / step for term, step in steps.items()}

    def _variable(self, term: Term) -> str:
        return f"_term{self.terms.index(term)}"

    def _formula(self, side: str) -> Formula:
        formula = Formula(TERM.sub(lambda match: f" {self._variable(*_terms(match))} ", side))
        for name in formula.names - set(map(self._variable, self.terms)):
            raise DrcateError(f"'{name}' needs a method in square brackets, as in rmse[DR-BART].")
        return formula


def inequalities(rule: str) -> list[Inequality]:
    """Returns one for each link of a chain such as `0.9 < a < 1.1`, and for each choice of the methods listed."""
    pieces = SIGN.split(rule)
    if len(pieces) < 3:
        raise DrcateError(f"'{rule[:60]}' compares nothing. Write a rule as rmse[DR-BART] < rmse[CF].")
    return [
        Inequality(one_left, sign, one_right)
        for left, sign, right in zip(pieces[:-1:2], pieces[1::2], pieces[2::2], strict=True)
        for one_left, one_right in _choices(left, right)
    ]


def _choices(*sides: str) -> list[list[str]]:
    lists = [_terms(match) for side in sides for match in TERM.finditer(side)]
    if math.prod(map(len, lists)) > MOST_INEQUALITIES:
        raise DrcateError(f"The rule stands for more than {MOST_INEQUALITIES} inequalities. List fewer methods.")

    def written_with(chosen: tuple[Term, ...]) -> list[str]:
        terms = iter(chosen)
        return [TERM.sub(lambda _: str(next(terms)), side) for side in sides]

    return [written_with(chosen) for chosen in itertools.product(*lists)]


def _terms(match: re.Match[str]) -> list[Term]:
    return [Term(match[1], *(part.strip() for part in entry.split("@", 1))) for entry in match[2].split(",")]


def check_claims(config: Config) -> None:
    """Raises the first mistake. A result that the study lacks is none, since the ledger says that it is missing."""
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
        for term in (term for rule in rules_of(check) for term in rule.terms):
            check_name(term.method, config)
            _check_term(term, config, simulated=bool(check.scenarios))


def _check_term(term: Term, config: Config, simulated: bool) -> None:
    if term.method in config.methods and (variants := variants_of(term.method, config.methods[term.method])):
        raise DrcateError(f"{term.method} is a sweep of methods. Name one or more of them: {listing(variants)}.")
    known = config.measure_names if simulated else [*OF_ANALYSES, *OF_MODIFIERS]
    if term.measure not in known:
        raise DrcateError(f"Unknown measure '{term.measure}'. {suggestion(term.measure, known)}")
    if simulated and term.at and not term.at.isdecimal():
        raise DrcateError(f"In {term}, @ must be followed by a sample size, as in rmse[DR-BART @ 200].")
    if not simulated and bool(term.at) != (term.measure in OF_MODIFIERS):
        raise DrcateError(f"In {term}, 'rank' and 'rise' need a modifier after @, and the other measures take none.")


class Place(NamedTuple):
    """A place is a cell of the simulations, or a real analysis, which has only a name."""

    name: str
    n: int | None = None
    locations: str = ""

    def __str__(self) -> str:
        return self.name if self.n is None else f"{self.name}, n = {self.n}"


class PairedTerms(NamedTuple):
    """These terms come from the same data sets, and so are measured on the replicates that they all have."""

    place: Place
    terms: tuple[Term, ...]


def rules_of(check: Check) -> list[Inequality]:
    return [inequality for rule in check.rules for inequality in inequalities(rule)]


def places_of(check: Check, study: Study) -> list[Place]:
    """Returns the check's places. One that the study lacks counts too, so that a part cannot speak for the whole."""
    places = list(map(Place, check.analyses or ()))
    for name in check.scenarios or ():
        cells = [(cell.scenario, cell.n) for cell in study.every_cell if name in (cell.scenario, cell.entry)]
        for scenario, usual_n in cells or [(name, n) for n in study.config.sample_sizes]:
            places += (Place(scenario, n, check.locations) for n in check.sample_sizes or [usual_n])
    return list(dict.fromkeys(places))


def sources_of(rule: Inequality, place: Place) -> dict[Term, tuple[PairedTerms, Term]]:
    """Returns, for each term of the rule, the comparison that measures it and what it is called there."""
    if place.n is None:  # the methods of a real analysis share no random data
        return {term: (PairedTerms(place, (term,)), term) for term in rule.terms}
    homes = {term: (place._replace(n=int(term.at or place.n)), term._replace(at="")) for term in rule.terms}
    return {
        term: (PairedTerms(home, tuple(sorted({other for at, other in homes.values() if at == home}))), name)
        for term, (home, name) in homes.items()
    }


def claimed_cells(study: Study) -> Iterator[tuple[Cell, list[PairedTerms]]]:
    """Yields each cell that a claim is about, with only the methods that are named, and its comparisons."""
    by_cell: dict[tuple[str, int | None], set[PairedTerms]] = defaultdict(set)
    for check in (check for claim in study.config.claims.values() for check in claim.checks):
        places = places_of(check, study)
        for sources in (sources_of(rule, place) for rule in rules_of(check) for place in places):
            for comparison, _ in sources.values():
                by_cell[comparison.place.name, comparison.place.n].add(comparison)
    for cell in study.cells:
        if comparisons := sorted(by_cell[cell.scenario, cell.n]):
            yield cell.with_methods({term.method for _, terms in comparisons for term in terms}), comparisons
