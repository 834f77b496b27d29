"""The `[parameters]` and `[run]` tables of a rule model."""

import warnings
from typing import Any, Literal, Self

import pydantic
from pydantic import Field, model_validator

from transect.kernels.model import Schema
from transect.kernels.rules.process.description import Process
from transect.kernels.rules.reading.site_settings import SiteSettings
from transect.kernels.sampling import MAX_DURATION, MAX_RECORDED_TIMES, SampledSettings

Lattice = Literal["ring", "square", "cubic", "complete", "moore", "hexagonal", "network", "patches"]


def parameters_of(rules: Process) -> type[Schema]:
    fields: dict[str, Any] = {}
    for name in rules.parameters:
        users = [rules.arrow(r) for r in rules.rules if repr(("name", name)) in repr(r.rate)]
        where = f"in the rate of {users[0]}" + (len(users) > 1) * " and others"
        default: Any = float(rules.defaults[name]) if name in rules.defaults else ...
        fields[name] = float, Field(default, description=where)
    sites = "number of sites; a network or a map sets it by default"
    reach = "how far neighbours reach, on ring and moore"
    fields |= {
        "N": (int | None, Field(None, ge=2, le=10**8, description=sites)),
        "lattice": (Lattice, Field("ring", description="who neighbours whom")),
        "radius": (int, Field(1, ge=1, le=1000, description=reach)),
        "edges": (Literal["periodic", "closed"], Field("periodic", description="of the lattice")),
    }
    for state in rules.states:
        chance = f"chance that a site starts as {state}; by default an equal share of the rest"
        fields[f"start_{state}"] = float | None, Field(None, ge=0, le=1, description=chance)
    with warnings.catch_warnings(action="ignore"):  # of names that pydantic uses too
        return pydantic.create_model("Parameters", __base__=Schema, **fields)


class Settings(SiteSettings, SampledSettings):
    duration: float = Field(  # type: ignore[assignment]
        1000.0, gt=0, le=MAX_DURATION, description="in the time unit of the rates"
    )
    burn_in: float = Field(  # type: ignore[assignment]
        500, ge=0, description="time left out of the time means; by default half of duration"
    )
    sample_every: float = Field(  # type: ignore[assignment]
        10, gt=0, description="time between samples; by default 10, or less to get 10 samples"
    )
    snapshot_every: float = Field(  # type: ignore[assignment]
        1000.0, gt=0, description="time between snapshots, from time 0; by default duration"
    )
    record: tuple[Literal["series", "histogram", "pairs", "snapshots"], ...] = Field(
        (), description="extras to store: series, histogram, pairs, snapshots"
    )
    bins: int = Field(100, ge=1, le=10**5, description="equal bins of the histograms on [0, 1]")

    @model_validator(mode="before")
    @classmethod
    def _defaults_follow_duration(cls, run: Any) -> Any:
        try:
            duration = float(run.get("duration", 1000))
            window = duration - float(run.get("burn_in", duration / 2))
        except (TypeError, ValueError, OverflowError, AttributeError):
            return run  # the fields report what is wrong
        spacing = max(min(10 if window >= 100 else 1, window / 10), duration / MAX_RECORDED_TIMES)
        follow = {"burn_in": duration / 2, "sample_every": spacing, "snapshot_every": duration}
        return {key: float(f"{value:.12g}") for key, value in follow.items()} | dict(run)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.duration / self.sample_every > MAX_RECORDED_TIMES * (1 + 1e-9):
            raise ValueError(
                f"sample_every = {self.sample_every:g} gives more than {MAX_RECORDED_TIMES:,} "
                f"samples. Use at least {self.duration / MAX_RECORDED_TIMES:g}."
            )
        return self


def settings_of(rules: Process) -> type[Settings]:
    return type("Settings", (Settings,), {"STATES": rules.states, "__module__": __name__})
