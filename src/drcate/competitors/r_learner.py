"""The R-learner of Nie and Wager (2021) with a linear last stage: EconML's LinearDML."""

import numpy as np
from econml.dml import LinearDML
from sklearn.base import BaseEstimator
from sklearn.preprocessing import FunctionTransformer

from drcate.core.arrays import Array
from drcate.core.sample import Sample
from drcate.inference.stages.basis import Basis


def fit_r_learner(
    sample: Sample, v: Array, basis: Basis, learners: tuple[BaseEstimator, BaseEstimator], folds: int, seed: int
) -> tuple[Array, Array]:
    """Returns the effect and its standard error at the modifiers `v`."""
    model = LinearDML(
        model_y=learners[0],
        model_t=learners[1],
        featurizer=FunctionTransformer(basis),
        fit_cate_intercept=False,
        discrete_treatment=True,
        cv=folds,
        random_state=seed % 2**32,
    )
    # EconML gives its nuisance learners the modifiers too, so the controls are the other columns.
    modifiers = {column.tobytes() for column in sample.v.T}
    controls = sample.x[:, [column.tobytes() not in modifiers for column in sample.x.T]]
    inference = model.fit(sample.y, sample.t, X=sample.v, W=controls if controls.size else None).effect_inference(v)
    return np.ravel(inference.point_estimate), np.ravel(inference.stderr)
