"""The summary as a LaTeX document that holds one long table."""

import unicodedata

import pandas as pd

SPECIAL = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
}
PLACES = {"random": "at random locations", "observed": "at observed locations", "average": "of the average effect"}
ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"', "\u030c": "v", "\u0327": "c"}


def latex_table(blocks: dict[tuple[str, str], pd.DataFrame]) -> str:
    """`blocks` has the rows of each scenario and kind of location."""
    columns = list(next(iter(blocks.values())).columns)
    lines = [
        r"\documentclass{article}",
        r"\usepackage[margin=15mm]{geometry}",
        r"\usepackage{booktabs,longtable}",
        r"\begin{document}",
        r"\footnotesize",
        r"\begin{longtable}{rp{38mm}" + "r" * (len(columns) - 2) + "}",
        r"\caption{Performance measures, with Monte Carlo SEs in brackets.} \\",
        r"\toprule",
        _row(columns) + r" \midrule \endhead",
        r"\bottomrule \endfoot",
    ]
    for (scenario, locations), frame in blocks.items():
        heading = escape(f"{scenario}, {PLACES[locations]}")
        lines.append(rf"\addlinespace \multicolumn{{{len(columns)}}}{{l}}{{\textbf{{{heading}}}}} \\*")
        lines += map(_row, frame.to_numpy().tolist())
    return "\n".join([*lines, r"\end{longtable}", r"\end{document}", ""])


def escape(text: str) -> str:
    """ASCII that any engine can set. A character that the standard fonts lack shows as its code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", text)))


def _character(character: str) -> str:
    parts = unicodedata.normalize("NFD", character)
    base, marks = parts[0], parts[1:]
    if base.isascii() and marks in ACCENTS:
        return f"\\{ACCENTS[marks]}{{{base}}}"
    return SPECIAL.get(character, character) if character.isascii() else f"(U+{ord(character):04X})"


def _row(cells: list[object]) -> str:
    return " & ".join(escape(str(cell)) for cell in cells) + r" \\"
