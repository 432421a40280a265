"""A study's ledger.md, and the same in ledger.csv."""

import math
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from drcate.output.files import write_text
from drcate.output.spreadsheets import write_csv
from drcate.study.claims.evidence import INCONCLUSIVE, LEVEL, NOT_REPRODUCED, REPRODUCED
from drcate.study.claims.judging import Finding, Judged, Verdict, failures_in_words, judge_all, tally
from drcate.study.claims.results import Results, real_results, simulated_results
from drcate.study.grid.study import Study

OUTCOMES = {REPRODUCED: "holds", NOT_REPRODUCED: "fails", INCONCLUSIVE: "too close"}
QUANTIFIERS = {"all": "Everywhere", "most": "In more than half of the cells", "any": "In at least one cell"}
HOW_TO_READ = (
    f"A verdict allows for Monte Carlo error, at the level of {LEVEL:.0%} for each claim. A rule's methods are "
    "compared on the replicates that they all fitted. SE is the paired Monte Carlo SE of the difference between its "
    "two sides, and 'Alone' is the outcome of that row's own test."
)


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
    lines = [
        f"# Claims of the study {_text(study)}",
        f"\nOf {counted}: {tally(verdicts)}.\n\n{HOW_TO_READ}\n",
    ]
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
    """Markdown that shows these very words. An underscore inside a word is no markup."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(words.split()))


def _code(words: str) -> str:
    return _text(words) if re.search(r"[`|]", words) else f"`{words}`"
