"""The rules that tie a saved fit's arrays to each other. The samplers index by some of them, and check nothing."""

from collections.abc import Mapping

import numpy as np

from drcate.core.arrays import FAR, Array
from drcate.core.defaults import MOST_ARMS
from drcate.core.sampling import SamplingDesign
from drcate.estimator.fitting.fitted_models import ROLES
from drcate.estimator.saving.schema import ARRAYS, EffectSummaryRecord, Manifest, TreatmentRecord, check_arrays, require
from drcate.inference.score import WEIGHTINGS
from drcate.inputs import columns
from drcate.inputs.data import Data
from drcate.nuisance.models import MODELS


def check_fit(manifest: Manifest, arrays: Mapping[str, Array]) -> None:
    lengths = {"rows": manifest.summary.n, "covariates": len(manifest.covariates.names)}
    lengths |= _axis_lengths(manifest.treatment, arrays) | {"functions": len(manifest.flexible)}
    check_arrays(arrays, ARRAYS, lengths)
    require(
        isinstance(manifest.summary, EffectSummaryRecord) == (lengths["columns"] == 1), "its summary is of another kind"
    )
    _check_rows(arrays, manifest.treatment.kind)
    _check_follow_up(arrays, manifest)
    _check_uptake(arrays, manifest)
    _check_design(arrays)
    _check_factors(arrays["x"], manifest.covariates.large_factors)
    _check_scores(arrays, manifest)
    _check_models(manifest)
    for name in ("conditional", "average"):
        _check_covariances(arrays[f"{name}/covariance"], name)


def check_encodings(data: Data) -> None:
    require(list(data.modifiers) == data.encoder.offered, "its modifiers are not those that it encodes")
    require(len(data.encoder.names) == data.sample.v.shape[1], "its modifiers have another width than v")
    require(data.encoder.encode(data.modifiers).shape == data.sample.v.shape, "its modifiers do not encode as v")
    require(not data.covariates or data.covariates.names == data.covariate_names, "its covariates do not encode as x")


def _axis_lengths(record: TreatmentRecord, arrays: Mapping[str, Array]) -> dict[str, int]:
    """Returns those that the kind of treatment decides."""
    count, is_dose = len(record.arms), record.kind == "dose"
    require(record.kind in ("two arms", "several arms", "dose"), "its kind of treatment is unknown")
    of_dose = [name in arrays for name in ARRAYS if name.startswith("dose/")]
    require(set(of_dose) == {is_dose}, "its spline is not that of its treatment")
    require(("contrast/pair" in arrays) == (record.compared is not None), "its contrast is not whole")
    require(("contrast/bias" in arrays) == (is_dose and record.compared is not None), "its contrast is not whole")
    if record.kind == "two arms":
        require(count == 2 and not record.compared, "its treatment has another number of arms")
        return {"columns": 1, "means": 2, "arms": 2, "propensities": 1}
    require(count == 0 if is_dose else 2 <= count <= MOST_ARMS, "its treatment has another number of arms")
    arms = len(arrays["dose/mixing"].T) if is_dose else count
    lengths = {"arms": arms, "propensities": 1 if is_dose else arms}
    return lengths | ({"columns": 1, "means": 2} if record.compared else {"columns": arms, "means": arms})


def _check_rows(arrays: Mapping[str, Array], kind: str) -> None:
    for name in arrays.keys() & {"y", "t", "x", "v"}:
        require((np.abs(arrays[name]) < columns.LARGEST).all(), f"{name} is too large")
    for name, of_kind in (("known_propensity", "two arms"), ("known_chances", "several arms")):
        if (known := arrays.get(name)) is not None:
            require(kind == of_kind and ((known > 0) & (known < 1)).all(), "the known propensity is no chance")
    if (half := arrays.get("half")) is not None:
        require(np.array_equal(np.unique(half), [0, 1]), "its halves are not two")


def _check_follow_up(arrays: Mapping[str, Array], manifest: Manifest) -> None:
    follow_up, needed = manifest.outcome.follow_up, ("time", "event", "thresholds/event")
    require(all((name in arrays) == bool(follow_up) for name in needed), "its censored times are not whole")
    if "seen" in arrays:
        require(manifest.treatment.kind != "dose" and arrays["seen"].any(), "it cannot lack those outcomes")
    if follow_up:
        require({"seen", "unknown_offsets"} <= arrays.keys(), "its censored times are not whole")
        require(arrays["time"].min() >= 0 and (follow_up.time or 0) <= follow_up.horizon, "a time is out of range")
    for name in arrays.keys() & {"thresholds/event", "thresholds/censoring"}:
        steps = np.diff(arrays[f"{name}_times"]), np.diff(arrays[name])
        require(all((part >= 0).all() for part in steps) and (np.abs(arrays[name]) <= FAR).all(), f"{name} do not rise")


def _check_uptake(arrays: Mapping[str, Array], manifest: Manifest) -> None:
    require(("uptake" in arrays) == bool(manifest.uptake), "its instrument is not whole")
    if manifest.uptake:
        is_plain = {manifest.treatment.kind, manifest.uptake.kind} == {"two arms"} and "seen" not in arrays
        require(is_plain and len(manifest.uptake.arms) == 2, "it cannot have an instrument")
        require(np.isin(arrays["uptake"], (0, 1)).all() and "nuisances/outcome" in arrays, "its uptake is not sound")


def _check_design(arrays: Mapping[str, Array]) -> None:
    weights, clusters, strata = map(arrays.get, ("weights", "clusters", "strata"))
    require(weights is None or (weights.min() >= 0 and weights.any()), "its weights are negative, or all 0")
    for numbers in (clusters, strata):
        if numbers is not None:
            distinct = np.unique(numbers)
            require(
                np.array_equal(distinct, np.arange(len(distinct))), "its clusters or strata are not numbered in turn"
            )
    if (outside := arrays.get("outside")) is not None:
        require(strata is not None and len(outside) == strata.max() + 1, "it counts the units of other strata")
        is_possible = (outside >= 0) & (outside <= len(arrays.get("left_out", ())))
        require(is_possible.all(), "it has more units outside than rows that were left out")
    design = SamplingDesign(weights, clusters, strata)
    unit, stratum = design.units(len(arrays["y"]))
    require(strata is None or np.array_equal(stratum[unit], strata), "a cluster lies in two strata")
    require(design.df > 0, "its clusters leave no degrees of freedom")


def _check_factors(x: Array, factors: list[tuple[int, int]]) -> None:
    end = 0
    for start, stop in factors:
        require(end <= start < stop <= x.shape[1], "a factor lies outside x")
        indicators, end = x[:, start:stop], stop
        require(np.isin(indicators, (0, 1)).all() and indicators.sum(axis=1).max() <= 1, "a factor has no indicators")


def _check_scores(arrays: Mapping[str, Array], manifest: Manifest) -> None:
    settings = manifest.settings
    require(manifest.summary.weighting == settings.weighting, "its summary is of another weighting")
    has_weights = WEIGHTINGS[settings.weighting].varies_by_draw or "weights" in arrays
    for name in ("scores/mean_weights", "scores/kept_weights"):
        require((name in arrays) == has_weights, f"{name} does not match its weighting")
        require(not has_weights or (arrays[name] >= 0).all(), f"{name} is negative")
    require(arrays["scores/kept"].size, "it has no draws of the scores")
    has_terms = "nuisances/outcome" in arrays
    require(arrays["nuisances/kept_outcome"].size or not has_terms, "it has no draws of the nuisance functions")


def _check_covariances(parts: Array, name: str) -> None:
    size = parts.shape[1] * parts.shape[2]
    for covariance in parts.reshape(len(parts), size, size):
        rounding = 1e-8 * np.abs(covariance).max()
        is_symmetric = np.abs(covariance - covariance.T).max() <= rounding
        require(is_symmetric and np.linalg.eigvalsh(covariance)[0] >= -rounding, f"{name}/covariance is no covariance")


def _check_models(manifest: Manifest) -> None:
    for models in (manifest.models, manifest.learner.models if manifest.learner else None):
        require(models is None or sorted(models) == sorted(ROLES), "it lacks a model")
        for choice in (models or {}).values():
            names = ["auto", *MODELS] if isinstance(choice, str) else MODELS
            require((choice if isinstance(choice, str) else choice.name) in names, "one of its models is unknown")
