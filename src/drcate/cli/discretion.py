"""What a report keeps to itself, since it is for passing on: single rows' values, and the names of very few rows."""

import copy
import itertools
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from drcate.cli.questions import Answers
from drcate.core.arrays import Array
from drcate.estimator.policies.rules import Rules
from drcate.estimator.reporting.cautions import RARE, without_values
from drcate.inputs.columns import has_distinct, labels, levels
from drcate.inputs.data import Data

ALIAS = "a rare category"
OF_SMALL_GROUPS = f"Groups of under {RARE} rows have no reliable answer. summary.json names them, and says more."


def rare_categories(data: Data) -> dict[str, list[str]]:
    """Returns the covariates' categories that have very few rows, for each covariate that has some."""
    if data.covariates is None:
        return {}
    found, places = {}, data.covariates.places
    for name, values in data.covariates.levels.items():
        indicators = data.sample.x[:, places[name]] == 1
        counts = [np.count_nonzero(~indicators.any(axis=1)), *indicators.sum(axis=0)]
        if rare := [level for level, count in zip(values, counts, strict=True) if count < RARE]:
            found[name] = rare
    return found


def rare_levels(data: Data) -> dict[str, str]:
    """Returns another name for each indicator of a rare category."""
    return {f"{name}[{level}]": f"{name}[{ALIAS}]" for name, own in rare_categories(data).items() for level in own}


def is_common(data: Data, name: str, values: pd.Index) -> Array:
    """Returns whether enough rows have each of these values of a modifier for their effect to be shown."""
    return labels(data.modifiers[name].dropna()).value_counts().reindex(labels(values.to_series())).to_numpy() >= RARE


def common_terms(data: Data, coefficients: pd.DataFrame) -> pd.DataFrame:
    """Returns the coefficients without those that give the effect of very few rows."""
    hidden = set()
    for name in data.encoder.columns:
        column = data.modifiers[name].dropna()
        if name in data.encoder.levels or has_distinct(column, 2):
            values = data.encoder.levels.get(name) or levels(column)
            common = is_common(data, name, pd.Index(values))
            terms = [f"{name}[{value}]" if name in data.encoder.levels else name for value in values[1:]]
            # The other terms are differences from the first category.
            hidden |= set(itertools.compress(terms, ~common[1:])) if common[0] else {"intercept", *terms}
    return coefficients.drop(list(hidden), errors="ignore")


def discreet_rules(rules: Rules, data: Data) -> Rules:
    """Returns a tree whose rules name no rare category."""
    encoder, rare = copy.copy(rules.encoder), rare_categories(data)
    encoder.levels = {
        name: [ALIAS if level in rare.get(name, ()) else level for level in own] for name, own in encoder.levels.items()
    }
    return replace(rules, encoder=encoder)


def discreet(messages: Iterable[str], data: Data, answered: Iterable[Answers]) -> list[str]:
    """Returns the messages as a report may show them."""
    telling = [text for answers in answered for text in _naming_small_groups(answers)]
    aliases, shown = rare_levels(data), []
    aliases |= {f"'{level}' (": f"{ALIAS} (" for own in rare_categories(data).values() for level in own}
    for message in messages:
        text = OF_SMALL_GROUPS if message.endswith(tuple(telling)) else without_values(message)
        for name, alias in aliases.items():
            text = text.replace(name, alias)
        shown.append(text)
    return list(dict.fromkeys(shown))


def _naming_small_groups(answers: Answers) -> list[str]:
    if not answers.small_groups:
        return []
    names = "|".join(map(re.escape, answers.small_groups))
    return list(filter(re.compile(rf"[ ']({names})[ ',.]").search, [*answers.warnings, *answers.lacking]))
