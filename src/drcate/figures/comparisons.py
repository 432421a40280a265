"""Plots with one line for each covariate or group. Each draws on `ax`, or on a new pyplot figure, and returns it."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from drcate.checks.overlap import BalanceMeasure
from drcate.core.defaults import ALPHA, SCALE, Scale, TargetPopulation
from drcate.estimator.effects import Effects
from drcate.estimator.results import FitResult
from drcate.figures.plots import effect_label, new_axes, shortened, takes
from drcate.figures.style import BLACK, BLUE, GREY, ORANGE, house_style, shorten_numbers

MOST_COVARIATES = 25


@takes(FitResult)
def plot_balance(fit: FitResult, ax: Axes | None = None, most: int = MOST_COVARIATES) -> Axes:
    """A Love plot: each covariate's standardised difference between the arms, before and after weighting.

    The dotted line is at 0.1 sds, a usual aim, and the dashed one at 0.25, beyond which a warning may follow. Of
    several arms, it draws each one's difference from the population; of a dose, the correlations with its rank.

    Parameters
    ----------
    fit : Effects, ArmEffects or DoseEffects
        The result of a fit.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.
    most : int
        How many covariates to show: those with the largest difference, before or after.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> drcate.plot_balance(fit).figure.savefig("balance.png")
    """
    return draw_balance(ax, fit.summary().balance, fit.fitted_.balance_measure, most)


def draw_balance(ax: Axes | None, balance: pd.DataFrame, measure: BalanceMeasure, most: int = MOST_COVARIATES) -> Axes:
    sizes = balance.abs()
    shown = sizes.iloc[np.argsort(-sizes.max(axis=1).to_numpy(), kind="stable")[:most]]
    shown, places = shown.sort_values("unweighted", ascending=False), -np.arange(len(shown))
    with house_style():
        ax = ax or new_axes()
        ax.hlines(places, shown["unweighted"], shown["weighted"], GREY, linewidth=0.6)
        ax.plot(shown["unweighted"], places, "o", color=ORANGE, markerfacecolor="white", label="Before weighting")
        ax.plot(shown["weighted"], places, "o", color=BLUE, label="After weighting", clip_on=False)
        for limit, line in ((measure.usual, ":"), (measure.large, "--")):
            ax.axvline(limit, color=GREY, linewidth=0.8, linestyle=line)
        _name_lines(ax, [", ".join(map(str, name)) if isinstance(name, tuple) else name for name in shown.index])
        left_out = f" (the largest {len(shown)} of {len(sizes)})" if len(shown) < len(sizes) else ""
        ax.set(xlabel=f"{measure.name}{left_out}", xlim=(0, None))
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax


@takes(Effects)
def plot_group_effects(
    fit: Effects,
    groups: Any,
    ax: Axes | None = None,
    alpha: float = ALPHA,
    target: TargetPopulation | None = None,
    scale: Scale = SCALE,
) -> Axes:
    """A forest plot: each group's effect with its interval. The dashed line is the average over all of them.

    Parameters
    ----------
    fit : Effects
        The result of a fit.
    groups : str, array or series
        A modifier's name, or a label for each fitted row.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.
    alpha, target, scale
        As in `Effects.group_effects`. A ratio gets a logarithmic axis.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> drcate.plot_group_effects(fit, "sex").figure.savefig("groups.png")
    """
    table, overall = fit.group_effects(groups, alpha, target=target, scale=scale), fit.ate(target, scale)
    with house_style():
        return draw_forest(ax or new_axes(), fit, table, overall, scale)


def draw_forest(ax: Axes, fit: Effects, table: pd.DataFrame, overall: float, scale: Scale) -> Axes:
    places = -np.arange(len(table))
    is_bounded = np.isfinite(table["upper"] - table["lower"]) | table["upper"].isna()
    ax.hlines(places[is_bounded], table["lower"][is_bounded], table["upper"][is_bounded], BLUE)
    ax.plot(table["effect"][is_bounded], places[is_bounded], "s", color=BLUE)
    for place in places[~is_bounded]:
        ax.axhline(place, color=BLUE, alpha=0.4)
    ax.axvline(overall, color=BLACK, linewidth=0.9, linestyle="--")
    ax.axvline(scale != "difference", color=GREY, linewidth=0.8, linestyle=":")
    _name_lines(ax, table.index, [f" (n = {rows:,})" for rows in table["rows"]])
    ax.set_ylabel(shortened(str(table.index.name), 30))
    if scale == "difference":
        ax.set_xlabel(effect_label(fit, with_weighting=False))
        shorten_numbers(ax.xaxis)
        return ax
    ax.set(xscale="log", xlabel=f"{scale.replace('_', ' ').capitalize()} of {shortened(fit.data_.outcome, 24)}")
    low, high = ax.get_xlim()
    ax.xaxis.set(major_formatter=FuncFormatter(lambda value, _: f"{value:g}"), minor_formatter=NullFormatter())
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 6 * low else MaxNLocator(6))
    return ax


def _name_lines(ax: Axes, names: Collection[Any], endings: list[str] | None = None) -> None:
    labels = [shortened(str(name), 30) + end for name, end in zip(names, endings or [""] * len(names), strict=True)]
    ax.set_yticks(-np.arange(len(names)), labels)
    ax.set_ylim(0.5 - max(1, len(names)), 0.5)
