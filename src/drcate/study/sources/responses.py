"""The treatment and the outcome that a scenario's formulas give to any covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from drcate.core.arrays import Array, PerRow
from drcate.core.errors import DrcateError
from drcate.study.sources.datasets import Truth
from drcate.study.sources.formula import Formula

Outcome = Literal["continuous", "binary"]
ROUNDING = 1e-12
EACH_ROW = slice(None)


class FormulaError(DrcateError):
    def __init__(self, formula: str, problem: str) -> None:
        super().__init__(f"The {'chance of sampling' if formula == 'sampled' else formula} {problem}")
        self.formula = formula


@dataclass(frozen=True)
class Responses:
    """These are the formulas at some rows. `variables` has a column or a number for each name in them."""

    formulas: dict[str, Formula]
    variables: Mapping[str, Any]
    rows: int
    seen: Mapping[str, Any] | None = None  # the variables as the methods see them, if some have gaps

    def draw(
        self, outcome: Outcome, df: float | None, rng: np.random.Generator, units: Array | slice = EACH_ROW
    ) -> tuple[PerRow, PerRow, PerRow]:
        """Returns the treatment, the outcome and the true effect. Rows in one of `units` are treated together."""
        n, t = self.rows, self._assigned(rng, units)
        effect = self.effect_at(t)
        if outcome == "binary":
            return t, (rng.random(n) < self._control_risk(effect) + self.added(effect, t)).astype(float), effect
        noise = rng.standard_normal(n) if df is None else rng.standard_t(df, n) * np.sqrt((df - 2) / df)
        mean = self.evaluate("baseline") + self.added(effect, t)
        return t, mean + self.evaluate("noise_sd", t, low=0) * noise, effect

    def effect_at(self, t: PerRow) -> PerRow:
        return self.evaluate("effect")

    def added(self, effect: PerRow, t: PerRow) -> PerRow:
        """Returns what a row's treatment adds to its baseline."""
        return effect * t

    def evaluate(self, name: str, t: PerRow | None = None, low: float = -np.inf, high: float = np.inf) -> PerRow:
        variables = self.seen if self.seen and name in ("propensity", "effect") else self.variables
        variables = variables if t is None else {"t": t, **variables}
        values = np.broadcast_to(self.formulas[name](variables), self.rows)
        if len(bad := np.flatnonzero(~np.isfinite(values) | (values < low) | (values > high))):
            raise _out_of_range(name, values[bad[0]], self._row(name, bad[0]), high)
        return values

    def chance_of_sampling(self, t: PerRow, y: PerRow) -> PerRow:
        chance = replace(self, variables={**self.variables, "y": y}).evaluate("sampled", t, low=0, high=1)
        if not chance.all():
            raise FormulaError("sampled", "is 0 for some rows, which no weight can stand for. Keep it above 0.")
        return chance

    def truth(self, effect: PerRow) -> Truth:
        baseline = self.evaluate("baseline")
        return Truth(self.evaluate("propensity"), baseline, baseline + effect)

    def overlap_weights(self) -> PerRow:
        """Returns how much each row counts in the overlap population."""
        chance = self.evaluate("propensity")
        return chance * (1 - chance)

    def known_propensity(self) -> PerRow:
        chance = np.array(self.evaluate("propensity"), float)
        if chance.min() == 0 or chance.max() == 1:
            raise FormulaError("propensity", "is 0 or 1 for some rows, so it cannot be known. Keep it between them.")
        return chance

    def _assigned(self, rng: np.random.Generator, units: Array | slice) -> PerRow:
        return (rng.random(self.rows)[units] < self.evaluate("propensity", low=0, high=1)).astype(float)

    def _control_risk(self, effect: PerRow) -> PerRow:
        risk = self.evaluate("baseline", low=0, high=1)
        if len(bad := np.flatnonzero(np.abs(risk + effect - 0.5) > 0.5 + ROUNDING)):
            raise FormulaError(
                "effect",
                f"makes the treated risk, baseline + effect, {(risk + effect)[bad[0]]:.3g}"
                f"{_where(self._row('effect', bad[0]))}, outside [0, 1]. Write it as a difference of two risks.",
            )
        return risk

    def _row(self, formula: str, row: int) -> dict[str, float]:
        columns = [name for name in sorted(self.formulas[formula].names) if np.ndim(self.variables.get(name, 0))]
        return {name: self.variables[name][row] for name in columns[:4]}


def _out_of_range(formula: str, value: float, row: dict[str, float], high: float) -> FormulaError:
    if not np.isfinite(value):
        what = "NaN" if np.isnan(value) else "infinite"
        return FormulaError(formula, f"is {what}{_where(row)}. Keep logs, roots and divisions within their domains.")
    remedy = "outside [0, 1]. Wrap it in Phi() or expit()" if high == 1 else "below 0. Wrap it in abs()"
    return FormulaError(formula, f"is {value:.3g}{_where(row)}, {remedy}.")


def _where(row: dict[str, float]) -> str:
    return " at " + ", ".join(f"{name} = {number:.3g}" for name, number in row.items()) if row else ""
