"""A study's measures against the sample size or a swept parameter, in the paper's panel layout."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from drcate.core.arrays import Array
from drcate.figures.grids import wrapped_panels
from drcate.figures.style import BLACK, GREY, Style, house_style
from drcate.study.reports.digests import TITLES

LABELS = TITLES | {"rmse": "Scaled RMSE"}
REFERENCES = {"rmse": 1, "se_ratio": 1, "coverage": 0.95, "abs_bias": 0, "band_coverage": 0.95, "rejection_rate": 0.05}
REFERENCES |= {"ate_bias": 0, "ate_coverage": 0.95, "ate_se_ratio": 1}
PANEL_INCHES = (3.4, 2.6)
LOG_SCALE_FROM = 5
CHARACTERS_ON_AN_AXIS = 34
LEAST_SHARE_OF_SCALE = 1 / 5
DODGE = 0.13  # of the x range, over all the methods, so that their marks do not hide each other
STRETCHED_UNDER, STRETCH_END = 0.85, 1.05  # a coverage axis that goes so low is logarithmic in the distance from there
STRETCHED_TICKS = np.array([0, 0.4, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.975, 1])

FAILURE_MARK: Style = {"marker": "o", "markersize": 13, "fillstyle": "none", "color": "red", "linestyle": ""}
CUT_MARK: Style = {"marker": "^", "markersize": 11, "fillstyle": "none", "color": BLACK, "linestyle": ""}


class Column(NamedTuple):
    title: str
    x_label: str
    rows: pd.DataFrame  # of summary.csv, with an added column x


def draw_performance(
    columns: Sequence[Column],
    measures: Sequence[str],
    styles: dict[str, Style],
    se_ratio_limit: float | None,
    level: float = 0.95,
) -> Figure:
    """Measures go down and columns across; a lone column is laid out in rows of three."""
    with house_style():
        per_row = len(columns) if len(columns) > 1 else 3
        figure, panels = wrapped_panels(len(columns) * len(measures), per_row, PANEL_INCHES)
        for first, measure in zip(range(0, len(panels), len(columns)), measures, strict=True):
            limit = se_ratio_limit if measure == "se_ratio" else None
            _draw_row(panels[first : first + len(columns)], columns, measure, styles, limit, level)
        for k, (ax, column) in enumerate(zip(panels, itertools.cycle(columns))):
            if k >= len(panels) - per_row:
                ax.set_xlabel(column.x_label)
            if k < len(columns) > 1:
                ax.set_title(column.title)
        if len(columns) == 1:
            figure.suptitle(columns[0].title)
        add_legend(figure, pd.concat([column.rows for column in columns]), styles, se_ratio_limit)
    return figure


def _draw_row(
    panels: Sequence[Axes],
    columns: Sequence[Column],
    measure: str,
    styles: dict[str, Style],
    limit: float | None,
    level: float,
) -> None:
    """If one panel needs a log axis they all get one, so that one label serves the row."""
    values = [column.rows[measure] / _unit(column.rows, measure) for column in columns]
    is_log = any(needs_log_axis(own, measure) for own in values) and all(own.min() > 0 for own in values)
    panels[0].set_ylabel(LABELS.get(measure, measure))
    for ax, column, own in zip(panels, columns, values, strict=True):
        draw_reference(ax, measure, level)
        _draw_panel(ax, column.rows, measure, styles, limit)
        scale_y(ax, own, measure, limit, is_log)
    if measure.endswith("coverage"):
        _share_scale(panels)


def _share_scale(panels: Sequence[Axes]) -> None:
    """A panel whose differences would vanish on the common scale keeps its own, and says so."""
    limits = np.array([ax.get_ylim() for ax in panels])
    low, high = limits.min(), limits.max()
    for ax, (bottom, top) in zip(panels, limits, strict=True):
        if low < STRETCHED_UNDER:
            _stretch_near_one(ax, low)
        elif top - bottom >= LEAST_SHARE_OF_SCALE * (high - low):
            ax.set_ylim(low, high)
        else:
            ax.set_ylabel(f"{ax.get_ylabel()} (own scale)".lstrip())


def _stretch_near_one(ax: Axes, low: float) -> None:
    """Or else one method that covers badly would squeeze all the others together."""
    ax.set_yscale(
        "function",
        functions=(lambda y: -np.log(np.maximum(STRETCH_END - y, 1e-9)), lambda z: STRETCH_END - np.exp(-z)),
    )
    ticks = STRETCHED_TICKS[low <= STRETCHED_TICKS]
    ticks = ticks if low > 0.5 else ticks[~np.isin(ticks, [0.7, 0.85, 0.975])]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set(ylim=(low - 0.03, 1.005), ylabel=ax.get_ylabel() and f"{ax.get_ylabel()} (stretched near 1)")


def _unit(rows: pd.DataFrame, measure: str) -> float:
    return (rows["rmse"].min() or 1) if measure == "rmse" else 1


def _draw_panel(ax: Axes, rows: pd.DataFrame, measure: str, styles: dict[str, Style], limit: float | None) -> None:
    ticks = np.unique(rows["x"])
    span = np.ptp(ticks) or abs(ticks[0]) or 1
    scale = _unit(rows, measure)
    methods = [method for method in styles if method in set(rows["method"])]
    dodge = min(DODGE * span, np.diff(ticks).min(initial=span) / 2) / max(4, len(methods))
    for method, shift in zip(methods, np.arange(len(methods)) - (len(methods) - 1) / 2, strict=True):
        line = rows[rows["method"] == method].sort_values("x")
        x = line["x"].to_numpy() + shift * dodge
        y, half_width = line[measure].to_numpy() / scale, 1.96 * line[f"{measure}_mcse"].to_numpy() / scale
        cut = y > (limit or np.inf)
        y = np.minimum(y, limit or np.inf)
        ax.errorbar(x, y, np.where(cut, 0, half_width), markersize=6, linewidth=1.2, elinewidth=0.7, **styles[method])
        ax.plot(x[cut], y[cut], **CUT_MARK)
        failed, lost = (line["failures"] > 0).to_numpy(), (line["failures"] == line["replicates"]).to_numpy()
        ax.plot(x[failed], y[failed], **FAILURE_MARK)
        for mark in (FAILURE_MARK, styles[method] | {"linestyle": ""}) if lost.any() else ():
            ax.plot(x[lost], np.zeros(lost.sum()), transform=ax.get_xaxis_transform(), clip_on=False, **mark)

    if measure == "variability":
        truth = rows.groupby("x")["true_variability"].mean()
        ax.plot(truth.index, truth, color=BLACK, linestyle=":", marker="_")
    ax.set_xticks(labelled := _apart(ticks), [f"{tick:g}" for tick in labelled])
    ax.set_xlim(ticks[0] - 0.1 * span, ticks[-1] + 0.1 * span)


def _apart(ticks: Array) -> list[float]:
    """Without those whose labels would run into the one before."""
    kept = [ticks[0]]
    for tick in ticks[1:]:
        if tick - kept[-1] >= np.ptp(ticks) * (len(f"{tick:g}{kept[-1]:g}") + 1) / CHARACTERS_ON_AN_AXIS / 2:
            kept.append(tick)
    return kept


def draw_reference(ax: Axes, measure: str, level: float) -> None:
    if measure in REFERENCES:
        value = level if measure.endswith("coverage") else REFERENCES[measure]
        ax.axhline(value, color=GREY, linestyle=":", linewidth=1, zorder=0)


def needs_log_axis(values: pd.Series, measure: str) -> bool:
    return measure in ("rmse", "variability") and values.max() > LOG_SCALE_FROM * values.min() > 0


def scale_y(ax: Axes, values: pd.Series, measure: str, limit: float | None, is_log: bool) -> None:
    if is_log:
        ax.set_yscale("log")
        ax.set_ylabel(ax.get_ylabel() and f"{ax.get_ylabel()} (log scale)")
        ax.set_ylim(values.min() / 1.2, values.max() * 1.4)
        ratio = values.max() / values.min()
        ax.yaxis.set_major_locator(
            LogLocator(subs=(1, 1.5, 2, 3, 5) if ratio < 5 else (1, 2, 5) if ratio < 300 else (1,))
        )
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
    if measure == "se_ratio":  # with few replicates its bars would dwarf its values
        top = 1.05 * limit if limit else 2 * max(1, values.max())
        ax.set_ylim(max(0, ax.get_ylim()[0]), min(ax.get_ylim()[1], top))


def add_legend(figure: Figure, rows: pd.DataFrame, styles: dict[str, Style], limit: float | None) -> None:
    counts = rows.groupby("method")["replicates"].max()
    handles = [
        Line2D([], [], label=name + (f" ({counts[name]} replicates)" if counts[name] < counts.max() else ""), **style)
        for name, style in styles.items()
    ]
    if limit and (rows["se_ratio"] > limit).any():
        handles.append(Line2D([], [], label=f"cut at {limit:g}", **CUT_MARK))
    if rows["failures"].any():
        handles.append(Line2D([], [], label="failed replicates (all, if on the axis)", **FAILURE_MARK))
    entry_inches = 0.75 + 0.08 * max(len(str(handle.get_label())) for handle in handles)
    per_row = max(1, int(figure.get_figwidth() / entry_inches))
    figure.set_figheight(figure.get_figheight() + 0.2 * (len(handles) // per_row))
    figure.legend(handles=handles, loc="outside lower center", ncols=per_row, handlelength=2.8)
