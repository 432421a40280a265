"""The figures of a real analysis: several methods' sorted effects, and curves by one modifier."""

import pandas as pd
from matplotlib.figure import Figure

from drcate.figures.grids import wrapped_panels
from drcate.figures.plots import draw_curve, draw_sorted
from drcate.figures.style import BLUE, Style, house_style

PANEL_INCHES = (3.2, 2.8)
EFFECT = "Effect (sds of the outcome)"


def draw_methods(effects: pd.DataFrame, title: str, styles: dict[str, Style]) -> Figure:
    with house_style():
        figure, panels = wrapped_panels(effects["method"].nunique(), 4, PANEL_INCHES, sharey=True)
        for ax, (method, rows) in zip(panels, effects.groupby("method", sort=False), strict=True):
            effect, lower, upper = rows[["effect", "lower", "upper"]].to_numpy().T
            draw_sorted(ax, effect, lower, upper, styles[method]["color"])
            ax.set_title(method)
        figure.suptitle(title)
        figure.supxlabel("People, sorted by each method's estimate", fontsize=10)
        figure.supylabel(EFFECT, fontsize=10)
    return figure


def draw_modifiers(curves: pd.DataFrame, title: str, colour: str) -> Figure:
    with house_style():
        figure, panels = wrapped_panels(curves["modifier"].nunique(), 3, PANEL_INCHES, sharey=True)
        for ax, (name, rows) in zip(panels, curves.groupby("modifier", sort=False), strict=True):
            draw_curve(ax, rows.set_index("value").rename_axis(name), colour)
            ax.set_title(f"p = {rows['p_value'].iloc[0]:.2g}")
        figure.suptitle(title)
        figure.supylabel(EFFECT, fontsize=10)
    return figure


def draw_doses(curves: pd.DataFrame, title: str) -> Figure:
    with house_style():
        figure, panels = wrapped_panels(curves["exposure"].nunique(), 3, PANEL_INCHES, sharey=True)
        for ax, (name, rows) in zip(panels, curves.groupby("exposure", sort=False), strict=True):
            rows = rows.set_index("dose").rename_axis(name).rename(columns={"mean": "effect"})
            has_jump = rows["has_jump"].iloc[0]
            draw_curve(ax, rows.iloc[int(has_jump) :], BLUE)
            if has_jump:
                mean, lower, upper = rows[["effect", "lower", "upper"]].iloc[0]
                ax.errorbar(rows.index[0], mean, [[mean - lower], [upper - mean]], fmt="o", color=BLUE, capsize=3)
        figure.suptitle(title)
        figure.supylabel("Mean outcome (sds)", fontsize=10)
    return figure
