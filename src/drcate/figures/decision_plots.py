"""Plots of policies, arms and doses. Each draws on `ax`, or on a new pyplot figure, and returns the axes."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from drcate.core.defaults import ALPHA
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.policies.choices import Goal
from drcate.estimator.policies.gains import GainCurve
from drcate.estimator.policies.learning import Rules
from drcate.estimator.policies.policy import Policy
from drcate.figures.plots import ARM_COLOURS, MOST_BARS, draw_rows, new_axes, shortened, takes, zero_line
from drcate.figures.style import BLUE, GREY, house_style, shorten_numbers
from drcate.output.rounding import percent, plain
from drcate.policy.cuts import Cut
from drcate.policy.tree import RuleTree

CHARACTERS_IN_A_LINE, MOST_LINES = 22, 3
LONG_TAIL = 100  # the highest dose that is drawn, over the lowest


@takes(Policy)
def plot_policy(policy: Policy, ax: Axes | None = None) -> Axes:
    """The tree from left to right, with each leaf's arm and its share of the population.

    Parameters
    ----------
    policy : Policy
        The result of `policy_tree`.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> drcate.plot_policy(fit.policy_tree(costs=2, better="higher")).figure.savefig("policy.png")
    """
    return draw_rules(ax, policy.rules_)


def draw_rules(ax: Axes | None, rules: Rules) -> Axes:
    with house_style():
        ax, depth = ax or new_axes(), max(1, _depth(rules.tree))
        _draw_tree(ax, rules, rules.tree, [], depth, iter(enumerate(rules.leaf_shares)))
        ax.set(xlim=(-0.05, depth + 0.75), ylim=(0.4 - len(rules.leaf_shares), 0.6))
        ax.set_axis_off()
        _state_goal(ax, rules.goal)
    return ax


def _state_goal(ax: Axes, goal: Goal) -> None:
    ax.set_title(shortened(str(goal), 70), loc="left", fontsize=10)


def _depth(tree: RuleTree) -> int:
    return 1 + max(map(_depth, tree.branches)) if tree.cut else 0


def _draw_tree(
    ax: Axes,
    rules: Rules,
    tree: RuleTree,
    above: list[tuple[Cut, bool]],
    depth: int,
    leaves: Iterator[tuple[int, float]],
) -> float:
    """Gives the height of its root."""
    level = len(above)
    if tree.cut is None:
        place, share = next(leaves)
        colour = ARM_COLOURS[rules.arms.order.index(tree.arm) % len(ARM_COLOURS)]
        ax.plot([level, depth], [-place] * 2, color=GREY, linewidth=1)
        text = f"{shortened(rules.arms.labels[tree.arm], 16)}\n{percent(share)}"
        ax.text(depth + 0.04, -place, text, va="center", bbox={"boxstyle": "round", "fc": (colour, 0.3), "ec": colour})
        return -place
    heights = [
        _draw_tree(ax, rules, branch, [*above, (tree.cut, not k)], depth, leaves)
        for k, branch in enumerate(tree.branches)
    ]
    ax.plot([level + 1, level, level, level + 1], np.repeat(heights, 2), color=GREY, linewidth=1)
    for condition, height in zip(rules.conditions(tree.cut, above), heights, strict=True):
        width = CHARACTERS_IN_A_LINE * 3 // max(2, depth) - 4
        text = textwrap.fill(shortened(condition, width * MOST_LINES), width)
        ax.annotate(text, (level, height), (4, 3), textcoords="offset points", va="bottom", fontsize=9)
    return float(np.mean(heights))


@takes(GainCurve)
def plot_gain_curve(curve: GainCurve, ax: Axes | None = None) -> Axes:
    """The held-out gain against the budget, with pointwise intervals, beside that of giving the arms at random.

    Parameters
    ----------
    curve : GainCurve
        The result of a fit's `gain_curve`.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> drcate.plot_gain_curve(fit.gain_curve(better="higher")).figure.savefig("gains.png")
    """
    with house_style():
        ax, table = ax or new_axes(), curve.table.sort_index()
        _draw_band(ax, table, 0.25)
        ax.plot(table.index, table["gain"], color=BLUE, label="By the predicted gain")
        ax.plot(table.index, table["random"], color=GREY, linestyle="--", label="At random")
        ax.legend(loc="upper left")
        zero_line(ax)
        ax.set(xlabel="Budget: the mean cost for each row", ylabel="Gain over the cheapest arm")
        _state_goal(ax, curve.goal_)
        shorten_numbers(ax.xaxis)
    return ax


@takes(DoseEffects)
def plot_dose_curve(fit: DoseEffects, ax: Axes | None = None, alpha: float = ALPHA, slope: bool = False) -> Axes:
    """The curve over the middle 95% of the doses, above bars that show where the rows are.

    The dark band is pointwise, and the light one simultaneous. A heap is a point of its own, and a long tail gets
    a logarithmic axis.

    Parameters
    ----------
    fit : DoseEffects
        The result of a fit of a dose.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.
    alpha : float
        The intervals have the level 1 - alpha.
    slope : bool
        Draw the curve's derivative instead.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> hours = rng.gamma(4, size=1000)
    >>> dose = drcate.DoseDRLearner(draws=200).fit(y=y + np.log(hours), t=hours, X=X)
    >>> drcate.plot_dose_curve(dose).figure.savefig("curve.png")
    """
    data, ask = fit.data_, fit.slope if slope else fit.curve
    pointwise, band = ask(alpha=alpha), ask(alpha=alpha, simultaneous=True)
    basis, t = fit.fitted_.basis, data.sample.t
    is_heap = pointwise.index.isin(fit.heaps)
    doses = pointwise.index[~is_heap]
    with house_style():
        ax = ax or new_axes()
        for _, piece in doses.to_series().groupby(np.searchsorted(basis.steps, doses)):
            _draw_band(ax, band.loc[piece], 0.12)
            _draw_band(ax, pointwise.loc[piece], 0.25)
            ax.plot(piece, pointwise.loc[piece, "mean"], color=BLUE)
        for dose, mean, _, lower, upper in () if slope else pointwise[is_heap].itertuples():
            ax.errorbar(dose, mean, [[mean - lower], [upper - mean]], fmt="o", color=BLUE, capsize=3)
        if slope:
            zero_line(ax)
        shorten_numbers(ax.yaxis)
        is_long = not basis.scale.is_straight and pointwise.index[0] >= 0 and doses[-1] > LONG_TAIL * doses[0] > 0
        if is_long:  # a logarithmic axis, which is straight below the curve so that it can show a heap at 0
            ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(doses[0])), linscale=0.3)
        edges = np.geomspace(doses[0], doses[-1], MOST_BARS + 1) if is_long else None
        draw_rows(ax, pd.Series(t[~basis.is_heap(t) & (t >= doses[0]) & (t <= doses[-1])]), edges)
        outcome = f"{'Mean' if data.event is None else 'Risk'} of {shortened(data.outcome, 24)}"
        ax.set(
            xlabel=shortened(data.treatment.name, 40),
            ylabel=f"Slope of the {outcome[0].lower()}{outcome[1:]}" if slope else outcome,
        )
        if is_long:
            ax.xaxis.set_major_formatter(lambda dose, _: plain(dose))
        else:
            shorten_numbers(ax.xaxis)
    return ax


def _draw_band(ax: Axes, table: pd.DataFrame, opacity: float) -> None:
    ax.fill_between(table.index, table["lower"], table["upper"], color=BLUE, alpha=opacity, linewidth=0)
