"""Nested-loop plots (Rücker and Schwarzer 2014): every cell of a factorial design along one axis."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from drcate.figures.style import Style, house_style
from drcate.study.reports.digests import TITLES
from drcate.study.reports.performance import CUT_MARK, FAILURE_MARK, add_legend, draw_reference, needs_log_axis, scale_y

PANEL_INCHES, FACTOR_INCHES, LETTER_INCHES = 1.9, 0.24, 0.07
WIDTH_INCHES = (7.0, 16.0)


class Factorial(NamedTuple):
    title: str
    levels: pd.DataFrame  # as text, with a row for each cell and a column for each factor, the slowest first
    rows: pd.DataFrame  # of summary.csv, with the cell's position in an added column x


def draw_nested_loops(
    factorials: Sequence[Factorial],
    measures: Sequence[str],
    styles: dict[str, Style],
    limit: float | None,
    level: float,
) -> Figure:
    """The measures go down, over a key to the factors. Several factorials stand one under the other."""
    width = float(np.clip(2 + 0.22 * max(len(factorial.levels) for factorial in factorials), *WIDTH_INCHES))
    heights = [[*[PANEL_INCHES] * len(measures), FACTOR_INCHES * factorial.levels.shape[1]] for factorial in factorials]
    with house_style():
        figure = Figure(figsize=(width, np.sum(heights) + 0.5 * len(factorials) + 0.5), layout="constrained")
        panels = figure.subplots(np.size(heights), height_ratios=np.ravel(heights).tolist())
        for factorial, (*of_measures, key) in zip(factorials, panels.reshape(len(factorials), -1), strict=True):
            of_measures[0].set_title(factorial.title)
            for measure, ax in zip(measures, of_measures, strict=True):
                _draw_measure(ax, factorial, measure, styles, limit if measure == "se_ratio" else None, level)
            _draw_key(key, factorial.levels, (width - 1.5) / len(factorial.levels))
        add_legend(figure, pd.concat([factorial.rows for factorial in factorials]), styles, limit)
    return figure


def _draw_measure(
    ax: Axes, factorial: Factorial, measure: str, styles: dict[str, Style], limit: float | None, level: float
) -> None:
    """A line joins the cells that differ only in the last factor."""
    cells = len(factorial.levels)
    loops = _runs(factorial.levels.iloc[:, :-1])
    for start, stop in loops[1::2]:
        ax.axvspan(start - 0.5, stop - 0.5, color="#f2f2f2", linewidth=0, zorder=-1)
    if measure != "rmse":
        draw_reference(ax, measure, level)
    for (method, style), shift in zip(styles.items(), np.linspace(-0.2, 0.2, len(styles) + 2)[1:], strict=False):
        line = factorial.rows[factorial.rows["method"] == method].set_index("x").reindex(range(cells))
        x, y = np.arange(cells) + shift, line[measure].to_numpy()
        cut, y = y > (limit or np.inf), np.minimum(y, limit or np.inf)
        half_width = np.where(cut, 0, 1.96 * line[f"{measure}_mcse"].to_numpy())
        breaks = [start for start, _ in loops[1:]]
        xs, ys, bars = (np.insert(values, breaks, np.nan) for values in (x, y, half_width))
        ax.errorbar(xs, ys, bars, markersize=4.5 if cells <= 80 else 2, linewidth=1.1, elinewidth=0.5, **style)
        ax.plot(x[cut], y[cut], **CUT_MARK)
        failed, lost = (line["failures"] > 0).to_numpy(), (line["failures"] == line["replicates"]).to_numpy()
        ax.plot(x[failed], y[failed], **FAILURE_MARK)
        if lost.any():
            ax.plot(x[lost], np.zeros(lost.sum()), transform=ax.get_xaxis_transform(), clip_on=False, **FAILURE_MARK)
    ax.set(xlim=(-0.5, cells - 0.5), xticks=[], ylabel=TITLES.get(measure, measure))
    scale_y(ax, factorial.rows[measure], measure, limit, needs_log_axis(factorial.rows[measure], measure))


def _draw_key(ax: Axes, levels: pd.DataFrame, cell_inches: float) -> None:
    """A band for each factor, the fastest on top. One whose blocks are too narrow to label lists its levels."""
    names = []
    for height, name in enumerate(levels):
        blocks, own = _runs(levels.iloc[:, : height + 1]), list(dict.fromkeys(levels[name]))
        room = int(cell_inches * (blocks[0][1] - blocks[0][0]) / LETTER_INCHES)
        fits = max(map(len, own)) <= room or room >= 12
        names.append(name if fits else f"{name}: {', '.join(own)}"[:40])
        for start, stop in blocks:
            text = levels[name].iloc[start]
            shade = str(0.95 - 0.25 * own.index(text) / max(1, len(own) - 1))
            ax.barh(height, stop - start, 0.9, start - 0.5, color=shade, edgecolor="white", linewidth=0.5)
            if fits:
                shown = text if len(text) <= room else text[: room - 1] + "\N{HORIZONTAL ELLIPSIS}"
                ax.text((start + stop - 1) / 2, height, shown, ha="center", va="center_baseline", fontsize=8)
    ax.set(xlim=(-0.5, len(levels) - 0.5), ylim=(-0.5, len(names) - 0.5), xticks=[])
    ax.set_yticks(range(len(names)), names, fontsize=9)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def _runs(levels: pd.DataFrame) -> list[tuple[int, int]]:
    """The start and stop of each stretch of equal rows."""
    values = levels.to_numpy()
    changes = 1 + np.flatnonzero((values[1:] != values[:-1]).any(axis=1))
    return list(itertools.pairwise([0, *changes.tolist(), len(levels)]))
