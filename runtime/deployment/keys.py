"""CURVE keys, in ZeroMQ's own files: NAME.key is public, and NAME.key_secret belongs on one host only."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

import zmq

from blockpost.runtime.deployment.model import Deployment
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.formats.files import read_text

PUBLIC, SECRET = ".key", ".key_secret"
LARGEST_FILE_BYTES = 2**20


def make_keys(deployment: Deployment) -> list[str]:
    """For whoever has none. Returns their names. Raises InputError."""
    from zmq.auth import create_certificates

    if (folder := deployment.keys) is None:
        raise InputError(f'{deployment.path}: all is on loopback, so no keys are needed; for some, give keys = "keys"')
    names = deployment.parties
    missing = [name for name in names if not any((folder / f"{name}{end}").exists() for end in (PUBLIC, SECRET))]
    umask = os.umask(0o077)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in missing:
            create_certificates(folder, name)
            (folder / f"{name}{PUBLIC}").chmod(0o644)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    finally:
        os.umask(umask)
    return missing


def _read(deployment: Deployment, name: str, ending: str, kind: str) -> bytes:
    assert deployment.keys is not None
    if not (path := Path(deployment.keys, f"{name}{ending}")).exists():
        raise InputError(f"{path}: is missing; `blockpost deploy keys {deployment.path}` makes the keys")
    key = re.search(
        rf'^\s*{kind}-key = "([0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{{}}@%$#]{{40}})"',
        read_text(path, LARGEST_FILE_BYTES),
        re.MULTILINE,
    )
    if key is None:
        raise InputError(f"{path}: is not a ZeroMQ certificate with a {kind} key")
    return key[1].encode()


class Keys:
    """One party's secret, and the public keys of those that it talks to. With no keys, it leaves sockets open."""

    def __init__(self, deployment: Deployment, own: str | None, others: Iterable[str]) -> None:
        """Raises InputError."""
        self.are_used = deployment.keys is not None
        if not self.are_used:
            return
        assert own is not None
        self._secret, self._own = _read(deployment, own, SECRET, "secret"), _read(deployment, own, PUBLIC, "public")
        if zmq.curve_public(self._secret) != self._own:
            raise InputError(f"{deployment.keys}: {own}{SECRET} and {own}{PUBLIC} are not a pair")
        self._public = {name: _read(deployment, name, PUBLIC, "public") for name in others}
        self.names = {key.decode(): name for name, key in self._public.items()}  # the allow-list
        if len(self.names) < len(self._public):
            raise InputError(f"{deployment.keys}: two names have the same key")

    def serve(self, socket: "zmq.Socket[bytes]") -> None:
        if self.are_used:
            socket.curve_secretkey, socket.curve_server, socket.zap_domain = self._secret, True, b"blockpost"

    def call(self, socket: "zmq.Socket[bytes]", node: str) -> None:
        if self.are_used:
            socket.curve_secretkey, socket.curve_publickey = self._secret, self._own
            socket.curve_serverkey = self._public[node]


def check_keys(deployment: Deployment) -> None:
    """That every public key is here, and every node's secret. Raises InputError."""
    for name in deployment.addresses:
        Keys(deployment, name, deployment.parties)


def client_keys(deployment: Deployment, name: str | None) -> Keys:
    """Without a name, of the first client whose secret is here. Raises InputError."""
    if name is not None and name not in deployment.clients:
        raise InputError(f"--as: {unknown('client', name, deployment.clients)}")
    if name is None and (folder := deployment.keys):
        name = next((name for name in deployment.clients if os.access(folder / f"{name}{SECRET}", os.R_OK)), None)
        if name is None:
            raise InputError(f"{deployment.path}: list a [[client]], and have its secret key in {folder}")
    return Keys(deployment, name, deployment.addresses)
