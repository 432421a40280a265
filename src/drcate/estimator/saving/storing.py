"""From a fit to the manifest and the arrays of the schema."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from drcate.core.arrays import Array
from drcate.estimator.reporting.overview import Overview
from drcate.estimator.saving.frames import store_frame
from drcate.estimator.saving.parts import FitParts, LearnerState
from drcate.estimator.saving.schema import FORMAT, FORMAT_VERSION, OverviewRecord, Saved, end_to_end
from drcate.estimator.saving.surfaces import store_surface
from drcate.estimator.saving.treatments import store_treatment
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection
from drcate.inference.stages.sums import FunctionSums
from drcate.inputs.encoder import Encoder
from drcate.nuisance.models import MODELS


def store(parts: FitParts) -> Saved:
    data, fit, summary, recipe, learner = parts
    frame, arrays = store_frame(data.given_modifiers)
    if data.left_out:
        arrays["left_out"] = np.flatnonzero(~data.used)
    treatment, further = store_treatment(data, fit.treatment)
    flexible = []
    if fit.flexible:
        functions = [sums := fit.flexible.function]
        if isinstance(sums, FunctionSums):
            functions = list(sums.functions)
            further |= {"sums/weights": sums.weights, "sums/centres": sums.centres, "sums/offsets": sums.offsets}
        for number, function in enumerate(functions):
            record, of_surface = store_surface(replace(fit.flexible, function=function))
            flexible.append(record.model_dump())
            arrays |= {f"flexible/{number}/{name}": array for name, array in of_surface.items()}
    of_summary = summary.to_dict()
    if isinstance(summary, Overview):
        of_summary = {name: of_summary[name] for name in OverviewRecord.model_fields}
    manifest = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "settings": recipe.settings.model_dump(),
        "treatment": treatment,
        "outcome": {"name": data.outcome, "event": data.event},
        "covariates": {
            "names": data.covariate_names,
            "variables": data.variables,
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
        "summary": of_summary,
        "missing_codes": data.missing_codes,
        "dropped_rows": data.dropped_rows,
        "input_notes": data.notes,
        "input_warnings": data.warnings,
        "knots_by_weight": fit.knots_by_weight,
    }
    return Saved(
        manifest, {name: array for name, array in (_arrays(fit) | further).items() if array is not None} | arrays
    )


def _arrays(fit: DoublyRobustFit) -> dict[str, Array | None]:
    sample, scores, half = fit.sample, fit.scores, None
    if len(fit.folds) > 1:
        half = np.zeros(len(sample), np.int64)
        half[fit.folds[0].test] = 1
    return {
        "y": sample.y,
        "t": sample.t,
        "x": sample.x,
        "v": None if sample.v is sample.x else sample.v,
        "weights": sample.design.weights,
        "clusters": sample.design.clusters,
        "strata": sample.design.strata,
        "known_chances" if sample.coding else "known_propensity": sample.propensity,
        "half": half,
        "scores/mean": scores.mean.weighted,
        "scores/mean_weights": scores.mean.weights,
        "scores/kept": scores.kept.weighted,
        "scores/kept_weights": scores.kept.weights,
        "nuisances/propensity": scores.propensity,
        "nuisances/clipped": scores.clipped,
        "nuisances/arm_parts": scores.arm_parts,
        "nuisances/kept_propensity": scores.kept_nuisances.propensity,
        "nuisances/kept_outcome": scores.kept_nuisances.outcome,
        "unknown_offsets": fit.unknown_offsets,
        "basis/knot_counts": np.array(list(map(len, fit.basis.knots)), np.int64),
        "basis/knots": end_to_end(fit.basis.knots),
        "basis/center": fit.basis.center,
        "basis/scale": fit.basis.scale,
        **_regression("conditional", fit.cate, len(fit.treatment.contrasts)),
        **_regression("average", fit.ate, len(fit.treatment.contrasts)),
    }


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
    }


def _learner(learner: LearnerState) -> dict[str, Any] | None:
    record = {"parameters": _plain(learner.parameters), "models": _plain(learner.models)}
    return record if all(record.values()) else None


def _plain(values: Mapping[Any, Any]) -> dict[str, Any] | None:
    """Of settings and models. None if one is of a user's own class, since a file holds no code."""
    plain = {}
    for name, value in values.items():
        if type(value) in MODELS.values():
            value = {"name": value.name, "settings": value.model_dump()}
        elif not isinstance(value, str | int | float | np.number | np.bool_ | None):
            return None
        plain[name] = value
    return plain
