"""What a summary of arms adds when the outcome is censored, or missing in some rows."""

import numpy as np
import pandas as pd

from drcate.checks.overlap import EXTREME
from drcate.estimator.fitted import Fitted
from drcate.estimator.reporting.cautions import NOTABLE_BIAS, typical_rows
from drcate.estimator.reporting.summary import Section
from drcate.inference.score import PartlySeenOutcome

SHOWN_TIMES = (5, 6, 4, 3)  # the first that divides the times evenly, so that they are round
AT_RANDOM = (
    "Rows without an outcome count too. That assumes that, given the arm and the covariates, whether an outcome is "
    "missing says nothing of its value."
)
INDEPENDENT_CENSORING = (
    "This assumes that, given the arm and the covariates, being censored says nothing of when the event would come."
)
OF_CHANCES = (
    "The chances are of {}, for every row if it had that arm. The last column is the share of rows with a chance "
    "under {:g}."
)
OF_CURVES = "The chance of no event by each time if everyone had that arm, with pointwise 95% intervals."


def with_unseen_sections(
    fitted: Fitted, sections: dict[str, Section], curves: pd.DataFrame | None
) -> dict[str, Section]:
    """The curves come straight after the estimates, and the follow-up is the first check."""
    if not isinstance(outcome := fitted.fit.score.outcome, PartlySeenOutcome):
        return sections
    added = {"follow_up": _follow_up(fitted, outcome)}
    if curves is not None:
        times = curves.index.unique("time")
        count = min(SHOWN_TIMES, key=lambda count: len(times) % count > 0)
        shown = times[np.unique(np.ceil(np.arange(1, count + 1) * len(times) / count).astype(int)) - 1]
        table = curves[curves.index.isin(shown, "time")].drop(columns=["band_lower", "band_upper"])
        table = table.rename("{:.6g}".format, level="time")
        added["survival"] = Section(
            "Survival", "answer", table=table, words=OF_CURVES, figures=("survival", "survival_difference")
        )
    return {"estimates": sections["estimates"], **added} | sections


def _follow_up(fitted: Fitted, outcome: PartlySeenOutcome) -> Section:
    data, fit, arms, sample = fitted.data, fitted.fit, fitted.arms, fitted.fit.sample
    chances, members = fit.treatment.means @ outcome.chances_of_being_seen(fit.scores.means), fit.assignment
    counts = {"rows": np.ones(len(sample))}
    if data.follow_up:
        (time, event), last = sample.follow_up, data.follow_up.last
        counts |= {"events": event & (time <= last), "censored": ~sample.is_seen}
        heading, assumption, seen = "Censoring", INDEPENDENT_CENSORING, f"no censoring before {last:.10g}"
    else:
        counts |= {"missing": ~sample.is_seen}
        heading, assumption, seen = "Missing outcomes", AT_RANDOM, "having an outcome"
    lines = [
        {name: sample.design.count(rows * (members == arm)) for name, rows in counts.items()}
        | {
            "lost_share": float(sample.design.mean(~sample.is_seen, members == arm)),
            "least_chance": chances[arm].min(),
            "rarely_seen": float(sample.design.mean(chances[arm] < EXTREME)),
        }
        for arm in arms.order
    ]
    where = typical_rows(data, chances.min(axis=0) < EXTREME)
    words = f"{assumption} {OF_CHANCES.format(seen, EXTREME)}{where}"
    return Section(heading, "check", table=pd.DataFrame(lines, arms.index), words=words)


def about_follow_up(fitted: Fitted) -> list[str]:
    """Warns of each arm in which some rows could hardly have been seen, if they could matter."""
    data, fit, design = fitted.data, fitted.fit, fitted.fit.sample.design
    lack = fit.lack_of_follow_up
    population = fit.treatment.weights(fit.sample.t, fit.scores.propensity, fit.weighting.target).population
    stderr = np.sqrt(np.diag(fit.ate.covariance - fit.ate.unidentified_covariance)).max()
    widened = (
        "" if fit.bias_sds is None else ". The SE is wider for that, but the truth may still lie outside the interval"
    )
    seen, remedy = "having an outcome", "Leave such rows out, and state the narrower population."
    if data.follow_up:
        seen, remedy = "being followed to the end", "Choose an earlier horizon (--horizon), or leave such rows out."
    return [
        f"Little follow-up: with {data.treatment.name} = {fitted.arms.labels[arm]}, {design.mean(lack[arm] > 0):.0%} "
        f"of the rows had almost no chance of {seen}.{typical_rows(data, lack[arm] > 0)} Their outcome is "
        f"extrapolated{widened}. {remedy}"
        for arm in np.flatnonzero(design.mean(fit.follow_up_sds.T, population) > NOTABLE_BIAS * stderr)
    ]
