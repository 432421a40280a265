"""A method from a user's own R file."""

from drcate.core.seeds import derive_seed
from drcate.study.fits.methods import Method
from drcate.study.fits.trial import Estimate, Trial
from drcate.study.fits.user_adapter import estimate_from
from drcate.study.sources.r_process import r_files, running_r


def prepare(method: Method) -> None:
    running_r(str(method.settings.function))


def fit(trial: Trial, method: Method) -> Estimate:
    reference = str(method.settings.function)
    seed = derive_seed(trial.seed, "user") % (2**31 - 1)
    reply = running_r(reference).call(trial.sample, trial.at, seed, method.level, method.settings.options)
    trial.outside_seconds += reply.seconds
    return estimate_from(reply.checked(), reference, len(trial.at))


def asks_for_level(reference: str) -> bool:
    return any("interval_level" in text for text in r_files(reference).values())
