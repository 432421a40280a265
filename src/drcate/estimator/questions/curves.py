"""The effect given one modifier alone: a new second stage on the kept draws, with no new nuisance fit."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from drcate.checks.heterogeneity import coefficients_are_zero
from drcate.core.arrays import Matrix, batches
from drcate.core.errors import DrcateError, suggestion
from drcate.core.sampling import INDEPENDENT
from drcate.estimator.questions.rows import about_new_rows
from drcate.estimator.reporting.intervals import effect_table
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import WaldTest
from drcate.inference.stages.basis import Basis, BasisKind
from drcate.inference.stages.projected import ProjectedEffect
from drcate.inputs import columns
from drcate.inputs.data import Data
from drcate.inputs.encoder import Encoder
from drcate.inputs.times import is_time

CURVE_POINTS = 100
CURVE_DF = 3


def curve_table(
    fit: DoublyRobustFit, column: pd.Series, kind: BasisKind, alpha: float, simultaneous: bool, at: Any
) -> tuple[pd.DataFrame, list[str]]:
    """With any warning about `at`."""
    if kind not in get_args(BasisKind):
        raise DrcateError(f"There is no basis '{kind}'. {suggestion(kind, get_args(BasisKind))}")
    effect, v, values = one_modifier_effect(fit, column, kind, at)
    table = effect_table(effect, v, alpha, simultaneous).set_axis(pd.Index(values, name=column.name))
    encoder, _, fitted = _basis_in(column, kind, fit)
    return table, about_new_rows(column.to_frame(), encoder.names, fitted, v)


def modifier_test_table(data: Data, fit: DoublyRobustFit) -> pd.DataFrame:
    names = data.encoder.columns
    modifiers = [_basis_in(data.modifier(name), "spline", fit)[1:] for name in names]
    tests = [
        coefficients_are_zero(fit, projection, basis, v)
        for some in batches(len(names), len(fit.sample))
        for projection, (basis, v) in zip(fit.project_each(modifiers[some]), modifiers[some], strict=True)
    ]
    table = pd.DataFrame(tests, pd.Index(names, name="modifier"), list(WaldTest._fields))
    return table.sort_values(["p_value", "statistic"], ascending=[True, False])


def one_modifier_effect(
    fit: DoublyRobustFit, column: pd.Series, kind: BasisKind, at: Any = None
) -> tuple[ProjectedEffect, Matrix, Any]:
    """The effect, and the values to show it at: encoded, and as they are."""
    encoder, basis, v = _basis_in(column, kind, fit)
    if at is None:
        at = columns.levels(column.dropna()) if encoder.levels or encoder.constant else curve_points(column.dropna())
    return ProjectedEffect(basis, fit.project(basis, v)), encoder.encode_new({column.name: at}), at


def curve_points(column: pd.Series) -> Any:
    """Evenly spaced over the range of a column of numbers or times, or its values if they are few."""
    values = np.unique(column if is_time(column) else columns.numbers(column))
    if len(values) <= columns.FEW_VALUES:
        return values
    if is_time(column):
        values = values.astype(f"{values.dtype.kind}8[us]")
        return values[0] + (values[-1] - values[0]) * np.linspace(0, 1, CURVE_POINTS)
    return np.linspace(values[0], values[-1], CURVE_POINTS)


def _basis_in(column: pd.Series, kind: BasisKind, fit: DoublyRobustFit) -> tuple[Encoder, Basis, Matrix]:
    design = fit.sample.design if fit.knots_by_weight else INDEPENDENT
    encoder = Encoder(column.to_frame(), design=design)
    v = encoder.encode(column.to_frame())
    return encoder, Basis(v, kind, CURVE_DF, encoder.names, design), v
