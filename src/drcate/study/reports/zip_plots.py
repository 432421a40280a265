"""Zip plots (Morris, White and Crowther 2019): intervals around the truth, ranked by how badly they miss."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drcate.figures.style import BLACK, RED, SKY, house_style

PANEL_INCHES = (1.55, 1.35)
MARGIN_INCHES = {"left": 0.85, "right": 0.1, "top": 0.55, "bottom": 0.55}


def draw_zip_plots(intervals: pd.DataFrame) -> Figure:
    """One scenario: a row for each sample size, and a column for each method."""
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
            reach = float(f"{np.quantile(at_n['error'].abs() + 1.96 * at_n['stderr'], 0.9):.1g}") or 1
            for ax, method in zip(row, methods, strict=True):
                error, stderr = at_n.loc[at_n["method"] == method, ["error", "stderr"]].to_numpy().T
                order = np.argsort(np.abs(error) / stderr.clip(min=1e-300))
                error, half = error[order], 1.96 * stderr[order]
                colours = np.where(np.abs(error) <= half, SKY, RED).tolist()
                ax.hlines(
                    (np.arange(len(error)) + 0.5) * 100 / len(error), error - half, error + half, colours, linewidth=0.6
                )
                ax.plot([0, 0, np.nan, -2 * reach, 2 * reach], [0, 100, np.nan, 95, 95], color=BLACK, linewidth=0.5)
                ax.set(xlim=(-1.5 * reach, 1.5 * reach), ylim=(0, 100), xticks=[-reach, reach], yticks=[])
            row[0].set(ylabel=f"n = {n}", yticks=[0, 50, 95])
        for ax, method in zip(panels[0], methods, strict=True):
            ax.set_title(method.replace(" ", "\n", 1), fontsize=9)
        figure.supxlabel("95% interval minus the truth", fontsize=10)
    return figure
