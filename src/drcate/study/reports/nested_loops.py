"""Nested-loop plots (Rücker and Schwarzer 2014): every cell of a factorial design along one axis."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from drcate.figures.style import house_style
from drcate.study.reports.performance import (
    CUT_MARK,
    FAILURE_MARK,
    Look,
    add_legend,
    draw_reference,
    has_content,
    needs_log_axis,
    scale_y,
)

PANEL_INCHES, FACTOR_INCHES, LETTER_INCHES = 1.9, 0.24, 0.07
WIDTH_INCHES = (7.0, 16.0)


class Factorial(NamedTuple):
    title: str
    levels: pd.DataFrame  # as text, with a row for each cell and a column for each factor, the slowest first
    rows: pd.DataFrame  # of summary.csv, with the cell's position in an added column x


def draw_nested_loops(factorials: Sequence[Factorial], measures: Sequence[str], look: Look) -> Figure:
    """The measures go down, over a key to the factors. Several factorials stand one under the other."""
    width = look.width or float(np.clip(2 + 0.22 * max(len(own.levels) for own in factorials), *WIDTH_INCHES))
    shown = [[name for name in measures if has_content(own.rows, name, measures)] for own in factorials]
    heights = [
        height
        for factorial, names in zip(factorials, shown, strict=True)
        for height in (*[PANEL_INCHES] * len(names), FACTOR_INCHES * factorial.levels.shape[1])
    ]
    with house_style():
        figure = Figure(figsize=(width, sum(heights) + 0.5 * len(factorials) + 0.5), layout="constrained")
        panels = iter(figure.subplots(len(heights), height_ratios=heights))
        for factorial, names in zip(factorials, shown, strict=True):
            for measure in names:
                _draw_measure(ax := next(panels), factorial, measure, look)
                ax.set_title(factorial.title if measure == names[0] else "")
            _draw_key(next(panels), factorial.levels, (width - 1.5) / len(factorial.levels))
        add_legend(figure, pd.concat([factorial.rows for factorial in factorials]), measures, look)
    return figure


def _draw_measure(ax: Axes, factorial: Factorial, measure: str, look: Look) -> None:
    """A line joins the cells that differ only in the last factor."""
    styles, limit = look.styles, look.limit_of(measure)
    cells = len(factorial.levels)
    loops = _runs(factorial.levels.iloc[:, :-1])
    for start, stop in loops[1::2]:
        ax.axvspan(start - 0.5, stop - 0.5, color="#f2f2f2", linewidth=0, zorder=-1)
    draw_reference(ax, measure, look.level)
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
    ax.set(xlim=(-0.5, cells - 0.5), xticks=[], ylabel=look.label(measure))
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
