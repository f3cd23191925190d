"""Follows a running centre, as a client of its bus and of its test bench. It finds both again if they are lost."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from secrets import token_hex

import msgspec
import zmq

from blockpost.nodes.console.source import Moment
from blockpost.nodes.picture import Picture
from blockpost.nodes.runtime.bench import Look, Request, Standing
from blockpost.nodes.runtime.endpoints import Endpoints, read_endpoints
from blockpost.nodes.wiring import MAIN
from blockpost.protocol import bus
from blockpost.protocol.stream import Stream
from blockpost.topology.scenario import Scenario

POLL_S = 0.02
BEAT_S = 0.5
LOST_AFTER_S = 3.0
ANSWER_WITHIN_S = 5.0
VALID_FOR_MS = 60_000  # a typed line; and in real time, for as long as its answer is waited for
_MOST_AT_ONCE = 500
_LOST = "the centre cannot be reached"


class Live:
    span_ms: tuple[int, int] | None = None

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self._folder, self._layout = folder, scenario.layout
        self._picture, self._now_ms = Picture(scenario.layout), scenario.start_ms
        self._context = zmq.Context()
        self._line: _Line | None = None
        self._serials = count(1)
        self._awaited: dict[int, asyncio.Future[str | None]] = {}
        self._bench: tuple[float, Standing] | None = None  # and when it was heard

    @property
    def _is_current(self) -> bool:
        return self._line is not None and self._line.is_current

    def moment(self, at_ms: int | None) -> Moment:
        is_fresh = self._bench is not None and time.monotonic() - self._bench[0] < LOST_AFTER_S
        return Moment(
            self._picture, self._now_ms, self._is_current, self._bench[1] if self._bench and is_fresh else None
        )

    async def follow(self) -> None:
        try:
            while True:
                if endpoints := read_endpoints(self._folder):
                    self._line = line = _Line(self._context, endpoints)
                    await self._listen(line)
                    self._line = None
                    line.close()
                await asyncio.sleep(5 * POLL_S)
        finally:
            self._context.destroy(linger=0)

    async def _listen(self, line: "_Line") -> None:
        """Until main has been silent for too long."""
        beat_s = 0.0
        while time.monotonic() - line.heard_s < LOST_AFTER_S:
            await asyncio.sleep(POLL_S)
            if time.monotonic() - beat_s > BEAT_S:
                beat_s = time.monotonic()
                line.beat()
                line.to_bench(0, Look())
            for body in line.from_main():
                self._take(body)
            for standing in line.from_bench():
                self._bench = (time.monotonic(), standing)
                self._answer(standing.serial, standing.refusal)

    def _take(self, body: bus.Body) -> None:
        match body:
            case bus.Reset():
                self._picture = Picture(self._layout)
            case bus.Entries(now_ms, rows):
                self._now_ms = max(self._now_ms, now_ms)
                for table, row in rows:
                    self._picture.take(table, row)
            case bus.Outcome(identifier, accepted, reason):
                self._answer(identifier, None if accepted else reason)

    def _answer(self, serial: int, refusal: str | None) -> None:
        if (future := self._awaited.get(serial)) and not future.done():
            future.set_result(refusal)

    async def type_line(self, text: str) -> str | None:
        if self._line is None or not self._is_current:
            return _LOST
        serial, speed = next(self._serials), (self._bench and self._bench[1].speed) or 1
        self._line.to_main(bus.Typed(serial, self._now_ms + VALID_FOR_MS + round(ANSWER_WITHIN_S * 1000 * speed), text))
        return await self._wait(serial)

    async def ask_bench(self, request: Request) -> str | None:
        if self._line is None:
            return _LOST
        self._line.to_bench(serial := next(self._serials), request)
        return await self._wait(serial)

    async def _wait(self, serial: int) -> str | None:
        """Raises TimeoutError."""
        self._awaited[serial] = future = asyncio.get_running_loop().create_future()
        try:
            refusal: str | None = await asyncio.wait_for(future, ANSWER_WITHIN_S)
            return refusal
        finally:
            del self._awaited[serial]


class _Line:
    """One try at being connected. What it has not delivered when it is closed is never delivered."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", endpoints: Endpoints) -> None:
        self._bus, self._bench = context.socket(zmq.DEALER), context.socket(zmq.DEALER)
        self._bus.connect(endpoints.bus)
        self._bench.connect(endpoints.bench)
        self._stream = Stream(f"console-{token_hex(4)}", MAIN, history=100)
        self.heard_s, self.is_current = time.monotonic(), False
        _send(self._bus, self._stream.join())

    def beat(self) -> None:
        _send(self._bus, self._stream.heartbeat())

    def to_main(self, body: bus.Body) -> None:
        _send(self._bus, self._stream.send(body))

    def to_bench(self, serial: int, request: Request) -> None:
        _send(self._bench, msgspec.msgpack.encode((serial, request)))

    def from_main(self) -> Iterator[bus.Body]:
        for data in _waiting(self._bus):
            with suppress(bus.BusError):
                body, replies, _ = self._stream.receive(data)
                for reply in replies:
                    _send(self._bus, reply)
                if body is not None:
                    self.heard_s, self.is_current = time.monotonic(), True
                    yield body

    def from_bench(self) -> Iterator[Standing]:
        for data in _waiting(self._bench):
            with suppress(msgspec.DecodeError):
                yield msgspec.msgpack.decode(data, type=Standing)

    def close(self) -> None:
        self._bus.close(linger=0)
        self._bench.close(linger=0)


def _send(socket: "zmq.Socket[bytes]", data: bytes) -> None:
    with suppress(zmq.Again):
        socket.send(data, zmq.DONTWAIT)


def _waiting(socket: "zmq.Socket[bytes]") -> Iterator[bytes]:
    with suppress(zmq.Again):
        for _ in range(_MOST_AT_ONCE):
            yield socket.recv(zmq.DONTWAIT)
