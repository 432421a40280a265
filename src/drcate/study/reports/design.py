"""A study's design in sentences that can go into a paper, in the order of ADEMP (Morris, White and Crowther 2019)."""

import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from drcate.study.config.schema import Scenario
from drcate.study.config.sweeps import in_words
from drcate.study.fits.bayesian_methods import DoublyRobust
from drcate.study.fits.competitor_methods import CrossFitted
from drcate.study.fits.library_methods import LibraryMethod
from drcate.study.fits.methods import Method
from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study
from drcate.study.reports.excerpts import TITLES
from drcate.study.sources.designs import DesignMechanism
from drcate.study.sources.plugins import load_function
from drcate.study.sources.r_process import is_r

MODELS = {"glm": "a GLM", "bart": "BART", "spike_slab": "a spike and slab", "additive_bcf": "an additive causal forest"}
MODELS |= {"auto": "the library's choice of model"}
LEARNERS = {"linear": "linear models", "forest": "random forests of {trees} trees", "lasso": "lassos"}
BENCHMARKS = {"acic2016": "ACIC 2016 (Dorie et al. 2019)", "ihdp": "IHDP, with response surface B of Hill (2011)"}
CLUSTER_EFFECTS = {"cluster_sd": "intercept", "cluster_effect_sd": "addition to the effect"}
CLUSTER_EFFECTS |= {"cluster_size_sd": "log size"}
CONDITIONAL_EFFECT = "E(Y(1) \N{MINUS SIGN} Y(0) | V)"
ESTIMANDS = {
    "several arms": "With several arms, we estimated each arm's effect against arm 0. The average effect is the last "
    "arm's.",
    "dose": "With a dose, we estimated the mean outcome at doses that are spread over the middle 90% of their "
    "distribution. The average effect is the average slope.",
}
DEFINITIONS = {
    "rmse": "the root of the mean squared error, over the data sets and the points",
    "mse": "the mean squared error, over the data sets and the points",
    "pehe": "the mean over the data sets of each one's root mean squared error",
    "se_ratio": "the mean SE over the sd of the estimates, found at each location and then averaged",
    "pooled_se_ratio": "the mean SE over the sd of all the errors, which holds any bias that varies between points",
    "abs_bias": "the absolute mean error, found at each location and then averaged",
    "coverage": "the share of {level} intervals that hold the truth",
    "mean_se": "the mean of the SEs that a method states",
    "interval_length": "the mean length of the {level} intervals",
    "variability": "the variance of the estimates over a data set's rows, averaged over the data sets",
    "true_variability": "the variance of the true effect over a data set's rows, averaged over the data sets",
    "band_coverage": "the share of {level} simultaneous bands that hold the truth at every point",
    "rejection_rate": "the share of data sets in which a method's test rejects at the 5% level",
    "ate_bias": "the mean error of the average treatment effect (ATE)",
    "ate_rmse": "the root mean squared error of the average effect",
    "ate_coverage": "the share of {level} intervals for the average effect that hold its truth",
    "ate_se_ratio": "the mean SE of the average effect over the sd of its errors",
    "ate_interval_length": "the mean length of the {level} intervals for the average effect",
    "ate_median_error": "the median absolute error of the average effect",
    "ate_rejection_rate": "the share of {level} intervals for the average effect that leave out 0",
    "regret": "how far a policy's mean outcome falls short of giving each point its best arm",
    "value_coverage": "the share of {level} intervals for a policy's mean outcome that hold its truth",
}


class Paragraph(NamedTuple):
    lead: str
    text: str


def design_of(study: Study, summary: pd.DataFrame, measures: Collection[str]) -> dict[str, list[Paragraph]]:
    """Returns the paragraphs under each heading. `measures` are those that the report shows."""
    config, methods = study.config, {method.name: method for cell in study.cells for method in cell.methods}
    scenarios = []
    for name, entry in config.scenarios.items():
        if cells := [cell for cell in study.cells if cell.entry == name]:
            sentences = [*_about_data(entry, cells), *_about_cells(entry, cells, summary)]
            scenarios.append(Paragraph(f"{entry.title or name}.", " ".join(sentences)))
    shared = "Every method saw the same data sets. " * (len(methods) > 1)
    return {
        "Aims": [Paragraph("", config.aim)],
        "Data-generating mechanisms": [*scenarios, Paragraph("", f"{shared}The random seed was {config.seed}.")],
        "Estimands": [Paragraph("", " ".join(_about_estimands(study, methods.values())))],
        "Methods": [Paragraph(name, " ".join(_about_method(method, study))) for name, method in methods.items()],
        "Performance measures": [Paragraph("", " ".join(_about_measures(study, measures)))],
    }


def _about_data(entry: Scenario, cells: list[Cell]) -> Iterator[str]:
    def value(key: str) -> str:
        """Returns the key's value in words. A swept key stands for itself, and a later sentence gives its values."""
        return key if key in entry.sweep else in_words(getattr(entry, key) or "")

    if entry.benchmark:
        source = BENCHMARKS.get(entry.benchmark, f"the benchmark {Path(entry.benchmark).name}")
        yield f"The data sets are those of {source}, which has {cells[0].mechanism.p} columns of covariates."
    elif entry.generator:
        yield f"The data were drawn by {_function(entry.generator)}"
    else:
        yield from _about_covariates(entry, value)
        yield from _about_responses(entry, value)
        yield from _about_sampling(entry, value)
    if entry.modifiers != 0 and "modifiers" not in entry.sweep and not isinstance(cells[0].mechanism, DesignMechanism):
        yield f"The effect may vary with {_modifiers(entry)}."
    if fixed := {name: number for name, number in entry.parameters.items() if name not in entry.sweep}:
        yield _we_set(fixed)
    if entry.sweep:
        sweeps = (f"{key} over {_and(map(in_words, values))}" for key, values in entry.sweep.items())
        crossed = ", in every combination" * (len(entry.sweep) > 1)
        common = ", with common random numbers" * entry.common_random_numbers
        yield f"We varied {', and '.join(sweeps)}{crossed}{common}."


def _about_covariates(entry: Scenario, value: Callable[[str], str]) -> Iterator[str]:
    if entry.covariates:
        yield f"The covariates were drawn with replacement from the rows of {Path(entry.covariates).name}."
        return
    is_uniform = isinstance(entry.uniform, tuple)
    kind = "uniform on ({:g}, {:g})".format(*entry.uniform) if is_uniform else "standard normal"
    if correlation := value("correlation"):
        behind = "the normals behind those" if entry.uniform or entry.binary else "those"
        kind += f", and {behind} that are k apart have the correlation {correlation}^k"
    else:
        kind += "" if value("p") == "1" else " and independent"
    p = value("p")
    named = _first(int(p)) if p.isdecimal() else f"x1, x2, …, of which there are {p},"
    yield f"The covariate x1 is {kind}." if value("p") == "1" else f"The covariates {named} are {kind}."
    others = [f"{name} is 1 with the probability {share:g} and else 0" for name, share in entry.binary.items()]
    if isinstance(entry.uniform, dict):
        others += [f"{name} is uniform on ({low:g}, {high:g})" for name, (low, high) in entry.uniform.items()]
    if others:
        yield f"As an exception, {_and(others)}."


def _about_responses(entry: Scenario, value: Callable[[str], str]) -> Iterator[str]:
    if entry.dose:
        yield f"The dose t is {value('dose')}, in which noise is a standard normal."
    elif entry.arms:
        yield f"The chance of the arm t, from 0 to {entry.arms - 1}, is proportional to {value('propensity')}."
    else:
        yield f"The treatment t is 1 with the probability {value('propensity')}."
    mean = "m + τ" if entry.dose or entry.arms else "m + τt"
    parts = f"the baseline m is {value('baseline')}, and the effect τ is {value('effect')}"
    if entry.outcome == "binary" or "outcome" in entry.sweep:
        which = "A binary" if "outcome" in entry.sweep else "The"
        yield f"{which} outcome is 1 with the probability {mean}, where {parts}."
    if entry.outcome != "binary" or "outcome" in entry.sweep:
        df = value("noise_df")
        noise = f"Student's t on {df} degrees of freedom, scaled to" if df else "normal, with"
        yield f"The outcome is {mean} + ε, where {parts}. The error ε is {noise} the sd {value('noise_sd')}."


def _about_sampling(entry: Scenario, value: Callable[[str], str]) -> Iterator[str]:
    if value("clusters"):
        yield f"The rows are in {value('clusters')} clusters."
        if effects := [f"a normal {what} (sd {value(key)})" for key, what in CLUSTER_EFFECTS.items() if value(key)]:
            yield f"Each has {_and(effects)}."
        if entry.cluster_covariates:
            yield f"Its rows share {_and(entry.cluster_covariates)}."
        if entry.treated_by == "cluster" and "treated_by" not in entry.sweep:
            yield "It is treated as a whole."
    if value("strata"):
        yield f"The sample is stratified, in {value('strata')} equally likely slices of x1."
    if value("sampled"):
        yield f"A row is sampled with the probability {value('sampled')}, whose inverse is its weight."
    if entry.gaps:
        yield f"The methods see 0 for {_and(f'{name} where {flag} is 1' for name, flag in entry.gaps.items())}."
    if entry.known_propensity:
        yield "The methods were given the true propensity."


def _about_cells(entry: Scenario, cells: list[Cell], summary: pd.DataFrame) -> Iterator[str]:
    rows = summary[summary["scenario"].isin({cell.scenario for cell in cells})]
    counts, sizes = rows.groupby(["scenario", "n"])["replicates"].max(), sorted({cell.n for cell in cells})
    count = f"{counts.max()}" if counts.nunique() == 1 else f"{counts.min()} to {counts.max()}"
    each = " for each setting" * (len(cells) > 1)
    yield f"There were {count} data sets{each}, of {_and(map(str, sizes), 'or')} rows."
    if precision := cells[0].precision:
        targets = (f"{target:g} for the {TITLES.get(name, name)}" for name, target in precision.items())
        most = cells[0].replicates
        yield f"We drew them until their part of the Monte Carlo SE was {_and(targets)}, or there were {most}."
    yield f"We fitted {_and(method.name for method in cells[0].methods)}."
    bases = {method.settings.basis for cell in cells for method in cell.methods if "basis" in method.setting_names()}
    if entry.basis in bases and cells[0].mechanism.modifiers and "basis" not in entry.sweep:
        spline = f"a natural cubic spline with {entry.spline_df} degrees of freedom"
        yield f"The basis is {spline if entry.basis == 'spline' else 'a line'} in each modifier."


def _about_estimands(study: Study, methods: Iterable[Method]) -> Iterator[str]:
    cells, entries = study.cells, {cell.entry: study.config.scenarios[cell.entry] for cell in study.cells}.values()
    if any(entry.modifiers != 0 and entry.kind not in ESTIMANDS for entry in entries):
        yield f"We estimated the conditional average treatment effect {CONDITIONAL_EFFECT}, where V are the modifiers."
    if any(not cell.has_points for cell in cells):
        where = "Where there are no modifiers, we" if any(cell.has_points for cell in cells) else "We"
        yield f"{where} estimated the average treatment effect."
    yield from filter(None, map(ESTIMANDS.get, dict.fromkeys(entry.kind for entry in entries)))
    fixed = [cell for cell in cells if cell.mechanism.modifiers and cell.locations and "random" in cell.scored_at]
    for how, is_drawn in {"drawn once from the covariates' distribution": True, "chosen in advance": False}.items():
        if counts := sorted({cell.location_count for cell in fixed if cell.draws_locations == is_drawn}):
            yield f"Estimates were scored at {_and(map(str, counts), 'or')} locations, which were {how}."
    if any(cell.mechanism.modifiers for cell in cells):
        yield f"They were {'also ' * bool(fixed)}scored at each data set's observed rows."
    if weighted := [method.name for method in methods if method.targets_overlap]:
        yield f"The averages of {_and(weighted)} were scored against the truth of the overlap population."


def _about_method(method: Method, study: Study) -> Iterator[str]:
    """Yields sentences, the first of which goes on from the method's name."""
    settings, entry = method.settings, study.config.methods.get(method.name)
    if settings.function:
        yield f"is {_function(settings.function)}"
        if settings.options:
            yield _we_set(settings.options)
    elif isinstance(method, DoublyRobust | LibraryMethod):
        outcome, propensity = MODELS[settings.outcome_model], MODELS[settings.propensity_model]
        joint = "both the outcome and" if outcome == propensity else f"the outcome and {propensity} for"
        yield f"is the doubly robust estimator of Shin and Antonelli, with {outcome} for {joint} the propensity."
        yield f"It takes {settings.draws} posterior draws and {settings.resamples} bootstrap resamples."
    elif isinstance(method, CrossFitted):
        learners = LEARNERS[settings.learner].format(trees=settings.forest.trees)
        yield f"is {method.description}. Its {learners} are cross-fitted in {settings.dml.folds} folds."
    else:
        yield f"is {method.description}."
    used, given, bcf = method.setting_names(), (entry and entry.model_extra) or {}, settings.bcf
    is_clipped = "clip" in used and settings.clip and not method.targets_overlap
    remarks = {
        f"Its basis is {settings.basis}.": settings.basis == "flexible" or "basis" in given,
        f"A GLM of a chance has the {settings.glm.link} link.": "glm" in used and settings.glm.link != "logit",
        f"BART has {settings.bart.trees} trees.": "bart" in used,
        f"It has {bcf.trees} trees for the baseline, and {bcf.effect_trees} for the effect.": "bcf" in used,
        f"It has {settings.cf.trees} trees.": "cf" in used,
        "The sample is split in two, and the halves then swap their roles.": settings.sample_split,
        "The rows have overlap weights.": method.targets_overlap,
        f"Propensities are clipped at {settings.clip or 0:g}.": is_clipped,
        "The variance leaves out the posterior term.": settings.variance == "bootstrap",
        "The draws are replaced with their means.": settings.plug_in,
        f"Its SEs come from {settings.dml.resamples} bootstrap refits.": settings.bootstrap,
        f"It estimates the average effect in each group of {settings.groups}.": settings.groups,
        f"A fit fails after {settings.time_limit or 0:g} seconds.": settings.time_limit,
        f"It was fitted to at most {entry and entry.replicates} data sets of a setting.": entry and entry.replicates,
    }
    yield from (remark for remark, applies in remarks.items() if applies)
    told = ("options", "trees", "effect_trees", "link", "folds", "resamples")
    nested = {key: part for key, part in given.items() if isinstance(part, dict) and key not in told}
    changes = [f"{key}.{name} = {value}" for key in nested for name, value in nested[key].items() if name not in told]
    if changes:
        yield f"It has {_and(changes)}."


def _about_measures(study: Study, measures: Collection[str]) -> Iterator[str]:
    level = f"{100 * study.config.level:g}%"
    for name in filter(measures.__contains__, [*DEFINITIONS, *study.config.measures]):
        if name in DEFINITIONS:
            title = TITLES[name] if TITLES[name][1].isupper() else TITLES[name][0].lower() + TITLES[name][1:]
            yield f"The {title} is {DEFINITIONS[name].format(level=level)}."
        else:
            yield f"The measure {name} is {_function(study.config.measures[name])}"
    locations = " and over the random locations" * any(cell.draws_locations for cell in study.cells)
    yield f"Monte Carlo SEs are by the jackknife over the data sets{locations}."
    if study.config.measures:
        yield "For our own measures, the bootstrap is used where a jackknife could fail."


def _function(reference: str) -> str:
    """Returns the end of a sentence that names a user's function, and then the first paragraph of its docstring."""
    file, _, name = reference.rpartition(":")
    purpose = "" if is_r(reference) else (inspect.getdoc(load_function(reference)) or "").partition("\n\n")[0]
    return f"the function {name} in {Path(file).name}. {' '.join(purpose.split())}".strip()


def _we_set(values: dict[str, Any]) -> str:
    def shown(value: object) -> object:
        if isinstance(value, str) and value.startswith("/"):
            return Path(value).name
        return in_words(value) if isinstance(value, float) else value

    return f"We set {_and(f'{name} = {shown(value)}' for name, value in values.items())}."


def _modifiers(entry: Scenario) -> str:
    if not isinstance(count := entry.modifiers, int):
        return _and(count) if count else "all the covariates"
    if entry.covariates or entry.benchmark:
        return f"the first {count} of the covariates"
    return _first(count)


def _first(count: int) -> str:
    return "x1" if count == 1 else "x1 and x2" if count == 2 else f"x1 to x{count}"


def _and(items: Iterable[str], word: str = "and") -> str:
    *others, last = items
    return f"{', '.join(others)} {word} {last}" if others else last
