"""A deployment, moved onto one machine. Its nodes keep their sockets, their keys and their stores."""

import os
from dataclasses import replace
from pathlib import Path

from msgspec.structs import replace as replace_keys

from blockpost.analysis.run_folder.as_run import SCENARIO_FOLDER
from blockpost.runtime.deployment.file import DEPLOYMENT_FILE, Host, LoadedDeployment
from blockpost.runtime.deployment.keys import check_keys
from blockpost.runtime.deployment.model import NodeAddress
from blockpost.runtime.links.carrier import free_ports
from blockpost.runtime.links.model import LOOPBACK
from blockpost.topology.formats.files import write_whole
from blockpost.topology.formats.native.folder import SCENARIO_FILE
from blockpost.topology.formats.native.tables import format_tables


def on_this_machine(read: LoadedDeployment) -> LoadedDeployment:
    """Only what is external, or all on loopback already, keeps its address. Raises InputError."""
    deployment, tables = read.deployment, read.tables
    check_keys(deployment)
    if all(node_address.is_local for node_address in deployment.addresses.values()):
        return read
    hosts = [Host(name=host.name, address=LOOPBACK) for host in tables.host]
    ports = free_ports(len(tables.node))
    nodes = [replace_keys(node, port=port) for node, port in zip(tables.node, ports, strict=True)]
    node_address = {node.name: NodeAddress(node.host, LOOPBACK, LOOPBACK, node.port, node.source) for node in nodes}
    links = {
        area: link if link.external else replace_keys(link, field=None, centre=None, local=None)
        for area, link in deployment.hardware.links.items()
    }
    moved = replace(deployment, addresses=node_address, hardware=replace(deployment.hardware, links=links))
    return LoadedDeployment(moved, replace_keys(tables, host=hosts, node=nodes), read.loaded)


def write_rehearsed(read: LoadedDeployment, folder: Path) -> Path:
    """For `status` and `console`, which have to find the nodes where they now are. Raises InputError."""
    keys = read.deployment.keys and os.path.relpath(read.deployment.keys, folder)
    tables = replace_keys(read.tables, scenario=f"{SCENARIO_FOLDER}/{SCENARIO_FILE}", events=None, keys=keys)
    write_whole(path := folder / DEPLOYMENT_FILE, format_tables(tables).encode())
    return path
