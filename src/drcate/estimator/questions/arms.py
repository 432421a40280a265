"""The tables of a fit of several arms, and its summary."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri

from drcate.checks.overlap import EXTREME, FALSE_ALARMS, LARGE_IMBALANCE
from drcate.core.arrays import Array
from drcate.core.defaults import ALPHA, Scale
from drcate.core.errors import DrcateError, listing
from drcate.estimator.questions.averages import check_choice
from drcate.estimator.reporting import cautions
from drcate.estimator.reporting.intervals import with_limits
from drcate.estimator.reporting.overview import Overview
from drcate.inference.averages import estimate_arm_means
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import Projection, multiplier, wald_test
from drcate.inputs.data import Data
from drcate.inputs.treatments import ArmLabels
from drcate.nuisance.diagnostics import Diagnostics
from drcate.output.rounding import p_statement

PAIRS = "Each pair, with 95% intervals that hold together"
EXTREME_SHARE = 2 * EXTREME  # of an arm's average chance, which for two equal arms is the usual 0.05


def arms_of(data: Data) -> ArmLabels:
    assert data.arms
    return data.arms


def means_in(data: Data, fit: DoublyRobustFit, target: Any) -> Projection:
    if target is None or (isinstance(target, str) and target == fit.weighting.target):
        return fit.ate
    population: Any = (
        target if isinstance(target, str) and target in ("all", "overlap") else arms_of(data).number_of(target)
    )
    return estimate_arm_means(fit, population, np.zeros(len(fit.sample), int))


def mean_table(data: Data, means: Projection, alpha: float) -> pd.DataFrame:
    arms = arms_of(data)
    moments = means.moments(np.eye(len(arms.order))[arms.order])
    return with_limits(*moments, multiplier(alpha, means.df), "mean").set_axis(arms.index)


def contrast_table(
    data: Data, means: Projection, scale: Scale, alpha: float, simultaneous: bool, control: int | None = None
) -> pd.DataFrame:
    """Returns each arm against each that is shown before it. Any `control` comes first."""
    arms, (values, slopes) = arms_of(data), _on_scale(data, means.coefficients, scale)
    order = sorted(arms.order, key=lambda arm: arm != control)
    pairs = [(arm, against) for against, arm in itertools.combinations(order, 2)]
    differences = np.array([np.subtract(*np.eye(len(values))[list(pair)]) for pair in pairs])
    # In a fixed order, so that the simulated multiplier does not depend on the labels.
    in_order = np.array([np.subtract(*pair) for pair in itertools.combinations(np.diag(slopes), 2)])
    wide = means.band_multiplier(in_order, alpha) if simultaneous else multiplier(alpha, means.df)
    index = pd.MultiIndex.from_tuples([[arms.values[k] for k in pair] for pair in pairs], names=["arm", "against"])
    table = with_limits(differences @ values, means.stderr(differences * slopes), wide).set_axis(index)
    return table if scale == "difference" else np.exp(table).assign(stderr=np.exp(table["effect"]) * table["stderr"])


def _on_scale(data: Data, means: Array, scale: Scale) -> tuple[Array, Array]:
    """With their derivatives."""
    check_choice("scale", scale, Scale)
    if scale == "difference":
        return means, np.ones(len(means))
    if scale == "odds_ratio" and data.event is None:
        raise DrcateError(f"An odds ratio needs a binary outcome, and {data.outcome} is not. Use another scale.")
    numbers, y = data.sample.t.astype(int), data.sample.y
    bad = (means <= 0) | (np.bincount(numbers, y != 0) == 0)
    if scale == "odds_ratio":
        bad |= (means >= 1) | (np.bincount(numbers, y != 1) == 0)
    if bad.any():
        names = listing(np.array(data.arm_labels)[bad])
        raise DrcateError(
            f"There is no {scale.replace('_', ' ')} with {names}, whose mean is at its bound. Use the difference."
        )
    return (np.log(means), 1 / means) if scale == "ratio" else (logit(means), 1 / (means * (1 - means)))


def arms_overview(
    data: Data, fit: DoublyRobustFit, models: dict[str, str], diagnostics: dict[str, Diagnostics]
) -> Overview:
    arms, design, means = arms_of(data), fit.sample.design, mean_table(data, fit.ate, ALPHA)
    members = [fit.sample.t == arm for arm in arms.order]
    means["unadjusted"] = [float(design.mean(fit.sample.y, own)) for own in members]
    if data.event is not None:
        means["events"] = [design.count(fit.sample.y[own]) for own in members]
    weights = fit.weighting.representer(fit.treatment, fit.sample.t, fit.scores.propensity)[arms.order]
    overlap, balance = _overlap(data, fit, weights), _balance(data, fit, weights)
    differences = np.diff(np.eye(len(members)), axis=0)
    found, covariance = differences @ fit.ate.coefficients, differences @ fit.ate.covariance @ differences.T
    test = wald_test(float(found @ np.linalg.pinv(covariance, hermitian=True) @ found), len(found), design.df)
    population = (
        "the whole population"
        if fit.weighting.target == "all"
        else "the overlap population, which weights each row by 1 / (the sum of 1 / e over the arms)"
    )
    return Overview(
        n=len(fit.sample),
        draws=fit.scores.draws,
        title=f"Effects of the {len(members)} arms of {data.treatment} on {data.outcome_in_words}",
        estimand=data.estimand(f"Each mean is that of {population}, if everyone had that arm."),
        weighting=fit.weighting.name,
        facts={"Test of no effect": f"{p_statement(test.p_value)} (that all the arms have one mean)"},
        estimates={
            "The mean outcome under each arm": means,
            PAIRS: contrast_table(data, fit.ate, "difference", ALPHA, True),
        },
        overlap=overlap,
        balance=balance,
        models=models,
        diagnostics=diagnostics,
        design=design.in_numbers() or None,
        notes=list(data.notes),
        warnings=[
            *cautions.about_values(data),
            *_about_overlap(fit, overlap),
            *cautions.about_identification(fit),
            *_about_balance(fit, balance, overlap),
            *_about_events(data, means, overlap),
            *cautions.about_clusters(fit),
            *cautions.about_mixing(diagnostics),
            *data.warnings,
        ],
    )


def _overlap(data: Data, fit: DoublyRobustFit, weights: Array) -> pd.DataFrame:
    """The chances are those of every row, and not only of the arm's own."""
    arms, design, clip = arms_of(data), fit.sample.design, fit.treatment.clip * fit.weighting.needs_overlap
    rows = [
        {
            "rows": design.count(own),
            "effective_rows": design.effective_rows(own),
            "least_chance": chance.min(),
            "largest_chance": chance.max(),
            "extreme_share": float(design.mean(chance < EXTREME_SHARE * design.mean(chance))),
            "clipped_rows": design.count((chance < clip) & (own > 0)),
        }
        for own, chance in zip(weights, fit.scores.propensity[arms.order], strict=True)
    ]
    return pd.DataFrame(rows, arms.index)


def _balance(data: Data, fit: DoublyRobustFit, weights: Array) -> pd.DataFrame:
    """Each arm against the population that its weights should make it like."""
    x, design = fit.sample.x.T, fit.sample.design
    spread, everyone = np.sqrt(design.variance(x)).clip(min=1e-300), np.ones(len(fit.sample))
    target = design.mean(
        x, everyone if fit.weighting.needs_overlap else fit.treatment.overlap_weights(fit.scores.propensity)
    )
    columns = {
        "unweighted": np.ravel([(design.mean(x, own > 0) - design.mean(x)) / spread for own in weights]),
        "weighted": np.ravel([(design.mean(x, own) - target) / spread for own in weights]),
    }
    index = pd.MultiIndex.from_product([arms_of(data).index, data.covariate_names], names=["arm", "covariate"])
    return pd.DataFrame(columns, index).sort_values("weighted", key=abs, ascending=False)


def _about_overlap(fit: DoublyRobustFit, overlap: pd.DataFrame) -> list[str]:
    poor = overlap["extreme_share"][overlap["extreme_share"] > fit.weighting.poor_share]
    if poor.empty:
        return []
    shares = listing(f"{arm} for {share:.0%} of the rows" for arm, share in poor.items())
    return [
        f"Poor overlap: an arm has under a tenth of its usual chance: {shares}. {fit.weighting.poor_overlap_remedy}"
    ]


def _about_balance(fit: DoublyRobustFit, balance: pd.DataFrame, overlap: pd.DataFrame) -> list[str]:
    effective = overlap["effective_rows"].reindex(balance.index.get_level_values("arm")).to_numpy()
    stderr = np.sqrt(fit.sample.design.rows_that_share(fit.sample.t) / effective)
    by_chance = -ndtri(FALSE_ALARMS / (2 * max(1, len(balance)))) * stderr
    left = balance["weighted"][balance["weighted"].abs() > np.maximum(LARGE_IMBALANCE, by_chance)]
    if left.empty:
        return []
    differences = listing(f"{name} in {arm} ({value:.2f} sds)" for (arm, name), value in left.items())
    return [
        f"Imbalance after weighting: some arms still differ from the population, in {differences}. The estimate then "
        "rests on the outcome model. Try weighting='overlap' (--weighting overlap)."
    ]


def _about_events(data: Data, means: pd.DataFrame, overlap: pd.DataFrame) -> list[str]:
    if (
        data.event is None
        or not (few := np.minimum(means["events"], overlap["rows"] - means["events"]) < cautions.RARE).any()
    ):
        return []
    return [
        f"Few events: in {listing(means.index[few])}, under {cautions.RARE} rows have the event, or lack it. The "
        "intervals may not hold, least of all a ratio's."
    ]
