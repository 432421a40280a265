"""The designs of Athey, Tibshirani and Wager (2019) with an instrument, and EconML's DRIV as a method."""

import numpy as np
from scipy.special import expit


def athey(n, rng, design):
    """The additive design has 10 covariates, and the joint one 20."""
    x, hidden = rng.standard_normal((n, 10 if design == "additive" else 20)), rng.standard_normal(n)
    offer = rng.random(n) < 2 / 3
    t = offer & (rng.random(n) < expit(hidden))
    if design == "additive":
        effect, baseline = x[:, :2].clip(min=0).sum(axis=1), 3 * x[:, 2:4].clip(min=0).sum(axis=1)
    else:
        effect, baseline = x[:, :4].sum(axis=1).clip(min=0), 3 * x[:, 4:6].sum(axis=1).clip(min=0)
    y = baseline + (t - 0.5) * effect + hidden
    return {"x": x, "t": t, "y": y, "instrument": offer, "effect": effect, "ate": np.sqrt(2 / np.pi)}


def driv(sample, at, rng):
    """EconML's forest DRIV, with its defaults."""
    from econml.iv.dr import ForestDRIV

    model = ForestDRIV(discrete_treatment=True, discrete_instrument=True, n_jobs=1, random_state=rng.integers(2**31))
    found = model.fit(sample.y, sample.t, Z=sample.instrument, X=sample.x).effect_inference(at.x)
    return {"effect": found.point_estimate, "stderr": found.stderr}
