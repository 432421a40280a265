"""A user's weights, clusters, strata and known propensity, checked."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import PerRow
from drcate.core.errors import DrcateError, listing
from drcate.core.sampling import SamplingDesign, numbered
from drcate.inputs import columns
from drcate.inputs.frames import as_series, check_complete

FEW_CLUSTERS = 20
FEW_CLUSTERS_IN_AN_ARM = 5
SURPRISING = 4.0  # SEs


class DesignColumns(NamedTuple):
    """As the user passed them."""

    weights: Any = None
    clusters: Any = None
    strata: Any = None
    propensity: Any = None

    def columns(self) -> dict[str, pd.Series]:
        """Those that were given, apart from a propensity that is one number."""
        given = {name: values for name, values in self._asdict().items() if values is not None}
        for name, values in given.items():
            if isinstance(values, str) or (name != "propensity" and np.isscalar(values)):
                raise DrcateError(f"{name} needs a value for each row, as in {name}=data['column'].")
        return {name: as_series(values, name) for name, values in given.items() if not np.isscalar(values)}


def sampling_design(given: dict[str, pd.Series], t: PerRow, notes: list[str], warnings: list[str]) -> SamplingDesign:
    for name, column in given.items():
        check_complete(column.to_frame(), f"Every row needs its {name}. Fill them in, or drop those rows.")
    weights = _weights(given["weights"], t) if "weights" in given else None
    clusters, strata = (pd.factorize(given[name])[0] if name in given else None for name in ("clusters", "strata"))
    if clusters is not None and strata is not None:
        nested = numbered(strata * (clusters.max() + 1) + clusters)
        if nested.max() > clusters.max():
            notes.append("Some clusters' labels recur in several strata. They were taken as different clusters.")
        clusters = nested
    design = SamplingDesign(weights, clusters, strata)
    if strata is not None:
        warnings += _about_lonely_strata(design, given["strata"])
    if clusters is not None:
        warnings += _about_few_clusters(design, t)
    return design


def known_propensity(given: Any, t: PerRow, design: SamplingDesign, warnings: list[str]) -> PerRow:
    column = given if isinstance(given, pd.Series) else pd.Series(np.full(len(t), given), name="propensity")
    e = columns.numbers(column)
    if len(bad := np.flatnonzero((e <= 0) | (e >= 1))):
        raise DrcateError(
            f"In {column.name}, row {column.index[bad[0]]}, the propensity is {e[bad[0]]:g}. It must be the chance of "
            "the treated arm, strictly between 0 and 1."
        )
    unit, _ = design.units(len(t))
    spread = np.linalg.norm(np.bincount(unit, np.sqrt(e * (1 - e))))  # as if each cluster were treated as one
    if abs(np.sum(t - e)) > SURPRISING * spread:
        warnings.append(
            f"The given propensity averages {e.mean():.2f}, but {t.mean():.0%} of the rows were treated. Check that "
            "it is the chance of the treated arm, and that no rows were selected after the assignment."
        )
    return e


def _weights(column: pd.Series, t: PerRow) -> PerRow:
    weights = columns.numbers(column)
    if len(bad := np.flatnonzero(weights < 0)):
        raise DrcateError(
            f"In {column.name}, row {column.index[bad[0]]}, the weight is {weights[bad[0]]:g}. Weights cannot be "
            "negative. If it is a code for a missing value, correct it or drop the row."
        )
    if not (weights[t == 0].any() and weights[t == 1].any()):
        raise DrcateError(f"{column.name} is 0 in every row of an arm. Check the weights.")
    return weights / weights.mean()


def _about_lonely_strata(design: SamplingDesign, strata: pd.Series) -> list[str]:
    sizes = np.bincount(design.units(len(strata))[1])
    unit = "row" if design.clusters is None else "cluster"
    if sizes.max() == 1:
        raise DrcateError(f"Every stratum of {strata.name} has only one {unit}. Merge strata, or leave them out.")
    lonely = [f"'{columns.label(name)}'" for name in pd.factorize(strata)[1][sizes == 1]]
    if not lonely:
        return []
    return [
        f"Strata with only one {unit}, in {strata.name}: {listing(lonely)}. They were compared with the overall mean, "
        "which overstates the SEs. Merge each with a similar stratum."
    ]


def _about_few_clusters(design: SamplingDesign, t: PerRow) -> list[str]:
    count, in_an_arm = design.cluster_count, design.clusters_in(numbered(t)).min()
    if in_an_arm < 2:
        raise DrcateError("One of the arms lies in a single cluster, so no SE can be found. Get more clusters.")
    if count >= FEW_CLUSTERS and in_an_arm >= FEW_CLUSTERS_IN_AN_ARM:
        return []
    return [
        f"Few clusters: there are {count}, and an arm is in {in_an_arm} of them. The intervals use t limits on "
        f"{design.df:g} degrees of freedom, and may still be too short. Use few modifiers."
    ]
