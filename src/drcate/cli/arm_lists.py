"""Options that give something for each arm, as in a=0.5,b=0.25."""

from drcate.cli.file_options import split_list
from drcate.core.errors import DrcateError


def by_arm(text: str, option: str) -> dict[str, str]:
    parts = [part.rpartition("=") for part in split_list(text)]
    found = {arm.strip(): value.strip() for arm, _, value in parts}
    if not parts or len(found) < len(parts) or not all([*found, *found.values()]):
        raise DrcateError(f"{option} takes each arm once, with = and its value, as in a=0.5,b=0.25. It is '{text}'.")
    return found


def number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
