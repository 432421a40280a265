"""From the manifest and the arrays of the schema to a fit. All is checked before compiled code can see it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drcate.checks.lack_of_fit import LackOfFit
from drcate.checks.overlap import Overlap
from drcate.checks.unadjusted import Unadjusted
from drcate.core.arrays import Array
from drcate.core.folds import WHOLE, halves_of
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.fitting.recipes import make_recipe
from drcate.estimator.questions.arms import arms_overview
from drcate.estimator.questions.doses import dose_overview
from drcate.estimator.reporting.overview import Overview
from drcate.estimator.reporting.summary import Summary
from drcate.estimator.saving import frames, schema, soundness, treatments
from drcate.estimator.saving.parts import FitParts, LearnerState
from drcate.estimator.saving.schema import Manifest, Saved, pieces, require
from drcate.estimator.saving.surfaces import restore_surface
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection, WaldTest
from drcate.inference.scores import NuisanceDraws, PseudoOutcomes
from drcate.inference.stages.basis import Basis
from drcate.inference.stages.flexible import FlexibleEffect
from drcate.inference.stages.sums import FunctionSums
from drcate.inference.tally import RowScores
from drcate.inference.weighting import WEIGHTINGS
from drcate.inputs.data import Data
from drcate.inputs.encoder import Encoder
from drcate.inputs.gaps import Gaps
from drcate.inputs.left_out import LeftOut
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.models import MODELS


def restore(saved: Saved) -> FitParts:
    manifest, arrays = Manifest.model_validate(saved.manifest), dict(saved.arrays)
    of_frame = {name: arrays.pop(name) for name in saved.arrays if name.startswith(frames.PREFIX)}
    of_surfaces = [_take_folder(arrays, f"flexible/{column}/") for column in range(len(manifest.flexible))]
    soundness.check_fit(manifest, arrays)

    sample = _sample(manifest, arrays)
    left_out = arrays.get("left_out", np.empty(0, int))
    used = ~np.isin(np.arange(len(sample) + len(left_out)), left_out)
    require(used.sum() == len(sample), "the rows that it left out are not among those that were given")
    data = _data(manifest, sample, frames.restore_frame(manifest.modifiers, of_frame, len(used)), used)
    soundness.check_encodings(data)
    models = _with_models(manifest.models) if manifest.models else None
    recipe = treatments.with_any_contrast(make_recipe(sample, manifest.settings, models, data.variables), arrays)
    require(recipe.treatment.allows(sample.t), "t is no treatment of its kind")
    fit, learner = _fit(manifest, arrays, of_surfaces, data, recipe), None
    if manifest.learner:
        learner = LearnerState(_with_models(manifest.learner.parameters), _with_models(manifest.learner.models))
    record = manifest.summary
    summary = _summary(record) if isinstance(record, schema.SummaryRecord) else _overview(record, data, fit)
    return FitParts(data, fit, summary, recipe, learner)


def _overview(record: schema.OverviewRecord, data: Data, fit: DoublyRobustFit) -> Overview:
    diagnostics = {name: Diagnostics(**found.model_dump()) for name, found in record.diagnostics.items()}
    found = (dose_overview if data.has_dose else arms_overview)(data, fit, record.models, diagnostics)
    return replace(found, notes=record.notes, warnings=record.warnings)


def _take_folder(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    return {name.removeprefix(prefix): arrays.pop(name) for name in list(arrays) if name.startswith(prefix)}


def _sample(manifest: Manifest, arrays: Mapping[str, Array]) -> Sample:
    design = SamplingDesign(arrays.get("weights"), arrays.get("clusters"), arrays.get("strata"))
    x, factors = arrays["x"], tuple(range(*factor) for factor in manifest.covariates.large_factors)
    known = arrays.get("known_propensity", arrays.get("known_chances"))
    coding = treatments.restore_coding(manifest.treatment, arrays, design)
    return Sample(x, arrays.get("v", x), arrays["t"], arrays["y"], factors, design, known, coding=coding)


def _data(manifest: Manifest, sample: Sample, modifiers: pd.DataFrame, used: Array) -> Data:
    covariates, record = manifest.covariates, manifest.treatment
    control, treated = record.arms if record.kind == "two arms" else record.compared or ("", "")
    return Data(
        sample,
        covariates.names,
        modifiers[used],
        restore_encoder(manifest.modifiers.encoding),
        outcome=manifest.outcome.name,
        event=manifest.outcome.event,
        treatment=manifest.treatment.name,
        control=control,
        treated=treated,
        indexed=manifest.modifiers.index_was_given,
        notes=manifest.input_notes,
        warnings=manifest.input_warnings,
        variables=covariates.variables,
        dates=tuple(covariates.dates),
        covariates=restore_encoder(covariates.encoding) if covariates.encoding else None,
        left_out=None if used.all() else LeftOut(used, modifiers),
        missing_codes=tuple(manifest.missing_codes),
        arms=treatments.restore_labels(record),
        dropped_rows=manifest.dropped_rows,
    )


def restore_encoder(record: schema.EncodingRecord) -> Encoder:
    gaps = Gaps(record.gap_counts, record.gap_indicators)
    fills = {name: np.array(fill) for name, fill in record.gap_fills.items()}
    return Encoder.restored(record.by_name, record.columns, record.constant, record.times, record.levels, gaps, fills)


def _with_models(values: Mapping[Any, Any]) -> dict[Any, Any]:
    return {
        name: MODELS[value.name].model_validate(value.settings) if isinstance(value, schema.ModelRecord) else value
        for name, value in values.items()
    }


def _fit(
    manifest: Manifest, arrays: Mapping[str, Array], of_surfaces: list[dict[str, Array]], data: Data, recipe: FitRecipe
) -> DoublyRobustFit:
    sample, settings, is_flexible = data.sample, manifest.settings, not recipe.basis.has_coefficients
    require(bool(of_surfaces) == is_flexible, "its effect is not that of its basis")
    surfaces = zip(manifest.flexible, of_surfaces, strict=True)
    flexible = [restore_surface(record, of_surface, sample.v.shape[1]) for record, of_surface in surfaces]
    folds = halves_of(*(np.flatnonzero(arrays["half"] == half) for half in (0, 1))) if "half" in arrays else [WHOLE]
    scores = RowScores(
        manifest.summary.draws,
        PseudoOutcomes(arrays["scores/mean"], arrays.get("scores/mean_weights")),
        PseudoOutcomes(arrays["scores/kept"], arrays.get("scores/kept_weights")),
        arrays["nuisances/propensity"],
        arrays["nuisances/clipped"],
        arrays.get("nuisances/arm_parts"),
        NuisanceDraws(arrays["nuisances/kept_propensity"], arrays["nuisances/kept_outcome"]),
    )
    return DoublyRobustFit(
        sample,
        recipe.treatment,
        WEIGHTINGS[settings.weighting],
        _basis(arrays, [] if is_flexible else data.encoder.names),
        _projection(arrays, "conditional", manifest.conditional),
        _projection(arrays, "average", manifest.average),
        folds,
        scores,
        settings.resamples,
        settings.seed,
        _joined(flexible, arrays, sample),
        arrays.get("unknown_offsets"),
        manifest.knots_by_weight,
    )


def _joined(functions: list[FlexibleEffect], arrays: Mapping[str, Array], sample: Sample) -> FlexibleEffect | None:
    if not (functions and sample.coding):
        require(len(functions) <= 1, "its effect is not that of its basis")
        return functions[0] if functions else None
    first, centres = functions[0], arrays["sums/centres"]
    require(all(np.array_equal(own.order, first.order) for own in functions), "its functions read different modifiers")
    counts = {len(own.draws(sample.v[:1])) for own in functions}
    require(counts == {centres.shape[1]}, "its functions have different numbers of draws")
    sums = FunctionSums(
        [own.function for own in functions], arrays["sums/weights"], centres, arrays.get("sums/offsets")
    )
    return replace(first, function=sums)


def _basis(arrays: Mapping[str, Array], modifiers: list[str]) -> Basis:
    knots = pieces(arrays["basis/knots"], arrays["basis/knot_counts"], "basis/knots")
    require(len(knots) == len(modifiers), "its basis is not that of its modifiers")
    require(all(len(own) and (np.diff(own) > 0).all() for own in knots), "the knots of its basis do not rise")
    require((arrays["basis/scale"] > 0).all(), "a scale of its basis is not positive")
    basis = Basis.restored(modifiers, knots, arrays["basis/center"], arrays["basis/scale"])
    terms = len(basis.names), 1 + len(basis.center), arrays["conditional/coefficients"].shape[1]
    require(len(set(terms)) == 1, "its coefficients do not match its basis")
    return basis


def _projection(arrays: Mapping[str, Array], name: str, record: schema.RegressionRecord) -> Projection:
    coefficients = arrays[f"{name}/coefficients"].ravel()
    bootstrap, posterior, unidentified = arrays[f"{name}/covariance"].reshape(3, len(coefficients), -1)
    return Projection(coefficients, bootstrap, posterior, record.redrawn_resamples, unidentified, record.df)


def _summary(record: schema.SummaryRecord) -> Summary:
    fields = record.model_dump()

    def table(name: str, row: type[schema.Record]) -> pd.DataFrame:
        index, *_ = columns = list(row.model_fields)
        return pd.DataFrame(fields[name], columns=columns).set_index(index).astype(float)

    fields |= {
        "heterogeneity": WaldTest(**fields["heterogeneity"]),
        "coefficients": table("coefficients", schema.CoefficientRecord),
        "overlap": Overlap(**fields["overlap"]),
        "balance": table("balance", schema.BalanceRecord),
        "diagnostics": {name: Diagnostics(**found) for name, found in fields["diagnostics"].items()},
        "lack_of_fit": fields["lack_of_fit"] and LackOfFit(**fields["lack_of_fit"]),
        "unadjusted": fields["unadjusted"] and Unadjusted(**fields["unadjusted"]),
    }
    return Summary(**fields)
