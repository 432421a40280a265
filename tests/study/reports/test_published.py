"""The results in docs/results/paper are those of today's config and code."""

import json

import pandas as pd
import pytest

from drcate.core.paths import BUNDLED
from drcate.study.claims.evidence import REPRODUCED
from drcate.study.claims.ledger import judge_all, markdown, tally
from drcate.study.config.schema import Config
from drcate.study.reports.publishing import CHECKED_REPLICATES, describe_replicate
from drcate.study.running.loading import load_study

PUBLISHED = BUNDLED / "docs" / "results" / "paper"
STUDY = load_study([BUNDLED / "config" / "published.yaml"])
REMEDY = "If the change is meant, rerun config/published.yaml, and then: make publish STUDY=paper"


def text_of(path):
    return path.read_text(encoding="utf-8")


def test_the_run_had_this_config_and_drew_every_figure():
    recorded = json.loads(text_of(PUBLISHED / "record.json"))["config"]
    assert Config(**recorded) == STUDY.config.model_copy(update={"claims": {}}), REMEDY
    assert len(list(PUBLISHED.rglob("*.png"))) == 10


def test_the_ledger_follows_from_the_tables_and_the_docs_from_the_ledger():
    verdicts = judge_all(STUDY, PUBLISHED)
    assert markdown(STUDY, verdicts) == text_of(PUBLISHED / "ledger.md"), REMEDY
    assert tally(verdicts) in text_of(BUNDLED / "README.md")
    discussion = text_of(BUNDLED / "docs" / "results.md")
    doubtful = {name for name, (evidence, _) in verdicts.items() if evidence.verdict != REPRODUCED}
    assert {name for name in verdicts if f"ledger.md#{name})" in discussion} == doubtful


@pytest.mark.parametrize("scenario", STUDY.config.scenarios)
@pytest.mark.parametrize("replicate", range(CHECKED_REPLICATES))
def test_every_method_gives_the_stored_numbers(scenario, replicate):
    cell = STUDY.cell(scenario, min(STUDY.config.sample_sizes))
    stored = pd.read_csv(PUBLISHED / "spot_checks.csv", index_col=["scenario", "n", "replicate", "method"])
    trial, _ = cell.trial(replicate)
    for method, _ in cell.wanted:
        fit = method.fit(trial)
        found = describe_replicate(*(v[: trial.locations] for v in (fit.effect, fit.stderr, cell.targets.truth)))
        expected = stored.loc[scenario, cell.n, replicate, method.name].to_dict()
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-5), f"{method.name} has changed. {REMEDY}"
