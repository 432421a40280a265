"""Tables of estimates, rounded for reading."""

import pandas as pd

from drcate.output.rounding import by_stderr, p_value, plain

IN_UNITS = ("estimate", "effect", "slope", "mean", "stderr", "lower", "upper", "lower_bound", "upper_bound")


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Returns the table as text. An estimate and its limits are rounded by their row's SE."""

    def shown(name: str) -> list[str]:
        if name.startswith("gain") and "gain_stderr" in table:
            return list(map(by_stderr, table[name], table["gain_stderr"]))
        if name.startswith("share of") or name in ("extreme_share", "lost_share", "rarely_seen"):
            return [f"{value:.1%}" for value in table[name]]
        if name == "effective_rows":
            return [f"{value:.0f}" for value in table[name]]
        if name.endswith("_chance") or name == "spent":
            return [plain(value, 3) for value in table[name]]
        if name in (*IN_UNITS, "gain", "unadjusted") and "stderr" in table:
            return list(map(by_stderr, table[name], table["stderr"]))
        if name.startswith(("robustness", "c_")):
            return [f"{value:.1%}" for value in table[name]]
        if name == "outcome" and table[name].dtype.kind == "f":
            return [plain(value, 4) for value in table[name]]
        if name in ("effect_sd", "change") or (name in IN_UNITS and "lower_bound" in table):
            return [plain(value, 3) for value in table[name]]
        if name == "p_value":
            return list(map(p_value, table[name]))
        return [f"{value:z.2f}" if isinstance(value, float) else str(value) for value in table[name].tolist()]

    found = pd.DataFrame({name: shown(name) for name in table}, table.index).mask(table.isna(), "")
    return found.rename(index=lambda label: plain(label, 4) if isinstance(label, float) else label)
