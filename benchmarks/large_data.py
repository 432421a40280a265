"""Time and peak memory of a default fit at p = 20, beside EconML's LinearDRLearner. It takes about five minutes."""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import peers
from threadpoolctl import threadpool_limits
from timing import print_header, print_row, timed


def drcate_default(sample, n_jobs=1):
    from drcate import BayesianDRLearner

    return BayesianDRLearner(n_jobs=n_jobs).fit(y=sample.y, t=sample.t, X=sample.x)


def drcate_threads(sample):
    return drcate_default(sample, n_jobs=2)


def drcate_glm(sample):
    from drcate import BayesianDRLearner

    return BayesianDRLearner("glm", "glm", basis="linear", n_jobs=1).fit(y=sample.y, t=sample.t, X=sample.x)


def econml_default(sample):
    from econml.dr import LinearDRLearner

    return LinearDRLearner(random_state=0).fit(sample.y, sample.t, X=sample.x)


def econml_linear(sample):
    from econml.dr import LinearDRLearner
    from sklearn.linear_model import LinearRegression, LogisticRegression

    learner = LinearDRLearner(
        model_propensity=LogisticRegression(), model_regression=LinearRegression(), random_state=0
    )
    return learner.fit(sample.y, sample.t, X=sample.x)


def measure(fit, n):
    warnings.simplefilter("ignore")
    fit(peers.linear_scenario(300, 20))  # imports and compiled code
    sample = peers.linear_scenario(n, 20)
    start = time.perf_counter()
    with threadpool_limits(1):
        seconds, model = timed(lambda: fit(sample))
    by_the_clock = time.perf_counter() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (10**6 if sys.platform == "darwin" else 1000)
    return seconds, by_the_clock, megabytes, np.sqrt(np.mean((model.effect(sample.x) - peers.effect(sample.x)) ** 2))


SIZES = {
    drcate_default: (10_000, 100_000, 1_000_000),
    drcate_threads: (100_000,),
    drcate_glm: (10_000, 100_000),
    econml_linear: (10_000, 100_000),
    econml_default: (10_000,),  # it searches over forests, which takes over five minutes at the next size
}

if __name__ == "__main__":
    print_header("Fit", "n", "CPU seconds", "seconds by the clock", "peak MB", "RMSE")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as fresh_process:
        for fit, sizes in SIZES.items():
            for n in sizes:
                print_row(fit.__name__.replace("_", ", "), n, *fresh_process.submit(measure, fit, n).result())
