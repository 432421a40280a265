"""Upgrades the saved fits of earlier releases, one format at a time. Nothing is checked that `restore` will check.

Format 1 holds the fields of release 0.2's classes. Here each object is only a dict of its fields.
"""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.folds import Fold, in_order
from drcate.estimator.saving.frames import frame_of, store_frame
from drcate.estimator.saving.schema import FORMAT, Saved, end_to_end, require

Fields = dict[str, Any]

CLASS = "(class)"
MODEL_NAMES = {"Glm": "glm", "Bart": "bart", "SpikeSlab": "spike_slab", "AdditiveBcf": "additive_bcf"}
MOST_USES = 8  # of one array, so that a small file cannot fill the memory. A sound file has at most 2
PROPENSITY_FEATURES = 7


def from_format_2(saved: Saved) -> Saved:
    """Splits the one array of the score's terms by their names, and makes a lone flexible function a sum of one."""
    manifest, arrays = dict(saved.manifest, format_version=3), dict(saved.arrays)
    manifest["covariates"] = {
        name: value for name, value in saved.manifest["covariates"].items() if name != "variables"
    }
    if saved.manifest["flexible"]:
        arrays.setdefault("sums/weights", np.ones((1, 1)))
    if (mixing := arrays.get("dose/mixing")) is not None:  # it had no line, and only the lowest dose could be a heap
        heaps = np.unique(arrays["t"])[: len(mixing) - len(arrays["dose/knots"])]
        arrays |= {"dose/heaps": heaps, "dose/steps": np.empty(0), "dose/scale": np.empty(0)}
        arrays["dose/mixing"] = np.vstack([mixing, 0 * mixing[0]])
    if (parts := arrays.pop("nuisances/arm_parts", None)) is None:
        return Saved(manifest, arrays)
    k, kind = len(arrays["nuisances/kept_outcome"]), saved.manifest["treatment"]["kind"]
    places: dict[str, int | slice] = {"outcome": slice(k), "correction": k}
    if kind == "two arms":
        places |= {"odds": slice(2, 3), "overlap": 3, "correction": 4, "odds_correction": slice(5, 6)}
        places |= {"overlap_correction": 6, "overlap_outcome": slice(7, None)}
    elif kind == "several arms":
        places |= {
            name: slice(j * k, (j + 1) * k) for j, name in enumerate(("overlap_outcome", "odds", "odds_correction"), 1)
        }
        places |= {"overlap": 4 * k, "correction": 4 * k + 1, "overlap_correction": 4 * k + 2}
    terms = {f"nuisances/{name}": parts[place] for name, place in places.items()}
    return Saved(manifest, arrays | terms | {"nuisances/response": arrays["y"]})


def from_format_1(manifest: Fields, arrays: list[Array]) -> Saved:
    fit = _Unpacker(arrays).unpack(manifest["fit"])
    require(fit[CLASS] in ("Effects", "BayesianDRLearner"), "it holds no fit")
    saved = _upgrade(fit)
    if recipe := fit.get("recipe_"):
        saved.manifest["models"] = {role: _model(choice) for role, choice in recipe["choices"].items()}
    if fit[CLASS] == "BayesianDRLearner":
        saved.manifest["learner"] = {
            "parameters": {name: _model(value) for name, value in _plain(fit).items() if not name.endswith("_")},
            "models": {role: _model(fit[f"{role}_model_"]) for role in ("propensity", "outcome")},
        }
    return saved


class _Unpacker:
    """In fit.json, {kind: content} stands for whatever is no plain value."""

    def __init__(self, arrays: list[Array]) -> None:
        self._arrays, self._uses = arrays, Counter[int]()

    def unpack(self, value: Any) -> Any:
        if isinstance(value, list):
            return list(map(self.unpack, value))
        if not isinstance(value, dict):
            return value
        ((kind, content),) = value.items()
        match kind:
            case "object":
                return {name: self.unpack(item) for name, item in content[1].items()} | {CLASS: content[0]}
            case "tuple":
                return self.unpack(list(content))
            case "dict":
                return dict(map(self.unpack, content))
            case "range":
                return range(*content)
            case "slice":
                return slice(*content)
            case "array":
                self._uses[content] += 1
                require(self._uses[content] <= MOST_USES, "it uses an array too often")
                return self._arrays[content]
            case "frame":
                return frame_of(*([self._column(*column) for column in part] for part in content))
        raise KeyError(kind)

    def _column(self, name: Any, values: Any, categories: Any = None) -> pd.Series:
        values = self.unpack(values)
        require(isinstance(values, list) or values.ndim == 1, "a table has a column that is none")
        if categories is not None:
            values = pd.Categorical.from_codes(values, pd.Index(self._column(*categories)))
        return pd.Series(values, name=name)


def _upgrade(old: Fields) -> Saved:
    data, fit, recipe = old["data_"], old["fit_"], old.get("recipe_")
    frame, arrays = store_frame(data["modifiers"])
    arrays |= _rows(data["sample"]) | _tallies(fit, data["sample"]) | _second_stage(fit)
    flexible = []
    if effect := fit.get("flexible"):
        flexible.append(
            {name: effect[name] for name in ("route", "shift", "df")}
            | {"trees": effect["function"]["trees"], "chains": 1}
        )
        arrays |= {f"flexible/0/{name}": array for name, array in _surface(effect).items()}
    manifest = {
        "format": FORMAT,
        "format_version": 2,
        "settings": _plain(recipe["given"]) if recipe else _settings_seen_in(fit),
        "treatment": {"kind": "two arms", "name": data["treatment"], "arms": [data["control"], data["treated"]]},
        "outcome": {"name": data["outcome"], "event": data["event"]},
        "covariates": {
            "names": data["covariate_names"],
            "dates": data.get("dates", []),
            "large_factors": [(factor.start, factor.stop) for factor in data["sample"].get("large_factors", ())],
            "encoding": data.get("covariates") and _encoding(data["covariates"]),
        },
        "modifiers": frame | {"encoding": _encoding(data["encoder"]), "index_was_given": data["indexed"]},
        "models": None,
        "learner": None,
        "conditional": _regression(fit["cate"]),
        "average": _regression(fit["ate"]),
        "flexible": flexible,
        "summary": _summary(old["summary_"]),
    }
    return Saved(manifest, {name: array for name, array in arrays.items() if array is not None})


def _plain(fields: Fields) -> Fields:
    return {name: value for name, value in fields.items() if name != CLASS}


def _settings_seen_in(fit: Fields) -> Fields:
    """Infers the settings of a fit that kept none: one from given draws, or of release 0.1."""
    tally, knots = fit["tallies"][0], max(map(len, fit["basis"]["_knots"]), default=0)
    return {
        "basis": "flexible" if fit.get("flexible") else "spline" if knots > 2 else "linear",
        "spline_df": knots - 1 if knots > 2 else 3,
        "weighting": tally["_weighting"],
        "clip": tally["_clip"],
        "resamples": fit["resamples"],
        "seed": fit["seed"],
        "sample_split": len(fit["folds"]) > 1,
    }


def _model(value: Any) -> Any:
    """Whatever is no model stays as it is."""
    return {"name": MODEL_NAMES[value[CLASS]], "settings": _plain(value)} if isinstance(value, dict) else value


def _encoding(encoder: Fields) -> Fields:
    gaps = encoder.get("gaps", {})
    return {
        "by_name": encoder["_named"],
        "columns": encoder["_given"],
        "constant": encoder["constant"],
        "times": encoder.get("times", []),
        "levels": encoder["levels"],
        "gap_counts": gaps.get("counts", {}),
        "gap_indicators": gaps.get("marked", []),
        "gap_fills": {name: fill.tolist() for name, fill in encoder.get("_fills", {}).items()},
    }


def _regression(projection: Fields) -> Fields:
    return {"df": projection.get("df", np.inf), "redrawn_resamples": projection["redrawn_resamples"]}


def _summary(summary: Fields) -> Fields:
    return _plain(summary) | {
        "coefficients": None,  # they are found again from the arrays
        "heterogeneity": _plain(summary["heterogeneity"]),
        "overlap": _plain(summary["overlap"]),
        "balance": summary["balance"].reset_index().to_dict("records"),
        "diagnostics": {name: _plain(found) for name, found in summary["diagnostics"].items()},
        "lack_of_fit": summary.get("lack_of_fit") and _plain(summary["lack_of_fit"]),
    }


def _rows(sample: Fields) -> dict[str, Any]:
    return {
        **{name: sample[name] for name in ("y", "t", "x")},
        "v": None if sample["v"] is sample["x"] else sample["v"],
        **{name: sample.get("design", {}).get(name) for name in ("weights", "clusters", "strata")},
        "known_propensity": sample.get("propensity"),
    }


def _tallies(fit: Fields, sample: Fields) -> dict[str, Any]:
    """Joins the folds' tallies, each of which had a copy of its fold's rows."""
    folds, rows = [Fold(**_plain(fold)) for fold in fit["folds"]], np.arange(len(sample["y"]))
    require(len(folds) == len(fit["tallies"]) in (1, 2), "its folds do not match its tallies")
    require(np.array_equal(np.sort(np.concatenate([rows[fold.test] for fold in folds])), rows), "its folds lack rows")
    for fold, tally in zip(folds, fit["tallies"], strict=True):
        for name in ("y", "t"):
            require(np.array_equal(tally[f"_{name}"], sample[name][fold.test]), f"its copies of {name} differ")
    nuisances = min(len(tally.get("_kept_nuisances", ())) for tally in fit["tallies"])
    of_folds = [_tally(tally, nuisances) for tally in fit["tallies"]]
    arrays: dict[str, Any] = {name: in_order([part[name] for part in of_folds], folds) for name in of_folds[0]}
    offsets = fit.get("unknown_offsets")
    return arrays | {
        "half": np.isin(rows, rows[folds[0].test]).astype(np.int64) if len(folds) > 1 else None,
        "unknown_offsets": None if offsets is None else offsets[:, ::-1],  # the treated arm came first
    }


def _tally(tally: Fields, nuisance_count: int) -> dict[str, Array]:
    means, kept = {name: sums / tally["_draws"] for name, sums in tally["_sums"].items()}, tally["_kept"]
    nuisances = np.empty((3, 0, len(tally["_y"])), np.float32)
    if nuisance_count:
        nuisances = np.stack(tally["_kept_nuisances"][:nuisance_count], axis=1)
    arrays = {
        "scores/mean": means["weighted"][None],
        "scores/kept": np.concatenate([batch["weighted"] for batch in kept])[None],
        "nuisances/propensity": means["propensity"][None],
        "nuisances/clipped": means["clipped"],
        "nuisances/kept_propensity": nuisances[:1],
        "nuisances/kept_outcome": nuisances[1:],
    }
    if kept[0]["weights"] is not None:
        arrays["scores/mean_weights"] = means["weights"]
        arrays["scores/kept_weights"] = np.concatenate([batch["weights"] for batch in kept])
    if tally.get("arm_sums") is not None:
        arrays["nuisances/arm_parts"] = tally["arm_sums"] / tally["_draws"]
    for name, array in arrays.items():
        require(array.shape[-1] == len(tally["_y"]), f"{name} has another number of rows")
    return arrays


def _second_stage(fit: Fields) -> dict[str, Array]:
    basis = fit["basis"]
    arrays = {
        "basis/knot_counts": np.array(list(map(len, basis["_knots"])), np.int64),
        "basis/knots": end_to_end(basis["_knots"]),
        "basis/center": basis["_center"],
        "basis/scale": basis["_scale"],
    }
    for name, projection in {"conditional": fit["cate"], "average": fit["ate"]}.items():
        bootstrap, posterior = projection["bootstrap_covariance"], projection["posterior_covariance"]
        unidentified = np.broadcast_to(projection.get("unidentified_covariance", 0.0), bootstrap.shape)
        arrays[f"{name}/coefficients"] = projection["coefficients"][None]
        arrays[f"{name}/covariance"] = np.stack([bootstrap, posterior, unidentified])[:, None, :, None, :]
    return arrays


def _surface(effect: Fields) -> dict[str, Array]:
    surface, inputs = effect["function"], len(effect["order"])
    terms, forests = surface["terms"], surface["forests"]
    lines, curves, indexes = terms["lines"], terms["curves"], [index for index, _ in terms["indexes"]]
    require(set(surface["cuts"]["_cuts"]) <= set(range(inputs)), "a tree cuts an input that is not there")
    cuts = [surface["cuts"]["_cuts"].get(j, np.empty(0)) for j in range(inputs)]
    sizes = [
        (curve["column"], len(curve["values"]), len(curve["knots"]), curve["weights"].shape[1]) for curve in curves
    ]
    # The outcome model's surface also had features of the propensity, whose coefficients in the effect are 0.
    start = 1 + inputs + sum(size[3] for size in sizes)
    of_propensity = slice(start, start + PROPENSITY_FEATURES * (len(terms["parts"]) > 1))

    def of_each(records: list[Mapping[str, Any]], *names: str) -> list[Array]:
        return [np.asarray(record[name]) for name in names for record in records]

    for forest in forests:
        require(forest["nodes"].shape == forest["rules"].shape == forest["values"].shape, "its trees are not sound")
    coefficients = np.delete(surface["coefficients"], of_propensity, axis=1)
    return {
        "order": effect["order"],
        "coefficients": coefficients,
        "log_tree_scale": np.zeros_like(coefficients[0]),
        "line_limits": np.stack([lines["low"], lines["high"]]),
        "line_center": lines["center"],
        "line_scale": lines["scale"],
        "curve_sizes": np.array(sizes, np.int64).reshape(-1, 4),
        "curve_maps": end_to_end(of_each(curves, "values", "scores")).reshape(2, -1),
        "curve_knots": end_to_end(of_each(curves, "knots")),
        "curve_weights": end_to_end(of_each(curves, "weights")),
        "products": np.concatenate([np.empty((2, 0), np.int64), *terms["pairs"]], axis=1),
        "index_weights": end_to_end(of_each(indexes, "weights")).reshape(len(indexes), inputs),
        "index_ranges": end_to_end(of_each(indexes, "center", "low", "high")).reshape(3, -1).T,
        "index_slopes": end_to_end(of_each(indexes, "slope")).reshape(-1, 4),
        "cut_counts": np.array(list(map(len, cuts)), np.int64),
        "cuts": end_to_end(cuts),
        "node_counts": np.array([len(forest["nodes"]) for forest in forests], np.int64),
        "nodes": np.concatenate(of_each(forests, "nodes")),
        "node_cuts": np.concatenate(of_each(forests, "rules")),
        "node_values": np.concatenate(of_each(forests, "values")),
    }
