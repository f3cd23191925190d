"""The deployment file: what is run, where each node runs, and who may watch or command."""

import hashlib
import json
import os
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta
from msgspec.structs import replace as replace_keys

from blockpost.nodes.base.options import Mode
from blockpost.nodes.base.wiring import node_wirings
from blockpost.protocol import bus
from blockpost.protocol.field import telegram
from blockpost.runtime.config import RunConfig
from blockpost.runtime.deployment.model import Deployment, NodeAddress, is_loopback
from blockpost.runtime.links.config import with_hardware
from blockpost.runtime.links.file import HardwareFile, build_hardware
from blockpost.runtime.links.model import LOOPBACK, Hardware
from blockpost.runtime.paced.clock import FASTEST_SPEED
from blockpost.runtime.plug_in.naming import read_policy
from blockpost.topology.errors import Diagnostics, InputError, some, unknown
from blockpost.topology.formats import loading
from blockpost.topology.formats.files import read_text
from blockpost.topology.formats.native.events import read_time
from blockpost.topology.formats.native.rows import format_rows
from blockpost.topology.formats.native.schema import FORMAT, Draft, Table, Text, Time
from blockpost.topology.formats.native.spelling import Spellings
from blockpost.topology.formats.native.tables import read_tables, values_of
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.railway_time import following, format_time

DEPLOYMENT_FILE = "deployment.toml"
MOST_CLIENTS = 1000
FIRST_PORT = 7400

_Word = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9][A-Za-z0-9_.-]{0,62}\Z")]
_Address = Annotated[str, Meta(pattern=r"\A[A-Za-z0-9:][A-Za-z0-9_.:-]{0,252}\Z")]


class Host(Table, kw_only=True):
    name: _Word
    address: _Address
    listen: _Address | None = None


class Node(Table, kw_only=True):
    name: Text
    host: _Word
    port: Annotated[int, Meta(ge=1, le=65535)]


class Client(Table, kw_only=True):
    name: _Word
    may: Literal["watch", "command"] = "watch"


class File(HardwareFile, kw_only=True):
    scenario: Text
    events: Text | None = None
    speed: Annotated[float, Meta(gt=0, le=FASTEST_SPEED)] = 1
    seed: int = 0
    until: Time | None = None
    mode: Literal["auto", "advise", "manual", "monitor"] = "auto"
    policy: Text = "optimise"
    policy_limit_s: float | None = None
    keys: Text | None = None
    store: Text = "runs"
    host: list[Host] = []  # noqa: RUF012
    node: list[Node] = []  # noqa: RUF012
    client: list[Client] = []  # noqa: RUF012


class LoadedDeployment(NamedTuple):
    deployment: Deployment
    tables: File
    loaded: loading.LoadedScenario


def read_file(path: Path) -> File:
    """Raises InputError."""
    return read_tables(File, path, read_text(path), Diagnostics())


def read_deployment(path: Path, tables: File | None = None) -> LoadedDeployment:
    """Raises InputError. `tables` stand in for what the file has."""
    tables, diagnostics = tables or read_file(path), Diagnostics()
    try:
        source = loading.find(tables.scenario, path.parent)
    except InputError as error:
        raise InputError(f"{path}: scenario: {error}") from None
    loaded = loading.load(source, path.parent / tables.events if tables.events else None)
    scenario = loaded.scenario
    hardware = build_hardware(tables, scenario.infrastructure, diagnostics)
    addresses = _addresses(tables, scenario.layout, diagnostics)
    _check_links(hardware, scenario.layout, diagnostics)
    clients = _clients(tables, addresses, diagnostics)
    until_ms = read_time(tables.until, "until", tables.source, diagnostics)
    if until_ms is not None and (until_ms := following(until_ms, scenario.start_ms)) < scenario.start_ms:
        start = format_time(scenario.start_ms)
        diagnostics.error(tables.source, f"until: {tables.until} is before the scenario starts, at {start}")
    try:
        policy, plug_in = read_policy(tables.policy, tables.policy_limit_s)
    except InputError as error:
        diagnostics.error(tables.source, f"policy: {error}")
    diagnostics.raise_errors()

    config = RunConfig(scenario, tables.seed, until_ms, tables.speed, Mode(tables.mode), policy, plug_in=plug_in)
    is_exposed = not all(node_address.is_local for node_address in addresses.values())
    keys = path.parent / (tables.keys or "keys") if is_exposed or clients or tables.keys else None
    terms = {
        "protocol version": f"{bus.VERSION}.{telegram.VERSION}",
        "scenario": _digest(loaded.draft),
        "until": "none" if until_ms is None else format_time(until_ms),
        "speed": f"{tables.speed:g}",
        **{key: str(getattr(tables, key)) for key in ("seed", "mode", "policy")},
    }
    store = path.parent / tables.store
    return LoadedDeployment(
        Deployment(path, with_hardware(config, hardware), hardware, addresses, clients, keys, store, terms),
        tables,
        loaded,
    )


def _digest(draft: Draft) -> str:
    """Of what it means, and not of what it is called or how its files are spelt."""
    values = values_of(replace_keys(draft.document, name=None, description="", timetable=None))
    return hashlib.sha256((json.dumps(values, sort_keys=True) + format_rows(draft.rows)).encode()).hexdigest()[:12]


def _addresses(tables: File, layout: Layout, diagnostics: Diagnostics) -> dict[str, NodeAddress]:
    hosts, addresses = dict[str, Host](), dict[str, NodeAddress]()
    for host in tables.host:
        if hosts.setdefault(host.name, host) is not host:
            diagnostics.error(host.source, f"there is already a host {host.name!r}")
        if host.address in ("0.0.0.0", "::"):
            diagnostics.error(host.source, f"the others cannot reach it at {host.address}; give that as listen")
    names = [wiring.name for wiring in node_wirings(layout)]
    Spellings(names).mend(tables.node, "name")
    Spellings(hosts).mend(tables.node, "host")
    for node in tables.node:
        if node.name not in names:
            diagnostics.error(node.source, unknown("node", node.name, names))
        elif node.host not in hosts:
            diagnostics.error(node.source, unknown("host", node.host, hosts))
        else:
            host = hosts[node.host]
            node_address = NodeAddress(host.name, host.address, host.listen or host.address, node.port, node.source)
            for name, other in addresses.items():
                if name == node.name or other.endpoint == node_address.endpoint:
                    diagnostics.error(node.source, f"there is already a node {name!r}, at {other.endpoint}")
            addresses[node.name] = node_address
    if missing := [name for name in names if all(node.name != name for node in tables.node)]:
        diagnostics.error(tables.source, f"there is no [[node]] for {some(missing)}")
    if len({is_loopback(node_address.address) for node_address in addresses.values()}) > 1:
        local = next(node_address for node_address in addresses.values() if is_loopback(node_address.address))
        diagnostics.error(hosts[local.host].source, f"the other hosts cannot reach it at {local.address}")
    return {name: addresses[name] for name in names if name in addresses}


def _check_links(hardware: Hardware, layout: Layout, diagnostics: Diagnostics) -> None:
    for link in hardware.links.values():
        if link.external == "centre" or len(hardware.external("field")) == len(layout.areas):
            diagnostics.error(link.source, "a deployment runs every node; only some areas' fields can be external")
        elif not link.external and not link.field:
            diagnostics.error(link.source, "nodes that start apart need the link's address or devices, under field")


def _clients(tables: File, addresses: dict[str, NodeAddress], diagnostics: Diagnostics) -> dict[str, bool]:
    if len(tables.client) > MOST_CLIENTS:
        diagnostics.error(tables.source, f"has more [[client]] tables than the limit of {MOST_CLIENTS}")
    taken = {name.casefold() for name in addresses}  # their keys are files
    for client in tables.client:
        if client.name.casefold() in taken:
            diagnostics.error(client.source, f"there is already a node or a client {client.name!r}")
        taken.add(client.name.casefold())
    return {client.name: client.may == "command" for client in tables.client}


def first_file(scenario: str, folder: Path) -> File:
    """Every node on this machine. Raises InputError."""
    names = [wiring.name for wiring in node_wirings(loading.load(scenario).scenario.layout)]
    source = loading.find(scenario, Path())
    return File(
        format=FORMAT,
        scenario=scenario if source in loading.examples().values() else os.path.relpath(source, folder),
        host=[Host(name="here", address=LOOPBACK)],
        node=[Node(name=name, host="here", port=FIRST_PORT + number) for number, name in enumerate(names)],
    )
