"""The error and the warning that speak to users, and helpers for wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class DrcateError(ValueError):
    """A problem that the user can fix. The message names the cause and the remedy."""


class DrcateWarning(UserWarning):
    """A result that was computed but may mislead."""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count the ones past `most`."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggestion(name: object, options: Iterable[object]) -> str:
    """A sentence that offers the nearest option, or lists them when none is near."""
    by_folded = {str(option).casefold(): option for option in options}
    nearest = get_close_matches(str(name).casefold()[:100], by_folded, n=1)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    return f"Choose from: {listing(by_folded.values(), most=20)}."
