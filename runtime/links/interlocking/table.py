"""The hardware file's table for an external interlocking, and the settings for our own on loopback."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import islice
from typing import Annotated, Literal

import msgspec
import tomli_w
from msgspec import Meta

from blockpost.protocol.sci.telegrams import padded
from blockpost.runtime.links.carrier import address_text, free_ports
from blockpost.runtime.links.model import (
    LOOPBACK,
    Address,
    ExternalInterlocking,
    InterlockingKind,
    RastaEndpoint,
    address_in,
)
from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native.schema import AreaName, Name, Table, Text
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.scopes import Scope, scope_of, why_not_separable

USUAL_LISTEN = {"sci": "9100", "modbus": "5020"}
USUAL_ADDRESS = "9101"
MOST_REASONS = 5  # that are given for areas that cannot be split from the others

_Word = Annotated[int, Meta(ge=0, lt=2**32)]
_Addresses = Text | Annotated[list[Text], Meta(min_length=1, max_length=2)]
_ONLY_FOR = {"sci": ("address", "outstations", "name", "id", "railway_id"), "modbus": ("silence_s",)}


class InterlockingTable(Table, kw_only=True):
    kind: Literal["sci", "modbus"] | None = None
    areas: Annotated[list[AreaName], Meta(min_length=1)] | None = None
    listen: _Addresses | None = None  # the railway's end
    address: _Addresses | None = None  # the interlocking's end
    outstations: dict[str, Text] | None = None
    name: Name | None = None
    id: _Word | None = None
    railway_id: _Word | None = None
    silence_s: Annotated[float, Meta(ge=0.1, le=3600)] | None = None


def build_interlocking(
    table: InterlockingTable, infrastructure: Infrastructure, diagnostics: Diagnostics
) -> ExternalInterlocking:
    """With the usual settings of RaSTA and SCI. Raises InputError."""
    source, layout = table.source, infrastructure.layout
    if table.kind is None:
        diagnostics.error(source, 'kind is missing; write kind = "sci" or kind = "modbus"')
    for kind, keys in _ONLY_FOR.items():
        for key in keys:
            if table.kind not in (None, kind) and getattr(table, key) is not None:
                diagnostics.error(source, f"{key} is for kind = {kind!r} only")
    for area in table.areas or ():
        if area not in layout.areas:
            diagnostics.error(source, unknown("area", area, layout.areas))
    diagnostics.raise_errors()
    assert table.kind is not None

    scope = scope_of(infrastructure, table.areas or layout.areas)
    for reason in islice(dict.fromkeys(why_not_separable(infrastructure, scope)), MOST_REASONS):
        diagnostics.error(source, f"{', '.join(scope.areas)} cannot be worked apart from the other areas: {reason}")
    listen = _addresses(source, "listen", table.listen or USUAL_LISTEN[table.kind], diagnostics)
    external = ExternalInterlocking(InterlockingKind(table.kind), scope, RastaEndpoint(0, listen), source=source)
    if table.kind == "sci":
        external = _with_sci(external, table, diagnostics)
    elif len(listen) > 1:
        diagnostics.error(source, "listen: Modbus has one address")
    diagnostics.raise_errors()
    return replace(external, silence_ms=round(table.silence_s * 1000)) if table.silence_s else external


def _with_sci(
    external: ExternalInterlocking, table: InterlockingTable, diagnostics: Diagnostics
) -> ExternalInterlocking:
    source, name = table.source, table.name or external.name
    channels = _addresses(source, "address", table.address or USUAL_ADDRESS, diagnostics)
    railway = RastaEndpoint(0x61 if table.railway_id is None else table.railway_id, external.railway.channels)
    party = RastaEndpoint(0x60 if table.id is None else table.id, channels)
    if len(party.channels) != len(railway.channels):
        diagnostics.error(source, "listen and address must have as many channels as each other")
    if {*party.channels} & {*railway.channels} - {(LOOPBACK, 0)}:
        diagnostics.error(source, "listen is the railway's end and address the interlocking's, so they must differ")
    if party.id == railway.id:
        diagnostics.error(source, f"id and railway_id must differ, but both are {party.id:#x}")
    try:
        padded(name)
    except ValueError as error:
        diagnostics.error(source, f"name {name!r}: {error}")
    outstations = _outstations(table, external.scope, channels[0], diagnostics)
    return replace(external, railway=railway, party=party, outstations=outstations, name=name)


def _outstations(
    table: InterlockingTable, scope: Scope, first: Address, diagnostics: Diagnostics
) -> dict[str, Address]:
    found = {area: (first[0], first[1] + place) for place, area in enumerate(scope.areas)}
    for area, text in (table.outstations or {}).items():
        if area in found:
            found[area] = _addresses(table.source, "outstations", text, diagnostics)[0]
        else:
            diagnostics.error(table.source, f"outstations: {unknown('external area', area, scope.areas)}")
    if len({*found.values()}) < len(found) or any(port >= 2**16 for _, port in found.values()):
        diagnostics.error(table.source, "outstations: each area needs a TCP port of its own, below 65536")
    return found


def _addresses(source: str, key: str, texts: str | list[str], diagnostics: Diagnostics) -> tuple[Address, ...]:
    found = []
    for text in [texts] if isinstance(texts, str) else texts:
        try:
            found.append(address_in(text))
        except ValueError as error:
            diagnostics.error(source, f"{key}: {error}")
            found.append((LOOPBACK, 0))
    return tuple(found)


def on_free_ports(table: InterlockingTable, areas: Sequence[str]) -> InterlockingTable:
    """Gives free loopback ports to the addresses that the table leaves out. `areas` are the layout's."""
    areas = table.areas or areas
    listen, address, *others = map(str, free_ports(2 + len(areas)))
    table = msgspec.structs.replace(table, listen=table.listen or listen)
    if table.kind != "sci" or table.address:
        return table
    outstations = dict(zip(areas, others, strict=True)) | (table.outstations or {})
    return msgspec.structs.replace(table, address=address, outstations=outstations)


def as_hardware_file(external: ExternalInterlocking) -> str:
    """All that the interlocking's end needs."""
    table: dict[str, object] = {"kind": external.kind.value, "areas": external.scope.areas}
    table["listen"] = [*map(address_text, external.railway.channels)]
    if external.kind is InterlockingKind.MODBUS:
        return tomli_w.dumps({"format": 1, "external_interlocking": table | {"silence_s": external.silence_ms / 1000}})
    table |= {
        "address": [*map(address_text, external.party.channels)],
        "name": external.name,
        "id": external.party.id,
        "railway_id": external.railway.id,
        "outstations": {area: address_text(address) for area, address in external.outstations.items()},
    }
    sci = {"byte_order": external.byte_order, "version": external.version}
    return tomli_w.dumps({"format": 1, "rasta": asdict(external.rasta), "sci": sci, "external_interlocking": table})


def on_loopback(
    kind: InterlockingKind, infrastructure: Infrastructure, areas: Sequence[str] = ()
) -> ExternalInterlocking:
    """For two ends on this machine. No `areas` means all. Raises InputError."""
    table = InterlockingTable(kind=kind.value, areas=[*areas] or None, source="--interlocking")
    return build_interlocking(on_free_ports(table, infrastructure.layout.areas), infrastructure, Diagnostics())
