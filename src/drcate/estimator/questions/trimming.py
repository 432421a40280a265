"""A fit for the rows that had a fair chance of either arm, from the draws that the whole fit kept."""

from dataclasses import replace

import numpy as np

from drcate.core.arrays import Array
from drcate.core.errors import DrcateError
from drcate.estimator.fitted import Fitted
from drcate.estimator.fitting.assembly import assemble_fit
from drcate.estimator.fitting.held_out import kept_draws
from drcate.estimator.reporting.cautions import naming_rare_categories
from drcate.estimator.reporting.summary import FitSummary
from drcate.inference.stages.flexible import FunctionSums
from drcate.inputs.data import SMALLEST_ARM, restricted


def trim(fitted: Fitted, summary: FitSummary, least: float) -> tuple[Fitted, FitSummary]:
    check_trim(least)
    data, fit, chances = fitted.data, fitted.fit, fitted.fit.chances
    if not fit.scores.kept_nuisances.count:
        raise DrcateError("This fit is from drcate 0.1, which kept too little to trim it. Fit it again.")
    if least * len(chances) >= 1:
        raise DrcateError(f"With {len(chances)} arms, the propensity to trim at must be under 1/{len(chances)}.")
    rows, span = chances.min(axis=0) >= least, f"[{least:g}, {1 - least:g}]"
    if (fewest := min(np.count_nonzero(rows & (fit.assignment == arm)) for arm in range(len(chances)))) < SMALLEST_ARM:
        raise DrcateError(
            f"Only {fewest} rows of an arm have a propensity in {span}. Trim less, or use overlap weights."
        )
    has_own_surface = fit.flexible is not None and fit.flexible.route == "outcome model"
    part = replace(fitted, data=restricted(data, rows, encode_anew=not fit.flexible))
    fitted, found = reassembled(
        part, summary, rows, fit.flexible.function if fit.flexible and has_own_surface else None
    )
    of_which = " for every arm" if len(chances) > 2 else ""
    population = (
        f"Trimmed: the population is only the rows whose propensity{of_which} is in {span}, which are {rows.sum()} of "
        f"{len(rows)}, and {fit.sample.design.mean(rows):.0%} of the untrimmed population."
    )
    estimand = found.estimand.replace(data.population, "that population")
    return fitted, replace(found, estimand=f"{population} {estimand}")


def reassembled(
    fitted: Fitted, summary: FitSummary, rows: Array, surface: FunctionSums | None
) -> tuple[Fitted, FitSummary]:
    """Returns a new fit of `fitted`'s data and recipe, from the draws that its old one kept at these rows."""
    data, fit, recipe = fitted.data, fitted.fit, fitted.recipe
    kept = kept_draws(fit, np.flatnonzero(rows))
    source = replace(
        kept,
        batches_of=lambda fold: map(recipe.outcome.with_means, kept.batches_of(fold)),
        is_widened=fit.bias_sds is not None,
        sees_only_x=recipe.models is not None or surface is not None,
        diagnostics={name: found for name, found in summary.diagnostics.items() if name != "effect"},
        surface=surface,
    )
    with naming_rare_categories(data):
        new, diagnostics = assemble_fit(data.sample, recipe, source, data.encoder.names)
    # The mean over all the draws, by which any rows were chosen.
    new.scores.means["propensity"] = fit.scores.propensity[:, rows]
    fitted = replace(fitted, fit=new)
    return fitted, fitted.summarise(summary.models, diagnostics)


def check_trim(least: float) -> None:
    if not (isinstance(least, float | int | np.number) and 0 < least < 0.5):
        raise DrcateError(
            f"The propensity to trim at must lie between 0 and 0.5, not {least!r}. A usual choice is 0.1."
        )
