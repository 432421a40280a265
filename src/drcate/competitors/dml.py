"""Debiased machine learning for the CATE (Semenova and Chernozhukov 2021), on DoubleML."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from doubleml import DoubleMLData, DoubleMLIRM
from doubleml.utils import PSProcessorConfig
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.model_selection import StratifiedKFold

from drcate.competitors.learners import refit
from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign, numbered
from drcate.core.seeds import derive_seed, random_stream
from drcate.inference.draws import NuisanceDraws
from drcate.inference.projection import Projection
from drcate.inference.treatments.arms import TwoArms

Learners = Callable[[int], tuple[BaseEstimator, BaseEstimator]]

LEAST_CLIP = 1e-12  # DoubleML refuses 0
REDRAWS = 20


def fit_dml(
    sample: Sample, regressors: Array, learners: Learners, folds: int, clip: float, seed: int
) -> tuple[Projection, Projection]:
    """Returns the projection on `regressors` and the average effect, with DoubleML's own HC0 covariances."""
    regressor, classifier = learners(derive_seed(seed, "learners"))
    model = DoubleMLIRM(
        DoubleMLData.from_arrays(sample.x, sample.y, sample.t),
        ml_g=regressor,
        ml_m=classifier,
        ps_processor_config=PSProcessorConfig(clipping_threshold=max(clip, LEAST_CLIP)),
        draw_sample_splitting=False,
    )
    model.set_sample_splitting(_split(sample.t, folds, seed))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The estimated nu2")  # of a sensitivity analysis that is not used
        model.fit()
    regression = model.cate(pd.DataFrame(regressors)).blp_model[0]
    cate = _projection(regression.params.to_numpy(), regression.cov_params().to_numpy())
    return cate, _projection(model.coef, model.se[:, None] ** 2)


def bootstrap_dml(
    sample: Sample,
    regressors: Array,
    learners: Learners,
    folds: int,
    clip: float,
    resamples: int,
    seed: int,
    copies_together: bool = False,
) -> tuple[Projection, Projection]:
    """Returns the estimates of `fit_dml`, with their covariance over full refits to resampled rows.

    With `copies_together`, the copies of a row share a fold: both DML's, and the lasso's own.
    """
    rng = random_stream(seed, "resamples")
    cates, ates = [], []
    for resample in range(resamples):
        rows = _resample(regressors, rng)
        scores = cross_fitted_scores(sample, learners, folds, clip, derive_seed(seed, resample), rows, copies_together)
        cates.append(np.linalg.lstsq(regressors[rows], scores)[0])
        ates.append(scores.mean())
    cate, ate = fit_dml(sample, regressors, learners, folds, clip, seed)
    of_cate, of_ate = (np.atleast_2d(np.cov(refits, rowvar=False)) for refits in (cates, ates))
    return _projection(cate.coefficients, of_cate), _projection(ate.coefficients, of_ate)


def cross_fitted_scores(
    sample: Sample,
    learners: Learners,
    folds: int,
    clip: float,
    seed: int,
    rows: Array | None = None,
    together: bool = False,
) -> Array:
    """Returns the scores that `fit_dml` projects, or with `rows` those of that resample.

    A refit needs no more, and DoubleML's checks would be most of its time.
    """
    regressor, classifier = learners(derive_seed(seed, "learners"))
    taken = np.arange(len(sample)) if rows is None else rows
    x, t, y = sample.x, sample.t[taken], sample.y[taken]
    propensity, outcome = np.empty((1, 1, len(taken))), np.empty((2, 1, len(taken)))

    def fitted(learner: BaseEstimator, train: Array, response: Array) -> BaseEstimator:
        if rows is None:
            return learner.fit(x[train], response[train])
        return refit(learner, x, response, rows[train], together)

    with config_context(assume_finite=True, skip_parameter_validation=True):
        for train, test in _split_whole(t, numbered(taken), folds, seed) if together else _split(t, folds, seed):
            distinct, copy_of = np.unique(taken[test], return_inverse=True)
            held_out = x[distinct]
            propensity[0, 0, test] = fitted(classifier, train, sample.t).predict_proba(held_out)[copy_of, 1]
            for arm, means in enumerate(outcome):
                means[0, test] = fitted(regressor, train[t[train] == arm], sample.y).predict(held_out)[copy_of]
    as_one_draw = NuisanceDraws(propensity=propensity, outcome=outcome)
    return TwoArms(max(clip, LEAST_CLIP)).scores(y, t, as_one_draw).weighted[0, 0]


def _split(t: Array, folds: int, seed: int) -> list[tuple[Array, Array]]:
    splitter = StratifiedKFold(folds, shuffle=True, random_state=derive_seed(seed, "folds") % 2**32)
    return list(splitter.split(t, t))


def _split_whole(t: Array, originals: Array, folds: int, seed: int) -> list[tuple[Array, Array]]:
    parts = SamplingDesign(clusters=originals).cross_fitting_folds(t, folds, seed)
    return [(np.asarray(part.train), np.asarray(part.test)) for part in parts]


def _resample(regressors: Array, rng: np.random.Generator) -> Array:
    for _ in range(REDRAWS):
        rows = rng.integers(len(regressors), size=len(regressors))
        if np.linalg.matrix_rank(regressors[rows]) == regressors.shape[1]:
            return rows
    raise DrcateError("Hardly any bootstrap resample can fit the basis. Use fewer modifiers.")


def _projection(coefficients: Array, covariance: Array) -> Projection:
    return Projection(coefficients, covariance, posterior_covariance=np.zeros_like(covariance))
