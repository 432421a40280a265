"""The verdict on each claim, from the evidence for it and against it, and the ledger.md and ledger.csv of them."""

import math
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from scipy.special import stdtr

from drcate.output.files import write_text
from drcate.output.spreadsheets import write_csv
from drcate.study.claims.results import Result, Results, real_results, simulated_results
from drcate.study.claims.rules import Inequality, PairedTerms, Place, Term, places_of, rules_of, sources_of
from drcate.study.config.schema import Check, Claim
from drcate.study.grid.study import Study
from drcate.study.scoring.monte_carlo import Measured, Performance, paired

LEVEL = 0.01
LEAST_DRAWS = 30  # replicates or locations. With fewer, a Monte Carlo SE is itself too rough to rest a verdict on
VERDICTS = REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE = "reproduced", "not reproduced", "inconclusive"
MOST_LOST = 0.01  # of a method's fits, in a rule that pairing does not protect
STORED_PRECISION = 1e-6  # of the estimates, which are float32
OUTCOMES = {REPRODUCED: "holds", NOT_REPRODUCED: "fails", INCONCLUSIVE: "too close"}
QUANTIFIERS = {"all": "Everywhere", "most": "In more than half of the cells", "any": "In at least one cell"}
HOW_TO_READ = (
    f"A verdict allows for Monte Carlo error, at the level of {LEVEL:.0%} for each claim. A rule's methods are "
    "compared on the replicates that they all fitted. SE is the paired Monte Carlo SE of the difference between its "
    "two sides. For a share or a bias it has an allowance for what the replicates cannot show, so it can exceed the "
    "summary's. 'Alone' is the outcome of that row's own test."
)


class Evidence(NamedTuple):
    """Evidence is two one-sided p-values. Each is small when the results would be unlikely if the opposite were so."""

    holds: float = 1.0
    fails: float = 1.0

    @property
    def verdict(self) -> str:
        return REPRODUCED if self.holds < LEVEL else NOT_REPRODUCED if self.fails < LEVEL else INCONCLUSIVE


def of_margin(margin: Measured, draws: int) -> Evidence:
    """Returns the evidence that a margin is positive, when its SE rests on so many draws."""
    if draws < LEAST_DRAWS or not math.isfinite(margin.value + margin.mcse):
        return Evidence()
    t = margin.value / max(margin.mcse, 1e-300)
    return Evidence(float(stdtr(draws - 1, -t)), float(stdtr(draws - 1, t)))


def at_least(count: int, parts: Sequence[Evidence]) -> Evidence:
    """Returns the evidence that `count` or more of the parts hold.

    This is the Bonferroni test of a partial conjunction (Benjamini and Heller 2008), which is valid however
    the parts depend on each other.
    """
    to_refute = len(parts) - count + 1
    holds, fails = (sorted(p_values) for p_values in zip(*parts, strict=True))
    return Evidence(min(1.0, to_refute * holds[count - 1]), min(1.0, count * fails[to_refute - 1]))


def all_of(parts: Sequence[Evidence]) -> Evidence:
    return at_least(len(parts), parts)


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
    verdicts = {}
    for name, claim in claims.items():
        checks = [_judge(check, study, results) for check in claim.checks]
        verdicts[name] = Verdict(claim, all_of([judged.evidence for judged in checks]), checks)
    return verdicts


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
    """Returns whether each result has a rival on the same data sets. If not, losing the hard ones flatters it."""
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


def judge_study(study: Study) -> None:
    line = write_ledger(study, study.results, simulated_results(study))
    print(f"{line} See {study.results / 'ledger.md'}.", file=sys.stderr)


def write_ledger(study: Study, folder: Path, simulated: Results) -> str:
    """Writes both files beside the real analyses in `folder`, and returns a line on the verdicts."""
    verdicts = judge_all(study.config.claims, study, simulated | real_results(study, folder))
    write_csv(folder / "ledger.csv", pd.DataFrame(_rows(verdicts)))
    write_text(folder / "ledger.md", _markdown(study.config.study, verdicts))
    with_failures = sum(bool(failures_in_words(verdict.failures)) for verdict in verdicts.values())
    return f"Claims: {tally(verdicts)}." + f" Some fits are missing in {with_failures} of them." * bool(with_failures)


def check_heading(judged: Judged) -> str:
    points = ", at the observed points" if judged.check.locations == "observed" else ""
    return f"{QUANTIFIERS[judged.check.holds_in]}{points}: {judged.evidence.verdict}."


def check_table(judged: Judged) -> pd.DataFrame:
    """Returns the check's findings as text, for the ledger and for the report."""
    rows = [
        {"Where": str(found.place), "Rule": found.rule}
        | {"Left": _number(found.left), "Right": _number(found.right), "SE": _number(found.mcse)}
        | {"Replicates": str(found.replicates), "Alone": _outcome(found), "Failures": failures_in_words(found.failures)}
        for found in judged.findings
    ]
    table = pd.DataFrame(rows)
    return table if table["Failures"].any() else table.drop(columns="Failures")


def _markdown(study: str, verdicts: dict[str, Verdict]) -> str:
    counted = "1 claim" if len(verdicts) == 1 else f"{len(verdicts)} claims"
    lines = [f"# Claims of the study {_text(study)}", f"\nOf {counted}: {tally(verdicts)}.\n\n{HOW_TO_READ}\n"]
    first = 0 if any(verdict.claim.section for verdict in verdicts.values()) else 1  # of the columns
    lines += [_row(*["Section", "Claim", "Verdict", "Numbers"][first:]), "|---" * (4 - first) + "|"]
    for name, (claim, evidence, _) in verdicts.items():
        link = f"[{_text(name)}](#{name.lower().replace('.', '')})"
        failures = _text(failures_in_words(verdicts[name].failures))
        verdict = f"**{evidence.verdict}**" + (f" ({failures})" if failures else "")
        lines.append(_row(*[_text(claim.section), _text(claim.says), verdict, link][first:]))
    for name, (claim, evidence, checks) in verdicts.items():
        lines += [f"\n## {_text(name)}", f"\n**{evidence.verdict.capitalize()}**: {_text(claim.says)}"]
        for judged in checks:
            table = check_table(judged)
            lines += [f"\n{check_heading(judged)}\n", _row(*table.columns)]
            lines.append("|---|---|--:|--:|--:|--:|---|" + "---|" * ("Failures" in table))
            lines += [_row(_text(place), _code(rule), *map(_text, rest)) for place, rule, *rest in table.to_numpy()]
    return "\n".join(lines) + "\n"


def _rows(verdicts: dict[str, Verdict]) -> Iterator[dict[str, Any]]:
    for name, (claim, evidence, checks) in verdicts.items():
        for number, (check, findings, _) in enumerate(checks, 1):
            for found in findings:
                yield (
                    {"claim": name, "section": claim.section, "verdict": evidence.verdict}
                    | {"check": number, "holds_in": check.holds_in}
                    | {"scenario": found.place.name, "n": found.place.n or "", "locations": found.place.locations}
                    | {key: getattr(found, key) for key in ("rule", "left", "right", "mcse", "replicates")}
                    | {"alone": _outcome(found), "failures": failures_in_words(found.failures)}
                )


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.4f}"


def _outcome(found: Finding) -> str:
    return found.remark or OUTCOMES[found.evidence.verdict]


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _text(words: str) -> str:
    """Returns Markdown that shows these very words. An underscore inside a word is no markup."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(words.split()))


def _code(words: str) -> str:
    return _text(words) if re.search(r"[`|]", words) else f"`{words}`"
