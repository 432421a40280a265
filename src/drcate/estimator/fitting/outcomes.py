"""The outcome's half of the score, as a sample calls for it."""

from dataclasses import replace
from functools import partial

from drcate.core.sample import Sample
from drcate.core.seeds import derive_seed
from drcate.core.threads import together
from drcate.estimator.fitting.automatic import with_clusters_discounted, with_sampling_weights
from drcate.inference.outcomes.censored import CensoredTime, RestrictedMean
from drcate.inference.outcomes.kaplan_meier import Thresholds
from drcate.inference.outcomes.missing import MissingOutcome
from drcate.inference.score import Outcome, SeenOutcome


def outcome_of(sample: Sample, horizon: float | None, clip: float, seed: int) -> Outcome:
    """A censored time has its thresholds learnt here, once for all the models and folds that will use them."""
    if horizon is None:
        return SeenOutcome() if sample.seen is None else MissingOutcome(clip)
    rough = RestrictedMean(clip, horizon, horizon, CensoredTime.marginal_thresholds(sample, horizon))
    learnt = together(partial(_learnt, rough, name, sample, seed) for name in rough.models)
    return replace(rough, thresholds=dict(zip(rough.models, learnt, strict=True)))


def _learnt(outcome: CensoredTime, name: str, sample: Sample, seed: int) -> Thresholds:
    from drcate.nuisance.additive.thresholds import bent  # it loads the compiler

    marginal, train = outcome.thresholds[name], with_sampling_weights(outcome.training_sample(name, sample), "outcome")
    train = with_clusters_discounted(train, train.y)
    return marginal._replace(values=bent(marginal.values, train, derive_seed(seed, name, "thresholds")))
