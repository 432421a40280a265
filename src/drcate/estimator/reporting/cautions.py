"""The warnings of a fit. Each names what was found, where, and what to do about it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from drcate.checks.lack_of_fit import LackOfFit
from drcate.checks.outcome_copies import copies_outcome, level_means
from drcate.checks.overlap import Region, possible_bias, typical_of
from drcate.checks.suspect_values import Suspects, missing_codes, placeholder_dates, wild_values
from drcate.core.arrays import Array, PerRow
from drcate.core.errors import DrcateError, listing, quoted
from drcate.inference.doubly_robust import DoublyRobustFit
from drcate.inference.stages.least_squares import SingularResamplesError
from drcate.inference.treatments.treatment import Target
from drcate.inputs.columns import FEW_VALUES, has_distinct, labels
from drcate.inputs.data import Data
from drcate.inputs.encoder import MISSING_LABEL, Encoder
from drcate.inputs.times import from_days
from drcate.nuisance.posterior import Diagnostics
from drcate.output.rounding import p_statement, plain

RARE = 5  # rows
RICHER_BASIS = "Use basis='flexible' (--basis flexible), which has no fixed form."
SURPRISING = 3.3  # SEs
MOST_LACKING = 0.75  # of the rows, under overlap weights, which need only some in the middle
NOTABLE_BIAS = 0.7  # SEs
MONTE_CARLO_SHARE = 0.2  # of an SE, which widens an interval by 2%
LEAST_EFFECT_DRAWS = 6
LEAST_WITHIN = 0.1  # the share of the treatment's variance that must lie within the groups


@contextmanager
def naming_rare_categories(data: Data) -> Iterator[None]:
    """The second stage sees only numbers, so it cannot say which modifier made its resamples singular."""
    try:
        yield
    except SingularResamplesError as error:
        design, factors = (
            data.sample.design,
            {name: pd.factorize(labels(data.modifiers[name]))[0] for name in data.encoder.levels},
        )
        rare = [name for name, groups in factors.items() if design.rows_in(groups).min() < RARE]
        where = f" The rare categories are in {listing(rare)}." if rare else ""
        if narrow := [name for name, groups in factors.items() if design.clusters_in(groups).min() < RARE]:
            where += f" Whole clusters are resampled, and categories of {listing(narrow)} lie in under {RARE} clusters."
        raise DrcateError(f"{error}{where} V (--modifiers) names the modifiers; the rest still adjust.") from None


def about_categories(frame: pd.DataFrame, encoder: Encoder, fit: DoublyRobustFit) -> list[str]:
    """Warns of rare categories among these columns of the fitted rows, if each is to have a coefficient."""
    factors = [frame[name] for name in encoder.columns if name in encoder.levels or has_distinct(frame[name], 2)]
    gaps = encoder.gaps
    factors += [frame[of].isna().rename(name) for of, name in zip(gaps.marked, gaps.names, strict=True)]
    return rare_categories(factors, fit.assignment)


def rare_categories(groupings: list[pd.Series], t: Array) -> list[str]:
    """Returns one warning for them all, or none."""
    found = {}
    for column in groupings:
        codes, keys = pd.factorize(labels(column.dropna()).to_numpy(), sort=True)
        control, treated = (np.bincount(codes[t[column.notna()] == arm], minlength=len(keys)) for arm in (0, 1))
        few = np.flatnonzero(np.minimum(control, treated) < RARE)
        rare = [f"{quoted([keys[k]])} ({treated[k]} treated, {control[k]} control)" for k in few]
        if rare:
            found[column.name] = listing(rare, most=20)
    if not found:
        return []
    first, *others = found
    facts = [f"{first} has categories with under {RARE} rows in an arm: {found[first]}"]
    facts += [f"so has {name}: {found[name]}" for name in others]
    return [f"{'; '.join(facts)}. Their effects and intervals are not reliable. Merge them with other categories."]


def about_values(data: Data, amounts: dict[str, Array]) -> list[str]:
    """`amounts` are further columns of numbers to look through, such as a dose."""
    covariates = dict(zip(data.covariate_names, data.sample.x.T, strict=True))
    codes, wild, sample = [], [], data.sample
    rows = sample.is_seen if sample.time is None else slice(None)
    outcome = (sample.y if sample.time is None else sample.time)[rows]
    for name, column in [(data.outcome, outcome), *amounts.items(), *covariates.items()]:
        is_date, column = name in data.dates, np.ascontiguousarray(column)
        if found := (placeholder_dates if is_date else missing_codes)(column):
            codes.append(_where(name, found, is_date))
        elif (name != data.outcome or not data.follow_up) and (found := wild_values(column)):  # the horizon cuts them
            wild.append(_where(name, found, is_date))
    copies = [name for name, column in _as_variables(data, covariates).items() if copies_outcome(column[rows], outcome)]
    cautions = []
    if copies:
        cautions.append(
            f"A copy of the outcome: {listing(copies)} all but determines {data.outcome}. Unless it precedes the "
            "treatment, adjusting for it hides the effect. Leave it out (--exclude)."
        )
    if codes:
        cautions.append(
            f"Possible codes for a missing value: {listing(codes)}. They were used as numbers. If they mean "
            "'missing', empty those cells (--missing); missing='keep' (--keep-missing) then keeps the rows."
        )
    if wild:
        cautions.append(f"Wild values: {listing(wild)}. A few rows may decide the result. Check them for slips.")
    return cautions


def _as_variables(data: Data, covariates: dict[str, Array]) -> dict[str, Array]:
    """Returns the columns with a small factor's indicators as one, since its first level has none."""
    variables = dict(covariates)
    for name, place in data.covariates.places.items() if data.covariates else ():
        if 1 < len(place) < FEW_VALUES:
            indicators = [variables.pop(data.covariate_names[j]) for j in place]
            variables[name] = level_means((np.arange(1, len(place) + 1) @ indicators).astype(int), data.sample.y)
    return variables


def without_values(warning: str) -> str:
    """Returns a warning without the values of single rows that it quotes, for a page that is passed on."""
    return re.sub(r" is [-\d][^()]*? (in \d+ rows?) \(the others are [^()]*\)", r" \1", warning)


def _where(name: str, found: Suspects, is_date: bool) -> str:
    def shown(value: float) -> str:
        return str(from_days(np.array([value]))[0].date()) if is_date else plain(value, 6)

    rows = "1 row" if found.rows == 1 else f"{found.rows} rows"
    values = " or ".join(map(shown, found.values))
    return f"{name} is {values} in {rows} (the others are {shown(found.low)} to {shown(found.high)})"


def about_overlap(data: Data, fit: DoublyRobustFit, arms: list[str], target: Target) -> list[str]:
    """Warns of each arm that some rows could hardly have had, if the target needs them and they could matter."""
    design, lack = fit.sample.design, fit.treatment.lack_of_overlap(fit.sample, fit.scores.propensity)
    if not fit.treatment.extrapolates(target).any():
        share = float(design.mean(lack.max(axis=0) > 0))
        fact = f"Poor overlap: {share:.0%} of the rows had almost no chance of some treatment. The result speaks for"
        return [f"{fact} the few others. Check for covariates that nearly determine the treatment."] * (
            share > MOST_LACKING
        )
    population = fit.treatment.weights(fit.sample.t, fit.scores.propensity, target).population
    stderr = np.sqrt(np.diag(fit.ate.covariance - fit.ate.unidentified_covariance)).max()
    matters = design.mean(possible_bias(fit).T, population) > NOTABLE_BIAS * stderr
    widened, found = "" if fit.bias_sds is None else ", and the SE allows for that", []
    for arm in np.flatnonzero(matters & fit.treatment.extrapolates(target)):
        found.append(
            f"Poor overlap: {design.mean(lack[arm] > 0):.0%} of the rows had almost no chance of {data.treatment.name} "
            f"= {arms[arm]}.{typical_rows(data, lack[arm] > 0)} Their outcome under it "
            f"is extrapolated{widened}. Leave them out, or ask about rows that could have had it, by a target "
            "(--target) or by weighting='overlap' (--weighting overlap)."
        )
    return found


def typical_rows(data: Data, marked: Array) -> str:
    """Returns a further sentence that says which rows are marked, or nothing if no few conditions do.

    It describes no region of very few rows, since a report quotes it.
    """
    regions = typical_of(marked, data.sample.x) if marked.any() else ()
    conditions = ", or where ".join(_in_words(data, region) for region in regions if region.rows.sum() >= RARE)
    return conditions and f" They are typically those where {conditions}."


def _in_words(data: Data, region: Region) -> str:
    """Says what its rows have, of each variable that its conditions name."""
    encoder, x, said = data.covariates, data.sample.x, {}
    for column, is_above, _ in region.conditions:
        name, inside = data.covariate_names[column], np.unique(x[region.rows, column])
        variable = next((name for name, place in encoder.places.items() if column in place), name) if encoder else name
        if encoder and variable in encoder.levels:
            known, place = encoder.levels[variable], encoder.places[variable]
            has = np.isin(range(len(known)), x[region.rows][:, place] @ np.arange(1, len(known)))
            is_most = 2 * has.sum() > len(known)
            levels = " or ".join(quoted([level]) for level in np.array(known, object)[has != is_most])
            said[variable, True] = f"{variable} is {'not ' * bool(is_most)}{levels}"
        elif name.endswith(f" {MISSING_LABEL}"):
            said[name, True] = f"{name.removesuffix(MISSING_LABEL)}is {'' if is_above else 'not '}blank"
        elif len(inside) == 1 and name not in data.dates:
            said[name, True] = f"{name} = {plain(inside[0], 6)}"
        else:
            end = inside[0 if is_above else -1]
            shown = from_days(np.array([end]))[0].date() if name in data.dates else plain(end)
            said[name, is_above] = f"{name} {'>=' if is_above else '<='} {shown}"
    return " and ".join(said.values())


def about_clusters(fit: DoublyRobustFit) -> list[str]:
    columns, df = len(fit.basis.names), fit.cate.df
    if columns <= max(1, df / 2):
        return []
    return [
        f"The basis has {columns} columns, but the clusters give only {df:g} degrees of freedom. The test of "
        "no heterogeneity and the bands are then weak or undefined. Use fewer modifiers."
    ]


def about_balance(fact: str, left: pd.Series) -> list[str]:
    """`left` has the differences that remain, under their names."""
    if left.empty:
        return []
    differences = listing(f"{name} ({value:.2f} sds)" for name, value in left.items())
    return [
        f"Imbalance after weighting: {fact} in {differences}. "
        "The estimate then rests on the outcome model. Check it against weighting='overlap' (--weighting overlap), "
        "or another propensity_model (--propensity-model)."
    ]


def about_groupings(fit: DoublyRobustFit) -> list[str]:
    return [
        f"The {name} may confound: comparing the arms within them would move the effect by {plain(shift, 2)}. Naming "
        f"them as {name} does not adjust for them. Unless they come from the outcome, add them to the covariates."
        for name, shift in confounding_groupings(fit).items()
    ]


def about_basis(test: LackOfFit | None) -> list[str]:
    if test is None or not test.rejects:
        return []
    return [
        f"The basis does not fit: it lacks {test.term} ({p_statement(test.p_value)}). The "
        "intervals are for the effect's projection on the basis, and will often miss a row's own effect. "
        f"{RICHER_BASIS} The average effect does not depend on the basis."
    ]


def about_events(data: Data, fit: DoublyRobustFit, arms: list[str]) -> list[str]:
    """The default model's intervals allow for few events, so only the others warn."""
    count, facts = fit.sample.design.count, []
    for k, label in enumerate(arms if data.event and fit.bias_sds is None else ()):
        rows, events = count(fit.sample.is_seen[fit.assignment == k]), count(fit.sample.y * (fit.assignment == k))
        fewer, verb = min((events, "have"), (rows - events, "lack"))
        if fewer < RARE:
            arm = f"{data.treatment.name} = {label}"
            facts.append(f"{fewer} of the {rows} rows with {arm} {verb} {data.outcome} = {data.event}")
    return [f"Few events: {'; '.join(facts)}. The intervals may not hold, least of all a ratio's."] if facts else []


def about_mixing(fit: DoublyRobustFit, diagnostics: dict[str, Diagnostics]) -> list[str]:
    """Warns only where the answer is in doubt. The SEs already hold what the chains disagree about."""
    variances = np.diag(fit.cate.covariance).clip(min=1e-300)
    share, cautions = np.max(np.diag(fit.cate.posterior_covariance) / variances), []
    for name, found in diagnostics.items():
        if name == "effect" and found.ess < LEAST_EFFECT_DRAWS:
            cautions.append(
                f"Poor mixing of the rows' effects: a tenth of them or more rest on {found.ess:.0f} effective draws. "
                "Raise draws (--draws), or the outcome model's chains."
            )
        elif name != "effect" and found.problems() and (found.is_broken or share > found.ess * MONTE_CARLO_SHARE**2):
            cautions.append(
                f"Poor mixing in the sampler of the {name}: {', '.join(found.problems())}. Raise draws (--draws), or "
                "the model's burn_in or thin; for divergences, raise its target_acceptance."
            )
    return cautions


def confounding_groupings(fit: DoublyRobustFit) -> dict[str, float]:
    """Returns those that do by Hausman's test, with how far comparing the arms within them would move the effect."""
    sample, design, treatment = fit.sample, fit.sample.design, fit.treatment
    if treatment.is_known or not design.groupings():
        return {}
    weights = design.row_weights(len(sample))
    (of_t,) = treatment.treatment_residual(sample.t, fit.scores.propensity)
    of_y = fit.residual

    def within(values: PerRow, groups: Array) -> PerRow:
        return values - (np.bincount(groups, weights * values) / np.bincount(groups, weights))[groups]

    def slope(x: PerRow, y: PerRow) -> tuple[float, PerRow]:
        """Returns the slope, and each row's influence on it."""
        solver = weights * x / (weights @ x**2)
        return float(solver @ y), solver * (y - solver @ y * x)

    found = {}
    for name, groups in design.groupings().items():
        is_by_outcome = within(sample.y, groups).var() < 1e-9 * sample.y.var()
        if is_by_outcome or within(sample.t, groups).var() < LEAST_WITHIN * sample.t.var():
            continue
        (overall, of_overall), (inside, of_inside) = (
            slope(of_t, of_y),
            slope(within(of_t, groups), within(of_y, groups)),
        )
        stderr = np.sqrt(design.covariance_of_totals((of_inside - of_overall)[:, None]).item())
        if abs(inside - overall) > max(SURPRISING * stderr, fit.average[1]):
            found[name] = inside - overall
    return found
