"""The study's methods on the usual packages: stochtree, scikit-learn, EconML, and Stan's own tree depth."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import peers

from drcate.nuisance.models import Bart, Glm
from drcate.nuisance.posterior import Diagnostics
from drcate.study.config.reading import merged
from drcate.study.fits.bart_adapter import from_effect_draws
from drcate.study.fits.bayesian_methods import BayesianCausalForest
from drcate.study.fits.method_settings import MethodSettings

PACKAGES = {
    "glm": {"max_depth": Glm().max_depth},
    "forest": {"library": "scikit-learn"},
    "lasso": {"library": "scikit-learn"},
    "cf": {"library": "econml"},
}


class Drawn(NamedTuple):
    values: np.ndarray

    def take(self, count):
        return self.values

    def diagnostics(self):
        return Diagnostics.of(self.values.mean(axis=2).T[None])


class StochtreeBart(Bart):
    def posterior(self, role, train, at, draws, seed):
        return Drawn(peers.stochtree_bart(self, train, at, draws, seed % 2**31))


class StochtreeBcf(BayesianCausalForest):
    """It is given the true propensity, which spares it the Stan fit."""

    def fit(self, trial):
        effects = peers.stochtree_bcf(
            self.settings.bcf, trial.sample, trial.at, self.settings.draws, trial.seed % 2**31
        )
        return from_effect_draws(trial, effects, {})


def changed(method, **settings):
    return replace(method, settings=MethodSettings.model_validate(merged(method.settings.model_dump(), settings)))


def on_usual_packages(method, **settings):
    """stochtree has no spike and slab, and CF keeps our forests for its centring."""
    usual = changed(method, **merged(PACKAGES, settings)).settings
    usual = usual.model_copy(update={"bart": StochtreeBart(**usual.bart.model_dump())})
    return (StochtreeBcf if isinstance(method, BayesianCausalForest) else type(method))(method.name, usual)
