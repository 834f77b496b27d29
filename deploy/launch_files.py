"""The files that start a sweep or the service on a cluster."""

import os
from pathlib import Path

from transect.deploy.cluster_file import Kubernetes, read_cluster
from transect.deploy.kubernetes import write_manifests
from transect.deploy.slurm.job import driver_script
from transect.kernels.errors import InputError
from transect.sweeps.driver.state import slug
from transect.sweeps.store.storage.places import Place


def write_files(
    cluster: Place,
    sweep: Place | None = None,
    *,
    store: Place | None = None,
    output: Place | None = None,
) -> Path:
    """Write what a cluster file asks for, and return where it is.

    For Kubernetes that is a folder of manifests with the key. For Slurm it is a batch script
    that runs the `sweep` file's driver as a job.
    """
    settings = read_cluster(cluster)
    if isinstance(settings, Kubernetes):
        if sweep is not None or store is not None:
            raise InputError(
                f"{cluster} describes Kubernetes, whose manifests serve every sweep. Leave out "
                "the sweep and the store here, and use `transect submit` later."
            )
        folder = Path(output or f"{settings.name}-manifests")
        write_manifests(settings, folder)
        return folder

    from transect.sweeps.spec.sweep import Sweep, store_of
    from transect.sweeps.store.storage.places import locate

    if sweep is None:
        raise InputError(f"{cluster} describes Slurm. Name the sweep file for its batch script.")
    loaded = Sweep.load(sweep)
    place = locate(store_of(loaded, store))
    files = Path(cluster).expanduser(), Path(sweep).expanduser()
    script = Path(output or f"{slug(files[1].stem)}.sbatch")
    if script.resolve() in [file.resolve() for file in files]:
        raise InputError(f"The script would replace {script}. Choose another --output.")
    try:
        script.write_bytes(os.fsencode(driver_script(settings, *files, loaded.name, place)))
    except OSError as error:
        raise InputError(
            f"Cannot write {script}: {error.strerror}. Choose another --output."
        ) from None
    return script
