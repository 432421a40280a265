"""Average effects and the arms' means as tables, for any target population, scale and groups."""

from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix, PerRow
from drcate.core.errors import DrcateError, listing, suggestion
from drcate.inference.averages import Scale, contrast, estimate_arm_means
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection, multiplier
from drcate.inference.treatments.arms import TargetPopulation, arm_ratios
from drcate.inputs.data import Data
from drcate.inputs.study_design import FEW_CLUSTERS_IN_AN_ARM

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


def check_choice(what: str, value: object, options: object) -> None:
    if value not in get_args(options):
        raise DrcateError(f"There is no {what} '{value}'. {suggestion(value, get_args(options))}")


def check_scale(scale: Scale, data: Data) -> None:
    check_choice("scale", scale, Scale)
    if scale == "odds_ratio" and data.event is None:
        raise DrcateError(f"An odds ratio needs a binary outcome, and {data.outcome} is not. Use another scale.")


def with_limits(estimate: Array, stderr: Array, wide: Array | float, name: str = "effect") -> pd.DataFrame:
    return pd.DataFrame(
        {name: estimate, "stderr": stderr, "lower": estimate - wide * stderr, "upper": estimate + wide * stderr}
    )


def row_scores(data: Data, fit: DoublyRobustFit) -> PerRow:
    require_arm_parts(fit)
    sample, parts = data.sample, fit.mean_arm_parts
    control, treated = (arm_ratios(sample.y, sample.t, parts, "all", arm)[0][0] for arm in (0, 1))
    return treated - control


def effect_table(
    data: Data,
    fit: DoublyRobustFit,
    groups: Grouping,
    target: TargetPopulation,
    scale: Scale,
    alpha: float,
    simultaneous: bool = False,
) -> pd.DataFrame:
    check_scale(scale, data)
    means = _arm_means(data, fit, groups, target)
    largest = {"difference": None, "ratio": np.inf, "odds_ratio": 1}[scale]
    if (
        largest
        and (bad := ((means.coefficients <= 0) | (means.coefficients >= largest)).reshape(2, -1).any(axis=0)).any()
    ):
        raise DrcateError(
            f"There is no {scale.replace('_', ' ')} for {listing(groups.names[bad])}: an arm's estimated mean is not "
            f"{'positive' if scale == 'ratio' else 'between 0 and 1'}. Use the difference, or larger groups."
        )
    values, slopes = contrast(means.coefficients, scale)
    stderr, wide = means.stderr(slopes), group_multipliers(data, means, slopes, groups.numbers, alpha, simultaneous)
    table = with_limits(values, stderr, wide).set_axis(groups.names)
    return table if scale == "difference" else np.exp(table).assign(stderr=np.exp(values) * stderr)


def arm_table(
    data: Data, fit: DoublyRobustFit, groups: Grouping, target: TargetPopulation, alpha: float
) -> pd.DataFrame:
    means = _arm_means(data, fit, groups, target)
    mean, stderr = means.coefficients, np.sqrt(np.diag(means.covariance))
    wide = np.tile(group_multipliers(data, means, np.empty((0, 0)), groups.numbers, alpha, False), 2)
    index = pd.MultiIndex.from_product([[data.control, data.treated], groups.names], names=["arm", groups.names.name])
    return with_limits(mean, stderr, wide, "mean").set_axis(index)


def group_multipliers(
    data: Data, projection: Projection, design: Matrix, groups: Array, alpha: float, simultaneous: bool
) -> Array:
    """A group that lies in few clusters has only their degrees of freedom."""
    clusters, df = data.sample.clusters, np.full(groups.max() + 1, projection.df)
    if clusters is not None:
        df = np.minimum(df, np.maximum(1, pd.Series(clusters).groupby(groups).nunique().to_numpy() - 1))
    pointwise = np.array([multiplier(alpha, own) for own in df])
    if not simultaneous:
        return pointwise
    return pointwise / multiplier(alpha, projection.df) * projection.band_multiplier(design, alpha)


def lone_clusters(data: Data, groups: Grouping) -> list[str]:
    if data.sample.clusters is None:
        return []
    few = pd.Series(data.sample.clusters).groupby(groups.numbers).nunique().to_numpy() < FEW_CLUSTERS_IN_AN_ARM
    fact = f"These groups lie in under {FEW_CLUSTERS_IN_AN_ARM} clusters: {listing(groups.names[few])}"
    return [f"{fact}. Their SEs are not reliable. Merge them with other groups."] if few.any() else []


def _arm_means(data: Data, fit: DoublyRobustFit, groups: Grouping, target: TargetPopulation) -> Projection:
    check_choice("target", target, TargetPopulation)
    require_arm_parts(fit)
    means = estimate_arm_means(fit, data.sample, target, groups.numbers)
    if (empty := ~np.isfinite(means.coefficients).reshape(2, -1).all(axis=0)).any():
        raise DrcateError(
            f"The effect on {POPULATIONS[target]} needs rows of both arms, with weight, and "
            f"{listing(groups.names[empty])} lacks them. Merge it with another group."
        )
    return means


def require_arm_parts(fit: DoublyRobustFit) -> None:
    if fit.tallies[0].arm_sums is None:
        raise DrcateError("This fit is from drcate 0.1, which kept too little to answer that. Fit it again.")
