"""Draws a study's configured figures from its summary."""

from pathlib import Path

import matplotlib.figure
import numpy as np
import pandas as pd

from drcate.figures.style import method_styles, save
from drcate.study.config.method_sweeps import swept_numbers
from drcate.study.config.schema import Figure
from drcate.study.config.sweeps import in_words
from drcate.study.grid.study import Study
from drcate.study.reports.nested_loops import Factorial, draw_nested_loops
from drcate.study.reports.performance import Column, draw_performance
from drcate.study.reports.trade_offs import draw_trade_offs
from drcate.study.storage.reading_back import main_rows, read_study_table

READING = {
    "rmse": "The RMSE is divided by the smallest in its column.",
    "se_ratio": "The SE ratio is the mean SE over the sd of the estimates.",
    "variability": "The dotted line of effect variability is the truth's.",
}


def draw_figure(study: Study, name: str) -> None:
    save(_drawn(study, study.figures[name], read_study_table(study.results, "summary")), study.figure_folder / name)


def draw_published(study: Study, folder: Path) -> None:
    """Every figure of the simulations, from the summary in that folder."""
    summary = read_study_table(folder, "summary")
    for name, figure in study.figures.items():
        save(_drawn(study, figure, summary), folder / name, kinds=["png"])


def _drawn(study: Study, figure: Figure, summary: pd.DataFrame) -> matplotlib.figure.Figure:
    rows = main_rows(summary) if figure.locations == "random" else summary[summary["locations"] == figure.locations]
    rows = rows[rows["method"].isin(figure.methods)].replace([np.inf, -np.inf], np.nan)
    every_style, level = method_styles(summary["method"]), study.config.level
    styles = {method: every_style[method] for method in figure.methods or []}
    if figure.along:
        columns = _along(study, figure, figure.along, rows)
        styles = method_styles(pd.concat([column.rows for column in columns])["method"])
        styles = {name: styles[name] for name in dict.fromkeys(name for own in columns for name in own.rows["method"])}
        drawn = draw_performance(columns, figure.measures, styles, figure.se_ratio_limit, level)
    elif figure.against:
        drawn = draw_trade_offs(_cells(study, figure, rows), figure.measures, figure.against, styles, level)
    elif is_factorial(study, figure):
        factorials = [_factorial(study, scenario, rows) for scenario in figure.scenarios]
        drawn = draw_nested_loops(factorials, figure.measures, styles, figure.se_ratio_limit, level)
    else:
        columns = [column for scenario in figure.scenarios for column in _columns(study, scenario, rows)]
        drawn = draw_performance(columns, figure.measures, styles, figure.se_ratio_limit, level)
    return drawn


def is_factorial(study: Study, figure: Figure) -> bool:
    """Does it show a sweep that has no single number for an x axis?"""
    return any(cell.swept and cell.swept_value is None for cell in study.cells if cell.entry in figure.scenarios)


def caption(figure: Figure, factorial: bool = False) -> str:
    factorial &= not (figure.against or figure.along)
    explained = ["se_ratio"] if factorial or figure.against else READING
    reading = [READING[measure] for measure in explained if measure in figure.measures]
    if figure.se_ratio_limit and "se_ratio" in figure.measures and not figure.against:
        reading.append(f"SE ratios over {figure.se_ratio_limit:g} are drawn at that value, and marked.")
    if factorial:
        reading.append("Each place on the x axis is one cell, whose factors the bands below it give.")
    if any("-OW" in method for method in figure.methods or []):
        reading.append("-OW targets an overlap-weighted projection, and is scored against the true effect.")
    return " ".join([figure.caption, *reading, "Bars are 95% Monte Carlo intervals."])


def _columns(study: Study, name: str, rows: pd.DataFrame) -> list[Column]:
    """One column against n; for a sweep, one against its parameter at each n."""
    entry = study.config.scenarios[name]
    values = {cell.scenario: cell.swept_value for cell in study.cells if cell.entry == name}
    rows, title = rows[rows["scenario"].isin(values)], entry.title or name
    if not entry.sweep:
        return [Column(title, "n", rows.assign(x=rows["n"]))]
    swept = rows.assign(x=rows["scenario"].map(values))
    return [Column(f"{title}, n = {n}", next(iter(entry.sweep)), part) for n, part in swept.groupby("n")]


def _along(study: Study, figure: Figure, method: str, rows: pd.DataFrame) -> list[Column]:
    """A column for each cell, against the method's swept number. The other methods are level lines."""
    values = swept_numbers(method, entry := study.config.methods[method])
    columns = []
    for title, of_cell in _cells(study, figure, rows).items():
        is_swept = of_cell["method"].isin(values)
        swept = of_cell[is_swept].assign(x=of_cell["method"][is_swept].map(values), method=method)
        others = of_cell[~is_swept].merge(pd.DataFrame({"x": values.values()}), how="cross")
        columns.append(Column(title, next(iter(entry.sweep or ())), pd.concat([swept, others], ignore_index=True)))
    return columns


def _factorial(study: Study, name: str, rows: pd.DataFrame) -> Factorial:
    """The sample size is the slowest factor, and then come those of the sweep, in its order."""
    cells = sorted((cell for cell in study.cells if cell.entry == name), key=lambda cell: cell.n)
    levels = pd.DataFrame([{"n": str(cell.n)} | {k: in_words(v) for k, v in cell.swept.items()} for cell in cells])
    places = pd.DataFrame([(cell.scenario, cell.n, x) for x, cell in enumerate(cells)], columns=["scenario", "n", "x"])
    return Factorial(study.config.scenarios[name].title or name, levels, rows.merge(places))


def _cells(study: Study, figure: Figure, rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    panels = {}
    for cell in (cell for name in figure.scenarios for cell in study.cells if cell.entry == name):
        title = cell.scenario if cell.swept else study.config.scenarios[cell.entry].title or cell.entry
        panels[f"{title}, n = {cell.n}"] = rows[(rows["scenario"] == cell.scenario) & (rows["n"] == cell.n)]
    return panels
