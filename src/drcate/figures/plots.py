"""Plots of one fit. Each draws on `ax`, or on a new pyplot figure, and returns the axes."""

import functools
import inspect
import itertools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from drcate.core.arrays import Array
from drcate.core.defaults import ALPHA
from drcate.core.errors import DrcateError
from drcate.estimator.effects import Effects
from drcate.estimator.questions.projections import curve_points
from drcate.estimator.results import FitResult
from drcate.figures.style import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, house_style, shorten_numbers
from drcate.inputs.columns import FEW_VALUES, label, labels, numbers
from drcate.inputs.times import days, from_days, is_date

REACH = 0.3  # how far a curve goes beyond the middle 90% of the rows, as a share of their range
LONGEST_CALENDAR = 1000  # years. Beyond it an axis may pass the year 9999, where matplotlib's dates end
MOST_BARS = 30
BARS = 0.1  # of the height of the axes
ARM_COLOURS = (ORANGE, BLUE, GREEN, PINK, RED, SKY, GREY)
SOURCES = {
    "FitResult": "a fit",
    "FitResultWithArms": "a fit of censored times",
    "Effects": "one effect: a fit of two arms, a fit's contrast(), or a dose's average_slope()",
    "DoseEffects": "a fit of a dose",
    "Policy": "the result of a fit's policy_tree()",
    "GainCurve": "the result of a fit's gain_curve()",
    "Validation": "the result of a fit's validate()",
    "Sensitivity": "the result of a fit's sensitivity()",
}

Plot = TypeVar("Plot", bound=Callable[..., Axes])


def takes(kind: type) -> Callable[[Plot], Plot]:
    """Makes a plot refuse, by name, a first argument of any other class."""

    def decorate(plot: Plot) -> Plot:
        signature = inspect.signature(plot)

        @functools.wraps(plot)
        def checked(*arguments: Any, **options: Any) -> Axes:
            given = next(iter(signature.bind(*arguments, **options).arguments.values()))
            if not isinstance(given, kind):
                what = (
                    f"a fit of {given.kind_in_words}" if isinstance(given, FitResult) else f"a {type(given).__name__}"
                )
                remedy = f"Give it {SOURCES[kind.__name__]}."
                raise DrcateError(f"{plot.__name__} cannot draw {what}. {remedy}")
            return plot(*arguments, **options)

        return cast(Plot, checked)

    return decorate


@takes(Effects)
def plot_sorted_effects(fit: Effects, ax: Axes | None = None, alpha: float = ALPHA) -> Axes:
    """Each row's effect with its pointwise interval, from the lowest to the highest.

    Parameters
    ----------
    fit : Effects
        The result of a fit.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.
    alpha : float
        The intervals have the level 1 - alpha.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> drcate.plot_sorted_effects(fit).figure.savefig("effects.png")
    """
    return draw_sorted_rows(ax, fit, slice(None), alpha)


def draw_sorted_rows(ax: Axes | None, fit: Effects, rows: Array | slice, alpha: float = ALPHA) -> Axes:
    with house_style():
        ax = ax or new_axes()
        lower, upper = (limits[fit.data_.used][rows] for limits in fit.effect_interval(alpha=alpha))
        draw_sorted(ax, (lower + upper) / 2, lower, upper, BLUE)
        ax.set(xlabel="Rows, sorted by their estimate", ylabel=effect_label(fit))
    return ax


@takes(Effects)
def plot_effect_by_modifier(fit: Effects, name: str, ax: Axes | None = None, alpha: float = ALPHA) -> Axes:
    """The effect given one modifier alone, with pointwise intervals, over bars that show where the rows are.

    A long tail is left out, because the wide band out there would flatten the rest. The axis says how many rows it has.

    Parameters
    ----------
    fit : Effects
        The result of a fit.
    name : str
        The modifier.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.
    alpha : float
        The intervals have the level 1 - alpha.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> drcate.plot_effect_by_modifier(fit, "age").get_xlabel()
    'age'
    """
    return draw_modifier(ax, fit, name, alpha)


def draw_modifier(ax: Axes | None, fit: Effects, name: str, alpha: float = ALPHA, least_rows: int = 1) -> Axes:
    """Draws a modifier's curve, without any of its categories that has under `least_rows` rows."""
    curve, column = fit.effect_by_modifier(name, alpha=alpha), fit.data_.modifier(name).dropna()
    if _is_continuous(curve):
        shown = column[_in_bulk(numbers(column))]
        if len(shown) < len(column):
            curve = fit.effect_by_modifier(name, alpha=alpha, at=curve_points(shown))
    else:
        counts = labels(column).value_counts()
        shown = column[labels(column).map(counts) >= least_rows]
        curve = curve[labels(curve.index.to_series()).map(counts).fillna(least_rows).to_numpy() >= least_rows]
    with house_style():
        draw_curve(ax := ax or new_axes(), curve, BLUE)
        if _is_continuous(curve):
            draw_rows(ax, shown)
        if beyond := len(column) - len(shown):
            where = "lie outside" if _is_continuous(curve) else "are in rarer categories"
            ax.set_xlabel(f"{ax.get_xlabel()}\n({beyond:,} of {len(column):,} rows {where})")
        ax.set_ylabel(effect_label(fit))
    return ax


def _is_continuous(curve: pd.DataFrame) -> bool:
    return curve.index.dtype.kind in "fiumM" and len(curve) > FEW_VALUES


def _in_bulk(values: Array) -> Array:
    low, high = np.quantile(values, [0.05, 0.95])
    inside = (values >= low - REACH * (high - low)) & (values <= high + REACH * (high - low))
    return inside if len(np.unique(values[inside])) > FEW_VALUES else np.ones(len(values), bool)


def draw_rows(ax: Axes, column: pd.Series, edges: Array | None = None) -> None:
    """Draws a histogram along the foot of the axes, under the curve."""
    counts, edges = np.histogram(values := numbers(column), _bin_edges(values) if edges is None else edges)
    bottom, top = ax.get_ylim()
    places = from_days(edges) if is_date(column) else edges
    heights = BARS * np.append(counts, 0) / counts.max()
    ax.fill_between(places, heights, step="post", transform=ax.get_xaxis_transform(), color=GREY, alpha=0.4, lw=0)
    ax.set_ylim(bottom - 1.2 * BARS * (top - bottom), top)


def _bin_edges(values: Array) -> Array:
    """Each bar of a column of whole numbers spans equally many of them."""
    if (values % 1).any():
        return np.histogram_bin_edges(values, min(MOST_BARS, len(np.unique(values))))
    width = np.ceil((np.ptp(values) + 1) / MOST_BARS)
    return np.arange(values.min() - 0.5, values.max() + width, width)


@takes(Effects)
def plot_importance(fit: Effects, ax: Axes | None = None, alpha: float = ALPHA, most: int = 15) -> Axes:
    """The modifiers with the largest shares of the effect's variation. Those that are not detected are hollow.

    Parameters
    ----------
    fit : Effects
        The result of a fit.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.
    alpha : float
        The intervals have the level 1 - alpha.
    most : int
        How many modifiers to show.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> drcate.plot_importance(fit).figure.savefig("importance.png")
    """
    with house_style():
        return draw_importance(ax or new_axes(), fit.importance(alpha).head(most))


def draw_importance(ax: Axes, table: pd.DataFrame) -> Axes:
    places = -np.arange(len(table))
    for detected, colour, name in ((True, BLUE, "Detected"), (False, GREY, "Not detected")):
        shown = (table["detected"] == detected).to_numpy()
        if shown.any():
            ax.hlines(places[shown], table["lower"][shown], table["upper"][shown], colour)
            face = colour if detected else "white"
            ax.plot(table["share"][shown], places[shown], "o", color=colour, markerfacecolor=face, label=name)
    ax.set_yticks(places, [shortened(name, 30) for name in table.index])
    ax.set(xlabel="Share of the effect's variation", xlim=(-0.02, 1.02), ylim=(0.5 - max(1, len(table)), 0.5))
    if len(table):
        ax.legend(loc="lower right")
    return ax


@takes(FitResult)
def plot_propensities(fit: FitResult, ax: Axes | None = None) -> Axes:
    """Histograms of the posterior mean propensity in each arm. Of several arms, it draws every row's chance of each.

    Parameters
    ----------
    fit : Effects or ArmEffects
        The result of a fit.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> drcate.plot_propensities(fit).figure.savefig("overlap.png")
    """
    label, by_arm = fit.fitted_.propensities()
    with house_style():
        ax, bins = ax or new_axes(), np.linspace(0, 1, 41).tolist()
        for k, ((name, chances), colour) in enumerate(zip(by_arm.items(), itertools.cycle(ARM_COLOURS))):
            style: dict[str, Any] = {"histtype": "step", "linewidth": 1.8} if k else {"alpha": 0.6}
            ax.hist(chances, bins, color=colour, label=shortened(name, 48), **style)
        ax.set(xlabel=label, ylabel="Rows", xlim=(0, 1))
        ax.legend(ncols=1 + len(by_arm) // 8)
    return ax


def draw_sorted(ax: Axes, effect: Array, lower: Array, upper: Array, colour: str) -> None:
    order, rank = np.argsort(effect), np.arange(1, len(effect) + 1)
    ax.fill_between(rank, lower[order], upper[order], color=colour, alpha=0.25, linewidth=0, rasterized=True)
    ax.plot(rank, effect[order], color=colour)
    zero_line(ax)
    shorten_numbers(ax.yaxis)


def draw_curve(ax: Axes, curve: pd.DataFrame, colour: str) -> None:
    """`curve` is a result of `effect_by_modifier`."""
    effect, lower, upper = (curve[name].to_numpy() for name in ("effect", "lower", "upper"))
    if _is_continuous(curve):
        x = days(curve.index.to_series()) if curve.index.dtype.kind == "m" else curve.index
        ax.fill_between(x, lower, upper, color=colour, alpha=0.25, linewidth=0)
        ax.plot(x, effect, color=colour)
        if curve.index.dtype.kind == "M" and np.ptp(curve.index.year) > LONGEST_CALENDAR:
            ax.xaxis.set_major_locator(MaxNLocator(5))
            ax.xaxis.set_major_formatter(lambda day, _: str(np.datetime64(int(day), "D").astype("M8[Y]")))
        elif curve.index.dtype.kind == "M":
            locator = AutoDateLocator(minticks=2, maxticks=6)
            ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        else:
            ax.locator_params(axis="x", nbins=5)
            shorten_numbers(ax.xaxis)
    else:
        places = range(len(curve))
        ax.errorbar(places, effect, [effect - lower, upper - effect], fmt="o", color=colour, capsize=3)
        names = [shortened(_tick(value), 20) for value in curve.index]
        crowded = len(names) * max(map(len, names), default=0) > 30
        ax.set_xticks(places, names, rotation=40 if crowded else 0, ha="right" if crowded else "center")
        ax.set_xlim(-0.5, max(1, len(curve)) - 0.5)
    in_days = _is_continuous(curve) and curve.index.dtype.kind == "m"
    ax.set_xlabel(shortened(str(curve.index.name), 40) + (" (days)" if in_days else ""))
    zero_line(ax)
    shorten_numbers(ax.yaxis)


def _tick(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else label(value).removesuffix(" 00:00:00")


def effect_label(fit: Effects, with_weighting: bool = True) -> str:
    text = f"{'Effect on' if fit.data_.event is None else 'Risk difference in'} {shortened(fit.data_.outcome, 24)}"
    return f"{text}\n{fit.fit_.weighting.axis_note}".rstrip() if with_weighting else text


def shortened(text: str, width: int) -> str:
    text = "".join(character if character.isprintable() else "?" for character in text)  # SVG forbids some
    return text if len(text) <= width else text[: width - 1] + "\N{HORIZONTAL ELLIPSIS}"


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle=":")


def new_axes() -> Axes:
    from matplotlib import pyplot  # it picks a backend, which only this path needs

    return pyplot.subplots(figsize=(6, 4), layout="constrained")[1]
