"""How strong would an unmeasured confounder have to be? The bound is that of Chernozhukov et al., as in DoubleML.

The confounder explains the share `c_y` of the outcome's residual variance, and the share `c_d` of the mean square of
the inverse-probability weights. `rho` is the correlation between its two parts; 1 is the worst case.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Covariance, PerRow
from drcate.core.errors import DrcateError, suggestion
from drcate.core.sample import Sample
from drcate.core.sampling import SamplingDesign
from drcate.estimator.fitted import Fitted
from drcate.estimator.fitting.assembly import FitRecipe
from drcate.estimator.fitting.held_out import held_out_means, held_out_notes, held_out_parts
from drcate.estimator.questions.averages import Grouping, average_effect, group_table
from drcate.inference.averages import row_scores
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import multiplier
from drcate.inputs.data import Data
from drcate.inputs.encoder import MISSING_LABEL
from drcate.output.rounding import plain
from drcate.output.tables import rounded

ALMOST_ONE = 1 - 1e-9
LEAST_OF_MODELLED = 0.8  # of the mean of 1 / (e (1 - e)). DoubleML's estimate is too small under wild propensities
UNDERSTATED = 1.5  # how far a covariate's own bias may exceed its benchmark's bound, or the SE, by chance

Benchmarks = str | Sequence[str | Sequence[str]] | None


def strength(c_y: Array | float, c_d: Array | float, rho: float) -> Array:
    return abs(rho) * np.sqrt(c_y * c_d / (1 - np.asarray(c_d)))


@dataclass(frozen=True)
class BiasBound:
    """This is an effect, with how much bias its nuisance models leave possible."""

    effect: float
    sigma2: float  # the mean squared residual of the outcome
    nu2: float  # the mean square of the weights
    covariance: Covariance  # of the effect and of sqrt(sigma2 * nu2)
    modelled_nu2: float = math.nan  # from the propensities alone. It is steadier, so two fits are compared by it

    def bounds(self, of_strength: Array | float, multiplier: float = 0.0) -> tuple[Array, Array]:
        """Returns the lower and the upper bound, each moved outward by `multiplier` of its SEs."""
        bias = of_strength * np.sqrt(self.sigma2 * self.nu2)
        lower, upper = (bias + multiplier * self.stderr(side * of_strength) for side in (-1, 1))
        return self.effect - lower, self.effect + upper

    def stderr(self, signed_strength: Array | float) -> Array:
        (of_effect, between), (_, of_bias) = self.covariance
        return np.sqrt(np.maximum(0, of_effect + 2 * signed_strength * between + signed_strength**2 * of_bias))

    def robustness_value(self, rho: float, multiplier: float = 0.0) -> float:
        """Returns the least c_y = c_d at which the bounds hold 0."""
        from scipy.optimize import brentq

        def margin(share: float) -> float:
            lower, upper = self.bounds(strength(share, share, rho), multiplier)
            return float(max(lower, -upper))

        if margin(0) <= 0 or margin(ALMOST_ONE) > 0:
            return float(margin(0) > 0)
        return float(brentq(margin, 0, ALMOST_ONE))


class ScoreParts(NamedTuple):
    """These are the parts of one column's score at each row. All but the scores should be held out."""

    scores: PerRow
    residual: PerRow
    representer: PerRow
    representer_square: PerRow
    least_nu2: float


def bound_bias(effect: float, stderr: float, parts: ScoreParts, members: PerRow, design: SamplingDesign) -> BiasBound:
    """`members` marks the rows of the group whose effect this is."""
    scores, residual, alpha, contrast_of_alpha, least_nu2 = parts
    share, of_nu2 = design.shares(members), 2 * contrast_of_alpha - alpha**2
    modelled = float(share @ contrast_of_alpha)
    # That debiased form is too small by the weights' squared error, which wild propensities make large.
    if share @ of_nu2 < (least := max(least_nu2, LEAST_OF_MODELLED * modelled)):
        of_nu2 = contrast_of_alpha * least / modelled
    sigma2, nu2 = float(share @ residual**2), float(share @ of_nu2)
    of_bias = (nu2 * (residual**2 - sigma2) + sigma2 * (of_nu2 - nu2)) / (2 * math.sqrt(sigma2 * nu2) or 1)
    covariance = design.covariance_of_totals(share[:, None] * np.column_stack([scores - share @ scores, of_bias]))
    covariance[0, 0] = stderr**2  # which has the posterior term too
    return BiasBound(effect, sigma2, nu2, covariance, modelled)


def equal_strength(full: BiasBound, without: BiasBound) -> tuple[float, float]:
    """Returns the c_y and c_d of a confounder that is as strong as the covariates which `without` lacks."""
    c_y, c_d = np.clip([without.sigma2 / (full.sigma2 or 1) - 1, full.modelled_nu2 / without.modelled_nu2 - 1], 0, 1)
    return float(c_y), float(c_d)


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """Bounds on the whole population's average effect under an unmeasured confounder. Print it, or read its fields.

    Attributes
    ----------
    table : data frame
        For each group: the effect; its bounds under `c_y`, `c_d` and `rho`; `lower` and `upper`, which add sampling
        error, each one-sided at `alpha`; and the robustness values, the c_y = c_d at which the bounds, or those
        limits, reach 0.
    benchmarks : data frame
        For each group and named covariate: the c_y and c_d of a confounder as strong as it, and the bounds under them.
    c_y, c_d, rho, alpha : float
        As they were given to `Effects.sensitivity`.
    rooms : dict
        For each group, the estimates from which `plot_sensitivity` computes the bounds at other strengths.
    notes : list of str
        Any caution about how the rows were held out, or about a benchmark.
    whole : Sensitivity or None
        If there are groups, the same for the whole population.

    Examples
    --------
    >>> sensitivity = fit.sensitivity()
    >>> round(sensitivity.robustness_value, 1)
    0.6
    """

    table: pd.DataFrame
    benchmarks: pd.DataFrame
    c_y: float
    c_d: float
    rho: float
    alpha: float
    rooms: dict[str, BiasBound]
    notes: list[str]
    whole: "Sensitivity | None" = None

    @property
    def robustness_value(self) -> float:
        """The c_y = c_d that carries the effect to 0; with groups, the smallest among them."""
        return float(self.table["robustness_value"].min())

    def in_words(self) -> str:
        """The finding, as two sentences.

        Returns
        -------
        str
            It ends with any notes.

        Examples
        --------
        >>> sensitivity.in_words()[:44]
        "To carry the whole population's effect to 0,"
        """
        where = "the whole population's effect" if len(self.table) == 1 else "the weakest group's average effect"
        return " ".join(
            [
                f"To carry {where} to 0, a confounder would have to explain {self.robustness_value:.1%} of what is "
                "left in both the outcome and the treatment's weights.",
                f"The bounds are for one that explains {self.c_y:.1%} and {self.c_d:.1%}, with rho = {self.rho:g}.",
                *self.notes,
            ]
        )

    def __repr__(self) -> str:
        tables = (rounded(table).to_string() for table in (self.table, self.benchmarks) if len(table))
        return "\n\n".join([*([repr(self.whole)] if self.whole else []), self.in_words(), *tables])


class Confounder(NamedTuple):
    c_y: float
    c_d: float
    rho: float


class HeldOutModels(NamedTuple):
    parts: ScoreParts
    average: float  # the effect that they give


def bound_confounding(
    fitted: Fitted, column: pd.Series | None, confounder: Confounder, benchmark: Benchmarks, alpha: float
) -> Sensitivity:
    """`column` has the rows' groups, if there are any."""
    data, fit, recipe = fitted.data, fitted.fit, fitted.recipe
    if not 0 < alpha < 0.5:
        raise DrcateError(f"alpha must lie between 0 and 0.5, not {alpha}. Use 0.05.")
    if not (0 <= confounder.c_y < 1 and 0 <= confounder.c_d < 1 and abs(confounder.rho) <= 1):
        raise DrcateError(f"c_y and c_d are shares, from 0 to under 1, and rho is from -1 to 1; got {(*confounder,)}.")
    if fit.treatment.is_known:
        raise DrcateError("The propensity is known, so nothing can confound. Fit without it to doubt the assignment.")
    everyone = Grouping.everyone(len(fit.sample))
    average = average_effect(fitted, "all", "difference", alpha).to_frame().T.set_axis(everyone.names)
    of_groups = None if column is None else group_table(fitted, column, "all", "difference", alpha, False)
    if of_groups is not None and of_groups["stderr"].hasnans:
        raise DrcateError("A group that lies in one cluster has no SE, and so no bounds. Merge it with other groups.")
    left_out = _benchmark_columns(data, recipe, benchmark)
    full = _held_out(fit.sample, fit, recipe)
    reduced = {name: _held_out(_without(fit.sample, columns), fit, recipe) for name, columns in left_out.items()}

    whole = _bounded(everyone, average, full, reduced, confounder, alpha, fitted)
    notes = held_out_notes(recipe) + _about_benchmarks(whole, full, reduced)
    whole = replace(whole, notes=notes)
    if column is None or of_groups is None:
        return whole
    by_group = _bounded(Grouping.by(column), of_groups, full, reduced, confounder, alpha, fitted)
    return replace(by_group, notes=notes, whole=whole)


def _held_out(sample: Sample, fit: DoublyRobustFit, recipe: FitRecipe) -> HeldOutModels:
    means, treatment, (scores,) = held_out_means(sample, fit, recipe), fit.treatment, row_scores(fit)
    residual, _, held_out_scores = held_out_parts(fit, sample, means)
    (representer,) = treatment.representer(sample.t, means.propensity)
    (square,) = treatment.representer_square(sample.t, means.propensity)
    parts = ScoreParts(scores, residual, representer, square, treatment.least_mean_square)
    return HeldOutModels(parts, float(sample.design.mean(held_out_scores)))


def _bounded(
    groups: Grouping,
    effects: pd.DataFrame,
    full: HeldOutModels,
    reduced: dict[str, HeldOutModels],
    confounder: Confounder,
    alpha: float,
    fitted: Fitted,
) -> Sensitivity:
    design = fitted.fit.sample.design
    (c_y, c_d, rho), one_sided = confounder, multiplier(2 * alpha, design.df)

    def by_group(models: HeldOutModels) -> dict[str, BiasBound]:
        return {
            name: bound_bias(effect, stderr, models.parts, groups.numbers == k, design)
            for k, (name, effect, stderr) in enumerate(effects[["effect", "stderr"]].itertuples())
        }

    def limits(bound: BiasBound, c_y: float, c_d: float) -> dict[str, float]:
        size = strength(c_y, min(c_d, ALMOST_ONE), rho)
        values = map(float, fitted.in_range([*bound.bounds(size), *bound.bounds(size, one_sided)]))
        return dict(zip(("lower_bound", "upper_bound", "lower", "upper"), values, strict=True))

    bounds = by_group(full)
    table = effects[["effect", "stderr"]].join(
        pd.DataFrame([limits(bound, c_y, c_d) for bound in bounds.values()], effects.index)
    )
    table["robustness_value"] = [bound.robustness_value(rho) for bound in bounds.values()]
    table["robustness_of_limits"] = [bound.robustness_value(rho, one_sided) for bound in bounds.values()]
    rows = {}
    for name, models in reduced.items():
        for group, without in by_group(models).items():
            as_strong = equal_strength(bounds[group], without)
            rows[group, name] = {"c_y": as_strong[0], "c_d": as_strong[1]} | limits(bounds[group], *as_strong)
    benchmarks = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=[groups.names.name, "as strong as"]))
    benchmarks = benchmarks.loc[list(bounds)] if rows else benchmarks
    return Sensitivity(table, benchmarks, c_y, c_d, rho, alpha, bounds, [])


def _about_benchmarks(whole: Sensitivity, full: HeldOutModels, reduced: dict[str, HeldOutModels]) -> list[str]:
    effect, stderr = whole.table[["effect", "stderr"]].iloc[0]
    moves = {name: models.average - full.average for name, models in reduced.items()}
    return [
        f"Leaving out {name} moves the estimate by {plain(move, 2)}, which is more than its benchmark allows. Its c_y "
        "and c_d are noisy, so take that move as the size of a confounder like it."
        for name, move in moves.items()
        if abs(move) > UNDERSTATED * max(stderr, whole.benchmarks["upper_bound"]["all", name] - effect)
    ]


def _benchmark_columns(data: Data, recipe: FitRecipe, benchmark: Benchmarks) -> dict[str, list[int]]:
    if benchmark is None or not len(benchmark):
        return {}
    if not recipe.models or data.covariates is None:
        raise DrcateError("A benchmark refits the models without a covariate, which given draws do not allow.")
    places, columns = data.covariates.places, {}
    for entry in [benchmark] if isinstance(benchmark, str) else benchmark:
        names = [entry] if isinstance(entry, str) else list(entry)
        for name in names:
            if name not in places:
                raise DrcateError(f"There is no covariate '{name}' to benchmark. {suggestion(name, places)}")
        with_gaps = (key for name in names for key in (name, f"{name} {MISSING_LABEL}"))
        columns[" + ".join(names)] = [j for key in with_gaps for j in places.get(key, ())]
    return columns


def _without(sample: Sample, columns: list[int]) -> Sample:
    """They are made constant, so that the other columns keep their places."""
    gone = {sample.x[:, j].tobytes() for j in columns}
    x = sample.x * ~np.isin(np.arange(sample.x.shape[1]), columns)
    return replace(sample, x=x, v=sample.v * [column.tobytes() not in gone for column in sample.v.T])
