"""`drcate fit --instrument`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drcate
from drcate.cli import main

rng = np.random.default_rng(0)
TABLE = pd.DataFrame({"age": rng.integers(20, 80, 400), "arm": rng.choice(["A", "B"], 400)})
TABLE["region"] = rng.choice(["north", "south"], 400)
TABLE["took"] = np.where((TABLE["arm"] == "B") & (TABLE["region"] == "north") & (rng.random(400) < 0.8), "yes", "no")
TABLE["score"] = 2 * (TABLE["took"] == "yes") + rng.normal(size=400)


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv", index=False)

    def run_command(words, usual="fit data.csv --outcome score --treatment took --out out --draws 60"):
        with pytest.raises(SystemExit) as ended:
            main([*usual.split(), *words.split()])
        return ended.value.code, " ".join("".join(capsys.readouterr()).split())

    return run_command


def test_the_command_is_the_library_and_its_report_states_the_assumptions(run, tmp_path, open_page):
    code, printed = run("--instrument arm=B --all-columns --groups region")
    given = {"y": TABLE["score"], "t": TABLE["took"], "instrument": TABLE["arm"] == "B", "X": TABLE[["age", "region"]]}
    fit, summary = drcate.BayesianDRLearner(draws=60).fit(**given), json.loads(Path("out/summary.json").read_text())
    assert code == 0 and "took = yes, against no, among the compliers" in printed and summary["ate"] == fit.ate()
    assert summary["instrument"]["compliers"] == pytest.approx(0.4, abs=0.07) and summary["groups"][1]["upper"] is None
    page = open_page(tmp_path / "out" / "report.html").inner_text("body")
    assert "only through the treatment" in page and "every confounder" not in page
    assert run("predict out data.csv --out new.csv", "")[0] == 0
    np.testing.assert_allclose(pd.read_csv("new.csv")["effect"], fit.effect())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--instrument arm --all-columns", "--instrument 'arm=VALUE'"),
        ("--instrument arm=C --all-columns", "no value 'C'"),
        ("--instrument arm=B --covariates age,arm", "arm is the instrument"),
        ("--instrument arm=B --all-columns --validate --target treated", "cannot go with --target"),
    ],
)
def test_refusals(run, words, message):
    code, printed = run(words)
    assert code != 0 and message in printed
