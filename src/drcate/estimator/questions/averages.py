"""Average effects and the arms' means as tables, for any target population, scale and groups."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from scipy.special import logit

from drcate.core.arrays import Array, Matrix
from drcate.core.defaults import Scale, TargetPopulation
from drcate.core.errors import DrcateError, listing, suggestion, warn
from drcate.estimator.fitted import Fitted
from drcate.estimator.questions.projections import one_modifier_effect
from drcate.estimator.reporting.cautions import rare_categories
from drcate.estimator.reporting.intervals import with_limits
from drcate.inference.averages import estimate_arm_means
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection, multiplier
from drcate.inference.treatments.treatment import Target
from drcate.inputs import columns
from drcate.inputs.data import Data
from drcate.inputs.encoder import MISSING_LABEL
from drcate.inputs.frames import as_series, check_complete, check_same_index, check_same_rows
from drcate.inputs.sampling import FEW_CLUSTERS_IN_AN_ARM

POPULATIONS = {
    "all": "everyone",
    "treated": "the treated",
    "control": "the controls",
    "overlap": "the overlap population",
}


class Grouping(NamedTuple):
    numbers: Array  # of each row's group
    names: pd.Index

    @classmethod
    def everyone(cls, rows: int) -> "Grouping":
        return cls(np.zeros(rows, int), pd.Index(["all"], name="group"))

    @classmethod
    def by(cls, column: pd.Series) -> "Grouping":
        names = pd.Index(columns.levels(column), name=column.name)
        return cls(names.get_indexer(columns.labels(column)), names)

    @classmethod
    def of(cls, data: Data, groups: Any) -> "Grouping":
        return cls.everyone(len(data.sample)) if groups is None else cls.by(group_column(data, groups))


def group_column(data: Data, groups: Any) -> pd.Series:
    """`groups` is a modifier's name, or a label for each row. In a fit that kept gaps, they are a group too."""
    column = (
        data.given_modifiers[data.modifier(groups).name] if isinstance(groups, str) else as_series(groups, "groups")
    )
    check_same_rows(V=data.given_modifiers, groups=column)
    if data.indexed:
        check_same_index(V=data.given_modifiers, groups=groups)
    column = column[data.used].astype("category")
    if column.hasnans and data.covariates and data.covariates.gaps.counts:
        column = column.cat.set_categories([*column.cat.categories.drop(MISSING_LABEL, errors="ignore"), MISSING_LABEL])
        column = column.fillna(MISSING_LABEL)
    check_complete(column.to_frame())
    return column


def about_groups(fit: DoublyRobustFit, column: pd.Series) -> list[str]:
    """Warns of groups that have few rows in an arm, or lie in few clusters."""
    groups, cautions = Grouping.by(column), rare_categories([column], fit.assignment)
    if (few := fit.sample.design.clusters_in(groups.numbers) < FEW_CLUSTERS_IN_AN_ARM).any():
        cautions.append(
            f"These groups lie in under {FEW_CLUSTERS_IN_AN_ARM} clusters: {listing(groups.names[few])}. "
            "Their SEs are not reliable, and a group in one cluster has none. Merge them with other groups."
        )
    return cautions


class Gap(NamedTuple):
    """These groups have no answer, for one reason."""

    groups: Array
    reason: str  # with {} for their names


def average_effect(fitted: Fitted, target: TargetPopulation | None, scale: Scale, alpha: float) -> pd.Series:
    fit = fitted.fit
    if _is_second_stage(fit, target, scale):
        estimate, stderr = np.array(fit.average)[:, None]
        return with_limits(estimate, stderr, multiplier(alpha, fit.ate.df), in_range=fitted.in_range).iloc[0]
    return _effect_table(fitted, Grouping.everyone(len(fit.sample)), target, scale, alpha, False).iloc[0]


def group_table(
    fitted: Fitted, column: pd.Series, target: TargetPopulation | None, scale: Scale, alpha: float, simultaneous: bool
) -> pd.DataFrame:
    fit, groups = fitted.fit, Grouping.by(column)
    # A regression needs every group in every resample, and a group in few clusters is often absent.
    is_spread = fit.sample.design.clusters_in(groups.numbers).min() >= FEW_CLUSTERS_IN_AN_ARM
    if _is_second_stage(fit, target, scale) and is_spread:
        effect, v, _ = one_modifier_effect(fit, column, "linear")
        critical = group_multipliers(fit, effect.projection, effect.basis(v), groups, alpha, simultaneous)
        table = with_limits(*effect.moments(v), critical, in_range=fitted.in_range).set_axis(groups.names)
    else:
        table = _effect_table(fitted, groups, target, scale, alpha, simultaneous)
    return without_lone_clusters(table, fit, groups).assign(rows=fit.sample.design.rows_in(groups.numbers))


def mean_table(fitted: Fitted, arms: pd.Index, given_groups: Any, target: Target | None, alpha: float) -> pd.DataFrame:
    """Returns the mean outcome under each arm. `arms` names them, in the order in which they are shown."""
    fit, groups = fitted.fit, Grouping.of(fitted.data, given_groups)
    means, gaps = _arm_means(fit, groups, target)
    moments = np.reshape([means.coefficients, np.sqrt(np.diag(means.covariance))], (2, len(arms), -1))
    mean, stderr = np.where(_blank_groups(groups, gaps), np.nan, moments)[:, fitted.arms.order].reshape(2, -1)
    critical = np.tile(group_multipliers(fit, means, np.empty((0, 0)), groups, alpha, False), len(arms))
    index = pd.MultiIndex.from_product([arms, groups.names], names=["arm", groups.names.name])
    table = with_limits(mean, stderr, critical, "mean", fitted.data.in_range).set_axis(index)
    table = without_lone_clusters(table, fit, groups)
    return table.droplevel(1) if given_groups is None else table


def pair_table(
    fitted: Fitted, order: list[int], target: Target | None, scale: Scale, alpha: float, simultaneous: bool
) -> pd.DataFrame:
    """Returns the effect of each arm against each that comes before it in `order`."""
    arms, everyone = fitted.arms, Grouping.everyone(len(fitted.fit.sample))
    means, _ = _arm_means(fitted.fit, everyone, target)
    for lacking, cause in _without_ratio(fitted, everyone, means.coefficients, scale):
        if lacking.any():
            names = listing(itertools.compress(arms.labels, lacking))
            raise DrcateError(f"There is no {scale.replace('_', ' ')} with {names}: {cause}. Use the difference.")
    values, slopes = _on_scale(means.coefficients, scale)
    pairs, each = [(arm, against) for against, arm in itertools.combinations(order, 2)], np.eye(len(values))
    differences = np.array([each[arm] - each[against] for arm, against in pairs])
    # In a fixed order, so that the simulated multiplier does not depend on the labels.
    in_order = np.array([np.subtract(*pair) for pair in itertools.combinations(np.diag(slopes), 2)])
    critical = means.band_multiplier(in_order, alpha) if simultaneous else multiplier(alpha, means.df)
    index = pd.MultiIndex.from_tuples([[arms.values[k] for k in pair] for pair in pairs], names=["arm", "against"])
    return _from_scale(fitted, differences @ values, means.stderr(differences * slopes), critical, scale).set_axis(
        index
    )


def without_lone_clusters(table: pd.DataFrame, fit: DoublyRobustFit, groups: Grouping) -> pd.DataFrame:
    """Resamples of clusters show nothing of the noise within one."""
    is_alone = np.resize(fit.sample.design.clusters_in(groups.numbers) == 1, len(table))
    table.loc[is_alone, ["stderr", "lower", "upper"]] = np.nan
    return table


def _is_second_stage(fit: DoublyRobustFit, target: TargetPopulation | None, scale: Scale) -> bool:
    """Returns whether the fit's regression estimates that average. Others come from the arms' means."""
    if not isinstance(target, str | None):
        raise DrcateError(
            f"An average takes a target population, such as target='treated', and not a {type(target).__name__}. It is "
            "over the fitted rows. For the effects at other rows, use effect(V)."
        )
    check_choice("target", fit.weighting.target if target is None else target, TargetPopulation)
    check_choice("scale", scale, Scale)
    return target in (None, fit.weighting.target) and scale == "difference"


def _effect_table(
    fitted: Fitted, groups: Grouping, target: TargetPopulation | None, scale: Scale, alpha: float, simultaneous: bool
) -> pd.DataFrame:
    means, gaps = _arm_means(fitted.fit, groups, target)
    for lacking, cause in _without_ratio(fitted, groups, means.coefficients, scale):
        reason = f"There is no {scale.replace('_', ' ')} for {{}}: {cause}. Use the difference, or larger groups."
        gaps.append(Gap(_in_any_arm(lacking, groups), reason))
    is_blank = _blank_groups(groups, gaps)
    values, slopes = _on_scale(np.where(np.tile(is_blank, 2), 0.5, means.coefficients), scale)  # 0.5 has every ratio
    differences = np.kron([-1, 1], np.diag(1.0 * ~is_blank))
    critical = group_multipliers(fitted.fit, means, differences * slopes, groups, alpha, simultaneous)
    effect, stderr = np.where(is_blank, np.nan, [differences @ values, means.stderr(differences * slopes)])
    return _from_scale(fitted, effect, stderr, critical, scale).set_axis(groups.names)


def _on_scale(means: Array, scale: Scale) -> tuple[Array, Array]:
    """Returns the means on the scale on which limits are symmetric, and the derivatives of that change."""
    if scale == "difference":
        return means, np.ones(len(means))
    return (np.log(means), 1 / means) if scale == "ratio" else (logit(means), 1 / (means * (1 - means)))


def _from_scale(fitted: Fitted, effect: Array, stderr: Array, critical: Array | float, scale: Scale) -> pd.DataFrame:
    if scale == "difference":
        return with_limits(effect, stderr, critical, in_range=fitted.in_range)
    return np.exp(with_limits(effect, stderr, critical)).assign(stderr=np.exp(effect) * stderr)


def _arm_means(fit: DoublyRobustFit, groups: Grouping, target: Target | None) -> tuple[Projection, list[Gap]]:
    target = fit.weighting.target if target is None else target
    if target == fit.weighting.target and len(groups.names) == 1 and not fit.treatment.is_contrast:
        return fit.ate, []
    means = estimate_arm_means(fit, target, groups.numbers)
    population = POPULATIONS.get(str(target), "that arm's rows")
    reason = f"The effect on {population} needs rows of every arm, with weight, and {{}} lacks them."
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


def _without_ratio(fitted: Fitted, groups: Grouping, means: Array, scale: Scale) -> Iterator[tuple[Array, str]]:
    """Yields the means that can be in no ratio, for each cause. Without events, a mean is only a model's smoothing."""
    check_choice("scale", scale, Scale)
    data, arm, sample = fitted.data, fitted.fit.assignment, fitted.fit.sample
    if scale == "odds_ratio" and data.follow_up and not data.is_chance:
        raise DrcateError("A restricted mean has no odds ratio. Use the ratio, or ask survival(time) for one.")
    if scale == "odds_ratio" and not data.is_chance:
        raise DrcateError(f"An odds ratio needs a binary outcome, and {data.outcome} is not. Use another scale.")
    if scale == "difference":
        return
    cells, count = groups.numbers + len(groups.names) * arm.clip(min=0), len(fitted.arms.labels) * len(groups.names)
    for value in (0, 1) if scale == "odds_ratio" else (0,):
        fact = "only events" if value else "no events" if data.event else f"no {data.outcome} but 0"
        fact = ("no known survivor", "no events")[value] if data.follow_up else fact
        yield np.bincount(cells, (sample.y != value) & sample.is_seen & (arm >= 0), count) == 0, f"an arm has {fact}"
    largest, allowed = (np.inf, "positive") if scale == "ratio" else (1, "between 0 and 1")
    yield (means <= 0) | (means >= largest), f"an arm's estimated mean is not {allowed}"


def _in_any_arm(flags: Array, groups: Grouping) -> Array:
    return flags.reshape(-1, len(groups.names)).max(axis=0)


def group_multipliers(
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
