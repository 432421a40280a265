"""A cell is a scenario at one sample size. Its keys name all that decides a result, and nothing else."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

from drcate.arrays import Array
from drcate.study.config.scenarios import read_locations
from drcate.study.fingerprint import code_digest, digest, function_digest
from drcate.study.mechanisms import FunctionMechanism, Mechanism, Targets
from drcate.study.methods import Method, NuisanceFit
from drcate.study.trial import Trial, draw_trial


class Wanted(NamedTuple):
    method: Method
    replicates: int


@dataclass(frozen=True)
class Cell:
    scenario: str  # with its value, in a sweep
    entry: str  # the scenario's name in the config
    swept_value: float | None
    n: int
    seed: int
    mechanism: Mechanism
    locations: int | str
    wanted: list[Wanted]

    @functools.cached_property
    def targets(self) -> Targets:
        given = self._given_locations
        count = self.locations if isinstance(self.locations, int) else len(next(iter(given.values())))
        return self.mechanism.targets(count, given, self.seed)

    def trial(self, replicate: int) -> tuple[Trial, Array]:
        return draw_trial(self.mechanism, self.targets, self.seed, self.scenario, self.n, replicate)

    @functools.cached_property
    def keys(self) -> dict[str, str]:
        """By method name. Two names for the same method have the same key, and share its results."""
        locations = {j: column.tolist() for j, column in self._given_locations.items()} or self.locations
        place = digest(self._data_key, locations)
        return {method.name: digest(place, method_digest(method)) for method, _ in self.wanted}

    def stan_key(self, fit: NuisanceFit) -> str:
        code = code_digest([fit.model.module, "drcate.study.fits.posteriors"])
        return digest(self._data_key, fit.model.model_dump(), fit.role, fit.fold, fit.draws, code)

    @functools.cached_property
    def _data_key(self) -> str:
        mechanism = dict(vars(self.mechanism))
        if isinstance(self.mechanism, FunctionMechanism):
            mechanism["reference"] = function_digest(self.mechanism.reference)
        return digest(self.seed, self.scenario, self.n, mechanism, code_digest(["drcate.study.trial"]))

    @functools.cached_property
    def _given_locations(self) -> dict[int, Array]:
        return read_locations(self.locations) if isinstance(self.locations, str) else {}


def method_digest(method: Method) -> str:
    settings = method.used_settings()
    if method.settings.function:
        settings["function"] = function_digest(method.settings.function)
    return digest(method.module, settings, code_digest(method.modules()))
