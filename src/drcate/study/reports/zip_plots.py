"""Zip plots (Morris, White and Crowther 2019): intervals around the truth, ranked by how badly they miss."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drcate.figures.style import BLACK, RED, SKY, house_style
from drcate.inference.projection import normal_multiplier

PANEL_INCHES = (1.55, 1.35)
MARGIN_INCHES = {"left": 0.85, "right": 0.1, "top": 0.55, "bottom": 0.55}


def draw_zip_plots(intervals: pd.DataFrame, level: float = 0.95) -> Figure:
    """One scenario: a row for each sample size, and a column for each method."""
    if "lower" not in intervals:
        half_width = normal_multiplier(1 - level) * intervals["stderr"]
        intervals = intervals.assign(lower=intervals["error"] - half_width, upper=intervals["error"] + half_width)
    finite = intervals[["lower", "upper"]].abs().replace(np.inf, np.nan)
    far = 1000 * (finite.fillna(0).max(axis=None) or 1)  # an unbounded interval runs off its panel
    intervals = intervals.assign(lower=intervals["lower"].clip(-far, far), upper=intervals["upper"].clip(-far, far))
    percent = 100 * level
    sizes, methods = intervals["n"].unique(), intervals["method"].unique()
    width, height = PANEL_INCHES[0] * len(methods) + 1, PANEL_INCHES[1] * len(sizes) + 1.1
    with house_style():
        # Fixed margins, because a layout engine takes seconds for dozens of panels.
        figure = Figure(figsize=(width, height))
        left, right, top, bottom = MARGIN_INCHES.values()
        figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height, 0.15, 0.3)
        panels = figure.subplots(len(sizes), len(methods), squeeze=False)
        for row, n in zip(panels, sizes, strict=True):
            at_n = intervals[intervals["n"] == n]
            reach = float(f"{finite.loc[at_n.index].fillna(0).max(axis=1).quantile(0.9):.1g}") or 1
            for ax, method in zip(row, methods, strict=True):
                lower, upper = at_n.loc[at_n["method"] == method, ["lower", "upper"]].to_numpy().T
                order = np.argsort(np.abs(lower + upper) / (upper - lower).clip(min=1e-300))
                lower, upper = lower[order], upper[order]
                colours = np.where((lower <= 0) & (upper >= 0), SKY, RED).tolist()
                ax.hlines((np.arange(len(lower)) + 0.5) * 100 / len(lower), lower, upper, colours, linewidth=0.6)
                ax.plot(
                    [0, 0, np.nan, -2 * reach, 2 * reach],
                    [0, 100, np.nan, percent, percent],
                    color=BLACK,
                    linewidth=0.5,
                )
                ax.set(xlim=(-1.5 * reach, 1.5 * reach), ylim=(0, 100), xticks=[-reach, reach], yticks=[])
            row[0].set(ylabel=f"n = {n}", yticks=[0, 50, percent])
        for ax, method in zip(panels[0], methods, strict=True):
            ax.set_title(method.replace(" ", "\n", 1), fontsize=9)
        figure.supxlabel(f"{percent:g}% interval minus the truth", fontsize=10)
    return figure
