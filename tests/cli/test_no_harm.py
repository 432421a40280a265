"""The command loses no file, shows no row, and gives no answer to a question that was not asked."""

import html
import json
import os
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from people import people

import drcate
from drcate.cli import main
from drcate.estimator.reporting.cautions import typical_rows
from drcate.inputs.data import prepare

TABLE = people(200)
USUAL = "fit data.csv --outcome score --treatment arm --out out --outcome-model glm --draws 60"
TRIAL = "--propensity 0.5"
RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    """Runs a command, or the usual fit on a frame, and gives the exit code and what was printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("drcate.cli.fit_report.svg_address", lambda figure: "data:,")  # most of a small fit's time

    def run_command(words, frame=TABLE):
        if not words.startswith("predict"):
            frame.to_csv("data.csv", index=False)
            words = f"{USUAL} {words}"
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(words))
        return ended.value.code, "".join(capsys.readouterr())

    return run_command


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_bytes())


def report(folder="out"):
    return html.unescape(Path(folder, "report.html").read_text(encoding="utf-8"))


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["report.html", "summary.json", "fit.drcate", "contrast-2/effects.csv", "contrast-1"])
def test_a_users_file_under_a_results_name_stops_the_fit(run, name):
    Path("out", name).parent.mkdir(parents=True)
    Path("out", name).write_text('{"files": ["summary.json"]}')
    code, printed = run(TRIAL)
    assert code == 1 and f"{name}. Move them" in printed
    assert set(files()) == {Path("out", name), Path("data.csv")}


def test_only_unchanged_results_are_replaced(run, monkeypatch):
    run(f"{TRIAL} --modifiers age --policy-depth 1 --better higher")
    assert run("predict out data.csv --out scored.csv")[0] == run("predict out data.csv --out scored.csv")[0] == 0
    Path("arms.csv").write_text("row,arm\n1,drug\n")
    before = files()
    for name in ("data.csv", "arms.csv", "out/policy.csv", "out/report.html", "out"):
        assert "would overwrite" in run(f"predict out scored.csv --out {name}")[1]
    for saved in map(drcate.load, ("out/fit.drcate", "out/policy.json")):
        with pytest.raises(drcate.DrcateError, match=r"would overwrite data\.csv"):
            saved.save("data.csv")

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patched:
        patched.setattr("drcate.cli.fit_outputs.write_report", interrupt)
        assert run(f"{TRIAL} --seed 1")[0] != 0
    assert files() == before

    Path("out/effects.csv").write_bytes(before[Path("out/effects.csv")] + b"my own remark\n")
    assert "effects.csv. Move them" in run(TRIAL)[1]
    Path("out/effects.csv").rename("out/mine.csv")
    assert run(TRIAL)[0] == 0 and {path.name for path in Path("out").iterdir()} == {*summary()["files"], "mine.csv"}
    assert "policy.json" not in summary()["files"]


@pytest.mark.parametrize("listed", [{}, {"files": ["coefficients.csv", "effects.csv", "summary.json"]}])
def test_the_folder_of_an_earlier_release_is_replaced(run, listed):
    shutil.copytree(RELEASED / "fit", "out")
    Path("out/summary.json").write_text(json.dumps(summary() | listed))
    assert run(TRIAL)[0] == 0 and summary()["n"] == len(pd.read_csv("out/effects.csv")) == 200


def test_rows_stay_with_their_owner_and_the_report_can_be_traced(run):
    frame = TABLE.assign(score=[7777.25, *TABLE["score"][1:]], ward=["Solo", "Solo", *TABLE["region"][2:]])
    options = "--covariates age --arms --groups ward --sensitivity --seed 4711 --policy-depth 1 --better higher"
    umask = os.umask(0o022)
    try:
        code, printed = run(f"{options} --propensity-model glm", frame)
        run("predict out data.csv --out scored.csv")
    finally:
        os.umask(umask)
    public = {path.name for path in files() if path.stat().st_mode & 0o077}
    assert code == 0 and public == {"data.csv", "report.html", "importance.csv"}
    assert "7,777" in printed and pd.read_csv("out/contrast-1/influence.csv")["outcome"][0] == 7777.25
    assert "Solo" in [row["ward"] for row in summary("out/contrast-1")["groups"]]
    for page in (report(), report("out/contrast-1")):
        assert "Wild values: score in 1 row" in page and not re.search("7,?777|Solo", page)
        assert f"drcate {drcate.__version__}, with the seed 4711" in page and f"drcate {USUAL} {options}" in page
    assert (summary()["version"], summary()["seed"]) == (drcate.__version__, 4711)


def test_a_report_names_no_category_or_group_of_very_few(run):
    frame = TABLE.assign(clinic=["a", "b"] * 99 + ["b", "rare one"], ward=["Solo", *TABLE["region"][1:]])
    code, printed = run(f"{TRIAL} --covariates age,clinic --modifiers age --groups ward --target treated", frame)
    assert code == 0 and "Solo" in printed and "rare one" in str(summary()["balance"])
    assert "clinic[a rare category]" in report() and not re.search("Solo|rare one", report())


def test_a_report_counts_only_the_targets_rows_of_a_group(run):
    frame = TABLE.assign(ward=["Few"] * 20 + ["Mid"] * 40 + ["Most"] * 140, arm=[1, 1] + [0] * 18 + [0, 1] * 90)
    for target, is_shown in {"control": True, "treated": False}.items():
        code, printed = run(f"--covariates age --groups ward --target {target} --sensitivity", frame)
        assert code == 0 and "Few" in printed and "<td>Most</td>" in report()
        assert ("<td>Few</td>" in report()) == ("weakest group" in report()) == is_shown


def test_rows_are_never_described_by_what_very_few_have():
    rng = np.random.default_rng(0)
    age = np.arange(200.0)
    data = prepare(rng.normal(size=200), age % 2, pd.DataFrame({"age": age}), None, None)
    assert typical_rows(data, age >= 195) == " They are typically those where age >= 195."
    assert typical_rows(data, age >= 196) == ""


@pytest.mark.parametrize("rare", ["a Solo", "z Solo"])
def test_a_report_gives_no_effect_of_a_modifiers_rare_category(run, monkeypatch, rare):
    drawn = []
    monkeypatch.setattr("drcate.cli.fit_report.svg_address", lambda figure: drawn.extend(figure.findobj(Text)) or "x")
    frame = TABLE.assign(clinic=[rare] * 4 + ["b", "c"] * 98, arm=[0, 1] * 2 + [0, 0, 1, 1] * 49)
    frame["score"] += 50 * frame["arm"] * (frame["clinic"] == "b") - 25 * frame["arm"]
    code, printed = run(f"{TRIAL} --covariates clinic --basis linear --policy-depth 1 --better higher", frame)
    texts, intercept = " ".join(text.get_text() for text in drawn), summary()["coefficients"][0]["term"]
    assert code == 0 and "Solo" in printed and "Solo" not in report() + texts
    assert "a rare category" in report() and "rarer categories" not in texts  # the others' effects would give theirs
    assert (f"<td>{intercept}</td>" in report()) == (rare == "z Solo")


def test_a_report_tells_nothing_of_very_few_in_its_notes_tables_or_rules(run):
    rest = np.arange(200) >= 3
    frame = TABLE.assign(flag=1 * ~rest, arm=np.arange(200) % 2, site=["Solo", *["a", "b"] * 99, "a"])
    frame = frame.assign(score=frame["score"] + frame["arm"] * (3 - 50 * ~rest), dx=np.where(rest, "Flu", "Rare"))
    frame.loc[0, "dx"], frame["born"] = "rare", ["13/01/21", *(f"{1 + k % 28}/2/{60 + k % 30}" for k in range(199))]
    options = "--covariates flag,dx,born --modifiers flag --strata site --groups dx --policy-depth 1 --better higher"
    code, printed = run(f"{TRIAL} {options}", frame)
    assert code == 0 and all(word in printed for word in ("'Solo'", "'rare'", "1960", "if flag"))
    assert (
        not re.search(r"Solo|'[Rr]are'|1960|if flag|<td>(Flu|Rare|intercept)<", report()) and "--min-leaf 5" in report()
    )

    doses = TABLE.assign(arm=[1234.5, *np.linspace(1, 100, 199)])
    assert run("--dose --covariates age --propensity-model glm", doses)[0] == 0
    assert "the highest" in report() and not re.search("1,?23[45]", report())


def test_predict_reads_short_years_as_the_fit_did_and_keeps_what_was_added_to_its_table(run):
    born = pd.date_range("1935-01-03", "2018-12-01", 200).round("D")
    assert run(f"{TRIAL} --covariates born", TABLE.assign(born=born.strftime("%d/%m/%y")))[0] == 0
    Path("new.csv").write_text("born\n15/03/35\n28/07/15\n")
    assert run("predict out new.csv --out scored.csv")[0] == 0
    fit = drcate.load("out/fit.drcate")
    expected = fit.effect({"born": pd.to_datetime(["1935-03-15", "2015-07-28"])})
    np.testing.assert_allclose(
        [pd.read_csv("scored.csv")["effect"], fit.effect(pd.read_csv("new.csv"))], [expected] * 2
    )

    Path("scored.csv").write_text(Path("scored.csv").read_text() + "my notes\n")
    assert (
        "lines added" in run("predict out new.csv --out scored.csv")[1] and "my notes" in Path("scored.csv").read_text()
    )


def test_the_outcome_with_a_little_noise_is_a_near_copy(run):
    frame = TABLE.assign(again=TABLE["score"] + np.random.default_rng(0).normal(0, 0.2, 200))
    assert "give it away: again." in run("--all-columns", frame)[1]


def test_the_covariates_are_asked_for_in_a_form_that_can_be_given_back(run):
    frame = TABLE.rename(columns={"age": "age, in years", "income": "it's $HOME"})
    code, printed = run("--modifiers region", frame)
    assert code == 1 and "must precede the treatment" in printed and not Path("out").exists()
    assert run(f"{TRIAL} --covariates {printed.splitlines()[1]}", frame)[0] == 0
    assert list(drcate.load("out/fit.drcate").data_.covariates.columns) == list(frame.columns[2:])


def test_a_trial_adjusts_for_no_column_that_was_not_named(run):
    rng = np.random.default_rng(0)
    t = rng.integers(2, size=400)
    pressure = rng.normal(size=400) - 3 * t
    assert run(TRIAL, pd.DataFrame({"arm": t, "later": pressure, "score": pressure + rng.normal(size=400)}))[0] == 0
    assert summary()["ate_lower"] < -3 < summary()["ate_upper"] and summary()["balance"] == []


def test_a_near_copy_of_the_outcome_is_refused_unless_it_is_named(run):
    days = np.ceil(np.random.default_rng(0).exponential(60, 200)).clip(max=30)
    frame = TABLE.assign(score=1 * (days < 30), days=np.where(TABLE.index == np.argmin(days), 30, days))
    for options in ("", "--all-columns", "--exclude income"):
        code, printed = run(options, frame)
        assert code == 1 and "near copies of the outcome score, or give it away: days." in printed
    assert "Warning: A copy of the outcome: days" in run(f"{TRIAL} --covariates days", frame)[1]


def test_columns_that_share_a_name_are_excluded_together(run):
    frame = pd.concat([TABLE, TABLE[["region"]]], axis=1)
    assert "2 columns called 'region'" in run(f"{TRIAL} --all-columns", frame)[1]
    assert run(f"{TRIAL} --exclude region", frame)[0] == 0
    assert [row["term"] for row in summary()["coefficients"]] == ["intercept", "age", "income"]


@pytest.mark.parametrize("kind", ["--trim 0.3", "--arms", "--dose --treatment income"])
def test_the_estimand_says_that_rows_were_dropped(run, kind):
    frame = TABLE.assign(score=TABLE["score"].mask(TABLE.index < 50))
    code, printed = run(f"--covariates age --drop-missing --propensity-model glm {kind}", frame)
    saved = drcate.load("out/fit.drcate")
    estimands = [json.loads(path.read_bytes())["estimand"] for path in Path("out").rglob("summary.json")]
    assert code == 0 and "whole population" not in printed + report()
    assert all("50 of the 200 rows" in text for text in (*estimands, saved.summary().estimand))


def test_a_policy_for_a_death_spares_lives(run):
    drug = TABLE["arm"] == "drug"
    frame = TABLE.assign(score=np.where(np.random.default_rng(0).random(200) < 0.1 + 0.6 * drug, "Yes", "No"))
    assert "--better lower" in run(f"{TRIAL} --policy-depth 1", frame)[1]
    printed = run(f"{TRIAL} --policy-depth 1 --costs 0.01 --better lower", frame)[1]
    assert pd.read_csv("out/policy.csv")[["arm", "better"]].drop_duplicates().to_numpy().tolist() == [
        ["placebo", "lower"]
    ]
    predicted = run("predict out/policy.json data.csv --out arms.csv")[1]
    assert all("Lower is better for the risk of score = Yes" in text for text in (printed, report(), predicted))


def test_a_question_without_an_answer_leaves_the_others(run):
    frame = TABLE.assign(score=1 * (TABLE["score"] > 3.5), site=np.where(TABLE.index < 10, "new", "old"))
    frame.loc[:9, "score"] = 0
    options = "--covariates age --propensity-model glm --groups site --sensitivity"
    assert run(f"{options} --scale ratio", frame)[0] == 0
    assert [row["effect"] is None for row in summary()["groups"]] == [True, False]
    assert "There is no ratio for new" in report() and ">nan<" not in report() and "whole_sensitivity" in summary()

    code, printed = run(
        f"{options} --scale odds_ratio --clusters site", frame.assign(score=TABLE["score"], site=TABLE.index % 20)
    )
    assert code == 1 and [text.partition(" has no")[0] for text in summary()["lacking"]] == [
        "--scale",
        "--groups",
        "--sensitivity by group",
    ]
    assert summary()["sensitivity"] and all(text in report() and text in printed for text in summary()["lacking"])


def test_arms_keep_the_files_names_and_are_shown_against_the_control(run):
    offer = np.resize([2, 0, 1], 200)
    frame = TABLE.assign(arm=np.array(["5%", "None", "10%"])[offer], score=offer + TABLE["age"] / 500)
    run("--arms --control 10% --propensity None=0.33,5%=0.33,10%=0.34 --costs 10%=1 --better lower", frame)
    means, pairs = summary()["estimates"].values()
    assert [row["arm"] for row in means] == ["None", "5%", "10%"] and summary()["control"] == "10%"
    found = [(row["arm"], row["against"], round(row["effect"])) for row in pairs]
    assert found == [("None", "10%", -1), ("5%", "10%", -2), ("5%", "None", -1)]


def test_the_report_hides_rare_names_whatever_their_punctuation(run):
    frame = TABLE.assign(score=1 * (TABLE["score"] > 3.5), site=np.where(TABLE.index < 4, "Aleut", "other"))
    frame = frame.assign(job=np.where(TABLE.index.isin([5, 6]), "Ladies' prison chaplain", "other"))
    frame.loc[:3, "score"] = 0
    printed = run("--covariates age,job --propensity-model glm --groups site --scale ratio --basis linear", frame)[1]
    assert all(name in printed and name not in report() for name in ("Aleut", "chaplain"))


def test_a_target_that_needs_no_overlap_gets_no_warning_but_the_average_of_everyone_is_marked(run):
    frame = TABLE.assign(arm=TABLE["arm"].mask(TABLE["age"] < 40, "placebo"))
    code, printed = run("--covariates age --target treated --outcome-model auto", frame)
    assert code == 0 and summary()["warnings"] == [] and "which is partly extrapolated" in printed
    assert any("not on the target's" in note and "where age <= " in note for note in summary()["notes"])


def test_the_command_contrasts_two_doses_and_predict_follows_it(run):
    words = "--covariates age --dose --treatment income --propensity-model glm --basis linear --contrast"
    code, printed = run(f"{words} 40000,10000 --scale ratio")
    effect = drcate.load("out/fit.drcate").contrast(40_000, 10_000)
    assert code == 0 and "40000 against 10000" in printed and summary("out/contrast-1")["ate"] == effect.ate()
    run("predict out data.csv --out scored.csv")
    assert pd.read_csv("scored.csv")["effect"].to_numpy() == pytest.approx(effect.effect())
    assert "two different doses" in run(f"{words} 5")[1]


def test_costs_may_be_a_column_and_the_verdict_comes_first(run):
    frame = TABLE.assign(price=10.0 * (TABLE["age"] > 50))
    code, printed = run(f"{TRIAL} --covariates age --better higher --policy-depth 1 --costs drug=price", frame)
    assert code == 0 and 0 < printed.index("beats the best single arm") < printed.index("if age <= 50.5: drug")
    assert 0 < report().index("beats the best single arm") < report().index("if age")
