"""The results that the claims compare: measured from the stored fits, or read from a published part of the study."""

import json
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array
from drcate.output.files import write_text
from drcate.study.claims.rules import PairedTerms, Place, Term, claimed_cells
from drcate.study.grid.study import Study
from drcate.study.scoring.cell_measures import SHARES, Collected, Pairing, Scoring
from drcate.study.scoring.monte_carlo import Performance
from drcate.study.scoring.stopping import collect_settled
from drcate.study.storage.reading_back import read_study_table

UNSEEN_MISSES = 2  # as an SE, this makes the t-test of a share about as strict as the exact binomial one


class Result(NamedTuple):
    performance: Performance
    failures: int = 0
    attempts: int = 0
    incomplete: int = 0  # the fits that succeeded, but did not give what the measure needs
    locations: int = 0  # that were drawn


Results = dict[PairedTerms, dict[Term, Result]]  # a method that the cell lacks has no result


def simulated_results(study: Study) -> Results:
    results: Results = {}
    for cell, comparisons in claimed_cells(study):
        measures = {term.measure for _, terms in comparisons for term in terms}
        collected, scoring = collect_settled(study, cell, measures)
        results |= {comparison: _measured(comparison, collected, scoring) for comparison in comparisons}
    return results


def real_results(study: Study, folder: Path) -> Results:
    """Returns the measures of the real analyses, from the tables under `folder`."""
    results = {}
    for name in study.analyses:
        for row in read_study_table(folder / "nhanes" / name, "measures").fillna({"modifier": ""}).to_dict("records"):
            term = Term(row["measure"], row["method"], row["modifier"])
            performance = Performance(row["value"], np.arange(row["repeats"]), np.array([row["mcse"]]))
            results[PairedTerms(Place(name), (term,))] = {term: Result(performance)}
    return results


def write_results(path: Path, results: Results) -> None:
    def as_lists(result: Result) -> list[object]:
        value, replicates, by_replicate, by_location, resampling = result.performance
        return [[value, len(replicates), by_replicate.tolist(), by_location.tolist(), resampling], *result[1:]]

    rows = [[*key, [[term, as_lists(result)] for term, result in found.items()]] for key, found in results.items()]
    write_text(path, json.dumps(rows, separators=(",", ":")) + "\n")


def read_results(path: Path) -> Results:
    def result_from(performance: list, *counts: int) -> Result:
        value, replicates, by_replicate, by_location, resampling = performance
        deviations = np.array(by_replicate), np.array(by_location)
        return Result(Performance(value, np.arange(replicates), *deviations, resampling), *counts)

    return {
        PairedTerms(Place(*place), tuple(Term(*term) for term in terms)): {
            Term(*term): result_from(*result) for term, result in found
        }
        for place, terms, found in json.loads(path.read_bytes())
    }


def _measured(comparison: PairedTerms, collected: dict[str, Collected], scoring: Scoring) -> dict[Term, Result]:
    if not (terms := [term for term in comparison.terms if term.method in collected]):
        return {}
    at = scoring.cell.scored_at[0] if comparison.place.locations == "random" else "observed"
    pairing, locations = Pairing(collected, at, scoring), scoring.drawn_locations if at == "random" else 0
    common, found = pairing.on_common_replicates([term[:2] for term in terms])
    allowances = [_allowance(term, pairing, common) for term in terms]
    deviations = _shortened([performance.by_replicate for performance in found], allowances)
    results = {}
    for term, performance, by_replicate in zip(terms, found, deviations, strict=True):
        fitted, attempts = np.flatnonzero(collected[term.method].succeeded), len(collected[term.method].rows)
        incomplete = len(fitted) - len(pairing.measure(term.measure, term.method, fitted).replicates)
        by_location = _rounded(performance.by_location)
        performance = performance._replace(replicates=common, by_replicate=by_replicate, by_location=by_location)
        results[term] = Result(performance, attempts - len(fitted), attempts, incomplete, locations)
    return results


def _allowance(term: Term, pairing: Pairing, replicates: Array) -> float:
    """Returns a further SE, for an error that resampling cannot see."""
    if not (count := len(replicates)):
        return 0
    if term.measure == "abs_bias":  # noise alone makes it too high, by up to 0.8 rmse / sqrt(replicates)
        return pairing.measure("rmse", term.method, replicates).value / (2 * math.sqrt(count))
    if term.measure in SHARES:  # intervals that all happen to cover have no spread
        found = pairing.measure(term.measure, term.method, replicates)
        each = found.value + found.by_replicate * math.sqrt(count * (count - 1))
        misses = np.nan_to_num(1 - each if found.value > 0.5 else each)
        size_of_a_miss = misses @ misses / misses.sum() if misses.sum() > 1e-9 else 1
        return UNSEEN_MISSES * size_of_a_miss / count
    return 0


def _shortened(deviations: list[Array], allowances: list[float]) -> Array:
    """Returns rows with the same variances and covariances as these deviations have, but only one column each."""
    padded = np.zeros((len(deviations), max(map(len, deviations))))
    for row, values in zip(padded, deviations, strict=True):
        row[: len(values)] = values
    padded = np.hstack([padded, np.diag(allowances)])
    is_known = np.isfinite(padded).all(axis=1, keepdims=True)
    return np.where(is_known, np.linalg.qr(np.where(is_known, padded, 0).T).R.T, np.nan)


def _rounded(values: Array) -> Array:
    """Returns the values to five digits, which keep a published part small and are plenty for an SE."""
    return np.reshape([float(f"{value:.5g}") for value in values.flat], values.shape)
