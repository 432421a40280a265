"""The error and the warning that speak to users, and helpers for wording them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class DrcateError(ValueError):
    """A problem that the user can fix. The message names the cause and the remedy. It is a `ValueError`.

    Examples
    --------
    >>> try:
    ...     drcate.BayesianDRLearner(clip=2).fit(y=y, t=t, X=X)
    ... except drcate.DrcateError as error:
    ...     print(error)
    clip should be less than 0.5, not 2.
    """


class DrcateWarning(UserWarning):
    """A result that was computed but may mislead. A fit's warnings are also kept in its summary.

    - **Poor overlap.** Some rows had almost no chance of an arm, the target needs them, and they could move the
      estimate by over 0.7 SEs. With overlap weights, they must be over 75% of the rows.
    - **Imbalance.** A covariate's weighted means differ by over 0.25 sds, and by more than chance.
    - **The basis does not fit.** It is linear or a spline, and a test against a richer one has p < 0.01.
    - **Suspect values.** A column has a code such as -99 or 9999-12-31, a few wild values, labels that differ only in
      case, an identifier, or a near copy of the outcome.
    - **Too little data.** An arm has under 10 rows; a category that gets an estimate of its own has under 5 in an arm;
      or an arm has under 5 events, and the outcome model is not the default.
    - **Poor mixing.** A sampler diverged or has an R-hat of 2, or it mixes poorly and the Monte Carlo error is over a
      fifth of an SE. A flexible effect also warns if a tenth of its rows rest on under six effective draws.
    - **Little follow-up.** Some rows had almost no chance of an outcome, or of being followed to the horizon, and they
      could move the average.
    - **An uneven loss of outcomes.** The command drops rows, and the arms' shares of missing outcomes differ by over
      one point, with p < 0.05.
    - **Outside the fit's data.** A new row lies beyond a modifier's range by over 5% of that range, or far from every
      fitted row.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=drcate.DrcateWarning):
    ...     strict = drcate.BayesianDRLearner().fit(y=y, t=t, propensity=0.5)
    """


def listing(items: Iterable[object], most: int = 8) -> str:
    """Joins items with commas, and counts the ones past `most`."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def quoted(values: Iterable[object]) -> str:
    """Lists values that come from the rows. A report knows them by their quotes, and hides the rare ones."""
    return listing(f"'{without_quotes(value)}'" for value in values)


def without_quotes(value: object) -> str:
    return str(value).replace("'", "\N{RIGHT SINGLE QUOTATION MARK}")


def suggestion(name: object, options: Iterable[object]) -> str:
    """Returns a sentence that offers the nearest option, or lists them when none is near."""
    by_folded = {str(option).casefold(): option for option in options}
    nearest = get_close_matches(str(name).casefold()[:100], by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {listing(by_folded.values(), most=20)}."


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yields a list that, when the block ends, holds the text of each distinct `DrcateWarning` raised in it."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=DrcateWarning) as caught:
        yield messages
    messages += dict.fromkeys(str(warning.message) for warning in caught if warning.category is DrcateWarning)


def warn(messages: Iterable[str], depth: int = 1) -> None:
    """Issues warnings that point at the user's line, which is `depth` calls above the caller."""
    for message in messages:
        warnings.warn(message, DrcateWarning, stacklevel=2 + depth)
