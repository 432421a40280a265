"""The summary of a fit of several arms, or of a dose."""

import textwrap
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from drcate.estimator.reporting.printing import SHOWN_COVARIATES, WIDTH, facts_block, table_block
from drcate.nuisance.diagnostics import Diagnostics
from drcate.output.rounding import plain


@dataclass(frozen=True, repr=False)
class Overview:
    """The estimates of a fit of several arms or of a dose, and the checks on them. Print it, or read its fields.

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
    models, diagnostics, design, notes, warnings
        As in a `Summary`.

    Examples
    --------
    >>> arms = drcate.MultiArmDRLearner().fit(y=y, t=t * (1 + np.arange(1000) % 2), X=X)
    >>> arms.summary().overlap.index.tolist()
    [0, 1, 2]
    """

    n: int
    draws: int
    title: str
    estimand: str
    weighting: str
    facts: dict[str, str]
    estimates: dict[str, pd.DataFrame]
    overlap: pd.DataFrame
    balance: pd.DataFrame
    models: dict[str, str]
    diagnostics: dict[str, Diagnostics]
    design: dict[str, float] | None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values, as in summary.json.

        Returns
        -------
        dict
            Tables become lists of rows.

        Examples
        --------
        >>> arms.summary().to_dict()["n"]
        1000
        """
        return vars(self) | {
            "estimates": {name: table.reset_index().to_dict("records") for name, table in self.estimates.items()},
            "overlap": self.overlap.reset_index().to_dict("records"),
            "balance": self.balance.reset_index().to_dict("records"),
            "diagnostics": {name: asdict(diagnostics) for name, diagnostics in self.diagnostics.items()},
        }

    def __repr__(self) -> str:
        return overview_as_text(self)


def facts_of(overview: Overview) -> dict[str, str]:
    design = "; ".join(f"{plain(count)} {name}" for name, count in (overview.design or {}).items())
    return overview.facts | {"Rows": str(overview.n)} | ({"Design": design} if design else {})


def models_of(overview: Overview) -> dict[str, str]:
    found = {role.capitalize(): text for role, text in overview.models.items()}
    for name, diagnostics in overview.diagnostics.items():
        found[name.capitalize()] = f"{overview.models.get(name.split(',')[0], 'flexible')}: {diagnostics}"
    return found


def overview_as_text(overview: Overview, answers: Sequence[str] = (), checks: Sequence[str] = ()) -> str:
    """In the order of `as_text`."""
    blocks = [
        f"{overview.title}\n{textwrap.fill(overview.estimand, WIDTH)}",
        facts_block("Estimates", facts_of(overview)),
        *(table_block(heading, table) for heading, table in overview.estimates.items()),
        *answers,
        "\n".join(f"Warning: {text}" for text in overview.warnings) or "No check raised a warning.",
        *checks,
        table_block("Overlap", overview.overlap),
        table_block("Balance (the worst)", overview.balance.head(SHOWN_COVARIATES)),
        facts_block(f"Models ({overview.draws} draws)", models_of(overview)),
        "\n".join(f"Note: {note}" for note in overview.notes),
    ]
    return "\n\n".join(filter(None, blocks))
