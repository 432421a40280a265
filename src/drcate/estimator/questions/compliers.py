"""The compliers' average effect, overall and by group, and who the compliers are."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from drcate.core.arrays import Array
from drcate.core.defaults import ALPHA
from drcate.core.errors import listing, warn
from drcate.estimator.questions.averages import Grouping, group_multipliers, without_lone_clusters
from drcate.estimator.questions.projections import basis_in
from drcate.inference.compliers import ComplierFit, RatioMoments, ratio_moments
from drcate.inference.projection import multiplier
from drcate.inputs.data import Data


def _ratio_table(data: Data, moments: RatioMoments, effect: Array, stderr: Array, critical: Array) -> pd.DataFrame:
    lower, upper = np.transpose([(pieces[0][0], pieces[-1][1]) for pieces in moments.confidence_sets(critical)])
    effect, lower, upper = (data.in_range(values, -1) for values in (effect, lower, upper))
    return pd.DataFrame({"effect": effect, "stderr": stderr, "lower": lower, "upper": upper})


def complier_average(data: Data, fit: ComplierFit, alpha: float) -> pd.Series:
    effect, stderr, critical = np.array([*fit.average, multiplier(alpha, fit.ate.df)])[:, None]
    return _ratio_table(data, fit.overall, effect, stderr, critical).iloc[0]


def complier_groups(data: Data, fit: ComplierFit, column: pd.Series, alpha: float, simultaneous: bool) -> pd.DataFrame:
    """A group that shows no compliers gets the overall estimate, in place of a ratio of two errors."""
    groups, (encoder, basis, v) = Grouping.by(column), basis_in(column, "linear", fit)
    at = encoder.encode_new({column.name: groups.names})
    moments, average = ratio_moments(fit.offer, fit.both, basis, v, at), fit.steady_average
    shown = moments.shows_compliers(multiplier(ALPHA, fit.ate.df))
    shares = np.where(shown, moments.uptake, np.nan)
    effect = np.where(shown, moments.offer / shares, average)
    stderr = np.where(shown, moments.stderr_net_of(effect) / np.abs(shares), np.inf)
    critical = group_multipliers(fit, fit.net_of(average).project(basis, v), basis(at), groups, alpha, simultaneous)
    if not shown.all():
        warn(
            [
                f"The instrument shows no compliers in these groups of {column.name}: {listing(groups.names[~shown])}. "
                "Their effect is unknown, and the table has the overall one in its place. Merge them with others."
            ],
            depth=3,
        )
    table = _ratio_table(data, moments, effect, stderr, critical).set_axis(groups.names)
    return without_lone_clusters(table, fit, groups).assign(rows=fit.sample.design.rows_in(groups.numbers))


def complier_profile(data: Data, fit: ComplierFit) -> pd.DataFrame:
    """Returns each covariate's mean among the compliers and among the rest, with the clearest differences first."""
    x, design, mean = fit.sample.x, fit.sample.design, fit.both.mean
    everyone = np.ones(len(x)) if mean.weights is None else mean.weights
    compliers = mean.weighted[1] * np.sign(fit.overall.uptake)
    means, influence = [], 0 * x
    for sign, weights in ((1, compliers), (-1, everyone - compliers)):
        means.append(weights @ x / weights.sum())
        influence += sign * (x - means[-1]) * (weights / weights.sum())[:, None]
    z = np.abs(means[0] - means[1]) / np.sqrt(np.diag(design.covariance_of_totals(influence)))
    columns = {"compliers": means[0], "others": means[1], "p_value": 2 * stdtr(design.df, -z)}
    return pd.DataFrame(columns, pd.Index(data.covariate_names, name="covariate")).iloc[np.argsort(-z, kind="stable")]
