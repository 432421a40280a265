"""A user's treatment column, as two arms, as several, or as a dose. Which it is is always stated, and never guessed."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, PerRow
from drcate.core.coding import ArmIndicators, Coding
from drcate.core.defaults import MOST_ARMS
from drcate.core.doses import DoseBasis, has_mass_at_lowest
from drcate.core.errors import DrcateError, listing, suggestion
from drcate.core.sampling import SamplingDesign
from drcate.inputs import columns
from drcate.inputs.times import is_time

Kind = Literal["two arms", "several arms", "dose"]
Scalar = bool | int | float | str

LEAST_DOSES, LEAST_DOSED_ROWS = 6, 40


@dataclass(frozen=True)
class ArmLabels:
    """Each list is by the arms' numbers."""

    labels: list[str]
    values: list[Scalar]  # as the user's column held them
    order: list[int]  # in which to show them

    @classmethod
    def of(cls, column: pd.Series, labels: list[str], shown: list[str]) -> "ArmLabels":
        distinct = {columns.label(value): value for value in column.drop_duplicates().tolist()}
        values = [distinct[label] if isinstance(distinct[label], Scalar) else label for label in labels]
        return cls(labels, values, list(map(labels.index, shown)))

    @property
    def index(self) -> pd.Index:
        """In the order in which to show them."""
        return pd.Index([self.values[arm] for arm in self.order], name="arm")

    def number_of(self, arm: Any) -> int:
        if not isinstance(arm, Scalar | np.generic) or (label := columns.matching_label(arm, self.labels)) is None:
            raise DrcateError(f"There is no arm '{arm}'. {suggestion(arm, [self.labels[k] for k in self.order])}")
        return self.labels.index(label)


class TreatmentColumn(NamedTuple):
    kind: Kind
    t: PerRow
    arms: ArmLabels | None = None

    @property
    def groups(self) -> Array:
        """Each row's arm. A dose has all its rows in one."""
        return self.t.astype(int) if self.arms else np.zeros(len(self.t), int)

    def coding(self, design: SamplingDesign) -> Coding | None:
        if self.arms is None:
            return DoseBasis.of(self.t, design)
        return ArmIndicators(len(self.arms.labels)) if self.kind == "several arms" else None


def read_treatment(column: pd.Series, kind: Kind, treated: Any) -> TreatmentColumn:
    if kind == "two arms":
        t, *labels = columns.treatment(column, treated)
        return TreatmentColumn(kind, t, ArmLabels.of(column, labels, labels))
    return _several_arms(column) if kind == "several arms" else _dose(column)


def _several_arms(column: pd.Series) -> TreatmentColumn:
    shown = columns.levels(column)
    if len(shown) < 2:
        raise DrcateError(f"The treatment {column.name} has only one value: {shown[0]}. Check the column.")
    if len(shown) > MOST_ARMS:
        raise DrcateError(
            f"The treatment {column.name} has {len(shown)} values, which is too many to be arms: the limit is "
            f"{MOST_ARMS}. If it is an amount, use DoseDRLearner (--dose). If not, merge some of its values."
        )
    # They are numbered as they first occur, so that no number of a fit depends on their labels. Two arms are numbered
    # as those of a two-arm fit are, where that is obvious.
    labels = list(columns.labels(column).unique())
    if len(shown) == 2:
        labels = sorted(shown, key=lambda label: label == (columns.obvious_one(shown) or shown[1]))
    t = pd.Index(labels).get_indexer(columns.labels(column)).astype(np.float64)
    return TreatmentColumn("several arms", t, ArmLabels.of(column, labels, shown))


def _dose(column: pd.Series) -> TreatmentColumn:
    if column.nunique() < LEAST_DOSES:
        raise DrcateError(
            f"The dose {column.name} has only {column.nunique()} values, and a curve needs {LEAST_DOSES}. Take them as "
            "arms, with MultiArmDRLearner (--arms)."
        )
    if is_time(column) or isinstance(column.dtype, pd.CategoricalDtype):
        raise DrcateError(f"The dose {column.name} holds dates, times or labels. Turn it into numbers (--numeric).")
    t = columns.numbers(column)
    counts = np.unique(t, return_counts=True)[1]
    if (rows := len(t) - counts[0] * has_mass_at_lowest(counts / len(t))) < LEAST_DOSED_ROWS:
        raise DrcateError(
            f"A curve needs {LEAST_DOSED_ROWS} rows, apart from any mass at the lowest dose, and {column.name} has "
            f"{rows}. Get more data, or cut the dose into two arms."
        )
    return TreatmentColumn("dose", t)


def chances_by_arm(given: Any, t: pd.Series) -> dict[str, Any]:
    """Known chances, under the arms' labels. Without labels of their own they are in the arms' sorted order."""
    labels = columns.levels(t.dropna())
    if isinstance(given, pd.Series) and len(given) == len(labels) and not isinstance(given.index, pd.RangeIndex):
        given = given.to_dict()
    if not isinstance(given, dict | pd.DataFrame):
        array = np.asarray(given)
        if array.ndim not in (1, 2) or array.shape[-1] != len(labels):
            raise DrcateError(
                f"propensity needs a chance for each of the arms {listing(labels, most=MOST_ARMS)}: a dict or a data "
                f"frame under their labels, or an array with a column for each. Its shape is {array.shape}."
            )
        return dict(zip(labels, array.T, strict=True))
    found = {columns.matching_label(key, labels) or str(key): values for key, values in given.items()}
    if set(found) != set(labels):
        raise DrcateError(
            f"propensity has the labels {listing(found)}, but the arms are {listing(labels)}. Match them."
        )
    return found
