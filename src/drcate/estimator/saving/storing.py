"""From a fit to the manifest and the arrays of the schema."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from drcate.core.arrays import Array
from drcate.core.doses import DoseBasis
from drcate.estimator.fitted import Fitted
from drcate.estimator.kinds.effect import FittedEffect
from drcate.estimator.reporting.summary import FitSummary
from drcate.estimator.saving.frames import store_frame
from drcate.estimator.saving.schema import FORMAT, FORMAT_VERSION, Saved, end_to_end
from drcate.estimator.saving.surfaces import store_surface
from drcate.inference.compliers import as_assembled
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.outcomes.censored import CensoredTime
from drcate.inference.projection import Projection
from drcate.inference.score import Outcome
from drcate.inputs.encoder import Encoder
from drcate.inputs.treatments import TreatmentColumn
from drcate.nuisance.models import MODELS, NuisanceModel
from drcate.nuisance.posterior import Role


class LearnerState(NamedTuple):
    """This is what a learner holds beyond its result."""

    parameters: dict[str, Any]
    models: dict[Role, NuisanceModel]  # as they were fitted


def store(fitted: Fitted, summary: FitSummary, learner: LearnerState | None) -> Saved:
    data, fit, recipe = fitted.data, as_assembled(fitted.fit), fitted.recipe
    frame, arrays = store_frame(data.given_modifiers)
    if data.left_out:
        arrays["left_out"] = np.flatnonzero(~data.used)
    (treatment, further), flexible = _treatment(fitted), []
    if effect := fit.flexible:
        sums = effect.function
        further |= {"sums/weights": sums.weights, "sums/centres": sums.centres, "sums/offsets": sums.offsets}
        for number, function in enumerate(sums.functions):
            record, of_surface = store_surface(effect, function)
            flexible.append(record.model_dump())
            arrays |= {f"flexible/{number}/{name}": array for name, array in of_surface.items()}
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "settings": recipe.settings.model_dump(),
        "treatment": treatment,
        "uptake": data.uptake and _column(data.uptake),
        "outcome": {
            "name": data.outcome,
            "event": data.event,
            "follow_up": data.follow_up and data.follow_up._asdict(),
        },
        "covariates": {
            "names": data.covariate_names,
            "dates": data.dates,
            "large_factors": [(factor.start, factor.stop) for factor in fit.sample.large_factors],
            "encoding": data.covariates and encoding_record(data.covariates),
        },
        "modifiers": frame | {"encoding": encoding_record(data.encoder), "index_was_given": data.indexed},
        "models": recipe.models and _plain(recipe.models),
        "learner": learner and _learner(learner),
        "conditional": {"df": fit.cate.df, "redrawn_resamples": fit.cate.redrawn_resamples},
        "average": {"df": fit.ate.df, "redrawn_resamples": fit.ate.redrawn_resamples},
        "flexible": flexible,
        "summary": summary.to_dict(),
        "missing_codes": data.missing_codes,
        "dropped_rows": data.dropped_rows,
        "input_notes": data.notes,
        "input_warnings": data.warnings,
        "knots_by_weight": fit.knots_by_weight,
        "allows_for_luck": fit.allows_for_luck,
    }
    return Saved(
        manifest, {name: array for name, array in (_arrays(fit) | further).items() if array is not None} | arrays
    )


def _column(column: TreatmentColumn) -> dict[str, Any]:
    kind, name, arms = column
    return {"kind": kind, "name": name, "arms": arms.labels, "values": arms.values, "order": arms.order}


def _treatment(fitted: Fitted) -> tuple[dict[str, Any], dict[str, Array | None]]:
    record, treatment = _column(fitted.data.treatment), fitted.fit.treatment
    arrays: dict[str, Array | None] = {}
    if isinstance(fitted, FittedEffect) and record["kind"] != "two arms":
        record["compared"] = fitted.compared.labels or ["", ""]
        arrays |= {"contrast/pair": treatment.pair, "contrast/bias": treatment.bias}
    if isinstance(basis := treatment.coding, DoseBasis):
        arrays |= {"dose/knots": basis.knots, "dose/heaps": basis.heaps, "dose/steps": basis.steps}
        arrays |= {"dose/scale": np.array(() if basis.scale.is_straight else basis.scale), "dose/mixing": basis.mixing}
    return record, arrays


def _arrays(fit: DoublyRobustFit) -> dict[str, Array | None]:
    sample, scores, half = fit.sample, fit.scores, None
    if len(fit.folds) > 1:
        half = np.zeros(len(sample), np.int64)
        half[fit.folds[0].test] = 1
    return {
        "y": sample.y,
        "seen": sample.seen,
        "time": sample.time,
        "event": sample.event,
        **_thresholds(fit.score.outcome),
        "t": sample.t,
        "uptake": sample.uptake,
        "x": sample.x,
        "v": None if sample.v is sample.x else sample.v,
        "weights": sample.design.weights,
        "clusters": sample.design.clusters,
        "strata": sample.design.strata,
        "outside": sample.design.outside,
        "known_chances" if getattr(sample.propensity, "ndim", 0) == 2 else "known_propensity": sample.propensity,
        "half": half,
        "scores/mean": scores.mean.weighted,
        "scores/mean_weights": scores.mean.weights,
        "scores/kept": scores.kept.weighted,
        "scores/kept_level": scores.kept_level,
        "scores/kept_weights": scores.kept.weights,
        **{f"nuisances/{name}": means for name, means in scores.means.items()},
        **{f"nuisances/kept_{name}": draws for name, draws in scores.kept_nuisances.items()},
        "unknown_offsets": fit.bias_sds,
        "basis/knot_counts": np.array(list(map(len, fit.basis.knots)), np.int64),
        "basis/knots": end_to_end(fit.basis.knots),
        "basis/center": fit.basis.center,
        "basis/scale": fit.basis.scale,
        **_regression("conditional", fit.cate, len(fit.treatment.contrasts)),
        **_regression("average", fit.ate, len(fit.treatment.contrasts)),
    }


def _thresholds(outcome: Outcome) -> dict[str, Array]:
    arrays: dict[str, Array] = {}
    for name, (times, values) in outcome.thresholds.items() if isinstance(outcome, CensoredTime) else ():
        arrays |= {f"thresholds/{name}_times": times, f"thresholds/{name}": values}
    return arrays


def _regression(name: str, projection: Projection, columns: int) -> dict[str, Array]:
    coefficients = projection.coefficients.reshape(columns, -1)
    parts = projection.bootstrap_covariance, projection.posterior_covariance, projection.unidentified_covariance
    covariance = np.reshape(np.broadcast_arrays(*parts), (3, *coefficients.shape, *coefficients.shape))
    return {f"{name}/coefficients": coefficients, f"{name}/covariance": covariance}


def encoding_record(encoder: Encoder) -> dict[str, Any]:
    return {
        "by_name": encoder.named,
        "columns": encoder.offered,
        "constant": encoder.constant,
        "times": encoder.times,
        "levels": encoder.levels,
        "gap_counts": encoder.gaps.counts,
        "gap_indicators": encoder.gaps.marked,
        "gap_fills": {name: fill.tolist() for name, fill in encoder.fills.items()},
        "first_years": encoder.first_years,
    }


def _learner(learner: LearnerState) -> dict[str, Any] | None:
    record = {"parameters": _plain(learner.parameters), "models": _plain(learner.models)}
    return record if all(record.values()) else None


def _plain(values: Mapping[Any, Any]) -> dict[str, Any] | None:
    """Returns settings and models as plain values, or None if one is of a user's own class."""
    plain = {}
    for name, value in values.items():
        if type(value) in MODELS.values():
            value = {"name": value.name, "settings": value.model_dump()}
        elif not isinstance(value, str | int | float | np.number | np.bool_ | None):
            return None
        plain[name] = value
    return plain
