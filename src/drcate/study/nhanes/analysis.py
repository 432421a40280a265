"""The fits of one analysis. The paper's estimator goes through the public interface, as a user's would."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcate.core.errors import collected_warnings
from drcate.core.sample import Sample
from drcate.core.seeds import derive_seed
from drcate.estimator.learners import BayesianDRLearner, DoseDRLearner
from drcate.inference.projection import normal_multiplier
from drcate.output.spreadsheets import write_csv
from drcate.study.config.variants import find_method
from drcate.study.fits.bayesian_methods import DoublyRobust
from drcate.study.fits.library_methods import LibraryMethod
from drcate.study.fits.methods import Method
from drcate.study.fits.trial import Estimate, Trial
from drcate.study.grid.study import Study
from drcate.study.nhanes.recipe import recipe_of
from drcate.study.nhanes.samples import SurveySample, build_sample, get_files

LEARNER_SETTINGS = ("basis", "spline_df", "weighting", "clip", "sample_split", "draws", "resamples")
LEARNERS = (DoublyRobust, LibraryMethod)
MEASURE_KEYS = ["method", "measure", "modifier"]
CURVE_COLUMNS = ["modifier", "p_value", "value", "effect", "stderr", "lower", "upper"]
DOSE_COLUMNS = ["exposure", "dose", "mean", "stderr", "lower", "upper", "is_heap"]
SLOPE_COLUMNS = ["exposure", "slope", "stderr", "flatness_p", "effective_rows", "warnings"]


class Run(NamedTuple):
    estimates: dict[str, Estimate]
    first_learner: BayesianDRLearner | None


def run_analysis(study: Study, name: str) -> None:
    """Writes the analysis's tables. The measures are means over `repeats` seeds, and the rest are from the first."""
    nhanes, analysis, seed = study.config.nhanes, study.analyses[name], study.config.seed
    assert nhanes
    survey, curves = build_sample(recipe_of(nhanes, name), get_files(study)), analysis.strongest_modifiers
    methods = [find_method(method, study.config) for method in analysis.methods]
    first = _run(survey, methods, seed)
    later = (_run(survey, methods, derive_seed(seed, "repeat", k)) for k in range(1, nhanes.repeats))
    with collected_warnings():  # the further seeds would repeat those of the first
        rows = [row for run in itertools.chain([first], later) for row in _measures(run, by_modifier=bool(curves))]
    by_measure = pd.DataFrame(rows, columns=[*MEASURE_KEYS, "value"]).groupby(MEASURE_KEYS, sort=False, as_index=False)
    tables = {
        "exclusions": survey.exclusions,
        "effects": pd.concat([_effects(*fitted, survey.y.index) for fitted in first.estimates.items()]),
        "averages": pd.DataFrame([_average(*fitted) for fitted in first.estimates.items()]),
        "curves": _curves(first.first_learner, curves),
        "measures": by_measure["value"].agg(value="mean", mcse="sem", repeats="count"),
    }
    for table, frame in (tables | _dose_tables(survey, seed, analysis.doses)).items():
        write_csv(study.results / "nhanes" / name / f"{table}.csv", frame)


def _run(survey: SurveySample, methods: list[Method], seed: int) -> Run:
    sample = Sample(*(part.to_numpy(float) for part in (survey.X, survey.V, survey.t, survey.y)))
    trial = Trial(sample, sample, seed)
    learners = {method.name: _fit(method, survey, seed) for method in methods if isinstance(method, LEARNERS)}
    estimates = {
        method.name: _estimate(learners[method.name]) if method.name in learners else method.fit(trial)
        for method in methods
    }
    return Run(estimates, learners.get(methods[0].name))


def _measures(run: Run, by_modifier: bool) -> Iterator[tuple[str, str, str, float]]:
    for name, estimate in run.estimates.items():
        yield name, "ate", "", estimate.ate
        yield name, "variability", "", float(np.var(estimate.effect, ddof=1))
    if by_modifier and run.first_learner:
        first = next(iter(run.estimates))
        for rank, modifier in enumerate(run.first_learner.modifier_tests().index, 1):
            curve = run.first_learner.effect_by_modifier(modifier)["effect"]
            yield first, "rank", modifier, rank
            yield first, "rise", modifier, curve.iloc[-1] - curve.iloc[0]


def _fit(method: Method, survey: SurveySample, seed: int) -> BayesianDRLearner:
    settings = method.settings
    names = settings.outcome_model, settings.propensity_model
    return BayesianDRLearner(
        *(name if isinstance(method, LibraryMethod) else getattr(settings, name) for name in names),
        seed=seed,
        **{name: getattr(settings, name) for name in LEARNER_SETTINGS},
    ).fit(y=survey.y, t=survey.t, X=survey.X, V=survey.V, **survey.design)


def _estimate(model: BayesianDRLearner) -> Estimate:
    p_value = model.heterogeneity_test().p_value
    lower, upper = model.effect_interval()
    estimates = model.effect(), model.effect_stderr(), model.ate(), model.ate_stderr()
    return Estimate(*estimates, heterogeneity_p=p_value, lower=lower, upper=upper)


def _effects(method: str, estimate: Estimate, people: pd.Index) -> pd.DataFrame:
    effect, half_width = estimate.effect, normal_multiplier(0.05) * estimate.stderr
    columns = {"effect": effect, "stderr": estimate.stderr, "lower": effect - half_width, "upper": effect + half_width}
    if estimate.lower is not None and estimate.upper is not None:
        columns |= {"lower": estimate.lower, "upper": estimate.upper}
    return pd.DataFrame({"method": method, "seqn": people.astype(int)} | columns)


def _average(method: str, estimate: Estimate) -> dict[str, object]:
    return {
        "method": method,
        "ate": estimate.ate,
        "ate_stderr": estimate.ate_stderr,
        "effect_sd": np.std(estimate.effect, ddof=1),
        "heterogeneity_p": estimate.heterogeneity_p,
    }


def _curves(model: BayesianDRLearner | None, count: int) -> pd.DataFrame:
    if not (model and count):
        return pd.DataFrame(columns=CURVE_COLUMNS)
    curves = [
        model.effect_by_modifier(name).rename_axis("value").reset_index().assign(modifier=name, p_value=p_value)
        for name, p_value in model.modifier_tests()["p_value"].head(count).items()
    ]
    return pd.concat(curves)[CURVE_COLUMNS]


def _dose_tables(survey: SurveySample, seed: int, wanted: bool) -> dict[str, pd.DataFrame]:
    """Takes each exposure as a dose. The others are not adjusted for, as the paper takes them together."""
    curves, slopes = [], []
    for name, dose in survey.exposures.items() if wanted else ():
        with collected_warnings() as cautions:
            fit = DoseDRLearner(seed=seed).fit(y=survey.y, t=dose, X=survey.X, V=[], **survey.design)
            curve = fit.curve().reset_index()
            curves += curve.assign(exposure=name, is_heap=curve["dose"].isin(fit.heaps)).to_dict("records")
            slope, effective = fit.average_slope(), fit.summary().overlap["effective_rows"].sum()
        p_value = fit.flatness_test().p_value
        slopes.append([name, slope.ate(), slope.ate_stderr(), p_value, effective, " ".join(cautions)])
    return {"doses": pd.DataFrame(curves, columns=DOSE_COLUMNS), "slopes": pd.DataFrame(slopes, columns=SLOPE_COLUMNS)}
