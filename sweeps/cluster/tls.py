"""Keys for mutual TLS. One secret key, with its certificate, admits every member of a cluster."""

import datetime
import os
from pathlib import Path
from typing import TYPE_CHECKING

from transect.kernels.errors import InputError
from transect.sweeps.store.storage.folder import sync

if TYPE_CHECKING:
    from distributed import Security


def new_key() -> str:
    """A fresh private key and its self-signed certificate, as PEM text."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "transect")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - datetime.timedelta(days=1))  # the nodes' clocks may differ
        .not_valid_after(now + datetime.timedelta(days=3650))
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return (secret + certificate.public_bytes(pem)).decode()


def security(key: str) -> "Security":
    """Dask's settings for a cluster that talks to the holders of `key` and to nobody else."""
    from distributed import Security

    certificate = key[key.index("-----BEGIN CERTIFICATE-----") :]
    files = {f"tls_{role}_cert": key for role in ("client", "scheduler", "worker")}
    unused = {f"tls_{role}_key": None for role in ("client", "scheduler", "worker")}
    return Security(require_encryption=True, tls_ca_file=certificate, **files, **unused)


def write_private(path: Path, text: str) -> None:
    """Replace `path` in one step with a file that only its owner could ever read."""
    partial = path.with_name(f".{path.name}.{os.urandom(6).hex()}")
    with open(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
        file.write(text)
        file.flush()
        sync(file.fileno())
    partial.replace(path)


def read_key(path: Path) -> str:
    """The key in a file, which must be closed to the machine's other users."""
    try:
        key, mode = path.read_text(errors="replace"), path.stat().st_mode
    except OSError as error:
        raise InputError(f"Cannot read the key {path}: {error.strerror}.") from None
    if "PRIVATE KEY-----" not in key or "-----BEGIN CERTIFICATE-----" not in key:
        raise InputError(f"{path} is not a key. Use the key.pem that was made with the service.")
    if mode & 0o007:
        raise InputError(
            f"Every user can read the key {path}, and so run code as you. "
            "Replace it, or close it with chmod 600."
        )
    return key
