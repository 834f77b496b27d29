"""The cluster file: a [slurm] or a [kubernetes] table, checked before it enters any script."""

import math
import os
import re
import shlex
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from transect.deploy.addresses import port_range
from transect.kernels.errors import InputError
from transect.kernels.model import Schema
from transect.sweeps.spec.reading.document import read_document
from transect.sweeps.spec.reading.fields import read_table
from transect.sweeps.spec.reading.messages import bad_value, require_known
from transect.sweeps.store.storage.places import locate


def _text(pattern: str, rule: str) -> AfterValidator:
    def check(value: str) -> str:
        if not re.fullmatch(pattern, value, re.ASCII):
            raise ValueError(rule)
        return value

    return AfterValidator(check)


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def words_of(option: str) -> list[str]:
    """A line of sbatch options, split as sbatch does."""
    try:
        return shlex.split(option, comments=True)
    except ValueError:  # an open quotation, which is for sbatch to judge
        return option.split()


def _keeps_the_job(option: str) -> str:
    for word in words_of(option):
        if (name := word.partition("=")[0]) in ("--wrap", "--test-only"):
            raise ValueError(f"leave out {name}, with which Slurm would not run transect's script")
    return option


_ENDPOINT = r"((?P<scheme>https?)://(?P<host>[\w.-]+)(:(?P<port>\d{1,5}))?(/.*)?)?"
_SIZE = r"(\d+(?:\.\d+)?) ?([MGT])(?:i?B|i)?"
Size = Annotated[str, _text(rf"(?i)(?=.*[1-9]){_SIZE}", 'write a size such as "500MB" or "8GB"')]
Walltime = Annotated[
    str, _text(r"(\d+-)?\d+:[0-5]\d:[0-5]\d", 'write "HH:MM:SS", or with days "D-HH:MM:SS"')
]
Word = Annotated[str, _text(r"\w[\w.,:@+/-]*", "use letters, digits and . , : @ + / - _ only")]
Line = Annotated[str, _text(r"[^\x00-\x1f\x7f]+", "write it on one line")]
Option = Annotated[
    str,
    _text(r"-[^\x00-\x1f\x7f]+", 'write one sbatch option on one line, such as "--qos=long"'),
    AfterValidator(_keeps_the_job),
]
Label = Annotated[
    str,
    _text(
        r"[a-z]([a-z0-9-]{0,48}[a-z0-9])?",
        "use up to 50 lower-case letters, digits and hyphens, starting with a letter",
    ),
]
Reference = Annotated[
    str, _text(r"[a-z0-9]([a-z0-9.-]{0,61}[a-z0-9])?", "use lower-case letters, digits and hyphens")
]
Bucket = Annotated[str, _text(r"s3://[^\x00-\x1f\x7f]+", 'write it as "s3://bucket/folder"')]
Variable = Annotated[str, _text(r"[A-Za-z_]\w*", "name variables with letters, digits and _")]


def mebibytes(size: str) -> int:
    """A `Size` in MiB. Units are powers of 1024, as they are to Slurm."""
    found = re.fullmatch(_SIZE, size, re.IGNORECASE)
    assert found is not None
    return math.ceil(float(found[1]) * 1024 ** "MGT".index(found[2].upper()))


class Slurm(Schema):
    """Worker jobs on Slurm. Each job runs one worker for each of its cores, on one node."""

    cores: int = Field(ge=1, le=4096, description="cores of each job")
    memory: Size = Field(description='memory of each job, such as "8GB"')
    walltime: Walltime = Field(description='time limit of each job, such as "04:00:00"')
    jobs: int = Field(1, ge=1, le=10_000, description="jobs to keep in the queue")
    partition: Word | None = None
    account: Word | None = None
    setup: Annotated[list[str], BeforeValidator(_as_list)] = Field([])
    options: Annotated[list[Option], BeforeValidator(_as_list)] = Field([])
    driver_walltime: Walltime | None = None
    driver_options: Annotated[list[Option] | None, BeforeValidator(_as_list)] = None
    ports: Annotated[str, AfterValidator(lambda text: port_range(text) and text)] | None = None
    interface: Word | None = None
    folder: Line | None = None


class Kubernetes(Schema):
    """The service and its workers on Kubernetes."""

    image: Word = Field(description="the image that you built from deploy/Dockerfile")
    name: Label = "transect"
    namespace: Label | None = None
    pods: int = Field(1, ge=0, le=10_000, description="worker pods")
    cores: int = Field(1, ge=1, le=4096, description="cores of each worker pod")
    memory: Size = Field("2GB", description="memory of each worker pod")
    service_memory: Size = "2GB"
    volume: Size | None = None
    storage_class: Reference | None = None
    s3: Bucket | None = None
    s3_secret: Reference | None = None
    user: int = Field(1000, ge=1, lt=2**31, description="the number of the pods' user")
    group: int = Field(1000, ge=0, lt=2**31, description="the number of their group")
    environment: dict[Variable, str] = Field({})

    @model_validator(mode="after")
    def _one_place_for_stores(self) -> "Kubernetes":
        if (self.volume is None) == (self.s3 is None):
            raise ValueError(
                'Say where the stores go, with one of volume = "100GB" '
                'and s3 = "s3://bucket/folder".'
            )
        if self.s3_secret and not self.s3:
            raise ValueError(f's3_secret = "{self.s3_secret}" has no use without s3. Remove it.')
        if self.s3:
            locate(f"{self.s3}/store")
        return self

    @model_validator(mode="after")
    def _usable_environment(self) -> "Kubernetes":
        for name in {"AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"} & set(self.environment):
            raise ValueError(f"Keep {name} out of this file: name a Secret with s3_secret.")
        if not re.fullmatch(_ENDPOINT, endpoint := self.environment.get("AWS_ENDPOINT_URL", "")):
            raise ValueError(f'AWS_ENDPOINT_URL = "{endpoint}" is not like "https://HOST:PORT".')
        return self

    @property
    def s3_endpoint(self) -> tuple[str, int]:
        """The host, which is empty for Amazon's, and the port."""
        found = re.fullmatch(_ENDPOINT, self.environment.get("AWS_ENDPOINT_URL", ""))
        assert found is not None
        return found["host"] or "", int(found["port"] or (80 if found["scheme"] == "http" else 443))


_KINDS: dict[str, type[Slurm] | type[Kubernetes]] = {"slurm": Slurm, "kubernetes": Kubernetes}


def read_cluster(file: str | os.PathLike[str]) -> Slurm | Kubernetes:
    """Read and check a cluster file. A relative `folder` is taken from the file's own."""
    path = Path(os.path.expanduser(file))
    document = read_document(path)
    try:
        homes = dict.fromkeys(Kubernetes.model_fields, "under [kubernetes]")
        homes |= dict.fromkeys(Slurm.model_fields, "under [slurm]")
        homes |= dict.fromkeys(("cores", "memory"), "under [slurm] or [kubernetes]")
        require_known(document, _KINDS, "", homes)
        if len(document) != 1:
            raise InputError("A cluster file has one table: [slurm] or [kubernetes].")
        ((kind, table),) = document.items()
        if not isinstance(table, dict):
            raise bad_value(kind, table, f"must be a table, which starts with the line [{kind}]")
        cluster: Any = read_table(_KINDS[kind], table, f" under [{kind}]")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if isinstance(cluster, Slurm) and cluster.folder:
        folder = path.parent.absolute() / os.path.expanduser(cluster.folder)
        return cluster.model_copy(update={"folder": str(folder)})
    return cluster


def read_slurm(file: str | os.PathLike[str]) -> Slurm:
    """A cluster file for `run` or `serve`, which can start Slurm jobs but not pods."""
    cluster = read_cluster(file)
    if isinstance(cluster, Kubernetes):
        raise InputError(
            f"{file} describes Kubernetes, where the service runs inside the cluster. "
            "Write its manifests with `transect deploy`, apply them, and use `transect submit`."
        )
    return cluster
