"""The deployment file: what is run, where each node runs, and who may watch or command."""

import hashlib
import json
import os
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta
from msgspec.structs import replace as replace_keys

from blockpost.nodes.deployment.model import Deployment, Seat, is_loopback
from blockpost.nodes.hardware.file import HardwareFile, build_hardware
from blockpost.nodes.hardware.model import LOOPBACK, Hardware
from blockpost.nodes.node import Mode, Policy, Setup
from blockpost.nodes.runtime.clock import FASTEST_SPEED
from blockpost.nodes.runtime.run import fitted
from blockpost.nodes.wiring import places
from blockpost.protocol import bus, telegram
from blockpost.topology import loading
from blockpost.topology.clock import following, format_time
from blockpost.topology.errors import Findings, InputError, some, unknown
from blockpost.topology.files import read_text
from blockpost.topology.layout import Layout
from blockpost.topology.native.events import read_time
from blockpost.topology.native.rows import format_rows
from blockpost.topology.native.schema import FORMAT, Draft, Table, Text, Time
from blockpost.topology.native.spelling import Spellings
from blockpost.topology.native.tables import read_tables, values_of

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
    policy: Literal["optimise", "fcfs", "timetable"] = "optimise"
    keys: Text | None = None
    store: Text = "runs"
    host: list[Host] = []  # noqa: RUF012
    node: list[Node] = []  # noqa: RUF012
    client: list[Client] = []  # noqa: RUF012


class Read(NamedTuple):
    deployment: Deployment
    tables: File
    loaded: loading.Loaded


def read_file(path: Path) -> File:
    """Raises InputError."""
    return read_tables(File, path, read_text(path), Findings())


def read_deployment(path: Path, tables: File | None = None) -> Read:
    """Raises InputError. `tables` stand in for what the file has."""
    tables, findings = tables or read_file(path), Findings()
    try:
        source = loading.find(tables.scenario, path.parent)
    except InputError as error:
        raise InputError(f"{path}: scenario: {error}") from None
    loaded = loading.load(source, path.parent / tables.events if tables.events else None)
    scenario = loaded.scenario
    hardware = build_hardware(tables, scenario.layout, findings)
    seats = _seats(tables, scenario.layout, findings)
    _check_links(hardware, scenario.layout, findings)
    clients = _clients(tables, seats, findings)
    until_ms = read_time(tables.until, "until", tables.source, findings)
    if until_ms is not None and (until_ms := following(until_ms, scenario.start_ms)) < scenario.start_ms:
        start = format_time(scenario.start_ms)
        findings.error(tables.source, f"until: {tables.until} is before the scenario starts, at {start}")
    findings.raise_errors()

    setup = Setup(scenario, tables.seed, until_ms, tables.speed, Mode(tables.mode), Policy(tables.policy))
    is_exposed = not all(seat.is_local for seat in seats.values())
    keys = path.parent / (tables.keys or "keys") if is_exposed or clients or tables.keys else None
    terms = {
        "protocol version": f"{bus.VERSION}.{telegram.VERSION}",
        "scenario": _digest(loaded.draft),
        "until": "none" if until_ms is None else format_time(until_ms),
        "speed": f"{tables.speed:g}",
        **{key: str(getattr(tables, key)) for key in ("seed", "mode", "policy")},
    }
    store = path.parent / tables.store
    return Read(Deployment(path, fitted(setup, hardware), hardware, seats, clients, keys, store, terms), tables, loaded)


def _digest(draft: Draft) -> str:
    """Of what it means, and not of what it is called or how its files are spelt."""
    values = values_of(replace_keys(draft.document, name=None, description="", timetable=None))
    return hashlib.sha256((json.dumps(values, sort_keys=True) + format_rows(draft.rows)).encode()).hexdigest()[:12]


def _seats(tables: File, layout: Layout, findings: Findings) -> dict[str, Seat]:
    hosts, seats = dict[str, Host](), dict[str, Seat]()
    for host in tables.host:
        if hosts.setdefault(host.name, host) is not host:
            findings.error(host.source, f"there is already a host {host.name!r}")
        if host.address in ("0.0.0.0", "::"):
            findings.error(host.source, f"the others cannot reach it at {host.address}; give that as listen")
    names = [place.name for place in places(layout)]
    Spellings(names).mend(tables.node, "name")
    Spellings(hosts).mend(tables.node, "host")
    for node in tables.node:
        if node.name not in names:
            findings.error(node.source, unknown("node", node.name, names))
        elif node.host not in hosts:
            findings.error(node.source, unknown("host", node.host, hosts))
        else:
            host = hosts[node.host]
            seat = Seat(host.name, host.address, host.listen or host.address, node.port, node.source)
            for name, other in seats.items():
                if name == node.name or other.endpoint == seat.endpoint:
                    findings.error(node.source, f"there is already a node {name!r}, at {other.endpoint}")
            seats[node.name] = seat
    if missing := [name for name in names if all(node.name != name for node in tables.node)]:
        findings.error(tables.source, f"there is no [[node]] for {some(missing)}")
    if len({is_loopback(seat.address) for seat in seats.values()}) > 1:
        local = next(seat for seat in seats.values() if is_loopback(seat.address))
        findings.error(hosts[local.host].source, f"the other hosts cannot reach it at {local.address}")
    return {name: seats[name] for name in names if name in seats}


def _check_links(hardware: Hardware, layout: Layout, findings: Findings) -> None:
    for link in hardware.links.values():
        if link.external == "centre" or len(hardware.external("field")) == len(layout.areas):
            findings.error(link.source, "a deployment runs every node; only some areas' fields can be external")
        elif not link.external and not link.field:
            findings.error(link.source, "nodes that start apart need the link's address or devices, under field")


def _clients(tables: File, seats: dict[str, Seat], findings: Findings) -> dict[str, bool]:
    if len(tables.client) > MOST_CLIENTS:
        findings.error(tables.source, f"has more [[client]] tables than the limit of {MOST_CLIENTS}")
    taken = {name.casefold() for name in seats}  # their keys are files
    for client in tables.client:
        if client.name.casefold() in taken:
            findings.error(client.source, f"there is already a node or a client {client.name!r}")
        taken.add(client.name.casefold())
    return {client.name: client.may == "command" for client in tables.client}


def first_file(scenario: str, folder: Path) -> File:
    """Every node on this machine. Raises InputError."""
    names = [place.name for place in places(loading.load(scenario).scenario.layout)]
    source = loading.find(scenario, Path())
    return File(
        format=FORMAT,
        scenario=scenario if source in loading.examples().values() else os.path.relpath(source, folder),
        host=[Host(name="here", address=LOOPBACK)],
        node=[Node(name=name, host="here", port=FIRST_PORT + number) for number, name in enumerate(names)],
    )
