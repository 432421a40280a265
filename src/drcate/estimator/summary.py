"""The estimates of a fit, and the checks that say whether to trust them."""

import textwrap
import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from drcate.checks.lack_of_fit import LackOfFit, measure_lack_of_fit
from drcate.checks.overlap import Overlap, balance_table, measure_overlap, row_weights
from drcate.core.errors import DrcateWarning
from drcate.core.sampling import SamplingDesign
from drcate.estimator import doubts
from drcate.estimator.fitting import heterogeneity_of
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.projection import WaldTest, multiplier
from drcate.inference.treatments.binary import Weighting
from drcate.inputs.data import Data
from drcate.nuisance.diagnostics import Diagnostics
from drcate.output.rounding import by_stderr, p_statement, p_value, plain

OF_THE_AVERAGE = {
    "none": "The average effect is over the whole population.",
    "overlap": "The average effect is over the overlap population, which weights each row by e(1 - e), and so needs "
    "a right propensity model.",
}
ESTIMANDS = {
    "none": f"{OF_THE_AVERAGE['none']} The conditional effect is a projection on the basis.",
    "overlap": f"{OF_THE_AVERAGE['overlap']} Where the basis is wrong, the conditional effect is a projection with "
    "those weights.",
}
FLEXIBLE = {
    "outcome model": "The conditional effect is the outcome model's, moved to that average, so its shape rests on "
    "that model.",
    "second stage": "The conditional effect is a regression of the pseudo-outcomes on the modifiers, of no fixed form.",
    "intervals": "Its intervals are posterior ones. They are checked by simulation, and the paper's theorem does not "
    "cover them.",
}
SHOWN_COVARIATES = 5
IN_UNITS = ("estimate", "effect", "mean", "stderr", "lower", "upper", "lower_bound", "upper_bound")


@dataclass(frozen=True, repr=False)
class Summary:
    """The estimates of a fit, and the checks on them. Print it, read its fields, or take `to_dict()`.

    Attributes
    ----------
    n, n_treated : int
        The rows, and how many of them were treated.
    contrast, estimand : str
        What is compared with what, and what the estimates mean, in words.
    weighting : str
        "none" or "overlap".
    models : dict
        The propensity model and the outcome model, in words.
    draws : int
        How many posterior draws were used.
    ate, ate_se, ate_lower, ate_upper : float
        The average effect, its SE and its 95% interval.
    ate_variance_bootstrap, ate_variance_posterior, ate_variance_unidentified : float
        The parts of its variance: from the rows, from the draws, and for any rows without overlap.
    redrawn_resamples : int
        How many bootstrap resamples could not fit the basis, and were drawn again.
    heterogeneity : named tuple
        The result of `Effects.heterogeneity_test`.
    coefficients : data frame
        The result of `Effects.coefficients`.
    overlap : dataclass
        Each arm's range of propensities and effective rows, and the shares that are extreme and clipped.
    balance : data frame
        Each covariate's standardised difference between the arms, before and after weighting.
    diagnostics : dict
        For each sampler, its worst R-hat and effective sample size, and its divergences.
    lack_of_fit : dataclass or None
        The term that the basis lacks most, and its p-value. It is None where no basis is richer.
    design, missing : dict or None
        The counts of any clusters and strata, and of the gaps that were kept in each covariate.
    notes, warnings : list of str
        What was done to the data, and what may make the result mislead.

    Examples
    --------
    >>> summary = fit.summary()
    >>> round(summary.ate, 1), summary.warnings
    (2.1, [])
    """

    n: int
    n_treated: int
    contrast: str
    weighting: Weighting
    estimand: str
    models: dict[str, str]
    draws: int
    ate: float
    ate_se: float
    ate_lower: float
    ate_upper: float
    ate_variance_bootstrap: float
    ate_variance_posterior: float
    redrawn_resamples: int
    heterogeneity: WaldTest
    coefficients: pd.DataFrame
    overlap: Overlap
    balance: pd.DataFrame
    diagnostics: dict[str, Diagnostics]
    notes: list[str]
    warnings: list[str]
    lack_of_fit: LackOfFit | None = None
    ate_variance_unidentified: float = 0.0
    design: dict[str, float] | None = None
    missing: dict[str, int] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values, as in summary.json.

        Returns
        -------
        dict
            Tables become lists of rows.

        Examples
        --------
        >>> fit.summary().to_dict()["n"]
        1000
        """
        return vars(self) | {
            "heterogeneity": self.heterogeneity._asdict(),
            "coefficients": self.coefficients.reset_index().to_dict("records"),
            "lack_of_fit": self.lack_of_fit and asdict(self.lack_of_fit),
            "overlap": asdict(self.overlap),
            "balance": self.balance.reset_index().to_dict("records"),
            "diagnostics": {name: asdict(diagnostics) for name, diagnostics in self.diagnostics.items()},
        }

    def sections(self) -> dict[str, dict[str, str]]:
        """The findings in words, as the summary prints them.

        Returns
        -------
        dict
            For each heading, a dict from a label to its text.

        Examples
        --------
        >>> list(fit.summary().sections())
        ['Estimates', 'Overlap', 'Models (1000 draws)']
        """
        test = self.heterogeneity
        ate, se, lower, upper = (
            by_stderr(x, self.ate_se) for x in (self.ate, self.ate_se, self.ate_lower, self.ate_upper)
        )
        bootstrap, posterior = (by_stderr(x, x) for x in (self.ate_variance_bootstrap, self.ate_variance_posterior))
        estimates = {
            "Rows": f"{self.n}, of which {self.n_treated} treated",
            "Average effect": f"{ate} (SE {se}; 95% interval {lower} to {upper})",
            "Its variance": f"{bootstrap} bootstrap + {posterior} posterior",
            "No heterogeneity": f"{p_statement(test.p_value)} (chi-square {plain(test.statistic)}, {test.df} df)",
        }
        if self.design:
            estimates["Design"] = "; ".join(f"{plain(count)} {name}" for name, count in self.design.items())
        if unidentified := self.ate_variance_unidentified:
            estimates["Its variance"] += f" + {by_stderr(unidentified, unidentified)} for the rows without overlap"
        if fit := self.lack_of_fit:
            estimates["The basis fits"] = f"{p_statement(fit.p_value)} (against {fit.terms} further terms, in turn)"
        samplers = {
            name: f"{self.models.get(name.split(',')[0], 'flexible')}: {found}"
            for name, found in self.diagnostics.items()
        }
        sampled = {name.split(",")[0] for name in samplers}
        unsampled = {role: text for role, text in self.models.items() if role not in sampled}
        return {
            "Estimates": estimates,
            "Overlap": self.overlap.in_words(),
            f"Models ({self.draws} draws)": {name.capitalize(): text for name, text in (unsampled | samplers).items()},
        }

    def __repr__(self) -> str:
        blocks = [f"{self.contrast}\n{textwrap.fill(self.estimand, 100)}"]
        for heading, facts in self.sections().items():
            blocks.append("\n".join([heading, *(f"  {name:<17} {text}" for name, text in facts.items())]))
        worst = self.balance.head(SHOWN_COVARIATES)
        for heading, table in {
            "Coefficients": rounded(self.coefficients),
            "Balance (standardised differences; the worst)": rounded(worst),
        }.items():
            if len(table):
                text = table.rename_axis(None).to_string()
                blocks.append(f"{heading}\n{textwrap.indent(text, '  ')}")
        remarks = [*(f"Note: {note}" for note in self.notes), *(f"Warning: {text}" for text in self.warnings)]
        return "\n\n".join([*blocks, "\n".join(remarks)]).rstrip()


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """As text for reading. An estimate and its limits are rounded by their row's SE."""

    def shown(name: str) -> list[str]:
        if name in IN_UNITS and "stderr" in table:
            return list(map(by_stderr, table[name], table["stderr"]))
        if name.startswith(("robustness", "c_")):
            return [f"{value:.1%}" for value in table[name]]
        if name == "effect_sd" or (name in IN_UNITS and "lower_bound" in table):
            return [plain(value, 3) for value in table[name]]
        if name == "p_value":
            return list(map(p_value, table[name]))
        return [f"{value:z.2f}" if isinstance(value, float) else str(value) for value in table[name].tolist()]

    return pd.DataFrame({name: shown(name) for name in table}, table.index)


def coefficient_table(fit: DoublyRobustFit, alpha: float) -> pd.DataFrame:
    change, df = fit.basis.to_original_units, fit.cate.df
    estimate, stderr = fit.cate.effect(change), fit.cate.stderr(change)
    posterior = np.sum(change @ fit.cate.posterior_covariance * change, axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = {
            "estimate": estimate,
            "stderr": stderr,
            "lower": estimate - multiplier(alpha, df) * stderr,
            "upper": estimate + multiplier(alpha, df) * stderr,
            "p_value": 2 * stdtr(df, -np.abs(estimate / stderr)),
            "posterior_share": posterior / stderr**2,
        }
    table = pd.DataFrame(columns, pd.Index(fit.basis.names, name="term"))
    return table.iloc[:0] if fit.flexible else table


def summarise(
    data: Data,
    fit: DoublyRobustFit,
    weighting: Weighting,
    clip: float,
    draws: int,
    models: dict[str, str],
    diagnostics: dict[str, Diagnostics],
) -> Summary:
    t, propensity = data.sample.t, fit.row_means("propensity")
    sampling, clip = data.sample.design, clip if data.sample.propensity is None else 0
    weights = row_weights(t, propensity, weighting, clip) * sampling.row_weights(len(t))
    overlap = measure_overlap(t, propensity, weights, fit.row_means("clipped"), clip if weighting == "none" else 0)
    ate, ate_se = float(fit.ate.coefficients[0]), float(np.sqrt(fit.ate.covariance[0, 0]))
    outcome = data.outcome if data.event is None else f"the risk of {data.outcome} = {data.event} (a risk difference)"
    redrawn = fit.cate.redrawn_resamples
    balance = balance_table(data.sample.x, data.covariate_names, t, weights, sampling.weights)
    v, design = data.sample.v, fit.design(data.sample.v)
    estimand, misfit = ESTIMANDS[weighting], None
    if fit.flexible:
        estimand = " ".join([OF_THE_AVERAGE[weighting], FLEXIBLE[fit.flexible.route], FLEXIBLE["intervals"]])
    else:
        misfit = measure_lack_of_fit(design, v, data.encoder.names, fit.mean_pseudo_outcomes, fit.kept_draws, sampling)
    notes = list(data.notes)
    if redrawn:
        notes.append(f"{redrawn} bootstrap resamples lacked a rare category, and were redrawn.")
    return Summary(
        n=len(t),
        n_treated=int(t.sum()),
        contrast=f"Effect of {data.treatment} = {data.treated}, against {data.control}, on {outcome}",
        weighting=weighting,
        estimand=estimand,
        models=models,
        draws=draws,
        ate=ate,
        ate_se=ate_se,
        ate_lower=ate - multiplier(0.05, sampling.df) * ate_se,
        ate_upper=ate + multiplier(0.05, sampling.df) * ate_se,
        ate_variance_bootstrap=float(fit.ate.bootstrap_covariance[0, 0]),
        ate_variance_posterior=float(fit.ate.posterior_covariance[0, 0]),
        redrawn_resamples=redrawn,
        heterogeneity=heterogeneity_of(fit, data.sample),
        coefficients=coefficient_table(fit, 0.05),
        overlap=overlap,
        balance=balance,
        diagnostics=diagnostics,
        notes=notes,
        warnings=[
            *doubts.about_values(data),
            *overlap.problems(weighting),
            *doubts.about_identification(data, fit, weighting),
            *doubts.about_balance(data, balance, overlap),
            *doubts.about_clusters(fit),
            *doubts.about_basis(misfit),
            *(doubts.about_risks(data, fit.conditional.effect(design)) if data.event is not None else ()),
            *doubts.about_mixing(diagnostics),
            *data.warnings,
        ],
        lack_of_fit=misfit,
        ate_variance_unidentified=float(np.sum(fit.ate.unidentified_covariance)),
        design=_describe_design(sampling) or None,
        missing=(data.covariates and data.covariates.gaps.counts) or None,
    )


def _describe_design(design: SamplingDesign) -> dict[str, float]:
    counts = {name: getattr(design, name) for name in ("clusters", "strata")}
    facts: dict[str, float] = {name: int(numbers.max() + 1) for name, numbers in counts.items() if numbers is not None}
    if design.clusters is not None:
        facts["degrees of freedom"] = int(design.df)
    if design.weights is not None:
        facts["effective rows under the weights"] = round(design.weights.sum() ** 2 / np.sum(design.weights**2))
    return facts


def raise_warnings(summary: Summary) -> None:
    """They point at the line that asked for the fit."""
    for message in summary.warnings:
        warnings.warn(message, DrcateWarning, stacklevel=3)
