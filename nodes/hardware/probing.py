"""Tries a hardware file's addresses and devices, and the events that name them, before a run is begun."""

import os
import socket
import stat
from collections.abc import Callable
from functools import partial
from pathlib import Path

from blockpost.nodes.hardware.carrier import resolved
from blockpost.nodes.hardware.model import Address, Hardware, address_in
from blockpost.topology.errors import Findings, unknown
from blockpost.topology.scenario import Scenario

_NOT_OURS = (("field", "field"), ("local", "centre"))  # a key, and the end that is external


def probe(hardware: Hardware, scenario: Scenario) -> None:
    """Nothing is sent, and no serial device is opened. Raises InputError."""
    findings, held = Findings(), list[socket.socket]()

    def attempt(place: str, name: object, action: Callable[[], object]) -> None:
        try:
            action()
        except (OSError, ValueError) as error:
            findings.error(place, f"{name} cannot be used: {getattr(error, 'strerror', None) or error}")

    def listen(address: Address, kind: str) -> None:
        family, found = resolved(address)
        held.append(bound := socket.socket(family, socket.SOCK_STREAM if kind == "tcp" else socket.SOCK_DGRAM))
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == "tcp")
        bound.bind(found)
        if kind == "tcp":
            bound.listen()

    names = [device.terms.element for device in hardware.devices]
    for fault in scenario.script.links:
        if fault.device not in (None, *names):
            findings.error(fault.source, f"{unknown('device', fault.device or '', names)} (devices are in --hardware)")
    for link in hardware.links.values():
        for key, text in (("field", link.field), ("centre", link.centre), ("local", link.local)):
            if text and link.kind == "serial":
                attempt(link.source, text, partial(_check_terminal, Path(text)))
            elif text and (key, link.external) not in _NOT_OURS and key != "centre":
                attempt(link.source, text, partial(listen, address_in(text), link.kind))
            elif text:
                attempt(link.source, text, partial(_check_way if link.kind == "udp" else resolved, address_in(text)))
    for address in hardware.interlocking.channels if hardware.devices else ():
        attempt(hardware.source, "{}:{}".format(*address), partial(listen, address, "udp"))
    for device in hardware.devices:
        for address in device.party.channels:
            attempt(device.source, address[0], partial(resolved, address))
    for bound in held:
        bound.close()
    findings.raise_errors()


def _check_way(address: Address) -> None:
    family, found = resolved(address)
    with socket.socket(family, socket.SOCK_DGRAM) as caller:
        caller.connect(found)


def _check_terminal(path: Path) -> None:
    if not stat.S_ISCHR(path.stat().st_mode):
        raise ValueError("it is not a serial device")
    if not os.access(path, os.R_OK | os.W_OK):
        raise ValueError("permission denied")
