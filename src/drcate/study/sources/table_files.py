"""Reads a table of covariates, as `drcate fit` would."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from drcate.core.arrays import PerRow
from drcate.core.errors import DrcateError
from drcate.inputs import columns
from drcate.inputs.encoder import Encoder
from drcate.inputs.frames import check_complete
from drcate.readers.formats import read_table
from drcate.readers.refusals import naming
from drcate.study.sources.tables import CovariateTable


def read_covariates(path: str, names: Sequence[str] | None = None) -> CovariateTable:
    table = read_table(Path(path))
    try:
        frame = pd.DataFrame({table.find(name): table.column(name) for name in names or table.names})
        with naming(path):
            return covariate_table(frame)
    except DrcateError as error:
        raise DrcateError(f"{error} In a study, the key 'columns' lists those to use.") from None


def covariate_table(frame: pd.DataFrame) -> CovariateTable:
    check_complete(frame)
    encoder = Encoder(frame)
    if not encoder.columns:
        raise DrcateError("No column varies. Give a table of covariates.")
    variables: dict[str, tuple[str, PerRow]] = {}
    for name in encoder.columns:
        if name in encoder.levels:
            labels = columns.labels(frame[name]).to_numpy()
            variables |= {f"{name}[{level}]": (name, labels == level) for level in encoder.levels[name]}
        else:
            variables[name] = name, columns.numbers(frame[name])
    return CovariateTable(encoder.encode(frame), encoder.places, variables)
