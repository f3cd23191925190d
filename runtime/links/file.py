"""The hardware file: how each area's link is carried, which elements are real devices, and whose interlocking it is."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from blockpost.protocol.field.states import ElementKind
from blockpost.protocol.rasta import Settings
from blockpost.protocol.sci.session import Terms
from blockpost.protocol.sci.telegrams import SERVICES, Protocol, padded
from blockpost.runtime.links.interlocking.table import InterlockingTable, build_interlocking, on_free_ports
from blockpost.runtime.links.modbus.device_table import build_wiring
from blockpost.runtime.links.model import (
    Device,
    ExternalInterlocking,
    Hardware,
    InterlockingKind,
    Link,
    LinkKind,
    ModbusDevice,
    RastaEndpoint,
    address_in,
    bindable,
)
from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.files import read_text
from blockpost.topology.formats.native.schema import Name, Table, Text
from blockpost.topology.formats.native.spelling import Spellings, tidied
from blockpost.topology.formats.native.tables import read_tables, values_of
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Layout

MOST_DEVICES = 256
OWN_SILENCE_MS = 4000  # for our own interlocking, which shares a machine that may be busy
PROTOCOLS = {ElementKind.POINTS: Protocol.P, ElementKind.SIGNAL: Protocol.LS, ElementKind.SECTION: Protocol.TDS}

_SCI_KEYS, _MODBUS_KEYS = ("id", "channels", "normal"), ("unit", "order", "report")
_Word = Annotated[int, Meta(ge=0, lt=2**32)]
_Byte = Annotated[int, Meta(ge=0, le=255)]
_Channels = Annotated[list[Text], Meta(min_length=1, max_length=2)]


class _Rasta(Table, kw_only=True):
    crc: Literal["A", "B", "C", "D", "E"] | None = None
    safety_code_bytes: Literal[0, 8, 16] | None = None
    md4: tuple[_Word, _Word, _Word, _Word] | None = None
    t_max_ms: int | None = None
    t_h_ms: int | None = None
    t_seq_ms: int | None = None
    n_sendmax: int | None = None
    mwa: int | None = None
    defer_queue: int | None = None


class _Sci(Table, kw_only=True):
    byte_order: Literal["little", "big"] = "little"
    version: _Byte = 1


class _Interlocking(Table, kw_only=True):
    name: Name = "Blockpost"
    id: _Word | None = None
    channels: _Channels | None = None


class _Device(Table, kw_only=True):
    points: Name | None = None
    signal: Name | None = None
    section: Name | None = None
    name: Name | None = None
    id: _Word | None = None
    channels: _Channels | None = None
    normal: Literal["right", "left"] | None = None
    modbus: Text | None = None
    unit: _Byte | None = None
    order: Text | None = None
    report: Text | None = None
    throw_s: Annotated[float, Meta(ge=0, le=3600)] = 1
    codes: dict[str, _Byte] = msgspec.field(default_factory=dict)


class HardwareFile(Table, kw_only=True):
    format: int
    rasta: _Rasta = msgspec.field(default_factory=_Rasta)
    sci: _Sci = msgspec.field(default_factory=_Sci)
    interlocking: _Interlocking = msgspec.field(default_factory=_Interlocking)
    external_interlocking: InterlockingTable = msgspec.field(default_factory=InterlockingTable)
    link: list[Link] = msgspec.field(default_factory=list)
    device: list[_Device] = msgspec.field(default_factory=list)


def read_hardware(
    path: Path | None,
    infrastructure: Infrastructure | None,
    kind: LinkKind = LinkKind.ZMQ,
    own_interlocking: InterlockingKind | None = None,
) -> Hardware:
    """`kind` is for areas that the file does not name. Raises InputError.

    Without an infrastructure, only the devices are read. With `own_interlocking`, the run starts the external one.
    """
    diagnostics = Diagnostics()
    tables = read_tables(HardwareFile, path, read_text(path), diagnostics) if path else HardwareFile(format=1)
    if not (own_interlocking and infrastructure):
        return build_hardware(tables, infrastructure, diagnostics, kind)
    table = tables.external_interlocking
    if table.kind not in (None, own_interlocking):
        diagnostics.error(table.source, f"has kind = {table.kind!r}, but --interlocking says {own_interlocking}")
    table = msgspec.structs.replace(
        table, kind=table.kind or own_interlocking.value, source=table.source or "--interlocking"
    )
    tables = msgspec.structs.replace(tables, external_interlocking=on_free_ports(table, infrastructure.layout.areas))
    hardware = build_hardware(tables, infrastructure, diagnostics, kind)
    assert hardware.external_interlocking is not None
    external = replace(hardware.external_interlocking, is_own=True)
    if not tables.rasta.source:
        external = replace(external, rasta=replace(external.rasta, t_max_ms=OWN_SILENCE_MS))
    if table.silence_s is None:
        external = replace(external, silence_ms=OWN_SILENCE_MS)
    return replace(hardware, external_interlocking=external)


def build_hardware(
    tables: HardwareFile, infrastructure: Infrastructure | None, diagnostics: Diagnostics, kind: LinkKind = LinkKind.ZMQ
) -> Hardware:
    """Raises InputError."""
    layout = infrastructure.layout if infrastructure else None
    tidied(tables.device)
    if layout:
        Spellings(layout.areas).mend(tables.link, "area")
    links = _links(tables.link, layout, kind, diagnostics) if layout else {}
    try:
        rasta = Settings(**values_of(tables.rasta))
    except ValueError as error:
        diagnostics.error(tables.rasta.source, str(error))
    _check_device_keys(tables, diagnostics)
    interlocking, devices = _sci_devices(tables, diagnostics)
    modbus = _modbus_devices(tables, diagnostics)
    if layout:
        _check_elements((*devices, *modbus), links, layout, diagnostics)
    diagnostics.raise_errors()
    external = _external_interlocking(tables, infrastructure, rasta, links, diagnostics) if infrastructure else None
    return Hardware(links, devices, rasta, interlocking, tables.interlocking.source, external, modbus)


def _external_interlocking(
    tables: HardwareFile,
    infrastructure: Infrastructure,
    rasta: Settings,
    links: dict[str, Link],
    diagnostics: Diagnostics,
) -> ExternalInterlocking | None:
    if not (table := tables.external_interlocking).source:
        return None
    external = build_interlocking(table, infrastructure, diagnostics)
    for area in external.scope.areas:
        if area in links and links[area].external == "field":
            diagnostics.error(table.source, f"area {area!r} has an external field, which has its own interlocking")
    diagnostics.raise_errors()
    return replace(external, rasta=rasta, byte_order=tables.sci.byte_order, version=tables.sci.version)


def _links(tables: list[Link], layout: Layout, kind: LinkKind, diagnostics: Diagnostics) -> dict[str, Link]:
    given: dict[str | None, Link] = {}
    for link in tables:
        if link.area not in (None, *layout.areas):
            diagnostics.error(link.source, unknown("area", link.area or "", layout.areas))
        elif given.setdefault(link.area, link) is not link:
            diagnostics.error(
                link.source, f"there is already a link for {f'area {link.area!r}' if link.area else 'all areas'}"
            )
        for fault in _faults(link, is_shared=link.area is None and len(layout.areas) > 1):
            diagnostics.error(link.source, fault)
    usual = given.get(None) or Link(kind=kind.value, source="--link")
    return {area: link for area in layout.areas if (link := given.get(area, usual)).kind != "zmq"}


def _faults(link: Link, is_shared: bool) -> list[str]:
    ends = {"external", "field", "centre"}
    allowed = {"zmq": set(), "tcp": ends, "udp": ends | {"local"}, "serial": ends | {"baud"}}[link.kind]
    given = {key: value for key, value in values_of(link).items() if key not in ("area", "kind")}
    faults = [f"a {link.kind} link takes no {key}" for key in given if key not in allowed]
    places = {key: text for key, text in given.items() if key in ("field", "centre", "local")}
    if is_shared and places:
        faults.append("an address or a device serves one area; give each [[link]] its area")
    if link.kind == "serial":
        if len(places) not in (0, 1 if link.external else 2):
            ends_here = "one device" if link.external else "a device for each of field and centre"
            faults.append(f"give {ends_here}, or none for a pseudo-terminal")
        return faults
    if link.external == "field" and not (link.field or link.centre):
        faults.append("an external field needs its address, under field")
    for key, text in places.items():
        try:
            address_in(text)
        except ValueError as error:
            faults.append(f"{key}: {error}")
    return faults


def _check_device_keys(tables: HardwareFile, diagnostics: Diagnostics) -> None:
    """Raises InputError."""
    own, taken = tables.interlocking, set()
    if len(tables.device) > MOST_DEVICES:
        diagnostics.error(tables.source, f"has more [[device]] tables than the limit of {MOST_DEVICES}")
    if any(table.modbus is None for table in tables.device) and (own.id is None or own.channels is None):
        diagnostics.error(own.source or tables.source, "devices need an [interlocking] with its id and channels")
    diagnostics.raise_errors()
    for table in tables.device:
        if sum(bool(getattr(table, kind)) for kind in PROTOCOLS) != 1:
            diagnostics.error(table.source, "needs exactly one of points, signal and section")
            continue
        (kind, element, name), is_sci, given = _named(table), table.modbus is None, values_of(table)
        for is_wrong, cause in (
            ((kind, element) in taken, f"there is already a device for {kind} {element!r}"),
            (name in taken, f"there is already a device named {name!r}"),
            (is_sci and None in (table.id, table.channels), "needs id and channels for SCI, or else modbus"),
            *((is_sci and key in given, f"{key} is only for a device with modbus") for key in _MODBUS_KEYS),
            *((not is_sci and key in given, f"{key} is for SCI, not for a device with modbus") for key in _SCI_KEYS),
        ):
            if is_wrong:
                diagnostics.error(table.source, cause)
        taken |= {(kind, element), name}
    diagnostics.raise_errors()


def _named(table: _Device) -> tuple[ElementKind, str, str]:
    """The kind of element, its id, and the device's name."""
    kind = next(kind for kind in PROTOCOLS if getattr(table, kind))
    return kind, getattr(table, kind), table.name or getattr(table, kind)


def _modbus_devices(tables: HardwareFile, diagnostics: Diagnostics) -> tuple[ModbusDevice, ...]:
    devices: list[ModbusDevice] = []
    writers: dict[tuple[object, ...], str] = {}
    for table in tables.device:
        if table.modbus is None:
            continue
        (kind, element, name), unit = _named(table), 1 if table.unit is None else table.unit
        try:
            address, wiring = address_in(table.modbus), build_wiring(kind, table.order, table.report, table.codes)
        except ValueError as error:
            diagnostics.error(table.source, str(error))
            continue
        if order := wiring.order:
            others = {writers.setdefault((address, unit, order.table, at), name) for at in wiring.addresses(order)}
            for other in sorted(others - {name}):
                diagnostics.error(table.source, f"order: overlaps the order of device {other!r}")
        throw_ms = round(table.throw_s * 1000)
        devices.append(ModbusDevice(kind, element, name, address, unit, wiring, throw_ms, table.source))
    return tuple(devices)


def _sci_devices(tables: HardwareFile, diagnostics: Diagnostics) -> tuple[RastaEndpoint, tuple[Device, ...]]:
    own, devices = tables.interlocking, []

    def party(table: _Interlocking | _Device, name: str) -> RastaEndpoint:
        try:
            padded(name)
        except ValueError as error:
            diagnostics.error(table.source, f"name {name!r}: {error}")
        try:
            return RastaEndpoint(table.id or 0, tuple(map(address_in, table.channels or ())))
        except ValueError as error:
            diagnostics.error(table.source, f"channels: {error}")
            return RastaEndpoint(table.id or 0, ())

    interlocking, ids = party(own, own.name), {own.id}
    for table in tables.device:
        if table.id is None or table.channels is None:
            continue
        kind, element, name = _named(table)
        states = SERVICES[PROTOCOLS[kind]].states
        for is_wrong, cause in (
            (table.id in ids, f"id {table.id:#x} is already taken"),
            (len(table.channels) != len(own.channels or ()), "must have as many channels as the interlocking"),
            *((True, f"codes: {unknown('state', state, states)}") for state in table.codes if state not in states),
        ):
            if is_wrong:
                diagnostics.error(table.source, cause)
        ids.add(table.id)
        terms = Terms(PROTOCOLS[kind], name, own.name, tables.sci.byte_order, tables.sci.version, table.codes)
        normal, throw_ms = table.normal or "right", round(table.throw_s * 1000)
        devices.append(Device(kind, element, terms, party(table, name), normal, throw_ms, table.source))
    return interlocking, tuple(devices)


def _check_elements(
    devices: tuple[Device | ModbusDevice, ...], links: dict[str, Link], layout: Layout, diagnostics: Diagnostics
) -> None:
    names = bindable(layout)
    for device in devices:
        if (index := names[device.kind].get(device.element)) is None:
            diagnostics.error(device.source, unknown(device.kind, device.element, names[device.kind]))
            continue
        section = layout.points[index].section if device.kind is ElementKind.POINTS else index
        area = layout.signal_area(index) if device.kind is ElementKind.SIGNAL else layout.sections[section].area
        if area in links and links[area].external == "field":
            diagnostics.error(device.source, f"is in area {area!r}, whose whole field is external")
