"""A summary in words."""

import textwrap

from drcate.estimator.reporting.findings import Findings
from drcate.output.rounding import by_stderr, p_statement, plain
from drcate.output.tables import rounded

SHOWN_COVARIATES = 5


def sections_of(findings: Findings) -> dict[str, dict[str, str]]:
    test = findings.heterogeneity
    ate, se, lower, upper = (
        by_stderr(x, findings.ate_se) for x in (findings.ate, findings.ate_se, findings.ate_lower, findings.ate_upper)
    )
    bootstrap, posterior = (by_stderr(x, x) for x in (findings.ate_variance_bootstrap, findings.ate_variance_posterior))
    estimates = {
        "Rows": f"{findings.n}, of which {findings.n_treated} treated",
        "Average effect": f"{ate} (SE {se}; 95% interval {lower} to {upper})",
        "Its variance": f"{bootstrap} bootstrap + {posterior} posterior",
        "No heterogeneity": f"{p_statement(test.p_value)} (chi-square {plain(test.statistic)}, {test.df} df)",
    }
    if findings.design:
        estimates["Design"] = "; ".join(f"{plain(count)} {name}" for name, count in findings.design.items())
    if unidentified := findings.ate_variance_unidentified:
        estimates["Its variance"] += f" + {by_stderr(unidentified, unidentified)} for the rows without overlap"
    if fit := findings.lack_of_fit:
        estimates["The basis fits"] = f"{p_statement(fit.p_value)} (against {fit.terms} further terms, in turn)"
    samplers = {
        name: f"{findings.models.get(name.split(',')[0], 'flexible')}: {found}"
        for name, found in findings.diagnostics.items()
    }
    sampled = {name.split(",")[0] for name in samplers}
    unsampled = {role: text for role, text in findings.models.items() if role not in sampled}
    return {
        "Estimates": estimates,
        "Overlap": findings.overlap.in_words(),
        f"Models ({findings.draws} draws)": {name.capitalize(): text for name, text in (unsampled | samplers).items()},
    }


def as_text(findings: Findings) -> str:
    blocks = [f"{findings.contrast}\n{textwrap.fill(findings.estimand, 100)}"]
    for heading, facts in sections_of(findings).items():
        blocks.append("\n".join([heading, *(f"  {name:<17} {text}" for name, text in facts.items())]))
    worst = findings.balance.head(SHOWN_COVARIATES)
    for heading, table in {
        "Coefficients": rounded(findings.coefficients),
        "Balance (standardised differences; the worst)": rounded(worst),
    }.items():
        if len(table):
            text = table.rename_axis(None).to_string()
            blocks.append(f"{heading}\n{textwrap.indent(text, '  ')}")
    remarks = [*(f"Note: {note}" for note in findings.notes), *(f"Warning: {text}" for text in findings.warnings)]
    return "\n\n".join([*blocks, "\n".join(remarks)]).rstrip()
