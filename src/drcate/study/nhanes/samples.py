"""From the survey's files to the sample of one analysis."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcate.core.errors import DrcateError
from drcate.study.nhanes.recipe import Recipe
from drcate.study.nhanes.survey_files import join_files
from drcate.study.sources.formula import Formula


class SurveySample(NamedTuple):
    y: pd.Series
    t: pd.Series
    X: pd.DataFrame
    V: pd.DataFrame
    exclusions: pd.DataFrame
    design: pd.DataFrame | None = None
    exposures: pd.DataFrame | None = None


def build_sample(recipe: Recipe, paths: list[Path]) -> SurveySample:
    groups = {
        "the variables that every analysis needs": {name: Formula(name) for name in recipe.complete},
        "the outcome": {"outcome": recipe.outcome},
        "the exposures": recipe.exposures,
        "the modifiers": recipe.modifiers,
        "the other covariates": recipe.covariates,
        "the survey's design": recipe.design,
    }
    formulas = [recipe.eligible, *(formula for group in groups.values() for formula in group.values())]
    people = join_files(paths, set().union(*(formula.names for formula in formulas)))
    people = people.replace({name: dict.fromkeys(codes, np.nan) for name, codes in recipe.missing_codes.items()})
    people = people.fillna(dict.fromkeys(recipe.missing_is_zero, 0))

    keep = _derive(people, {"eligible": recipe.eligible})["eligible"] == 1
    left = {"In the survey": len(people), "Eligible": keep.sum()}
    derived = {name: _derive(people, group) for name, group in groups.items()}
    for name, frame in derived.items():
        keep &= np.isfinite(frame).all(axis=1)
        left |= {f"Complete in {name}": keep.sum()} if frame.shape[1] else {}
    if not keep.any():
        raise DrcateError(f"NHANES: no row is left ({left}). Drop a variable that few people have.")

    _, outcome, exposures, modifiers, covariates, design = (frame[keep] for frame in derived.values())
    y = outcome["outcome"]
    t = ((exposures > exposures.mean()).sum(axis=1) >= recipe.treated_from).rename("treated")
    exclusions = pd.DataFrame((left | {"Of these, treated": t.sum()}).items(), columns=["step", "rows"])
    X = modifiers.assign(**covariates)
    return SurveySample((y - y.mean()) / y.std(), t.astype(int), X, modifiers, exclusions, design, exposures)


def _derive(people: pd.DataFrame, formulas: dict[str, Formula]) -> pd.DataFrame:
    """A value is missing wherever one of its inputs is; a comparison alone would make it 0."""
    columns = {
        name: np.where(people[sorted(formula.names)].notna().all(axis=1), formula(people), np.nan)
        for name, formula in sorted(formulas.items())
    }
    return pd.DataFrame(columns, people.index)
