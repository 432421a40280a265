"""Runs the methods of one analysis. The paper's estimator goes through the public interface, as a user's would."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcate.core.sample import Sample
from drcate.core.seeds import derive_seed
from drcate.estimator.learners import BayesianDRLearner
from drcate.inference.projection import normal_multiplier
from drcate.study.fits.bayesian_methods import DoublyRobust
from drcate.study.fits.library_methods import LibraryMethod
from drcate.study.fits.methods import Method
from drcate.study.fits.trial import Estimate, Trial
from drcate.study.nhanes.doses import dose_tables
from drcate.study.nhanes.recipe import Recipe
from drcate.study.nhanes.samples import SurveySample, build_sample

LEARNER_SETTINGS = ("basis", "spline_df", "weighting", "clip", "sample_split", "draws", "resamples")
LEARNERS = (DoublyRobust, LibraryMethod)
MEASURE_KEYS = ["method", "measure", "modifier"]
CURVE_COLUMNS = ["modifier", "p_value", "value", "effect", "stderr", "lower", "upper"]


class Run(NamedTuple):
    estimates: dict[str, Estimate]
    first_learner: BayesianDRLearner | None


def analyse(
    recipe: Recipe,
    paths: list[Path],
    methods: list[Method],
    curves: int,
    seed: int,
    repeats: int = 1,
    doses: bool = False,
) -> dict[str, pd.DataFrame]:
    """The table of measures averages over `repeats` seeds. The other tables are from the first of them."""
    survey = build_sample(recipe, paths)
    first = _run(survey, methods, seed)
    later = (_run(survey, methods, derive_seed(seed, "repeat", k)) for k in range(1, repeats))
    values = pd.DataFrame(
        [row for run in itertools.chain([first], later) for row in _measures(run, by_modifier=bool(curves))],
        columns=[*MEASURE_KEYS, "value"],
    )
    by_measure = values.groupby(MEASURE_KEYS, sort=False, as_index=False)["value"]
    return {
        "exclusions": survey.exclusions,
        "effects": pd.concat([_effects(name, estimate, survey.y.index) for name, estimate in first.estimates.items()]),
        "averages": pd.DataFrame([_average(name, estimate) for name, estimate in first.estimates.items()]),
        "curves": _curves(first.first_learner, curves),
        "measures": by_measure.agg(value="mean", mcse="sem", repeats="count"),
        **dose_tables(survey, seed, doses),
    }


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
    design = {} if survey.design is None else dict(survey.design.items())
    return BayesianDRLearner(
        *(name if isinstance(method, LibraryMethod) else getattr(settings, name) for name in names),
        seed=seed,
        **{name: getattr(settings, name) for name in LEARNER_SETTINGS},
    ).fit(y=survey.y, t=survey.t, X=survey.X, V=survey.V, **design)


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
