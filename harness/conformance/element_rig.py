"""An interlocking, as elements see it. It works each RaSTA connection by hand, so that it can send anything."""

import socket
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from secrets import randbits
from tempfile import TemporaryDirectory

import tomli_w

from blockpost.analysis.captures.decoding import describe_rasta
from blockpost.harness.conformance.cases import BreachError, NotApplicableError, Rig, require
from blockpost.harness.conformance.exchange import Exchange, Inbox, in_hex
from blockpost.protocol.rasta import Settings
from blockpost.protocol.rasta import pdu as wire
from blockpost.protocol.rasta.pdu import Kind, Pdu, RastaError, Reason, since
from blockpost.runtime.links.carrier import free_ports, resolved
from blockpost.runtime.links.file import read_hardware
from blockpost.runtime.links.model import LOOPBACK, Address, Device
from blockpost.runtime.links.rasta_network import clock_ms
from blockpost.topology.errors import InputError

_MOST_AT_ONCE = 200
_CALL_EVERY_S = 0.3
_COPIES_KEPT = 1000


def _bound(exchange: Exchange, address: Address) -> socket.socket:
    family, found = resolved(address)
    bound = exchange.enter_context(socket.socket(family, socket.SOCK_DGRAM))
    bound.setblocking(False)
    bound.bind(found)
    return bound


def _usual_file(folder: Path, own_ports: list[int]) -> Path:
    """One element of each kind. The signal calls, and the others are called."""

    def party(identifier: int, ports: list[int] | None = None, **keys: object) -> dict[str, object]:
        return {**keys, "id": identifier, "channels": [str(port) for port in ports or free_ports(len(own_ports))]}

    devices = [party(0x61, points="P1", throw_s=0.2), party(0x5F, signal="S1"), party(0x62, section="T1")]
    tables = {"format": 1, "rasta": {"crc": "C"}, "interlocking": party(0x60, own_ports), "device": devices}
    (path := folder / "hardware.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    return path


class ElementRig(Rig):
    """It has one connection at a time, on which it confirms and sends heartbeats, except where a case stops it."""

    def __init__(self, exchange: Exchange) -> None:
        """Raises InputError too."""
        self.exchange = exchange
        if path := exchange.options.hardware:
            self.hardware = read_hardware(path, None)
            if not self.hardware.devices:
                raise InputError(f"{path}: has no [[device]] to check that speaks SCI")
            self._sockets = [_bound(exchange, address) for address in self.hardware.interlocking.channels]
        else:
            self._sockets = [_bound(exchange, (LOOPBACK, 0)) for _ in range(2)]
            folder = Path(exchange.enter_context(TemporaryDirectory()))
            path = _usual_file(folder, [bound.getsockname()[1] for bound in self._sockets])
            self.hardware = read_hardware(path, None)
        exchange.places["hardware"] = str(path)
        self.settings, self.device = self.hardware.rasta, self.hardware.devices[0]
        self.inbox = Inbox(exchange, lambda pdu: f"{pdu.kind.name} {pdu[3:]}")
        self.is_open = False
        self._forget(0)
        exchange.pumps.append(self._pump)

    def _forget(self, first_sn: int) -> None:
        self.sn, self.number = first_sn, 0  # the next
        self.last: Pdu | None = None
        self.confirmed = (0, 0)  # SN and TS
        self.confirms = self.beats = False
        self.copies: dict[bytes, set[int]] = {}  # each datagram's channels
        self.channels = list(range(len(self._sockets)))  # to send on
        self._received, self._sent_ms, self._first_sn = 0, 0, first_sn
        self.inbox.unread.clear()

    @property
    def t_h_s(self) -> float:
        return self.settings.t_h_ms / 1000

    @property
    def is_caller(self) -> bool:
        return self.hardware.interlocking.id < self.device.party.id

    def begin(self) -> None:
        self.connect(more_s=self.exchange.options.start_s)

    def prepare(self) -> None:
        if not (self.is_open and self.beats and self.confirms) or self.device is not self.hardware.devices[0]:
            self.connect()
        self.channels = list(range(len(self._sockets)))
        self.inbox.unread.clear()

    def find(self, kind: str) -> Device:
        if (device := next((device for device in self.hardware.devices if device.kind == kind), None)) is None:
            raise NotApplicableError(f"there is no device for a {kind}" if kind != "points" else "there are no points")
        return device

    # The connection.

    def hang_up(self) -> None:
        if self.is_open:
            self.send(Kind.DISC_REQ, wire.FAREWELL.pack(0, Reason.USER_REQUEST))
        self.is_open = self.beats = False

    def greet(self, device: Device, body: bytes, first_sn: int, more_s: float = 0) -> Pdu:
        """Up to the element's first PDU, and with our own greeting sent."""
        self.hang_up()
        self.exchange.rest(self.settings.t_seq_ms / 1000)  # or a copy from the last connection might pass for new
        self.device = device
        self._forget(first_sn)
        self.is_open = self.confirms = True
        within_s = self.exchange.options.timeout_s + more_s + self.settings.t_max_ms / 1000
        deadline_s = time.monotonic() + within_s
        while self.last is None and time.monotonic() < deadline_s:
            if self.is_caller:
                self.send_bytes(self.datagram(self.pdu(Kind.CONN_REQ, body)))
            self.exchange.until(lambda: self.last, _CALL_EVERY_S)
        expected = f"a {'ConnResp' if self.is_caller else 'ConnReq'} from {device.terms.element}"
        require(self.inbox.unread, expected, f"nothing in {within_s:.3g} s", "R-4")
        first = self.inbox.expect(expected, Pdu)
        if self.is_caller:
            self.used()
        else:
            self.send(Kind.CONN_RESP, body)
        return first

    def connect(
        self, device: Device | None = None, first_sn: int | None = None, window: int = 0, more_s: float = 0
    ) -> Pdu:
        """Returns the element's greeting."""
        body = wire.GREETING.pack(wire.VERSION, window or self.settings.n_sendmax)
        sn = randbits(31) if first_sn is None else first_sn
        first = self.greet(device or self.hardware.devices[0], body, sn, more_s)
        require(first.kind in (Kind.CONN_REQ, Kind.CONN_RESP), "a greeting", first, "R-4")
        if self.is_caller:
            self.send(Kind.HEARTBEAT)
        else:
            self.expect(Kind.HEARTBEAT, "a heartbeat, to complete the connection", "R-4")
        self.beats = True
        return first

    def expect(self, kind: Kind, expected: str, requirement: str | None = None, more_s: float = 0) -> Pdu:
        return self.inbox.expect(expected, Pdu, lambda pdu: pdu.kind is kind, is_farewell, more_s, requirement)

    def prove(self, expected: str = "a heartbeat to be confirmed", requirement: str | None = None) -> None:
        self.confirmation(self.send(Kind.HEARTBEAT), expected, requirement)

    def confirmation(self, sent: Pdu, expected: str, requirement: str | None = None) -> None:
        beats, self.beats = self.beats, False
        self.inbox.expect(
            expected,
            Pdu,
            lambda pdu: (pdu.cs, pdu.cts) == (sent.sn, sent.ts) and not is_farewell(pdu),
            lambda pdu: is_farewell(pdu) or pdu.kind is Kind.RETR_REQ,
            self.t_h_s,
            requirement,
        )
        self.beats = beats

    # Sending.

    def pdu(self, kind: Kind, body: bytes = b"") -> Pdu:
        """The next, which is not sent."""
        ids, (cs, cts) = (self.device.party.id, self.hardware.interlocking.id), self.confirmed
        return Pdu(kind, *ids, self.sn, cs, clock_ms() % 2**32, cts, body)

    def datagram(self, pdu: Pdu, settings: Settings | None = None) -> bytes:
        return wire.wrap(self.number, wire.encode(pdu, settings or self.settings), self.settings.crc)

    def used(self, sn: int = 1) -> None:
        """A datagram's number, and with it an SN or not."""
        self.number, self.sn, self._sent_ms = self.number + 1, since(self.sn, -sn), clock_ms()

    def send(self, kind: Kind, body: bytes = b"") -> Pdu:
        self.send_bytes(self.datagram(pdu := self.pdu(kind, body)))
        self.used()
        return pdu

    def send_bytes(self, datagram: bytes) -> None:
        self.exchange.note(">", datagram, self._describe)
        for channel in self.channels:
            with suppress(OSError):
                self._sockets[channel].sendto(datagram, resolved(self.device.party.channels[channel])[1])

    def _describe(self, datagram: bytes) -> str:
        return (describe_rasta(datagram, [self.settings.md4]) or (False, "no RaSTA"))[1]

    def other_words(self) -> Settings:
        a, b, c, d = self.settings.md4
        return replace(self.settings, md4=(a ^ 1, b, c, d))

    # Hearing.

    def _pump(self) -> bool:
        received = []
        for channel, bound in enumerate(self._sockets):
            with suppress(BlockingIOError, ConnectionError):
                for _ in range(_MOST_AT_ONCE):
                    received.append((channel, bound.recv(2**16)))
        others = {device.party.id for device in self.hardware.devices} - {self.device.party.id}
        for channel, datagram in sorted(received, key=lambda pair: pair[1][7:3:-1]):  # by number
            if self.is_open and (wire.parties(datagram) or (0, None))[1] not in others:
                self._hear(channel, datagram)
        if self.beats and self.is_open and clock_ms() - self._sent_ms >= self.settings.t_h_ms // 2:
            self.send(Kind.HEARTBEAT)
        return bool(received)

    def _hear(self, channel: int, datagram: bytes) -> None:
        if datagram in self.copies:
            self.copies[datagram].add(channel)
            return
        self.exchange.note("<", datagram, self._describe)
        try:
            number, data = wire.unwrap(datagram, self.settings.crc)
            pdu = wire.decode(data, self.settings)
        except RastaError as error:
            raise BreachError("a sound datagram", f"{in_hex(datagram)}, which fails the {error} check", "R-1") from None
        ids = (self.hardware.interlocking.id, self.device.party.id)
        require(pdu[1:3] == ids, f"the receiver and the sender {ids}", pdu[1:3], "R-1")
        if self.last is None:
            if not (pdu.cs == self._first_sn if self.is_caller else pdu.kind is Kind.CONN_REQ):
                return  # it is left over from the last connection
        elif pdu.kind is Kind.CONN_REQ and not number:
            self.is_open = False  # it has closed, and calls again
            return
        else:
            require(since(pdu.sn, self.last.sn) == 1, f"SN {since(self.last.sn, -1)}", pdu.sn, "R-2")
        require(number == self._received, f"datagram {self._received}", number, "R-2")
        self.last, self._received, self.copies[datagram] = pdu, number + 1, {channel}
        if len(self.copies) > _COPIES_KEPT:
            del self.copies[next(iter(self.copies))]
        if self.confirms:
            self.confirmed = (pdu.sn, pdu.ts)
        self.is_open = not is_farewell(pdu)
        self.inbox.add(pdu)


def is_farewell(pdu: Pdu) -> bool:
    return pdu.kind is Kind.DISC_REQ
