"""The additive causal forest as a nuisance model."""

import functools
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from drcate.compiled.lanes import WORD, aligned_zeros
from drcate.core.arrays import Array, Matrix, PerRow, batches, by_chain
from drcate.core.moments import mean_of, sd_of
from drcate.core.sample import Points, Sample
from drcate.core.seeds import derive_seed
from drcate.core.threads import together
from drcate.nuisance.additive.regressor import FOREST_ARMS, Regressor
from drcate.nuisance.additive.surface import PackedForest, Surface
from drcate.nuisance.additive.warm_up import warm_up
from drcate.nuisance.bart.additive_chain import AdditiveChain, SparseForest, predict_forest
from drcate.nuisance.bart.cuts import Rows
from drcate.nuisance.bart.levels import level_numbers
from drcate.nuisance.bart.trees import Workspace, make_workspace
from drcate.nuisance.composed import cluster_means
from drcate.nuisance.diagnostics import Diagnostics
from drcate.nuisance.models import AdditiveBcf
from drcate.nuisance.posterior import Role

KEPT_SURFACES = 400
PILOT_PROPENSITY = AdditiveBcf(trees=50, chains=1, burn_in=40)
PILOT_DRAWS = 120
WATCHED_ROWS = 100


class AdditivePosterior:
    """After their burn-in the chains take turns, and run only as far as draws are taken.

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
        self._center, self._scale = 0.0, 1.0
        if not self._binary:
            self._center, self._scale = float(mean_of(y, train.copies)), float(sd_of(y, train.copies)) or 1.0
        t, trained_on, predicted_at = (None, None, None) if propensity is None else (train.t, *propensity)
        response = (y - self._center) / self._scale
        clusters = None if self._binary else train.clusters
        self.regressor = Regressor(
            model, train.x, response, self._binary, seed, t, trained_on, train.large_factors, train.copies, clusters
        )

        self._arms = 1 if propensity is None else 2
        is_held = at is train and self.regressor.holds_features
        self._features = None if is_held else self.regressor.terms.features(at.x, predicted_at)
        self._size, self._levels = len(at), level_numbers(at.x, train.large_factors)
        self._is_at_own_rows, self._at = at is train, self.regressor.rows
        if at is not train:
            inputs = at.x if predicted_at is None else np.column_stack([at.x, predicted_at])
            self._at = [cuts.rows(inputs) for cuts in self.regressor.cuts]
        self._moves = warm_up(self.regressor, model.burn_in, self._watcher(train.x), not self._binary, seed)
        self._tree_scale = self.regressor.tree_scale(at.x).astype(np.float32)
        self._taken, self._rounds_per_kept = 0, -(-draws // KEPT_SURFACES)
        self._kept: dict[int, tuple[Array, PackedForest]] = {}
        self._averages: list[Array] = []

    def _watcher(self, x: Matrix) -> Callable[[AdditiveChain], Array]:
        """A chain's effect at a few rows, or without arms its fit."""
        rows = np.linspace(0, len(x) - 1, min(len(x), WATCHED_ROWS)).astype(int)
        if self._arms == 1:
            return lambda chain: (chain.response - chain.residual)[rows]
        feature, (control, treated) = self.regressor.terms.layout()
        of_effect = self.regressor.terms.features(x[rows])[feature].T * (treated - control)
        at = self.regressor.cuts[1].rows(x[rows])

        def watch(chain: AdditiveChain) -> Array:
            forests, work = zip(chain.forests[1:], np.diff(FOREST_ARMS[1:]), strict=True), make_workspace(at)
            of_trees = sum(factor * _predicted(forest, at, work) for forest, factor in forests)
            scale = np.abs(chain.forests[1].multipliers[rows])
            return of_effect @ chain.blocks.coefficients + scale * np.asarray(of_trees)[: len(rows)]

        return watch

    def take(self, count: int) -> Array:
        size, chains = self._size, self._model.chains
        forests = np.zeros((2, count, size), np.float32)
        coefficients = np.empty((count, len(self.regressor.chains[0].blocks.coefficients)))
        numbers = range(self._taken, self._taken + count)

        def run_one_chain(first: int) -> None:
            work = make_workspace(self._at[0])
            for k in range(first, count, chains):
                coefficients[k] = self._draw(numbers[k], forests[:, k], work)

        together(functools.partial(run_one_chain, first) for first in range(min(count, chains)))
        self._taken += count

        weights = self.regressor.feature_weights(coefficients)[: self._arms]
        used = np.flatnonzero(weights.any(axis=(0, 1)))
        weights, means = weights[:, :, used], np.empty((self._arms, count, size))
        for rows in batches(size, 8 * len(coefficients.T)):  # so that the float64 copy stays in the cache
            features = self.regressor.features(used, rows) if self._features is None else self._features[used, rows]
            fit = weights @ features.astype(np.float64)
            fit += forests[: self._arms, :, rows]
            means[:, :, rows] = ndtr(fit) if self._binary else self._center + self._scale * fit
        self._averages.append(means.mean(axis=2).T)
        return means

    def _draw(self, number: int, forests: Array, work: Workspace) -> Array:
        """Gives the coefficients, and adds the forests' fit in each arm to `forests`."""
        turn, which = divmod(number, self._model.chains)
        self.regressor.advance(which, self._model.thin, self._moves)
        chain = self.regressor.chains[which]
        for forest, arms, trees in zip(chain.forests, FOREST_ARMS, self.regressor.trees, strict=True):
            if trees:
                is_at_hand = self._is_at_own_rows and arms.all()  # an arm's own forest knows only that arm's rows
                at = self._at[forest is not chain.forests[0]]
                fit = forest.term.fit if is_at_hand else _predicted(forest, at, work)
                forests += arms[:, None] * fit[: forests.shape[1]]
        forests *= self._tree_scale
        if len(self._levels):
            forests += chain.intercepts.values[self._levels].sum(axis=0)
        if self._arms == 2 and turn % self._rounds_per_kept == 0:
            of_effect = [forest.term.forest for forest in chain.forests[1:]]
            effect_forest = PackedForest.of(of_effect, self._scale * np.diff(FOREST_ARMS[1:]).ravel())
            self._kept[number] = chain.blocks.coefficients.copy(), effect_forest
        return chain.blocks.coefficients

    def diagnostics(self) -> Diagnostics:
        """Of each arm's average prediction, across the chains."""
        return Diagnostics.of(by_chain(np.concatenate(self._averages), self._model.chains))

    def effect_surface(self) -> Surface | None:
        """Of m1 - m0, from some of the draws taken. None for a binary outcome, whose effect is no sum of terms."""
        if self._binary:
            return None
        coefficients, forests = zip(*map(self._kept.__getitem__, sorted(self._kept)), strict=True)
        control, treated = self._scale * self.regressor.feature_weights(np.array(coefficients))
        regressor = self.regressor
        return Surface.of(
            regressor.terms,
            treated - control,
            regressor.cuts[1],
            sum(regressor.trees[1:]),
            list(forests),
            regressor.log_tree_scale,
            self._model.chains,
        )


def _predicted(forest: SparseForest, at: Rows, work: Workspace) -> Array:
    fit = aligned_zeros((WORD * len(at.everyone),))
    predict_forest(forest.term.forest, at, work, fit)
    return fit


def posterior(model: AdditiveBcf, role: Role, train: Sample, at: Points, draws: int, seed: int) -> AdditivePosterior:
    propensity = None if role == "propensity" else _pilot_propensity(train, at, seed)
    return AdditivePosterior(model, train, at, propensity, draws, seed)


def _pilot_propensity(train: Sample, at: Points, seed: int) -> tuple[PerRow, PerRow]:
    """For the baseline forest, which can then follow the confounding with a few splits."""
    if train.propensity is not None and isinstance(at, Sample) and at.propensity is not None:
        return train.propensity, at.propensity  # it may depend on what x lacks, such as a trial's site
    if train.design.is_wholly_by_cluster(train.t) and isinstance(at, Sample):
        # A model of the rows would be a copy of the treatment, and the baseline could then take the effect.
        of_train, of_at = _pilot_propensity(cluster_means(train), cluster_means(at), seed)
        return of_train[train.clusters], of_at[at.clusters]
    x = np.vstack([train.x, at.x]) if at is not train else train.x
    points = train if at is train else Points(x, x)
    pilot = AdditivePosterior(PILOT_PROPENSITY, train, points, None, PILOT_DRAWS, derive_seed(seed, "propensity"))
    mean = np.zeros(len(x))
    for batch in batches(PILOT_DRAWS, len(x)):
        mean += pilot.take(batch.stop - batch.start)[0].sum(axis=0) / PILOT_DRAWS
    return mean[: len(train)], mean[-len(at) :]
