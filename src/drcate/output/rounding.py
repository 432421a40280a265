"""Numbers as people read them: no more digits than are known, and no exponent at ordinary sizes."""

import math

ORDINARY = (1e-7, 1e13)
LEAST_P_VALUE = 1e-4


def plain(value: float, digits: int = 3) -> str:
    """Returns the value to `digits` significant digits, or to a whole number if that has more."""
    if not ORDINARY[0] <= abs(value) < ORDINARY[1]:
        return f"{value:.{digits}g}"
    text = f"{value:,.{max(0, digits - 1 - _exponent(value, digits))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def by_stderr(value: float, stderr: float) -> str:
    """Returns the value to the place of the SE's second digit, so that an estimate, its SE and its limits end alike."""
    if not (math.isfinite(value) and 0 < stderr < math.inf):
        return plain(value, 4)
    place = _exponent(stderr, 2) - 1
    rounded = round(value, -place) + 0.0  # adding 0 turns -0 into 0
    if ORDINARY[0] <= stderr < ORDINARY[1]:
        return f"{rounded:,.{max(0, -place)}f}"
    return f"{rounded:.{max(0, _exponent(rounded, 15) - place)}e}" if rounded else "0"


def percent(share: float) -> str:
    """Returns a whole percentage, or as many decimals as keep a part from looking like none or all."""
    nearest = min(share, 1 - share)
    return f"{share:.{-math.floor(math.log10(100 * nearest)) if 1e-12 < nearest < 0.01 else 0}%}"


def p_value(p: float) -> str:
    return f"< {plain(LEAST_P_VALUE)}" if p < LEAST_P_VALUE else plain(p, 2)


def p_statement(p: float) -> str:
    if math.isnan(p):
        return "no p-value"
    return f"p {p_value(p)}" if p < LEAST_P_VALUE else f"p = {p_value(p)}"


def _exponent(value: float, digits: int) -> int:
    return int(f"{value:.{digits - 1}e}".partition("e")[2])
