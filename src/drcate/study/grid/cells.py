"""A cell is a scenario at one sample size. Its keys name all that decides a result, and nothing else."""

import copy
import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from typing import NamedTuple

import numpy as np

from drcate.core.arrays import Array
from drcate.study.config.scenarios import read_locations
from drcate.study.fits.methods import Method
from drcate.study.fits.nuisance_fit import NuisanceFit
from drcate.study.fits.trial import Trial, draw_trial
from drcate.study.grid.fingerprint import code_digest, digest
from drcate.study.grid.user_code import UserDigests
from drcate.study.sources.datasets import Targets, in_turn
from drcate.study.sources.generators import FunctionMechanism
from drcate.study.sources.mechanisms import FormulaMechanism, Mechanism, Parameters
from drcate.study.sources.tables import TableMechanism
from drcate.study.sources.treatments import ManyMechanism
from drcate.study.sources.truth_check import is_drawn_afresh

# Every number passes through these. What they import counts by the values that it gives, or decides no number.
CARRIERS = (__name__, "drcate.study.running.replicates")


class MethodRequest(NamedTuple):
    method: Method
    replicates: int


@dataclass(frozen=True)
class Cell:
    scenario: str  # with its value, in a sweep
    entry: str  # the scenario's name in the config
    swept_value: float | None  # if the sweep is of one number
    n: int
    seed: int
    mechanism: Mechanism
    locations: int | str
    wanted: list[MethodRequest]
    swept: Parameters = field(default_factory=dict)
    precision: dict[str, float] = field(default_factory=dict)  # the Monte Carlo SEs at which it stops
    stream: str = ""  # the name that its random numbers come from, if that is not the scenario's
    digests: UserDigests = field(default_factory=UserDigests, compare=False)

    @property
    def replicates(self) -> int:
        return max(replicates for _, replicates in self.wanted)

    @property
    def methods(self) -> list[Method]:
        return [method for method, _ in self.wanted]

    def up_to(self, replicates: int) -> "Cell":
        """Returns the same cell, with at most this many replicates of each method."""
        return self._wanting([MethodRequest(method, min(count, replicates)) for method, count in self.wanted])

    def with_methods(self, names: Collection[str]) -> "Cell":
        return self._wanting([request for request in self.wanted if request.method.name in names])

    def _wanting(self, wanted: list[MethodRequest]) -> "Cell":
        other = copy.copy(self)  # which keeps the targets that were worked out
        vars(other).update(wanted=wanted, keys={method.name: self.keys[method.name] for method, _ in wanted})
        return other

    @property
    def location_count(self) -> int:
        return self.locations if isinstance(self.locations, int) else len(next(iter(self._given_locations.values())))

    @property
    def covariate_names(self) -> list[str]:
        if isinstance(self.mechanism, TableMechanism):
            return self.mechanism.table.names
        return [f"x{j + 1}" for j in range(self.mechanism.p)]

    @functools.cached_property
    def targets(self) -> Targets:
        return self.mechanism.targets(self.location_count, self._given_locations, self.seed)

    def trial(self, replicate: int) -> tuple[Trial, Array]:
        return draw_trial(self.mechanism, self.targets, self.seed, self.stream or self.scenario, self.n, replicate)

    @functools.cached_property
    def has_one_truth(self) -> bool:
        """Returns whether every replicate has the same effect. A benchmark's differ, and a generator's may."""
        if not (self.locations and isinstance(self.mechanism, FunctionMechanism)):
            return bool(self.locations)
        return not is_drawn_afresh(self.mechanism, self.n)

    @property
    def has_points(self) -> bool:
        """Returns whether there is more to score than one average effect."""
        return bool(self.mechanism.modifiers) or isinstance(self.mechanism, ManyMechanism)

    @property
    def scored_at(self) -> tuple[str, ...]:
        """Returns the kinds of location where the truth is known. The first is the main one."""
        is_unknown = self.locations and self.mechanism.modifiers and not self.has_one_truth
        return ("observed",) if is_unknown else ("random", "observed")

    @property
    def draws_locations(self) -> bool:
        """Returns whether another seed would score the effect at other points."""
        return isinstance(self.locations, int) and self.locations > 0 and bool(self.mechanism.modifiers)

    @functools.cached_property
    def population_effect(self) -> float | None:
        return self.mechanism.average_effect()

    @functools.cached_property
    def overlap_effect(self) -> float | None:
        return self.mechanism.average_effect(overlap=True)

    def record_reads(self, method: Method | None) -> None:
        """Notes the files that the generator and the method have read, so that an edit to one changes their keys."""
        if isinstance(self.mechanism, FunctionMechanism):
            self.digests.record(self.mechanism.reference, self.mechanism.parameters.values())
        if method and method.settings.function:
            self.digests.record(method.settings.function, method.settings.options.values())

    def truth_for(self, method: Method, trial: Trial, truth: Array) -> Array:
        """Returns what the method estimates at the trial's points, where the conditional effect is `truth`."""
        if (column := method.group_column) is not None:
            return self._group_effects(column, method.targets_overlap)[trial.at.x[:, column].astype(int)]
        if method.targets_overlap and self._overlap_truths is not None:
            return np.hstack([in_turn(self._overlap_truths, count) for count in (trial.locations, self.n)])
        return truth

    @functools.cached_property
    def _overlap_truths(self) -> Array | None:
        return self.mechanism.overlap_truths() if isinstance(self.mechanism, FormulaMechanism) else None

    @functools.cached_property
    def _group_effects(self) -> Callable[[int, bool], Array]:
        assert isinstance(self.mechanism, FormulaMechanism), "the config refuses groups for other sources"
        return functools.cache(self.mechanism.group_effects)

    @functools.cached_property
    def keys(self) -> dict[str, str]:
        """Returns each method's key. Two names for the same method have the same key, and share its results."""
        locations = {j: column.tolist() for j, column in self._given_locations.items()} or self.locations
        place = digest(self._data_key, locations)
        if getattr(self.mechanism, "clusters", None):  # a method may then store t limits, which depend on the level
            place = digest(place, self.wanted[0].method.level)
        return {method.name: digest(place, method_digest(method, self.digests)) for method, _ in self.wanted}

    def stan_key(self, fit: NuisanceFit) -> str:
        code = code_digest([*fit.modules(), "drcate.study.fits.posteriors", type(fit).__module__])
        return digest(self._data_key, fit.model.model_dump(), fit.role, fit.fold, fit.draws, code)

    def stan_fits(self, methods: list[Method]) -> dict[str, NuisanceFit]:
        """Returns the posteriors from Stan that these methods need, by key."""
        return {self.stan_key(fit): fit for method in methods for fit in method.nuisance_fits() if fit.is_stan}

    @functools.cached_property
    def _data_key(self) -> str:
        mechanism = {part.name: getattr(self.mechanism, part.name) for part in fields(self.mechanism)}  # type: ignore[arg-type]
        if isinstance(self.mechanism, FunctionMechanism):
            mechanism["reference"] = self.digests.of(self.mechanism.reference)
        code = code_digest([Trial.__module__, type(self.mechanism).__module__], alone=CARRIERS)
        return digest(self.seed, self.scenario, self.stream, self.n, mechanism, code)

    @functools.cached_property
    def _given_locations(self) -> dict[int, Array]:
        return read_locations(self.locations) if isinstance(self.locations, str) else {}


def method_digest(method: Method, digests: UserDigests | None = None) -> str:
    settings = method.used_settings()
    if method.settings.function:
        settings["function"] = (digests or UserDigests()).of(method.settings.function)
    if method.settings.time_limit:  # it decides which replicates fail
        settings["time_limit"] = method.settings.time_limit
    return digest(method.module, settings, code_digest(method.modules()))
