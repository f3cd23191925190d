"""A deployment, moved onto one machine. Its nodes keep their sockets, their keys and their stores."""

import os
from dataclasses import replace
from pathlib import Path

from msgspec.structs import replace as replace_keys

from blockpost.nodes.deployment.file import DEPLOYMENT_FILE, Host, Read
from blockpost.nodes.deployment.keys import check_keys
from blockpost.nodes.deployment.model import Seat
from blockpost.nodes.hardware.carrier import free_ports
from blockpost.nodes.hardware.model import LOOPBACK
from blockpost.nodes.results.as_run import SCENARIO_FOLDER
from blockpost.topology.files import write_whole
from blockpost.topology.native.folder import SCENARIO_FILE
from blockpost.topology.native.tables import format_tables


def on_this_machine(read: Read) -> Read:
    """Only what is external, or all on loopback already, keeps its address. Raises InputError."""
    deployment, tables = read.deployment, read.tables
    check_keys(deployment)
    if all(seat.is_local for seat in deployment.seats.values()):
        return read
    hosts = [Host(name=host.name, address=LOOPBACK) for host in tables.host]
    ports = free_ports(len(tables.node))
    nodes = [replace_keys(node, port=port) for node, port in zip(tables.node, ports, strict=True)]
    seats = {node.name: Seat(node.host, LOOPBACK, LOOPBACK, node.port, node.source) for node in nodes}
    links = {
        area: link if link.external else replace_keys(link, field=None, centre=None, local=None)
        for area, link in deployment.hardware.links.items()
    }
    moved = replace(deployment, seats=seats, hardware=replace(deployment.hardware, links=links))
    return Read(moved, replace_keys(tables, host=hosts, node=nodes), read.loaded)


def write_rehearsed(read: Read, folder: Path) -> Path:
    """For `status` and `console`, which have to find the nodes where they now are. Raises InputError."""
    keys = read.deployment.keys and os.path.relpath(read.deployment.keys, folder)
    tables = replace_keys(read.tables, scenario=f"{SCENARIO_FOLDER}/{SCENARIO_FILE}", events=None, keys=keys)
    write_whole(path := folder / DEPLOYMENT_FILE, format_tables(tables).encode())
    return path
