"""A user's weights, clusters, strata and known propensity, checked."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtri

from drcate.core.arrays import Array, PerRow
from drcate.core.errors import DrcateError, quoted
from drcate.core.sampling import SamplingDesign, numbered
from drcate.inputs import columns
from drcate.inputs.frames import as_series, check_complete

FEW_CLUSTERS = 20
FEW_CLUSTERS_IN_AN_ARM = 5
SURPRISING = 4.0  # SEs
ROUNDED = 0.015  # how far from 1 the chances of all arms may sum, as 0.33 three times does
HUGE_SHARE, HUGE_RATIO = 0.1, 10  # of an arm's weight, and to its median
LEAST_BLOCKS = 10  # with fewer, the t limits would cost more than the balance gains
BALANCED, BALANCED_BY_CHANCE = 0.25, 1e-4  # a share of the usual variance, and how seldom chance leaves so little


class ByArm(dict[str, Any]):
    """These are known chances, under the labels of several arms."""


class DesignColumns(NamedTuple):
    """These are the design's columns as the user passed them."""

    weights: Any = None
    clusters: Any = None
    strata: Any = None
    propensity: Any = None
    instrument: Any = None

    def by_role(self) -> dict[str, Any]:
        """Returns those that were given. The chances of several arms come as a dict, and are each a role."""
        given = {name: values for name, values in self._asdict().items() if values is not None}
        if isinstance(self.propensity, ByArm):
            given |= {f"propensity of {label}": values for label, values in given.pop("propensity").items()}
        return given

    def columns(self) -> dict[str, pd.Series]:
        """Returns those that were given as series, apart from a propensity that is one number."""
        given = self.by_role()
        for name, values in given.items():
            if isinstance(values, str) or (not name.startswith("propensity") and np.isscalar(values)):
                raise DrcateError(f"{name} needs a value for each row, as in {name}=data['column'].")
        return {name: as_series(values, name) for name, values in given.items() if not np.isscalar(values)}


def rows_with_weight(given: dict[str, pd.Series], notes: list[str]) -> Array | None:
    """Returns whether each row has any weight, or None if all do."""
    if (column := given.get("weights")) is None:
        return None
    _check_complete("weights", column)
    weights = columns.numbers(column)
    if len(bad := np.flatnonzero(weights < 0)):
        raise DrcateError(
            f"In {column.name}, row {column.index[bad[0]]}, the weight is {weights[bad[0]]:g}. Weights cannot be "
            "negative. If it is a code for a missing value, correct it or drop the row."
        )
    if not weights.any():
        raise DrcateError(f"{column.name} is 0 in every row. Check the weights.")
    if weights.all():
        return None
    notes.append(f"Rows whose weight is 0 count for nothing: {np.sum(weights == 0)} of the {len(weights)} given.")
    return weights > 0


def sampling_design(
    everyone: dict[str, pd.Series], used: Array, t: Array, arms: list[str], notes: list[str], warnings: list[str]
) -> tuple[SamplingDesign, Array | None]:
    """Returns the design of the rows that are `used`, and any known propensity. `t` is the number of each one's arm."""
    given = {role: column[used] for role, column in everyone.items()}
    for role, column in given.items():
        _check_complete(role, column)
    known = _known_chances(given, arms)
    weights = _weights(given["weights"], t, warnings) if "weights" in given else None
    # Each arm's indicator and its chance. Of two arms, the second's say all.
    indicators = [1.0 * (t == arm) for arm in range(int(t.max() <= 1), t.max() + 1)]
    chances = (
        [np.full(len(t), arm.mean()) for arm in indicators]
        if known is None
        else np.atleast_2d(known.T)[-len(indicators) :]
    )
    of_arms = list(zip(indicators, chances, strict=True))
    clusters, strata = (pd.factorize(given[name])[0] if name in given else None for name in ("clusters", "strata"))
    if clusters is not None and strata is not None:
        nested = numbered(strata * (clusters.max() + 1) + clusters)
        if nested.max() > clusters.max():
            notes.append("Some clusters' labels recur in several strata. They were taken as different clusters.")
        clusters = nested
    elif strata is not None and of_arms and all(_are_blocks(strata, *arm) for arm in of_arms):
        notes.append(
            f"The arms are balanced within each stratum of {given['strata'].name}, as in matched pairs or the blocks "
            "of a trial. They were taken as clusters, which keeps each block together in the bootstrap."
        )
        clusters, strata = strata, None
    design = SamplingDesign(weights, clusters, strata)
    if strata is not None:
        design = design if used.all() else replace(design, outside=_units_outside(everyone, used, design))
        warnings += _about_lonely_strata(design, given["strata"])
    if clusters is not None:
        warnings += about_few_clusters(design, t)
    if known is not None:
        verb = "offered" if "instrument" in given else "treated"
        found = [text for arm, chance in of_arms for text in _about_known_propensity(chance, arm, design, verb)]
        warnings += found[:1] if len(of_arms) == 1 else [f"For one of the arms: {text}" for text in found[:1]]
    return design, known


def _units_outside(everyone: dict[str, pd.Series], used: Array, design: SamplingDesign) -> Array:
    """Counts the units of each stratum whose weights are all 0, as those outside a subpopulation have."""
    strata = pd.Index(everyone["strata"][used].unique()).get_indexer(everyone["strata"])
    units = pd.Series(everyone["clusters"].to_numpy() if "clusters" in everyone else np.arange(len(used)))
    return units[strata >= 0].groupby(strata[strata >= 0]).nunique().to_numpy() - design.stratum_sizes(used.sum())


def _known_chances(given: dict[str, pd.Series], arms: list[str]) -> Array | None:
    if "propensity" in given:
        return _chances(given["propensity"])
    if not (arms and any(role.startswith("propensity") for role in given)):
        return None
    of_each = {role: _chances(column) for role, column in given.items() if role.startswith("propensity")}
    total = np.sum(list(of_each.values()), axis=0)
    if len(bad := np.flatnonzero(np.abs(total - 1) > ROUNDED)):
        raise DrcateError(f"The arms' chances sum to {total[bad[0]]:.4g}, and not to 1. Give one for every arm.")
    return np.column_stack([of_each[f"propensity of {label}"] / total for label in arms])


def _check_complete(role: str, column: pd.Series) -> None:
    check_complete(column.to_frame(), f"Every row needs its {role}. Fill them in, or drop those rows.")


def _chances(column: pd.Series) -> PerRow:
    e = columns.numbers(column)
    if len(bad := np.flatnonzero((e <= 0) | (e >= 1))):
        raise DrcateError(
            f"In {column.name}, row {column.index[bad[0]]}, the propensity is {e[bad[0]]:g}. It must be the chance of "
            "the treated arm, strictly between 0 and 1."
        )
    return e


def _about_known_propensity(e: PerRow, t: PerRow, design: SamplingDesign, verb: str) -> list[str]:
    """Makes two score tests: of the propensity's level, and of how it differs between the rows."""

    def is_surprising(direction: PerRow) -> bool:
        by_chance = design.weighted(direction) * np.sqrt(e * (1 - e))
        misses = design.weighted(direction * (t - e))
        # Clusters may have been treated as one. Weights may depend on the treatment, and the misses then show more.
        variance = max(np.abs(by_chance) @ design.cluster_sums(np.abs(by_chance)), misses @ misses)
        return bool(abs(misses.sum()) > SURPRISING * np.sqrt(variance))

    remedy = f"Check that it is the chance of the {verb} arm, and that no rows were selected after the assignment."
    if is_surprising(np.ones(len(t))):
        shares = f"averages {design.mean(e):.2f}, but {design.mean(t):.0%} of the rows were {verb}"
        return [f"The given propensity {shares}. {remedy}"]
    high = e > design.mean(e)
    if 0 < high.mean() < 1 and is_surprising(e - design.mean(e)):
        shares = f"averages {design.mean(e, high):.2f}, but {design.mean(t, high):.0%} of them were {verb}"
        return [f"In the rows where the given propensity is high it {shares}. {remedy}"]
    return []


def _weights(column: pd.Series, t: PerRow, warnings: list[str]) -> PerRow | None:
    weights = columns.numbers(column)
    for arm in np.unique(t):
        inside = np.flatnonzero(t == arm)
        largest = inside[weights[inside].argmax()]
        share, ratio = weights[largest] / weights[inside].sum(), weights[largest] / np.median(weights[inside])
        if share > HUGE_SHARE and ratio > HUGE_RATIO:
            warnings.append(
                f"A huge weight: in {column.name}, row {column.index[largest]} has {share:.0%} of its arm's weight, "
                f"and {ratio:,.0f} times the median. A few rows then decide the result, and the intervals may not "
                "hold. Check it for a slip or a code, or cap the weights."
            )
    return weights / weights.mean() if np.ptp(weights) else None


def _are_blocks(strata: Array, t: PerRow, e: PerRow) -> bool:
    """Returns whether each stratum's count of treated rows is far nearer its expectation than chance would leave it."""
    surprises = np.bincount(strata, t - e) ** 2 / np.bincount(strata, e * (1 - e))
    limit = min(BALANCED * len(surprises), chdtri(len(surprises) - 1, 1 - BALANCED_BY_CHANCE))
    return bool(len(surprises) >= LEAST_BLOCKS and surprises.sum() < limit)


def _about_lonely_strata(design: SamplingDesign, strata: pd.Series) -> list[str]:
    sizes = design.stratum_sizes(len(strata))
    unit = "row" if design.clusters is None else "cluster"
    if sizes.max() == 1:
        raise DrcateError(f"Every stratum of {strata.name} has only one {unit}. Merge strata, or leave them out.")
    lonely = [columns.label(name) for name in pd.factorize(strata)[1][sizes == 1]]
    if not lonely:
        return []
    return [
        f"Strata with only one {unit}, in {strata.name}: {quoted(lonely)}. They were compared with the overall mean, "
        "which overstates the SEs. Merge each with a similar stratum."
    ]


def about_few_clusters(design: SamplingDesign, t: PerRow) -> list[str]:
    count, in_an_arm = design.cluster_count, design.clusters_in(numbered(t)).min()
    if in_an_arm < 2:
        raise DrcateError("One of the arms lies in a single cluster, so no SE can be found. Get more clusters.")
    if design.df < 1:
        raise DrcateError("No stratum has two clusters, so no SE can be found. Merge strata, or leave them out.")
    if count >= FEW_CLUSTERS and in_an_arm >= FEW_CLUSTERS_IN_AN_ARM:
        return []
    return [
        f"Few clusters: there are {count}, and an arm is in {in_an_arm} of them. The intervals use t limits on "
        f"{design.df:g} degrees of freedom, and may still be too short. Use few modifiers."
    ]
