"""The parameters and run settings of the three fixation models."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from transect.kernels.model import Point, Points, Schema
from transect.kernels.sampling import TimedSettings

MAX_SAMPLES = 100_000
_MAX_RATE = 1e9


class _Parameters(Schema):
    L: int = Field(32, ge=1, le=10**7, description="sites on the ring")
    rho: float = Field(64.0, gt=0, le=1e8, description="individuals per site at the start")
    f0: float = Field(0.5, gt=0, lt=1, description="fraction of A at the start")
    D_A: float = Field(1.0, ge=0, le=_MAX_RATE, description="hop rate of an A")
    D_B: float = Field(1.0, ge=0, le=_MAX_RATE, description="hop rate of a B")
    s: float = Field(0.0, ge=-2, le=2, description="selective advantage of A")
    scheme: Literal["exact", "split", "overshoot"] = Field(
        "exact", description="time stepping (overshoot is biased)"
    )
    dt: float = Field(0.01, gt=0, description="time step of split and overshoot")


class VmdParameters(_Parameters):
    lam: float = Field(2.0, gt=0, le=_MAX_RATE, description="conversion rate of a pair")


class FvmdParameters(VmdParameters):
    mu: float = Field(2.0, ge=0, le=_MAX_RATE, description="birth rate and death rate")


class ClvmdParameters(_Parameters):
    s: float = Field(0.0, ge=-1, le=1, description="selective advantage of A")
    mu: float = Field(2.0, gt=0, le=_MAX_RATE, description="birth rate")
    gamma: float | None = Field(
        None, gt=0, le=_MAX_RATE, description="competition rate (mu/rho by default)"
    )
    gamma2: float | None = Field(
        None, ge=0, le=_MAX_RATE, description="competition between species (gamma by default)"
    )


class Settings(TimedSettings):
    duration: float = Field(
        1e6, gt=0, description="time at which a history that is still undecided is censored"
    )
    sample_every: float = Field(1.0, gt=0, description="time between recorded samples")
    record: tuple[Literal["series", "snapshots"], ...] = Field(
        (), description="extras: series (of the two totals), snapshots (of every site)"
    )
    past_fixation: bool = Field(
        False, description="keep a decided history running until duration or extinction"
    )

    @model_validator(mode="after")
    def _samples_fit(self) -> Self:
        if self.record and self.duration / self.sample_every > MAX_SAMPLES:
            raise ValueError(
                f"duration = {self.duration:g} with sample_every = {self.sample_every:g} would "
                f"record {self.duration / self.sample_every:.3g} samples of each history, and the "
                f"limit is {MAX_SAMPLES:,}. Set a shorter duration or a longer sample_every."
            )
        return self


def starting_counts(points: Points | Point) -> tuple[Any, Any]:
    """The numbers of A and of B at the start: rho·L rounded, and f0 of that rounded down."""
    nudge = 1 + 1e-13  # 0.29 * 100 is a little under 29
    total = np.floor(points["rho"] * points["L"] * nudge + 0.5).astype(np.int64)
    a = np.floor(points["f0"] * total * nudge).astype(np.int64)
    return a, total - a
