"""Plots of one fit. Each draws on `ax`, or on a new pyplot figure, and returns the axes."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from drcate.core.arrays import Array
from drcate.figures.style import BLUE, GREY, ORANGE, house_style
from drcate.inputs.columns import FEW_VALUES, label

if TYPE_CHECKING:
    from drcate.estimator.effects import Effects


def plot_sorted_effects(fit: "Effects", ax: Axes | None = None, alpha: float = 0.05) -> Axes:
    """Each row's effect with its pointwise interval, from the lowest to the highest."""
    with house_style():
        ax = ax or _new_axes()
        draw_sorted(ax, fit.effect(), *fit.effect_interval(alpha=alpha), BLUE)
        ax.set(xlabel="Rows, sorted by their estimate", ylabel=_effect_label(fit))
    return ax


def plot_effect_by_modifier(fit: "Effects", name: str, ax: Axes | None = None, alpha: float = 0.05) -> Axes:
    """The effect given one modifier alone, with pointwise intervals."""
    with house_style():
        ax = ax or _new_axes()
        draw_curve(ax, fit.effect_by_modifier(name, alpha=alpha), BLUE)
        ax.set_ylabel(_effect_label(fit))
    return ax


def plot_propensities(fit: "Effects", ax: Axes | None = None) -> Axes:
    """Histograms of the posterior mean propensity in each arm."""
    propensity, data = fit.propensity(), fit.data_
    with house_style():
        ax = ax or _new_axes()
        bins = np.linspace(0, 1, 41).tolist()
        ax.hist(
            propensity[data.sample.t == 0], bins, color=ORANGE, alpha=0.6, label=f"Control: {_short(data.control, 40)}"
        )
        treated = propensity[data.sample.t == 1]
        ax.hist(treated, bins, color=BLUE, histtype="step", linewidth=1.8, label=f"Treated: {_short(data.treated, 40)}")
        ax.set(xlabel="Propensity", ylabel="Rows", xlim=(0, 1))
        ax.legend()
    return ax


def draw_sorted(ax: Axes, effect: Array, lower: Array, upper: Array, colour: str) -> None:
    order, rank = np.argsort(effect), np.arange(1, len(effect) + 1)
    ax.fill_between(rank, lower[order], upper[order], color=colour, alpha=0.25, linewidth=0, rasterized=True)
    ax.plot(rank, effect[order], color=colour)
    _zero_line(ax)


def draw_curve(ax: Axes, curve: pd.DataFrame, colour: str) -> None:
    """`curve` is a result of `effect_by_modifier`."""
    effect, lower, upper = (curve[name].to_numpy() for name in ("effect", "lower", "upper"))
    if pd.api.types.is_numeric_dtype(curve.index) and len(curve) > FEW_VALUES:
        ax.fill_between(curve.index, lower, upper, color=colour, alpha=0.25, linewidth=0)
        ax.plot(curve.index, effect, color=colour)
    else:
        places = range(len(curve))
        ax.errorbar(places, effect, [effect - lower, upper - effect], fmt="o", color=colour, capsize=3)
        names = [_short(f"{value:g}" if isinstance(value, float) else label(value), 20) for value in curve.index]
        crowded = len(names) * max(map(len, names)) > 30
        ax.set_xticks(places, names, rotation=40 if crowded else 0, ha="right" if crowded else "center")
        ax.set_xlim(-0.5, len(curve) - 0.5)
    ax.set_xlabel(_short(str(curve.index.name), 40))
    _zero_line(ax)


def _effect_label(fit: "Effects") -> str:
    text = f"{'Effect on' if fit.data_.event is None else 'Risk difference in'} {_short(fit.data_.outcome, 24)}"
    return f"{text}\n(overlap-weighted)" if fit.summary().weighting == "overlap" else text


def _short(text: str, width: int) -> str:
    text = "".join(character if character.isprintable() else "?" for character in text)  # SVG forbids some
    return text if len(text) <= width else text[: width - 1] + "\N{HORIZONTAL ELLIPSIS}"


def _zero_line(ax: Axes) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8, linestyle=":")


def _new_axes() -> Axes:
    from matplotlib import pyplot  # it picks a backend, which only this path needs

    return pyplot.subplots(figsize=(6, 4), layout="constrained")[1]
