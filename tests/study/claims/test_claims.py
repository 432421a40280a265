import contextlib
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from project import run_here

from drcate.core.errors import DrcateError
from drcate.study.claims.ledger import LEVEL, Evidence, at_least, judge_study, of_margin, write_ledger
from drcate.study.claims.results import Result, read_results, simulated_results, write_results
from drcate.study.claims.rules import Term, claimed_cells, inequalities
from drcate.study.running.loading import load_study
from drcate.study.scoring.monte_carlo import Measured, Performance

RMSE = {
    (200, "BART"): 0.6,
    (200, "CF"): 0.5,
    (500, "BART"): 0.4,
    (500, "CF"): 0.5,
    (900, "BART"): 0.3,
    (900, "CF"): 0.5,
}


@pytest.fixture
def ledger(tmp_path, monkeypatch):
    """Judges one claim against made-up results, in which each RMSE has an independent error of 0.01."""
    monkeypatch.chdir(tmp_path)

    def judge(replicates=100, says="It is so.", **check):
        scenario = {"p": 2, "propensity": "expit(x1)", "baseline": "x2", "effect": "x1", "methods": ["BART", "CF"]}
        claim = {"says": says, "checks": {"scenarios": "one"} | check}
        config = {"sample_sizes": [200, 500, 900], "scenarios": {"one": scenario}, "claims": {"mine": claim}}
        Path("my.yaml").write_text("study: s")
        study = load_study([Path("my.yaml")], config)
        results = {}
        for cell, comparisons in claimed_cells(study):
            for comparison in comparisons:
                terms = [term for term in comparison.terms if term.method in cell.keys]
                deviations = dict(zip(terms, 0.01 * np.eye(len(terms)), strict=True))
                results[comparison] = {
                    term: Result(Performance(RMSE[cell.n, term.method], np.arange(replicates), deviations[term]))
                    for term in terms
                }
        write_ledger(study, study.results, results)
        return pd.read_csv(study.results / "ledger.csv")

    return judge


@pytest.mark.parametrize(
    ("check", "verdict"),
    [
        ({"rules": "rmse[BART] < rmse[CF]"}, "not reproduced"),
        ({"rules": "rmse[BART] < rmse[CF]", "holds_in": "most"}, "reproduced"),
        ({"rules": "rmse[BART] > rmse[CF]", "holds_in": "most"}, "not reproduced"),
        ({"rules": "rmse[BART] > rmse[CF]", "holds_in": "any"}, "reproduced"),
        ({"rules": "rmse[BART] < rmse[CF]", "sample_sizes": [500, 900]}, "reproduced"),
        ({"rules": "rmse[CF] < 0.51"}, "inconclusive"),
        ({"rules": "0.2 < rmse[BART, CF] <= 0.7"}, "reproduced"),
        ({"rules": "0.35 < rmse[BART, CF] < 0.7"}, "not reproduced"),
        ({"rules": "rmse[BART] / rmse[BART @ 200] < 0.6", "sample_sizes": 900}, "reproduced"),
        ({"rules": ["rmse[BART] < 0.45", "rmse[BART] > 0.55"], "holds_in": "any"}, "not reproduced"),
        # What the study lacks can never support a claim, but what it has can still refute one.
        ({"rules": "rmse[BART] < rmse[CF]", "sample_sizes": [500, 900, 2000]}, "inconclusive"),
        ({"rules": "rmse[BART] < rmse[CF]", "sample_sizes": [200, 2000]}, "not reproduced"),
        ({"rules": "rmse[BART, BCF] < 1"}, "inconclusive"),
        ({"rules": "rmse[BART] < 1", "scenarios": ["one", "other"]}, "inconclusive"),
        ({"rules": "log(rmse[BART] - 1) < 1"}, "inconclusive"),
        ({"rules": "rmse[BART] < 1", "replicates": 29}, "inconclusive"),
    ],
)
def test_verdicts(ledger, check, verdict):
    assert set(ledger(**check)["verdict"]) == {verdict}


def test_the_ledger_shows_the_numbers_and_keeps_text_as_text(ledger):
    rows = ledger(rules="rmse[BART] < 2 * rmse[CF]", says="<b>a|b</b> [c](d) *e*\n# f", sample_sizes=[200, 2000])
    assert rows.loc[0, ["left", "right", "mcse"]].tolist() == pytest.approx([0.6, 1.0, 0.01 * np.sqrt(5)])
    assert rows["alone"].tolist() == ["holds", "no result for rmse[BART]"]
    page = Path("results/s/ledger.md").read_text()
    assert r"| \<b\>a\|b\</b\> \[c\](d) \*e\* # f |" in page and "| 0.6000 | 1.0000 | 0.0224 | 100 |" in page


@pytest.mark.parametrize(
    ("check", "words"),
    [
        ({"rules": "rmse[BRAT] < 1"}, "checks.rules: Unknown method 'BRAT'"),
        ({"rules": "rsme[BART] < 1"}, "Did you mean 'rmse'"),
        ({"rules": "rmse < rmse[CF]"}, "'rmse' needs a method"),
        ({"rules": "rmse[BART] = 1"}, "compares nothing"),
        ({"rules": "0 < 1"}, "names no result"),
        ({"rules": "rmse[BART] <"}, "cannot be read"),
        ({"rules": "rmse[BART @ large] < 1"}, "followed by a sample size"),
        ({"rules": "open(rmse[BART]) < 1"}, "no function 'open'"),
        ({"rules": " + ".join(["rmse[BART, CF]"] * 30) + " < 1"}, "more than 1000"),
        ({"rule": "rmse[BART] < 1"}, "checks.rule: Unknown key. Did you mean 'rules'"),
        ({"rules": "rmse[BART] < 1", "holds_in": "some"}, "'all', 'most' or 'any'"),
        ({"rules": "rmse[BART] < 1", "scenarios": None}, "either 'scenarios' or 'analyses'"),
        ({"rules": "rise[DR] < 0", "scenarios": None, "analyses": "a"}, "need a modifier"),
    ],
)
def test_a_mistake_is_named_with_its_key(ledger, check, words):
    with pytest.raises(DrcateError, match=r"claims\.mine\.checks") as caught:
        ledger(**check)
    assert words in str(caught.value)


def test_a_rule_must_name_the_variants_of_a_swept_method(tmp_path):
    scenario = {"p": 2, "propensity": "expit(x1)", "baseline": "x2", "effect": "x1", "methods": ["Mine"]}
    claim = {"says": "It covers.", "checks": {"scenarios": "one", "rules": "coverage[Mine] > 0.9"}}
    config = {"methods": {"Mine": {"like": "DR", "sweep": {"clip": [0.01, 0.05]}}}, "scenarios": {"one": scenario}}
    (tmp_path / "my.yaml").write_text("study: s")
    with pytest.raises(DrcateError, match=r"Mine is a sweep of methods.*Mine clip 0.01, Mine clip 0.05"):
        load_study([tmp_path / "my.yaml"], config | {"claims": {"mine": claim}})


OWN = """
    import numpy as np

    def difference(sample, at, rng, inflate=1.0, give_up=np.inf, mute=np.inf, spared=0):
        d = sample.y[sample.t == 1].mean() - sample.y[sample.t == 0].mean()
        if abs(d) > give_up:
            raise RuntimeError("did not converge")
        stderr = np.full(len(at), np.nan if abs(d) > mute else 0.2)
        stderr[:spared] = 9
        return dict(effect=np.full(len(at), inflate * d), stderr=stderr, ate=d, ate_stderr=5)

    def tilted(sample, at, rng, column, slope=1):
        return slope * at.x[:, column] + 0.1 * rng.normal(size=len(at)), np.full(len(at), 0.1)

    def high(estimate, truth):
        return np.quantile(np.abs(estimate - truth), 0.9)

    def largest(estimate, truth):
        return np.abs(estimate - truth).max()
"""
METHODS = {
    "Plain": {"function": "own.py:difference"},
    "Picky": {"function": "own.py:difference", "options": {"inflate": 1.2, "give_up": 0.2}},
    "Mute": {"function": "own.py:difference", "options": {"mute": 0.2}},
    "Frail": {"function": "own.py:difference", "options": {"give_up": 0.05}},
    "Patchy": {"function": "own.py:difference", "options": {"mute": 0.2, "spared": 1}},
    "A": {"function": "own.py:tilted", "options": {"column": 0}},
    "B": {"function": "own.py:tilted", "options": {"column": 1}},
    "Steeper": {"function": "own.py:tilted", "options": {"column": 0, "slope": 1.05}},
}
PICKY = "method == 'Picky' and n == 100"
CLAIMS = {  # each rule, and what its row says
    "rmse[Picky] < rmse[Plain]": "fails",
    "coverage[Mute] > coverage[Plain]": "too close",
    "rmse[Frail] < 9": "under 30 replicates",
    "rmse[Picky] < 0.15": "too many fits are missing",
    "rmse[Picky] < rmse[Plain @ 50]": "too many fits are missing",
    "coverage[Patchy] > coverage[Plain]": "too close",
    "rmse[A] < rmse[B]": "too close",
    "rmse[B] < rmse[A]": "too close",
    "rmse[A] < rmse[Steeper]": "holds",
    "rmse[A @ 50] < rmse[Steeper]": "holds",
    "high[A] < high[Steeper]": "holds",
    "high[A] > rmse[A]": "holds",
    "largest[A] < largest[Steeper]": "a result has no Monte Carlo SE",
    "abs_bias[Plain] > 0.001": "too close",
    "ate_coverage[Plain] > 0.99": "too close",
    "ate_coverage[Plain] > 0.9": "holds",
}


@pytest.fixture(scope="module")
def judged(tmp_path_factory):
    def run(**changes):
        scenario = {"p": 2, "propensity": 0.5, "baseline": 0, "effect": 0, "methods": list(METHODS)}
        check = {"scenarios": "s", "sample_sizes": 100}
        claims = {f"c{k}": {"says": rule, "checks": check | {"rules": rule}} for k, rule in enumerate(CLAIMS)}
        config = {"sample_sizes": [50, 100], "methods": METHODS, "scenarios": {"s": scenario}, "claims": claims}
        measures = {name: f"own.py:{name}" for name in ("high", "largest")}
        judge_study(study := run_here(config | {"measures": measures} | changes, OWN))
        return study, pd.read_csv(study.results / "ledger.csv").set_index("rule")

    with contextlib.chdir(tmp_path_factory.mktemp("claims")):
        yield run


def test_methods_are_paired_on_the_replicates_and_the_locations_that_they_share(judged, tmp_path):
    study, rows = judged()
    assert rows["alone"].to_dict() == CLAIMS
    picky, failed = rows.loc["rmse[Picky] < rmse[Plain]"], len(pd.read_csv("results/s/failures.csv").query(PICKY))
    assert picky["left"] / picky["right"] == pytest.approx(1.2, rel=1e-4) and picky["replicates"] == 100 - failed < 80
    assert f"**not reproduced** (Picky failed in {failed} of 100 fits)" in Path("results/s/ledger.md").read_text()
    assert rows.loc["coverage[Mute] > coverage[Plain]", ["left", "right"]].tolist() == [1, 1]
    assert (
        rows.loc["coverage[Patchy] > coverage[Plain]", "failures"]
        == f"Patchy lacks the measure in {failed} of 100 fits"
    )
    comparisons = pd.read_csv("results/s/comparisons.csv").set_index(["n", "method", "versus"])
    assert rows.loc["rmse[A] < rmse[B]", "mcse"] == pytest.approx(0.1, rel=0.3)
    assert comparisons.loc[(100, "A", "B"), "rmse_difference_mcse"] == pytest.approx(
        rows.loc["rmse[A] < rmse[B]", "mcse"], rel=1e-3
    )

    write_results(tmp_path / "claims.json", simulated_results(study))
    write_ledger(study, tmp_path, read_results(tmp_path / "claims.json"))
    assert (tmp_path / "ledger.csv").read_bytes() == Path("results/s/ledger.csv").read_bytes()


def test_a_few_locations_decide_only_what_does_not_vary_between_them(judged):
    alone = judged(locations=5, replicates=60)[1]["alone"]
    assert (alone["rmse[A] < rmse[Steeper]"], alone["rmse[Picky] < rmse[Plain]"]) == ("under 30 locations", "fails")


def test_the_slopes_of_a_margin_are_its_derivatives():
    (rule,) = inequalities("rmse[CF] / rmse[BART] > coverage[CF] + rmse[CF]")
    margin, slopes = rule.margin(
        dict(zip(rule.terms, [Measured(2, 0.02), Measured(0.5, 0), Measured(1, 1)], strict=True))
    )
    assert (margin, *slopes.values()) == pytest.approx((1, 1, -8, -1), rel=0.01)
    assert inequalities("rise[DR @ Age > 60 (years)] < 0")[0].terms == [Term("rise", "DR", "Age > 60 (years)")]


@given(st.lists(st.sampled_from([True, False, None]), min_size=1, max_size=6), st.data())
def test_with_certain_parts_the_verdict_is_the_one_that_every_completion_gives(truths, data):
    count = data.draw(st.integers(1, len(truths)))
    parts = [{True: Evidence(0, 1), False: Evidence(1, 0), None: Evidence()}[truth] for truth in truths]
    completions = itertools.product(*([False, True] if truth is None else [truth] for truth in truths))
    outcomes = tuple({sum(completion) >= count for completion in completions})
    assert at_least(count, parts).verdict == {(True,): "reproduced", (False,): "not reproduced"}.get(
        outcomes, "inconclusive"
    )


@pytest.mark.parametrize("count", [1, 8])
def test_a_claim_on_the_edge_of_true_gets_each_verdict_no_more_often_than_the_level(count):
    """Eight margins are exactly 0. Without the allowance for there being eight, a verdict would come 8% of the time."""
    samples = np.random.default_rng(0).normal(size=(4000, 8, 30))
    means, errors = samples.mean(axis=2), samples.std(axis=2, ddof=1) / np.sqrt(30)
    verdicts = [
        at_least(count, [of_margin(Measured(*pair), 30) for pair in zip(*study, strict=True)]).verdict
        for study in zip(means, errors, strict=True)
    ]
    assert LEVEL / 2 < np.mean(np.array(verdicts) != "inconclusive") < 1.5 * LEVEL
