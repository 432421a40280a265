import csv
import json

import numpy as np
import pandas as pd
import pytest
from people import people

from drcate import BayesianDRLearner
from drcate.cli import main

TABLE = people()


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Runs `drcate fit` on a frame, and gives the exit code and what was printed."""
    monkeypatch.chdir(tmp_path)

    def run_on(frame, *options, name="data.csv"):
        frame.to_csv(name, index=False)
        usual = ["--outcome", "score", "--treatment", "arm", "--out", "out", "--outcome-model", "glm", "--draws", "200"]
        with pytest.raises(SystemExit) as ended:
            main(["fit", name, *usual, *options, *["--all-columns"] * ("covariates" not in "".join(options))])
        return ended.value.code, "".join(capsys.readouterr())

    return run_on


def test_the_files_hold_what_the_library_gives(run, tmp_path):
    gaps = TABLE.assign(age=TABLE["age"].mask(TABLE.index < 2))
    code, printed = run(gaps, "--drop-missing", "--modifiers", " AGE,region", "--weighting", "overlap", "--seed", "3")
    rows = TABLE[2:]
    model = BayesianDRLearner("glm", draws=200, weighting="overlap", seed=3)
    model.fit(y=rows["score"], t=rows["arm"], X=rows[["age", "income", "region"]], V=rows[["age", "region"]])

    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (code, summary["n"], summary["rows_dropped"]) == (0, 298, 2)
    assert (summary["ate"], summary["ate_se"]) == pytest.approx((model.ate(), model.ate_stderr()))
    assert "Dropped 2 of 300 rows" in printed and "overlap population" in printed
    effects = pd.read_csv("out/effects.csv")
    assert list(effects["row"]) == list(range(3, 301))
    np.testing.assert_allclose(effects["upper"], model.effect_interval()[1])
    np.testing.assert_allclose(pd.read_csv("out/coefficients.csv")["stderr"], model.coefficients()["stderr"])


@pytest.mark.slow
def test_names_and_labels_stay_text(run, tmp_path, open_page):
    script, formula, dollars = "<script>alert(1)</script>", "=1+1", r"$\frac{$ {{ 7*7 }} 年龄"
    frame = TABLE.rename(columns={"age": script, "income": formula, "region": dollars})
    frame = frame.replace({"drug": "<img src=x onerror=alert(2)>", "north": "\x1b[2Jnorth"})
    code, printed = run(frame)
    assert code == 0 and "\x1b" not in printed

    page = open_page(tmp_path / "out/report.html")
    assert page.locator("img").count() == 5
    assert all(text in page.inner_text("body") for text in (script, formula, dollars, "<img src=x", "Average effect"))
    with (tmp_path / "out/coefficients.csv").open(encoding="utf-8") as file:
        assert "'=1+1" in [row["term"] for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (TABLE.assign(age=TABLE["age"].mask(TABLE.index < 4)), [], ["4 rows", "age (4)", "--drop-missing"]),
        (TABLE.assign(empty=np.nan), ["--drop-missing"], ["empty (300)", "--exclude"]),
        (TABLE.replace({"placebo": "diet"}), [], ["'diet' and 'drug'", "--treated"]),
        (TABLE.assign(age=["old", *TABLE["age"][1:]]), [], ["column age, row 2", "'old'"]),
        (TABLE, ["--covariates", "age,incme"], ["no column 'incme'", "Did you mean 'income'?"]),
        (TABLE, ["--covariates", "age", "--all-columns"], ["cannot go with --covariates"]),
        (TABLE, ["--covariates", "age", "--benchmark", "income"], ["--benchmark takes covariates", "income"]),
        (TABLE, ["--better", "lower"], ["--policy-depth or --costs"]),
        (TABLE, ["--modifiers", "score"], ["score is the outcome or the treatment"]),
        (TABLE, ["--out", "data.csv/out"], ["data.csv is not a folder"]),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(run, tmp_path, frame, options, words):
    code, printed = run(frame, *options)
    assert code == 1 and printed.count("\n") == 1
    assert [word for word in words if word not in printed] == []
    assert not (tmp_path / "out").exists()


def test_the_input_is_never_overwritten(run):
    assert run(TABLE, "--out", ".", name="effects.csv") == (
        1,
        "Error: The results would overwrite effects.csv. Choose another --out.\n",
    )


@pytest.mark.slow
def test_designs_and_questions_reach_the_files_and_the_page(run, tmp_path, open_page):
    frame = TABLE.assign(school=TABLE.index // 10, w=1 + TABLE.index % 3, age=TABLE["age"].mask(TABLE.index < 9))
    design = ["--weights=w", "--clusters=school", "--keep-missing", "--basis=flexible"]
    code, printed = run(
        frame, *design, "--target=treated", "--scale=ratio", "--groups=region", "--validate", "--benchmark=age"
    )
    model = BayesianDRLearner("glm", draws=200, basis="flexible", missing="keep")
    model.fit(
        y=frame["score"],
        t=frame["arm"],
        X=frame[["age", "income", "region"]],
        weights=frame["w"],
        clusters=frame["school"],
    )
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (code, summary["missing"], summary["design"]["clusters"]) == (0, {"age": 9}, 30)
    assert summary["average"][0]["effect"] == pytest.approx(model.ate("treated", "ratio"))
    assert [row["region"] for row in summary["sensitivity"]] == ["east", "north", "süd"]
    np.testing.assert_allclose(pd.read_csv("out/effects.csv")[["effect", "score"]].T, [model.effect(), model.scores()])
    assert pd.read_csv("out/importance.csv")["modifier"][0] == "region"
    page = open_page(tmp_path / "out/report.html")
    for heading in ("Ratio among the treated, by region", "Validation", "Unmeasured confounding"):
        assert heading in printed and heading in page.locator("h3").all_inner_texts()

    assert "Validation" not in run(TABLE, "--basis=linear")[1] + (tmp_path / "out/report.html").read_text()
    assert not (tmp_path / "out/importance.csv").exists()


def test_a_trial_needs_no_covariates(run):
    code, printed = run(TABLE, "--propensity=0.5", "--no-covariates")
    assert code == 0 and "known" in printed
    assert run(TABLE.assign(chance=0.2 + TABLE["age"] / 150), "--propensity=chance")[0] == 0
    assert list(pd.read_csv("out/coefficients.csv")["term"]) == [
        "intercept",
        "age",
        "income",
        "region[north]",
        "region[süd]",
    ]


def test_a_question_that_is_refused_does_not_lose_the_fit(run, tmp_path):
    code, printed = run(TABLE, "--scale=odds_ratio")
    assert code == 1 and "needs a binary outcome" in printed and (tmp_path / "out/fit.drcate").exists()


def test_predict_scores_a_new_file(run, capsys):
    run(TABLE.assign(grade=TABLE.index % 3), "--categorical=grade")

    def predict(frame, out="new/effects.csv"):
        frame.to_csv("new.csv", index=False, sep=";")
        with pytest.raises(SystemExit) as ended:
            main(["predict", "out", "new.csv", "--out", out])
        return ended.value.code, "".join(capsys.readouterr())

    new = TABLE[:5].assign(grade=[0.0, 1, 2, 0, 1], region=TABLE["region"].str.upper()).iloc[:, ::-1]
    assert predict(new)[0] == 0
    columns = ["row", "effect", "lower"]
    pd.testing.assert_frame_equal(pd.read_csv("new/effects.csv")[columns], pd.read_csv("out/effects.csv")[columns][:5])
    assert "no column 'age'" in predict(new.drop(columns="age"))[1]
    assert "did not see: west" in predict(new.assign(region="west"))[1]
    assert "missing values, in age" in predict(new.assign(age=[None, 1, 2, 3, 4]))[1]
    assert "would overwrite" in predict(new, "new.csv")[1]
