"""`drcate fit` on censored times and on missing outcomes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drcate
from drcate.cli import main

rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"age": rng.integers(20, 80, 300), "drug": rng.integers(2, size=300)})
TIME, LOST = rng.geometric(0.2 - 0.1 * TABLE["drug"]), rng.integers(30, size=300)
TABLE = TABLE.assign(months=np.minimum(TIME, LOST), CNSR=1 * (TIME > LOST))


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run_command(table, *words):
        table.to_csv("data.csv", index=False)
        usual = "fit data.csv --outcome months --treatment drug --out out --draws 60 --basis linear"
        with pytest.raises(SystemExit) as ended:
            main([*usual.split(), *words])
        return ended.value.code, " ".join("".join(capsys.readouterr()).split())

    return run_command


def test_a_censored_fit_is_the_librarys_and_its_report_leads_with_the_curves(run, tmp_path, open_page):
    code, printed = run(TABLE, "--event", "CNSR=0", "--horizon", "12", "--all-columns")
    learner = drcate.BayesianDRLearner(draws=60, basis="linear")
    fit = learner.fit(y=TABLE["months"], event=TIME <= LOST, horizon=12, t=TABLE["drug"], X=TABLE[["age"]])
    assert code == 0 and "the mean months until CNSR = 0, restricted to 12" in printed
    assert json.loads(Path("out/summary.json").read_text())["ate"] == fit.ate()
    np.testing.assert_allclose(pd.read_csv("out/survival.csv")["band_lower"], fit.survival_curves()["band_lower"])
    page = open_page(tmp_path / "out" / "report.html")
    assert page.inner_text("h3") == "Survival" and "adjusted survival curve" in page.inner_text("figcaption")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--event CNSR --horizon 12 --all-columns", "Say which value is the event, as in --event CNSR=0"),
        ("--event CNSR=7 --horizon 12 --all-columns", "has the values 0, 1"),
        ("--event CNSR=0 --all-columns", "needs a horizon"),
        ("--event CNSR=0 --horizon 12 --covariates age,CNSR", "CNSR is the event"),
    ],
)
def test_a_doubtful_event_or_horizon_is_refused(run, words, message):
    code, printed = run(TABLE, *words.split())
    assert code == 1 and message in printed


STATUS = np.where(TIME <= LOST, "Died", np.where(LOST < 5, "Lost to follow-up", "Alive"))


@pytest.mark.parametrize("event", ["status", "status=died"])
def test_a_status_may_have_several_words_for_censoring(run, event):
    usual = ["--horizon", "12", "--covariates", "age", "--event"]
    assert run(TABLE, *usual, "CNSR=0")[0] == 0
    expected = pd.read_csv("out/survival.csv")
    code, printed = run(TABLE.assign(status=STATUS), *usual, event)
    assert code == 0 and "until status = Died" in printed and pd.read_csv("out/survival.csv").equals(expected)
    assert "competing risks" in run(TABLE.assign(status=STATUS), *usual, "status=Alive")[1]


@pytest.mark.parametrize(
    ("column", "words", "message"),
    [
        (STATUS, "--event CNSR=0 --horizon 12 --all-columns", "near copies of the outcome CNSR"),
        (np.where(TIME <= LOST, TABLE["age"] + 0.5, np.nan), "--event CNSR=0 --horizon 12 --all-columns", "CNSR, or"),
        (STATUS, "--exclude CNSR", "If months is the time until then, give --event further"),
    ],
)
def test_a_column_that_tells_of_the_event_is_not_taken_unnamed(run, column, words, message):
    code, printed = run(TABLE.assign(further=column), *words.split())
    assert code == 1 and message in printed


def test_the_error_for_a_missing_outcome_names_the_option_that_keeps_its_row(run):
    gappy = TABLE.assign(months=TABLE["months"].mask(TABLE.index % 5 == 0))
    assert "Give --keep-missing, which keeps rows without an outcome" in run(gappy, "--covariates", "age")[1]
    code, printed = run(gappy, "--covariates", "age", "--keep-missing", "--outcome-model", "glm")
    assert code == 0 and "Missing outcomes" in printed and len(pd.read_csv("out/effects.csv")) == 300
