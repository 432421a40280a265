"""Draws a study's configured figures from rows of its summary."""

from collections.abc import Iterable
from pathlib import Path

import matplotlib.figure
import numpy as np
import pandas as pd

from drcate.figures.style import method_styles, save
from drcate.study.config.schema import Figure
from drcate.study.config.sweeps import in_words
from drcate.study.config.variants import swept_numbers
from drcate.study.grid.study import Study
from drcate.study.reports.excerpts import as_sentence, select, summary_for
from drcate.study.reports.layouts import (
    SE_RATIOS,
    Column,
    Factorial,
    Look,
    draw_nested_loops,
    draw_performance,
    draw_trade_offs,
)

READING = {
    "scaled_rmse": "The RMSE is divided by the smallest in its panel.",
    "se_ratio": "The SE ratio is the mean SE over the sd of the estimates.",
    "pooled_se_ratio": "The pooled SE ratio is the mean SE over the sd of all the errors.",
}


def draw_figure(study: Study, name: str) -> None:
    figure = study.figures[name]
    summary = summary_for(study, figure, *filter(None, [figure.against]))
    save(drawn(study, figure, summary), study.figure_folder / name)


def draw_from_summary(study: Study, summary: pd.DataFrame, folder: Path, kinds: Iterable[str] = ("png", "pdf")) -> None:
    for name, figure in study.figures.items():
        save(drawn(study, figure, summary), folder / name, kinds)


def drawn(study: Study, figure: Figure, summary: pd.DataFrame) -> matplotlib.figure.Figure:
    rows, measures, labels = select(study, figure, summary.replace([np.inf, -np.inf], np.nan))
    measures, against = _as_drawn(study, figure, measures), _as_drawn(study, figure, [figure.against or ""])[0]
    labels |= {"scaled_rmse": labels["rmse"]} if "rmse" in figure.labels else {}
    every_style = method_styles(method for entry in study.config.scenarios.values() for method in entry.methods)
    styles = {method: every_style[method] for method in figure.methods or []}
    look = Look(styles, labels, study.config.level, figure.se_ratio_limit, figure.width)
    if figure.along:
        columns = _along(study, figure, figure.along, rows, look)
        methods = list(dict.fromkeys(name for column in columns for name in column.rows["method"]))
        styles = method_styles(methods)
        return draw_performance(columns, measures, look._replace(styles={name: styles[name] for name in methods}))
    if figure.against:
        return draw_trade_offs(_cells(study, figure, rows, look), measures, against, look)
    if _is_factorial(study, figure):
        return draw_nested_loops([_factorial(study, name, rows, look) for name in figure.scenarios], measures, look)
    columns = [column for name in figure.scenarios for column in _columns(study, name, rows, look)]
    return draw_performance(columns, measures, look)


def caption(study: Study, figure: Figure, summary: pd.DataFrame) -> str:
    measures = _as_drawn(study, figure, [*select(study, figure, summary).measures, figure.against or ""])
    reading = [text for measure, text in READING.items() if measure in measures]
    if "variability" in measures and _has_lines(study, figure):
        reading.append("The dotted line of effect variability is the truth's.")
    if figure.se_ratio_limit and set(SE_RATIOS).intersection(measures) and not figure.against:
        reading.append(f"SE ratios over {figure.se_ratio_limit:g} are drawn at that value, and marked.")
    if not (figure.against or _has_lines(study, figure)):
        reading.append("Each place on the x axis is one cell, whose factors the bands below it give.")
    if any(method.targets_overlap for cell in study.cells_in(figure) for method in cell.methods):
        reading.append("Overlap weights target a weighted projection, which is scored against the true effect.")
    return " ".join([as_sentence(figure.caption), *reading, "Bars are 95% Monte Carlo intervals."]).strip()


def _is_factorial(study: Study, figure: Figure) -> bool:
    """Returns whether the figure shows a sweep that has no single number for an x axis."""
    return any(cell.swept and cell.swept_value is None for cell in study.cells if cell.entry in figure.scenarios)


def _has_lines(study: Study, figure: Figure) -> bool:
    return bool(figure.along) or not (figure.against or _is_factorial(study, figure))


def _as_drawn(study: Study, figure: Figure, measures: list[str]) -> list[str]:
    """Returns the measures, with the RMSE scaled if it should be. A lone method's scaled RMSE says nothing."""
    has_rivals = all(len(cell.wanted) > 1 for cell in study.cells_in(figure))
    usual = "scaled" if _has_lines(study, figure) and has_rivals else "plain"
    return ["scaled_rmse" if name == "rmse" and (figure.rmse or usual) == "scaled" else name for name in measures]


def _with_scaled_rmse(rows: pd.DataFrame) -> pd.DataFrame:
    """Returns the rows of one panel, with their RMSE over its smallest."""
    if "rmse" not in rows:
        return rows
    unit = rows["rmse"][rows["rmse"] > 0].min() if (rows["rmse"] > 0).any() else 1
    return rows.assign(scaled_rmse=rows["rmse"] / unit, scaled_rmse_mcse=rows["rmse_mcse"] / unit)


def _columns(study: Study, name: str, rows: pd.DataFrame, look: Look) -> list[Column]:
    """Returns one column against n; for a sweep, one against its parameter at each n."""
    entry = study.config.scenarios[name]
    values = {cell.scenario: cell.swept_value for cell in study.cells if cell.entry == name}
    rows, title, size = rows[rows["scenario"].isin(values)], look.label(name), look.label("n")
    if not entry.sweep:
        return [Column(title, size, _with_scaled_rmse(rows.assign(x=rows["n"])))]
    swept, x_label = rows.assign(x=rows["scenario"].map(values)), look.label(next(iter(entry.sweep)))
    return [Column(f"{title}, {size} = {n}", x_label, _with_scaled_rmse(part)) for n, part in swept.groupby("n")]


def _along(study: Study, figure: Figure, method: str, rows: pd.DataFrame, look: Look) -> list[Column]:
    """Returns a column for each cell, against the method's swept number. The other methods are level lines."""
    values = swept_numbers(method, entry := study.config.methods[method])
    columns, x_label = [], look.label(next(iter(entry.sweep or ())))
    for title, of_cell in _cells(study, figure, rows, look).items():
        is_swept = of_cell["method"].isin(values)
        swept = of_cell[is_swept].assign(x=of_cell["method"][is_swept].map(values), method=method)
        others = of_cell[~is_swept].sort_values("method").merge(pd.DataFrame({"x": values.values()}), how="cross")
        columns.append(Column(title, x_label, pd.concat([swept, others], ignore_index=True)))
    return columns


def _factorial(study: Study, name: str, rows: pd.DataFrame, look: Look) -> Factorial:
    """Returns a scenario's cells with the sample size as the slowest factor, and then the sweep's in their order."""
    cells = sorted((cell for cell in study.cells if cell.entry == name), key=lambda cell: cell.n)
    levels = pd.DataFrame([{"n": str(cell.n)} | {k: in_words(v) for k, v in cell.swept.items()} for cell in cells])
    places = pd.DataFrame([(cell.scenario, cell.n, x) for x, cell in enumerate(cells)], columns=["scenario", "n", "x"])
    return Factorial(look.label(name), levels.rename(columns=look.label), _with_scaled_rmse(rows.merge(places)))


def _cells(study: Study, figure: Figure, rows: pd.DataFrame, look: Look) -> dict[str, pd.DataFrame]:
    """Returns each cell's rows under its title."""
    panels: dict[str, pd.DataFrame] = {}
    for cell in study.cells_in(figure):
        levels = (f"{look.label(key)} = {in_words(value)}" for key, value in (cell.swept | {"n": cell.n}).items())
        title = ", ".join([look.label(cell.entry), *levels])
        of_cell = rows[(rows["scenario"] == cell.scenario) & (rows["n"] == cell.n)]
        panels[f"{cell.scenario}, n = {cell.n}" if title in panels else title] = _with_scaled_rmse(of_cell)
    return panels
