"""A user's treatment column, as two arms, as several, or as a dose. Which it is is always stated, and never guessed."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import PerRow
from drcate.core.coding import ArmIndicators, Coding
from drcate.core.defaults import CLIP, MOST_ARMS, Kind
from drcate.core.dose_scale import distribution, heaps_among, without_rounding
from drcate.core.doses import DoseBasis
from drcate.core.errors import DrcateError, listing, suggestion
from drcate.core.sample import Sample
from drcate.core.sampling import INDEPENDENT, SamplingDesign
from drcate.inference.score import Weighting
from drcate.inference.treatments.arms import Arms, TwoArms, least_chances
from drcate.inference.treatments.dose import NO_OVERLAP_WEIGHTS, Dose, largest_weight
from drcate.inference.treatments.treatment import Treatment
from drcate.inputs import columns
from drcate.inputs.times import is_time

Scalar = bool | int | float | str

LEAST_DOSES, LEAST_DOSED_ROWS = 6, 40


@dataclass(frozen=True)
class ArmLabels:
    """The labels and the values are listed by the arms' numbers."""

    labels: list[str]
    values: list[Scalar]  # as the user's column held them
    order: list[int]  # in which to show them

    @classmethod
    def of(cls, column: pd.Series, labels: list[str], shown: list[str]) -> "ArmLabels":
        distinct = {columns.label(value): value for value in column.drop_duplicates().tolist()}
        values = [distinct[label] if isinstance(distinct[label], Scalar) else label for label in labels]
        return cls(labels, values, list(map(labels.index, shown)))

    @classmethod
    def plain(cls, labels: list[str]) -> "ArmLabels":
        return cls(labels, list(labels), list(range(len(labels))))

    def pair(self, control: int, treated: int) -> "ArmLabels":
        labels, values = self.labels, self.values
        return ArmLabels([labels[control], labels[treated]], [values[control], values[treated]], [0, 1])

    @property
    def index(self) -> pd.Index:
        """These are the arms in the order in which to show them."""
        return pd.Index([self.values[arm] for arm in self.order], name="arm")

    def number_of(self, arm: Any) -> int:
        arm = pd.Timestamp(arm) if isinstance(arm, np.datetime64) else arm
        if (label := columns.matching_label(arm, self.labels)) is None:
            raise DrcateError(f"There is no arm '{arm}'. {suggestion(arm, [self.labels[k] for k in self.order])}")
        return self.labels.index(label)


class TreatmentColumn(NamedTuple):
    """This is what the user said of the treatment. Only code that reads the input or a saved fit looks at its kind."""

    kind: Kind
    name: str
    arms: ArmLabels  # of which a dose has none

    def coding(self, t: PerRow, design: SamplingDesign) -> Coding:
        return DoseBasis.of(t, design) if self.kind == "dose" else ArmIndicators(len(self.arms.labels))

    def usual_clip(self, sample: Sample, is_widened: bool) -> float:
        """Returns the smallest arm's least chance. Unless the SE allows for its bias, it is at most 0.01."""
        least = float(f"{least_chances(sample).min():.2g}") if self.arms.labels else CLIP
        return least if is_widened else min(least, CLIP)

    def for_scores(self, sample: Sample, clip: float, weighting: Weighting) -> Treatment:
        is_known = sample.propensity is not None
        clip, coding = 0.0 if is_known else clip, sample.coding
        if isinstance(coding, DoseBasis):
            if weighting.target != "all":
                raise DrcateError(f"{NO_OVERLAP_WEIGHTS} Leave out weighting (--weighting).")
            return Dose(clip, coding=coding, cap=largest_weight(len(sample), clip))
        if clip * coding.arms >= 1:
            raise DrcateError(
                f"With {coding.arms} arms, clip must be well under 1 / {coding.arms}, and it is {clip:g}."
            )
        return (TwoArms if self.kind == "two arms" else Arms)(clip, is_known, coding)


def as_arms(t: Any) -> Any:
    """Returns a float32 column as the decimals that it shows, so that an arm is called 0.1 and not 0.10000000149."""
    if not str(getattr(t, "dtype", "")).lower().startswith("float32"):
        return t
    decimals = np.asarray(t, np.float32).astype(str).astype(float)
    return pd.Series(decimals, t.index, name=t.name) if isinstance(t, pd.Series) else decimals


def read_treatment(column: pd.Series, kind: Kind, treated: Any) -> tuple[TreatmentColumn, PerRow]:
    """Returns the treatment's description, and its values as numbers."""
    if kind == "two arms":
        t, *labels = columns.treatment(column, treated)
        arms = ArmLabels.of(column, labels, labels)
    else:
        t, arms = _several_arms(column) if kind == "several arms" else (_dose(column), ArmLabels.plain([]))
    return TreatmentColumn(kind, str(column.name), arms), t


def _several_arms(column: pd.Series) -> tuple[PerRow, ArmLabels]:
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
    return t, ArmLabels.of(column, labels, shown)


def _dose(column: pd.Series) -> PerRow:
    holds_numbers = not (is_time(column) or isinstance(column.dtype, pd.CategoricalDtype))
    t = without_rounding(columns.numbers(column)) if holds_numbers and column.nunique() >= LEAST_DOSES else column
    if (count := len(pd.unique(t))) < LEAST_DOSES:
        raise DrcateError(
            f"The dose {column.name} has only {count} values, and a curve needs {LEAST_DOSES}. Take them as "
            "arms, with MultiArmDRLearner (--arms)."
        )
    if not holds_numbers:
        raise DrcateError(f"The dose {column.name} holds dates, times or labels. Turn it into numbers (--numeric).")
    if (rows := np.sum(~np.isin(t, heaps_among(*distribution(t, INDEPENDENT))))) < LEAST_DOSED_ROWS:
        raise DrcateError(
            f"A curve needs {LEAST_DOSED_ROWS} rows, apart from any heaps at single doses, and {column.name} has "
            f"{rows}. Get more data, or cut the dose into arms."
        )
    return t


def chances_by_arm(given: Any, t: pd.Series) -> dict[str, Any]:
    """Returns known chances under the arms' labels. Without labels of their own they are in the arms' sorted order."""
    labels = columns.levels(t.dropna())
    if isinstance(given, pd.Series) and len(given) == len(labels) and list(given.index) != [*range(len(labels))]:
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
