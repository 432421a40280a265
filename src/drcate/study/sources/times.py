"""Scenarios of formulas whose outcome is a time to an event, which may be censored."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from drcate.core.arrays import Array, PerRow
from drcate.study.sources.datasets import Dataset
from drcate.study.sources.mechanisms import FormulaMechanism
from drcate.study.sources.responses import EACH_ROW, FormulaError, Outcome, Responses

NOISES = ndtri((np.arange(400) + 0.5) / 400)  # over which a restricted mean is taken


@dataclass(frozen=True)
class TimeResponses(Responses):
    """The formula "effect" is the time. The baseline and the effect that it gives are of the restricted mean."""

    horizon: float = np.inf

    def draw(
        self, outcome: Outcome, df: float | None, rng: np.random.Generator, units: Array | slice = EACH_ROW
    ) -> tuple[PerRow, PerRow, PerRow]:
        t = self._assigned(rng, units)
        return t, self.times("effect", t, rng.standard_normal(self.rows)), self.evaluate("effect")

    def evaluate(self, name: str, t: PerRow | None = None, low: float = -np.inf, high: float = np.inf) -> PerRow:
        if name == "effect":
            return self._restricted_mean(1) - self._restricted_mean(0)
        return self._restricted_mean(0) if name == "baseline" else super().evaluate(name, t, low, high)

    def times(self, name: str, t: PerRow | float, noise: PerRow | float) -> PerRow:
        times = np.broadcast_to(self.formulas[name]({**self.variables, "t": t, "noise": noise}), self.rows)
        if not (times >= 0).all():
            raise FormulaError(
                "time" if name == "effect" else name, "is negative or NaN in some rows. Wrap it in exp()."
            )
        return times

    def _restricted_mean(self, t: float) -> PerRow:
        total = np.zeros(self.rows)
        for noise in NOISES:
            total += np.minimum(self.times("effect", t, noise), self.horizon)
        return total / len(NOISES)


@dataclass(frozen=True)
class TimeMechanism(FormulaMechanism):
    horizon: float = np.inf

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset:
        sample, effect = super().draw(n, rng, replicate)
        lost = self._responses(sample.x).times("censoring", sample.t, rng.standard_normal(n))
        followed = np.minimum(sample.y, lost)
        return Dataset(replace(sample, y=followed, event=sample.y <= lost, horizon=self.horizon), effect)

    def _responses(self, x: Array) -> TimeResponses:
        return TimeResponses(**vars(super()._responses(x)), horizon=self.horizon)
