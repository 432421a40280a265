"""`drcate fit` with arms, a dose and a policy, and `drcate predict` on what it saves."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drcate
from drcate.cli import main

rng = np.random.default_rng(0)
SCRIPT = "<script>alert(1)</script>"
TABLE = pd.DataFrame({"age": rng.integers(20, 80, 400), "arm": rng.choice(["../a", SCRIPT, "=c"], 400)})
TABLE["hours"] = rng.gamma(5, size=400)
TABLE["y"] = (TABLE["arm"] == "=c") * (TABLE["age"] - 50) / 10 + TABLE["hours"] / 2 + rng.normal(0, 0.5, 400)
ARMS, DOSE = ("--treatment", "arm", "--arms"), ("--treatment", "hours", "--dose")
HIGHER = "--better", "higher"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv", index=False)

    def run_command(*words):
        usual = ["fit", "data.csv", "--outcome", "y", "--out", "out", "--outcome-model", "glm", "--draws", "100"]
        with pytest.raises(SystemExit) as ended:
            main([*words] if words[0] == "predict" else [*usual, "--all-columns", "--modifiers", "age", *words])
        return ended.value.code, "".join(capsys.readouterr())

    return run_command


def test_arms_and_their_policy_are_the_librarys(run, tmp_path, open_page):
    known = f"../a=0.3,{SCRIPT}=0.3,=c=0.4"
    options = "--policy-depth", "1", "--costs", "=c=0.5", "--control", "=c", "--propensity", known, "--missing", "-9"
    code, printed = run(*ARMS, *options, *HIGHER)
    learner = drcate.MultiArmDRLearner("glm", draws=100)
    chances = {"../a": 0.3, SCRIPT: 0.3, "=c": 0.4}
    fit = learner.fit(y=TABLE["y"], t=TABLE["arm"], X=TABLE[["age", "hours"]], V=["age"], propensity=chances)
    policy, summary = fit.policy_tree(1, {"=c": 0.5}, better="higher"), json.loads(Path("out/summary.json").read_text())
    assert code == 0 and policy.rules_.lines()[1] in printed
    np.testing.assert_allclose([row["mean"] for row in summary["policy"]], policy.value()["mean"])
    np.testing.assert_allclose(pd.read_csv("out/arms.csv")["score"], fit.scores().to_numpy().ravel())
    np.testing.assert_allclose(pd.read_csv("out/contrast-1/effects.csv")["effect"], fit.contrast("../a", "=c").effect())

    page = open_page(tmp_path / "out/report.html")
    assert page.locator("img").count() == 4 and f"{SCRIPT} against =c" in page.locator("a").all_inner_texts()
    leading = dict(zip(*(page.locator(f"{tag}.headline").all_inner_texts() for tag in ("dt", "dd")), strict=True))
    assert {name: float(text.split()[0]) for name, text in leading.items()} == pytest.approx(
        {f"{arm} against =c": fit.contrast(arm, "=c").ate() for arm in ("../a", SCRIPT)}, abs=0.01
    )

    Path("new.csv").write_text("age\n25\n75\n")
    assert run("predict", "out/policy.json", "new.csv", "--out", "arms.csv")[0] == 0
    assert list(pd.read_csv("arms.csv")["arm"].str.lstrip("'")) == list(policy.predict({"age": [25, 75]}))
    assert run("predict", "out", "new.csv", "--out", "effects.csv", "--control", "../a")[0] == 0
    found = pd.read_csv("effects.csv")
    np.testing.assert_allclose(found["effect"][2:], fit.contrast("=c", "../a").effect({"age": [25, 75]}))
    assert list(found["policy"][:2]) == list(pd.read_csv("arms.csv")["arm"])
    Path("new.csv").write_text("age\n25\n-9\n")
    assert run("predict", "out/policy.json", "new.csv", "--out", "arms.csv")[0] != 0


@pytest.mark.parametrize(("fitted", "control"), [("out", "=c"), ("out/fit.drcate", "../a")])
def test_a_folder_predicts_against_the_control_of_its_own_tables(run, fitted, control):
    run(*ARMS, "--control", "=c", "--propensity-model", "glm")
    code, printed = run("predict", fitted, "data.csv", "--out", "effects.csv")
    assert code == 0 and f"against '{control}'" in printed
    found, arms = pd.read_csv("effects.csv"), drcate.load("out/fit.drcate")
    assert set(found["against"].str.lstrip("'")) == {control}
    np.testing.assert_allclose(found["effect"][found["arm"] == SCRIPT], arms.contrast(SCRIPT, control).effect())


def test_a_dose_is_the_librarys_and_no_file_of_an_earlier_fit_stays(run):
    run(*ARMS, *HIGHER, "--policy-depth", "1")
    Path("out/contrast-1/notes.txt").write_text("mine")
    code, printed = run(*DOSE, "--validate")
    fit = drcate.DoseDRLearner("glm", draws=100).fit(y=TABLE["y"], t=TABLE["hours"], X=TABLE[["age", "arm"]], V=["age"])
    assert code == 0 and "The average slope: Validation" in printed
    curve = pd.read_csv("out/curve.csv")
    np.testing.assert_allclose(curve[["mean", "slope"]].T, [fit.curve()["mean"], fit.slope()["mean"]])
    left = {path.relative_to("out").as_posix() for path in Path("out").rglob("*") if path.is_file()}
    assert left == {*json.loads(Path("out/summary.json").read_text())["files"], "contrast-1/notes.txt"}
    assert "policy.json" not in left
    code, printed = run("predict", "out", "data.csv", "--out", "slopes.csv")
    assert code == 0 and "The average slopes of 400 rows" in printed
    np.testing.assert_allclose(pd.read_csv("slopes.csv")["effect"], fit.average_slope().effect())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (ARMS[:2], "--arms"),
        ((*ARMS, "--dose"), "Leave out --arms or --dose"),
        ((*DOSE, "--trim", "0.1"), "cannot go with --trim"),
        ((*ARMS, "--control", "d"), "no arm 'd'"),
        ((*ARMS, *HIGHER, "--costs", "2"), "takes each arm once"),
        ((*ARMS, *HIGHER, "--costs", "=c=dear"), "no column 'dear'"),
        ((*ARMS, *HIGHER, "--policy-depth", "5"), "1, 2 or 3"),
        ((*ARMS, "--costs", "=c=1"), "which way the outcome is better"),
        ((*DOSE, "--policy-depth", "2"), "--dose has none"),
        ((*DOSE, "--target", "treated"), "cannot go with --target"),
        (("--treatment", "hours", "--arms"), "--dose"),
        (("--treatment", "arm", "--dose"), "--arms"),
    ],
)
def test_a_bad_mix_is_refused_before_the_fit(run, options, message):
    code, printed = run(*options)
    assert code != 0 and message in printed and "Traceback" not in printed and not Path("out").exists()
