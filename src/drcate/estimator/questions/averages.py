"""Average effects and the arms' means as tables, for any target population, scale and groups."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix
from drcate.core.defaults import Scale, TargetPopulation
from drcate.core.errors import DrcateError, listing, suggestion, warn
from drcate.estimator.questions.curves import one_modifier_effect
from drcate.estimator.questions.groups import Grouping
from drcate.estimator.reporting.intervals import with_limits
from drcate.inference.averages import contrast, estimate_arm_means
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection, multiplier
from drcate.inputs.data import Data
from drcate.inputs.sampling import FEW_CLUSTERS_IN_AN_ARM

POPULATIONS = {
    "all": "everyone",
    "treated": "the treated",
    "control": "the controls",
    "overlap": "the overlap population",
}


class Gap(NamedTuple):
    """The groups that have no answer for one reason."""

    groups: Array
    reason: str  # with {} for their names


def average_effect(
    data: Data, fit: DoublyRobustFit, target: TargetPopulation | None, scale: Scale, alpha: float
) -> pd.Series:
    if _is_second_stage(fit, target, scale):
        estimate, stderr = np.array(fit.average)[:, None]
        return with_limits(estimate, stderr, multiplier(alpha, fit.ate.df)).iloc[0]
    return _contrast_table(data, fit, Grouping.everyone(len(fit.sample)), target, scale, alpha, False).iloc[0]


def group_table(
    data: Data,
    fit: DoublyRobustFit,
    column: pd.Series,
    target: TargetPopulation | None,
    scale: Scale,
    alpha: float,
    simultaneous: bool,
) -> pd.DataFrame:
    groups = Grouping.by(column)
    # A regression needs every group in every resample, and a group in few clusters is often absent.
    is_spread = fit.sample.design.clusters_in(groups.numbers).min() >= FEW_CLUSTERS_IN_AN_ARM
    if _is_second_stage(fit, target, scale) and is_spread:
        effect, v, _ = one_modifier_effect(fit, column, "linear")
        wide = _multipliers(fit, effect.projection, effect.basis(v), groups, alpha, simultaneous)
        table = with_limits(*effect.moments(v), wide).set_axis(groups.names)
    else:
        table = _contrast_table(data, fit, groups, target, scale, alpha, simultaneous)
    return _without_lone_clusters(table, fit, groups).assign(rows=fit.sample.design.rows_in(groups.numbers))


def arm_table(
    data: Data, fit: DoublyRobustFit, groups: Grouping, target: TargetPopulation | None, alpha: float
) -> pd.DataFrame:
    _refuse_slope(data)
    means, gaps = _arm_means(fit, groups, target)
    is_blank = np.tile(_blank_groups(groups, gaps), 2)
    mean, stderr = np.where(is_blank, np.nan, [means.coefficients, np.sqrt(np.diag(means.covariance))])
    wide = np.tile(_multipliers(fit, means, np.empty((0, 0)), groups, alpha, False), 2)
    index = pd.MultiIndex.from_product([[data.control, data.treated], groups.names], names=["arm", groups.names.name])
    return _without_lone_clusters(with_limits(mean, stderr, wide, "mean").set_axis(index), fit, groups)


def _without_lone_clusters(table: pd.DataFrame, fit: DoublyRobustFit, groups: Grouping) -> pd.DataFrame:
    """Resamples of clusters show nothing of the noise within one."""
    is_alone = np.resize(fit.sample.design.clusters_in(groups.numbers) == 1, len(table))
    table.loc[is_alone, ["stderr", "lower", "upper"]] = np.nan
    return table


def _is_second_stage(fit: DoublyRobustFit, target: TargetPopulation | None, scale: Scale) -> bool:
    """Is that what the fit's own regression estimates? Other averages come from the arms' means."""
    if not isinstance(target, str | None):
        raise DrcateError(
            f"An average takes a target population, such as target='treated', and not a {type(target).__name__}. It is "
            "over the fitted rows. For the effects at other rows, use effect(V)."
        )
    check_choice("scale", scale, Scale)
    return target in (None, fit.weighting.target) and scale == "difference"


def _contrast_table(
    data: Data,
    fit: DoublyRobustFit,
    groups: Grouping,
    target: TargetPopulation | None,
    scale: Scale,
    alpha: float,
    simultaneous: bool,
) -> pd.DataFrame:
    if scale == "odds_ratio" and data.event is None:
        raise DrcateError(f"An odds ratio needs a binary outcome, and {data.outcome} is not. Use another scale.")
    means, gaps = _arm_means(fit, groups, target)
    if scale != "difference":
        _refuse_slope(data)
        gaps += _without_ratio(data, fit, groups, means.coefficients, scale)
    is_blank = _blank_groups(groups, gaps)
    values, slopes = contrast(np.where(np.tile(is_blank, 2), 0.5, means.coefficients), scale)  # any mean with a ratio
    slopes[is_blank] = 0
    wide = _multipliers(fit, means, slopes, groups, alpha, simultaneous)
    values, stderr = np.where(is_blank, np.nan, [values, means.stderr(slopes)])
    table = with_limits(values, stderr, wide).set_axis(groups.names)
    return table if scale == "difference" else np.exp(table).assign(stderr=np.exp(values) * stderr)


def _arm_means(fit: DoublyRobustFit, groups: Grouping, target: TargetPopulation | None) -> tuple[Projection, list[Gap]]:
    target = fit.weighting.target if target is None else target
    check_choice("target", target, TargetPopulation)
    means = estimate_arm_means(fit, target, groups.numbers)
    reason = f"The effect on {POPULATIONS[target]} needs rows of both arms, with weight, and {{}} lacks them."
    gap = Gap(_in_any_arm(~np.isfinite(means.coefficients), groups), f"{reason} Merge it with another group.")
    # Otherwise the NaN of one group would spread to all.
    parts = ("bootstrap_covariance", "posterior_covariance", "unidentified_covariance")
    return replace(means, **{name: np.nan_to_num(getattr(means, name), posinf=0, neginf=0) for name in parts}), [gap]


def _blank_groups(groups: Grouping, gaps: list[Gap]) -> Array:
    """Returns which groups have no answer, and warns of each. If none has one, the question is refused."""
    is_blank, reasons = np.zeros(len(groups.names), bool), []
    for lacking, reason in gaps:
        if (further := lacking & ~is_blank).any():
            reasons.append(reason.replace("{}", listing(groups.names[further]), 1))
            is_blank |= further
    if is_blank.all():
        raise DrcateError(" ".join(reasons))
    warn((f"Left blank in the table by {groups.names.name}. {reason}" for reason in reasons), depth=4)
    return is_blank


def _refuse_slope(data: Data) -> None:
    if data.is_slope:
        raise DrcateError("A slope has no arms to give means or a ratio of. Use the contrast of two doses.")


def _without_ratio(data: Data, fit: DoublyRobustFit, groups: Grouping, means: Array, scale: Scale) -> Iterator[Gap]:
    """Without events, an arm's estimated mean is only the models' smoothing, and a ratio to it is noise."""

    def gap(of_arms: Array, cause: str) -> Gap:
        reason = f"There is no {scale.replace('_', ' ')} for {{}}: {cause}. Use the difference, or larger groups."
        return Gap(_in_any_arm(of_arms, groups), reason)

    cells, y = groups.numbers + len(groups.names) * fit.sides.clip(min=0).astype(int), fit.sample.y
    for value in (0, 1) if scale == "odds_ratio" else (0,):
        others = np.bincount(cells, (y != value) & (fit.sides >= 0), minlength=2 * len(groups.names))
        fact = "only events" if value else "no events" if data.event else f"no {data.outcome} but 0"
        yield gap(others == 0, f"an arm has {fact}")
    largest, allowed = (np.inf, "positive") if scale == "ratio" else (1, "between 0 and 1")
    yield gap((means <= 0) | (means >= largest), f"an arm's estimated mean is not {allowed}")


def _in_any_arm(flags: Array, groups: Grouping) -> Array:
    return flags.reshape(-1, len(groups.names)).max(axis=0)


def _multipliers(
    fit: DoublyRobustFit, projection: Projection, regressors: Matrix, groups: Grouping, alpha: float, simultaneous: bool
) -> Array:
    pointwise = np.array([multiplier(alpha, df) for df in fit.sample.design.df_in(groups.numbers)])
    if not simultaneous:
        return pointwise
    return pointwise / multiplier(alpha, projection.df) * projection.band_multiplier(regressors, alpha)


def check_choice(what: str, value: object, options: object) -> None:
    if not isinstance(value, str):
        raise DrcateError(f"The {what} is one of {listing(get_args(options))}, and not a {type(value).__name__}.")
    if value not in get_args(options):
        raise DrcateError(f"There is no {what} '{value}'. {suggestion(value, get_args(options))}")
