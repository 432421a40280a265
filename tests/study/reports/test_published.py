"""The results in docs/results are those of today's configs and code."""

import contextlib
import functools
import json
import platform
import shutil
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest

from drcate.core.paths import BUNDLED
from drcate.study.claims.ledger import REPRODUCED, VERDICTS
from drcate.study.claims.rules import inequalities, rules_of
from drcate.study.config.reading import combine, read_layers
from drcate.study.config.schema import Config
from drcate.study.fits.method_table import TABLE
from drcate.study.grid.study import Study
from drcate.study.running.loading import load_study
from drcate.study.running.publishing import CHECKED_REPLICATES, describe_replicate

PUBLISHED = BUNDLED / "docs" / "results" / "paper"
STUDY = load_study([BUNDLED / "config" / "config.yaml"])
SLOW_PEERS = {
    "arms": ["grf", "EconML", "EconML tree"],
    "doses": ["EconML", "Kernel DR"],
    "instruments": ["grf", "DRIV"],
    "unseen": ["grf"],
}
GREEDY_FORESTS = ("CF", "grf", "EconML", "EconML tree", "DRIV")
REMEDY = "If the change is meant, rerun the study, and then run make publish."


def text_of(path):
    return path.read_text(encoding="utf-8")


@functools.cache
def published_record(name):
    return json.loads(text_of(PUBLISHED.parent / name / "record.json"))


def test_the_paper_has_every_figure():
    assert len([*PUBLISHED.glob("*.png"), *PUBLISHED.glob("nhanes/*.png")]) == 10


def test_the_ledger_has_todays_claims_and_the_docs_follow_from_it():
    ledger = pd.read_csv(PUBLISHED / "ledger.csv").drop_duplicates(["claim", "check", "rule"])
    rules = [
        (name, number, rule.text)
        for name, claim in STUDY.config.claims.items()
        for number, check in enumerate(claim.checks, 1)
        for rule in rules_of(check)
    ]
    assert list(ledger[["claim", "check", "rule"]].itertuples(index=False)) == list(dict.fromkeys(rules)), REMEDY
    verdicts = ledger.groupby("claim")["verdict"].first()
    tally = ", ".join(f"{sum(verdicts == verdict)} {verdict}" for verdict in VERDICTS)
    assert tally in text_of(PUBLISHED / "ledger.md") and tally in text_of(BUNDLED / "README.md")
    discussion = text_of(BUNDLED / "docs" / "results.md")
    discussed = {name for name in verdicts.index if f"ledger.md#{name})" in discussion}
    assert discussed == set(verdicts.index[verdicts != REPRODUCED])


def test_the_ledgers_numbers_are_the_summarys():
    """No fit of the paper failed, and its methods have the same replicates, so pairing changes no measure."""
    summary = pd.read_csv(PUBLISHED / "summary.csv").set_index(["scenario", "n", "locations", "method"]).sort_index()
    for row in pd.read_csv(PUBLISHED / "ledger.csv").dropna(subset="n").itertuples():
        (rule,) = inequalities(row.rule)
        place = {term: (row.scenario, int(term.at or row.n), row.locations, term.method) for term in rule.terms}
        sides = rule.sides({term: summary.loc[place[term], term.measure] for term in rule.terms})
        assert sides == pytest.approx([row.left, row.right], rel=1e-4, abs=1e-5), REMEDY


def spot_checks():
    """Of the paper every stored replicate, and of the others each method's first in two cells, to keep this quick.

    The methods that a study's own files wrap are checked in one cell.
    """
    for folder in sorted(PUBLISHED.parent.iterdir()):
        stored = pd.read_csv(folder / "spot_checks.csv")
        stored = stored[stored["replicate"] < (CHECKED_REPLICATES if folder == PUBLISHED else 1)]
        if folder != PUBLISHED:
            entries = published_record(folder.name)["config"]["methods"]
            built_in = stored[~stored["method"].isin([name for name, own in entries.items() if "function" in own])]
            stored = pd.concat([stored.groupby("method").head(1), built_in.groupby("method").tail(1)]).drop_duplicates()
        is_peer = stored["method"].isin(SLOW_PEERS.get(folder.name, [])).rename("peer")
        in_r = stored["method"].isin(["grf", "dbarts"]).rename("r")
        needed = other_versions(folder.name)
        is_fragile = (stored["method"].isin(GREEDY_FORESTS) & bool(needed)).rename("fragile")
        groups = stored.groupby(["scenario", "n", "replicate", is_peer, in_r, is_fragile])
        for (scenario, n, replicate, peers, r, fragile), rows in groups:
            kinds = [kind for kind, applies in {"peers": peers, "in_r": r, "forests": fragile}.items() if applies]
            name = "-".join([folder.name, scenario, str(replicate), *kinds])
            marks = [pytest.mark.thorough] if peers else []
            marks += [pytest.mark.skip(f"a greedy forest repeats only with {' and '.join(needed)}")] if fragile else []
            yield pytest.param(folder.name, scenario, n, replicate, rows, id=name, marks=marks)


def other_versions(study):
    """They round the last digit differently, and a greedy forest may then split elsewhere."""
    recorded = published_record(study)["made_by"][0]["versions"]
    return [f"{name} {recorded[name]}" for name in ("numpy", "econml") if recorded[name] != metadata.version(name)]


@functools.cache
def published_study(name):
    """Unchecked, so that it opens without R or a benchmark's package."""
    with contextlib.chdir(BUNDLED):
        return Study(Config(**combine(read_layers(Path("config", f"{name.replace('paper', 'config')}.yaml")))))


def what_decides_the_tables(config):
    run = {method for entry in config.scenarios.values() for method in entry.methods}
    unused = {name for name in config.methods if name in TABLE and name not in run}
    return config.model_dump(exclude={"claims": True, "nhanes": {"folder"}, "methods": unused})


@pytest.mark.parametrize("name", sorted(folder.name for folder in PUBLISHED.parent.iterdir()))
def test_each_run_had_todays_config_and_checks_every_method(name):
    config, folder = published_study(name).config, PUBLISHED.parent / name
    recorded = Config(**published_record(name)["config"])
    assert what_decides_the_tables(recorded) == what_decides_the_tables(config), REMEDY
    summary, stored = (
        pd.read_csv(folder / file).groupby(["scenario", "method"]) for file in ("summary.csv", "spot_checks.csv")
    )
    assert summary.groups.keys() == stored.groups.keys()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "scenario", "n", "replicate", "stored"), list(spot_checks()))
@pytest.mark.slow
def test_every_method_gives_the_stored_numbers(name, scenario, n, replicate, stored, monkeypatch):
    monkeypatch.chdir(BUNDLED)
    if scenario == "acic2016":
        pytest.importorskip("causallib")
    if name != "paper" and platform.machine() != "x86_64":
        pytest.skip("the default's chains repeat only under the linear algebra of x86-64")
    if stored["method"].isin(["grf", "dbarts"]).any() and not shutil.which("Rscript"):
        pytest.skip("needs Rscript on the PATH")
    cell = published_study(name).cell(scenario, n)
    every = pd.read_csv(PUBLISHED.parent / name / "spot_checks.csv").set_index(["scenario", "n", "method", "replicate"])
    data_set = functools.cache(cell.trial)

    def compared(method, replicate):
        trial, truth = data_set(replicate)
        fit = method.fit(trial)
        arrays = fit.effect, fit.stderr, cell.truth_for(method, trial, truth)
        found = describe_replicate(*(values[: trial.locations or None] for values in arrays))
        expected = every.loc[(scenario, n, method.name, replicate), list(found)].to_dict()
        return found, pytest.approx(expected, rel=1e-4, abs=1e-5, nan_ok=True)

    for method in (method for method, _ in cell.wanted if method.name in set(stored["method"])):
        pairs = [compared(method, replicate)]
        if name != "paper" and pairs[0][0] != pairs[0][1]:
            # Another processor's rounding sends an odd chain down another path. A changed method moves the rest too.
            pairs = [compared(method, other) for other in range(1, CHECKED_REPLICATES)]
        for found, expected in pairs:
            assert found == expected, f"{method.name} has changed. {REMEDY}"
