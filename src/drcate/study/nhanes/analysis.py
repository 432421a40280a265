"""Runs the methods of one analysis. The paper's estimator goes through the public interface, as a user's would."""

from pathlib import Path

import numpy as np
import pandas as pd

from drcate.inference.projection import normal_multiplier
from drcate.learner import BayesianDRLearner
from drcate.sample import Sample
from drcate.study.methods import DoublyRobust, Method
from drcate.study.nhanes.recipe import Recipe
from drcate.study.nhanes.samples import SurveySample, build_sample
from drcate.study.trial import Estimate, Trial

LEARNER_SETTINGS = ("basis", "spline_df", "weighting", "clip", "sample_split", "draws", "resamples")
CURVE_COLUMNS = ["modifier", "p_value", "value", "effect", "stderr", "lower", "upper"]


def analyse(
    recipe: Recipe, paths: list[Path], methods: list[Method], curves: int, seed: int
) -> dict[str, pd.DataFrame]:
    survey = build_sample(recipe, paths)
    sample = Sample(*(part.to_numpy(float) for part in (survey.X, survey.V, survey.t, survey.y)))
    trial = Trial(sample, sample, seed)
    learners = {method.name: _fit(method, survey, seed) for method in methods if isinstance(method, DoublyRobust)}
    estimates = {
        method.name: _estimate(learners[method.name]) if method.name in learners else method.fit(trial)
        for method in methods
    }
    return {
        "exclusions": survey.exclusions,
        "effects": pd.concat([_effects(name, estimate, survey.y.index) for name, estimate in estimates.items()]),
        "averages": pd.DataFrame([_average(name, estimate) for name, estimate in estimates.items()]),
        "curves": _curves(learners[methods[0].name], curves) if curves else pd.DataFrame(columns=CURVE_COLUMNS),
    }


def _fit(method: Method, survey: SurveySample, seed: int) -> BayesianDRLearner:
    settings = method.settings
    return BayesianDRLearner(
        outcome_model=getattr(settings, settings.outcome_model),
        propensity_model=getattr(settings, settings.propensity_model),
        seed=seed,
        **{name: getattr(settings, name) for name in LEARNER_SETTINGS},
    ).fit(y=survey.y, t=survey.t, X=survey.X, V=survey.V)


def _estimate(model: BayesianDRLearner) -> Estimate:
    p_value = model.heterogeneity_test().p_value
    return Estimate(model.effect(), model.effect_stderr(), model.ate(), model.ate_stderr(), heterogeneity_p=p_value)


def _effects(method: str, estimate: Estimate, people: pd.Index) -> pd.DataFrame:
    effect, half_width = estimate.effect, normal_multiplier(0.05) * estimate.stderr
    columns = {"effect": effect, "stderr": estimate.stderr, "lower": effect - half_width, "upper": effect + half_width}
    return pd.DataFrame({"method": method, "seqn": people.astype(int)} | columns)


def _average(method: str, estimate: Estimate) -> dict[str, object]:
    return {
        "method": method,
        "ate": estimate.ate,
        "ate_stderr": estimate.ate_stderr,
        "effect_sd": np.std(estimate.effect, ddof=1),
        "heterogeneity_p": estimate.heterogeneity_p,
    }


def _curves(model: BayesianDRLearner, count: int) -> pd.DataFrame:
    curves = [
        model.effect_by_modifier(name).rename_axis("value").reset_index().assign(modifier=name, p_value=p_value)
        for name, p_value in model.modifier_tests()["p_value"].head(count).items()
    ]
    return pd.concat(curves)[CURVE_COLUMNS]
