"""The figures of a real analysis: the methods' sorted effects, and curves by one modifier or by a dose."""

import pandas as pd
from matplotlib.axes import Axes

from drcate.figures.plots import draw_curve, draw_sorted
from drcate.figures.style import BLUE, house_style, method_styles, save, wrapped_panels
from drcate.study.grid.study import Study
from drcate.study.storage.reading_back import read_study_table

PANEL_INCHES = (3.2, 2.8)
VIEWS = {  # what each panel is of, the panels in a row, the end of the title, and the y label
    "effects": ("method", 4, "", "Effect (sds of the outcome)"),
    "curves": ("modifier", 3, ": {}, one modifier at a time", "Effect (sds of the outcome)"),
    "doses": ("exposure", 3, ": each exposure as a dose, with pointwise 95% intervals", "Mean outcome (sds)"),
}


def draw_figure(study: Study, name: str, view: str) -> None:
    analysis, table = study.analyses[name], read_study_table(study.results / "nhanes" / name, view)
    styles, first = method_styles([*analysis.methods, *study.config.methods]), analysis.methods[0]
    factor, per_row, subtitle, y_label = VIEWS[view]
    with house_style():
        figure, panels = wrapped_panels(table[factor].nunique(), per_row, PANEL_INCHES, sharey=True)
        for ax, (level, rows) in zip(panels, table.groupby(factor, sort=False), strict=True):
            if view == "effects":
                effect, lower, upper = rows[["effect", "lower", "upper"]].to_numpy().T
                draw_sorted(ax, effect, lower, upper, styles[level]["color"])
                ax.set_title(level)
            elif view == "curves":
                draw_curve(ax, rows.set_index("value").rename_axis(level), styles[first]["color"])
                ax.set_title(f"p = {rows['p_value'].iloc[0]:.2g}")
            else:
                _draw_dose(ax, rows.set_index("dose").rename_axis(level).rename(columns={"mean": "effect"}))
        figure.suptitle(analysis.title + subtitle.format(first))
        if view == "effects":
            figure.supxlabel("People, sorted by each method's estimate", fontsize=10)
        figure.supylabel(y_label, fontsize=10)
    save(figure, study.figure_folder / "nhanes" / f"{name}_{view}")


def _draw_dose(ax: Axes, curve: pd.DataFrame) -> None:
    draw_curve(ax, curve[~curve["is_heap"]], BLUE)
    for dose, mean, lower, upper in curve.loc[curve["is_heap"], ["effect", "lower", "upper"]].itertuples():
        ax.errorbar(dose, mean, [[mean - lower], [upper - mean]], fmt="o", color=BLUE, capsize=3)
