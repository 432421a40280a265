"""The additive causal forest as a nuisance model."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from drcate.core.arrays import FAR, Array, Matrix, PerRow, batches, by_chain, stacked_product
from drcate.core.coding import ONE_ARM, Multipliers
from drcate.core.moments import mean_of, sd_of
from drcate.core.sample import Points, Sample, is_binary
from drcate.core.seeds import derive_seed, random_stream
from drcate.core.threads import together
from drcate.inference.stages.flexible import FunctionSums
from drcate.nuisance.additive.derived import derived_columns
from drcate.nuisance.additive.regressor import Regressor
from drcate.nuisance.additive.surface import PackedForest, Surface
from drcate.nuisance.additive.warm_up import warm_up
from drcate.nuisance.bart.additive_chain import AdditiveChain, SparseForest, predict_forest
from drcate.nuisance.bart.cuts import Rows
from drcate.nuisance.bart.levels import levels_of
from drcate.nuisance.bart.trees import Workspace, make_workspace
from drcate.nuisance.models import AdditiveBcf
from drcate.nuisance.posterior import Diagnostics, Role, bulk_ess

KEPT_SURFACES = 400
LEAST_SURFACES, SURFACES_PER_LOOK = 128, 48
ENOUGH_ESS = 100  # of a typical row's effect, whose Monte Carlo error is then a tenth of its sd
PILOT_PROPENSITY = AdditiveBcf(trees=50, chains=1, burn_in=40)
PILOT_DRAWS, PILOT_ROWS = 120, 20_000
MONITORED_ROWS, WATCHED_ROWS = 100, 500


class AdditivePosterior:
    """This lets the chains take turns after their burn-in, and runs them only as far as draws are taken.

    `propensity` is an estimate at the training rows and at `at`, with any derived columns that only the baseline sees.
    It is None when the treatment is the response. Where the response has limits, the draws are of its latent's mean.
    """

    def __init__(
        self,
        model: AdditiveBcf,
        train: Sample,
        at: Points,
        propensity: tuple[Matrix, Matrix] | None,
        draws: int,
        seed: int,
    ) -> None:
        y = train.t if propensity is None else train.y
        self._model, self._binary = model, train.limits is None and is_binary(y)
        self._center, self._scale, self._is_latent = 0.0, 1.0, self._binary or train.limits is not None
        if not self._is_latent:
            self._center, self._scale = float(mean_of(y, train.copies)), float(sd_of(y, train.copies)) or 1.0
        trained_on, predicted_at = propensity or (None, None)
        clusters = None if self._is_latent or propensity is None else train.clusters
        standardised = replace(train, y=(y - self._center) / self._scale)
        self.regressor = regressor = Regressor(model, standardised, self._binary, seed, trained_on, clusters)
        self._has_surface = propensity is not None and (not self._is_latent or _keeps_each_arm(train))

        self._coding = ONE_ARM if propensity is None else regressor.structure.coding
        self._arms = self._coding.arms
        self._series = regressor.columns.series if at is train else regressor.terms.series(at.x, predicted_at)
        self._size, self._levels = len(at), levels_of(at.x, [factor for factor, _ in regressor.factors])
        self._of_levels = regressor.level_multipliers(at.x)
        self._knows_fit = [at is train and not regressor.is_for_one_arm(k) for k in range(len(regressor.trees))]
        self._at = regressor.rows
        if at is not train:
            inputs = at.x if predicted_at is None else np.column_stack([at.x, predicted_at])
            self._at = [cuts.rows(inputs) for cuts in regressor.cuts]
        self._effect_of = self._monitor(train)
        self._moves = warm_up(regressor, model.burn_in, self._effect_of, not self._is_latent, seed)
        self._tree_scale = regressor.tree_scale(at.x).astype(np.float32)
        self._taken, self._most, self._rounds_per_kept = 0, draws, -(-draws // KEPT_SURFACES)
        self._kept: dict[int, tuple[Array, Array, list[PackedForest]]] = {}
        self._effects: dict[int, Array] = {}
        self._averages: list[Array] = []
        self._last_limits = None if train.limits is None else _last_limits(train.limits[:, 1], train)

    def _monitor(self, train: Sample) -> Callable[[AdditiveChain], Array]:
        """Returns a function that gives a chain's effect at a few rows, or without arms its fit."""
        regressor, rows = self.regressor, np.linspace(0, len(train) - 1, min(len(train), MONITORED_ROWS)).astype(int)
        if self._arms == 1:
            return lambda chain: (chain.response - chain.residual)[rows]
        contrasts = train.coding.typical_contrasts(train.t[rows])
        feature, arms = regressor.terms.layout
        of_effect = regressor.terms.features(train.x[rows])[feature].T * (contrasts @ arms)
        at, factors = regressor.cuts[1].rows(train.x[rows]), regressor.forest_arms[1:] @ contrasts.T

        def monitor(chain: AdditiveChain) -> Array:
            forests, work = zip(chain.forests[1:], factors, strict=True), make_workspace(at)
            of_trees = sum(factor * _predicted(forest, at, work)[: len(rows)] for forest, factor in forests)
            scale = chain.forests[0].multipliers
            return of_effect @ chain.blocks.coefficients + (scale[rows] if len(scale) else 1) * of_trees

        return monitor

    def take(self, count: int) -> Array:
        size, chains = self._size, self._model.chains
        forests = np.zeros((self._arms, count, size), np.float32)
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
        weights, means = weights.take(used, axis=2), np.empty((self._arms, count, size))
        center = self._center * self._coding.constant[:, None, None]
        for rows in batches(size, 8 * len(coefficients.T)):  # so that the float64 copy stays in the cache
            features = self.regressor.terms.features_from(self._series[:, rows], used)
            fit = stacked_product(weights, features.astype(np.float64))
            fit += forests[:, :, rows]
            if self._binary:
                means[:, :, rows] = self._coding.through(ndtr, fit)
            else:
                fit *= self._scale
                np.add(center, fit, out=means[:, :, rows])
        # Far beyond its limits a latent may wander, and nothing depends on where.
        watched = (
            means if self._last_limits is None else ndtr(means[..., :: 1 + size // WATCHED_ROWS] - self._last_limits)
        )
        self._averages.append(watched.mean(axis=2).T)
        return means

    def _draw(self, number: int, forests: Array, work: Workspace) -> Array:
        """Returns the coefficients, and adds the forests' fit in each arm to `forests`."""
        chain = self._advance(number)
        for k, forest in enumerate(chain.forests):
            if self.regressor.trees[k]:
                arms = self.regressor.forest_arms[k, : self._arms]
                fit = forest.term.fit if self._knows_fit[k] else _predicted(forest, self._at[k > 0], work)
                for arm in np.flatnonzero(arms):
                    forests[arm] += arms[arm] * fit[: forests.shape[1]]
        forests *= self._tree_scale
        for levels, multipliers, (_, part) in zip(self._levels, self._of_levels, self.regressor.factors, strict=True):
            forests += np.outer(part[: self._arms], multipliers * chain.intercepts.values[levels])
        return chain.blocks.coefficients

    def _advance(self, number: int) -> AdditiveChain:
        """Takes the chain whose turn it is to this draw, and keeps its surface if that is due."""
        turn, which = divmod(number, self._model.chains)
        self.regressor.advance(which, self._model.thin, self._moves)
        chain = self.regressor.chains[which]
        if self._has_surface and turn % self._rounds_per_kept == 0:
            packed = [
                PackedForest.of([chain.forests[k].term.forest for k in factors], list(factors.values()))
                for factors in self._forests_of
            ]
            self._kept[number] = chain.blocks.coefficients.copy(), chain.intercepts.values.copy(), packed
            self._effects[number] = self._effect_of(chain)
        return chain

    def _settle_surface(self) -> None:
        """Runs on, without predicting at the rows, until the kept surfaces are enough for the rows' effects."""
        chains = self._model.chains

        def run_one_chain(numbers: range) -> None:
            for number in numbers:
                self._advance(number)

        while self._taken < self._most and not self._has_enough_surfaces():
            surfaces = max(LEAST_SURFACES - len(self._kept), SURFACES_PER_LOOK)
            numbers = range(self._taken, min(self._most, self._taken + surfaces * self._rounds_per_kept))
            together(functools.partial(run_one_chain, numbers[first::chains]) for first in range(chains))
            self._taken = numbers.stop

    def _has_enough_surfaces(self) -> bool:
        if len(self._kept) < max(LEAST_SURFACES, 8 * self._model.chains):
            return False
        effects = by_chain(np.array([self._effects[number] for number in sorted(self._effects)]), self._model.chains)
        moving = np.moveaxis(effects[:, :, np.ptp(effects, axis=(0, 1)) > 0], 2, 0)
        return not len(moving) or bool(np.median(bulk_ess(moving)) >= ENOUGH_ESS)

    def diagnostics(self) -> Diagnostics:
        """Diagnoses each arm's average prediction, across the chains."""
        return Diagnostics.of(by_chain(np.concatenate(self._averages), self._model.chains))

    def effect_surface(self, odds: float = 1.0) -> FunctionSums | None:
        """Returns some draws of each arm less the baseline, of its latent, or of its risk at `odds` times its odds."""
        if not self._has_surface:
            return None
        self._settle_surface()
        regressor, (feature, arms) = self.regressor, self.regressor.terms.layout
        coefficients, intercepts, forests = zip(*(self._kept[number] for number in sorted(self._kept)), strict=True)
        surfaces = []
        for k, factors in enumerate(self._factors):
            weights = sum(factor * (np.array(part, "f4") == arms.T).all(axis=1) for part, factor in factors.items())
            of_features = np.zeros((len(forests), feature.max() + 1))
            np.add.at(of_features.T, feature, (weights * np.array(coefficients)).T)
            trees = sum(regressor.trees[forest] for forest in self._forests_of[k])
            of_trees = regressor.cuts[1], trees, [packed[k] for packed in forests], regressor.log_tree_scale
            of_levels = regressor.intercepts(
                np.array(intercepts), [factors.get(part, 0) for _, part in regressor.factors]
            )
            surface = Surface(regressor.terms, of_features, *of_trees, self._model.chains, of_levels, self._binary)
            surfaces.append(replace(surface.of_x_alone(), odds=odds))
        of_parts = np.array(regressor.structure.parts[1:], np.float32).T.astype(np.float64)
        return FunctionSums(surfaces, np.eye(self._arms) if self._is_latent else of_parts)

    @functools.cached_property
    def _factors(self) -> list[dict[Multipliers, float]]:
        """Returns, for each surface, the factors of the terms and the forests that make it up."""
        structure = self.regressor.structure
        if self._is_latent:
            parts = *structure.parts, *structure.forests
            return [{part: part[arm] for part in parts if part[arm]} for arm in range(self._arms)]
        return [
            {arms: self._scale * factor for arms, factor in ({part: 1.0} | structure.in_effects.get(part, {})).items()}
            for part in structure.parts[1:]
        ]

    @functools.cached_property
    def _forests_of(self) -> list[dict[int, float]]:
        """Returns each part's forests. One without any gets another's times 0, since a saved surface needs a tree."""
        forests = list(enumerate(self.regressor.structure.forests))
        return [{k: factors[arms] for k, arms in forests if arms in factors} or {1: 0.0} for factors in self._factors]


def _last_limits(upper: PerRow, train: Sample) -> Array:
    """Returns each arm's highest limit that is not open, as (arms, 1, 1)."""
    is_closed = (train.coding(train.t).T > 0) & (upper < FAR)
    return np.where(is_closed, upper, -FAR).max(axis=1)[:, None, None]


def _predicted(forest: SparseForest, at: Rows, work: Workspace) -> Array:
    fit = at.zeros()
    predict_forest(forest.term.forest, at, work, fit)
    return fit


def posterior(model: AdditiveBcf, role: Role, train: Sample, at: Points, draws: int, seed: int) -> AdditivePosterior:
    if role == "propensity":
        return _of_treatment(model, train, at, draws, seed)
    of_train, of_at = train.x[:, :0], at.x[:, :0]
    if not _keeps_each_arm(train):
        (of_train, of_at), derived = _pilot_propensities(train, at, seed), derived_columns(train.x, train.y)
        of_train, of_at = np.hstack([of_train, derived(train.x)]), np.hstack([of_at, derived(at.x)])
    return AdditivePosterior(model, train, at, (of_train, of_at), draws, seed)


def _of_treatment(model: AdditiveBcf, train: Sample, at: Points, draws: int, seed: int) -> AdditivePosterior:
    derived = derived_columns(train.x, train.t)
    if (columns := derived(train.x)).size:
        wider = replace(train, x=np.hstack([train.x, columns]))
        train, at = wider, wider if at is train else Points(np.hstack([at.x, derived(at.x)]), at.v)
    return AdditivePosterior(model, train, at, None, draws, seed)


def _keeps_each_arm(train: Sample) -> bool:
    """Returns whether each arm's latent is kept as a function of x, for which the model must not see a propensity.

    The probit has no effects of clusters, so with those its posterior is too narrow to serve.
    """
    is_latent = train.has_binary_outcome or train.limits is not None
    return is_latent and train.coding.links_each_arm and not train.design.is_clustered


def _pilot_propensities(train: Sample, at: Points, seed: int) -> tuple[Matrix, Matrix]:
    """Returns estimates between 0 and 1 at both sets of rows. With them, a few splits can follow the confounding."""
    responses = train.treatment_responses
    if train.propensity is not None and isinstance(at, Sample) and at.propensity is not None:
        # It may depend on what x lacks, such as a trial's site.
        of_train, of_at = (e.reshape(len(e), -1)[:, -len(responses) :] for e in (train.propensity, at.propensity))
        return of_train, of_at
    pilots = together(functools.partial(_pilot, train.with_treatment(t), at, seed, at is train) for t in responses)
    of_train, of_at = map(np.column_stack, zip(*pilots, strict=True))
    return (of_train, of_at) if is_binary(responses) else (ndtr(of_train), ndtr(of_at))


def _pilot(train: Sample, at: Points, seed: int, is_at_train: bool) -> tuple[PerRow, PerRow]:
    """Returns the mean of t at both sets of rows."""
    if train.design.is_wholly_by_cluster(train.t) and isinstance(at, Sample):
        # A model of the rows would be a copy of the treatment, and the baseline could then take the effect.
        of_train, of_at = _pilot(train.cluster_means(), at.cluster_means(), seed, False)
        return of_train[train.clusters], of_at[at.clusters]
    x = train.x if is_at_train else np.vstack([train.x, at.x])
    some = train
    if len(train) > PILOT_ROWS:  # it only suggests splits, so it need not be as precise as the rows allow
        some = train[np.sort(random_stream(seed, "pilot rows").choice(len(train), PILOT_ROWS, replace=False))]
    pilot = _of_treatment(PILOT_PROPENSITY, some, Points(x, x), PILOT_DRAWS, derive_seed(seed, "propensity"))
    mean = np.zeros(len(x))
    for batch in batches(PILOT_DRAWS, len(x)):
        mean += pilot.take(batch.stop - batch.start)[0].sum(axis=0) / PILOT_DRAWS
    mean = mean.astype(np.float32).astype(np.float64)  # so that no rounding sets like rows apart, for a tree to split
    return mean[: len(train)], mean[-len(at) :]
