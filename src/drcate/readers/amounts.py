"""Numbers as accountants write them: with a currency or a percent sign, and in brackets when negative."""

import pandas as pd

from drcate.inputs.text.cell_text import CURRENCY, refuse_cells

UNIT = f"{CURRENCY}|%"


def bare_numbers(text: pd.Series) -> pd.Series:
    """($2,960.00) becomes -2,960.00."""
    if not text.str.contains(f"{UNIT}|[(]|-$").any():
        return text
    text = text.str.replace(f"^(?:{CURRENCY}) ?-$", "0", regex=True)  # Excel's accounting format for zero
    text = text.str.replace(rf"^([-+(]?) ?(?:{CURRENCY}) ?", r"\1", regex=True)
    text = text.str.replace(rf" ?(?:{UNIT})([)]?)$", r"\1", regex=True)
    return text.str.replace(r"^[(] ?(.*?) ?[)]$", r"-\1", regex=True).str.replace(r"^(.+)-$", r"-\1", regex=True)


def common_unit(text: pd.Series) -> str | None:
    """The column's one currency, or %."""
    if not text.str.contains(UNIT).any():
        return None
    units = text.str.extract(f"({UNIT})", expand=False)
    unit = units.mode().iloc[0]
    if unit != "%":
        units = units.fillna(unit)  # ledgers often mark only the first amount
    refuse_cells(text[units.fillna("") != unit], f"is not in {unit}, as other cells are. Write them all in one unit.")
    return unit
