"""`DoseDRLearner`: the curve at each point's dose, the average slope, and the test that the curve is flat."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from drcate.core.errors import collected_warnings
from drcate.estimator.dose_effects import DoseEffects
from drcate.estimator.questions.doses import SmoothedCurve
from drcate.study.fits.assembled import with_t_limits
from drcate.study.fits.many_columns import fitted
from drcate.study.fits.trial import BAND_LEVELS, Estimate, Trial
from drcate.study.sources.datasets import TreatedPoints

if TYPE_CHECKING:
    from drcate.study.fits.methods import Method


def fit(trial: Trial, method: "Method") -> Estimate:
    at = trial.at
    assert isinstance(at, TreatedPoints)
    dose: DoseEffects = fitted(trial, method, "dose")
    effect, stderr = np.empty(len(at)), np.empty(len(at))
    with collected_warnings():  # which say that some locations lie outside the data
        for t in np.unique(at.t):
            table = dose.curve([t], at.v[at.t == t] if at.v.size else None)
            effect[at.t == t], stderr[at.t == t] = table["mean"], table["stderr"]
        slope = dose.average_slope()
    estimate = Estimate(effect, stderr, slope.ate(), slope.ate_stderr(), diagnostics=dose.summary().diagnostics)
    estimate = replace(estimate, heterogeneity_p=dose.flatness_test().p_value)
    if not at.v.size:
        curve = SmoothedCurve(dose.fit_)
        estimate = estimate.with_bands(curve.smoothed.band_multipliers(curve.basis(np.unique(at.t)), 1 - BAND_LEVELS))
    return with_t_limits(estimate, dose.fit_.sample.design, method.level)
