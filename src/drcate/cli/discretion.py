"""What a report keeps to itself, since it is for passing on: single rows' values, and the names of very few rows."""

import re
from collections.abc import Iterable

import numpy as np

from drcate.cli.questions import Answers
from drcate.estimator.reporting.cautions import RARE, without_values
from drcate.inputs.data import Data

OF_SMALL_GROUPS = f"Groups of under {RARE} rows have no reliable answer. summary.json names them, and says more."


def rare_levels(data: Data) -> dict[str, str]:
    """Returns another name for each indicator of a rare category, except those of the modifiers."""
    places = data.covariates.places if data.covariates else {}
    return {
        data.covariate_names[j]: f"{name}[a rare category]"
        for name, place in places.items()
        for j in place
        if name not in data.given_modifiers
        and data.covariate_names[j].startswith(f"{name}[")
        and np.count_nonzero(data.sample.x[:, j]) < RARE
    }


def discreet(messages: Iterable[str], data: Data, answered: Iterable[Answers]) -> list[str]:
    """Returns the messages as a report may show them."""
    telling = [text for answers in answered for text in _naming_small_groups(answers)]
    aliases, shown = rare_levels(data), []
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
