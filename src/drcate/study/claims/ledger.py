"""A study's ledger.md, and the same in ledger.csv."""

import math
import re
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from drcate.output.files import write_text
from drcate.output.spreadsheets import write_csv
from drcate.study.claims.evidence import INCONCLUSIVE, LEVEL, NOT_REPRODUCED, REPRODUCED, VERDICTS, Evidence
from drcate.study.claims.judging import Finding, Judged, judge, read_results
from drcate.study.grid.study import Study

Verdicts = dict[str, tuple[Evidence, list[Judged]]]

OUTCOMES = {REPRODUCED: "holds", NOT_REPRODUCED: "fails", INCONCLUSIVE: "too close"}
QUANTIFIERS = {"all": "Everywhere", "most": "In more than half of the cells", "any": "In at least one cell"}


def write_ledger(study: Study, folder: Path | None = None) -> None:
    """From the tables in `folder`, which is the study's own unless they are published ones."""
    folder = folder or study.results
    verdicts = judge_all(study, folder)
    write_csv(folder / "ledger.csv", pd.DataFrame(_rows(study, verdicts)))
    write_text(folder / "ledger.md", markdown(study, verdicts))
    print(f"Claims: {tally(verdicts)}. See {folder / 'ledger.md'}.", file=sys.stderr)


def judge_all(study: Study, folder: Path) -> Verdicts:
    results = read_results(study, folder)
    return {name: judge(claim, study, results) for name, claim in study.config.claims.items()}


def tally(verdicts: Verdicts) -> str:
    counts = Counter(evidence.verdict for evidence, _ in verdicts.values())
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS)


def markdown(study: Study, verdicts: Verdicts) -> str:
    claims = study.config.claims
    counted = "1 claim" if len(verdicts) == 1 else f"{len(verdicts)} claims"
    lines = [
        f"# Claims of the study {_text(study.config.study)}",
        f"\nOf {counted}: {tally(verdicts)}. A verdict allows for Monte Carlo error, at the level of",
        f"{LEVEL:.0%} for each claim. SE is the Monte Carlo SE of the difference between the two sides of a rule,",
        "as if they were independent. 'Alone' is the outcome of that row's own test.\n",
        "| Section | Claim | Verdict | Numbers |\n|---|---|---|---|",
    ]
    for name, (evidence, _) in verdicts.items():
        link = f"[{_text(name)}](#{name.lower().replace('.', '')})"
        lines.append(_row(_text(claims[name].section), _text(claims[name].says), f"**{evidence.verdict}**", link))
    for name, (evidence, checks) in verdicts.items():
        lines += [f"\n## {_text(name)}", f"\n**{evidence.verdict.capitalize()}**: {_text(claims[name].says)}"]
        for judged in checks:
            lines += _check_table(judged)
    return "\n".join(lines) + "\n"


def _check_table(judged: Judged) -> Iterator[str]:
    points = ", at the observed points" if judged.check.locations == "observed" else ""
    yield f"\n{QUANTIFIERS[judged.check.holds_in]}{points}: {judged.evidence.verdict}.\n"
    yield "| Where | Rule | Left | Right | SE | Replicates | Alone |\n|---|---|--:|--:|--:|--:|---|"
    for found in judged.findings:
        numbers = ("" if math.isnan(number) else f"{number:.4f}" for number in (found.left, found.right, found.mcse))
        yield _row(_text(str(found.place)), _code(found.rule), *numbers, str(found.replicates), _text(_outcome(found)))


def _rows(study: Study, verdicts: Verdicts) -> Iterator[dict[str, Any]]:
    for name, (evidence, checks) in verdicts.items():
        claim = {"claim": name, "section": study.config.claims[name].section, "verdict": evidence.verdict}
        for number, (check, findings, _) in enumerate(checks, 1):
            for found in findings:
                where = {"scenario": found.place.name, "n": found.place.n or "", "locations": found.place.locations}
                numbers = {key: getattr(found, key) for key in ("rule", "left", "right", "mcse", "replicates")}
                yield (
                    claim | {"check": number, "holds_in": check.holds_in} | where | numbers | {"alone": _outcome(found)}
                )


def _outcome(found: Finding) -> str:
    return found.remark or OUTCOMES[found.evidence.verdict]


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def _text(words: str) -> str:
    """Markdown that shows these very words. An underscore inside a word is no markup."""
    return re.sub(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(words.split()))


def _code(words: str) -> str:
    return _text(words) if re.search(r"[`|]", words) else f"`{words}`"
