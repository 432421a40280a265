"""The page that `drcate fit` writes for a fit of any kind, and for each of its comparisons."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from drcate.cli.analysis import FitAnalysis
from drcate.cli.discretion import Discretion
from drcate.cli.questions import Answer
from drcate.estimator.effects import Effects
from drcate.estimator.kinds.effect import coefficients_section
from drcate.estimator.reporting.cautions import RARE
from drcate.estimator.reporting.summary import Section
from drcate.figures.check_plots import plot_sensitivity, plot_validation
from drcate.figures.comparisons import MOST_COVARIATES, draw_balance, draw_forest
from drcate.figures.decision_plots import draw_rules, plot_dose_curve, plot_gain_curve
from drcate.figures.plots import draw_importance, draw_modifier, draw_sorted_rows, plot_propensities
from drcate.figures.style import house_style, svg_address, wrapped_panels
from drcate.figures.survival_plots import plot_survival_curves
from drcate.output.pages import write_page
from drcate.output.tables import rounded

SHOWN_MODIFIERS = SHOWN_GROUPS = 6
MOST_IMPORTANT = 15
MOST_IN_A_FOREST = 80
MOST_UNFOLDED, MOST_UNFOLDED_ANSWERS = 15, 30  # lines of a table

OF_HIDDEN_GROUPS = (
    f"Groups with under {RARE} rows of this population are not shown, nor one that would give them away by subtraction."
)
BANDS = (
    "The darker band has pointwise 95% intervals, and the lighter one holds at all doses together. The grey bars show "
    "where the rows are."
)
CAPTIONS = {
    "propensities": "The posterior mean propensities.",
    "balance": "The dotted line is a usual aim. Beyond the dashed one, a warning may follow.",
    "curve": f"The mean outcome if everyone had each dose, over the middle 95% of the doses. {BANDS}",
    "slope": "The slope of that curve, with the same bands.",
    "survival": "Each arm's adjusted survival curve. The darker band has pointwise 95% intervals, and the lighter one "
    "holds at all times together.",
    "survival_difference": "The difference between the curves, with the same bands.",
    "groups": "Each group's effect, with its 95% interval. The dashed line is the average over all of them.",
    "validation": "The gain from treating only the held-out rows with the largest predicted effects, with pointwise "
    "95% intervals.",
    "sensitivity": "The bound that lies toward 0, for confounders of each strength. Beyond the thick line the effect "
    "could be 0.",
    "policy": "The tree, with each leaf's arm and its share of the population.",
    "gains": "The held-out gain at each budget, with pointwise 95% intervals, beside that of random targeting.",
    "sorted_effects": "Each row's conditional effect, with its pointwise 95% interval.",
    "importance": "Each modifier's share of the effect's variation, with 95% intervals. Even noise has shares, so "
    "trust only those that are detected.",
    "modifiers": "The modifiers with the strongest association, each taken alone, with pointwise 95% intervals. The "
    "grey bars show where the rows are.",
}


class Origin(NamedTuple):
    """This is what it takes to make the same results again."""

    source: str  # the file's name
    version: str
    command: str
    seed: int


class Block(NamedTuple):
    """This is a section as the page shows it."""

    section: Section
    table: pd.DataFrame  # as text, with its index as the first columns
    is_folded: bool
    figures: list[tuple[str, str]]  # each one's address and caption


def write_report(folder: Path, analysis: FitAnalysis, tables: dict[str, pd.DataFrame], origin: Origin) -> None:
    """`tables` are those that were written beside it."""
    result, summary = analysis.result, analysis.result.summary()
    each = [part.answers for _, part in analysis.parts] or [analysis.answers]
    sizes = pd.concat([answers.group_sizes for answers in each], axis=1).min(axis=1)
    discretion = Discretion(result.data_, sizes)
    usual = {name: Answer(section) for name, section in summary.parts.items() if name != "coefficients"}
    answers = [
        *(answer for answer in usual.values() if answer.section.place == "answer"),
        *analysis.answers.by_name.values(),
        *(answer for answer in usual.values() if answer.section.place != "answer"),
        *(() if analysis.parts else map(Answer, _of_one_effect(result, tables))),
    ]
    estimates, *blocks = (_block(_discreet(answer, discretion), result, discretion) for answer in answers)
    write_page(
        folder / "report.html",
        "fit.html",
        title=summary.title,
        origin=origin,
        summary=summary,
        estimates=estimates.section,
        blocks=[block for block in blocks if str(block.section) or block.figures],
        comparisons={comparison.folder: comparison.effect.name for comparison, _ in analysis.parts},
        cautions=discretion.messages(summary.warnings),
        lacking=discretion.messages(analysis.lacking),
        notes=discretion.messages(summary.notes),
    )


def _of_one_effect(fit: Effects, tables: dict[str, pd.DataFrame]) -> Iterator[Section]:
    most = tables["influence"]["change_in_ses"].abs().max()
    size = f"Leaving out one row, with the models as they are, moves the average effect by at most {most:.2f} SEs. "
    words = f"{size if pd.notna(most) else ''}The file influence.csv names the rows."
    yield Section("The rows that move the estimate most", "check", words=words)
    if (tests := fit.modifier_tests()).empty:
        return
    yield Section("Each row's effect", "variation", figures=("sorted_effects",))
    if "importance" in tables:
        importance = tables["importance"].set_index("modifier")
        yield Section("Which modifiers matter", "variation", table=importance, figures=("importance",))
    yield coefficients_section(tables["coefficients"].drop(columns="weighting").set_index("term"))
    aside = "The tests are that the effect does not vary with a modifier. They are not adjusted for their number."
    yield Section("One modifier at a time", "variation", table=tests, aside=aside, figures=("modifiers",))


def _discreet(answer: Answer, discretion: Discretion) -> Answer:
    section, subject, is_by_group = answer
    table, words, lines = discretion.table(section.table), section.words, section.lines
    if is_by_group and discretion.small_groups:
        table = table[~table.index.get_level_values(0).isin(discretion.small_groups)]
        words = OF_HIDDEN_GROUPS  # its own words may tell of one of them
    if "policy" in section.figures:
        subject = discretion.rules(subject)
        lines = str(subject or f"The tree is not shown, since a leaf has under {RARE} rows. Give --min-leaf {RARE}.")
    return Answer(replace(section, table=table, words=words, lines=lines), subject, is_by_group)


def _block(answer: Answer, fit: Any, discretion: Discretion) -> Block:
    section, table = answer.section, answer.section.table
    drawn = {name: _figure(name, fit, answer, discretion) for name in section.figures}
    most = MOST_UNFOLDED_ANSWERS if section.place == "answer" else MOST_UNFOLDED
    is_long = section.most_rows is not None or len(table) > most
    figures = [(address, CAPTIONS[name]) for name, address in drawn.items() if address]
    return Block(section, rounded(table).reset_index(allow_duplicates=True), is_long, figures)


def _figure(name: str, fit: Any, answer: Answer, discretion: Discretion) -> str:
    """Returns a figure's address, which is empty if there is nothing to draw."""
    table, subject = answer.section.table, answer.subject
    match name:
        case "balance" if len(table):
            lines = min(len(table), MOST_COVARIATES) + 1
            return _panel(lambda ax: draw_balance(ax, table, fit.fitted_.balance_measure), lines)
        case "propensities":
            return _panel(lambda ax: plot_propensities(fit, ax))
        case "curve" | "slope":
            return _panel(lambda ax: plot_dose_curve(fit, ax, slope=name == "slope"))
        case "survival" | "survival_difference":
            height = 12 + len(fit.fitted_.arms.labels) if name == "survival" else None
            return _panel(lambda ax: plot_survival_curves(fit, ax, difference=name != "survival"), height)
        case "groups" if 0 < len(groups := table.dropna(subset="effect")) <= MOST_IN_A_FOREST:
            return _panel(lambda ax: draw_forest(ax, fit, groups, *subject), len(groups))
        case "validation":
            return _panel(lambda ax: plot_validation(subject, ax))
        case "sensitivity":
            return _panels(
                lambda group, ax: plot_sensitivity(subject, ax, group), table.index[:SHOWN_GROUPS], 2, (5, 3.6)
            )
        case "policy" if subject:
            return _panel(lambda ax: draw_rules(ax, subject), 3 * len(subject.leaf_shares))
        case "gains":
            return _panel(lambda ax: plot_gain_curve(subject, ax))
        case "sorted_effects":
            return _panel(lambda ax: draw_sorted_rows(ax, fit, discretion.common_rows))
        case "importance":
            return _panel(lambda ax: draw_importance(ax, table.head(MOST_IMPORTANT)), min(len(table), MOST_IMPORTANT))
        case "modifiers":
            names = table.index[[not discretion.gives_rows_away(name) for name in table.index]][:SHOWN_MODIFIERS]
            return _panels(lambda name, ax: draw_modifier(ax, fit, name, least_rows=RARE), names, 3, (3.3, 2.7))
    return ""


def _panel(draw: Callable[[Axes], object], lines: int | None = None) -> str:
    return _panels(lambda _, ax: draw(ax), pd.Index([""]), 1, (7, 3 if lines is None else 0.5 + 0.25 * lines))


def _panels(draw: Callable[[str, Axes], object], names: pd.Index, columns: int, size: tuple[float, float]) -> str:
    if names.empty:
        return ""
    with house_style():
        figure, panels = wrapped_panels(len(names), columns, size)
        for name, ax in zip(names, panels, strict=True):
            draw(name, ax)
    return svg_address(figure)
