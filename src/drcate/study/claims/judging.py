"""Holds each claim against a study's results."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from drcate.study.claims.evidence import LEAST_DRAWS, VERDICTS, Evidence, all_of, at_least, of_margin
from drcate.study.claims.places import PairedTerms, Place, places_of, rules_of, sources_of
from drcate.study.claims.results import Result, Results
from drcate.study.claims.rules import Inequality, Term
from drcate.study.config.schema import Check, Claim
from drcate.study.grid.study import Study
from drcate.study.scoring.monte_carlo import Measured, Performance, paired

MOST_LOST = 0.01  # of a method's fits, in a rule that pairing does not protect
STORED_PRECISION = 1e-6  # of the estimates, which are float32


class Failures(NamedTuple):
    method: str
    place: Place
    failed: int
    attempts: int
    incomplete: int


class Finding(NamedTuple):
    place: Place
    rule: str
    failures: list[Failures]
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


class Verdict(NamedTuple):
    claim: Claim
    evidence: Evidence
    checks: list[Judged]

    @property
    def failures(self) -> list[Failures]:
        return [failures for judged in self.checks for finding in judged.findings for failures in finding.failures]


def judge_all(claims: Mapping[str, Claim], study: Study, results: Results) -> dict[str, Verdict]:
    judged = {name: [_judge(check, study, results) for check in claim.checks] for name, claim in claims.items()}
    return {name: Verdict(claims[name], all_of([one.evidence for one in own]), own) for name, own in judged.items()}


def tally(verdicts: Mapping[str, Verdict]) -> str:
    counts = Counter(verdict.evidence.verdict for verdict in verdicts.values())
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS)


def failures_in_words(failures: list[Failures]) -> str:
    """Returns a phrase such as "CF failed in 3 of 200 fits", in which each cell counts once."""
    by_method: dict[str, dict[object, Failures]] = defaultdict(dict)
    for lost in sorted(failures, key=lambda lost: (lost.method, lost.incomplete)):  # a cell keeps its worst
        by_method[lost.method][lost.place.name, lost.place.n] = lost
    phrases = []
    for method, cells in by_method.items():
        failed, fits, incomplete = (sum(counts) for counts in zip(*(lost[2:] for lost in cells.values()), strict=True))
        phrases += [f"{method} failed in {failed} of {fits} fits"] * bool(failed)
        phrases += [f"{method} lacks the measure in {incomplete} of {fits} fits"] * (0 < incomplete < fits - failed)
    return "; ".join(phrases)


def _judge(check: Check, study: Study, results: Results) -> Judged:
    rules = rules_of(check)
    by_place = [[_find(rule, place, results) for rule in rules] for place in places_of(check, study)]
    needed = {"all": len(by_place), "most": len(by_place) // 2 + 1, "any": 1}[check.holds_in]
    evidence = at_least(needed, [all_of([finding.evidence for finding in findings]) for findings in by_place])
    return Judged(check, [finding for findings in by_place for finding in findings], evidence)


def _find(rule: Inequality, place: Place, results: Results) -> Finding:
    sources = sources_of(rule, place)
    found = {term: results[source][name] for term, (source, name) in sources.items() if name in results.get(source, ())}
    failures = [Failures(term.method, sources[term][0].place, *result[1:4]) for term, result in found.items()]
    if lacking := [term for term in rule.terms if term not in found or math.isnan(found[term].performance.value)]:
        term = max(lacking, key=lambda term: found[term].failures if term in found else math.inf)
        return Finding(place, rule.text, failures, remark=f"no result for {term}")
    measured = {term: Measured(result.performance.value, result.performance.mcse) for term, result in found.items()}
    left, right = rule.sides({term: value for term, (value, _) in measured.items()})
    margin, slopes = rule.margin(measured)
    mcse, locations = _error_of_margin({term: source for term, (source, _) in sources.items()}, slopes, found)
    replicates = min(len(result.performance.replicates) for result in found.values())
    draws = {"replicates": replicates} | ({"locations": locations} if locations else {})
    remark = next((f"under {LEAST_DRAWS} {what}" for what, count in draws.items() if count < LEAST_DRAWS), "")
    if math.isnan(mcse):
        remark = remark or "a result has no Monte Carlo SE"
    evidence = of_margin(Measured(margin, math.hypot(mcse, STORED_PRECISION * left)), min(draws.values()))
    is_thinned = any(lost.failed + lost.incomplete > MOST_LOST * lost.attempts for lost in failures)
    if is_thinned and not remark and not _is_paired(list(sources.values())):
        evidence, remark = Evidence(), "too many fits are missing"
    return Finding(place, rule.text, failures, left, right, mcse, replicates, evidence, remark)


def _is_paired(sources: list[tuple[PairedTerms, Term]]) -> bool:
    """Does each result stand beside another method's, on the same data sets? Else losing the hard ones flatters it."""
    counts = Counter((source, term.measure) for source, term in set(sources))
    return min(counts.values()) > 1 and len({source for source, _ in sources}) == 1


def _error_of_margin(
    sources: dict[Term, PairedTerms], slopes: dict[Term, float], found: dict[Term, Result]
) -> tuple[float, int]:
    """Returns its SE, and how many locations were drawn if they add to that.

    Cells have replicates of their own, but share their locations. Terms that were resampled in different ways cannot
    be paired, so their SEs are added, which is the most that they can make together.
    """
    mcse, locations = 0.0, 0
    for resampling in dict.fromkeys(result.performance.resampling for result in found.values()):
        by_source: dict[PairedTerms, list[tuple[float, Performance]]] = defaultdict(list)
        for term, result in found.items():
            if result.performance.resampling == resampling:
                by_source[sources[term]].append((slopes[term], result.performance))
        in_cells = [paired(0, terms) for terms in by_source.values()]
        of_replicates = sum(cell.replicate_variance for cell in in_cells)
        together = paired(0, [(1, cell._replace(by_replicate=cell.by_replicate[:0])) for cell in in_cells])
        mcse += math.sqrt(of_replicates + together.location_variance)
        if not (together.by_location**2).sum() <= STORED_PRECISION * of_replicates + 1e-24:
            locations = max(result.locations for result in found.values())
    return mcse, locations
