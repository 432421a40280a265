"""EconML's LinearDML."""

from drcate.competitors.r_learner import fit_r_learner
from drcate.inference.stages.basis import Basis
from drcate.study.fits.competitor_methods import RLearner
from drcate.study.fits.trial import Estimate, Trial


def fit(trial: Trial, method: RLearner) -> Estimate:
    settings = method.settings
    assert settings.basis != "flexible", "the config refuses it for this method"
    basis, learners = Basis(trial.sample.v, settings.basis, settings.spline_df), method.learners(trial.seed)
    effect, stderr = fit_r_learner(trial.sample, trial.at.v, basis, learners, settings.dml.folds, trial.seed)
    return Estimate(effect, stderr, ate=effect[trial.locations :].mean())
