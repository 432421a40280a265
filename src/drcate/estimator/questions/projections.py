"""The effect's variation: its projection on any covariates, by a new second stage, and each modifier's share of it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from drcate.checks.lack_of_fit import coefficients_are_zero
from drcate.core.arrays import Array, Matrix, PerDrawAndRow, batches
from drcate.core.errors import DrcateError, suggestion
from drcate.core.sampling import INDEPENDENT, SamplingDesign
from drcate.estimator.fitted import Fitted
from drcate.estimator.questions.rows import about_new_rows
from drcate.estimator.reporting.cautions import about_categories
from drcate.estimator.reporting.intervals import coefficient_table, with_limits
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import WaldTest, multiplier, normal_multiplier
from drcate.inference.stages.basis import Basis, BasisKind, ProjectedEffect
from drcate.inputs import columns
from drcate.inputs.data import Data
from drcate.inputs.encoder import Encoder
from drcate.inputs.frames import as_frame, check_complete, check_same_index, check_same_rows, named_columns
from drcate.inputs.times import is_time, with_times

CURVE_POINTS = 100
CURVE_DF = 3
SHUFFLED_ROWS = 2000


def coefficients_on(fitted: Fitted, V: Any, alpha: float) -> tuple[pd.DataFrame, list[str]]:
    """Returns the projection on V, and any warning. A fixed basis has made and checked that on the modifiers."""
    fit = fitted.fit
    if V is None and not fit.flexible:
        return coefficient_table(fit.basis, fit.cate, alpha), []
    normal_multiplier(alpha)  # which checks it, before the long part
    frame = _columns_for(fitted, V)
    encoder = Encoder(frame, design=fit.sample.design)
    basis = fitted.recipe.basis.projection_basis(v := encoder.encode(frame), encoder.names, fit.sample.design)
    try:
        return coefficient_table(basis, fit.project(basis, v), alpha), about_categories(frame, encoder, fit)
    except DrcateError as error:
        raise DrcateError(
            f"These coefficients cannot be found, though the fit stands. {error} Choose the columns by "
            "coefficients(V=[...])."
        ) from None


def _columns_for(fitted: Fitted, V: Any) -> pd.DataFrame:
    """Returns the fitted rows of V, which names modifiers or covariates, or holds columns of its own."""
    data = fitted.data
    if V is None:
        return data.modifiers
    known = [*data.modifiers, *(data.covariates.offered if data.covariates else ())]
    if (names := named_columns(V, pd.DataFrame(0, range(len(data.used)), list(dict.fromkeys(known))))) is not None:
        return pd.DataFrame({name: data.covariate(name) for name in names}, pd.RangeIndex(len(data.sample)))
    frame = with_times(as_frame(V, "V"))
    check_same_rows(X=data.given_modifiers, V=frame)
    if data.indexed:
        check_same_index(X=data.given_modifiers, V=V)
    if fitted.recipe.settings.missing != "keep":
        check_complete(frame[data.used])
    return frame[data.used]


def curve_table(
    fitted: Fitted, column: pd.Series, kind: BasisKind, alpha: float, simultaneous: bool, at: Any
) -> tuple[pd.DataFrame, list[str]]:
    """Returns the effect given one modifier alone, and any warning about `at`."""
    if kind not in get_args(BasisKind):
        raise DrcateError(f"There is no basis '{kind}'. {suggestion(kind, get_args(BasisKind))}")
    effect, v, values = one_modifier_effect(fitted.fit, column, kind, at)
    critical = effect.band_multiplier(v, alpha) if simultaneous else multiplier(alpha, effect.df)
    table = with_limits(*effect.moments(v), critical, in_range=fitted.in_range)
    encoder, _, seen = basis_in(column, kind, fitted.fit)
    return table.set_axis(pd.Index(values, name=column.name)), about_new_rows(column.to_frame(), encoder.names, seen, v)


def modifier_test_table(data: Data, fit: DoublyRobustFit) -> pd.DataFrame:
    names = data.encoder.needed
    modifiers = [basis_in(data.modifier(name), "spline", fit)[1:] for name in names]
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
    """Returns the effect, and the values to show it at: encoded, and as they are."""
    encoder, basis, v = basis_in(column, kind, fit)
    if at is None:
        at = columns.levels(column.dropna()) if encoder.levels or encoder.constant else curve_points(column.dropna())
    return ProjectedEffect(basis, fit.project(basis, v)), encoder.encode_new({column.name: at}), at


def curve_points(column: pd.Series) -> Any:
    """Returns points evenly spaced over the range of a column of numbers or times, or its values if they are few."""
    values = np.unique(column if is_time(column) else columns.numbers(column))
    if len(values) <= columns.FEW_VALUES:
        return values
    if is_time(column):
        values = values.astype(f"{values.dtype.kind}8[us]")
        return values[0] + (values[-1] - values[0]) * np.linspace(0, 1, CURVE_POINTS)
    return np.linspace(values[0], values[-1], CURVE_POINTS)


def basis_in(column: pd.Series, kind: BasisKind, fit: DoublyRobustFit) -> tuple[Encoder, Basis, Matrix]:
    design = fit.sample.design if fit.knots_by_weight else INDEPENDENT
    encoder = Encoder(column.to_frame(), design=design)
    v = encoder.encode(column.to_frame())
    return encoder, Basis(v, kind, CURVE_DF, encoder.names, design), v


def importance_table(fitted: Fitted, heterogeneity: WaldTest, alpha: float) -> pd.DataFrame:
    normal_multiplier(alpha)  # which checks it
    fit, places = fitted.fit, fitted.data.encoder.places
    shuffled = shuffle_each(fit.conditional.draws, fit.sample.v, list(places.values()), fit.sample.design)
    shares = shuffled.variances / shuffled.variances.sum(axis=1, keepdims=True).clip(min=1e-300)
    supported = fitted.recipe.basis.supported(fit, list(places.values()), shuffled.agreement, alpha)
    columns = {
        "share": shares.mean(axis=0),
        "lower": np.quantile(shares, alpha / 2, axis=0),
        "upper": np.quantile(shares, 1 - alpha / 2, axis=0),
        "effect_sd": np.sqrt(np.median(shuffled.variances, axis=0)),
        "detected": supported & (heterogeneity.p_value < alpha),
    }
    return pd.DataFrame(columns, pd.Index(places, name="modifier")).sort_values("share", ascending=False, kind="stable")


class Shuffled(NamedTuple):
    variances: Array  # (draws, modifiers): Sobol's total effects, by Jansen's estimator
    agreement: Array  # (modifiers,): the share of the draws that move the same way as their mean


def shuffle_each(
    draws_at: Callable[[Matrix], PerDrawAndRow], v: Matrix, modifiers: Sequence[range], design: SamplingDesign
) -> Shuffled:
    """Each of `modifiers` is some columns of `v`, which are shuffled together."""
    rng = np.random.default_rng(0)  # a fixed stream makes the result a function of the fit alone
    rows = v[design.typical_rows(len(v), SHUFFLED_ROWS, rng)]
    others, usual = rows[rng.permutation(SHUFFLED_ROWS)], draws_at(rows)
    variances, agreement = np.zeros((len(usual), len(modifiers))), np.zeros(len(modifiers))
    for k, places in enumerate(modifiers):
        shuffled = rows.copy()
        shuffled[:, places] = others[:, places]
        change = draws_at(shuffled) - usual
        variances[:, k] = np.mean(change**2, axis=1) / 2
        agreement[k] = np.mean(change @ change.mean(axis=0) > 0)
    return Shuffled(variances, agreement)
