"""From the NHANES files, which are downloaded or supplied, to the sample of one analysis."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pooch

from drcate.core.errors import DrcateError, listing
from drcate.core.paths import cache_folder, writable_cache
from drcate.readers.formats import read_transport
from drcate.study.grid.study import Study
from drcate.study.nhanes.recipe import Recipe
from drcate.study.sources.formula import Formula

KEY = "SEQN"
RETRIES = 2


def get_files(study: Study) -> list[Path]:
    nhanes = study.config.nhanes
    assert nhanes, "the rules ask for this job only if the config has the section"
    return locate_files(nhanes.files, nhanes.url, nhanes.folder)


def locate_files(checksums: dict[str, str], url: str, folder: str | None) -> list[Path]:
    """Returns the files in `folder`, or else in the cache, where any that are lacking are downloaded."""
    if folder is not None:
        return [_supplied(Path(folder), name, checksum) for name, checksum in checksums.items()]
    cached = all((cache_folder() / "nhanes" / name).is_file() for name in checksums)
    cache = cache_folder() / "nhanes" if cached else writable_cache("nhanes")
    store = pooch.create(cache, url.rstrip("/") + "/", registry=checksums, retry_if_failed=RETRIES)
    paths = []
    for name in checksums:
        try:
            paths.append(Path(store.fetch(name)))
        except (OSError, ValueError) as error:
            arrived = "does not match the known hash" in str(error)
            cause = "what arrived has another checksum, as an error page would" if arrived else type(error).__name__
            raise DrcateError(
                f"NHANES: {name} could not be downloaded from {url} ({cause}). The simulations do not need it. "
                f"To supply the files yourself, save {listing(checksums, most=50)} in a folder, and name it "
                "in the config as 'nhanes: {folder: PATH}'."
            ) from None
    return paths


def join_files(paths: list[Path], columns: set[str]) -> pd.DataFrame:
    """Returns a row for everyone in any file. A column that is in several files comes from the first."""
    found: dict[str, pd.Series] = {}
    for path in paths:
        frame = read_transport(path).set_index(KEY)
        found = {name: frame[name] for name in frame if name in columns} | found | {path.name: frame.iloc[:, 0]}
    if absent := sorted(columns - found.keys()):
        raise DrcateError(f"NHANES: no file has {listing(absent)}. Check the names, or add the file that holds them.")
    return pd.DataFrame(found).sort_index()[sorted(columns)]


def _supplied(folder: Path, name: str, checksum: str) -> Path:
    path = next((path for path in folder.glob("*") if path.name.casefold() == name.casefold()), None)
    if path is None:
        raise DrcateError(f"NHANES: {folder} has no {name}. Save it there, or remove 'folder' to download it.")
    if pooch.file_hash(str(path)) != checksum:
        raise DrcateError(f"NHANES: {path} does not have the checksum in the config. Download it again.")
    return path


class SurveySample(NamedTuple):
    y: pd.Series
    t: pd.Series
    X: pd.DataFrame
    V: pd.DataFrame
    exclusions: pd.DataFrame
    design: dict[str, pd.Series]  # any of weights, clusters and strata
    exposures: pd.DataFrame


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
    return SurveySample((y - y.mean()) / y.std(), t.astype(int), X, modifiers, exclusions, dict(design), exposures)


def _derive(people: pd.DataFrame, formulas: dict[str, Formula]) -> pd.DataFrame:
    """Returns the formulas' values. One is missing wherever an input is, though a comparison alone would give 0."""
    columns = {
        name: np.where(people[sorted(formula.names)].notna().all(axis=1), formula(people), np.nan)
        for name, formula in sorted(formulas.items())
    }
    return pd.DataFrame(columns, people.index)
