"""The compliers' average effect, overall and by group, and who the compliers are."""

from collections.abc import Iterator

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
from drcate.inputs import columns
from drcate.inputs.data import Data

SURPRISING, LEAST_ROWS = 3.5, 50  # the SEs and the rows that show a fall in the uptake


def possible_sets(data: Data, moments: RatioMoments, critical: Array) -> list[list[tuple[float, float]]]:
    """Returns each group's confidence set, cut to the range of a difference of risks. That may leave it empty."""
    low, high = data.in_range(np.array([-np.inf, np.inf]), -1).tolist()
    return [
        [(max(lower, low), min(upper, high)) for lower, upper in pieces if lower < high and upper > low]
        for pieces in moments.confidence_sets(critical)
    ]


def _ratio_table(data: Data, moments: RatioMoments, effect: Array, stderr: Array, critical: Array) -> pd.DataFrame:
    """An impossible effect is shown as it is, since cutting it to the range would look like certainty."""
    possible = possible_sets(data, moments, critical)
    sets = (cut or whole for cut, whole in zip(possible, moments.confidence_sets(critical), strict=True))
    lower, upper = np.transpose([(pieces[0][0], pieces[-1][1]) for pieces in sets])
    effect = np.where(list(map(bool, possible)), data.in_range(effect, -1), effect)
    return pd.DataFrame({"effect": effect, "stderr": stderr, "lower": lower, "upper": upper})


def complier_average(data: Data, fit: ComplierFit, alpha: float) -> pd.Series:
    effect, stderr, critical = np.array([*fit.average, multiplier(alpha, fit.ate.df)])[:, None]
    return _ratio_table(data, fit.overall, effect, stderr, critical).iloc[0]


def complier_groups(data: Data, fit: ComplierFit, column: pd.Series, alpha: float, simultaneous: bool) -> pd.DataFrame:
    """A group that shows no compliers has no estimate, since that would be a ratio of two errors."""
    groups, (encoder, basis, v) = Grouping.by(column), basis_in(column, "linear", fit)
    at = encoder.encode_new({column.name: groups.names})
    moments = ratio_moments(fit.offer, fit.both, basis, v, at)
    shown = moments.shows_compliers(multiplier(ALPHA, fit.ate.df))
    shares = np.where(shown, moments.uptake, np.nan)
    effect, net = moments.offer / shares, fit.net_of(fit.steady_average).project(basis, v)
    critical = group_multipliers(fit, net, basis(at), groups, alpha, simultaneous)
    cautions = {
        "The instrument shows no compliers in {}, so their effect is left blank. Merge them with others.": ~shown,
        "The offer seems to lower the uptake in {}. Check that it can turn nobody away.": shares < 0,
    }
    of_groups = f"these groups of {column.name}: "
    warn(
        (text.format(of_groups + listing(groups.names[which])) for text, which in cautions.items() if which.any()),
        depth=3,
    )
    table = _ratio_table(data, moments, effect, moments.stderr_net_of(effect) / np.abs(shares), critical)
    table = without_lone_clusters(table.set_axis(groups.names), fit, groups)
    return table.assign(rows=fit.sample.design.rows_in(groups.numbers), compliers=moments.uptake)


def where_the_offer_deters(data: Data, fit: ComplierFit) -> str:
    """Tests everyone, and then each category and each end of a number. Returns the clearest case in words, if any."""
    if fit.share < 0 and fit.shows_compliers:
        return "overall"
    uptake, found = fit.both.mean.weighted[1], {"": -SURPRISING}
    for where, rows in _subgroups(data):
        if rows.sum() >= LEAST_ROWS:
            variance = fit.sample.design.covariance_of_totals((rows * (uptake - uptake[rows].mean()))[:, None]).item()
            found[where] = uptake[rows].sum() / max(np.sqrt(variance), 1e-6)
    return min(found, key=found.__getitem__)


def _subgroups(data: Data) -> Iterator[tuple[str, Array]]:
    for name in data.covariates.columns if data.covariates else ():
        column = data.covariate(name)
        if columns.holds_labels(column) or column.nunique() <= 2:
            labels = columns.labels(column)
            yield from (
                (f"where {name} is {level}", (labels == level).to_numpy()) for level in labels.dropna().unique()
            )
        else:
            low, high = column.quantile([0.25, 0.75], interpolation="nearest")
            yield f"where {name} is low", (column <= low).to_numpy(bool, na_value=False)
            yield f"where {name} is high", (column >= high).to_numpy(bool, na_value=False)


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
    table = {"compliers": means[0], "others": means[1], "p_value": 2 * stdtr(design.df, -z)}
    return pd.DataFrame(table, pd.Index(data.covariate_names, name="covariate")).iloc[np.argsort(-z, kind="stable")]
