"""The additive causal forest as a nuisance model."""

import functools

import numpy as np
from scipy.special import ndtr

from drcate.compiled.lanes import WORD, aligned_zeros
from drcate.core.arrays import Array, PerRow, batches
from drcate.core.sample import Points, Sample
from drcate.core.seeds import derive_seed
from drcate.core.threads import in_steps, together
from drcate.nuisance.additive.regressor import Regressor
from drcate.nuisance.additive.surface import PackedForest, Surface
from drcate.nuisance.bart.additive_chain import predict_forest, run_additive
from drcate.nuisance.bart.levels import level_numbers
from drcate.nuisance.bart.trees import make_workspace
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.models import AdditiveBcf
from drcate.nuisance.posterior import Role

KEPT_SURFACES = 400
PILOT_PROPENSITY = AdditiveBcf(trees=50, chains=1, burn_in=80)
PILOT_DRAWS = 120


class AdditivePosterior:
    """The chains take turns, and run only as far as draws are taken.

    `propensity` is an estimate at the training rows and at `at`. It is None when the treatment is the response.
    """

    def __init__(
        self,
        model: AdditiveBcf,
        train: Sample,
        at: Points,
        propensity: tuple[PerRow, PerRow] | None,
        draws: int,
        seed: int,
    ) -> None:
        y = train.t if propensity is None else train.y
        self._model, self._binary = model, propensity is None or train.has_binary_outcome
        self._center, self._scale = (0.0, 1.0) if self._binary else (float(y.mean()), float(y.std()) or 1.0)
        t, trained_on, predicted_at = (None, None, None) if propensity is None else (train.t, *propensity)
        response = (y - self._center) / self._scale
        self.regressor = Regressor(model, train.x, response, self._binary, seed, t, trained_on, train.large_factors)

        self._arms = 1 if propensity is None else 2
        is_held = at is train and self.regressor.holds_features
        self._features = None if is_held else self.regressor.terms.features(at.x, predicted_at)
        self._size, self._levels = len(at), level_numbers(at.x, train.large_factors)
        self._at = None
        if at is not train:
            inputs = at.x if predicted_at is None else np.column_stack([at.x, predicted_at])
            self._at = [cuts.rows(inputs) for cuts in self.regressor.cuts]
        self._taken, self._rounds_per_kept = 0, -(-draws // KEPT_SURFACES)
        self._kept: dict[int, tuple[Array, PackedForest]] = {}
        self._averages: list[Array] = []

    def take(self, count: int) -> Array:
        size, chains = self._size, self._model.chains
        forests = np.empty((2, count, size), np.float32)
        coefficients = np.empty((count, len(self.regressor.chains[0].blocks.coefficients)))
        numbers = range(self._taken, self._taken + count)

        def run_one_chain(first: int) -> None:
            for k in range(first, count, chains):
                coefficients[k] = self._draw(numbers[k], forests[:, k])

        together(functools.partial(run_one_chain, first) for first in range(min(count, chains)))
        self._taken += count

        weights = self.regressor.feature_weights(coefficients)[: self._arms]
        used = np.flatnonzero(weights.any(axis=(0, 1)))
        weights, means = weights[:, :, used], np.empty((self._arms, count, size))
        for rows in batches(size, 8 * len(coefficients.T)):  # so that the float64 copy stays in the cache
            features = self.regressor.features(used, rows) if self._features is None else self._features[used, rows]
            fit = weights @ features.astype(np.float64)
            fit += forests[0, :, rows]
            if self._arms == 2:
                fit[0] -= forests[1, :, rows]
                fit[1] += forests[1, :, rows]
            means[:, :, rows] = ndtr(fit) if self._binary else self._center + self._scale * fit
        self._averages.append(means.mean(axis=2).T)
        return means

    def _draw(self, number: int, forests: Array) -> Array:
        """Gives the coefficients, and fills in each forest's fit."""
        model = self._model
        turn, which = divmod(number, model.chains)
        chain, rng = self.regressor.chains[which], self.regressor.rngs[which]
        for sweeps in in_steps(model.thin + (0 if turn else model.burn_in), chain.size):
            run_additive(chain, sweeps, rng)
        for j, forest in enumerate(chain.forests):
            fit = forest.term.fit
            if self._at:
                fit = aligned_zeros((WORD * len(self._at[j].everyone),))
                predict_forest(forest.term.forest, self._at[j], make_workspace(self._at[j]), fit)
            forests[j] = fit[: forests.shape[1]]
        if len(self._levels):
            forests[0] += chain.intercepts.values[self._levels].sum(axis=0)
        if self._arms == 2 and turn % self._rounds_per_kept == 0:
            effect_forest = PackedForest.of(chain.forests[1].term.forest, 2 * self._scale)
            self._kept[number] = chain.blocks.coefficients.copy(), effect_forest
        return chain.blocks.coefficients

    def diagnostics(self) -> Diagnostics:
        """Of each arm's average prediction, across the chains."""
        averages, chains = np.concatenate(self._averages), self._model.chains
        rounds = len(averages) // chains
        if rounds < 4:
            return Diagnostics.of(averages[None])
        return Diagnostics.of(averages[: rounds * chains].reshape(rounds, chains, -1).swapaxes(0, 1))

    def effect_surface(self) -> Surface | None:
        """Of m1 - m0, from some of the draws taken. None for a binary outcome, whose effect is no sum of terms."""
        if self._binary:
            return None
        coefficients, forests = zip(*map(self._kept.__getitem__, sorted(self._kept)), strict=True)
        control, treated = self._scale * self.regressor.feature_weights(np.array(coefficients))
        regressor = self.regressor
        return Surface.of(
            regressor.terms, treated - control, regressor.cuts[1], self._model.effect_trees, list(forests)
        )


def posterior(model: AdditiveBcf, role: Role, train: Sample, at: Points, draws: int, seed: int) -> AdditivePosterior:
    propensity = None if role == "propensity" else _pilot_propensity(train, at, seed)
    return AdditivePosterior(model, train, at, propensity, draws, seed)


def _pilot_propensity(train: Sample, at: Points, seed: int) -> tuple[PerRow, PerRow]:
    """For the baseline forest, which can then follow the confounding with a few splits."""
    x = np.vstack([train.x, at.x]) if at is not train else train.x
    points = train if at is train else Points(x, x)
    pilot = AdditivePosterior(PILOT_PROPENSITY, train, points, None, PILOT_DRAWS, derive_seed(seed, "propensity"))
    mean = np.zeros(len(x))
    for batch in batches(PILOT_DRAWS, len(x)):
        mean += pilot.take(batch.stop - batch.start)[0].sum(axis=0) / PILOT_DRAWS
    return mean[: len(train)], mean[-len(at) :]
