import numpy as np
import pandas as pd
from people import people


def write_benchmark(folder, seed=0, change=lambda outcomes: outcomes):
    """Three instances of 80 rows. The file has them in another order than the frame that is returned."""
    rng, covariates = np.random.default_rng(seed), people(80)[["age", "region"]]
    outcomes = pd.DataFrame({"instance": np.repeat([1, 2, 3], 80), "row": np.tile(np.arange(80), 3)})
    outcomes = outcomes.assign(t=rng.integers(2, size=240), mu0=0.0)
    outcomes["mu1"] = outcomes["instance"] * np.tile(covariates["age"], 3) / 50
    outcomes["y"] = outcomes["t"] * outcomes["mu1"] + rng.normal(size=240)
    folder.mkdir(exist_ok=True)
    covariates.to_parquet(folder / "covariates.parquet")
    change(outcomes).sample(frac=1, random_state=0).to_parquet(folder / "outcomes.parquet")
    return outcomes
