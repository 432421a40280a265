import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drcate.core.errors import DrcateError
from drcate.study.claims.checking import OF_SCENARIOS
from drcate.study.claims.evidence import LEVEL, Evidence, at_least, of_margin
from drcate.study.claims.ledger import write_ledger
from drcate.study.claims.rules import Term, inequalities
from drcate.study.running.loading import load_study
from drcate.study.scoring.measures import Measured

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
    """Judges one claim against a made-up summary, in which each RMSE has an MCSE of 0.01."""
    monkeypatch.chdir(tmp_path)

    def judge(replicates=100, failures=0, says="It is so.", **check):
        scenario = {"p": 2, "propensity": "expit(x1)", "baseline": "x2", "effect": "x1", "methods": ["BART", "CF"]}
        claim = {"says": says, "checks": {"scenarios": "one"} | check}
        config = {"sample_sizes": [200, 500, 900], "scenarios": {"one": scenario}, "claims": {"mine": claim}}
        Path("my.yaml").write_text("study: s")
        study = load_study([Path("my.yaml")], config)
        same = {"scenario": "one", "locations": "random", "replicates": replicates, "failures": failures}
        same |= {name + part: x for name in OF_SCENARIOS for part, x in [("", 0.1), ("_mcse", 0.01)]}
        study.results.mkdir(parents=True, exist_ok=True)
        rows = [same | {"n": n, "method": method, "rmse": rmse} for (n, method), rmse in RMSE.items()]
        pd.DataFrame(rows).to_csv(study.results / "summary.csv", index=False)
        write_ledger(study)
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
        ({"rules": "rmse[BART] < 1", "locations": "observed"}, "inconclusive"),
        ({"rules": "log(rmse[BART] - 1) < 1"}, "inconclusive"),
        ({"rules": "rmse[BART] < 1", "replicates": 29}, "inconclusive"),
        ({"rules": "rmse[BART] > 1", "failures": 71}, "inconclusive"),
        # Noise alone would give an absolute bias of 0.07 here.
        ({"rules": "abs_bias[CF] > 0.05", "replicates": 30}, "inconclusive"),
        ({"rules": "abs_bias[CF] > 0.05", "replicates": 3000}, "reproduced"),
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


def test_the_error_of_a_margin_is_its_spread_over_repeated_studies():
    (rule,) = inequalities("rmse[CF] / rmse[BART] > coverage[CF] + rmse[CF]")
    truth = dict(zip(rule.terms, [Measured(2, 0.02), Measured(0.5, 0.01), Measured(1, 0.03)], strict=True))
    a, b, c = (np.random.default_rng(k).normal(*pair, 100_000) for k, pair in enumerate(truth.values()))
    assert rule.margin(truth) == pytest.approx((1, np.std(a / b - c - a)), rel=0.01)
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
