"""One contrast of a fit that has several columns. It is linear in them, so nothing is fitted again."""

from dataclasses import replace

import numpy as np

from drcate.core.arrays import Array
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection
from drcate.inference.scores import PseudoOutcomes
from drcate.inference.treatments.contrast import Contrast


def contrast_of(fit: DoublyRobustFit, contrast: Contrast) -> DoublyRobustFit:
    """It has no flexible effect yet, and allows for no unknown offsets."""

    def of_scores(scores: PseudoOutcomes) -> PseudoOutcomes:
        return replace(
            scores, weighted=np.tensordot(contrast.contrasts.astype(scores.weighted.dtype), scores.weighted, 1)
        )

    return replace(
        fit,
        treatment=contrast,
        cate=_of_projection(fit.cate, contrast.weights),
        ate=_of_projection(fit.ate, contrast.weights),
        scores=replace(fit.scores, mean=of_scores(fit.scores.mean), kept=of_scores(fit.scores.kept)),
        flexible=None,
        unknown_offsets=None,
    )


def _of_projection(projection: Projection, weights: Array) -> Projection:
    change = np.kron(weights, np.eye(len(projection.coefficients) // len(weights)))
    bootstrap, posterior = (
        change @ own @ change.T for own in (projection.bootstrap_covariance, projection.posterior_covariance)
    )
    return Projection(
        change @ projection.coefficients, bootstrap, posterior, projection.redrawn_resamples, df=projection.df
    )
