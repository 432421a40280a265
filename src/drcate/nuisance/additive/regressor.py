"""The model set up on one data set: its terms, found by a short pilot, and its chains."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import chdtri, ndtr, ndtri

from drcate.compiled.vectors import bit_masks, padded
from drcate.core.arrays import Array, Matrix, PerDrawAndRow, PerRow, batches
from drcate.core.coding import NO_EFFECT, Multipliers
from drcate.core.moments import mean_between, mean_of, size_of
from drcate.core.sample import Sample
from drcate.core.seeds import random_stream
from drcate.core.threads import in_steps, together
from drcate.nuisance.additive.screening import acts_as_codes, slopes_that_vary, thinned
from drcate.nuisance.additive.surface import bounded_scale
from drcate.nuisance.additive.terms import Terms
from drcate.nuisance.bart.additive_chain import (
    NO_LIMITS,
    AdditiveChain,
    Forests,
    reweighted,
    run_additive,
    start_forest,
)
from drcate.nuisance.bart.backfit import PLAIN_MOVES, Moves, NoisePrior
from drcate.nuisance.bart.cluster_effects import cluster_terms
from drcate.nuisance.bart.columns import Columns
from drcate.nuisance.bart.cuts import CutPoints
from drcate.nuisance.bart.levels import Factor, start_intercepts
from drcate.nuisance.bart.trees import plant_forest
from drcate.nuisance.models import AdditiveBcf

THOROUGH_MOVES, LIGHT_MOVES = Moves(proposals=12, shifts=3), Moves(proposals=3, shifts=1)
PILOT_SWEEPS = 40
PILOT_DRAWS = 10
CLUSTER_STARTS = 10
NOISE_DF, NOISE_SHARE = 3, 0.9  # as in BART: this share of the prior is below what the pilot leaves
CUT_POINTS = 100
LEAST_MULTIPLIER = 0.02  # of a forest at a row, since the sampler divides by it


class TermDraws(NamedTuple):
    fits: PerDrawAndRow
    coefficients: Matrix  # (draws, columns)


class Regressor:
    """This holds the terms and the chains for a sample whose `y` is standardised, is 0/1, or has limits.

    Only the baseline sees `propensity`, which may have no columns. With None, the treatment is ignored and there is no
    effect. Each of any `clusters` gets effects of its own, which a binary response cannot have.
    """

    def __init__(
        self,
        model: AdditiveBcf,
        sample: Sample,
        binary: bool,
        seed: int,
        propensity: Matrix | None = None,
        clusters: Array | None = None,
        may_bend: bool = False,
    ) -> None:
        x, y, has_effect = sample.x, sample.y, propensity is not None
        self._model, self._x, self.copies = model, x, sample.copies
        self._limits = NO_LIMITS if sample.limits is None else np.array(sample.limits, order="C")
        self._t, self._propensity = sample.t if has_effect else np.zeros(len(y)), propensity
        self.structure = sample.coding.structure(sample.t, y, x) if has_effect else NO_EFFECT
        self.forest_arms = np.array(self.structure.forests, np.float32)
        self.trees, self._scales = self._forest_priors()
        self._no_trees = (0,) * len(self.trees)
        self._multipliers = [self.structure.multipliers(self._t, arms) for arms in self.forest_arms]
        inputs = x if propensity is None else np.column_stack([x, propensity])
        cuts = CutPoints(inputs, CUT_POINTS, "quantile")
        self.cuts, rows = [cuts, cuts.of_first(x.shape[1] if has_effect else 0)], cuts.rows(inputs)
        self.rows = [rows, rows.of_first(self.cuts[1].variables)]

        self._use(Terms.of(x, self.structure, 0 if propensity is None else propensity.shape[1]))
        self._noise_prior = _noise_prior(1.0)
        self.factors = [(Factor.of(x, columns), self.structure.parts[0]) for columns in sample.large_factors]
        fit = self._fit_terms(y, binary, random_stream(seed, "pilot")).fits.mean(axis=0)
        residual = mean_between(*self._limits.T - fit) if len(self._limits) else y - (ndtr(fit) if binary else fit)
        self._noise_prior = _noise_prior(float(mean_of(residual**2, self.copies)))
        if model.interactions and x.size:
            terms = self.terms.with_interactions(sample, self._t, residual, indexes=not (binary or len(self._limits)))
            self._use(terms.with_fixed_index(x, y) if may_bend else terms)
        self.factors += self._further_factors(sample, self.structure.centred_multipliers(self._t) * residual)
        if model.interactions:
            self.factors += self._varying_slopes(sample, residual)
        self.log_tree_scale = np.zeros(self.terms.feature_count)
        self.rngs = [random_stream(seed, "chain", k) for k in range(model.chains)]
        self.chains = together(functools.partial(self._start_chain, y, binary, self.trees, rng) for rng in self.rngs)
        if any(_names_clusters(factor, sample) for factor, _ in self.factors):
            clusters = None
        self.cluster_terms = [cluster_terms(clusters, self._cluster_slopes()) for _ in self.chains]
        for k in range(model.chains):
            for _ in range(CLUSTER_STARTS):  # before the forests can take what the clusters add
                self._redraw_clusters(k)

    def _forest_priors(self) -> tuple[list[int], list[float]]:
        """Returns how many trees each forest has, and its scale."""
        model, structure = self._model, self.structure
        others = structure.forests[1:]
        trees = [model.arm_trees if arms in structure.small_forests else model.effect_trees for arms in others]
        scales = [structure.forest_scales.get(arms, 1) * model.effect_scale for arms in others]
        return [count if self._x.size else 0 for count in (model.trees, *trees)], [model.scale, *scales]

    def _further_factors(self, sample: Sample, signals: Matrix) -> Iterator[tuple[Factor, Multipliers]]:
        """Yields intercepts for the codes, and effects for those and for the large factors.

        What is the same throughout a cluster gets them only as a confounder, or it would take the cluster's noise.
        """
        (baseline, *effects), design = self.structure.parts, sample.design
        codes = (range(j, j + 1) for j, column in enumerate(sample.x.T) if acts_as_codes(column, signals))
        for columns in [*sample.large_factors, *codes]:
            factor = Factor.of(sample.x, columns)
            is_of_clusters = _is_of_clusters(factor, sample)
            may_confound = np.ptp(sample.t) > 0 and not design.is_mostly_by_cluster(sample.t)
            if len(columns) == 1 and (may_confound or not is_of_clusters):
                yield factor, baseline
            yield from ((factor, arms) for arms in effects if not is_of_clusters)

    def _varying_slopes(self, sample: Sample, residual: PerRow) -> list[tuple[Factor, Multipliers]]:
        """Returns a slope for each level of a factor, where it varies. No product or tree could reach many levels."""
        rows, found = thinned(len(sample)), []
        factors = {factor.columns: factor for factor, _ in self.factors if not _is_of_clusters(factor, sample)}
        for factor in factors.values():
            levels, lines = factor.levels(sample.x[rows]), self.terms.lines(sample.x[rows])
            for arms, of_part in zip(self.structure.parts, self.structure.centred_multipliers(self._t), strict=True):
                varying = slopes_that_vary(levels, lines, residual[rows], of_part[rows], sample.y[rows])
                found += [(factor._replace(slope=line), arms) for line in varying]
        return found

    def level_multipliers(self, x: Matrix) -> list[PerRow]:
        """Returns what each factor's values multiply at these rows, apart from the treatment."""
        return [self.terms.lines.one(x, factor.slope) for factor, _ in self.factors]

    def intercepts(self, draws: Matrix, weights: Sequence[float]) -> list[tuple[Factor, Matrix]]:
        """Returns each factor's share of these draws of all the intercepts, times its weight, unless that is 0."""
        of_factors = np.split(draws, self.chains[0].intercepts.first_level[1:-1], axis=1)
        each = zip(self.factors, weights, of_factors, strict=False)
        return [
            (factor, np.float32(weight) * values.astype(np.float32)) for (factor, _), weight, values in each if weight
        ]

    def _cluster_slopes(self) -> list[PerRow]:
        """Returns what a cluster's own effects multiply: each arm's indicator about a half, or the line in a dose."""
        slopes = [self.structure.multipliers(self._t, arms) for arms in self.structure.by_cluster]
        return slopes if len(slopes) == 1 else [slope - 0.5 for slope in slopes]

    def is_for_one_arm(self, forest: int) -> bool:
        """Returns whether the forest sees only one arm's rows."""
        multipliers = self._multipliers[forest]
        return bool(((multipliers == 0) | (multipliers == 1)).all() and not multipliers.all())

    def advance(self, k: int, sweeps: int, moves: Moves) -> None:
        chain = self.chains[k]
        for count in [1] * sweeps if self.cluster_terms[k] else in_steps(sweeps, chain.size):
            run_additive(chain, count, moves, self.rngs[k])
            self._redraw_clusters(k)

    def _redraw_clusters(self, k: int) -> None:
        for term in self.cluster_terms[k]:
            term.redraw(self.chains[k], self.rngs[k])

    def smoothed(self, values: PerRow, rng: Generator) -> TermDraws:
        """Returns the regression of other values of the same rows on the terms, without trees and less their mean."""
        scale = values.std() or 1.0
        fits, coefficients = self._fit_terms((values - values.mean()) / scale, False, rng)
        return TermDraws(scale * fits, scale * coefficients)

    def replant(self, min_leaf: int) -> None:
        """Starts the forests again, with at least this many rows in a leaf."""
        self.chains = [  # the counter of sweeps starts again, so that the residual is found afresh
            chain._replace(forests=self._forests(self.trees, min_leaf), sweeps=np.zeros(1, np.int64))
            for chain in self.chains
        ]

    def use_noise(self, precisions: PerRow, log_tree_scale: Array) -> None:
        """Gives the rows these relative precisions, and scales the trees by these coefficients of the features."""
        self.log_tree_scale, weights = log_tree_scale, precisions if self.copies is None else precisions * self.copies
        tree_scale = self.tree_scale(self._x)
        self.chains = [reweighted(chain, weights, tree_scale, self._divisors) for chain in self.chains]

    def tree_scale(self, x: Matrix) -> PerRow:
        """Returns what the forests are multiplied by at these rows."""
        if not self.log_tree_scale.any():
            return np.ones(len(x))
        terms, features = self.terms.of_x_alone()
        of_rows = (self.log_tree_scale[features] @ terms.features(x[rows]) for rows in batches(len(x), len(features)))
        return bounded_scale(np.concatenate(list(of_rows)))

    def _use(self, terms: Terms) -> None:
        self.terms = terms
        vars(self).pop("columns", None)  # so that the old columns and the new are never held together

    @functools.cached_property
    def columns(self) -> Columns:
        return self.terms.columns(self._x, self._t, self._propensity)

    def _fit_terms(self, y: PerRow, binary: bool, rng: Generator) -> TermDraws:
        chain = self._start_chain(y, binary, self._no_trees, rng)
        draws = TermDraws(
            np.empty((PILOT_DRAWS, len(y)), np.float32), np.empty((PILOT_DRAWS, len(self.columns.factors)))
        )
        for fit, coefficients in zip(*draws, strict=True):
            run_additive(chain, 2, PLAIN_MOVES, rng)
            fit[:], coefficients[:] = (chain.response - chain.residual)[: chain.size], chain.blocks.coefficients
        return draws

    def _start_chain(self, y: PerRow, binary: bool, trees: Sequence[int], rng: Generator) -> AdditiveChain:
        """Starts a chain whose forests join after the terms have had their turn, lest they take what is additive."""
        signs = 2.0 * y - 1 if binary else np.empty(0)
        response, factors = padded(signs if binary else y), [factor for factor, _ in self.factors]
        of_factors = np.reshape([self.structure.multipliers(self._t, arms) for _, arms in self.factors], (-1, len(y)))
        of_factors *= np.reshape(self.level_multipliers(self._x), of_factors.shape)
        chain = AdditiveChain(
            size=len(y),
            copies=size_of(len(y), self.copies),
            blocks=self.terms.blocks(self.columns, self._model.term_scale, self.copies),
            forests=self._forests(self._no_trees),
            intercepts=start_intercepts(self._x, factors, None, self.copies, of_factors),
            signs=signs,
            response=response,
            residual=padded(response),
            noise_prior=self._noise_prior,
            noise_precision=np.ones(1),
            sweeps=np.zeros(1, np.int64),
            limits=self._limits,
        )
        if binary:  # the chain would take hundreds of sweeps to reach the level of a rare event
            chain.blocks.coefficients[0] = ndtri((y.sum() + 0.5) / (len(y) + 1))
        run_additive(chain, PILOT_SWEEPS, PLAIN_MOVES, rng)
        return chain._replace(forests=self._forests(trees))

    def _forests(self, trees: Sequence[int], min_leaf: int = 1) -> Forests:
        model, forests = self._model, []
        for k, (count, scale, divisors) in enumerate(zip(trees, self._scales, self._divisors, strict=True)):
            rows, weights = self.rows[k > 0], self.copies
            if self.is_for_one_arm(k):
                rows = rows._replace(everyone=bit_masks(self._multipliers[k] == 1))
            if (np.abs(divisors) != 1).any():
                weights = divisors**2 * (1 if weights is None else weights)
            forest = plant_forest(count, model.base, model.power, min_leaf)
            forests.append(start_forest(forest, rows, scale, divisors, weights))
        return Forests(forests)

    @functools.cached_property
    def _divisors(self) -> list[Array]:
        """Returns each forest's multipliers as the sampler takes them: never 0, and empty if they are all 1."""
        return [
            np.empty(0) if not k or self.is_for_one_arm(k) else np.copysign(np.abs(c).clip(min=LEAST_MULTIPLIER), c)
            for k, c in enumerate(self._multipliers)
        ]

    def feature_weights(self, coefficients: Matrix) -> Array:
        """Returns each arm's coefficients of the features, as (arms, draws, features), from those of the columns."""
        feature, arms = self.terms.layout
        weights = np.zeros((feature.max() + 1, len(arms), len(coefficients)))
        for column in np.flatnonzero(coefficients.any(axis=0)):
            weights[feature[column]] += arms[:, column, None] * coefficients[:, column]
        return weights.transpose(1, 2, 0)


def _is_of_clusters(factor: Factor, sample: Sample) -> bool:
    return sample.design.is_wholly_by_cluster(1.0 * factor.levels(sample.x)) and not _names_clusters(factor, sample)


def _names_clusters(factor: Factor, sample: Sample) -> bool:
    """Returns whether the clusters are themselves a covariate. What each adds is then part of a prediction."""
    design = sample.design
    if len(factor.values) != design.cluster_count or (np.ptp(sample.t) and design.is_mostly_by_cluster(sample.t)):
        return False
    return design.is_wholly_by_cluster(1.0 * factor.levels(sample.x))


def _noise_prior(variance: float) -> NoisePrior:
    return NoisePrior(NOISE_DF / 2, float(max(variance, 1e-8) * chdtri(NOISE_DF, NOISE_SHARE) / 2))
