"""From the manifest and the arrays of the schema to a fit. All is checked before compiled code can see it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from drcate.checks.lack_of_fit import LackOfFit
from drcate.checks.overlap import Overlap
from drcate.core.arrays import Array
from drcate.core.coding import ArmIndicators, Coding
from drcate.core.defaults import Kind
from drcate.core.dose_scale import DoseScale
from drcate.core.doses import DoseBasis, DoseLayout
from drcate.core.folds import WHOLE, halves_of
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.estimator.fitted import Fitted
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.kinds.arms import FittedPair
from drcate.estimator.kinds.choosing import fitted_of, make_recipe
from drcate.estimator.kinds.doses import FittedDoseEffect, FittedSlope
from drcate.estimator.reporting.summary import FitSummary
from drcate.estimator.saving import frames, schema, soundness
from drcate.estimator.saving.schema import Manifest, Saved, pieces, require
from drcate.estimator.saving.storing import LearnerState
from drcate.estimator.saving.surfaces import restore_surface
from drcate.inference.compliers import of_compliers
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.draws import NuisanceDraws, PseudoOutcomes
from drcate.inference.outcomes.censored import CensoredTime, RestrictedMean
from drcate.inference.outcomes.kaplan_meier import Thresholds
from drcate.inference.projection import Projection, WaldTest
from drcate.inference.stages.basis import Basis
from drcate.inference.stages.flexible import FlexibleEffect, FunctionSums
from drcate.inference.tally import RowScores
from drcate.inputs.data import Data, LeftOut
from drcate.inputs.encoder import Encoder, Gaps
from drcate.inputs.follow_up import FollowUp
from drcate.inputs.treatments import ArmLabels, TreatmentColumn
from drcate.nuisance.models import MODELS
from drcate.nuisance.posterior import Diagnostics


def restore(saved: Saved) -> tuple[Fitted, FitSummary, LearnerState | None]:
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
    recipe = make_recipe(data, manifest.settings, models, _censored_outcome(manifest, arrays, data))
    if manifest.treatment.compared:
        recipe = replace(
            recipe, treatment=recipe.treatment.between(arrays["contrast/pair"], arrays.get("contrast/bias"))
        )
    require(recipe.treatment.can_be_fitted_to(sample.t), "t is no treatment of its kind")
    fit = of_compliers(_fit(manifest, arrays, of_surfaces, data, recipe))
    fitted, learner = _fitted(manifest.treatment, data, fit, recipe), None
    if manifest.learner:
        learner = LearnerState(_with_models(manifest.learner.parameters), _with_models(manifest.learner.models))
    return fitted, fitted.describe(**_stated(manifest.summary)), learner


def _fitted(record: schema.TreatmentRecord, data: Data, fit: DoublyRobustFit, recipe: FitRecipe) -> Fitted:
    if record.compared is None:
        return fitted_of(data, fit, recipe)
    if record.kind == "several arms":
        pair = list(map(data.treatment.arms.labels.index, record.compared))
        require(np.array_equal(fit.treatment.means, np.eye(len(record.arms))[pair]), "it contrasts other arms")
        return FittedPair(data, fit, recipe, data.treatment.arms.pair(*pair))
    if any(record.compared):
        return FittedDoseEffect(data, fit, recipe, ArmLabels.plain(list(record.compared)))
    return FittedSlope(data, fit, recipe, ArmLabels.plain([]))


def _stated(record: schema.SummaryRecord) -> dict[str, Any]:
    fields = record.model_dump(exclude={"n", "draws", "weighting"}, exclude_none=True)
    classes = {"heterogeneity": WaldTest, "lack_of_fit": LackOfFit, "overlap": Overlap}
    fields |= {name: kind(**fields[name]) for name, kind in classes.items() if name in fields}
    rows = {"balance": schema.BalanceRecord.model_fields, "coefficients": schema.CoefficientRecord.model_fields}
    for name, columns in rows.items():
        if name in fields:
            table = pd.DataFrame(fields[name], columns=list(columns))
            fields[name] = table.set_index(table.columns[0]).astype(float)
    return fields | {"diagnostics": {name: Diagnostics(**found) for name, found in fields["diagnostics"].items()}}


def _take_folder(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    return {name.removeprefix(prefix): arrays.pop(name) for name in list(arrays) if name.startswith(prefix)}


def _sample(manifest: Manifest, arrays: Mapping[str, Array]) -> Sample:
    design = SamplingDesign(*map(arrays.get, ("weights", "clusters", "strata", "outside")))
    x, factors = arrays["x"], tuple(range(*factor) for factor in manifest.covariates.large_factors)
    known = arrays.get("known_propensity", arrays.get("known_chances"))
    coding = _coding(manifest.treatment, arrays, design)
    sample = Sample(x, arrays.get("v", x), arrays["t"], arrays["y"], factors, design, known, coding=coding)
    seen, time, event, uptake = map(arrays.get, ("seen", "time", "event", "uptake"))
    return replace(sample, seen=seen, time=time, event=event, uptake=uptake)


def _censored_outcome(manifest: Manifest, arrays: Mapping[str, Array], data: Data) -> CensoredTime | None:
    if not data.follow_up:
        return None
    (_, horizon, time), names = (
        data.follow_up,
        filter(lambda name: f"thresholds/{name}" in arrays, ("event", "censoring")),
    )
    thresholds = {name: Thresholds(arrays[f"thresholds/{name}_times"], arrays[f"thresholds/{name}"]) for name in names}
    outcome = RestrictedMean(manifest.settings.clip or 0, horizon, horizon, thresholds)
    return outcome if time is None else outcome.surviving(time)


def _coding(record: schema.TreatmentRecord, arrays: Mapping[str, Array], design: SamplingDesign) -> Coding:
    if record.kind != "dose":
        return ArmIndicators(len(record.arms))
    knots, heaps, steps, scale, mixing = (arrays[f"dose/{name}"] for name in (*DoseLayout._fields, "mixing"))
    require(len(scale) == 0 or (len(scale) == 2 and scale[1] > 0), "the scale of its dose is not sound")
    layout = DoseLayout(knots, heaps, steps, DoseScale(*scale))
    require(len(knots) > 2 and (np.diff(layout.scale(knots)) > 0).all(), "the knots of its dose do not rise")
    is_whole = len(mixing) == len(knots) + len(heaps) + len(steps) + 1 and 2 + len(heaps) <= len(mixing.T)
    require(is_whole and np.linalg.cond(mixing) < 1e14, "its spline in the dose is not sound")
    require(
        np.isin([*knots, *heaps], arrays["t"]).all() and not np.isin(knots, heaps).any(),
        "t is no treatment of its kind",
    )
    return DoseBasis(arrays["t"], design, layout, mixing)


def _labels(record: schema.TreatmentRecord) -> ArmLabels:
    if record.values is None or record.order is None:
        require(record.kind != "several arms", "it lacks the order of its arms")
        return ArmLabels.plain(record.arms)
    is_whole = sorted(record.order) == list(range(len(record.arms))) and len(record.values) == len(record.arms)
    require(is_whole and len(set(record.arms)) == len(record.arms), "the labels of its arms do not match")
    return ArmLabels(record.arms, record.values, record.order)


def _column(record: schema.TreatmentRecord) -> TreatmentColumn:
    return TreatmentColumn(cast(Kind, record.kind), record.name, _labels(record))


def _data(manifest: Manifest, sample: Sample, modifiers: pd.DataFrame, used: Array) -> Data:
    covariates = manifest.covariates
    return Data(
        sample,
        covariates.names,
        modifiers[used],
        restore_encoder(manifest.modifiers.encoding),
        outcome=manifest.outcome.name,
        event=manifest.outcome.event,
        treatment=_column(manifest.treatment),
        indexed=manifest.modifiers.index_was_given,
        notes=manifest.input_notes,
        warnings=manifest.input_warnings,
        dates=tuple(covariates.dates),
        covariates=restore_encoder(covariates.encoding) if covariates.encoding else None,
        left_out=None if used.all() else LeftOut(used, modifiers),
        missing_codes=tuple(manifest.missing_codes),
        dropped_rows=manifest.dropped_rows,
        follow_up=FollowUp(**times.model_dump()) if (times := manifest.outcome.follow_up) else None,
        uptake=_column(manifest.uptake) if manifest.uptake else None,
    )


def restore_encoder(record: schema.EncodingRecord) -> Encoder:
    gaps = Gaps(record.gap_counts, record.gap_indicators)
    fills = {name: np.array(fill) for name, fill in record.gap_fills.items()}
    columns = record.columns, record.constant, record.times
    return Encoder.restored(record.by_name, *columns, record.levels, gaps, fills, record.first_years)


def _with_models(values: Mapping[Any, Any]) -> dict[Any, Any]:
    return {
        name: MODELS[value.name].model_validate(value.settings) if isinstance(value, schema.ModelRecord) else value
        for name, value in values.items()
    }


def _fit(
    manifest: Manifest, arrays: Mapping[str, Array], of_surfaces: list[dict[str, Array]], data: Data, recipe: FitRecipe
) -> DoublyRobustFit:
    sample, settings, is_flexible = data.sample, manifest.settings, recipe.basis.is_posterior
    require(bool(of_surfaces) == is_flexible, "its effect is not that of its basis")
    surfaces = zip(manifest.flexible, of_surfaces, strict=True)
    flexible = [restore_surface(record, of_surface, sample.v.shape[1]) for record, of_surface in surfaces]
    folds = halves_of(*(np.flatnonzero(arrays["half"] == half) for half in (0, 1))) if "half" in arrays else [WHOLE]
    means = _take_folder(dict(arrays), "nuisances/")
    kept, terms = NuisanceDraws(_take_folder(means, "kept_")), means.keys() - {"propensity", "clipped"}
    further = {*recipe.outcome.models, *(["uptake"] if data.uptake else [])} - {"outcome"}
    require(kept.keys() == {"propensity", "outcome", *further} and further <= terms, "its models are not its outcome's")
    terms -= further
    require(not terms or terms == recipe.score.zero_terms(0).keys(), "the terms of its score are not whole")
    scores = RowScores(
        manifest.summary.draws,
        PseudoOutcomes(arrays["scores/mean"], arrays.get("scores/mean_weights")),
        PseudoOutcomes(arrays["scores/kept"], arrays.get("scores/kept_weights")),
        means,
        kept,
        arrays.get("scores/kept_level"),
    )
    return DoublyRobustFit(
        sample,
        recipe.score,
        _basis(arrays, [] if is_flexible else data.encoder.names),
        _projection(arrays, "conditional", manifest.conditional),
        _projection(arrays, "average", manifest.average),
        folds,
        scores,
        settings.resamples,
        settings.seed,
        _joined(_linked(flexible, manifest, recipe), arrays, sample) if flexible else None,
        arrays.get("unknown_offsets"),
        manifest.knots_by_weight,
        manifest.allows_for_luck,
    )


def _linked(functions: list[FlexibleEffect], manifest: Manifest, recipe: FitRecipe) -> list[FlexibleEffect]:
    """The latents of a censored time come first, one for each arm."""
    is_latent, arms = [record.is_latent for record in manifest.flexible], recipe.treatment.coding.arms
    if not any(is_latent):
        return functions
    require(
        manifest.outcome.follow_up and is_latent == [k < arms for k in range(len(functions))],
        "its latents are not whole",
    )
    latents = FunctionSums([one.function.functions[0] for one in functions[:arms]], np.eye(arms))
    means = map(FunctionSums.single, recipe.outcome.as_means(latents).functions)
    return [*(replace(one, function=mean) for one, mean in zip(functions, means, strict=False)), *functions[arms:]]


def _joined(functions: list[FlexibleEffect], arrays: Mapping[str, Array], sample: Sample) -> FlexibleEffect:
    first, centres, offsets = functions[0], arrays.get("sums/centres"), arrays.get("sums/offsets")
    require(all(np.array_equal(one.order, first.order) for one in functions), "its functions read different modifiers")
    require(centres is not None or len(arrays["sums/weights"]) == 1, "its functions are not centred")
    counts = {len(one.draws(sample.v[:1])) for one in functions}
    counts |= {part.shape[-1] for part in (centres, offsets) if part is not None}
    require(len(counts) == 1, "its functions have different numbers of draws")
    sums = FunctionSums([one.function.functions[0] for one in functions], arrays["sums/weights"], centres, offsets)
    return replace(first, function=sums)


def _basis(arrays: Mapping[str, Array], modifiers: list[str]) -> Basis:
    knots = pieces(arrays["basis/knots"], arrays["basis/knot_counts"], "basis/knots")
    require(len(knots) == len(modifiers), "its basis is not that of its modifiers")
    require(all(len(places) and (np.diff(places) > 0).all() for places in knots), "the knots of its basis do not rise")
    require((arrays["basis/scale"] > 0).all(), "a scale of its basis is not positive")
    basis = Basis.restored(modifiers, knots, arrays["basis/center"], arrays["basis/scale"])
    terms = len(basis.names), 1 + len(basis.center), arrays["conditional/coefficients"].shape[1]
    require(len(set(terms)) == 1, "its coefficients do not match its basis")
    return basis


def _projection(arrays: Mapping[str, Array], name: str, record: schema.RegressionRecord) -> Projection:
    coefficients = arrays[f"{name}/coefficients"].ravel()
    bootstrap, posterior, unidentified = arrays[f"{name}/covariance"].reshape(3, len(coefficients), -1)
    return Projection(coefficients, bootstrap, posterior, record.redrawn_resamples, unidentified, record.df)
