"""The one path from a sample and its posterior draws to a fit.

The learner, `estimate_from_draws`, the held-out fits and the study's methods all come through `assemble_fit`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from drcate.checks.overlap import possible_bias
from drcate.core.arrays import Matrix
from drcate.core.folds import Fold
from drcate.core.sample import Sample
from drcate.estimator.fitting.effect_basis import EffectBasis
from drcate.estimator.fitting.settings import FitSettings
from drcate.estimator.fitting.sources import DrawSource
from drcate.inference.compliers import of_compliers
from drcate.inference.doubly_robust import DoublyRobustFit, regress_scores
from drcate.inference.score import WEIGHTINGS, Outcome, Score, SeenOutcome
from drcate.inference.tally import thinned
from drcate.inference.treatments.treatment import Treatment
from drcate.nuisance.posterior import Diagnostics

if TYPE_CHECKING:
    from drcate.nuisance.models import NuisanceModel
    from drcate.nuisance.posterior import Role


@dataclass(frozen=True)
class FitRecipe:
    """This is all that it takes to make the same fit on other rows."""

    settings: FitSettings
    treatment: Treatment
    basis: EffectBasis
    models: "dict[Role, str | NuisanceModel] | None" = None  # as they were chosen; None if the draws were given
    outcome: Outcome = field(default_factory=SeenOutcome)

    @property
    def score(self) -> Score:
        return Score(self.treatment, self.outcome, WEIGHTINGS[self.settings.weighting])

    def folds(self, sample: Sample) -> list[Fold]:
        return sample.design.halves(sample.t, self.settings.sample_split, self.settings.seed)


class Assembled(NamedTuple):
    fit: DoublyRobustFit
    diagnostics: dict[str, Diagnostics]


def assemble_fit(
    sample: Sample,
    recipe: FitRecipe,
    source: DrawSource,
    modifier_names: Sequence[str] | None = None,
    keep_draws: bool = True,
) -> Assembled:
    """Without `keep_draws` it is quicker, but needs a fixed basis and can answer no later question."""
    settings, cells = recipe.settings, len(sample) * len(recipe.treatment.contrasts)
    fit = regress_scores(
        sample,
        recipe.score,
        recipe.basis.least_squares_basis(sample, modifier_names),
        recipe.folds(sample),
        source.batches,
        resamples=settings.resamples,
        seed=settings.seed,
        keep=thinned(source.draws, cells, source.may_stop_at) if keep_draws or sample.uptake is not None else range(0),
        may_stop_at=source.may_stop_at,
    )
    fit, of_effect = recipe.basis.completed(of_compliers(_with_allowances(fit, source.is_widened)), source)
    return Assembled(fit, source.diagnostics | of_effect)


def assemble_contrast(whole: DoublyRobustFit, pair: Matrix, bias: Matrix | None = None) -> DoublyRobustFit:
    """Returns the second of a pair of means against the first, within a fit of several columns."""
    fit = _with_allowances(whole.between(pair, bias), whole.bias_sds is not None)
    if whole.flexible is None:
        return fit
    function = whole.flexible.function.of(fit.treatment.contrasts).about(*fit.average)
    return replace(fit, flexible=replace(whole.flexible, function=function))


def _with_allowances(fit: DoublyRobustFit, is_widened: bool) -> DoublyRobustFit:
    if (bias := fit.treatment.bias) is not None:
        return fit.allowing_for(np.ones((len(fit.sample), len(bias))))
    if not is_widened:
        return fit
    remainders = fit.treatment.remainders(fit.sample) * np.sqrt(fit.sample.design.variance(fit.residual))
    return fit.allowing_for(possible_bias(fit) + remainders)
