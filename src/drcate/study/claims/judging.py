"""Holds each claim against a study's tables."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from drcate.study.claims.evidence import LEAST_REPLICATES, Evidence, all_of, at_least, of_margin
from drcate.study.claims.rules import Inequality, Term, inequalities
from drcate.study.config.schema import Check, Claim
from drcate.study.grid.study import Study
from drcate.study.scoring.measures import Measured
from drcate.study.storage.reading_back import main_rows, read_study_table


class Place(NamedTuple):
    """A cell of the simulations, or a real analysis, which has only a name."""

    name: str
    n: int | None = None
    locations: str = ""

    def __str__(self) -> str:
        return self.name if self.n is None else f"{self.name}, n = {self.n}"


class Result(NamedTuple):
    measured: Measured
    replicates: int


class Finding(NamedTuple):
    place: Place
    rule: str
    left: float = math.nan
    right: float = math.nan
    mcse: float = math.nan  # of the difference between the sides
    replicates: int = 0
    evidence: Evidence = Evidence()
    remark: str = ""


class Judged(NamedTuple):
    check: Check
    findings: list[Finding]
    evidence: Evidence


Results = dict[tuple[Place, Term], Result]


def read_results(study: Study, folder: Path) -> Results:
    results: Results = {}
    summary = read_study_table(folder, "summary")
    observed = summary[summary["locations"] == "observed"]
    for row in (*main_rows(summary).assign(locations="random").to_dict("records"), *observed.to_dict("records")):
        place, replicates = Place(row["scenario"], row["n"], row["locations"]), row["replicates"] - row["failures"]
        # An absolute mean error is too high by up to 0.8 rmse / sqrt(replicates), which the jackknife cannot see.
        row["abs_bias_mcse"] = math.hypot(row["abs_bias_mcse"], row["rmse"] / (2 * math.sqrt(replicates or 1)))
        for name in row.keys() & study.config.measure_names:
            count = row.get(f"{name}_count", replicates)  # a summary of an earlier release has none
            results[place, Term(name, row["method"])] = Result(Measured(row[name], row[f"{name}_mcse"]), count)
    for name in study.analyses:
        for row in read_study_table(folder / "nhanes" / name, "measures").fillna({"modifier": ""}).to_dict("records"):
            term = Term(row["measure"], row["method"], row["modifier"])
            results[Place(name), term] = Result(Measured(row["value"], row["mcse"]), row["repeats"])
    return results


def judge(claim: Claim, study: Study, results: Results) -> tuple[Evidence, list[Judged]]:
    judged = [_judge_check(check, study, results) for check in claim.checks]
    return all_of([part.evidence for part in judged]), judged


def _judge_check(check: Check, study: Study, results: Results) -> Judged:
    rules = [inequality for rule in check.rules for inequality in inequalities(rule)]
    by_place = [[_find(rule, place, results) for rule in rules] for place in dict.fromkeys(_places(check, study))]
    needed = {"all": len(by_place), "most": len(by_place) // 2 + 1, "any": 1}[check.holds_in]
    evidence = at_least(needed, [all_of([finding.evidence for finding in findings]) for findings in by_place])
    return Judged(check, [finding for findings in by_place for finding in findings], evidence)


def _places(check: Check, study: Study) -> Iterator[Place]:
    """A cell that the study lacks counts too, so that a part of the grid cannot speak for the whole."""
    yield from map(Place, check.analyses or ())
    for name in check.scenarios or ():
        cells = [(cell.scenario, cell.n) for cell in study.cells if name in (cell.scenario, cell.entry)]
        for scenario, own_n in cells or [(name, n) for n in study.config.sample_sizes]:
            yield from (Place(scenario, n, check.locations) for n in check.sample_sizes or [own_n])


def _find(rule: Inequality, place: Place, results: Results) -> Finding:
    keys = {term: _key(place, term) for term in rule.terms}
    for term, key in keys.items():
        if key not in results or math.isnan(results[key].measured.value):
            return Finding(place, rule.text, remark=f"no result for {term}")
    measured = {term: results[key].measured for term, key in keys.items()}
    margin, replicates = rule.margin(measured), min(results[key].replicates for key in keys.values())
    left, right = rule.sides({term: result.value for term, result in measured.items()})
    remark = f"under {LEAST_REPLICATES} replicates" if replicates < LEAST_REPLICATES else ""
    return Finding(place, rule.text, left, right, margin.mcse, replicates, of_margin(margin, replicates), remark)


def _key(place: Place, term: Term) -> tuple[Place, Term]:
    if place.n is None or not term.at:
        return place, term
    return place._replace(n=int(term.at)), term._replace(at="")
