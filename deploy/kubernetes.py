"""Plain Kubernetes manifests for the service and its workers."""

import base64
import re
from pathlib import Path
from typing import Any

import yaml

from transect.deploy.cluster_file import Kubernetes, mebibytes
from transect.deploy.folders import make_folder
from transect.sweeps.cluster import tls

PORT, DASHBOARD_PORT = 8786, 8787
KEYS, DATA, SCRATCH = "/keys", "/data", "/tmp"

Manifest = dict[str, Any]


def write_manifests(cluster: Kubernetes, folder: Path) -> None:
    """Write the manifests and the key. A key that is there is kept, so clients go on working."""
    make_folder(folder, "Choose another --output.")
    key_file = folder / "key.pem"
    if not key_file.exists():
        tls.write_private(key_file, tls.new_key())
    for name, manifests in build_manifests(cluster, tls.read_key(key_file)).items():
        text = yaml.dump_all(manifests, Dumper=_Dumper, sort_keys=False)
        tls.write_private(folder / f"{name}.yaml", text)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> Any:
        # Kubernetes reads more bare words as numbers or booleans than PyYAML does: y, n, 1e3.
        bare = text[:1].isalpha() and len(text) > 1
        return self.represent_scalar("tag:yaml.org,2002:str", text, None if bare else '"')


_Dumper.add_representer(str, _Dumper.represent_text)


def build_manifests(cluster: Kubernetes, key: str) -> dict[str, list[Manifest]]:
    """Every object, by the name of its file."""
    secret = {"type": "Opaque", "data": {"key.pem": base64.b64encode(key.encode()).decode()}}
    address = {
        "selector": _labels(cluster, "service"),
        "ports": [{"name": "scheduler", "port": PORT, "targetPort": "scheduler"}],
    }
    return {
        "secret": [_object(cluster, "v1", "Secret", "-key") | secret],
        "volume": [_claim(cluster)],
        "service": [_object(cluster, "v1", "Service", "") | {"spec": address}, _service(cluster)],
        "workers": [_workers(cluster)],
        "network-policy": [_policy(cluster, "service"), _policy(cluster, "workers")],
    }


def _labels(cluster: Kubernetes, component: str | None = None) -> dict[str, str]:
    labels = {"app.kubernetes.io/name": "transect", "app.kubernetes.io/instance": cluster.name}
    return labels | ({"app.kubernetes.io/component": component} if component else {})


def _object(cluster: Kubernetes, version: str, kind: str, suffix: str) -> Manifest:
    namespace = {"namespace": cluster.namespace} if cluster.namespace else {}
    metadata = {"name": cluster.name + suffix, **namespace, "labels": _labels(cluster)}
    return {"apiVersion": version, "kind": kind, "metadata": metadata}


def _quantity(size: str) -> str:
    amount = mebibytes(size)
    return f"{amount}Mi" if amount % 1024 else f"{amount // 1024}Gi"


def _claim(cluster: Kubernetes) -> Manifest:
    """The stores, which every pod writes; with S3, only the service's list of sweeps."""
    spec = {
        "accessModes": ["ReadWriteMany" if cluster.volume else "ReadWriteOnce"],
        "resources": {"requests": {"storage": _quantity(cluster.volume or "1GB")}},
    } | ({"storageClassName": cluster.storage_class} if cluster.storage_class else {})
    return _object(cluster, "v1", "PersistentVolumeClaim", "-data") | {"spec": spec}


def _service(cluster: Kubernetes) -> Manifest:
    command = [
        *("transect", "serve", "--workers", "0", "--listen", f"0.0.0.0:{PORT}"),
        *("--dashboard-port", str(DASHBOARD_PORT), "--key", f"{KEYS}/key.pem"),
        *("--state", f"{DATA}/service", "--store-root", cluster.s3 or f"{DATA}/stores"),
    ]
    # The dashboard is on the pod's loopback, which an httpGet probe cannot reach.
    health = f"http://127.0.0.1:{DASHBOARD_PORT}/health"
    fetch = f"import urllib.request as r; r.build_opener(r.ProxyHandler({{}})).open('{health}')"
    container = _container(cluster, command, ["python", "-c", fetch], 1, cluster.service_memory)
    container["ports"] = [{"name": "scheduler", "containerPort": PORT}]
    deployment = _deployment(cluster, "service", 1, container, with_data=True)
    deployment["spec"]["strategy"] = {"type": "Recreate"}  # a store has one driver at a time
    return deployment


def _workers(cluster: Kubernetes) -> Manifest:
    command = [
        *("python", "-m", "transect.sweeps.worker_pool", f"tls://{cluster.name}:{PORT}"),
        *("--key", f"{KEYS}/key.pem", "--processes", str(cluster.cores)),
    ]
    # Workers serve no HTTP. The probe looks for an established (01) connection to the scheduler.
    connected = ["grep", "-qs", f":{PORT:04X} 01 ", "/proc/net/tcp", "/proc/net/tcp6"]
    container = _container(cluster, command, connected, cluster.cores, cluster.memory)
    return _deployment(cluster, "workers", cluster.pods, container, with_data=not cluster.s3)


def _literal(text: str) -> str:
    """Kubernetes expands $(NAME) in commands and variables, and reads $$ as $."""
    return text.replace("$", "$$")


def _container(
    cluster: Kubernetes, command: list[str], probe: list[str], cores: int, memory: str
) -> Manifest:
    resources = {"cpu": str(cores), "memory": _quantity(memory)}
    check = {"exec": {"command": probe}, "timeoutSeconds": 10}
    variables = {"HOME": SCRATCH, "PYTHONUNBUFFERED": "1"} | cluster.environment
    credentials = [{"secretRef": {"name": cluster.s3_secret}}] if cluster.s3_secret else []
    return {
        "name": "transect",
        "image": cluster.image,
        "command": [_literal(word) for word in command],
        "env": [{"name": name, "value": _literal(value)} for name, value in variables.items()],
        **({"envFrom": credentials} if credentials else {}),
        "resources": {"requests": resources, "limits": resources},
        "readinessProbe": check | {"periodSeconds": 10},
        "livenessProbe": check | {"periodSeconds": 30, "failureThreshold": 6},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
    }


def _deployment(
    cluster: Kubernetes, component: str, replicas: int, container: Manifest, with_data: bool
) -> Manifest:
    volumes: list[Manifest] = [
        {"name": "key", "secret": {"secretName": f"{cluster.name}-key", "defaultMode": 0o440}},
        {"name": "scratch", "emptyDir": {}},
    ]
    mounts = [
        {"name": "key", "mountPath": KEYS, "readOnly": True},
        {"name": "scratch", "mountPath": SCRATCH},
    ]
    if with_data:
        claim = {"claimName": f"{cluster.name}-data"}
        volumes.append({"name": "data", "persistentVolumeClaim": claim})
        mounts.append({"name": "data", "mountPath": DATA})
    pod = {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": cluster.user,
            "runAsGroup": cluster.group,
            "fsGroup": cluster.group,
            "fsGroupChangePolicy": "OnRootMismatch",  # or each start would walk every chunk
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [container | {"volumeMounts": mounts}],
        "volumes": volumes,
    }
    labels = _labels(cluster, component)
    spec = {
        "replicas": replicas,
        "selector": {"matchLabels": labels},
        "template": {"metadata": {"labels": labels}, "spec": pod},
    }
    return _object(cluster, "apps/v1", "Deployment", f"-{component}") | {"spec": spec}


def _policy(cluster: Kubernetes, component: str) -> Manifest:
    """The service and the workers may talk to each other, to DNS and to S3's port."""
    other = "workers" if component == "service" else "service"
    peer = [{"podSelector": {"matchLabels": _labels(cluster, other)}}]
    scheduler = {"ports": [{"protocol": "TCP", "port": PORT}]}
    egress = [
        {"to": peer} | (scheduler if component == "workers" else {}),
        {"ports": [{"protocol": protocol, "port": 53} for protocol in ("UDP", "TCP")]},
    ]
    if cluster.s3:
        host, port = cluster.s3_endpoint
        # A policy sees the port of the pod behind a Service, which its address does not tell.
        if inside := re.fullmatch(r"[a-z][\w-]*(?:\.([\w-]+)\.svc(?:\..*)?)?", host.lower()):
            namespace = {"matchLabels": {"kubernetes.io/metadata.name": inside[1]}}
            pods = {"namespaceSelector": namespace} if inside[1] else {"podSelector": {}}
            egress.append({"to": [pods], "ports": [{"protocol": "TCP"}]})
        egress.append({"ports": [{"protocol": "TCP", "port": port}]})
    spec = {
        "podSelector": {"matchLabels": _labels(cluster, component)},
        "policyTypes": ["Ingress", "Egress"],
        "ingress": [{"from": peer} | (scheduler if component == "service" else {})],
        "egress": egress,
    }
    policy = _object(cluster, "networking.k8s.io/v1", "NetworkPolicy", f"-{component}")
    return policy | {"spec": spec}
