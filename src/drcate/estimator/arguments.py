"""The estimator's settings, checked."""

from typing import Any, Literal

from pydantic import Field, ValidationError, field_validator
from pydantic_core import PydanticCustomError

from drcate.core.errors import DrcateError
from drcate.core.options import Options
from drcate.inference.treatments.binary import Weighting

EffectBasis = Literal["linear", "spline", "flexible"]


class Arguments(Options):
    basis: EffectBasis
    spline_df: int = Field(3, ge=2, le=20)
    weighting: Weighting
    clip: float = Field(ge=0, lt=0.5)
    resamples: int = Field(500, ge=20, le=1_000_000)
    seed: int
    draws: int = Field(1000, ge=20, le=1_000_000)
    sample_split: bool = False
    missing: Literal["error", "keep"] = "error"
    n_jobs: int | None = None
    engine: Literal["stanli", "cmdstanpy"] = "stanli"

    @field_validator("n_jobs")
    @classmethod
    def _is_some_threads(cls, n_jobs: int | None) -> int | None:
        if n_jobs == 0:
            raise PydanticCustomError("zero", "Input should be a number of threads, or -1 for every core")
        return n_jobs

    @classmethod
    def checked(cls, **values: Any) -> "Arguments":
        try:
            return cls(**values)
        except ValidationError as failure:
            error = failure.errors()[0]
            rule = error["msg"].replace("Input", str(error["loc"][0]))
            raise DrcateError(f"{rule}, not {error['input']!r}.") from None
