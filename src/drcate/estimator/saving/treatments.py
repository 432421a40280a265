"""A fit's treatment, to and from its record and its arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from drcate.core.arrays import Array
from drcate.core.coding import ArmIndicators, Coding
from drcate.core.doses import DoseBasis
from drcate.core.sampling import SamplingDesign
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.saving.schema import TreatmentRecord, require
from drcate.inference.treatments.contrast import Contrast, ManyColumns
from drcate.inference.treatments.treatment import Treatment
from drcate.inference.treatments.two_arms import ARM_PARTS
from drcate.inputs.data import Data
from drcate.inputs.treatments import MOST_ARMS, ArmLabels


def store_treatment(data: Data, treatment: Treatment) -> tuple[dict[str, Any], dict[str, Array | None]]:
    record: dict[str, Any] = {"kind": treatment.kind, "name": data.treatment, "arms": data.arm_labels}
    arrays: dict[str, Array | None] = {}
    if data.arms:
        record |= {"values": data.arms.values, "order": data.arms.order}
    if isinstance(treatment, Contrast):
        record |= {"kind": treatment.parent.kind, "compared": (data.control, data.treated)}
        arrays |= {"contrast/pair": treatment.pair, "contrast/bias": treatment.bias}
    if isinstance(basis := data.sample.coding, DoseBasis):
        arrays |= {"dose/knots": basis.knots, "dose/mixing": basis.mixing}
    return record, arrays


def axis_lengths(record: TreatmentRecord, arrays: Mapping[str, Array]) -> dict[str, int]:
    """Those that the kind of treatment decides."""
    count, is_dose = len(record.arms), record.kind == "dose"
    require(record.kind in ("two arms", "several arms", "dose"), "its kind of treatment is unknown")
    require(
        {"dose/knots", "dose/mixing"} & arrays.keys() == ({"dose/knots", "dose/mixing"} if is_dose else set()),
        "its spline is not that of its treatment",
    )
    require(("contrast/pair" in arrays) == (record.compared is not None), "its contrast is not whole")
    require(("contrast/bias" in arrays) == (is_dose and record.compared is not None), "its contrast is not whole")
    if record.kind == "two arms":
        require(count == 2 and not record.compared, "its treatment has another number of arms")
        return {"columns": 1, "means": 2, "arms": 2, "propensities": 1, "parts": len(ARM_PARTS)}
    require(count == 0 if is_dose else 2 <= count <= MOST_ARMS, "its treatment has another number of arms")
    arms = len(arrays["dose/mixing"]) if is_dose else count
    lengths = {"arms": arms, "propensities": 1 if is_dose else arms, "parts": arms + 1 if is_dose else 4 * arms + 3}
    return lengths | ({"columns": 1, "means": 2} if record.compared else {"columns": arms, "means": arms})


def restore_coding(record: TreatmentRecord, arrays: Mapping[str, Array], design: SamplingDesign) -> Coding | None:
    if record.kind != "dose":
        return ArmIndicators(len(record.arms)) if record.kind == "several arms" else None
    knots, mixing = arrays["dose/knots"], arrays["dose/mixing"]
    require(len(knots) > 2 and (np.diff(knots) > 0).all(), "the knots of its dose do not rise")
    require(len(mixing) - len(knots) in (0, 1) and np.linalg.cond(mixing) < 1e14, "its spline in the dose is not sound")
    return DoseBasis(arrays["t"], design, knots, mixing)


def restore_labels(record: TreatmentRecord) -> ArmLabels | None:
    if record.values is None or record.order is None:
        require(record.kind != "several arms", "it lacks the order of its arms")
        return None
    is_whole = sorted(record.order) == list(range(len(record.arms))) and len(record.values) == len(record.arms)
    require(is_whole and len(set(record.arms)) == len(record.arms), "the labels of its arms do not match")
    return ArmLabels(record.arms, record.values, record.order)


def with_any_contrast(recipe: FitRecipe, arrays: Mapping[str, Array]) -> FitRecipe:
    if "contrast/pair" not in arrays:
        return recipe
    assert isinstance(recipe.treatment, ManyColumns)
    return replace(recipe, treatment=recipe.treatment.between(arrays["contrast/pair"], arrays.get("contrast/bias")))
