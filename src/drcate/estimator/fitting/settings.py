"""The estimator's settings, checked."""

from typing import Any

from pydantic import Field, ValidationError, field_validator
from pydantic_core import PydanticCustomError

from drcate.core import defaults
from drcate.core.errors import DrcateError
from drcate.core.options import Options


class FitSettings(Options):
    basis: defaults.BasisName = defaults.BASIS
    spline_df: int = Field(defaults.SPLINE_DF, ge=2, le=20)
    weighting: defaults.WeightingName = defaults.WEIGHTING
    clip: float = Field(defaults.CLIP, ge=0, lt=0.5)
    resamples: int | None = Field(None, ge=20, le=1_000_000)
    seed: int = defaults.SEED
    draws: int | None = Field(None, ge=20, le=1_000_000)
    sample_split: bool = defaults.SAMPLE_SPLIT
    missing: defaults.MissingRule = defaults.MISSING
    n_jobs: int | None = None
    engine: defaults.Engine = defaults.ENGINE

    @field_validator("n_jobs")
    @classmethod
    def _is_some_threads(cls, n_jobs: int | None) -> int | None:
        if n_jobs == 0:
            raise PydanticCustomError("zero", "Input should be a number of threads, or -1 for every core")
        return n_jobs

    @classmethod
    def checked(cls, **values: Any) -> "FitSettings":
        try:
            return cls(**values)
        except ValidationError as failure:
            error = failure.errors()[0]
            rule = error["msg"].replace("Input", str(error["loc"][0]))
            raise DrcateError(f"{rule}, not {error['input']!r}.") from None
