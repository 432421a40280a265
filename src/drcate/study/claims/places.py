"""Where a study's claims look: the cells or analyses of each check, and the results that each rule compares there."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from drcate.study.claims.rules import Inequality, Term, inequalities
from drcate.study.config.schema import Check
from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study


class Place(NamedTuple):
    """A cell of the simulations, or a real analysis, which has only a name."""

    name: str
    n: int | None = None
    locations: str = ""

    def __str__(self) -> str:
        return self.name if self.n is None else f"{self.name}, n = {self.n}"


class PairedTerms(NamedTuple):
    """Results that come from the same data sets, and so are measured on the replicates that they all have."""

    place: Place
    terms: tuple[Term, ...]


def rules_of(check: Check) -> list[Inequality]:
    return [inequality for rule in check.rules for inequality in inequalities(rule)]


def places_of(check: Check, study: Study) -> list[Place]:
    """Returns the check's places. One that the study lacks counts too, so that a part cannot speak for the whole."""
    places = list(map(Place, check.analyses or ()))
    for name in check.scenarios or ():
        cells = [(cell.scenario, cell.n) for cell in study.every_cell if name in (cell.scenario, cell.entry)]
        for scenario, own_n in cells or [(name, n) for n in study.config.sample_sizes]:
            places += (Place(scenario, n, check.locations) for n in check.sample_sizes or [own_n])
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
