"""The chance of surviving, in a fit of censored times: past one time, and as curves. Both come from the kept draws."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcate.core.arrays import Array, Matrix, batches
from drcate.core.errors import DrcateError
from drcate.estimator.fitted import Fitted
from drcate.estimator.questions.trimming import reassembled
from drcate.estimator.reporting.intervals import with_limits
from drcate.estimator.reporting.summary import FitSummary
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.draws import NuisanceDraws
from drcate.inference.outcomes.censored import CensoredTime
from drcate.inference.projection import Projection, multiplier
from drcate.inference.score import UNKNOWN_SD
from drcate.inference.stages.flexible import FunctionSums, Linked
from drcate.inference.stages.least_squares import covariance_of
from drcate.inputs.follow_up import as_time

USUAL_TIMES, MOST_WHOLE_TIMES, MOST_TIMES = 25, 40, 200
LEAST_DRAWS, MOST_DRAWS, MOST_CELLS = 20, 64, 2_000_000  # of the kept draws that a curve uses
FURTHER_EVENTS = 2  # as Agresti and Coull add, so that a time with few events has a wide interval


def censored_outcome(fitted: Fitted) -> CensoredTime:
    if not isinstance(outcome := fitted.fit.score.outcome, CensoredTime):
        raise DrcateError("Only a fit of censored times has survival. Fit it with event and horizon (--event).")
    return outcome


def survival_at(fitted: Fitted, summary: FitSummary, given: Any) -> tuple[Fitted, FitSummary]:
    data, fit = fitted.data, fitted.fit
    outcome = censored_outcome(fitted).surviving(time := _within_horizon(fitted, given))
    sample = outcome.observed(data.sample)
    if sample.y[sample.is_seen].all() or not sample.y.any():
        fact = "no row had its event" if sample.y.any() else "every row had its event or was censored"
        raise DrcateError(f"By the time {time:.10g}, {fact}, so there is nothing to compare. Choose another time.")
    assert data.follow_up
    data = replace(data, sample=sample, follow_up=data.follow_up._replace(time=time))
    linked = [
        one.function for one in (fit.flexible.function.functions if fit.flexible else ()) if isinstance(one, Linked)
    ]
    surface = outcome.as_means(FunctionSums(linked, fit.treatment.contrasts)) if linked else None
    fitted = replace(fitted, data=data, recipe=replace(fitted.recipe, outcome=outcome))
    fitted, found = reassembled(fitted, summary, np.ones(len(sample), bool), surface)
    return fitted, replace(found, estimand=summary.estimand)


def _within_horizon(fitted: Fitted, given: Any) -> float:
    time, horizon = as_time(given, "time"), censored_outcome(fitted).horizon
    if time > horizon:
        raise DrcateError(
            f"The time {time:.10g} is beyond the fit's horizon, {horizon:.10g}. Fit again with a later one."
        )
    return time


def usual_times(fitted: Fitted) -> Array:
    """Returns every whole time if the times are few whole numbers, and else evenly spaced ones."""
    horizon, (time, _) = censored_outcome(fitted).horizon, fitted.fit.sample.follow_up
    if horizon <= MOST_WHOLE_TIMES and (time % 1 == 0).all():
        return np.unique([*np.arange(1.0, horizon), horizon])
    return np.linspace(0, horizon, USUAL_TIMES + 1)[1:]


def survival_table(fitted: Fitted, given: Any, alpha: float) -> pd.DataFrame:
    """Returns each arm's curve, and then each other arm's less the control's."""
    times = usual_times(fitted) if given is None else _checked_times(fitted, given)
    fit, arms, curves = fitted.fit, fitted.arms, _estimate_curves(fitted.fit, censored_outcome(fitted), times)
    each, labels, control = np.eye(len(arms.labels)), arms.labels, fitted.control_first[0]
    weights = {labels[arm]: each[arm] for arm in arms.order}
    weights |= {
        f"{labels[arm]} against {labels[control]}": each[arm] - each[control] for arm in arms.order if arm != control
    }
    followed = (np.sort(fit.sample.follow_up[0][fit.assignment == arm]) for arm in range(len(each)))
    at_risk, tables = np.array([len(of_arm) - np.searchsorted(of_arm, times) for of_arm in followed]), {}
    for name, of_arms in weights.items():
        regressors, least = np.kron(of_arms, np.eye(len(times))), min(of_arms.min(), 0)
        estimate, stderr = curves.moments(regressors)
        table = with_limits(estimate, stderr, multiplier(alpha, curves.df), "estimate")
        band = with_limits(estimate, stderr, curves.band_multiplier(regressors, alpha))[["lower", "upper"]]
        table = table.join(band.add_prefix("band_")).clip(least, 1).set_axis(pd.Index(times, name="time"))
        tables[name] = table.assign(at_risk=(np.abs(of_arms) @ at_risk).astype(int))
    return pd.concat(tables, names=["curve"])


def _checked_times(fitted: Fitted, given: Any) -> Array:
    listed = list(given) if np.ndim(given) == 1 else [given]
    if not 0 < len(listed) <= MOST_TIMES:
        raise DrcateError(f"A curve takes from 1 to {MOST_TIMES} times, and these are {len(listed)}.")
    return np.unique([_within_horizon(fitted, time) for time in listed])


class CurveScores(NamedTuple):
    weighted: Array  # (means, times, rows): the mean of h Z over the draws
    population: Array  # (rows,): that of h
    per_draw: Matrix  # (draws, means and times)


def _estimate_curves(fit: DoublyRobustFit, outcome: CensoredTime, times: Array) -> Projection:
    """Returns each arm's chances in turn, made to fall, with the limit of the bootstrap term and the posterior term."""
    from scipy.optimize import isotonic_regression  # it is slow to import

    design, (weighted, population, per_draw) = fit.sample.design, _curve_scores(fit, outcome, times)
    estimate = design.mean(weighted) / design.mean(population)
    influence = design.weighted(weighted - estimate[..., None] * population) / design.weighted(population).sum()
    of_rows = design.covariance_of_totals(influence.reshape(-1, len(population)).T)
    falling = np.array([isotonic_regression(curve, increasing=False).x for curve in estimate]).clip(0, 1)
    allowance = _allowance(fit, outcome, times, falling, population)
    return Projection(falling.ravel(), of_rows, covariance_of(per_draw), 0, allowance, design.df)


def _curve_scores(fit: DoublyRobustFit, outcome: CensoredTime, times: Array) -> CurveScores:
    sample, treatment, rows, outcomes = fit.sample, fit.treatment, len(fit.sample), list(map(outcome.surviving, times))
    count = min(fit.scores.kept_nuisances.count, MOST_DRAWS, max(LEAST_DRAWS, MOST_CELLS // rows))
    weighted, population = np.zeros((len(treatment.means), len(times), rows)), np.zeros(rows)
    per_draw = np.empty((len(treatment.means), len(times), count))
    for some in batches(count, rows):
        latents = NuisanceDraws({name: kept[:, some].astype(float) for name, kept in fit.scores.kept_nuisances.items()})
        tilt, balancing = treatment.weights(sample.t, latents.propensity, fit.weighting.target)
        tilt = np.ones(balancing.shape) if tilt is None else tilt
        population += tilt.sum(axis=0) / count
        for k, at_time in enumerate(outcomes):
            draws = at_time.with_means(latents)
            residual = treatment.residual(
                at_time.response(at_time.observed(sample), draws, treatment), sample.t, draws.outcome
            )
            scores = np.tensordot(
                treatment.means, treatment.arm_scores(sample.t, tilt * draws.outcome, balancing * residual), 1
            )
            weighted[:, k] += scores.sum(axis=1) / count
            per_draw[:, k, some] = sample.design.mean(scores) / sample.design.mean(tilt)
    return CurveScores(weighted, population, per_draw.reshape(-1, count).T)


def _allowance(fit: DoublyRobustFit, outcome: CensoredTime, times: Array, curves: Matrix, population: Array) -> Matrix:
    """Returns the covariance for what the rows cannot show, as the fit's own average has it, and for few events."""
    sample, design = fit.sample, fit.sample.design
    assert fit.bias_sds is not None
    of_overlap = design.mean(fit.bias_sds.T, population) * fit.weighting.needs_overlap / sample.outcome_sd
    lacks = (outcome.surviving(time).lack_of_follow_up(sample, fit.scores.means, fit.treatment) for time in times)
    of_follow_up = np.transpose([design.mean(lack, population) for lack in lacks])
    level = curves.mean(axis=0)
    biases = (of_overlap[:, None] + UNKNOWN_SD * of_follow_up) * np.sqrt(level * (1 - level))

    balancing = fit.treatment.weights(sample.t, fit.scores.propensity, fit.weighting.target).balancing
    time, event = sample.follow_up
    known = [(fit.assignment == arm) & (event | (time >= times[:, None])) for arm in range(len(curves))]
    rows = np.array(
        [
            [design.effective_rows(balancing * is_known) if is_known.any() else 1 for is_known in of_arm]
            for of_arm in known
        ]
    )
    moved = (rows * curves + FURTHER_EVENTS) / (rows + 2 * FURTHER_EVENTS)
    covariance = np.diag(((moved * (1 - moved) - curves * (1 - curves)) / rows).ravel())
    for (start, stop), bias in zip(pairwise(range(0, curves.size + 1, len(times))), biases, strict=True):
        covariance[start:stop, start:stop] += np.outer(bias, bias)
    return covariance
