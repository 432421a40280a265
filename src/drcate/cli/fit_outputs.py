"""The files that `drcate fit` writes."""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from drcate.cli.questions import Answers
from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.core.paths import can_write, nearest_existing
from drcate.estimator.effects import Effects
from drcate.estimator.questions.sensitivity import Sensitivity
from drcate.figures.check_plots import plot_sensitivity, plot_validation
from drcate.figures.grids import wrapped_panels
from drcate.figures.plots import draw_importance, plot_effect_by_modifier, plot_propensities, plot_sorted_effects
from drcate.figures.style import house_style, svg_address
from drcate.output.files import write_text
from drcate.output.pages import write_page
from drcate.output.spreadsheets import write_csv
from drcate.output.tables import rounded

FORMAT_VERSION = 1
SAVED_FIT = "fit.drcate"
OUTPUTS = ("summary.json", "coefficients.csv", "effects.csv", "importance.csv", "report.html", SAVED_FIT)
DIGITS = 10
SHOWN_MODIFIERS = SHOWN_GROUPS = 6
MOST_IMPORTANT = 15


def check_folder(folder: Path, source: Path) -> None:
    """Before the fit, so that a long one is not wasted."""
    if source.resolve() in [(folder / name).resolve() for name in OUTPUTS]:
        raise DrcateError(f"The results would overwrite {source}. Choose another --out.")
    if not can_write(folder):
        raise DrcateError(f"{nearest_existing(folder)} is not a folder that can be written to. Choose another --out.")


def with_remarks(fit: Effects, notes: list[str], warnings: list[str]) -> Effects:
    """`notes` are on reading the file, and `warnings` from the questions."""
    own = fit.summary()
    summary = replace(own, notes=[*notes, *own.notes], warnings=[*dict.fromkeys(own.warnings + warnings)])
    return Effects(fit.data_, fit.fit_, summary, fit.recipe_)


def write_outputs(
    fit: Effects, folder: Path, source: str, positions: Array, rows_in_file: int, answers: Answers | None = None
) -> None:
    summary, answers = fit.summary(), answers or Answers()
    fit.save(folder / SAVED_FIT)
    values = {"format_version": FORMAT_VERSION, "rows_dropped": rows_in_file - summary.n} | summary.to_dict()
    values |= {
        name: answer.table.reset_index(allow_duplicates=True).to_dict("records")
        for name, answer in answers.by_name.items()
    }
    write_text(folder / "summary.json", json.dumps(_without_nan(values), indent=2, ensure_ascii=False) + "\n")
    write_csv(
        folder / "coefficients.csv", summary.coefficients.reset_index().assign(weighting=summary.weighting), DIGITS
    )

    effects = row_effects(fit, positions).assign(propensity=fit.propensity(), weighting=summary.weighting)
    write_csv(folder / "effects.csv", effects.assign(score=fit.scores()), DIGITS)

    tests = fit.modifier_tests()
    importance = pd.DataFrame() if fit.recipe_.basis.has_coefficients else fit.importance()
    if len(importance):
        write_csv(folder / "importance.csv", importance.reset_index(), DIGITS)
    else:
        (folder / "importance.csv").unlink(missing_ok=True)  # that of an earlier fit would pass for this one's
    write_page(
        folder / "report.html",
        "fit.html",
        title=summary.contrast,
        source=source,
        summary=summary,
        tables={
            name: rounded(table).reset_index()
            for name, table in {
                "coefficients": summary.coefficients,
                "importance": importance,
                "tests": tests,
                "balance": summary.balance,
            }.items()
        },
        sorted_effects=_one_panel(plot_sorted_effects, fit),
        answers={
            name: (answer, rounded(answer.table).reset_index(allow_duplicates=True))
            for name, answer in answers.by_name.items()
        },
        validation=answers.validation and _one_panel(plot_validation, answers.validation),
        sensitivity=answers.sensitivity and _contours(answers.sensitivity),
        importance=_importance(importance),
        propensities=_one_panel(plot_propensities, fit),
        curves=_curves(fit, list(tests.index[:SHOWN_MODIFIERS])),
    )


def row_effects(fit: Effects, positions: Array, V: pd.DataFrame | None = None) -> pd.DataFrame:
    effects = pd.DataFrame({"row": positions, "effect": fit.effect(V), "stderr": fit.effect_stderr(V)})
    effects["lower"], effects["upper"] = fit.effect_interval(V)
    effects["band_lower"], effects["band_upper"] = fit.effect_interval(V, simultaneous=True)
    return effects


def _contours(sensitivity: Sensitivity) -> str:
    names = list(sensitivity.rooms)[:SHOWN_GROUPS]
    with house_style():
        figure, panels = wrapped_panels(len(names), 2, (5, 3.6))
    for name, ax in zip(names, panels, strict=True):
        plot_sensitivity(sensitivity, ax, name)
    return svg_address(figure)


def _one_panel(plot: Any, fit: object) -> str:
    with house_style():
        figure, (ax,) = wrapped_panels(1, 1, (7, 3))
    plot(fit, ax)
    return svg_address(figure)


def _importance(table: pd.DataFrame) -> str | None:
    if table.empty:
        return None
    with house_style():
        figure, (ax,) = wrapped_panels(1, 1, (7, 0.5 + 0.25 * min(len(table), MOST_IMPORTANT)))
        draw_importance(ax, table.head(MOST_IMPORTANT))
    return svg_address(figure)


def _curves(fit: Effects, names: list[str]) -> str | None:
    if not names:
        return None
    with house_style():
        figure, panels = wrapped_panels(len(names), 3, (3.3, 2.7))
    for name, ax in zip(names, panels, strict=True):
        plot_effect_by_modifier(fit, name, ax)
    return svg_address(figure)


def _without_nan(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_without_nan, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
