"""The summary of a fit of any kind: the answer, then whether to trust it, then the detail."""

import textwrap
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, is_dataclass
from typing import Any, Literal

import pandas as pd

from drcate.checks.lack_of_fit import LackOfFit
from drcate.checks.overlap import Overlap
from drcate.core.defaults import WeightingName
from drcate.inference.projection import WaldTest
from drcate.nuisance.posterior import Diagnostics
from drcate.output.rounding import plain
from drcate.output.tables import rounded

LABEL_WIDTH = 17
WIDTH = 100
Place = Literal["answer", "check", "variation", "detail"]


@dataclass(frozen=True)
class Section:
    """This is one block of a printed summary or of a report."""

    heading: str
    place: Place
    facts: dict[str, str] = field(default_factory=dict)
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    lines: str = ""  # whose layout matters
    words: str = ""
    aside: str = ""  # which only a report has room for
    figures: tuple[str, ...] = ()  # by the names that a report knows
    most_rows: int | None = None  # that are printed of a table that has the worst first. A report folds it away
    headlines: int = 1  # how many of the estimates' facts a report sets large

    def __str__(self) -> str:
        table = self.table.iloc[: self.most_rows]
        cut = f" (the worst {len(table)} of {len(self.table)})" if len(table) < len(self.table) else ""
        shown = rounded(table.rename_axis(None) if table.index.name in ("term", "covariate") else table)
        width = max([LABEL_WIDTH, *(len(name) + 1 for name in self.facts)])
        facts = (f"{name:<{width}} {text}" for name, text in self.facts.items())
        body = "\n".join(filter(None, [*facts, self.lines, self.words, shown.to_string() if len(table) else ""]))
        return body and f"{self.heading}{cut}\n{textwrap.indent(body, '  ')}"


@dataclass(frozen=True, repr=False, kw_only=True)
class FitSummary:
    """These are the fields of every summary. A kind of fit adds its own, and sets them out in `parts`."""

    n: int
    draws: int
    title: str
    estimand: str
    weighting: WeightingName
    models: dict[str, str]
    diagnostics: dict[str, Diagnostics]
    design: dict[str, float] | None
    missing: dict[str, int] | None
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    parts: dict[str, Section] = field(default_factory=dict)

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
        return {name: _plain(value) for name, value in vars(self).items() if name != "parts"}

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
        return {part.heading: part.facts for part in self.parts.values() if part.facts}

    def rows_in_words(self, detail: str = "") -> dict[str, str]:
        design = "; ".join(f"{plain(count)} {name}" for name, count in (self.design or {}).items())
        return {"Rows": f"{self.n}{detail}"} | ({"Design": design} if design else {})

    def models_in_words(self, details: dict[str, str]) -> Section:
        of_model = {name: name.partition(",")[0] for name in self.diagnostics}
        facts = {name: text for name, text in self.models.items() if name not in of_model.values()}
        for name, found in self.diagnostics.items():
            facts[name] = f"{self.models.get(of_model[name], 'flexible')}: {found}"
        facts = {name.capitalize(): text for name, text in facts.items()}
        return Section(f"Models ({self.draws} draws)", "detail", facts | details)

    def as_text(self, further: Iterable[Section] = ()) -> str:
        """A `further` answer follows the estimates, and a further check comes before the usual ones."""
        further = list(further)

        def at(place: Place, sections: Iterable[Section]) -> list[str]:
            return [str(section) for section in sections if section.place == place]

        parts = self.parts.values()
        blocks = [
            f"{self.title}\n{textwrap.fill(self.estimand, WIDTH)}",
            *at("answer", [*parts, *further]),
            "\n".join(f"Warning: {text}" for text in self.warnings) or "No check raised a warning.",
            *at("check", [*further, *parts]),
            *at("variation", parts),
            *at("detail", parts),
            "\n".join(f"Note: {note}" for note in self.notes),
        ]
        return "\n\n".join(filter(None, blocks))

    def __repr__(self) -> str:
        return self.as_text()


@dataclass(frozen=True)
class Unadjusted:
    """These are the arms as they were seen, the control first. Any sampling weights count in the means alone."""

    difference: float
    stderr: float
    means: tuple[float, float]
    rows: tuple[int, int]
    events: tuple[int, int] | None  # of a binary outcome


@dataclass(frozen=True)
class Instrument:
    """This is what an instrument does to the outcome and to the treatment."""

    name: str
    offer_effect: float
    offer_stderr: float
    compliers: float  # their share
    compliers_stderr: float
    strength: float  # the first stage's F
    uptake: tuple[float, float]  # the shares that were treated, without the offer and with it
    confidence_set: list[tuple[float, float]]  # the pieces of the average's, at 95%


@dataclass(frozen=True, repr=False, kw_only=True)
class Summary(FitSummary):
    """The estimates of a fit, and the checks on them. Print it, read its fields, or take `to_dict()`.

    Attributes
    ----------
    n, n_treated : int
        The rows, and how many of them were treated.
    title, contrast, estimand : str
        What is compared with what, under two names, and what the estimates mean, in words.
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
        The result of `Effects.coefficients`. A flexible effect does not rest on them, and leaves them out if there
        are over 100, or fewer than 5 rows for each.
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
        contrast of doses has none. With an instrument, the arms are those of the offer.
    instrument : dataclass or None
        The offer's own effect and the share of compliers, with their SEs; the first stage's F; each arm's uptake; and
        the pieces of the average's 95% confidence set.
    notes, warnings : list of str
        What was done to the data, and what may make the result mislead.
    parts : dict
        The blocks that it prints.

    Examples
    --------
    >>> summary = fit.summary()
    >>> round(summary.ate, 1), summary.warnings
    (2.1, [])
    """

    contrast: str
    n_treated: int
    ate: float
    ate_se: float
    ate_lower: float
    ate_upper: float
    ate_variance_bootstrap: float
    ate_variance_posterior: float
    ate_variance_unidentified: float
    redrawn_resamples: int
    heterogeneity: WaldTest
    coefficients: pd.DataFrame
    overlap: Overlap
    balance: pd.DataFrame
    lack_of_fit: LackOfFit | None = None
    unadjusted: Unadjusted | None = None
    instrument: Instrument | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Overview(FitSummary):
    """The estimates of a fit of several arms or of a dose, and the checks on them. Print it, or read its fields.

    It has `to_dict` and `sections`, as `Summary` does.

    Attributes
    ----------
    n, draws : int
        The rows, and the posterior draws that were used.
    title, estimand : str
        What was fitted, and what the estimates mean, in words.
    weighting : str
        "none" or "overlap".
    facts : dict
        The single findings, in words.
    estimates : dict
        Under their headings, the arms' means and contrasts, or the curve and its slope.
    overlap : data frame
        For each arm or each range of doses: its rows, its effective rows, and how many were clipped or capped.
    balance : data frame
        Before and after weighting: each covariate's standardised difference between an arm and everyone, or its
        correlation with the dose's rank.
    models, diagnostics, design, missing, notes, warnings, parts
        As in a `Summary`.

    Examples
    --------
    >>> arms = drcate.MultiArmDRLearner().fit(y=y, t=t * (1 + np.arange(1000) % 2), X=X)
    >>> arms.summary().overlap.index.tolist()
    [0, 1, 2]
    """

    facts: dict[str, str]
    estimates: dict[str, pd.DataFrame]
    overlap: pd.DataFrame
    balance: pd.DataFrame


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return value.reset_index().to_dict("records")
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, WaldTest):
        return value._asdict()
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
