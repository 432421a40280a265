"""Draws a study's configured figures from its summary."""

import pandas as pd

from drcate.figures.style import method_styles, save
from drcate.study.config.schema import Figure
from drcate.study.grid.design import Study
from drcate.study.reports.performance import Column, draw_performance
from drcate.study.storage.reading_back import read_study_table

READING = {
    "rmse": "The RMSE is divided by the smallest in its column.",
    "se_ratio": "The SE ratio is the mean SE over the sd of the estimates.",
    "variability": "The dotted line of effect variability is the truth's.",
}


def draw_figure(study: Study, name: str) -> None:
    figure, summary = study.figures[name], read_study_table(study.results, "summary")
    rows = summary[summary["method"].isin(figure.methods) & (summary["locations"] == figure.locations)]
    columns = [column for scenario in figure.scenarios for column in _columns(study, scenario, rows)]
    styles = method_styles(summary["method"])
    drawn = draw_performance(
        columns, figure.measures, {method: styles[method] for method in figure.methods or []}, figure.se_ratio_limit
    )
    save(drawn, study.figure_folder / name)


def caption(figure: Figure) -> str:
    reading = [text for measure, text in READING.items() if measure in figure.measures]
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
