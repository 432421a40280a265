"""`drcate compile`."""

from drcate.core.errors import collected_warnings
from drcate.core.paths import cache_folder

ROWS = 100


def compile_samplers() -> None:
    """Compile the default samplers now, so that the first fit is as quick as later ones."""
    import numpy as np

    from drcate.estimator.learners import BayesianDRLearner

    y, x = np.random.default_rng(0).normal(size=(2, ROWS))
    with collected_warnings():  # of so small a fit
        BayesianDRLearner(draws=40, resamples=20).fit(y=y, t=np.arange(ROWS) % 2, X=x[:, None])
    print(f"The default samplers are compiled, in {cache_folder()}")
