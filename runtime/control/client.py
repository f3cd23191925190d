"""Follows a running centre, as a client of its bus and of its controls. It finds both again if they are lost."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import count
from secrets import token_hex

import msgspec
import zmq

from blockpost.nodes.base import journal
from blockpost.nodes.base.records import Record, Row, UnknownRecordError
from blockpost.nodes.base.wiring import MAIN
from blockpost.nodes.main.client_feed import MOST_ROWS, SILENT_FOR_S
from blockpost.nodes.main.journal_snapshot import JournalSnapshot
from blockpost.protocol import bus
from blockpost.protocol.bus.stream import Stream
from blockpost.runtime.control.controls import GetStatus, Request, RunStatus
from blockpost.runtime.network.endpoints import Endpoints
from blockpost.runtime.network.sockets import waiting
from blockpost.topology.model.scenario import Scenario

BEAT_S = 0.25
LOST_AFTER_S = 3.0
ANSWER_WITHIN_S = 5.0
VALID_FOR_MS = 60_000  # a typed line; and in real time, for as long as its answer is waited for
UNREACHABLE = "the centre cannot be reached"
_MOST_AT_ONCE = 500
NO_CONTROLS = "nodes that run on their own have no test bench; rehearse them with `blockpost run --deployment`"

Secure = Callable[["zmq.Socket[bytes]"], None]  # gives a socket its keys
Answered = Callable[[str | None], None]  # takes the reason for refusing


class Client:
    """It never waits. Call `pump` many times a second."""

    def __init__(
        self,
        find: Callable[[], Endpoints | None],
        scenario: Scenario,
        on_record: Callable[[Record], None] | None = None,
        secure: Secure | None = None,
        speed: float = 1,
        on_snapshot: Callable[[], None] | None = None,
        name: str = "client",
        is_patient: bool = False,
    ) -> None:
        """`speed` is that of a centre which has no controls to say. `on_snapshot` is called when one is complete.

        Starting again loses records, so a patient client stays with a silent main for as long as the bus allows,
        unless the connection itself breaks.
        """
        self._on_snapshot, self._name, self._is_patient = on_snapshot, name, is_patient
        self.is_loading = False  # the records that come are those of a snapshot
        self._secure, self._speed = secure, speed
        self._find, self._layout, self._on_record = find, scenario.layout, on_record
        self.snapshot, self.now_ms = JournalSnapshot(scenario.layout), scenario.start_ms
        self._context = zmq.Context()
        self._connection: _Connection | None = None
        self._serials = count(1)
        self._awaited: dict[int, Answered] = {}
        self._status: tuple[float, RunStatus] | None = None  # and when it was heard
        self._beat_s = 0.0

    @property
    def is_current(self) -> bool:
        return self._connection is not None and self._connection.is_current

    @property
    def status(self) -> RunStatus | None:
        is_fresh = self._status is not None and time.monotonic() - self._status[0] < LOST_AFTER_S
        return self._status[1] if self._status and is_fresh else None

    def pump(self) -> None:
        if time.monotonic() - self._beat_s > BEAT_S:
            self._beat_s = time.monotonic()
            if self._connection is None and (endpoints := self._find()) and (endpoints.bus or endpoints.controls):
                self._connection = _Connection(self._context, endpoints, self._secure, self._name, self._is_patient)
            if self._connection:
                self._connection.beat()
        if self._connection is None:
            return
        for body in self._connection.from_main():
            self._take(body)
        for status in self._connection.from_controls():
            self._status = (time.monotonic(), status)
            self._answer(status.serial, status.refusal)
        if self._connection.is_lost():
            self._connection.close()
            self._connection = None
            self._awaited.clear()

    def _take(self, body: bus.Body) -> None:
        match body:
            case bus.Reset():
                self.snapshot, self.is_loading = JournalSnapshot(self._layout), True
            case bus.Entries(now_ms, rows):
                self.now_ms = max(self.now_ms, now_ms)
                for record in _known_records(rows):
                    self.snapshot.take(record)
                    if self._on_record:
                        self._on_record(record)
                if self.is_loading and len(rows) < MOST_ROWS:
                    self.is_loading = False
                    if self._on_snapshot:
                        self._on_snapshot()
            case bus.Outcome(identifier, accepted, reason):
                self._answer(identifier, None if accepted else reason)

    def _answer(self, serial: int, refusal: str | None) -> None:
        if answered := self._awaited.pop(serial, None):
            answered(refusal)

    def type_line(self, text: str, answered: Answered) -> None:
        """If the centre is lost meanwhile, there is no answer."""
        if self._connection is None or not self.is_current:
            return answered(UNREACHABLE)
        serial, speed = next(self._serials), (self._status and self._status[1].speed) or self._speed
        self._awaited[serial] = answered
        expires_ms = self.now_ms + VALID_FOR_MS + round(ANSWER_WITHIN_S * 1000 * speed)
        return self._connection.to_main(bus.Typed(serial, expires_ms, text))

    def ask(self, request: Request, answered: Answered) -> None:
        if self._connection is None:
            return answered(UNREACHABLE)
        if not self._connection.has_controls:
            return answered(NO_CONTROLS)
        self._awaited[serial := next(self._serials)] = answered
        return self._connection.to_controls(serial, request)

    def close(self) -> None:
        self._context.destroy(linger=0)


class _Connection:
    """One try at being connected. What it has not delivered when it is closed is never delivered."""

    def __init__(
        self,
        context: "zmq.Context[zmq.Socket[bytes]]",
        endpoints: Endpoints,
        secure: Secure | None,
        name: str,
        is_patient: bool,
    ) -> None:
        self._bus, self._controls = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
        self._has_main, self.has_controls = endpoints.bus is not None, endpoints.controls is not None
        self._breaks = self._bus.get_monitor_socket(zmq.EVENT_DISCONNECTED) if is_patient else None
        self._broken_s: float | None = None
        if secure:
            secure(self._bus)
        if endpoints.bus:
            self._bus.connect(endpoints.bus)
        if endpoints.controls:
            self._controls.connect(endpoints.controls)
        self._stream = Stream(f"{name}-{token_hex(4)}", MAIN, history=100)
        self.heard_s, self.is_current = time.monotonic(), False
        _send(self._bus, self._stream.join())

    def is_lost(self) -> bool:
        now_s = time.monotonic()
        if self._breaks and self._broken_s is None and self._breaks.poll(0):
            self._broken_s = now_s
        if self._broken_s is not None:  # what came before the break is read first
            return now_s - max(self._broken_s, self.heard_s) > BEAT_S
        return now_s - self.heard_s > (SILENT_FOR_S if self._breaks and self.is_current else LOST_AFTER_S)

    def beat(self) -> None:
        _send(self._bus, self._stream.heartbeat())
        self.to_controls(0, GetStatus())

    def to_main(self, body: bus.Body) -> None:
        _send(self._bus, self._stream.send(body))

    def to_controls(self, serial: int, request: Request) -> None:
        _send(self._controls, msgspec.msgpack.encode((serial, request)))

    def from_main(self) -> Iterator[bus.Body]:
        for data in waiting(self._bus, _MOST_AT_ONCE):
            with suppress(bus.BusError):
                body, replies, _ = self._stream.receive(data)
                for reply in replies:
                    _send(self._bus, reply)
                if body is not None:
                    self.heard_s, self.is_current = time.monotonic(), True
                    yield body

    def from_controls(self) -> Iterator[RunStatus]:
        for data in waiting(self._controls, _MOST_AT_ONCE):
            self.heard_s = self.heard_s if self._has_main else time.monotonic()
            with suppress(msgspec.DecodeError):
                yield msgspec.msgpack.decode(data, type=RunStatus)

    def close(self) -> None:
        if self._breaks:
            self._bus.disable_monitor()
            self._breaks.close(linger=0)
        self._bus.close(linger=0)
        self._controls.close(linger=0)


def _known_records(rows: Iterable[tuple[str, Row]]) -> Iterator[Record]:
    """A later main may send rows that this client does not know. They are ignored."""
    for name, row in rows:
        if table := journal.SCHEMA.tables.get(name):
            with suppress(UnknownRecordError):
                yield table.record(row)


def _send(socket: "zmq.Socket[bytes]", data: bytes) -> None:
    with suppress(zmq.Again):
        socket.send(data, zmq.DONTWAIT)
