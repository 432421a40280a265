"""The plot of a fit of censored times."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from drcate.core.defaults import ALPHA
from drcate.estimator.results import FitResultWithArms
from drcate.figures.plots import ARM_COLOURS, new_axes, shortened, takes, zero_line
from drcate.figures.style import house_style

COUNTED_TIMES = 5
LINE = 11  # points, from one arm's numbers at risk to the next


@takes(FitResultWithArms)
def plot_survival_curves(
    fit: FitResultWithArms, ax: Axes | None = None, alpha: float = ALPHA, difference: bool = False
) -> Axes:
    """Each arm's adjusted survival curve, above its numbers at risk.

    The dark band is pointwise, and the light one holds at all the times together.

    Parameters
    ----------
    fit : Effects or ArmEffects
        The result of a fit of censored times.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.
    alpha : float
        The intervals have the level 1 - alpha.
    difference : bool
        Draw each arm's curve less the control's instead.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> days, lost = rng.exponential(300 + 200 * t), rng.uniform(0, 1500, 1000)
    >>> times = drcate.BayesianDRLearner(draws=200).fit(
    ...     y=np.minimum(days, lost), event=days <= lost, horizon=700, t=t, X=X
    ... )
    >>> drcate.plot_survival_curves(times).figure.savefig("survival.png")
    """
    table, data, arms = fit.survival_curves(alpha=alpha), fit.data_, fit.fitted_.arms
    names, times = list(table.index.unique("curve")), table.index.unique("time")
    is_whole, count = (data.sample.follow_up[0] % 1 == 0).all() and (np.diff(times) <= 1).all(), len(arms.labels)
    colours = dict(zip(names[:count], itertools.cycle(ARM_COLOURS)))
    others = (arms.labels[arm] for arm in arms.order if arm != fit.fitted_.control_first[0])
    colours |= {name: colours[arm] for name, arm in zip(names[count:], others, strict=True)}
    step: Any = "post" if is_whole else None
    with house_style():
        ax = ax or new_axes()
        for name in names[count:] if difference else names[:count]:
            curve = table.loc[name]
            curve = pd.concat([pd.DataFrame(1.0 * (not difference), [0.0], curve.columns), curve])
            for prefix, opacity in (("band_", 0.1), ("", 0.2)):
                limits = curve[f"{prefix}lower"], curve[f"{prefix}upper"]
                ax.fill_between(curve.index, *limits, color=colours[name], alpha=opacity, linewidth=0, step=step)
            style = "steps-post" if is_whole else "default"
            ax.plot(curve.index, curve["estimate"], color=colours[name], drawstyle=style, label=shortened(name, 40))
        ax.legend(
            ax.get_lines(), [str(line.get_label()) for line in ax.get_lines()], title=shortened(data.treatment.name, 30)
        )
        ax.set(xlabel=shortened(data.outcome, 40), xlim=(0, times[-1]))
        ax.set_ylabel("Difference in survival, in points" if difference else "Survival")
        ax.yaxis.set_major_formatter(PercentFormatter(1, symbol="" if difference else "%"))
        if difference:
            zero_line(ax)
        else:
            _draw_numbers_at_risk(ax, fit, [colours[name] for name in names[:count]])
    return ax


def _draw_numbers_at_risk(ax: Axes, fit: FitResultWithArms, colours: list[str]) -> None:
    """Writes them under the axis's ticks, and moves its label below them."""
    ax.locator_params(axis="x", nbins=COUNTED_TIMES + 1)
    ticks, (time, _), order = ax.get_xticks(), fit.data_.sample.follow_up, fit.fitted_.arms.order

    def write(text: str, x: float, line: int, shift: float = 0, **style: Any) -> None:
        place: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "xytext": (shift, -30 - LINE * line)}
        ax.annotate(text, (x, 0), textcoords="offset points", fontsize=8, **place, **style)

    write("At risk", 0, 0, -22, ha="right")
    for line, (arm, colour) in enumerate(zip(order, colours, strict=True)):
        for tick in ticks[(ticks >= 0) & (ticks <= ax.get_xlim()[1])]:
            write(str(np.sum(time[fit.fit_.assignment == arm] >= tick)), tick, line, ha="center", color=colour)
    ax.xaxis.labelpad = 10 + LINE * len(order)
