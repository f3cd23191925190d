"""The controls of an open run: its nodes' health, its pace, and faults on demand.

They are no part of the centre, so they are not on the bus. Their messages are internal.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from blockpost.nodes.base.interventions import Intervention
from blockpost.nodes.main.client_feed import ONLY_WATCHED
from blockpost.runtime.config import RunConfig
from blockpost.runtime.faults.injection import InjectedFault, Injector
from blockpost.runtime.network.endpoints import ENDPOINTS_FILE, Endpoints, write_endpoints
from blockpost.runtime.network.listener import Listener
from blockpost.runtime.paced.clock import FASTEST_SPEED, Clock
from blockpost.topology.model.railway_time import DAY_MS


class GetStatus(Struct, tag="Look"):
    pass


class SetPace(Struct, tag=True):
    speed: Annotated[float, Meta(gt=0, le=FASTEST_SPEED)] | None = None
    is_paused: bool | None = None


class Inject(Struct, tag=True):
    """`event` has the keys of an [[event]] table, but for its times. Numbers may come as text."""

    event: dict[str, str | float | bool]
    lasts_s: Annotated[float, Meta(gt=0, le=DAY_MS / 1000)] | None = None


class Mend(Struct, tag=True):
    id: int


Request = GetStatus | SetPace | Inject | Mend


class RunStatus(Struct):
    """The answer to every request."""

    serial: int
    refusal: str | None
    speed: float | None
    is_paused: bool
    reports: dict[str, dict[str, Any]]
    silent_s: dict[str, float]
    faults: list[InjectedFault]


class Controls:
    """`tell_all` passes an intervention, or the changed clock, to every node."""

    def __init__(self, config: RunConfig, folder: Path, tell_all: Callable[[Intervention | Clock], None]) -> None:
        self._folder, self._tell_all, self._feed_address = folder, tell_all, config.feed_address
        self._injector = Injector(config, tell_all)
        self._listener: Listener | None = None
        self._clock: Clock | None = None
        self._endpoints: Endpoints | None = None
        self._pids: dict[str, int] = {}
        self._reports: dict[str, tuple[float, dict[str, Any]]] = {}

    def open(
        self, bus: str | None, links: dict[str, str], clock: Clock | None, interlocking: str | None = None
    ) -> None:
        self._listener, self._clock = self._listener or Listener(), clock
        self._endpoints = Endpoints(
            1, bus, self._listener.endpoint, links, self._feed_address, interlocking, self._pids
        )
        write_endpoints(self._folder, self._endpoints)

    def note_started(self, name: str, pid: int) -> None:
        self._pids[name] = pid
        if self._endpoints:
            write_endpoints(self._folder, self._endpoints)

    def close(self) -> None:
        if self._listener:
            (self._folder / ENDPOINTS_FILE).unlink(missing_ok=True)
            self._listener.close()

    def note(self, node: str, report: dict[str, Any]) -> None:
        self._reports[node] = (time.monotonic(), report)
        self._injector.note_refusals(report["refused"])

    def serve(self) -> None:
        for address, data in self._listener.received() if self._listener else ():
            try:
                serial, request = msgspec.msgpack.decode(data, type=tuple[int, Request])
            except (ValueError, RecursionError):
                continue
            assert self._listener is not None
            self._listener.send(address, msgspec.msgpack.encode(self._status(serial, self._obey(request))))

    def _status(self, serial: int, refusal: str | None) -> RunStatus:
        pace = self._clock.paces[-1] if self._clock else None
        return RunStatus(
            serial,
            refusal,
            pace.speed if pace else None,
            bool(pace and pace.is_paused),
            {node: report for node, (_, report) in self._reports.items()},
            {node: time.monotonic() - heard_s for node, (heard_s, _) in self._reports.items()},
            list(self._injector.faults.values()),
        )

    def _obey(self, request: Request) -> str | None:
        if isinstance(request, GetStatus):
            return None
        if (clock := self._clock) is None:
            return ONLY_WATCHED
        match request:
            case SetPace(speed, is_paused):
                last = clock.paces[-1]
                clock.change(speed or last.speed, last.is_paused if is_paused is None else is_paused)
                self._tell_all(clock)
                return None
            case Inject(event, lasts_s):
                return self._injector.inject(event, lasts_s, clock.now_ms())
            case Mend(identifier):
                return self._injector.mend(identifier, clock.now_ms())
