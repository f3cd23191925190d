"""An interlocking in another process, reached through the railway's end of a carrier.

The test owns the railway clock. If the interlocking answers `Ping` on the staff channel, the clock stands still and
is stepped from one event to the next, so that the result does not depend on the machine's load. Otherwise it runs at a
fixed speed.
"""

import select
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from threading import Event
from time import monotonic

from blockpost.harness.conformance.process import Process
from blockpost.harness.principles.connection import LinkError
from blockpost.harness.principles.wire_wording import wording_for
from blockpost.nodes.base.interlocking_messages import Clock, FromInterlocking, FromRailway, Link, Ping, Pong
from blockpost.runtime.links.interlocking.carrier import RailwayEnd, Watcher
from blockpost.runtime.links.interlocking.ends import open_railway_end
from blockpost.runtime.links.model import ExternalInterlocking
from blockpost.topology.errors import InputError
from blockpost.topology.model.infrastructure import Infrastructure

START_S = 30.0  # for the link to come up, besides the timeout
LAG_S = 0.1  # that an answer usually takes at most
LEAST_STEP_MS = 500
MOST_UNREAD = 100_000  # messages in one go


@dataclass(frozen=True)
class WireOptions:
    command: Sequence[str] = ()  # that starts the interlocking
    speed: float | None = None  # None steps the clock if it can, and otherwise runs it in real time
    timeout_s: float = 3.0


class _LastRemark(Watcher):
    text = ""

    def remark(self, text: str) -> None:
        self.text = text


class OverWire:
    has_staff_channel = False
    now_ms = lag_ms = patience_ms = 0

    def __init__(
        self, infrastructure: Infrastructure, external: ExternalInterlocking, options: WireOptions, stop: Event
    ) -> None:
        self._infrastructure, self._external, self._options, self._stop = infrastructure, external, options, stop
        self.scope, self.wording = external.scope, wording_for(external, infrastructure.layout)
        self.description = f"over {external.kind.label}"
        self._watcher = _LastRemark()
        self._end: RailwayEnd | None = None
        self._process: Process | None = None
        self._inbox: list[FromInterlocking] = []
        self._is_up = self._has_sent = False
        self._speed = 0.0
        self._origin = 0.0, 0  # a moment in real time and in railway time
        self._told_s, self._told_ms = 0.0, 0  # when it was last sent the clock
        self._pings = 0
        self._pong = Pong(0, 0)

    def start(self) -> None:
        self.close()
        self._speed = 0.0
        try:
            self._end = open_railway_end(self._external, self._infrastructure, self._watcher)
        except OSError as error:
            raise InputError(f"{self._external.source}: cannot listen for the interlocking: {error}") from None
        try:
            self._process = Process(self._options.command) if self._options.command else None
        except OSError as error:
            raise InputError(f"--command: {self._options.command[0]}: {error.strerror}") from None
        self._tell_time()
        wait_s = START_S + self._options.timeout_s
        until_s = monotonic() + wait_s
        while not self._is_up:
            if monotonic() > until_s:
                raise self._error(f"no link came up at {self._end.address} within {wait_s:g} s")
            self._pump(until_s)
        self._tell_time()
        if self._options.speed is None and self.has_staff_channel and self._is_answered():
            self.lag_ms = self.patience_ms = 0
        else:
            self._speed, self._origin = self._options.speed or 1.0, (monotonic(), self.now_ms)
            self.lag_ms = ceil(LAG_S * self._speed * 1000)
            self.patience_ms = ceil(self._options.timeout_s * self._speed * 1000)
            self._tell_time()
        clock = f"the clock at {self._speed:g} times real time" if self._speed else "the clock stepped"
        self.description = f"over {self._external.kind.label}, with {clock}"

    def send(self, message: FromRailway) -> None:
        assert self._end is not None
        if not self._speed and self._told_ms != self.now_ms:
            self._tell_time()
        self._end.send(message)
        self._has_sent = True

    def advance(self, until_ms: int) -> list[FromInterlocking]:
        (self._pace if self._speed else self._step)(until_ms)
        messages, self._inbox = self._inbox, []
        return messages

    def close(self) -> None:
        end, process, self._end, self._process = self._end, self._process, None, None
        self._is_up, self._inbox = False, []
        if end is not None:
            end.close()
        if process is not None:
            process.close()

    def _pace(self, until_ms: int) -> None:
        origin_s, origin_ms = self._origin
        until_s = origin_s + (until_ms - origin_ms) / self._speed / 1000
        while True:
            self._pump(until_s)
            self.now_ms = origin_ms + int((monotonic() - origin_s) * self._speed * 1000)
            if self._inbox or self.now_ms >= until_ms:
                return

    def _step(self, until_ms: int) -> None:
        while True:
            if self._has_sent and not self._is_answered():
                raise self._error(f"it did not answer within {self._options.timeout_s:g} s")
            if self._inbox or self.now_ms >= until_ms:
                return
            self.now_ms = min(until_ms, max(self._pong.due_ms, self.now_ms + LEAST_STEP_MS))
            if self.now_ms >= self._pong.due_ms:
                self._tell_time()

    def _is_answered(self) -> bool:
        self._pings += 1
        self.send(Ping(self._pings))
        self._has_sent, until_s = False, monotonic() + self._options.timeout_s
        while self._pong.number != self._pings and monotonic() < until_s:
            self._pump(until_s)
        return self._pong.number == self._pings

    def _tell_time(self) -> None:
        if self._speed:
            self.now_ms = self._origin[1] + int((monotonic() - self._origin[0]) * self._speed * 1000)
        self._told_s, self._told_ms = monotonic(), self.now_ms
        self.send(Clock(self.now_ms, self._speed))

    def _pump(self, until_s: float) -> None:
        """Waits for a while, unless something has come."""
        end = self._end
        assert end is not None
        if self._stop.is_set():
            raise LinkError("the test was interrupted")
        if self._speed and monotonic() > self._told_s + 1:
            self._tell_time()
        received = end.pump()
        if not received:
            poll = select.poll()
            for descriptor, events in end.interests().items():
                poll.register(descriptor, events)
            is_quiet = not poll.poll(max(0, min(end.wait_ms(), (until_s - monotonic()) * 1000)))
            if is_quiet and self._process is not None and self._process.death():
                raise self._error("")
            received = end.pump()
        for message in received:
            if isinstance(message, Pong):
                self._pong = message
            elif not isinstance(message, Link):
                self._inbox.append(message)
            elif message.is_up:
                self._is_up, self.has_staff_channel = True, message.has_staff_channel
            elif self._is_up:
                raise self._error("the link went down")
        if len(self._inbox) > MOST_UNREAD:
            raise self._error(f"it sent more than {MOST_UNREAD:,} messages at once")

    def _error(self, what: str) -> LinkError:
        process = self._process
        printed = process.printed.strip().splitlines()[-1:] if process else []
        parts = what, self._watcher.text, process and process.death(), *(f"it printed: {line}" for line in printed)
        return LinkError("; ".join(part for part in parts if part))
