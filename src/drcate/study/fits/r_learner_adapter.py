"""EconML's LinearDML."""

from typing import TYPE_CHECKING

from drcate.competitors.r_learner import fit_r_learner
from drcate.study.fits.projected import basis_of
from drcate.study.fits.trial import Estimate, Trial

if TYPE_CHECKING:
    from drcate.study.fits.competitor_methods import RLearner


def fit(trial: Trial, method: "RLearner") -> Estimate:
    settings = method.settings
    basis = basis_of(trial, settings)
    learners = method.learners(trial.seed)
    effect, stderr = fit_r_learner(trial.sample, trial.at.v, basis, learners, settings.dml.folds, trial.seed)
    return Estimate(effect, stderr, ate=effect[trial.locations :].mean())
