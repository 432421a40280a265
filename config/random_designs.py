"""Designs that nobody chose: each replicate draws its covariates, its three functions and its kind of outcome."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr

POPULATION = 50_000  # further rows, which standardise the functions and give the true average
MOST_COVARIATES = 1000
MOST_ACTIVE = 30
LEAST_EXPECTED = 20  # treated rows, and events

WIDTHS = {"3 to 10": 0.35, "11 to 50": 0.3, "51 to 200": 0.15, "half the rows to twice": 0.2}
COLUMNS = ("normal", "mixed", "ticked or blank", "categories as text", "categories as codes")
PROPENSITIES = ("constant", "lines", "curves", "products", "steps")
BASELINES = ("lines", "many lines", "curves", "products", "steps")
EFFECTS = ("constant", "lines", "curves", "products", "steps", "slope in a subgroup")
OUTCOMES = ("normal", "heavy-tailed", "amounts", "counts", "common events", "rare events")
CURVES = (np.square, np.abs, lambda x: np.sin(2 * x), lambda x: np.tanh(2 * x), lambda x: np.maximum(x, 0))


def draw(n, rng):
    """Every replicate is a design of its own, drawn at random, with one data set."""
    width, p = _width(n, rng)
    factors = {"covariates": width, "columns": rng.choice(COLUMNS), "outcome": rng.choice(OUTCOMES)}
    forms = {"propensity": PROPENSITIES, "baseline": BASELINES, "effect": EFFECTS}
    factors |= {name: rng.choice(options) for name, options in forms.items()}
    table, active = _covariates(n, p, factors["columns"], rng)

    # The first column is in all the functions that vary, so it confounds. The next few often do.
    shared = active[:, : rng.integers(3, 9)]
    of_treatment, _ = _function(factors["propensity"], shared, rng)
    baseline, _ = _function(factors["baseline"], active if factors["baseline"] == "many lines" else shared, rng)
    baseline = _standardised(baseline + rng.uniform(-0.7, 0.7) * of_treatment)
    order = rng.permutation(shared.shape[1])
    shape, used = _function(factors["effect"], shared[:, order], rng)
    shift = rng.choice([0, 1, -1], p=[0.2, 0.5, 0.3]) * rng.uniform(0.2, 1) + rng.uniform(0.2, 1) * shape

    is_poor = factors["propensity"] != "constant" and rng.random() < 0.25
    share = max(LEAST_EXPECTED / n, rng.choice([rng.uniform(0.15, 0.5), _log_uniform(0.005, 0.15, rng)]))
    propensity = _with_mean(share, of_treatment * (rng.uniform(1.5, 3) if is_poor else rng.uniform(0.3, 1)), expit)
    factors["overlap"] = "poor" if is_poor else "fair"
    factors["treated"] = "under 3%" if share < 0.03 else "3% to 15%" if share < 0.15 else "15% to a half"
    t = rng.random(n) < propensity[:n]

    m0, m1, y = _outcome(factors["outcome"], baseline * rng.uniform(0.5, 2), shift, t, rng)
    # Through a link, the effect varies with all that the baseline does.
    has_few = factors["outcome"] in OUTCOMES[:2] and rng.random() < 0.4
    factors["modifiers"] = "a few" if has_few else "all"
    modifiers = list(table.columns[np.union1d(order[used], order[:2])]) if has_few else None
    truth = {"effect": (m1 - m0)[:n], "propensity": propensity[:n], "m0": m0[:n], "m1": m1[:n], "ate": np.mean(m1 - m0)}
    return {"x": table.iloc[:, rng.permutation(p)], "t": t, "y": y, "modifiers": modifiers, "factors": factors, **truth}


def _log_uniform(low, high, rng):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _standardised(values):
    """Returns the values in sds, held within 4 of them so that a link gives no absurd mean."""
    return ((values - values.mean()) / (values.std() or 1)).clip(-4, 4)


def _with_mean(mean, index, link):
    return link(index + brentq(lambda level: link(index + level).mean() - mean, -30, 30, xtol=1e-4))


def _width(n, rng):
    limits = dict(zip(WIDTHS, [(3, 11), (11, 51), (51, 201), (n // 2, min(2 * n, MOST_COVARIATES) + 1)], strict=True))
    chances = np.array([WIDTHS[name] * (low < high) for name, (low, high) in limits.items()])
    width = rng.choice(list(WIDTHS), p=chances / chances.sum())
    return width, int(_log_uniform(*limits[width], rng))


def _covariates(n, p, columns, rng):
    """Returns the table that a user would have, and the numbers by which its first columns act in the population."""
    common, loading = rng.standard_normal(n + POPULATION), rng.uniform(0, 0.7)
    table, active = {}, []
    for j in range(p):
        rows = len(common) if j < MOST_ACTIVE else n
        normal = loading * common[:rows] + np.sqrt(1 - loading**2) * rng.standard_normal(rows)
        kind = "normal" if columns == "normal" else rng.choice(["normal", "skewed", "counts", "flags"])
        shown, acting = _column(columns if columns in COLUMNS[2:] and j in (0, 3) else kind, normal, n, rng)
        table[f"x{j + 1}"] = shown[:n]
        active += [_standardised(acting)] if j < MOST_ACTIVE else []
    return pd.DataFrame(table), np.column_stack(active)


def _column(kind, normal, n, rng):
    if kind == "normal":
        return 10 ** rng.uniform(-1, 2) * (normal + rng.uniform(0, 5)), normal
    if kind == "skewed":
        amounts = np.exp(rng.uniform(0.5, 1.5) * normal)
        return amounts, amounts if rng.random() < 0.5 else normal
    if kind == "counts":
        counts = rng.poisson(_log_uniform(0.5, 20, rng) * np.exp(0.5 * normal))
        return counts, counts
    if kind in ("flags", "ticked or blank"):
        flags = ndtr(normal) < rng.uniform(0.1, 0.6)
        return 1 * flags if kind == "flags" else np.where(flags, "yes", None), flags
    count = int(_log_uniform(3, min(200, n / 12), rng))
    codes = rng.choice(count, len(normal), p=rng.dirichlet(np.full(count, 4)))
    shown = 1 + codes if kind == "categories as codes" else np.char.add("site ", codes[:n].astype(str))
    return shown, rng.standard_normal(count)[codes]


def _function(form, x, rng):
    """Returns a standardised function of the first column and some others, and which columns those are."""
    count = (
        x.shape[1] if form == "many lines" else rng.integers(2 if form in EFFECTS[3:] else 1, min(5, x.shape[1]) + 1)
    )
    used = np.append(0, 1 + rng.permutation(x.shape[1] - 1)[: count - 1])
    columns, weights = x[:, used].T, rng.choice([-1, 1], count) * rng.uniform(0.4, 1, count)
    above = columns > np.array([np.quantile(column, rng.uniform(0.2, 0.8)) - 1e-9 for column in columns])[:, None]
    above = np.where(above.all(axis=1, keepdims=True), columns > columns.min(axis=1, keepdims=True), above)
    match form:
        case "constant":
            return np.zeros(len(x)), used
        case "curves":
            columns = np.array([_standardised(CURVES[rng.integers(len(CURVES))](column)) for column in columns])
        case "products":
            columns = np.vstack([0.5 * columns[0], columns[1:] * columns[:-1]])
        case "steps":
            columns = np.vstack([above[0], above[1:] & (above[:-1] | (rng.random((count - 1, 1)) < 0.5))])
        case "slope in a subgroup":
            columns = np.vstack([0.3 * columns[0], above[0] * columns[1], 0.3 * columns[2:]])
    return _standardised(weights @ columns), used


def _outcome(kind, baseline, shift, t, rng):
    """Returns the two means in the population, and the outcomes of the sample, which is its first rows."""
    n = len(t)
    if kind in ("normal", "heavy-tailed"):
        m0, m1 = baseline, baseline + shift
    elif kind in ("amounts", "counts"):
        m0 = (5000 if kind == "amounts" else _log_uniform(0.3, 10, rng)) * np.exp(0.35 * baseline)
        m1 = m0 * np.exp(0.35 * shift)
    else:
        risk = rng.uniform(0.15, 0.5) if kind == "common events" else max(LEAST_EXPECTED / n, rng.uniform(0.01, 0.05))
        m0 = _with_mean(risk, 0.7 * baseline, expit)
        m1 = expit(np.log(m0 / (1 - m0)) + 0.7 * shift)
    mean = np.where(t, m1[:n], m0[:n])
    match kind:
        case "normal":
            y = mean + np.exp(rng.choice([0, 0.3]) * (_standardised(baseline)[:n] + t)) * rng.standard_normal(n)
        case "heavy-tailed":
            y = mean + 0.7 * rng.standard_t(3, n)
        case "amounts":
            sd, paying = rng.uniform(0.5, 1.2), rng.choice([1, 0.7])
            y = mean * rng.lognormal(-(sd**2) / 2, sd, n) * (rng.random(n) < paying) / paying
        case "counts":
            shape = _log_uniform(1, 20, rng)
            y = rng.poisson(mean * rng.gamma(shape, 1 / shape, n))
        case _:
            y = rng.random(n) < mean
    return m0, m1, 1.0 * y
