"""Designs that nobody chose: each replicate draws its covariates, its three functions and its kind of outcome."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import betaincinv, expit, ndtr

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
DOSES = ("normal", "long-tailed", "bounded", "counts", "rounded")
DOSES += ("heaped at the lowest", "heaped amid", "heaped at the top")
SHAPES = ("line", "log", "plateau", "hump")
TIMES = ("proportional hazards", "lognormal", "crossing", "uneven spread", "some cured")
CENSORING = (*PROPENSITIES, "staggered entry")
FINE_STEPS = 100
CURVES = (np.square, np.abs, lambda x: np.sin(2 * x), lambda x: np.tanh(2 * x), lambda x: np.maximum(x, 0))


def two_arms(n, rng):
    """Every replicate is a design of its own, drawn at random, with one data set."""
    design = Design(n, rng, WIDTHS, effect=EFFECTS)
    shift, used = design.effect()
    is_poor = design.factors["propensity"] != "constant" and rng.random() < 0.25
    share = max(LEAST_EXPECTED / n, rng.choice([rng.uniform(0.15, 0.5), _log_uniform(0.005, 0.15, rng)]))
    propensity = _with_mean(share, design.of_treatment * (rng.uniform(1.5, 3) if is_poor else rng.uniform(0.3, 1)))
    design.factors["overlap"] = "poor" if is_poor else "fair"
    design.factors["treated"] = "under 3%" if share < 0.03 else "3% to 15%" if share < 0.15 else "15% to a half"
    t, m0, m1 = rng.random(n) < propensity[:n], design.mean(0), design.mean(shift)

    # Through a link, the effect varies with all that the baseline does.
    has_few = design.factors["outcome"] in OUTCOMES[:2] and rng.random() < 0.4
    design.factors["modifiers"] = "a few" if has_few else "all"
    truth = {"effect": (m1 - m0)[:n], "propensity": propensity[:n], "m0": m0[:n], "m1": m1[:n], "ate": np.mean(m1 - m0)}
    return design.data(t, t * shift[:n]) | truth | {"modifiers": used if has_few else None}


def drop_out(n, rng):
    """Every replicate is a design of two arms in which some outcomes are missing, by the arm and the covariates."""
    design = Design(n, rng, dict(list(WIDTHS.items())[:3]), effect=EFFECTS, loss=PROPENSITIES)
    (shift, _), t = design.effect(), design.fair_arms()
    lost = _with_mean(share := rng.uniform(0.05, 0.5), design.influences("loss", t, shift))[:n]
    design.factors["lost"] = "under a quarter" if share < 0.25 else "a quarter to a half"
    effect = design.mean(shift) - design.mean(0)
    return design.data(t[:n], (t * shift)[:n]) | {
        "seen": rng.random(n) > lost,
        "effect": effect[:n],
        "ate": effect.mean(),
    }


def instrument(n, rng):
    """Every replicate is a design with an offer of treatment. Who complies goes with the effect and a hidden cause."""
    design = Design(n, rng, dict(list(WIDTHS.items())[:3]), effect=EFFECTS, compliance=PROPENSITIES)
    (shift, _), offer, factors = design.effect(), design.fair_arms(), design.factors
    share = rng.choice([rng.uniform(0.3, 0.9), _log_uniform(0.03, 0.3, rng)], p=[0.7, 0.3])
    factors |= {"offered": factors.pop("treated"), "sides": rng.choice(["one", "two"])}
    factors["compliers"] = "under 10%" if share < 0.1 else "10% to 30%" if share < 0.3 else "30% or more"
    own, _ = _function(factors["compliance"], design.shared, rng)
    complies = _with_mean(share, rng.uniform(-1.2, 1.2, 2) @ [own, _standardised(shift)] * own.any())
    always = (1 - complies) * (factors["sides"] == "two") * rng.uniform(0.1, 0.6)
    # The keenest always take the treatment, and the next comply. Each of the three kinds has a baseline of its own.
    keenness, levels = rng.random(len(shift)), rng.uniform(-1.5, 1.5, 2)
    is_always, is_never = keenness < always, keenness > always + complies
    t = is_always | (offer & ~is_never)
    effect = design.mean(shift) - design.mean(0)
    truth = {"effect": effect[:n], "ate": np.average(effect, weights=complies)}
    return design.data(t[:n], (t * shift + levels @ [is_always, is_never])[:n]) | truth | {"instrument": offer[:n]}


def censored(n, rng):
    """Every replicate is a design of two arms with a censored time. The effect is on the restricted mean."""
    design = Design(n, rng, dict(list(WIDTHS.items())[:3]), effect=EFFECTS, times=TIMES, censoring=CENSORING)
    (shift, _), t, factors = design.effect(), design.fair_arms(), design.factors
    del factors["outcome"]
    risk = rng.choice([rng.uniform(0.3, 0.9), max(2 * LEAST_EXPECTED / n, _log_uniform(0.03, 0.3, rng))])
    factors |= {"events": "under 30%" if risk < 0.3 else "30% or more", "clock": rng.choice(["exact", "whole"])}
    curve = _survival(factors["times"], rng.uniform(0.3, 1) * design.baseline, 0.6 * shift, risk, rng)
    steps = rng.choice([6, 12, 60]) if factors["clock"] == "whole" else FINE_STEPS  # up to the horizon, which is 1
    times = np.arange(steps + 1) / steps

    # Each event is recorded at the end of its step. An exact one is then moved to anywhere within that step.
    chances = np.array([np.where(t[:n], *curve(time, slice(n))[::-1]) for time in times[1:]])
    time = 1.0 + np.sum(chances > rng.random(n), axis=0)
    areas = sum(np.diff(curve(time, slice(None)), axis=0)[0] for time in times[1:-1])
    lost = steps * _censoring_times(design, t, shift)[:n]
    if factors["clock"] == "whole":
        lost = np.ceil(lost)
    else:
        time, areas = time - rng.random(n), areas + np.diff(curve(1, slice(None)), axis=0)[0] / 2
    seen = {"y": np.minimum(time, lost), "event": (time <= lost) & (time <= steps), "horizon": steps}
    x = design.table.iloc[:, rng.permutation(design.table.shape[1])]
    return {"x": x, "t": t[:n], "factors": factors, "effect": areas[:n], "ate": areas.mean()} | seen


def several_arms(n, rng):
    """Every replicate is a design of its own, with three to five arms."""
    design, count = Design(n, rng, dict(list(WIDTHS.items())[:2]), effect=EFFECTS), rng.integers(3, 6)
    design.factors |= {"arms": count, "effects": rng.choice(["none", "alike", "unlike"])}
    shifts = np.array([design.effect()[0] for _ in range(count)]) * (np.arange(count) > 0)[:, None]
    if design.factors["effects"] != "unlike":
        shifts = np.outer(np.linspace(0, 1, count), shifts[-1]) * (design.factors["effects"] == "alike")
    shares = LEAST_EXPECTED / n + (1 - count * LEAST_EXPECTED / n) * rng.dirichlet(np.full(count, 3))
    others = (_function(design.factors["propensity"], design.shared, rng)[0] for _ in range(count - 1))
    odds = np.exp(rng.uniform(0.2, 0.6) * np.array([*others, design.of_treatment]))[:, :n]
    odds *= (shares / odds.mean(axis=1))[:, None]
    t = np.sum(rng.random(n) > odds.cumsum(axis=0) / odds.sum(axis=0), axis=0)

    means, rows, at = design.mean(shifts), np.arange(n), 1 + np.arange(n) % (count - 1)
    best = means.max(axis=0)  # a policy's value is the population's best, less its regret in these rows
    truth = {"at": at, "effect": means[at, rows] - means[0, :n], "ate": np.mean(means[-1] - means[0])}
    return design.data(t, shifts[t, rows]) | truth | {"means": (means - best + best.mean())[:, :n].T}


def dose(n, rng):
    """Every replicate is a design of its own, with a dose. The population's curve and its average slope are scored."""
    design = Design(n, rng, dict(list(WIDTHS.items())[:3]), dose=DOSES, curve=SHAPES)
    normal = _standardised(rng.uniform(0.2, 0.7) * design.of_treatment + rng.standard_normal(n + POPULATION), np.inf)
    t, is_heap = _doses(design.factors["dose"], normal, design.of_treatment, rng)
    (low, middle, high), lowest = np.quantile(t[~is_heap], [0.1, 0.5, 0.9]), t.min()
    shape = {
        "line": lambda dose: dose,
        "log": lambda dose: np.log(dose - lowest + (middle - lowest) / 4),
        "plateau": lambda dose: np.tanh(3 * (dose - low) / (high - low)),
        "hump": lambda dose: np.exp(-((3 * (dose - middle) / (high - low)) ** 2)),
    }[design.factors["curve"]]
    centre, size = shape(t).mean(), rng.choice([-1, 1]) * rng.uniform(0.3, 1) / shape(t).std()
    gains = size * (1 + rng.choice([0, 0.4]) * _function(rng.choice(EFFECTS[1:3]), design.shared, rng)[0])
    jump, heap = rng.choice([0, 0.5]), t[is_heap][:1]

    def shift(doses):
        return gains * (shape(doses) - centre) + jump * np.isin(doses, heap)

    scored, paired = np.quantile(t, np.linspace(0.05, 0.95, 25), method="inverted_cdf"), rng.choice(t[~is_heap], len(t))
    curve, step = [design.mean(shift(at)).mean() for at in scored], 1e-6 * (middle - low)
    slope = np.mean(design.mean(shift(paired + step)) - design.mean(shift(paired))) / step
    truth = {"at": np.resize(scored, n), "effect": np.resize(curve, n), "ate": slope}
    return design.data(t[:n], shift(t)[:n]) | truth | {"modifiers": []}


class Design:
    """This is all but the treatment and its effect. The sample is the first n rows of the population."""

    def __init__(self, n, rng, widths, **further):
        width, p = _width(n, rng, widths)
        options = {"columns": COLUMNS, "outcome": OUTCOMES, "propensity": PROPENSITIES, "baseline": BASELINES} | further
        self.factors = factors = {"covariates": width} | {name: rng.choice(each) for name, each in options.items()}
        self.n, self.rng, (self.table, active) = n, rng, _covariates(n, p, factors["columns"], rng)

        # The first column is in all the functions that vary, so it confounds. The next few often do.
        self.shared = active[:, : rng.integers(3, 9)]
        self.of_treatment, _ = _function(factors["propensity"], self.shared, rng)
        own, _ = _function(factors["baseline"], active if factors["baseline"] == "many lines" else self.shared, rng)
        self.baseline = _standardised(own + rng.uniform(-0.7, 0.7) * self.of_treatment)
        self.mean = _link(factors["outcome"], self.baseline * rng.uniform(0.5, 2), n, rng)

    def effect(self):
        """Returns what a treatment adds on the link's scale, and the names of a few columns that hold all of it."""
        rng, order = self.rng, self.rng.permutation(self.shared.shape[1])
        shape, used = _function(self.factors["effect"], self.shared[:, order], rng)
        shift = rng.choice([0, 1, -1], p=[0.2, 0.5, 0.3]) * rng.uniform(0.2, 1) + rng.uniform(0.2, 1) * shape
        return shift, list(self.table.columns[np.union1d(order[used], order[:2])])

    def fair_arms(self):
        share = max(2 * LEAST_EXPECTED / self.n, self.rng.uniform(0.1, 0.5))
        self.factors["treated"] = "under a quarter" if share < 0.25 else "a quarter to a half"
        propensity = _with_mean(share, self.of_treatment * self.rng.uniform(0.3, 1))
        return self.rng.random(len(propensity)) < propensity

    def influences(self, factor, t, shift):
        """Returns an index of being lost. Unless it is constant, it goes with the baseline, the effect and the arm."""
        own, _ = _function(self.factors[factor], self.shared, self.rng)
        parts = own, self.baseline, _standardised(shift) * (t if self.rng.random() < 0.5 else 1), 2 * t
        return self.rng.uniform(-0.6, 0.6, len(parts)) @ parts * own.any()

    def data(self, t, shift):
        mean = self.mean(np.pad(shift, (0, POPULATION)))[: self.n]
        y = _noisy(self.factors["outcome"], mean, self.baseline[: self.n] + (t > np.median(t)), self.rng)
        x = self.table.iloc[:, self.rng.permutation(self.table.shape[1])]
        return {"x": x, "t": t, "y": 1.0 * y, "factors": self.factors}


def _log_uniform(low, high, rng):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def _standardised(values, reach=4):
    """Returns the values in sds, held within a few of them so that a link gives no absurd mean."""
    return ((values - values.mean()) / (values.std() or 1)).clip(-reach, reach)


def _with_mean(mean, index):
    return expit(index + brentq(lambda level: expit(index + level).mean() - mean, -30, 30, xtol=1e-4))


def _width(n, rng, widths):
    limits = dict(zip(WIDTHS, [(3, 11), (11, 51), (51, 201), (n // 2, min(2 * n, MOST_COVARIATES) + 1)], strict=True))
    chances = np.array([widths.get(name, 0) * (low < high) for name, (low, high) in limits.items()])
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


def _doses(kind, normal, index, rng):
    """Returns the doses, and which of them are in a heap."""
    is_heap = np.zeros(len(normal), bool)
    match kind:
        case "normal":
            t = 10 ** rng.uniform(-1, 2) * (normal + rng.uniform(0, 5))
        case "long-tailed":
            t = np.exp(rng.uniform(0.7, 2.5) * normal)
        case "bounded":
            t = betaincinv(*rng.uniform(0.7, 4, 2), ndtr(normal))
        case "counts":
            t = 1.0 * rng.poisson(_log_uniform(4, 40, rng) * np.exp(0.4 * normal))
        case "rounded":
            before = rng.integers(10, 40, len(normal)) / 10
            t = (before + np.round(rng.uniform(2, 5) * normal) / 10).round(1) - before
        case "heaped at the lowest":
            is_heap = rng.random(len(normal)) < _with_mean(rng.uniform(0.1, 0.6), -0.6 * index)
            t = np.exp(0.7 * normal) * ~is_heap
        case "heaped amid":
            is_heap = rng.random(len(normal)) < _with_mean(rng.uniform(0.2, 0.6), 0.6 * index)
            t = (normal + rng.uniform(-0.5, 0.5)) * ~is_heap
        case "heaped at the top":
            is_heap = normal > (top := rng.uniform(0.2, 1.2))
            t = np.minimum(normal, top)
    return t, is_heap


def _survival(kind, baseline, shift, risk, rng):
    """Returns the function from a time and some rows to their chances of no event by then, under each arm."""
    shape, other = _log_uniform(0.5, 2, rng), rng.choice([0.5, 2])
    spread = np.exp(0.3 * _standardised(baseline + rng.standard_normal() * shift))

    def curve(time, rows, level):
        index, log_time = level + baseline[rows] + np.outer([0, 1], shift[rows]), shape * np.log(time)
        match kind:
            case "proportional hazards":
                return np.exp(-np.exp(index + log_time))
            case "lognormal":
                return ndtr(-index - log_time)
            case "crossing":  # the treated hazard has another shape
                return np.exp(-np.exp(index + np.array([[1], [other]]) * (log_time + 0.5) - 0.5))
            case "uneven spread":
                return expit(-index - log_time * spread[rows])
        return 1 - expit(index) * -np.expm1(-4 * np.exp(log_time))  # only some can have the event, and early

    level = brentq(lambda level: 1 - curve(1, slice(5000), level).mean() - risk, -30, 30, xtol=1e-3)
    return lambda time, rows: curve(time, rows, level)


def _censoring_times(design, t, shift):
    """Returns them in horizons. Between 10% and 70% of the rows would be censored before the first."""
    rng, kind, share = design.rng, design.factors["censoring"], design.rng.uniform(0.1, 0.7)
    design.factors["censored"] = "under 40%" if share < 0.4 else "40% or more"
    if kind == "staggered entry":  # the study ends on one day, and a row's entry goes with its covariates
        entry = ndtr(0.7 * design.of_treatment + 0.7 * rng.standard_normal(len(t)))
        return 0.2 + 0.8 * (1 - entry) / share
    rate = -np.log1p(-_with_mean(share, design.influences("censoring", t, shift)))
    return rng.exponential(1 / rate) ** _log_uniform(0.5, 2, rng)


def _link(kind, baseline, n, rng):
    """Returns the function from what a treatment adds to the mean outcomes."""
    if kind in ("normal", "heavy-tailed"):
        return lambda shift: baseline + shift
    if kind in ("amounts", "counts"):
        m0 = (5000 if kind == "amounts" else _log_uniform(0.3, 10, rng)) * np.exp(0.35 * baseline)
        return lambda shift: m0 * np.exp(0.35 * np.clip(shift, -8, 8))
    risk = rng.uniform(0.15, 0.5) if kind == "common events" else max(LEAST_EXPECTED / n, rng.uniform(0.01, 0.05))
    m0 = _with_mean(risk, 0.7 * baseline)
    return lambda shift: expit(np.log(m0 / (1 - m0)) + 0.7 * shift)


def _noisy(kind, mean, unevenness, rng):
    n = len(mean)
    match kind:
        case "normal":
            return mean + np.exp(rng.choice([0, 0.3]) * unevenness) * rng.standard_normal(n)
        case "heavy-tailed":
            return mean + 0.7 * rng.standard_t(3, n)
        case "amounts":
            sd, paying = rng.uniform(0.5, 1.2), rng.choice([1, 0.7])
            return mean * rng.lognormal(-(sd**2) / 2, sd, n) * (rng.random(n) < paying) / paying
        case "counts":
            shape = _log_uniform(1, 20, rng)
            return rng.poisson(mean * rng.gamma(shape, 1 / shape, n))
    return rng.random(n) < mean
