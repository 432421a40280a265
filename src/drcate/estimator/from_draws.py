"""The estimator on the posterior draws of any sampler."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from drcate.core import defaults
from drcate.core.arrays import Array, batches
from drcate.core.errors import DrcateError, warn
from drcate.estimator.effects import Effects
from drcate.estimator.fitting.settings import FitSettings
from drcate.estimator.fitting.sources import GivenDraws
from drcate.estimator.from_data import result_from
from drcate.estimator.kinds.choosing import make_recipe
from drcate.inference.draws import NuisanceDraws
from drcate.inputs.data import prepare
from drcate.inputs.sampling import DesignColumns


def estimate_from_draws(
    *,
    y: Any,
    t: Any,
    V: Any = None,
    propensity: Any,
    m0: Any,
    m1: Any,
    treated: Any = None,
    basis: defaults.BasisName = defaults.BASIS,
    spline_df: int = defaults.SPLINE_DF,
    weighting: defaults.WeightingName = defaults.WEIGHTING,
    clip: float | None = None,
    resamples: int | None = None,
    seed: int = defaults.SEED,
    weights: Any = None,
    clusters: Any = None,
    strata: Any = None,
    missing: defaults.MissingRule = defaults.MISSING,
) -> Effects:
    """Estimate the conditional average treatment effect from posterior draws of the nuisance functions.

    Estimand: E(Y(1) - Y(0) | V = v), or its projection on the basis if the basis cannot express it.

    Parameters
    ----------
    y, t, V, treated, weights, clusters, strata
        As in `BayesianDRLearner.fit`. With clusters, your models must allow for them too: by a random intercept that
        is left out of the draws, or by cross-fitting whole clusters.
    propensity, m0, m1 : arrays of shape (draws, n)
        Draws of P(T = 1 | X), E(Y | T = 0, X) and E(Y | T = 1, X) at each row. One that is known, such as
        the propensity of a trial, may have shape (n,) or be one number. They are read in batches, so a memory map
        will do.
    basis, spline_df, weighting, clip, resamples, seed, missing
        As in `BayesianDRLearner`.

    Returns
    -------
    Effects
        It has the same methods as a fitted `BayesianDRLearner`.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> v, t = rng.normal(size=500), rng.integers(2, size=500)
    >>> y = 2 * t + rng.normal(size=500)
    >>> m0, m1 = (np.tile(rng.normal(y[t == arm].mean(), 0.06, (100, 1)), 500) for arm in (0, 1))
    >>> round(estimate_from_draws(y=y, t=t, V=v, propensity=0.5, m0=m0, m1=m1).ate())
    2
    """
    settings = FitSettings.checked(
        basis=basis,
        spline_df=spline_df,
        weighting=weighting,
        clip=clip,
        resamples=resamples,
        seed=seed,
        missing=missing,
    )
    data = prepare(y, t, V, None, treated, "V", DesignColumns(weights, clusters, strata), missing == "keep")
    if data.sample.seen is not None:
        raise DrcateError(
            f"{data.outcome} has missing values, which given draws cannot allow for. Use BayesianDRLearner, or drop "
            "those rows."
        )
    if np.isscalar(propensity):
        propensity = np.full(len(data.used), propensity)
    arrays = _draws_by_rows({"propensity": propensity, "m0": m0, "m1": m1}, len(data.used))
    draws = len(arrays["m0"])
    if draws == 1:
        data.warnings.append("With one draw the posterior term of the variance is 0. Give (draws, n) arrays.")
    source = GivenDraws(draws, lambda fold: _checked_batches(arrays, data.used))
    effects = result_from(data, make_recipe(data, settings), source)
    warn(effects.summary().warnings)
    return effects


def _draws_by_rows(passed: dict[str, Any], rows: int) -> dict[str, Array]:
    arrays = {name: np.atleast_2d(values) for name, values in passed.items()}
    draws = max(map(len, arrays.values()))
    for name, array in arrays.items():
        if array.dtype.kind not in "fiu":
            raise DrcateError(f"{name} must hold numbers, not {array.dtype}.")
        if array.ndim != 2 or array.shape[1] != rows or not len(array):
            remedy = "Transpose it." if len(array) == rows else "Stack any chains along the first axis."
            raise DrcateError(f"{name} must have the shape (draws, {rows}), not {array.shape}. {remedy}")
    if {len(array) for array in arrays.values()} - {1, draws}:
        raise DrcateError(f"The numbers of draws differ: { {name: len(a) for name, a in arrays.items()} }. Match them.")
    return {name: np.broadcast_to(array, (draws, rows)) for name, array in arrays.items()}


def _checked_batches(arrays: dict[str, Array], used: Array) -> Iterator[NuisanceDraws]:
    rows = slice(None) if used.all() else used
    for batch in batches(*arrays["m0"].shape):
        for name, array in arrays.items():
            values = array[batch]
            valid = (values >= 0) & (values <= 1) if name == "propensity" else np.isfinite(values)
            if not valid[:, rows].all():
                draw, row = np.argwhere(used & ~valid)[0]
                rule = "a probability, not a logit" if name == "propensity" else "finite"
                raise DrcateError(f"{name}[{batch.start + draw}, {row}] is {values[draw, row]}. It must be {rule}.")
        propensity, *outcome = (array[batch, rows] for array in arrays.values())
        yield NuisanceDraws(propensity=np.array([propensity], np.float64), outcome=np.array(outcome, np.float64))
