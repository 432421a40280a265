"""What a reader must know of the summary, beyond its numbers. These sentences are kept in record.json."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from drcate.core.errors import listing
from drcate.study.fits.trial import BAND_LEVELS
from drcate.study.grid.cells import Cell
from drcate.study.grid.study import Study
from drcate.study.scoring.cell_measures import Scored

USUAL_LEVEL = 0.95
ABOUT_PRECISION = {
    "replicates": "The precision was not reached in {cells}. Raise 'replicates' to go on.",
    "locations": "In {cells}, the replicates reached the precision, but the draw of the locations takes the Monte "
    "Carlo SE above it. Raise 'locations' to lower that part.",
    "unknown": "In {cells}, 'precision' names a measure that has no Monte Carlo SE, so its true error may be far above "
    "the target. Name another measure.",
}


def about_counts(summary: pd.DataFrame) -> Iterator[str]:
    """For each method, the first cell in which a measure lacks some of the replicates that succeeded."""
    counts = summary[[name for name in summary if name.endswith("_count")]]
    succeeded = summary["replicates"] - summary["failures"]
    is_partial = counts.gt(0) & counts.lt(succeeded, axis=0)
    for method, rows in summary[is_partial.any(axis=1)].groupby("method"):
        first = rows.index[0]
        short = counts.loc[first][is_partial.loc[first]]
        measures = listing((f"{name.removesuffix('_count')} over {count}" for name, count in short.items()), most=6)
        yield (
            f"{method} did not give all that each measure needs. In {rows['scenario'][first]} at n = "
            f"{rows['n'][first]} it has {succeeded[first]} replicates, but {measures}. In summary.csv, the columns "
            "that end in _count give every cell's."
        )


def about_level(level: float, blind: Iterable[str], has_bands: bool) -> Iterator[str]:
    """`blind` are the methods that gave limits of their own, without asking for the level."""
    if level != USUAL_LEVEL and (names := sorted(blind)):
        yield (
            f"The level is {level:g}, but {listing(names)} gave limits without knowing that. They are scored as they "
            "are. Give the function an argument called interval_level, or return only the SE."
        )
    if has_bands and not BAND_LEVELS[0] <= level <= BAND_LEVELS[-1]:
        yield f"Bands are stored for levels from {BAND_LEVELS[0]:g} to {BAND_LEVELS[-1]:g}, so band_coverage is empty."


def about_unknown_averages(study: Study, summary: pd.DataFrame) -> Iterator[str]:
    weighted = {(cell.scenario, own.name) for cell in study.cells for own, _ in cell.wanted if own.targets_overlap}
    unscored = summary[summary["ate_bias"].isna() & summary["ate_interval_length"].notna()]
    if pairs := sorted(weighted.intersection(zip(unscored["scenario"], unscored["method"], strict=True))):
        yield (
            f"The average effect of {listing(f'{method} in {scenario}' for scenario, method in pairs)} is not scored. "
            "It is the overlap population's, whose truth needs each row's true propensity. A generator can return that."
        )


def about_missing_ses(study: Study, summary: pd.DataFrame) -> Iterator[str]:
    """Yields the reasons why measures at random locations have a value but no Monte Carlo SE."""
    drawn = {cell.scenario: cell.location_count for cell in study.cells if cell.draws_locations}
    if lone := [scenario for scenario, count in drawn.items() if count == 1]:
        yield (
            f"In {listing(lone)}, the measures at the random location have no Monte Carlo SE, since one location "
            "cannot show how far others would move them. Raise 'locations'."
        )
    rows = summary[(summary["locations"] == "random") & summary["scenario"].map(drawn).gt(1)]
    for name in study.config.measures:
        lacks_se = np.isfinite(rows[name]) & rows[f"{name}_mcse"].isna() & rows[f"{name}_count"].gt(1)
        if lacks_se.any():
            yield (
                f"In {listing(rows['scenario'][lacks_se].unique())}, {name} has no Monte Carlo SE at the random "
                "locations. It rests on the most extreme few of them, which cannot show how far others would move it. "
                "Use a measure that rests on more, such as the 0.9 quantile of 100, or a table of fixed locations."
            )


def shortfalls(cell: Cell, methods: list[Scored]) -> Iterator[str]:
    """Yields the keys of ABOUT_PRECISION that say how the cell falls short of its `precision`."""
    for name, target in cell.precision.items():
        known = [found for scored in methods if not np.isnan((found := scored.measure(name)).value)]
        if not known or any(np.isnan(found.mcse) for found in known):
            yield "unknown"
        for found in known:
            if found.at_fixed_locations().mcse > target:
                yield "replicates"
            elif found.mcse > target:
                yield "locations"


def about_precision(short_of: dict[str, list[str]]) -> Iterator[str]:
    """Yields a caution for each kind of shortfall. `short_of` has the kinds of each cell."""
    for kind, caution in ABOUT_PRECISION.items():
        if cells := [cell for cell, kinds in short_of.items() if kind in kinds]:
            yield caution.format(cells=listing(cells))


def about_versions(headers: list[dict[str, Any]]) -> Iterator[str]:
    seen: dict[str, set[str]] = defaultdict(set)
    for header in headers:
        for name, version in header["versions"].items():
            seen[name].add(version)
    if mixed := [f"{name} ({' and '.join(sorted(versions))})" for name, versions in seen.items() if len(versions) > 1]:
        yield (
            f"These results mix versions of {listing(mixed)}. record.json says how many files each made. To fit all "
            "under today's, move the folder estimates away and run the study again."
        )
