"""What a report keeps to itself, since it is for passing on: single rows' values, and whatever tells of very few rows.

A message puts any value that it takes from the rows in single quotes, so that it can be hidden here.
"""

import copy
import functools
import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from drcate.core.arrays import Array
from drcate.core.errors import without_quotes
from drcate.estimator.policies.learning import Rules
from drcate.estimator.reporting.cautions import RARE, without_values
from drcate.inputs.columns import has_distinct, labels, levels
from drcate.inputs.data import Data
from drcate.inputs.text.cell_text import MISSING, MISSING_NUMBER

ALIAS, HIDDEN = "a rare category", "[hidden]"
OF_SMALL_GROUPS = f"Groups of under {RARE} rows have no reliable answer. summary.json names them, and says more."
QUOTED = r"(?<![\w=])(?<!Sheet )'(.*?)'(?=$|[\s.,;:)])"


@dataclass(frozen=True)
class Discretion:
    data: Data
    group_sizes: pd.Series

    @functools.cached_property
    def small_groups(self) -> list[str]:
        """If they are very few together, the next smallest joins them, or subtraction would give their effect."""
        sizes = self.group_sizes.sort_values(kind="stable")
        count = int((sizes < RARE).sum())
        return list(sizes.index[: count + (0 < sizes.iloc[:count].sum() < RARE)])

    @functools.cached_property
    def _counts(self) -> dict[str, pd.Series]:
        """These are the sizes of the covariates' categories."""
        encoder, x = self.data.covariates, self.data.sample.x
        if encoder is None:
            return {}
        indicators = {name: x[:, place] == 1 for name, place in encoder.places.items() if name in encoder.levels}
        return {
            name: pd.Series([np.sum(~flags.any(axis=1)), *flags.sum(axis=0)], encoder.levels[name])
            for name, flags in indicators.items()
        }

    @functools.cached_property
    def _aliases(self) -> dict[str, str]:
        rare = ((name, level) for name, counts in self._counts.items() for level in counts.index[counts < RARE])
        return {f"{name}[{level}]": f"{name}[{ALIAS}]" for name, level in rare}

    @functools.cached_property
    def _modifier_sizes(self) -> dict[str, pd.Series]:
        """For each modifier that is a category or a flag, this is the size of each row's category."""
        encoder, sizes = self.data.encoder, {}
        factors = {name: self.data.modifiers[name] for name in encoder.needed}
        factors |= {name: factors[of].isna() for of, name in zip(encoder.gaps.marked, encoder.gaps.names, strict=True)}
        for name, column in factors.items():
            if name in encoder.levels or has_distinct(column, 2):
                sizes[name] = column.groupby(column.to_numpy(), observed=True).transform("size")
        return sizes

    @property
    def common_rows(self) -> Array:
        """This marks the fitted rows that are in no rare category of a modifier."""
        is_rare = [(sizes < RARE).to_numpy(bool) for sizes in self._modifier_sizes.values()]
        return ~np.any([np.zeros(len(self.data.sample), bool), *is_rare], axis=0)

    def gives_rows_away(self, modifier: str) -> bool:
        """Returns whether the effects of its common categories would give that of very few rows, by subtraction."""
        return 0 < np.sum(self._modifier_sizes.get(modifier, np.inf) < RARE) < RARE

    def messages(self, messages: Iterable[str]) -> list[str]:
        common = {
            level for counts in [*self._counts.values(), self.group_sizes] for level in counts.index[counts >= RARE]
        }
        common |= {*self.data.treatment.arms.labels, *self.data.missing_codes}
        common = {without_quotes(value).casefold() for value in common}
        small = self.group_sizes.index[self.group_sizes < RARE]
        names = "|".join(map(re.escape, [*small, *map(without_quotes, small)]))
        shown = []

        def is_public(value: str) -> bool:
            return value.casefold() in common | MISSING | MISSING_NUMBER

        for message in messages:
            is_of_groups = names and re.search(rf"(table by|These groups|has no answer).*\W({names})(?!\w)", message)
            text = OF_SMALL_GROUPS if is_of_groups else without_values(message)
            for name, alias in self._aliases.items():
                text = text.replace(name, alias)
            text = re.sub(QUOTED, lambda match: match[0] if is_public(match[1]) else HIDDEN, text)
            shown.append(re.sub(r"\brow \S+ has\b", "one row has", text))
        return list(dict.fromkeys(shown))

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        """Returns a table of a summary without rare names, the effects of very few rows, or the extreme doses."""
        if table.index.name == "term":
            return table.drop(self._rare_terms(), errors="ignore")
        if list(table.index.names) == ["from", "to"]:
            ranges = table.index.to_frame(index=False)
            narrowest = np.diff(ranges["to"]).min(initial=np.ptp(ranges.to_numpy()))
            ranges = ranges.round(-int(np.floor(np.log10(narrowest)))).astype(object)  # each limit is one row's dose
            ranges.iloc[0, 0], ranges.iloc[-1, 1] = "the lowest", "the highest"
            return table.set_axis(pd.MultiIndex.from_frame(ranges))
        return table.rename(self._aliases)

    def _rare_terms(self) -> list[str]:
        encoder, hidden = self.data.encoder, []
        for name, sizes in self._modifier_sizes.items():
            if name not in encoder.levels:
                hidden += [name, "intercept"] if (sizes < RARE).any() else []
                continue
            column = self.data.modifiers[name].dropna()
            first, *others = labels(column).value_counts()[levels(column)] < RARE
            terms = [f"{name}[{level}]" for level in levels(column)[1:]]
            # The other terms are differences from the first category.
            hidden += ["intercept", *terms] if first else itertools.compress(terms, others)
        return hidden

    def rules(self, rules: Rules) -> Rules | None:
        """Returns a tree that names no rare category, or None if one of its leaves has very few rows."""
        if min(rules.leaf_rows(self.data.modifiers)) < RARE:
            return None
        encoder = copy.copy(rules.encoder)
        encoder.levels = {
            name: [ALIAS if f"{name}[{level}]" in self._aliases else level for level in known]
            for name, known in encoder.levels.items()
        }
        return replace(rules, encoder=encoder)
