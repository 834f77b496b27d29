"""transect in its own image, and on an ARM processor. Both need root, and Debian's packages."""

import contextlib
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import yaml
from blocks import run_block
from namespaces import new_network, why_no_namespaces
from processes import TRANSECT, assert_same_as_local, needs, wait_until, write
from rule_models import CAPPED

from transect import deploy, sweeps
from transect.kernels.registry import disagree

pytestmark = [pytest.mark.slow, pytest.mark.timeout(5400)]
ROOT = Path(__file__).parents[2]
RUNTIME = "/run/transect-tests"
PIP = [sys.executable, "-m", "pip", "--quiet"]
PINNED = ["--constraint", ROOT / "constraints.txt"]


def call(*command, **options):
    ended = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert ended.returncode == 0, ended.stdout[-2000:] + ended.stderr[-4000:]
    return ended.stdout


@contextlib.contextmanager
def made_once(name):
    """A folder in build/, and whether it has yet to be filled."""
    folder = ROOT / "build" / name
    if is_new := not (folder / "complete").exists():
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
    yield folder, is_new
    (folder / "complete").touch()


def debian(folder, *options):
    call("debootstrap", "--variant=minbase", *options, "bookworm", folder)


@pytest.fixture
def base_image():
    """Debian with Python, whose pip finds the pinned wheels without a network."""
    needs(why_no_namespaces("podman", "runc", "catatonit", "debootstrap"))
    with made_once("base-image") as (folder, is_new):
        if is_new:
            debian(root := folder / "root", "--include=python3-venv,python-is-python3")
            wanted = [f"{ROOT}[s3]", "setuptools"]
            call(*PIP, "download", *PINNED, "--dest", root / "wheels", *wanted)
            (root / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
            call("tar", "--create", "--file", folder / "base.tar", "--directory", root, ".")
            shutil.rmtree(root)
    return folder.resolve() / "base.tar"


def test_the_image_plays_the_manifests_through_the_loss_of_a_worker(base_image, tmp_path, client):
    """The pods share one network of the test's own, where the Service's name is loopback."""
    (tmp_path / "hosts").write_text("127.0.0.1 localhost transect\n")
    limits = ["nofile=4096:4096", "nproc=4096:4096"]
    settings = {
        "engine": {"runtime": "runc", "cgroup_manager": "cgroupfs", "events_logger": "file"},
        "containers": {"default_ulimits": limits, "base_hosts_file": str(tmp_path / "hosts")},
    }
    (tmp_path / "containers.conf").write_text(tomli_w.dumps(settings))
    table = {"image": "localhost/transect", "volume": "1GB", "cores": 1, "pods": 1}
    out = deploy.write_files(
        write(tmp_path / "k.toml", {"kubernetes": table}), output=tmp_path / "out"
    )
    texts = [(out / f"{name}.yaml").read_text() for name in ("volume", "service", "workers")]
    manifests = [each for text in texts for each in yaml.safe_load_all(text)]
    # podman 4.3 neither decodes a Secret nor sets its mode, so do that as a kubelet would.
    (keys := tmp_path / "keys").mkdir()
    shutil.chown(shutil.copy(out / "key.pem", keys), 0, 1000)
    (keys / "key.pem").chmod(0o440)
    for pod in (m["spec"]["template"]["spec"] for m in manifests if m["kind"] == "Deployment"):
        pod["volumes"][0] = {"name": "key", "hostPath": {"path": str(keys)}}
        pod["containers"][0].pop("ports", None)  # which it would map, and on one network cannot
    (tmp_path / "all.yaml").write_text(yaml.dump_all(manifests))
    parameters = {"p": [0.01, 0.1], "g": [0.6, 0.8], "N": 50_000}
    sweep = {"model": "voter", "seeds": 40, "parameters": parameters, "run": {"duration": 2000}}
    write(tmp_path / "phase.toml", sweep)

    with new_network(CONTAINERS_CONF=tmp_path / "containers.conf") as network:

        def podman(*arguments):
            places = "--root", base_image.with_name("images"), "--runroot", RUNTIME
            with network.start("podman", *places, *arguments, cwd=ROOT) as command:
                assert command.wait(1800) == 0, command.out[-2000:] + command.err
                return command.out.strip()

        def clear():
            podman("pod", "rm", "--all", "--force", "--time", 5)
            podman("volume", "rm", "--all")

        def container(component):
            return podman("ps", "--quiet", "--filter", f"name={component}")

        if not podman("images", "--quiet", "localhost/base"):
            podman(
                "import", "--change", "ENV PATH=/usr/sbin:/usr/bin", base_image, "localhost/base"
            )
        building = "--isolation", "chroot", "--pull=never", "--build-arg", "BASE=localhost/base"
        podman("build", *building, "--file", "deploy/Dockerfile", "--tag", table["image"], ".")
        clear()  # what an interrupted test has left
        try:
            podman("kube", "play", "--network", "host", tmp_path / "all.yaml")
            data = Path(json.loads(podman("volume", "inspect", "transect-data"))[0]["Mountpoint"])
            logs = lambda: podman("logs", container("service"))  # noqa: E731
            wait_until((data / "service/service.json").exists, explain=logs)
            where = "--address", "127.0.0.1:8786", "--key", out / "key.pem"
            network.run(*TRANSECT, "submit", "phase.toml", *where, cwd=tmp_path)
            store = data / "stores/phase.zarr"
            wait_until((store / "rho_c/c").exists, 600, logs)
            wait_until(lambda: sweeps.status(store).done)
            worker = container("workers")
            assert podman("exec", worker, "id", "-u") == "1000"
            podman("kill", worker)
            podman("wait", worker)
            assert sweeps.status(store).done < 160
            podman("pod", "restart", "transect-workers-pod-0")  # as a Deployment would
            wait_until(lambda: sweeps.status(store).done == 160, 600, logs)
            assert_same_as_local(store, sweep, client, tmp_path)
        finally:
            clear()
            podman("image", "prune", "--force", "--filter", "until=24h")


@pytest.fixture(scope="module")
def arm():
    """The command for Python on an emulated aarch64, and its environment."""
    needs(why_no_namespaces("qemu-aarch64-static", "debootstrap"))
    with made_once("arm") as (folder, is_new):
        if is_new:
            debian(folder / "root", "--foreign", "--arch=arm64", "--include=python3.11,libstdc++6")
            for package in (folder / "root/var/cache/apt/archives").glob("*.deb"):
                call("dpkg", "--extract", package, folder / "files")
            shutil.rmtree(folder / "root")
            tags = [f"--platform=manylinux{tag}_aarch64" for tag in ("_2_28", "_2_27", "2014")]
            wanted = "numba", "pydantic", "lazy-loader", "sympy", "scipy", "cloudpickle"
            place = "--target", folder / "site", "--only-binary=:all:", "--python-version=3.11"
            call(*PIP, "install", *PINNED, *place, *tags, *wanted)
            (folder / "site/transect").symlink_to(ROOT)
    emulator = shutil.which("qemu-aarch64-static"), "-cpu", "neoverse-n1", "-L", folder / "files"
    paths = {"PYTHONPATH": f"{folder / 'site'}:{ROOT / 'tests'}", "NUMBA_CACHE_DIR": str(folder)}
    return [*emulator, folder / "files/usr/bin/python3.11", "-P"], paths


RULES = {"b": [0.2, 0.45, 0.7], "m": 0.3, "N": 100, "lattice": "moore"}
BLOCKS = {
    "voter": ("voter", {"p": [0.0, 0.1, 0.03], "g": [0.3, 0.7, 0.9], "N": 400}, {"duration": 60}),
    "habitat": ("habitat", {"p_g": [0.4, 0.7], "k": 0.6, "L": 16}, {"duration": 30}),
    "fvmd": ("fvmd", {"L": 4, "rho": 3, "s": 0.2, "D_B": 0.5}, {}),
    "clvmd": ("clvmd", {"L": 4, "rho": 3, "s": 0.2, "D_B": 0.5}, {}),
    "rules": (CAPPED, RULES, {"duration": 20.5, "record": ["pairs"]}),
}
PROGRAM = """
import pickle, platform, sys
from blocks import run_block
assert platform.machine() == "aarch64"
with open(sys.argv[1], "r+b") as file:
    results = run_block(*pickle.load(file), seeds=200)
    file.seek(0)
    pickle.dump(results, file)
"""


@pytest.mark.parametrize("name", BLOCKS)
def test_arm_gives_the_same_bits(arm, name, tmp_path):
    (python, environment), file = arm, tmp_path / "block"
    file.write_bytes(pickle.dumps(BLOCKS[name]))
    call(*python, "-c", PROGRAM, file, env=environment)
    theirs = pickle.loads(file.read_bytes())
    for result, ours in run_block(*BLOCKS[name], seeds=200).items():
        if name == "clvmd":
            assert not disagree(name, "1", ours, theirs[result]).any(), result
        else:
            np.testing.assert_array_equal(ours, theirs[result], result)
