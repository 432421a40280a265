"""Mixes of the options of a fit, each with data of its own, for the tests of invariances."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from drcate import estimate_from_draws

ROWS, DRAWS = 360, 6
NEW = pd.DataFrame({"age": [30.0, 55], "dose": [0.2, -0.4], "site": ["a", "c"]})

# Any two of these options meet, both on and off, in one of the mixes.
OPTIONS = ("spline", "overlap", "weights", "clusters", "strata", "known", "gaps", "binary")
MIXES = [
    frozenset(name for name, on in zip(OPTIONS, pattern, strict=True) if on == "1")
    for pattern in ("00000000", "11110000", "11001100", "10101011", "01010111", "00111111")
]
mixes = pytest.mark.parametrize("mix", MIXES, ids=lambda mix: "+".join(sorted(mix)) or "plain")


@dataclass(frozen=True)
class Case:
    mix: frozenset
    table: pd.DataFrame
    draws: np.ndarray  # (3, draws, rows)
    modifiers: tuple = ("age", "dose", "site")

    @classmethod
    def of(cls, mix):
        rng = np.random.default_rng([len(mix), *(name in mix for name in OPTIONS)])
        table = pd.DataFrame({"age": rng.uniform(20, 70, ROWS), "dose": rng.normal(size=ROWS)})
        table["site"], table["group"] = rng.choice(list("abc"), ROWS), rng.choice(["x", "y"], ROWS)
        index = np.array([0.5 * table["dose"], 0.3 * table["dose"] - 0.5, table["age"] / 50 - 0.7])
        draws = expit(index[:, None] + rng.normal(0, 0.1, (3, DRAWS, ROWS)))
        draws[0] = draws[0, 0] if "known" in mix else draws[0]
        table["t"] = rng.random(ROWS) < expit(index[0])
        mean = np.where(table["t"], expit(index[2]), expit(index[1]))
        table["y"] = 1.0 * (rng.random(ROWS) < mean) if "binary" in mix else mean + rng.normal(0, 0.3, ROWS)
        table["dose"] = table["dose"].mask((rng.random(ROWS) < 0.15) & ("gaps" in mix))
        table["weights"] = rng.integers(1, 4, ROWS) if "weights" in mix else 1
        return cls(mix, table.assign(clusters=np.arange(ROWS) // 6, strata=np.arange(ROWS) // 120), draws)

    def rows(self, which):
        return replace(self, table=self.table.iloc[which].reset_index(drop=True), draws=self.draws[..., which])

    def assign(self, **columns):
        return replace(self, table=self.table.assign(**columns))

    def fit(self, **settings):
        settings |= {name: self.table[name] for name in ("y", "t", "weights", *self.mix & {"clusters", "strata"})}
        return estimate_from_draws(
            **{"resamples": 40} | settings,
            **dict(zip(("propensity", "m0", "m1"), self.draws, strict=True)),
            V=self.table[list(self.modifiers)],
            basis="spline" if "spline" in self.mix else "linear",
            weighting="overlap" if "overlap" in self.mix else "none",
            missing="keep",
        )


def assert_alike(found, expected, tolerance=1e-5):
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=tolerance, atol=tolerance / 100, err_msg=name)
