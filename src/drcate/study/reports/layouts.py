"""The layouts of a study's figures: the paper's panels of lines, nested loops, trade-offs and zip plots."""

import itertools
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
from drcate.figures.style import BLACK, GREY, RED, SKY, Style, house_style, wrapped_panels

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
LOOP_INCHES, FACTOR_INCHES, KEY_LETTER_INCHES = 1.9, 0.24, 0.07
LOOP_WIDTH_INCHES = (7.0, 16.0)
TRADE_OFF_INCHES = (2.9, 2.4)
ZIP_INCHES = (1.55, 1.35)
ZIP_MARGIN_INCHES = {"left": 0.85, "right": 0.1, "top": 0.55, "bottom": 0.55}


class Column(NamedTuple):
    title: str
    x_label: str
    rows: pd.DataFrame  # of summary.csv, with an added column x


class Look(NamedTuple):
    """A look says how a figure is drawn, whatever its layout."""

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
    """Draws measures down and columns across, or a lone column in rows of three. An empty panel is left out."""
    is_lone, count = len(columns) == 1, len(columns) * len(measures)
    with house_style():
        figure, panels, per_row = look.panels(count, 3 if is_lone else len(columns), PANEL_INCHES, may_wrap=is_lone)
        inches = figure.get_figwidth() / per_row
        for first, measure in zip(range(0, count, len(columns)), measures, strict=True):
            row = dict(zip(panels[first:], columns, strict=False))
            shown = {ax: column for ax, column in row.items() if has_content(column.rows, measure, measures)}
            for spare in row.keys() - shown.keys():
                spare.remove()
            _draw_row(shown, measure, look, inches)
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
    """Returns whether the panel has a number. Rows with none at all keep one panel, to mark their failures in."""
    return bool(rows[measure].notna().any() or (measure == measures[0] and rows[list(measures)].isna().all(axis=None)))


def wrapped(text: str, inches: float) -> str:
    return textwrap.fill(text, max(10, int(inches / LETTER_INCHES)), break_long_words=False, break_on_hyphens=False)


def _draw_row(panels: dict[Axes, Column], measure: str, look: Look, inches: float) -> None:
    """Draws one measure's panels. If one needs a log axis they all get one, so that one label serves the row."""
    series = [column.rows[measure] for column in panels.values()]
    is_log = any(needs_log_axis(values, measure) for values in series) and all(values.min() > 0 for values in series)
    next(iter(panels)).set_ylabel(look.label(measure))
    for ax, column in panels.items():
        draw_reference(ax, measure, look.level)
        _draw_panel(ax, column.rows, measure, look, inches)
        scale_y(ax, column.rows[measure], measure, look.limit_of(measure), is_log)
    if measure.endswith("coverage"):
        _share_scale(list(panels))


def _share_scale(panels: Sequence[Axes]) -> None:
    """Gives the panels one scale. One whose differences would vanish on it keeps its own, and says so."""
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
    """Stretches the axis near 1, or else one method that covers badly would squeeze all the others together."""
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
        x, (y, half_width) = line["x"].to_numpy() + shift * dodge, _with_bars(line, measure, limit)
        ax.errorbar(x, y, half_width, markersize=6, linewidth=1.2, elinewidth=0.7, **styles[method])
        on_axis = [FAILURE_MARK, styles[method] | {"linestyle": ""}]
        _mark(ax, x, y, line, line[measure].gt(limit or np.inf).to_numpy(), on_axis)
    if measure == "variability":
        truth = rows.groupby("x")["true_variability"].mean()
        ax.plot(truth.index, truth, color=BLACK, linestyle=":", marker="_")
    ax.set_xticks(labelled := _apart(ticks, 10 * inches), [f"{tick:g}" for tick in labelled])
    ax.set_xlim(ticks[0] - 0.1 * span, ticks[-1] + 0.1 * span)


def _with_bars(line: pd.DataFrame, measure: str, limit: float | None) -> tuple[Array, Array]:
    """Returns the values, cut at the limit, and the half widths of their 95% Monte Carlo intervals."""
    y, most = line[measure].to_numpy(), limit or np.inf
    return np.minimum(y, most), np.where(y > most, 0, 1.96 * line[f"{measure}_mcse"].to_numpy())


def _mark(ax: Axes, x: Array, y: Array, line: pd.DataFrame, is_cut: Array, on_axis: list[Style]) -> None:
    """Marks the values that were cut, and the failures. A cell in which every fit failed is marked on the axis."""
    failed, lost = (line["failures"] > 0).to_numpy(), (line["failures"] == line["replicates"]).to_numpy()
    ax.plot(x[is_cut], y[is_cut], **CUT_MARK)
    ax.plot(x[failed], y[failed], **FAILURE_MARK)
    for mark in on_axis if lost.any() else ():
        ax.plot(x[lost], np.zeros(lost.sum()), transform=ax.get_xaxis_transform(), clip_on=False, **mark)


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
        multiples = (1, 1.5, 2, 3, 5) if ratio < 5 else (1, 2, 5) if ratio < 300 else (1,)
        ax.yaxis.set_major_locator(LogLocator(subs=multiples))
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


class Factorial(NamedTuple):
    title: str
    levels: pd.DataFrame  # as text, with a row for each cell and a column for each factor, the slowest first
    rows: pd.DataFrame  # of summary.csv, with the cell's position in an added column x


def draw_nested_loops(factorials: Sequence[Factorial], measures: Sequence[str], look: Look) -> Figure:
    """Draws every cell of a factorial design along one axis, over a key to the factors (Rücker and Schwarzer 2014)."""
    most_cells = max(len(factorial.levels) for factorial in factorials)
    width = look.width or float(np.clip(2 + 0.22 * most_cells, *LOOP_WIDTH_INCHES))
    shown = [[name for name in measures if has_content(factorial.rows, name, measures)] for factorial in factorials]
    heights = [
        height
        for factorial, names in zip(factorials, shown, strict=True)
        for height in (*[LOOP_INCHES] * len(names), FACTOR_INCHES * factorial.levels.shape[1])
    ]
    with house_style():
        figure = Figure(figsize=(width, sum(heights) + 0.5 * len(factorials) + 0.5), layout="constrained")
        panels = iter(figure.subplots(len(heights), height_ratios=heights))
        for factorial, names in zip(factorials, shown, strict=True):
            for measure in names:
                _draw_loops(ax := next(panels), factorial, measure, look)
                ax.set_title(factorial.title if measure == names[0] else "")
            _draw_key(next(panels), factorial.levels, (width - 1.5) / len(factorial.levels))
        add_legend(figure, pd.concat([factorial.rows for factorial in factorials]), measures, look)
    return figure


def _draw_loops(ax: Axes, factorial: Factorial, measure: str, look: Look) -> None:
    """Draws one measure, with a line through the cells that differ only in the last factor."""
    styles, limit = look.styles, look.limit_of(measure)
    cells = len(factorial.levels)
    loops = _runs(factorial.levels.iloc[:, :-1])
    for start, stop in loops[1::2]:
        ax.axvspan(start - 0.5, stop - 0.5, color="#f2f2f2", linewidth=0, zorder=-1)
    draw_reference(ax, measure, look.level)
    for (method, style), shift in zip(styles.items(), np.linspace(-0.2, 0.2, len(styles) + 2)[1:], strict=False):
        line = factorial.rows[factorial.rows["method"] == method].set_index("x").reindex(range(cells))
        x, (y, half_width) = np.arange(cells) + shift, _with_bars(line, measure, limit)
        breaks = [start for start, _ in loops[1:]]
        xs, ys, bars = (np.insert(values, breaks, np.nan) for values in (x, y, half_width))
        ax.errorbar(xs, ys, bars, markersize=4.5 if cells <= 80 else 2, linewidth=1.1, elinewidth=0.5, **style)
        _mark(ax, x, y, line, line[measure].gt(limit or np.inf).to_numpy(), [FAILURE_MARK])
    ax.set(xlim=(-0.5, cells - 0.5), xticks=[], ylabel=look.label(measure))
    scale_y(ax, factorial.rows[measure], measure, limit, needs_log_axis(factorial.rows[measure], measure))


def _draw_key(ax: Axes, levels: pd.DataFrame, cell_inches: float) -> None:
    """Draws a band for each factor, the fastest on top. One whose blocks are too narrow to label lists its levels."""
    names = []
    for height, name in enumerate(levels):
        blocks, distinct = _runs(levels.iloc[:, : height + 1]), list(dict.fromkeys(levels[name]))
        room = int(cell_inches * (blocks[0][1] - blocks[0][0]) / KEY_LETTER_INCHES)
        fits = max(map(len, distinct)) <= room or room >= 12
        names.append(name if fits else f"{name}: {', '.join(distinct)}"[:40])
        for start, stop in blocks:
            text = levels[name].iloc[start]
            shade = str(0.95 - 0.25 * distinct.index(text) / max(1, len(distinct) - 1))
            ax.barh(height, stop - start, 0.9, start - 0.5, color=shade, edgecolor="white", linewidth=0.5)
            if fits:
                shown = text if len(text) <= room else text[: room - 1] + "\N{HORIZONTAL ELLIPSIS}"
                ax.text((start + stop - 1) / 2, height, shown, ha="center", va="center_baseline", fontsize=8)
    ax.set(xlim=(-0.5, len(levels) - 0.5), ylim=(-0.5, len(names) - 0.5), xticks=[])
    ax.set_yticks(range(len(names)), names, fontsize=9)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def _runs(levels: pd.DataFrame) -> list[tuple[int, int]]:
    """Returns the start and the stop of each stretch of equal rows."""
    values = levels.to_numpy()
    changes = 1 + np.flatnonzero((values[1:] != values[:-1]).any(axis=1))
    return list(itertools.pairwise([0, *changes.tolist(), len(levels)]))


def draw_trade_offs(cells: dict[str, pd.DataFrame], measures: Sequence[str], against: str, look: Look) -> Figure:
    """Draws each measure against another, with a panel for each of `cells` and a point for each method."""
    unjoined: Style = {"linestyle": "", "markersize": 7}
    styles = {method: style | unjoined for method, style in look.styles.items()}
    shown = [(title, rows, measure) for measure in measures for title, rows in cells.items()]
    shown = [(title, rows, y) for title, rows, y in shown if (rows[y] + rows[against]).notna().any()] or shown[:1]
    with house_style():
        figure, panels, per_row = look.panels(len(shown), 4, TRADE_OFF_INCHES, sharey=len(measures) == 1)
        inches = figure.get_figwidth() / per_row - 0.2
        for k, (ax, (title, rows, measure)) in enumerate(zip(panels, shown, strict=True)):
            draw_reference(ax, measure, look.level)
            for row in rows.to_dict("records"):
                x, y, x_error, y_error = (row[name + part] for part in ("", "_mcse") for name in (against, measure))
                ax.errorbar(x, y, 1.96 * y_error, 1.96 * x_error, elinewidth=0.7, **styles[row["method"]])
                if row["failures"]:
                    ax.plot(x, y, **FAILURE_MARK)
            if rows[against].min() > 0:
                ax.set_xlim(left=0)
            lines = [title] if len(title) * LETTER_INCHES <= inches else title.replace(", n =", ",\nn =").splitlines()
            ax.set(title="\n".join(wrapped(line, inches) for line in lines), xlabel=look.label(against))
            if k % per_row == 0 or len(measures) > 1:
                ax.set_ylabel(look.label(measure))
        drawn = pd.concat(cells.values()).dropna(subset=against)
        add_legend(figure, drawn, measures, look._replace(styles=styles, se_ratio_limit=None))
    return figure


def draw_zip_plots(intervals: pd.DataFrame, level: float) -> Figure:
    """Draws a scenario's intervals, ranked by how badly they miss (Morris, White and Crowther 2019)."""
    finite = intervals[["lower", "upper"]].abs().replace(np.inf, np.nan)
    far = 1000 * (finite.fillna(0).max(axis=None) or 1)  # an unbounded interval runs off its panel
    intervals = intervals.assign(lower=intervals["lower"].clip(-far, far), upper=intervals["upper"].clip(-far, far))
    percent = 100 * level
    sizes, methods = intervals["n"].unique(), intervals["method"].unique()
    width, height = ZIP_INCHES[0] * len(methods) + 1, ZIP_INCHES[1] * len(sizes) + 1.1
    with house_style():
        # Fixed margins, because a layout engine takes seconds for dozens of panels.
        figure = Figure(figsize=(width, height))
        left, right, top, bottom = ZIP_MARGIN_INCHES.values()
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
                cross = [0, 0, np.nan, -2 * reach, 2 * reach], [0, 100, np.nan, percent, percent]
                ax.plot(*cross, color=BLACK, linewidth=0.5)
                ax.set(xlim=(-1.5 * reach, 1.5 * reach), ylim=(0, 100), xticks=[-reach, reach], yticks=[])
            row[0].set(ylabel=f"n = {n}", yticks=[0, 50, percent])
        for ax, method in zip(panels[0], methods, strict=True):
            ax.set_title(method.replace(" ", "\n", 1), fontsize=9)
        figure.supxlabel(f"{percent:g}% interval minus the truth", fontsize=10)
    return figure
