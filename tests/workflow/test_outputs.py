"""One whole run in which much goes wrong: replicates fail, a cell fails, and there is no network."""

import json
import re
import shlex
import shutil
import socket
import subprocess

import pandas as pd
import pytest
from project import SCENARIO, Project

from drcate.cli import main

AWKWARD = r"50% <i>luck</i> & $\frac{_ [é] 运 ~^#"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        project = Project(
            tmp_path_factory.mktemp("run"),
            extends="nhanes.yaml",
            nhanes={"url": f"http://127.0.0.1:{deaf.getsockname()[1]}"},
            replicates=8,
            sample_sizes=[50, 60],
            methods={
                "Means": {"function": "mine.py:means"},
                AWKWARD: {"function": "mine.py:means", "options": {"fail_below": 0.6, "fail_at_n": 60}},
            },
            tables={"t": {"scenarios": "2024_a.b", "rows": "n", "columns": ["measure", "method"], "caption": AWKWARD}},
            claims={"c": {"says": AWKWARD, "checks": {"scenarios": "2024_a.b", "rules": "rmse[Means] < 9"}}},
            scenarios={"2024_a.b": SCENARIO | {"title": "<script>alert(1)</script> $", "methods": ["Means", AWKWARD]}},
        )
        # The usual cache may hold the NHANES files already.
        return project, project.run(succeeds=False, DRCATE_CACHE=str(tmp_path_factory.mktemp("cache")))


def test_failures_are_counted_and_the_run_ends_with_an_error(run):
    project, output = run
    summary = pd.read_csv(project.results / "summary.csv").query("locations == 'random'").set_index(["method", "n"])
    assert list(summary["replicates"]) == [8] * 4 and list(summary.loc["Means", "failures"]) == [0, 0]
    assert 0 < summary.loc[(AWKWARD, 50), "failures"] < summary.loc[(AWKWARD, 60), "failures"] == 8
    assert list(summary.loc[AWKWARD, "rmse"].isna()) == [False, True]
    assert f"Every replicate failed for {AWKWARD} in 2024_a.b at n = 60" in output
    failures = pd.read_csv(project.results / "failures.csv")
    assert list(failures["error"]) == ["ArithmeticError: <b>no luck</b>"] * summary["failures"].sum()


def test_the_printed_command_reruns_a_failure_in_the_foreground(run, monkeypatch):
    project, output = run
    monkeypatch.chdir(project.folder)
    with pytest.raises(ArithmeticError, match="no luck"):
        main(shlex.split(re.search(r"drcate (replicate .*)", output)[1]))


def test_without_a_network_the_figures_are_drawn_and_a_message_says_what_to_do(run):
    project, output = run
    assert "nhanes: {folder: PATH}" in output and "Traceback" not in output
    assert (project.folder / "figures/s/2024_a.b.png").read_bytes().startswith(b"\x89PNG")
    assert (project.folder / "figures/s/2024_a.b.pdf").read_bytes().startswith(b"%PDF")


def test_the_record(run):
    record = json.loads((run[0].results / "record.json").read_text(encoding="utf-8"))
    assert record["config"]["settings"]["clip"] == 0.01
    assert set(record["cpu_seconds_by_method"]) == {"Means", AWKWARD}
    assert record["made_by"][0]["versions"]["pandas"] == pd.__version__ and record["made_by"][0]["code"]


def test_the_report_in_a_browser(run, open_page):
    project, _ = run
    page = open_page(project.results / "report.html")
    ademp = ["Aims", "Data-generating mechanisms", "Estimands", "Methods", "Performance measures"]
    assert page.locator("h3").all_inner_texts() == ademp
    assert page.locator("img").count() == 2
    assert all(page.locator(link.get_attribute("href")).count() == 1 for link in page.locator("nav a").all())
    page.locator("summary").first.click()
    row = pd.read_csv(project.results / "summary.csv").iloc[0]
    shown = [AWKWARD, "<script>alert(1)</script>", "<b>no luck</b>", f"{row['rmse']:.3f} ({row['rmse_mcse']:.3f})"]
    shown += [f"Inconclusive: {AWKWARD}", "RMSE ratio"]
    assert not [word for word in ("overlap", "cluster", "dose", "Sampler", "BART") if word in page.inner_text("body")]
    assert [text for text in shown if text not in page.inner_text("body")] == []


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_tables_compile(run, tmp_path):
    results = run[0].results
    shutil.copy(results / "tables" / "t.tex", tmp_path)
    paper = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{t}\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    for source in (results / "summary.tex", tmp_path / "paper.tex"):
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", source]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0 and (tmp_path / f"{source.stem}.pdf").exists(), done.stdout
