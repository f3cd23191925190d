"""The test bench of an open run: its nodes' health, its pace, and faults on demand.

It is no part of the centre, so it is not on the bus. Its messages are internal, and may change between releases.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from blockpost.nodes.interventions import Injection, Intervention, Mending
from blockpost.nodes.main.feed import ONLY_WATCHED
from blockpost.nodes.node import Setup
from blockpost.nodes.runtime.clock import FASTEST_SPEED, Clock
from blockpost.nodes.runtime.endpoints import ENDPOINTS_FILE, write_endpoints
from blockpost.nodes.runtime.listener import Listener
from blockpost.topology.clock import DAY_MS
from blockpost.topology.errors import Findings, InputError
from blockpost.topology.native.events import KEYS, build_script
from blockpost.topology.native.schema import Event
from blockpost.topology.native.tables import convert

MOST_INJECTED = 1000


class Look(Struct, tag=True):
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


Request = Look | SetPace | Inject | Mend


class Injected(Struct):
    id: int
    text: str
    at_ms: int
    until_ms: int | None
    can_be_mended: bool
    refusal: str | None = None


class Standing(Struct):
    """The answer to every request."""

    serial: int
    refusal: str | None
    speed: float | None
    is_paused: bool
    reports: dict[str, dict[str, Any]]
    silent_s: dict[str, float]
    faults: list[Injected]


class Bench:
    """`tell_all` passes an intervention, or the changed clock, to every node."""

    def __init__(self, setup: Setup, folder: Path, tell_all: Callable[[Intervention | Clock], None]) -> None:
        self._scenario, self._folder, self._tell_all = setup.scenario, folder, tell_all
        self._listener: Listener | None = None
        self._clock: Clock | None = None
        self._reports: dict[str, tuple[float, dict[str, Any]]] = {}
        self._faults: dict[int, Injected] = {}

    def open(self, bus_endpoint: str, clock: Clock | None) -> None:
        self._listener, self._clock = Listener(), clock
        write_endpoints(self._folder, bus_endpoint, self._listener.endpoint)

    def close(self) -> None:
        if self._listener:
            (self._folder / ENDPOINTS_FILE).unlink(missing_ok=True)
            self._listener.close()

    def note(self, node: str, report: dict[str, Any]) -> None:
        self._reports[node] = (time.monotonic(), report)
        for identifier, refusal in report["refused"].items():
            self._faults[identifier].refusal = refusal

    def serve(self) -> None:
        for address, data in self._listener.received() if self._listener else ():
            try:
                serial, request = msgspec.msgpack.decode(data, type=tuple[int, Request])
            except (ValueError, RecursionError):
                continue
            assert self._listener is not None
            self._listener.send(address, msgspec.msgpack.encode(self._standing(serial, self._obey(request))))

    def _standing(self, serial: int, refusal: str | None) -> Standing:
        pace = self._clock.paces[-1] if self._clock else None
        return Standing(
            serial,
            refusal,
            pace.speed if pace else None,
            bool(pace and pace.is_paused),
            {node: report for node, (_, report) in self._reports.items()},
            {node: time.monotonic() - heard_s for node, (heard_s, _) in self._reports.items()},
            list(self._faults.values()),
        )

    def _obey(self, request: Request) -> str | None:
        if isinstance(request, Look):
            return None
        if (clock := self._clock) is None:
            return ONLY_WATCHED
        match request:
            case SetPace(speed, is_paused):
                last = clock.paces[-1]
                clock.change(speed or last.speed, last.is_paused if is_paused is None else is_paused)
                self._tell_all(clock)
            case Inject():
                try:
                    self._inject(request, clock.now_ms())
                except InputError as error:
                    return "; ".join(message.removeprefix(": ") for message in error.messages)
            case Mend(identifier):
                fault, now_ms = self._faults.get(identifier), clock.now_ms()
                if not fault or not fault.can_be_mended or (fault.until_ms is not None and fault.until_ms <= now_ms):
                    return f"no fault {identifier} is waiting to be mended"
                fault.until_ms = now_ms
                self._tell_all(Mending(identifier))
        return None

    def _inject(self, request: Inject, now_ms: int) -> None:
        if len(self._faults) >= MOST_INJECTED:
            raise InputError(f"a run takes at most {MOST_INJECTED} injected faults")
        if request.event.get("kind") == "command" or not request.event.keys().isdisjoint(("at", "until")):
            raise InputError("an injected fault begins at once, and commands are typed on the keypad")
        findings = Findings()
        event = convert(Event, request.event, "", findings, strict=False)
        script = build_script([event] if event else [], self._scenario.layout, self._scenario.units, findings)
        findings.raise_errors()
        assert event is not None
        can_be_mended = "until" in KEYS[event.kind][1]
        until_ms = now_ms + round(request.lasts_s * 1000) if request.lasts_s and can_be_mended else None
        injection = Injection(len(self._faults) + 1)
        if script.faults:
            injection.fault = replace(script.faults[0], at_ms=now_ms, until_ms=until_ms)
        else:
            injection.link = replace(script.links[0], at_ms=now_ms, until_ms=until_ms)
        details = [key if value is True else f"{key} {value}" for key, value in request.event.items() if key != "kind"]
        text = f"{event.kind}: {', '.join(details)}" if details else event.kind
        self._faults[injection.id] = Injected(injection.id, text, now_ms, until_ms, can_be_mended)
        self._tell_all(injection)
