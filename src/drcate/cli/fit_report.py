"""The pages that `drcate fit` writes. They are for passing on, so they show no single row's values."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from drcate.cli.analysis import WholeAnalysis
from drcate.cli.decisions import Decided
from drcate.cli.discretion import common_terms, discreet, discreet_rules, rare_levels
from drcate.cli.questions import Answer, Answers
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.effects import Effects
from drcate.estimator.questions.sensitivity import Sensitivity
from drcate.estimator.reporting.cautions import RARE
from drcate.estimator.reporting.overview import facts_of, models_of
from drcate.estimator.reporting.printing import by_importance
from drcate.figures.check_plots import plot_sensitivity, plot_validation
from drcate.figures.comparisons import MOST_COVARIATES, draw_balance, draw_forest
from drcate.figures.decision_plots import draw_rules, plot_dose_curve, plot_gain_curve
from drcate.figures.grids import wrapped_panels
from drcate.figures.plots import draw_importance, draw_modifier, plot_propensities, plot_sorted_effects
from drcate.figures.style import house_style, svg_address
from drcate.inputs.data import Data
from drcate.output.pages import write_page
from drcate.output.tables import rounded

SHOWN_MODIFIERS = SHOWN_GROUPS = 6
MOST_IMPORTANT = 15
MOST_IN_A_FOREST = 80


class Origin(NamedTuple):
    """What it takes to make the same results again."""

    source: str  # the file's name
    version: str
    command: str
    seed: int


def write_report(
    folder: Path, fit: Effects, origin: Origin, answers: Answers, importance: pd.DataFrame, decided: Decided | None
) -> None:
    summary, tests = fit.summary(), fit.modifier_tests()
    balance = summary.balance.rename(rare_levels(fit.data_))
    tables = {
        "coefficients": common_terms(fit.data_, summary.coefficients),
        "importance": importance,
        "tests": tests,
        "balance": balance,
    }
    figures = {
        "sorted_effects": _panel(lambda ax: plot_sorted_effects(fit, ax)),
        "curves": _curves(fit, list(tests.index[:SHOWN_MODIFIERS])),
    }
    if not fit.data_.has_dose:
        figures["propensities"] = _panel(lambda ax: plot_propensities(fit, ax))
    if (lines := min(len(summary.balance), MOST_COVARIATES)) and not fit.data_.has_dose:
        figures["balance"] = _panel(lambda ax: draw_balance(ax, balance), lines + 1)
    if lines := min(len(importance), MOST_IMPORTANT):
        figures["importance"] = _panel(lambda ax: draw_importance(ax, importance.head(MOST_IMPORTANT)), lines)
    estimates, overlap, details = by_importance(summary)
    write_page(
        folder / "report.html",
        "fit.html",
        title=summary.contrast,
        origin=origin,
        summary=summary,
        cautions=discreet(summary.warnings, fit.data_, [answers]),
        estimates=estimates,
        overlap=overlap,
        details=details,
        tables={name: rounded(table).reset_index() for name, table in tables.items()},
        answers=_shown(answers, decided, fit.data_),
        lacking=discreet(answers.lacking, fit.data_, [answers]),
        most_influence=fit.influence(1)["change_in_ses"].abs().item(),
        figures=figures | _of_answers(fit, answers) | (_of_decisions(decided, fit.data_) if decided else {}),
    )


def write_overview(folder: Path, analysis: WholeAnalysis, origin: Origin) -> None:
    """Writes the main page of arms or a dose, which links to the page of each comparison."""
    fit = analysis.fit
    assert not isinstance(fit, Effects)
    summary, figures = fit.summary(), _of_decisions(analysis.decided, fit.data_)
    if isinstance(fit, DoseEffects):
        figures["curve"] = _panel(lambda ax: plot_dose_curve(fit, ax))
        figures["slope"] = _panel(lambda ax: plot_dose_curve(fit, ax, slope=True))
    tables = summary.estimates | {"overlap": summary.overlap, "balance": summary.balance.rename(rare_levels(fit.data_))}
    answered = [answers for _, answers in analysis.answered]
    write_page(
        folder / "report.html",
        "overview.html",
        title=summary.title,
        origin=origin,
        summary=summary,
        cautions=discreet(summary.warnings, fit.data_, answered),
        has_dose=fit.data_.has_dose,
        estimates=facts_of(summary),
        details=models_of(summary),
        tables={name: (rounded(table).reset_index(), table.index.nlevels) for name, table in tables.items()},
        answers=_shown(analysis.decided, analysis.decided, fit.data_),
        lacking=discreet(analysis.lacking, fit.data_, answered),
        comparisons=[own for own, _ in analysis.answered],
        figures=figures,
    )


def _shown(answers: Answers, decided: Decided | None, data: Data) -> dict[str, tuple[Answer, pd.DataFrame]]:
    shown = {}
    for name, answer in answers.by_name.items():
        if answer.is_by_group and answers.small_groups:
            note = f"Groups of under {RARE} rows are not shown, since they would tell of single people."
            answer = answer._replace(table=_large_groups(answer.table, answers), words=f"{answer.words} {note}")
        if answer.lines and decided and decided.policy:
            answer = answer._replace(lines=str(discreet_rules(decided.policy.rules_, data)))
        shown[name] = answer, rounded(answer.table).reset_index(allow_duplicates=True)
    return shown


def _large_groups(table: pd.DataFrame, answers: Answers) -> pd.DataFrame:
    return table[~table.index.get_level_values(0).isin(answers.small_groups)]


def _of_decisions(decided: Decided, data: Data) -> dict[str, str]:
    figures = {}
    if decided.policy:
        rules = discreet_rules(decided.policy.rules_, data)
        figures["policy"] = _panel(lambda ax: draw_rules(ax, rules), 3 * len(rules.leaf_shares))
    if gains := decided.gains:
        figures["gains"] = _panel(lambda ax: plot_gain_curve(gains, ax))
    return figures


def _of_answers(fit: Effects, answers: Answers) -> dict[str, str]:
    """Under the answers' own names."""
    figures = {}
    if forest := answers.forest:
        groups = _large_groups(forest.groups, answers).dropna(subset="effect")
        if 0 < len(groups) <= MOST_IN_A_FOREST:
            figures["groups"] = _panel(
                lambda ax: draw_forest(ax, fit, groups, forest.overall, forest.scale), len(groups)
            )
    if validation := answers.validation:
        figures["validation"] = _panel(lambda ax: plot_validation(validation, ax))
    if bounds := answers.sensitivity:
        figures["sensitivity"] = _contours(bounds, answers.small_groups if bounds.whole else [])
        if bounds.whole:
            figures["whole_sensitivity"] = _contours(bounds.whole, [])
    return figures


def _panel(draw: Callable[[Axes], object], lines: int | None = None) -> str:
    with house_style():
        figure, (ax,) = wrapped_panels(1, 1, (7, 3 if lines is None else 0.5 + 0.25 * lines))
        draw(ax)
    return svg_address(figure)


def _contours(sensitivity: Sensitivity, left_out: list[str]) -> str:
    if not (names := [name for name in sensitivity.rooms if name not in left_out][:SHOWN_GROUPS]):
        return ""
    with house_style():
        figure, panels = wrapped_panels(len(names), 2, (5, 3.6))
    for name, ax in zip(names, panels, strict=True):
        plot_sensitivity(sensitivity, ax, name)
    return svg_address(figure)


def _curves(fit: Effects, names: list[str]) -> str:
    if not names:
        return ""
    with house_style():
        figure, panels = wrapped_panels(len(names), 3, (3.3, 2.7))
    for name, ax in zip(names, panels, strict=True):
        draw_modifier(ax, fit, name, least_rows=RARE)
    return svg_address(figure)
