"""Plots of the checks that follow a fit. Each draws on `ax`, or on a new pyplot figure, and returns the axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from drcate.core.errors import DrcateError, suggestion
from drcate.estimator.questions.sensitivity import Sensitivity, strength
from drcate.estimator.questions.validation import Validation
from drcate.figures.plots import new_axes, shortened, takes, zero_line
from drcate.figures.style import BLACK, BLUE, GREY, RED, house_style
from drcate.output.rounding import plain


@takes(Validation)
def plot_validation(validation: Validation, ax: Axes | None = None) -> Axes:
    """The gain from treating only the held-out rows with the largest predicted effects. AUTOC is the area under it.

    Parameters
    ----------
    validation : Validation
        The result of `Effects.validate`.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> drcate.plot_validation(validation).figure.savefig("validation.png")
    """
    curve = validation.curve
    with house_style():
        ax = ax or new_axes()
        ax.fill_between(curve.index, curve["lower"], curve["upper"], color=BLUE, alpha=0.25, linewidth=0)
        ax.plot(curve.index, curve["estimate"], color=BLUE)
        zero_line(ax)
        ax.set(xlabel="Rows with the largest predicted effects", ylabel="Their effect, less the average", xlim=(0, 1))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


@takes(Sensitivity)
def plot_sensitivity(sensitivity: Sensitivity, ax: Axes | None = None, group: str | None = None) -> Axes:
    """Contours of the bound that lies toward 0, over the confounder's two strengths.

    Parameters
    ----------
    sensitivity : Sensitivity
        The result of `Effects.sensitivity`.
    ax : matplotlib axes, optional
        Where to draw. By default, on a new pyplot figure.
    group : str, optional
        The group to draw. By default, the first.

    Returns
    -------
    matplotlib axes
        Those that were drawn on.

    Examples
    --------
    >>> drcate.plot_sensitivity(sensitivity).get_title()
    'Lower bound of the effect'
    """
    name = next(iter(sensitivity.rooms)) if group is None else str(group)
    if name not in sensitivity.rooms:
        raise DrcateError(f"There is no group '{name}'. {suggestion(name, sensitivity.rooms)}")
    bias, value = sensitivity.rooms[name], sensitivity.table.loc[name, "robustness_value"]
    points = {covariate: row for (of_group, covariate), row in sensitivity.benchmarks.iterrows() if of_group == name}
    reach = {key: 1.25 * max([0.04, 1.5 * value, *(row[key] for row in points.values())]) for key in ("c_d", "c_y")}
    c_d, c_y = np.meshgrid(np.linspace(0, min(0.95, reach["c_d"]), 150), np.linspace(0, min(1, reach["c_y"]), 150))
    bound = bias.bounds(strength(c_y, c_d, sensitivity.rho))[int(bias.effect < 0)]
    with house_style():
        ax = ax or new_axes()
        if np.ptp(bound):
            levels = [
                level for level in ax.yaxis.get_major_locator().tick_values(*np.quantile(bound, [0.02, 0.98])) if level
            ]
            ax.clabel(ax.contour(c_d, c_y, bound, levels, colors=GREY, linewidths=0.8), fmt=plain, fontsize=8)
            ax.clabel(ax.contour(c_d, c_y, bound, [0], colors=RED, linewidths=1.8), fmt=plain, fontsize=9)
        marks = [(row["c_d"], row["c_y"], covariate, BLACK, 5) for covariate, row in points.items()]
        for x, y, text, colour, rise in [(value, value, "robustness value", RED, -10), *marks]:
            ax.plot(min(x, 0.95), y, "o", color=colour, clip_on=False)
            ax.annotate(shortened(text, 30), (min(x, 0.95), y), (6, rise), textcoords="offset points", color=colour)
        title = f"{'Upper' if bias.effect < 0 else 'Lower'} bound of the effect"
        where = f"{sensitivity.table.index.name} = {name}"
        ax.set_title(title if len(sensitivity.rooms) == 1 else f"{title}, {shortened(where, 30)}")
        ax.set(xlabel="Confounding of the treatment, c_d", ylabel="Confounding of the outcome, c_y")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
    return ax
