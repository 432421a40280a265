"""The command's designs and checks, against the library's."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from drcate import BayesianDRLearner
from drcate.cli import main
from drcate.readers.formats import read_table

RNG = np.random.default_rng(0)
SITE = RNG.integers(4, size=400)
TABLE = pd.DataFrame({"t": 1 * (RNG.random(400) < 0.2 + 0.2 * SITE), "age": RNG.integers(20, 80, 400)})
TABLE = TABLE.assign(y=2 * SITE + TABLE["t"] + RNG.normal(size=400), site=np.array(list("ABCD"))[SITE])


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(words, frame=None):
        if frame is not None:
            frame.to_csv("d.csv", index=False)
            words = f"fit d.csv --outcome y --treatment t --draws 60 --all-columns --out out {words}"
        with pytest.raises(SystemExit) as ended:
            main(words.split())
        assert ended.value.code == 0, capsys.readouterr()
        return json.loads(Path("out/summary.json").read_text()), capsys.readouterr().out

    return command


@pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_command_answers_as_the_library_with_a_whole_design(run):
    table = TABLE.assign(w=np.arange(400) % 4, psu=np.arange(400) % 7)
    table["y"] = table["y"].where(table["w"] > 0)
    options = "--weights w --clusters psu --strata site --trim 0.25 --groups site --sensitivity"
    summary, printed = run(options, table)
    design = {"weights": table["w"], "clusters": table["psu"], "strata": table["site"]}
    fit = BayesianDRLearner(draws=60).fit(y=table["y"], t=table["t"], X=table[["age", "site"]], V="age", **design)
    fit = fit.trimmed(0.25)
    assert (summary["ate"], summary["ate_se"]) == pytest.approx((fit.ate(), fit.ate_stderr()))
    assert [row["effect"] for row in summary["groups"]] == pytest.approx(
        list(fit.group_effects(table["site"])["effect"])
    )
    assert summary["whole_sensitivity"][0]["robustness_value"] == pytest.approx(fit.sensitivity().robustness_value)
    effects = pd.read_csv("out/effects.csv")
    np.testing.assert_allclose(effects["effect"], fit.effect())
    assert effects["score"].count() == summary["n"] < 300 and summary["rows_dropped"] == 0
    assert abs(summary["ate"] - 1) < 0.4 and "site gives the strata, and is adjusted for too" in printed


def test_strata_of_cases_and_controls_are_no_covariate(run):
    cases = TABLE.assign(y=1 * (TABLE["y"] > 4))
    summary, printed = run("--strata status --exclude site", cases.assign(status=cases["y"]))
    assert "formed from the outcome" in printed and [row["covariate"] for row in summary["balance"]] == ["age"]


def test_predict_keeps_the_fits_missing_codes_and_warns_of_rows_outside(run):
    run("--missing -99 --keep-missing", TABLE.assign(age=TABLE["age"].mask(TABLE.index < 40, -99)))
    pd.DataFrame({"age": [-99, 140], "site": TABLE["site"][0]}).to_csv("new.csv", index=False)
    printed = run("predict out new.csv --out scored.csv")[1]
    assert pd.read_csv("scored.csv")["effect"][0] == pytest.approx(pd.read_csv("out/effects.csv")["effect"][0])
    assert printed.count("Warning: Outside the fit's data: 1 of the 2") == 1


@pytest.mark.parametrize(("of_controls", "is_warning"), [(30, False), (5, True)])
def test_each_arms_loss_of_outcomes_is_counted(run, of_controls, is_warning):
    lost = TABLE.groupby("t").cumcount() < np.where(TABLE["t"], 30, of_controls)
    summary, _ = run("--drop-missing --modifiers age", TABLE.assign(y=TABLE["y"].mask(lost)))
    (remark,) = [text for text in summary["warnings" if is_warning else "notes"] if "y is missing for" in text]
    assert f"{of_controls} of {(TABLE['t'] == 0).sum()}" in remark and f"30 of {TABLE['t'].sum()}" in remark


@pytest.mark.parametrize("kind", ["parquet", "feather"])
def test_a_factor_keeps_the_order_of_its_levels(tmp_path, kind):
    frame = pd.DataFrame({"risk": pd.Categorical(["High", "Low", "Mid", None], ["Low", "Mid", "Unused", "High"])})
    getattr(frame, f"to_{kind}")(tmp_path / f"d.{kind}")
    table = read_table(tmp_path / f"d.{kind}")
    assert (
        list(table.column("risk").cat.categories) == list(table.labels("risk").cat.categories) == ["Low", "Mid", "High"]
    )
