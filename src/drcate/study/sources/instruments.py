"""Scenarios of formulas in which the treatment is only offered, and a hidden confounder decides who takes it."""

from dataclasses import dataclass, replace

import numpy as np

from drcate.core.arrays import Array, PerRow
from drcate.study.sources.datasets import Dataset, Truth
from drcate.study.sources.mechanisms import FormulaMechanism
from drcate.study.sources.responses import FormulaError, Responses

HIDDEN, SHARES = np.polynomial.hermite_e.hermegauss(21)


@dataclass(frozen=True)
class InstrumentMechanism(FormulaMechanism):
    """The propensity is that of the offer. The effect has no hidden part, so it is the compliers' effect too."""

    confounding: float = 1.0

    def draw(self, n: int, rng: np.random.Generator, replicate: int = 0) -> Dataset:
        sample, effect = super().draw(n, rng, replicate)
        offer, hidden = sample.t, rng.standard_normal(n)
        without, offered = _uptake(self._responses(sample.x), hidden)
        t = 1.0 * (rng.random(n) < np.where(offer == 1, offered, without))
        y = sample.y + (t - offer) * effect + self.confounding * hidden
        return Dataset(replace(sample, t=t, y=y, instrument=offer, truth=Truth()), effect)

    def _population(self, overlap: bool, *columns: int) -> tuple[Array, PerRow, PerRow]:
        """Each row counts by its chance of being a complier. If there are none, all count alike."""
        names = self.formulas["uptake"].names - {*self.parameters, "offer", "hidden"}
        x, effect, weights = super()._population(overlap, *columns, *(int(name[1:]) - 1 for name in names))
        responses = self.narrowed(x.shape[1])._responses(x)
        shares = SHARES @ [np.diff(_uptake(responses, hidden), axis=0)[0] for hidden in HIDDEN]
        return x, effect, weights * shares if shares.any() else weights


def _uptake(responses: Responses, hidden: PerRow | float) -> list[PerRow]:
    """Returns the chances of taking the treatment, without the offer and with it."""
    at_each = (replace(responses, variables={**responses.variables, "offer": z, "hidden": hidden}) for z in (0.0, 1.0))
    without, offered = (at.evaluate("uptake", low=0, high=1) for at in at_each)
    if (offered < without).any():
        raise FormulaError("uptake", "is lower with the offer in some rows. An offer must turn nobody away.")
    return [without, offered]
