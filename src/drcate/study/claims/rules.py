"""Rules such as `rmse[DR-Linear, DR-BART] < 0.9 * rmse[CF @ 1000]`, spelt out as single inequalities."""

import itertools
import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from drcate.core.errors import DrcateError
from drcate.study.scoring.monte_carlo import Measured
from drcate.study.sources.formula import Formula

TERM = re.compile(r"(\w+)\s*\[([^\[\]]*)\]")
SIGN = re.compile(r"([<>])=?(?![^\[]*\])")  # outside square brackets
MOST_INEQUALITIES = 1000
STEP = 1e-3  # of a term's error, for numerical slopes


class Term(NamedTuple):
    measure: str
    method: str
    at: str = ""  # a sample size, or a modifier of a real analysis

    def __str__(self) -> str:
        return f"{self.measure}[{self.method} @ {self.at}]" if self.at else f"{self.measure}[{self.method}]"


class Inequality:
    """One comparison, in which each term names one method."""

    def __init__(self, left: str, sign: str, right: str) -> None:
        self.text, self.sign = " ".join(f"{left} {sign} {right}".split()), sign
        self.terms = list(dict.fromkeys(term for match in TERM.finditer(self.text) for term in _terms(match)))
        if not self.terms:
            raise DrcateError(f"'{self.text[:60]}' names no result. Write one as rmse[DR-BART].")
        self._sides = [self._formula(side) for side in (left, right)]

    def sides(self, values: Mapping[Term, float]) -> list[float]:
        named = {self._variable(term): values[term] for term in self.terms}
        return [float(side(named)) for side in self._sides]

    def margin(self, results: Mapping[Term, Measured]) -> tuple[float, dict[Term, float]]:
        """Returns by how much it holds, and the slope of that in each term."""
        values = {term: results[term].value for term in self.terms}

        def margin_at(changes: dict[Term, float]) -> float:
            left, right = self.sides(values | changes)
            return right - left if self.sign == "<" else left - right

        margin = margin_at({})
        steps = {term: STEP * results[term].mcse or STEP for term in self.terms}
        return margin, {term: (margin_at({term: values[term] + step}) - margin) / step for term, step in steps.items()}

    def _variable(self, term: Term) -> str:
        return f"_term{self.terms.index(term)}"

    def _formula(self, side: str) -> Formula:
        formula = Formula(TERM.sub(lambda match: f" {self._variable(*_terms(match))} ", side))
        for name in formula.names - set(map(self._variable, self.terms)):
            raise DrcateError(f"'{name}' needs a method in square brackets, as in rmse[DR-BART].")
        return formula


def inequalities(rule: str) -> list[Inequality]:
    """One for each link of a chain such as `0.9 < a < 1.1`, and for each choice of the methods listed."""
    pieces = SIGN.split(rule)
    if len(pieces) < 3:
        raise DrcateError(f"'{rule[:60]}' compares nothing. Write a rule as rmse[DR-BART] < rmse[CF].")
    return [
        Inequality(one_left, sign, one_right)
        for left, sign, right in zip(pieces[:-1:2], pieces[1::2], pieces[2::2], strict=True)
        for one_left, one_right in _choices(left, right)
    ]


def _choices(*sides: str) -> list[list[str]]:
    lists = [_terms(match) for side in sides for match in TERM.finditer(side)]
    if math.prod(map(len, lists)) > MOST_INEQUALITIES:
        raise DrcateError(f"The rule stands for more than {MOST_INEQUALITIES} inequalities. List fewer methods.")

    def written_with(chosen: tuple[Term, ...]) -> list[str]:
        terms = iter(chosen)
        return [TERM.sub(lambda _: str(next(terms)), side) for side in sides]

    return [written_with(chosen) for chosen in itertools.product(*lists)]


def _terms(match: re.Match[str]) -> list[Term]:
    return [Term(match[1], *(part.strip() for part in entry.split("@", 1))) for entry in match[2].split(",")]
