"""A config's figures and tables, from methods whose measures are known exactly."""

import contextlib
import itertools

import numpy as np
import pandas as pd
import pytest
from project import run_here

from drcate.study.config.schema import Figure, ResultTable
from drcate.study.grid.study import Study
from drcate.study.reports.design import design_of
from drcate.study.reports.excerpts import measure_table, summary_for
from drcate.study.reports.report import _differs_from_one
from drcate.study.reports.study_figures import caption, drawn
from drcate.study.reports.tables import escape, lay_out, summary_document, typeset, write_table
from drcate.study.storage.reading_back import read_study_table

OWN = '''
    import numpy as np

    def off(sample, at, rng, by, stderr=None):
        """It misses by a fixed amount for each covariate."""
        return dict(effect=np.full(len(at), by * sample.x.shape[1]), stderr=stderr and np.full(len(at), stderr))

    def signed(estimate, truth):
        return np.mean(estimate - truth)
'''
FORMULAS = {"propensity": 0.5, "baseline": 0, "effect": 0}
CONFIG = {
    "replicates": 3,
    "sample_sizes": [50, 80],
    "locations": 4,
    "measures": {"signed": "own.py:signed"},
    "methods": {
        "Near": {"function": "own.py:off", "options": {"by": 0.1, "stderr": 0.15}},
        "Bare": {"function": "own.py:off", "options": {"by": -0.3}},
    },
    "scenarios": {
        "swept": FORMULAS | {"sweep": {"p": [10, 2]}, "sample_sizes": 50, "methods": ["Near", "Bare"]},
        "bare": FORMULAS | {"p": 1, "methods": "Bare"},
        "grid": FORMULAS | {"sweep": {"p": [1, 2], "noise_sd": [1, 2]}, "sample_sizes": 50, "methods": "Bare"},
    },
}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("exhibits")):
        yield run_here(CONFIG, OWN)


def table_of(study, **keys):
    study = Study(study.config.model_copy(update={"tables": {"t": ResultTable(**keys)}}))
    write_table(study, "t")
    folder = study.results / "tables"
    return (folder / "t.tex").read_text().splitlines(), pd.read_csv(folder / "t.csv")


def figure_of(study, **keys):
    study = Study(study.config.model_copy(update={"figures": {"f": Figure(**keys)}}))
    figure = study.figures["f"]
    summary = summary_for(study, figure, *filter(None, [figure.against]))
    return drawn(study, figure, summary), caption(study, figure, summary)


def test_a_table_has_the_layout_of_wager_and_atheys_first(study):
    layout = {"rows": "p", "columns": ["measure", "method"], "labels": {"p": "d", "Near": "k-NN & co"}}
    tex, csv = table_of(study, scenarios="swept", measures=["mse", "coverage"], digits=2, mcse="last_digit", **layout)
    assert tex[tex.index(r"\toprule") + 1 : tex.index(r"\bottomrule")] == [
        r" & \multicolumn{2}{c}{MSE} & \multicolumn{1}{c}{Coverage} \\",
        r"\cmidrule(lr){2-3} \cmidrule(lr){4-4}",
        r"d & k-NN \& co & Bare & k-NN \& co \\",
        r"\midrule",
        r"10 & 1.00 (0) & 9.00 (0) & 0.00 (0) \\",
        r"2 & 0.04 (0) & 0.36 (0) & 1.00 (0) \\",
    ]
    assert "n = 50" in tex[3] and csv[["d", "MSE, Bare", "MSE, Bare (SE)"]].to_numpy().tolist() == [
        [10, 9, 0],
        [2, 0.36, 0],
    ]


def test_a_table_takes_the_users_measures_and_digits_for_each(study):
    tex, csv = table_of(
        study, scenarios="bare", measures=["signed", "rmse", "coverage"], digits={"signed": 1}, mcse="none"
    )
    assert r"50 & Bare & $-$0.3 & 0.300 \\" in tex and list(csv) == ["n", "Method", "signed", "RMSE"]


@pytest.mark.parametrize("factors", list(itertools.permutations(["p", "n", "method", "measure"], 2)))
def test_every_layout_has_each_number_once_and_no_empty_column(study, factors):
    keys = dict(zip(("rows", "columns"), factors, strict=True))
    tex, csv = table_of(study, scenarios=["swept", "bare"], measures=["signed", "coverage"], mcse="none", **keys)
    summary = read_study_table(study.results, "summary").query(
        "locations == 'random' and ~scenario.str.startswith('grid')"
    )
    expected = summary[["signed", "coverage"]].stack().dropna().round(3)
    numbers = csv.drop(columns=["Scenario", "p", "n", "Method", "Measure"], errors="ignore")
    assert sorted(numbers.stack().dropna()) == sorted(expected) and numbers.notna().any().all()
    assert {line.count(" & ") for line in tex if " & " in line} == {csv.shape[1] - 1}


def test_only_a_table_with_ses_says_that_they_are_in_brackets(study):
    summary = read_study_table(study.results, "summary")
    for rows in (summary, summary.assign(rmse_mcse=np.nan)):
        table = ResultTable(scenarios="bare", methods="Bare", measures="rmse")
        in_paper = typeset(table, lay_out(study, table, rows)).caption
        in_summary = summary_document({("bare", "random"): measure_table(rows, ["rmse"])})
        assert ("brackets" in in_paper) == ("brackets" in in_summary) == (rows is summary)


def test_latex_sets_greek_letters_and_leaves_no_command():
    assert escape("λ ≤ τ\n\\input{é}") == r"$\lambda$ $\leq$ $\tau$ \textbackslash{}input\{\'{e}\}"


def test_a_lone_method_without_ses_shows_its_plain_rmse_and_nothing_else(study):
    figure, words = figure_of(study, scenarios="bare")
    (ax,) = figure.axes
    assert ax.get_ylabel() == "RMSE" and "divided" not in words and "SE ratio" not in words
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 0.3)


@pytest.mark.parametrize("keys", [{}, {"against": "mse"}, {"scenarios": ["swept", "grid"]}])
@pytest.mark.parametrize("rmse", ["plain", "scaled"])
def test_every_kind_of_figure_takes_a_width_labels_and_either_rmse_and_has_no_empty_panel(study, keys, rmse):
    shared = {"scenarios": ["swept", "bare"], "measures": ["rmse", "coverage"], "width": 5.5, "rmse": rmse}
    figure, words = figure_of(study, labels={"swept": "Setting A", "Near": "Ours"}, **shared | keys)
    assert figure.get_figwidth() == pytest.approx(5.5) and figure.legends[0].texts[0].get_text() == "Ours"
    assert figure.axes[0].get_title().startswith("Setting A") and ("divided" in words) == (rmse == "scaled")
    points = [
        np.hstack([[], *(bars.lines[0].get_ydata() for bars in ax.containers if hasattr(bars, "lines"))])
        for ax in figure.axes
        if ax.lines
    ]
    assert all(np.isfinite(values.astype(float)).any() for values in points)
    assert np.nanmin(points[0].astype(float)) == pytest.approx(1 if rmse == "scaled" or "against" in keys else 0.2)


def test_the_design_speaks_of_what_the_study_used(study):
    design = design_of(study, read_study_table(study.results, "summary"), ["rmse", "signed"])
    words = " ".join(f"{lead} {text}" for paragraphs in design.values() for lead, text in paragraphs)
    said = ["We varied p over 10 and 2.", "3 data sets for each setting, of 50 or 80 rows", "at 4 locations"]
    said += ["Bare is the function off in own.py. It misses by a fixed amount for each covariate. We set by = -0.3."]
    assert [text for text in said if text not in words] == []
    assert [word for word in ("overlap", "basis", "cluster", "coverage", "dose") if word in words.lower()] == []


def test_a_factor_that_a_scenario_lacks_is_a_dash_and_no_ditto(study):
    tex, _ = table_of(
        study, scenarios=["swept", "bare"], methods="Bare", measures="rmse", rows=["p", "n"], caption="Mine"
    )
    assert any(line.startswith("-- & 50 & ") for line in tex) and "{Mine. Monte Carlo" in tex[3]


def test_the_rmse_is_plain_if_a_panel_has_one_method_and_the_legend_has_what_is_drawn(study):
    assert figure_of(study, scenarios=["swept", "bare"])[0].axes[0].get_ylabel().startswith("RMSE")
    figure, _ = figure_of(study, scenarios="swept", measures="coverage")
    assert [text.get_text() for text in figure.legends[0].texts] == ["Near"]


def test_a_tie_is_judged_by_the_ratio_that_is_shown_whichever_method_comes_first():
    ratio, mcse = pd.Series([0.136, 0.9, 0.9, 0, 0.5]), pd.Series([0.093, 0.06, 0.04, 0, np.nan])
    expected = [True, False, True, True, False]
    assert _differs_from_one(ratio, mcse).tolist() == expected
    assert _differs_from_one(1 / ratio, mcse / ratio**2).tolist() == expected
