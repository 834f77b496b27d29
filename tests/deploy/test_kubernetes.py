import contextlib
import re
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from kubernetes_validate import ValidationError, validate
from namespaces import why_no_namespaces
from pods import REPOSITORY, Pods
from processes import LONG, TRANSECT, assert_same_as_local, hurry, naps, needs, sleeper, write
from s3 import KEYS

from transect import deploy

VERSION = "1.33"
TEXT = 'y: $(HOME) "x"\n---\nkind: Pod'
ON_A_VOLUME = {"image": "example.org/transect:1", "volume": "1.5GB", "cores": 2, "pods": 3}
ON_S3 = {
    "image": "1e3",
    "name": "n",
    "namespace": "no",
    "memory": "3GB",
    "storage_class": "fast",
    "s3": "s3://bucket/$(HOME) stores",
    "s3_secret": "credentials",
    "environment": {"AWS_ENDPOINT_URL": "http://s3.example.org:9000", "NOTE": TEXT},
}


def manifests_of(table, folder):
    made = deploy.write_files(
        write(folder / "k.toml", {"kubernetes": table}), output=folder / "out"
    )
    return [each for file in made.glob("*.yaml") for each in yaml.safe_load_all(file.read_text())]


def of_kind(manifests, kind):
    return {each["metadata"]["name"]: each for each in manifests if each["kind"] == kind}


@pytest.fixture(params=[ON_A_VOLUME, ON_S3], ids=["volume", "s3"])
def manifests(request, tmp_path):
    return manifests_of(request.param, tmp_path)


def test_manifests_meet_the_schemas_strictly(manifests):
    assert len(manifests) == 7
    for each in manifests:
        validate(each, VERSION, strict=True)
    with pytest.raises(ValidationError):
        validate(manifests[0] | {"speck": {}}, VERSION, strict=True)


def test_names_quantities_and_selectors_which_the_schemas_let_through(manifests):
    assert len({each["metadata"].get("namespace") for each in manifests}) == 1
    for each in manifests:
        assert re.fullmatch(r"[a-z]([-a-z0-9]{0,61}[a-z0-9])?", each["metadata"]["name"])
    (claim,) = of_kind(manifests, "PersistentVolumeClaim").values()
    assert re.fullmatch(r"[1-9]\d*[MG]i", claim["spec"]["resources"]["requests"]["storage"])

    deployments = of_kind(manifests, "Deployment")
    templates = {name: each["spec"]["template"] for name, each in deployments.items()}

    def matching(labels):
        return [
            n for n, t in templates.items() if labels.items() <= t["metadata"]["labels"].items()
        ]

    claimants = 0
    for name, deployment in deployments.items():
        assert matching(deployment["spec"]["selector"]["matchLabels"]) == [name]
        pod = templates[name]["spec"]
        (container,) = pod["containers"]
        assert pod["securityContext"]["runAsNonRoot"] and pod["securityContext"]["runAsUser"] > 0
        for amounts in (container["resources"][key] for key in ("requests", "limits")):
            assert re.fullmatch(r"[1-9]\d* [1-9]\d*[MG]i", f"{amounts['cpu']} {amounts['memory']}")
        assert [m["name"] for m in container["volumeMounts"]] == [v["name"] for v in pod["volumes"]]
        for volume in pod["volumes"]:
            if "secret" in volume:
                assert volume["secret"]["secretName"] in of_kind(manifests, "Secret")
            if "persistentVolumeClaim" in volume:
                assert volume["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]
                claimants += 1
    assert claim["spec"]["accessModes"] == [{1: "ReadWriteOnce", 2: "ReadWriteMany"}[claimants]]

    ((name, service),) = of_kind(manifests, "Service").items()
    assert matching(service["spec"]["selector"]) == [f"{name}-service"]
    (port,) = service["spec"]["ports"]
    offered = templates[f"{name}-service"]["spec"]["containers"][0]["ports"]
    assert offered == [{"name": port["targetPort"], "containerPort": port["port"]}]

    policies = of_kind(manifests, "NetworkPolicy")
    for own, other in ("service", "workers"), ("workers", "service"):
        policy = policies[f"{name}-{own}"]["spec"]
        assert matching(policy["podSelector"]["matchLabels"]) == [f"{name}-{own}"]
        (rule,) = policy["ingress"]
        for (peer,) in rule["from"], policy["egress"][0]["to"]:
            assert matching(peer["podSelector"]["matchLabels"]) == [f"{name}-{other}"]
        assert all(rule["ports"] for rule in policy["egress"][1:])


def test_users_text_stays_text(tmp_path):
    manifests = manifests_of(ON_S3, tmp_path)
    service = of_kind(manifests, "Deployment")["n-service"]
    (container,) = service["spec"]["template"]["spec"]["containers"]
    assert {"name": "NOTE", "value": TEXT.replace("$", "$$")} in container["env"]
    assert container["command"][-1] == "s3://bucket/$$(HOME) stores"
    text = (tmp_path / "out/service.yaml").read_text()
    assert 'image: "1e3"' in text and 'name: "n"' in text and "namespace: 'no'" in text
    egress = of_kind(manifests, "NetworkPolicy")["n-workers"]["spec"]["egress"]
    assert egress[-1] == {"ports": [{"protocol": "TCP", "port": 9000}]}


@pytest.mark.parametrize(
    ("host", "peer"),
    [
        ("minio", {"podSelector": {}}),
        (
            "minio.disks.svc.cluster.local",
            {"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "disks"}}},
        ),
    ],
)
def test_s3_inside_the_cluster_is_reached_at_any_port_and_by_any_user(tmp_path, host, peer):
    table = ON_S3 | {"environment": {"AWS_ENDPOINT_URL": f"http://{host}"}, "user": 7, "group": 8}
    manifests = manifests_of(table, tmp_path)
    for policy in of_kind(manifests, "NetworkPolicy").values():
        assert {"to": [peer], "ports": [{"protocol": "TCP"}]} in policy["spec"]["egress"]
    for deployment in of_kind(manifests, "Deployment").values():
        rights = deployment["spec"]["template"]["spec"]["securityContext"]
        assert (rights["runAsUser"], rights["runAsGroup"], rights["fsGroup"]) == (7, 8, 8)


def test_the_key_is_private_and_survives_rewriting(tmp_path, transect_cli):
    write(tmp_path / "k.toml", {"kubernetes": ON_A_VOLUME})
    secrets = []
    for _ in range(2):
        assert transect_cli("deploy", "k.toml", cwd=tmp_path).out == "transect-manifests\n"
        secrets.append((tmp_path / "transect-manifests/secret.yaml").read_text())
    assert secrets[0] == secrets[1]
    assert {p.stat().st_mode & 0o077 for p in (tmp_path / "transect-manifests").iterdir()} == {0}


def test_the_dockerfile_copies_every_package_and_has_the_pods_user(tmp_path):
    text = (REPOSITORY / "deploy/Dockerfile").read_text().replace("\\\n", "")
    lines = [shlex.split(line, comments=True) for line in text.splitlines()]
    copied = {
        w for line in lines if line[:1] == ["COPY"] and "=" not in line[1] for w in line[1:-1]
    }
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())
    needed = {*project["tool"]["setuptools"]["package-dir"].values(), project["project"]["readme"]}
    assert "--constraint constraints.txt" in text
    assert needed | {"constraints.txt"} <= copied and all(
        (REPOSITORY / path).exists() for path in copied
    )
    for deployment in of_kind(manifests_of(ON_A_VOLUME, tmp_path), "Deployment").values():
        rights = deployment["spec"]["template"]["spec"]["securityContext"]
        assert ["USER", f"{rights['runAsUser']}:{rights['runAsGroup']}"] in lines


@pytest.mark.servers
def test_the_manifests_commands_run_a_sweep_through_the_loss_of_a_pod(tmp_path, client):
    needs(why_no_namespaces("chroot", "mount"))
    table = ON_A_VOLUME | {"cores": 1, "environment": {"NAPS": "/data/naps"}}
    sweep = sleeper(seeds=2, steps=LONG)
    write(tmp_path / "phase.toml", sweep)
    with contextlib.ExitStack() as stack:
        pods = Pods(manifests_of(table, tmp_path), tmp_path, stack)
        data = pods.volume("transect-data")
        service, doomed = pods.start("transect-service"), pods.start("transect-workers")
        service.until((data / "service/service.json").exists)
        assert service.process.uids().real == 1000
        assert service.probe("readinessProbe") and service.probe("livenessProbe")
        doomed.until(lambda: doomed.probe("readinessProbe"))
        sockets = service.network.run("ss", "--no-header", "--listening", "--tcp", "--numeric")
        assert {line.split()[3] for line in sockets.splitlines()} == {
            f"{service.network.address}:8786",
            "127.0.0.1:8786",
            "127.0.0.1:8787",
        }

        # `kubectl port-forward` arrives on the pod's loopback.
        where = ["--address", "127.0.0.1:8786", "--key", "out/key.pem"]
        ticket = service.network.run(
            *TRANSECT, "submit", "phase.toml", *where, cwd=tmp_path
        ).strip()
        doomed.until(lambda: naps(data / "naps"))
        for process in doomed.family():
            process.kill()
        doomed.wait()
        assert not doomed.probe("livenessProbe")
        hurry(data / "naps")
        pods.start("transect-workers")
        service.says(f"{ticket}: done")
        assert len(dict(naps(data / "naps"))) == 2
        service.process.terminate()
        assert service.wait() == 0 and not service.probe("livenessProbe")
    assert_same_as_local(data / "stores/phase.zarr", sweep, client, tmp_path)


@pytest.mark.servers
def test_the_same_with_the_stores_on_s3(tmp_path, client):
    needs(why_no_namespaces("chroot", "mount"))
    endpoint = {"AWS_ENDPOINT_URL": "http://10.77.0.1:8333"}
    table = {"image": "transect", "s3": "s3://results/all", "s3_secret": "credentials"}
    table |= {"environment": endpoint | {"NAPS": "/tmp/naps"}}
    sweep = sleeper(seeds=2, steps=LONG)
    write(tmp_path / "phase.toml", sweep)
    with contextlib.ExitStack() as stack:
        pods, secrets = Pods(manifests_of(table, tmp_path), tmp_path, stack), {"credentials": KEYS}
        storage = pods.plug_in()
        flags = [f"-dir={tmp_path}", f"-ip={storage.address}", "-master.telemetry=false"]
        flags += ["-master.volumeSizeLimitMB=64", "-volume.max=50"]
        weed = Path(sys.executable).with_name("weed")
        server = stack.enter_context(storage.start(weed, "server", "-s3", *flags, env=KEYS))
        server.until(lambda: ":8333 " in storage.run("ss", "-Hltn"))
        post = "import sys, urllib.request as r; r.urlopen(r.Request(sys.argv[1], method='POST'))"
        storage.run(sys.executable, "-c", post, f"http://{storage.address}:8888/buckets/results/")

        service = pods.start("transect-service", secrets)
        doomed = pods.start("transect-workers", secrets)
        service.until((pods.volume("transect-data") / "service/service.json").exists)
        where = ["--address", "127.0.0.1:8786", "--key", "out/key.pem"]
        ticket = service.network.run(*TRANSECT, "submit", "phase.toml", *where, cwd=tmp_path)
        doomed.until((tmp_path / "pod3/scratch/naps").exists)
        for process in doomed.family():
            process.kill()
        pods.start("transect-workers", secrets)
        hurry(tmp_path / "pod4/scratch/naps")
        service.says(f"{ticket.strip()}: done")
        fetch = (
            "import obstore.store as s, pathlib\n"
            "bucket = s.S3Store.from_url('s3://results/all', client_options={'allow_http': True})\n"
            "for entry in bucket.list().collect():\n"
            "    (file := pathlib.Path(entry['path'])).parent.mkdir(parents=True, exist_ok=True)\n"
            "    file.write_bytes(bucket.get(entry['path']).bytes())"
        )
        storage.run(sys.executable, "-c", fetch, cwd=tmp_path, env=KEYS | endpoint)
    assert_same_as_local(tmp_path / "phase.zarr", sweep, client, tmp_path)
