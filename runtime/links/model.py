"""The hardware of a run, checked and ready."""

import re
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated, Literal

from msgspec import Meta

from blockpost.nodes.base.wiring import FIELD, MAIN, NodeWiring, comms_name, node_wirings
from blockpost.protocol.field.states import ElementKind
from blockpost.protocol.modbus.devices import Wiring
from blockpost.protocol.rasta import Settings
from blockpost.protocol.sci.session import Terms
from blockpost.protocol.sci.telegrams import ByteOrder
from blockpost.topology.formats.native.schema import AreaName, Table, Text
from blockpost.topology.model.layout import Layout, SignalKind
from blockpost.topology.model.scopes import Scope

LOOPBACK = "127.0.0.1"
LOOPBACK_SPEED = 500
INTERLOCKING_SPEED = 100  # every order and detection takes a round trip, so this leaves more time

Address = tuple[str, int]
_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]:|([A-Za-z0-9.-]{1,253}):|:?)([0-9]{1,5})")


class LinkKind(StrEnum):
    """How a field link is carried."""

    ZMQ = "zmq"
    TCP = "tcp"
    UDP = "udp"
    SERIAL = "serial"


class InterlockingKind(StrEnum):
    """What an external interlocking speaks."""

    SCI = "sci"
    MODBUS = "modbus"

    @property
    def label(self) -> str:
        return "SCI" if self is InterlockingKind.SCI else "Modbus"


class Link(Table, kw_only=True):
    area: AreaName | None = None
    kind: Literal["zmq", "tcp", "udp", "serial"]
    external: Literal["field", "centre"] | None = None
    field: Text | None = None  # the address that the field's end listens on, or the device that it opens
    centre: Text | None = None  # the address that the centre's end calls, if that is another; or its device
    local: Text | None = None  # with UDP, the address of the centre's own end
    baud: Annotated[int, Meta(ge=50, le=12_000_000)] | None = None


@dataclass(frozen=True)
class RastaEndpoint:
    """One end of a RaSTA connection."""

    id: int
    channels: tuple[Address, ...]


@dataclass(frozen=True)
class Device:
    kind: ElementKind  # of element
    element: str
    terms: Terms
    party: RastaEndpoint
    normal: str
    throw_ms: int
    source: str

    @property
    def name(self) -> str:
        return self.terms.element


@dataclass(frozen=True)
class ModbusDevice:
    kind: ElementKind  # of element
    element: str
    name: str
    address: Address  # of the Modbus server
    unit: int
    wiring: Wiring
    throw_ms: int
    source: str


@dataclass(frozen=True)
class ExternalInterlocking:
    """An interlocking in another process, and where each end of its link is."""

    kind: InterlockingKind
    scope: Scope
    railway: RastaEndpoint  # with Modbus, its one channel is the server's address
    is_own: bool = False  # the run starts Blockpost's own interlocking at the other end
    source: str = ""
    silence_ms: int = 2000  # in real time, after which a Modbus client has lost the link
    # The rest is for SCI.
    party: RastaEndpoint = RastaEndpoint(0, ())
    outstations: dict[str, Address] = field(default_factory=dict)  # by area, where it listens for field telegrams
    name: str = "Interlocking"
    rasta: Settings = field(default_factory=Settings)
    byte_order: ByteOrder = "little"
    version: int = 1

    @property
    def listen(self) -> Address:
        return self.railway.channels[0]


@dataclass(frozen=True)
class Hardware:
    links: dict[str, Link] = field(default_factory=dict)  # by area; one that is not here is on ZeroMQ
    devices: tuple[Device, ...] = ()
    rasta: Settings = field(default_factory=Settings)
    interlocking: RastaEndpoint = RastaEndpoint(0, ())
    source: str = ""
    external_interlocking: ExternalInterlocking | None = None
    modbus_devices: tuple[ModbusDevice, ...] = ()

    @property
    def all_devices(self) -> tuple[Device | ModbusDevice, ...]:
        """In the order of their numbers. `devices` has those that speak SCI."""
        return (*self.devices, *self.modbus_devices)

    @property
    def is_real(self) -> bool:
        return bool(self.links or self.all_devices or self.external_interlocking)

    @property
    def usual_speed(self) -> int:
        """Real time, unless both ends of every link are run here."""
        if self.all_devices or any(link.external for link in self.links.values()):
            return 1
        if self.external_interlocking:
            return INTERLOCKING_SPEED if self.external_interlocking.is_own else 1
        return LOOPBACK_SPEED

    def external(self, end: str) -> list[str]:
        """The areas whose "field" or "centre" is someone else's."""
        return [area for area, link in self.links.items() if link.external == end]

    def node_wirings(self, layout: Layout) -> list[NodeWiring]:
        """The nodes that are run here."""
        absent = {comms_name(area) for area in self.external("centre")}
        absent |= {MAIN} if len(absent) == len(layout.areas) else set()
        absent |= {FIELD} if len(self.external("field")) == len(layout.areas) else set()
        return [wiring for wiring in node_wirings(layout) if wiring.name not in absent]

    def bound(self, layout: Layout) -> tuple[tuple[ElementKind, int], ...]:
        return tuple((device.kind, bindable(layout)[device.kind][device.element]) for device in self.all_devices)


def address_in(text: str) -> Address:
    """HOST:PORT, or a port alone, which is on loopback. Raises ValueError."""
    if not (match := _ADDRESS.fullmatch(text.strip())) or not 0 < int(match[3]) < 2**16:
        raise ValueError(f"{text!r:.80} is not an address; write HOST:PORT, or a port alone for loopback")
    return match[1] or match[2] or LOOPBACK, int(match[3])


def bindable(layout: Layout) -> dict[ElementKind, dict[str, int]]:
    lit = (SignalKind.CONTROLLED, SignalKind.AUTOMATIC, SignalKind.SHUNTING, SignalKind.DISTANT)
    return {
        ElementKind.POINTS: {points.id: index for index, points in enumerate(layout.points)},
        ElementKind.SIGNAL: {signal.id: index for index, signal in enumerate(layout.signals) if signal.kind in lit},
        ElementKind.SECTION: {section.id: index for index, section in enumerate(layout.sections)},
    }
