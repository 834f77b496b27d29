"""The `[parameters]` and `[run]` tables of `nonlocal_lv`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from transect.kernels.model import Schema
from transect.kernels.sampling import TimedSettings

MAX_SAMPLES = 1_000_000


class Parameters(Schema):
    c12: float = Field(0.4, ge=0, description="local competition of species 2 on 1")
    c21: float = Field(3.0, ge=0, description="local competition of species 1 on 2")
    phi11: float = Field(6.0, ge=0, description="nonlocal competition within species 1")
    phi12: float = Field(0.5, ge=0, description="nonlocal competition of species 2 on 1")
    phi21: float = Field(5.0, ge=0, description="nonlocal competition of species 1 on 2")
    phi22: float = Field(0.5, ge=0, description="nonlocal competition within species 2")
    beta: float = Field(1.0, gt=0, description="growth rate of species 2 relative to 1")
    q: float = Field(1.0, ge=0, le=1e6, description="range of species 2 relative to 1")
    d1: float = Field(0.0, ge=0, description="diffusion coefficient of species 1")
    d2: float = Field(0.0, ge=0, description="diffusion coefficient of species 2")
    scenario: int = Field(
        1, ge=1, le=2, description="ranges: 1, set by the acting species; 2, added"
    )
    kernel: Literal["top_hat", "triangular", "parabolic", "gaussian", "exponential"] | None = Field(
        None, description="how competition falls with distance; by default top_hat"
    )
    L: float = Field(10.0, gt=0, description="length of the ring")
    h: float = Field(0.05, ge=1e-6, description="width of a cell")
    start: Literal["cosine", "noise"] = Field("cosine", description="initial perturbation")
    amplitude: float = Field(0.01, ge=0, lt=1, description="relative size of the perturbation")
    mode: int | None = Field(
        None, ge=1, description="periods of the cosine; by default the fastest-growing number"
    )
    level1: float = Field(1.0, ge=0, description="initial u1 relative to its level alone")
    level2: float = Field(1.0, ge=0, description="initial u2 relative to its level alone")
    stop: Literal["never", "converged", "paper"] = Field(
        "never", description="rule that ends a run early"
    )


class Settings(TimedSettings):
    duration: float = Field(
        5000.0, gt=0, le=1e9, description="time at which a run ends, unless `stop` ends it first"
    )
    sample_every: float | None = Field(
        None, gt=0, description="time between recorded samples; by default duration / 100"
    )
    record: tuple[Literal["series", "snapshots"], ...] = Field(
        (), description="extras: series (means over time), snapshots (profiles over time)"
    )
    tolerance: float = Field(
        3e-5,
        ge=1e-10,
        le=1e-3,
        description="bound on the estimated error of a step, in log density",
    )

    @model_validator(mode="after")
    def _samples_fit(self) -> Self:
        every = self.sample_every
        if every is not None and not self.duration / MAX_SAMPLES <= every <= self.duration:
            raise ValueError(
                f"sample_every = {every:g} does not suit duration = {self.duration:g}. "
                f"Choose it from {self.duration / MAX_SAMPLES:g} to {self.duration:g}."
            )
        return self
