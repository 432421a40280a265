"""A study's measures against the sample size or a swept parameter, in the paper's panel layout."""

import textwrap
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

SE_RATIOS = ("se_ratio", "pooled_se_ratio")
REFERENCES = dict.fromkeys(("scaled_rmse", *SE_RATIOS, "ate_se_ratio"), 1.0) | {"abs_bias": 0, "ate_bias": 0}
REFERENCES |= {"rejection_rate": 0.05}
PANEL_INCHES = (3.4, 2.6)
LEAST_PANEL_INCHES = (1.9, 1.6)
LETTER_INCHES = 0.085
LOG_SCALE_FROM = 5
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


class Look(NamedTuple):
    """How a figure is drawn, whatever its layout."""

    styles: dict[str, Style]  # by method, in the legend's order
    labels: dict[str, str]
    level: float = 0.95
    se_ratio_limit: float | None = None
    width: float | None = None

    def label(self, name: str) -> str:
        return self.labels.get(name, name)

    def limit_of(self, measure: str) -> float | None:
        return self.se_ratio_limit if measure in SE_RATIOS else None

    def panels(
        self, count: int, per_row: int, usual: tuple[float, float], may_wrap: bool = True, sharey: bool = False
    ) -> tuple[Figure, list[Axes], int]:
        """Returns a figure of the right width, its panels, and how many of them are in a row."""
        size, per_row = usual, min(count, per_row)
        if self.width:
            per_row = int(np.clip(self.width // LEAST_PANEL_INCHES[0], 1, per_row)) if may_wrap else per_row
            inches = (self.width - 0.4) / per_row
            size = inches, float(np.clip(inches * usual[1] / usual[0], LEAST_PANEL_INCHES[1], 1.5 * usual[1]))
        return *wrapped_panels(count, per_row, size, sharey), per_row


def draw_performance(columns: Sequence[Column], measures: Sequence[str], look: Look) -> Figure:
    """Measures go down and columns across; a lone column is laid out in rows of three. An empty panel is left out."""
    is_lone, count = len(columns) == 1, len(columns) * len(measures)
    with house_style():
        figure, panels, per_row = look.panels(count, 3 if is_lone else len(columns), PANEL_INCHES, may_wrap=is_lone)
        inches = figure.get_figwidth() / per_row
        for first, measure in zip(range(0, count, len(columns)), measures, strict=True):
            shown = [
                (panels[first + k], own) for k, own in enumerate(columns) if has_content(own.rows, measure, measures)
            ]
            for spare in set(panels[first : first + len(columns)]).difference(ax for ax, _ in shown):
                spare.remove()
            _draw_row(dict(shown), measure, look, inches)
        for k in range(per_row):
            column, stacked = columns[k % len(columns)], [ax for ax in panels[k::per_row] if ax in figure.axes]
            stacked[-1].set_xlabel(column.x_label)
            if not is_lone:
                stacked[0].set_title(wrapped(column.title, inches))
        if is_lone:
            figure.suptitle(wrapped(columns[0].title, figure.get_figwidth()))
        for ax in figure.axes:
            ax.set_ylabel(wrapped(ax.get_ylabel(), figure.get_figheight() / -(-count // per_row) - 0.3))
        add_legend(figure, pd.concat([column.rows for column in columns]), measures, look)
    return figure


def has_content(rows: pd.DataFrame, measure: str, measures: Sequence[str]) -> bool:
    """Has the panel a number to show? Rows with no number at all keep one panel, in which their failures are marked."""
    return bool(rows[measure].notna().any() or (measure == measures[0] and rows[list(measures)].isna().all(axis=None)))


def wrapped(text: str, inches: float) -> str:
    return textwrap.fill(text, max(10, int(inches / LETTER_INCHES)), break_long_words=False, break_on_hyphens=False)


def _draw_row(panels: dict[Axes, Column], measure: str, look: Look, inches: float) -> None:
    """If one panel needs a log axis they all get one, so that one label serves the row."""
    values = [column.rows[measure] for column in panels.values()]
    is_log = any(needs_log_axis(own, measure) for own in values) and all(own.min() > 0 for own in values)
    next(iter(panels)).set_ylabel(look.label(measure))
    for ax, column in panels.items():
        draw_reference(ax, measure, look.level)
        _draw_panel(ax, column.rows, measure, look, inches)
        scale_y(ax, column.rows[measure], measure, look.limit_of(measure), is_log)
    if measure.endswith("coverage"):
        _share_scale(list(panels))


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


def _draw_panel(ax: Axes, rows: pd.DataFrame, measure: str, look: Look, inches: float) -> None:
    styles, limit = look.styles, look.limit_of(measure)
    ticks = np.unique(rows["x"])
    span = np.ptp(ticks) or abs(ticks[0]) or 1
    methods = [method for method in styles if method in set(rows["method"])]
    dodge = min(DODGE * span, np.diff(ticks).min(initial=span) / 2) / max(4, len(methods))
    for method, shift in zip(methods, np.arange(len(methods)) - (len(methods) - 1) / 2, strict=True):
        line = rows[rows["method"] == method].sort_values("x")
        x = line["x"].to_numpy() + shift * dodge
        y, half_width = line[measure].to_numpy(), 1.96 * line[f"{measure}_mcse"].to_numpy()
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
    ax.set_xticks(labelled := _apart(ticks, 10 * inches), [f"{tick:g}" for tick in labelled])
    ax.set_xlim(ticks[0] - 0.1 * span, ticks[-1] + 0.1 * span)


def _apart(ticks: Array, characters: float) -> list[float]:
    """Returns the ticks whose labels do not run into the one before, on an axis with room for so many characters."""
    kept = [ticks[0]]
    for tick in ticks[1:]:
        if tick - kept[-1] >= np.ptp(ticks) * (len(f"{tick:g}{kept[-1]:g}") + 1) / characters / 2:
            kept.append(tick)
    return kept


def draw_reference(ax: Axes, measure: str, level: float) -> None:
    if measure in REFERENCES or measure.endswith("coverage"):
        value = level if measure.endswith("coverage") else REFERENCES[measure]
        ax.axhline(value, color=GREY, linestyle=":", linewidth=1, zorder=0)


def needs_log_axis(values: pd.Series, measure: str) -> bool:
    return measure in ("rmse", "scaled_rmse", "mse", "variability") and values.max() > LOG_SCALE_FROM * values.min() > 0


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
    if measure in SE_RATIOS:  # with few replicates its bars would dwarf its values
        top = 1.05 * limit if limit else 2 * max(1, values.max())
        ax.set_ylim(max(0, ax.get_ylim()[0]), min(ax.get_ylim()[1], top))


def add_legend(figure: Figure, rows: pd.DataFrame, measures: Sequence[str], look: Look) -> None:
    counts, limit = rows.groupby("method")["replicates"].max(), look.se_ratio_limit
    fewer = {name: f" ({count} replicates)" for name, count in counts.items() if count < counts.max()}
    has_number = rows[list(measures)].notna().any(axis="columns")
    shown = set(rows.loc[has_number | (rows["failures"] == rows["replicates"]), "method"])
    styles = {name: style for name, style in look.styles.items() if name in shown} or look.styles
    handles = [Line2D([], [], label=look.label(name) + fewer.get(name, ""), **style) for name, style in styles.items()]
    if limit and any((rows[measure] > limit).any() for measure in measures if measure in SE_RATIOS):
        handles.append(Line2D([], [], label=f"cut at {limit:g}", **CUT_MARK))
    if rows["failures"].any():
        handles.append(Line2D([], [], label="failed replicates (all, if on the axis)", **FAILURE_MARK))
    entry_inches = 0.75 + 0.08 * max(len(str(handle.get_label())) for handle in handles)
    per_row = max(1, int(figure.get_figwidth() / entry_inches))
    figure.set_figheight(figure.get_figheight() + 0.2 * (len(handles) // per_row))
    figure.legend(handles=handles, loc="outside lower center", ncols=per_row, handlelength=2.8)
