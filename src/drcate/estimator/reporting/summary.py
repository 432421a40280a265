"""The estimates of a fit, and the checks that say whether to trust them."""

from dataclasses import asdict
from typing import Any

from drcate.estimator.reporting.findings import Findings
from drcate.estimator.reporting.printing import as_text, sections_of


class Summary(Findings):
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
    unadjusted : dataclass or None
        The plain difference between the arms with its SE, and each arm's mean, rows and events, the control first. A
        fit that an earlier release saved has none.
    notes, warnings : list of str
        What was done to the data, and what may make the result mislead.

    Examples
    --------
    >>> summary = fit.summary()
    >>> round(summary.ate, 1), summary.warnings
    (2.1, [])
    """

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
            "unadjusted": self.unadjusted and asdict(self.unadjusted),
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
        >>> list(fit.summary().sections())[:2]
        ['Estimates', 'Overlap']
        """
        return sections_of(self)

    def __repr__(self) -> str:
        return as_text(self)
