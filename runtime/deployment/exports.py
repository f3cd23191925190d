"""A deployment as systemd units, or as a Compose project. Each is a folder that needs nothing from elsewhere."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from msgspec.structs import replace

from blockpost.runtime.deployment.file import DEPLOYMENT_FILE, FIRST_PORT, File, Host, LoadedDeployment, Node
from blockpost.runtime.deployment.keys import PUBLIC, SECRET, check_keys
from blockpost.runtime.links.model import LOOPBACK
from blockpost.topology.errors import InputError
from blockpost.topology.formats.native.folder import SCENARIO_FILE, write_draft
from blockpost.topology.formats.native.tables import format_tables

ETC, STORE = "/etc/blockpost", "/var/lib/blockpost"

_UNIT = """\
[Unit]
Description=Blockpost node {node}
Wants=network-online.target
After=network-online.target
StartLimitIntervalSec=0

[Service]
Type=exec
ExecStart={program} node {node} --deployment {etc}/{file}
User=blockpost
StateDirectory=blockpost
Restart=on-failure
RestartSec=2
RestartPreventExitStatus=2
NoNewPrivileges=yes
ProtectSystem=strict
ProtectHome=read-only
PrivateTmp=yes

[Install]
WantedBy=multi-user.target
"""


def _bundle(read: LoadedDeployment, tables: File, folder: Path, secrets: list[str]) -> None:
    """The scenario, the file and the keys, with only these nodes' secrets."""
    deployment = read.deployment
    write_draft(read.loaded.draft, folder / "scenario")
    keys = "keys" if deployment.keys else None
    tables = replace(tables, scenario=f"scenario/{SCENARIO_FILE}", events=None, keys=keys, store=STORE)
    (folder / DEPLOYMENT_FILE).write_text(format_tables(tables), encoding="utf-8")
    if deployment.keys:
        (folder / "keys").mkdir()
        public = [f"{name}{PUBLIC}" for name in deployment.parties]
        for file in public + [f"{name}{SECRET}" for name in secrets]:
            shutil.copy(deployment.keys / file, folder / "keys")


@contextmanager
def _writing(read: LoadedDeployment, out: Path) -> Iterator[None]:
    deployment = read.deployment
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: already exists; choose another folder")
    for name in deployment.addresses:
        if not re.fullmatch(r"[A-Za-z0-9_.-]+", name):
            raise InputError(f"{deployment.path}: a service cannot be named {name!r}; name its area in plain letters")
    check_keys(deployment)
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename or out}: cannot be written: {error.strerror}") from None


def export_systemd(read: LoadedDeployment, out: Path, program: str) -> list[Path]:
    """A folder for each host, laid out as its root is. Raises InputError."""
    if not re.fullmatch(r"/[\w./+-]+", program, re.ASCII):
        raise InputError(f"--program: {program!r} must be an absolute path with no spaces")
    units = []
    with _writing(read, out):
        for host in dict.fromkeys(node_address.host for node_address in read.deployment.addresses.values()):
            nodes = [name for name, node_address in read.deployment.addresses.items() if node_address.host == host]
            _bundle(read, read.tables, out / host / ETC[1:], nodes)
            (folder := out / host / "etc/systemd/system").mkdir(parents=True)
            for node in nodes:
                units.append(folder / f"blockpost-{node}.service")
                units[-1].write_text(_UNIT.format(node=node, program=program, etc=ETC, file=DEPLOYMENT_FILE))
    return units


def export_compose(read: LoadedDeployment, out: Path, image: str) -> Path:
    """A container for each node, which sees no other's secret. Raises InputError."""
    deployment = read.deployment
    if deployment.keys is None:
        raise InputError(f'{deployment.path}: containers talk over a network, so they need keys; give keys = "keys"')
    if deployment.hardware.is_real:
        raise InputError(
            f"{deployment.path}: has real links or devices, whose addresses would mean nothing in containers"
        )
    ports = {name: FIRST_PORT + number for number, name in enumerate(deployment.addresses)}
    nodes = [Node(name=name, host=name, port=port) for name, port in ports.items()]
    inside = replace(read.tables, node=nodes, host=[Host(name=n, address=n.lower(), listen="0.0.0.0") for n in ports])
    lines = ["services:"]
    with _writing(read, out):
        for name, port in ports.items():
            _bundle(read, inside, out / name, [name])
            service = {
                "image": image.replace("$", "$$"),
                "command": ["blockpost", "node", name, "--deployment", f"{ETC}/{DEPLOYMENT_FILE}"],
                "restart": "on-failure",
                "ports": [f"{LOOPBACK}:{port}:{port}"],
                "volumes": [f"./{name}:{ETC}:ro", f"{name}:{STORE}"],
            }
            lines += [f"  {name.lower()}:", *(f"    {key}: {json.dumps(value)}" for key, value in service.items())]
        lines += ["volumes:", *(f"  {name}: {{}}" for name in ports)]
        # For `status` and `console`, on the machine that runs the containers.
        outside = replace(inside, host=[Host(name=name, address=LOOPBACK) for name in ports])
        _bundle(
            read, outside, out, [name for name in deployment.clients if (deployment.keys / f"{name}{SECRET}").exists()]
        )
        (path := out / "compose.yaml").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path
