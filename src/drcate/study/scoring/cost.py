"""What a study cost, in CPU time."""

import pandas as pd

from drcate.study.grid.study import Study
from drcate.study.storage.file_names import STAN, cell_folder, stored_parts
from drcate.study.storage.parquet_format import read_part


def cost_by_method(cost: pd.DataFrame) -> pd.DataFrame:
    """From cost.csv. `seconds` counts a shared nuisance fit for every method that uses it."""
    alone = cost.assign(seconds=cost["seconds_per_replicate"] * cost["replicates"])
    return alone.groupby("method")[["replicates", "seconds"]].sum()


def stan_seconds(study: Study) -> float:
    """Of the stored posteriors that the study uses. cost.csv's `spent_seconds` is the rest of the fitting."""
    seconds = 0.0
    for cell in study.cells:
        keys = {cell.stan_key(fit) for method, _ in cell.wanted for fit in method.nuisance_fits() if fit.is_stan}
        folder, most = cell_folder(study.results, STAN, cell.scenario, cell.n), max(count for _, count in cell.wanted)
        for part in stored_parts(folder, keys):
            rows = read_part(part.file_in(folder), ["spent_seconds"]).to_pandas()
            seconds += rows.loc[rows["key"].isin(keys) & (rows["replicate"] < most), "spent_seconds"].sum()
    return seconds
