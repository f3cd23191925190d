"""Tries a hardware file's addresses and devices, and the events that name them, before a run is begun."""

import os
import socket
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from blockpost.runtime.links.carrier import address_text, resolved
from blockpost.runtime.links.interlocking.modbus_map import register_map
from blockpost.runtime.links.modbus import require_pymodbus
from blockpost.runtime.links.model import Address, ExternalInterlocking, Hardware, InterlockingKind, address_in
from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.model.scenario import Scenario

Trial = tuple[str, str, Callable[[], object]]  # a place in the file, what is named there, and a use of it


def probe(hardware: Hardware, scenario: Scenario) -> None:
    """Nothing is sent, and no serial device is opened. Raises InputError."""
    diagnostics, names = Diagnostics(), [device.terms.element for device in hardware.devices]
    for fault in scenario.disturbances.links:
        if fault.device not in (None, *names):
            diagnostics.error(
                fault.source, f"{unknown('device', fault.device or '', names)} (devices are in --hardware)"
            )
    if (external := hardware.external_interlocking) and external.kind is InterlockingKind.MODBUS:
        require_pymodbus()
        register_map(scenario.layout, external.scope)
    if hardware.modbus_devices:
        require_pymodbus()
    with ExitStack() as held:  # together, so that an address that is given twice is noticed
        for place, name, use in _trials(hardware, held):
            try:
                use()
            except (OSError, ValueError) as error:
                diagnostics.error(place, f"{name} cannot be used: {getattr(error, 'strerror', None) or error}")
    diagnostics.raise_errors()


def _trials(hardware: Hardware, held: ExitStack) -> Iterator[Trial]:
    for link in hardware.links.values():
        for text, is_bound_here in (
            (link.field, link.external != "field"),
            (link.centre, False),
            (link.local, link.external != "centre"),
        ):
            if not text:
                continue
            if link.kind == "serial":
                yield link.source, text, partial(_check_terminal, Path(text))
            elif is_bound_here:
                yield link.source, text, partial(_listen, held, address_in(text), link.kind)
            else:
                yield link.source, text, partial(_check_way if link.kind == "udp" else resolved, address_in(text))
    for address in hardware.interlocking.channels if hardware.devices else ():
        yield hardware.source, address_text(address), partial(_listen, held, address, "udp")
    if external := hardware.external_interlocking:
        yield from _interlocking_trials(external, held)
    for device in hardware.devices:
        for address in device.party.channels:
            yield device.source, address[0], partial(resolved, address)
    for polled in hardware.modbus_devices:
        yield polled.source, polled.address[0], partial(resolved, polled.address)


def _interlocking_trials(external: ExternalInterlocking, held: ExitStack) -> Iterator[Trial]:
    own_kind = "udp" if external.kind is InterlockingKind.SCI else "tcp"
    for address in external.railway.channels:
        yield external.source, address_text(address), partial(_listen, held, address, own_kind)
    for kind, addresses in (("udp", external.party.channels), ("tcp", external.outstations.values())):
        for address in addresses:
            use = partial(_listen, held, address, kind) if external.is_own else partial(resolved, address)
            yield external.source, address_text(address), use


def _listen(held: ExitStack, address: Address, kind: str) -> None:
    family, found = resolved(address)
    bound = held.enter_context(socket.socket(family, socket.SOCK_STREAM if kind == "tcp" else socket.SOCK_DGRAM))
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == "tcp")
    bound.bind(found)
    if kind == "tcp":
        bound.listen()


def _check_way(address: Address) -> None:
    family, found = resolved(address)
    with socket.socket(family, socket.SOCK_DGRAM) as caller:
        caller.connect(found)


def _check_terminal(path: Path) -> None:
    if not stat.S_ISCHR(path.stat().st_mode):
        raise ValueError("it is not a serial device")
    if not os.access(path, os.R_OK | os.W_OK):
        raise ValueError("permission denied")
