"""A summary in words: the answer, then whether to trust it, then the detail."""

import math
import textwrap
from collections.abc import Sequence

import pandas as pd
from scipy.special import chdtrc

from drcate.checks.unadjusted import Unadjusted
from drcate.estimator.reporting.findings import Findings
from drcate.output.rounding import by_stderr, p_statement, plain
from drcate.output.tables import rounded

SHOWN_COVARIATES = 5
WIDTH = 100
DETAILS = ("Its variance", "The basis fits")  # of the estimates, which are shown with the models

Facts = dict[str, str]


def sections_of(findings: Findings) -> dict[str, Facts]:
    samplers = {
        name: f"{findings.models.get(name.split(',')[0], 'flexible')}: {found}"
        for name, found in findings.diagnostics.items()
    }
    sampled = {name.split(",")[0] for name in samplers}
    unsampled = {role: text for role, text in findings.models.items() if role not in sampled}
    return {
        "Estimates": _estimates(findings),
        "Overlap": findings.overlap.in_words(),
        f"Models ({findings.draws} draws)": {name.capitalize(): text for name, text in (unsampled | samplers).items()},
    }


def by_importance(findings: Findings) -> tuple[Facts, Facts, Facts]:
    """The answer, the overlap, and the detail."""
    estimates, overlap, models = sections_of(findings).values()
    details = {label: estimates.pop(label) for label in DETAILS if label in estimates}
    return estimates, overlap, models | details


def _estimates(findings: Findings) -> Facts:
    ate, se, lower, upper = (
        by_stderr(x, findings.ate_se) for x in (findings.ate, findings.ate_se, findings.ate_lower, findings.ate_upper)
    )
    bootstrap, posterior = (by_stderr(x, x) for x in (findings.ate_variance_bootstrap, findings.ate_variance_posterior))
    facts = {"Average effect": f"{ate} (SE {se}; 95% interval {lower} to {upper})"}
    if findings.unadjusted:
        facts |= _unadjusted(findings.unadjusted)
    facts["Rows"] = str(findings.n) + (
        "" if findings.overlap.is_of_a_dose else f", of which {findings.n_treated} treated"
    )
    if findings.design:
        facts["Design"] = "; ".join(f"{plain(count)} {name}" for name, count in findings.design.items())
    facts["No heterogeneity"] = _heterogeneity(findings)
    facts["Its variance"] = f"{bootstrap} bootstrap + {posterior} posterior"
    if unidentified := findings.ate_variance_unidentified:
        cause = "the bias of smoothing" if findings.overlap.is_of_a_dose else "the rows without overlap"
        facts["Its variance"] += f" + {by_stderr(unidentified, unidentified)} for {cause}"
    facts["Its variance"] += ", for the average effect"
    if fit := findings.lack_of_fit:
        facts["The basis fits"] = f"{p_statement(fit.p_value)} (against {fit.terms} further terms, in turn)"
    return facts


def _unadjusted(arms: Unadjusted) -> Facts:
    def shown(value: float) -> str:
        return by_stderr(value, arms.stderr)

    facts = {"Unadjusted": f"{shown(arms.difference)} (SE {shown(arms.stderr)}), the difference of the arms as seen"}
    for side, name in ((1, "Treated"), (0, "Controls")):
        events = f"{arms.events[side]} events; risk" if arms.events else "mean"
        facts[name] = f"{arms.rows[side]} rows; {events} {shown(arms.means[side])}"
    return facts


def _heterogeneity(findings: Findings) -> str:
    statistic, df, p = findings.heterogeneity
    if not df:
        return "not tested, since there are no modifiers to test"
    test = f"chi-square {plain(statistic)}, {df} df"
    if findings.coefficients.empty:
        test += ", for the strongest of several tests; p is adjusted for their number"
    elif not math.isclose(p, chdtrc(df, statistic), rel_tol=1e-6):
        test += "; p is from Hotelling's F, which allows for the number of clusters"
    return f"{p_statement(p)} ({test})"


def as_text(findings: Findings, answers: Sequence[str] = (), checks: Sequence[str] = ()) -> str:
    """`answers` and `checks` are further blocks, which follow the estimates and the warnings."""
    estimates, overlap, details = by_importance(findings)
    blocks = [
        f"{findings.contrast}\n{textwrap.fill(findings.estimand, WIDTH)}",
        facts_block("Estimates", estimates),
        *answers,
        "\n".join(f"Warning: {text}" for text in findings.warnings) or "No check raised a warning.",
        *checks,
        facts_block("Overlap", overlap),
        table_block("Balance (standardised differences; the worst)", findings.balance.head(SHOWN_COVARIATES)),
        table_block("Coefficients", findings.coefficients),
        facts_block(f"Models ({findings.draws} draws)", details),
        "\n".join(f"Note: {note}" for note in findings.notes),
    ]
    return "\n\n".join(filter(None, blocks))


def facts_block(heading: str, facts: Facts) -> str:
    return "\n".join([heading, *(f"  {name:<17} {text}" for name, text in facts.items())])


def table_block(heading: str, table: pd.DataFrame) -> str:
    if table.empty:
        return ""
    shown = rounded(table)
    is_plain = table.index.name in ("term", "covariate")
    shown = (
        shown.rename_axis(None)
        if is_plain
        else shown.rename(index=lambda own: plain(own, 4) if isinstance(own, float) else own)
    )
    return f"{heading}\n{textwrap.indent(shown.to_string(), '  ')}"
