import signal
import subprocess
import sys
import threading
import time
from functools import partial

import numba
import numpy as np
import peers
import pytest

from drcate import AdditiveBcf, BayesianDRLearner, DrcateError, MultiArmDRLearner
from drcate.core.threads import together, using_threads
from drcate.nuisance.bart import additive_chain

pytestmark = pytest.mark.filterwarnings("ignore::drcate.DrcateWarning")
SAMPLE = peers.linear_scenario(2500)
DATA = {"y": SAMPLE.y, "t": SAMPLE.t, "X": SAMPLE.x}


def test_threads_never_change_a_number(monkeypatch):
    def numbers(n_jobs):
        fit = BayesianDRLearner(AdditiveBcf(burn_in=20), basis="flexible", draws=50, n_jobs=n_jobs).fit(**DATA)
        return [*fit.effect(), *fit.effect_stderr(), *fit.ate_interval(target="treated")]

    one, five = numbers(1), numbers(5)
    monkeypatch.setattr("drcate.estimator.fitting.settings.THREADED_ROWS", 10_000)
    assert one == five == numbers(None)


@pytest.mark.parametrize("count", [1, 3])
def test_no_more_than_the_asked_threads_work_at_once(count):
    working, most = set(), []

    def work():
        working.add(threading.get_ident())
        time.sleep(0.05)
        most.append(len(working))
        working.remove(threading.get_ident())

    with using_threads(count):
        together([lambda: together([work] * 3)] * 2)
    assert max(most) == count and len(most) == 6


def test_an_error_in_a_thread_is_raised_in_the_caller():
    with using_threads(2), pytest.raises(ZeroDivisionError):
        together([lambda: 1 / 0, lambda: together([int] * 9)])


@pytest.mark.parametrize("model", ["AdditiveBcf(thin=10**9)", "SpikeSlab(burn_in=10**9)", "Glm(warmup=10**9)"])
@pytest.mark.slow
def test_ctrl_c_ends_a_fit_that_would_take_for_ever(model):
    program = (
        "import numpy as np; from drcate import *; x = np.random.default_rng(0).normal(size=(3000, 3)); "
        "fit = lambda model: BayesianDRLearner(model, draws=20).fit(y=x[:, 0], t=x[:, 1] > 0, X=x[:, 2]); "
        f"fit({model.replace('10**9', '20')}); print(flush=True); fit({model})"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_a_fit_that_would_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("drcate.estimator.fitting.settings._memory", lambda: 1e6)
    with pytest.raises(DrcateError, match="2,500 rows and 10 columns needs about"):
        BayesianDRLearner().fit(**DATA)
    with pytest.raises(DrcateError, match="n_jobs should be a number of threads"):
        BayesianDRLearner(n_jobs=0).fit(**DATA)


def test_a_thousand_pieces_need_no_more_threads_than_were_asked_for():
    with using_threads(2):
        found = together(partial(lambda k: (k, threading.get_ident()), k) for k in range(1000))
    assert [k for k, _ in found] == list(range(1000)) and len({thread for _, thread in found}) <= 2


def test_the_sampler_is_compiled_once_for_any_number_of_arms(monkeypatch):
    run, signatures = additive_chain._run, set()

    def spy(*arguments):
        if not arguments[0].sweeps[0]:
            signatures.add(tuple(map(numba.typeof, arguments)))
        run(*arguments)

    monkeypatch.setattr(additive_chain, "_run", spy)
    y, x = np.random.default_rng(0).normal(size=(2, 180))
    for arms in (3, 9):
        MultiArmDRLearner(draws=24, resamples=20).fit(y=y, t=np.arange(180) % arms, X=x[:, None])
    assert len(signatures) == 1
