"""The `[parameters]` and `[run]` tables of a rule model."""

import warnings
from typing import Any, ClassVar, Literal, Self

import pydantic
from pydantic import Field, field_validator, model_validator

from transect.kernels.model import Schema
from transect.kernels.rules.process.description import Process
from transect.kernels.rules.process.formulas import Tree
from transect.kernels.rules.process.looks import nodes
from transect.kernels.rules.reading.declarations import cells_with_data
from transect.kernels.rules.reading.site_settings import SiteSettings
from transect.kernels.rules.reading.table import read_until
from transect.kernels.sampling import MAX_DURATION, MAX_RECORDED_TIMES, SampledSettings

Lattice = Literal[
    "ring",
    "square",
    "cubic",
    "complete",
    "moore",
    "hexagonal",
    "network",
    "patches",
    "erdos_renyi",
    "random_regular",
    "barabasi_albert",
    "watts_strogatz",
    "power_law",
]


_OF_RANDOM_NETWORKS = {
    "graph_degree": "of a random network: the mean degree, or for power_law the least",
    "graph_rewiring": "of watts_strogatz: the chance that an edge is moved",
    "graph_exponent": "of power_law: degree k has a chance in proportion to k^-graph_exponent",
}
_FIELDS = "For {}, name a field that uses it under [model.fields], and use that in the rate."
_MISTAKES = dict.fromkeys(("t", "time"), "For the present time, write time().")
_MISTAKES |= dict.fromkeys("xyz", _FIELDS.format("a site's place"))
_MISTAKES |= {"degree": _FIELDS.format("a site's number of neighbours")}
_MISTAKES |= {"distance": "For distances, name a neighbourhood under [model.neighbourhoods]."}
_MISTAKES |= {"area": 'For a column of sites, put area = { column = "area" } under [model.fields].'}
_MISTAKES |= {"pi": "It is 3.14159... only in a model that calls sin or cos."}
"""What people may have meant by a parameter to which they give no value."""


def parameters_of(rules: Process) -> type[Schema]:
    fields: dict[str, Any] = {}
    users: dict[str, list[str]] = {name: [] for name in (*rules.parameters, "N")}
    for where, formula in rules.formulas():
        for name in {node[1] for node in nodes(formula) if node[0] == "name"}:
            users[name].append(where)
    for name in rules.parameters:
        where = f"in {users[name][0]}" + (" and others" if len(users[name]) > 1 else "")
        default: Any = float(rules.defaults[name]) if name in rules.defaults else ...
        hint: Any = {"if_missing": _MISTAKES[name]} if name in _MISTAKES else None
        fields[name] = float, Field(default, description=where, json_schema_extra=hint)
    sites = "number of sites; a network or a map sets it by default"
    reach = "how far neighbours reach, on ring and moore"
    fields |= {
        "N": (int | None, Field(None, ge=2, le=10**8, description=sites)),
        "lattice": (Lattice, Field("ring", description="who neighbours whom")),
        "radius": (int, Field(1, ge=1, le=1000, description=reach)),
        "edges": (Literal["periodic", "closed"], Field("periodic", description="of the lattice")),
    }
    for name, meaning in _OF_RANDOM_NETWORKS.items():  # a rate may have the same name
        fields.setdefault(name, (float | None, Field(None, description=meaning)))
    for state in rules.states:
        chance = f"chance that a site starts as {state}; by default an equal share of the rest"
        fields[f"start_{state}"] = float | None, Field(None, ge=0, le=1, description=chance)
    with warnings.catch_warnings(action="ignore"):  # of names that pydantic uses too
        return pydantic.create_model("Parameters", __base__=Schema, **fields)


class Settings(SiteSettings, SampledSettings):
    PROCESS: ClassVar[Process]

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
    until: str | None = Field(
        None, description='ends a run as soon as it holds, as in "total(tree) < 0.1 * N"'
    )
    method: Literal["lanes", "events"] = Field(
        "lanes",
        description="many points at once, or one at the cost of what happens; by default lanes "
        "wherever it can run the model",
    )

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

    @field_validator("until")
    @classmethod
    def _read_until(cls, text: str | None) -> str | None:
        return None if text is None else read_until(text, cls.PROCESS)[1]

    def until_formula(self) -> Tree | None:
        return None if self.until is None else read_until(self.until, self.PROCESS)[0]

    def extensions(self) -> list[str]:
        """What the sweep uses that makes another process of it than plain rules on a lattice."""
        found = list(self.PROCESS.extensions)
        if self.until is not None:
            found.append("until")
        if self.network and (self.network.directed or self.network.weights is not None):
            found.append("a network with weights or directions")
        return found

    def beyond_lanes(self) -> list[str]:
        found = self.extensions()
        if self.PROCESS.measures:
            found.append("measures")
        if self.start == "exact":
            found.append('start = "exact"')
        return found

    @model_validator(mode="after")
    def _method_can_run(self) -> Self:
        if self.method == "lanes" and (beyond := self.beyond_lanes()):
            if "method" in self.model_fields_set:
                raise ValueError(
                    f'method = "lanes" cannot run {", ".join(beyond)}. Remove that line, or write '
                    'method = "events".'
                )
            object.__setattr__(self, "method", "events")
        return self


def settings_of(rules: Process) -> type[Settings]:
    members = {"STATES": rules.states, "PROCESS": rules, "__module__": __name__}
    return type(
        "Settings", (Settings,), members | {"FIELDS_HAVE_DATA": cells_with_data(rules.fields)}
    )
