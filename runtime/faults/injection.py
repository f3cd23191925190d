"""Faults on demand. They are written as a scenario's events are, and checked by the same rules."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from msgspec import Struct

from blockpost.nodes.base.interventions import Injection, Intervention, Mending
from blockpost.nodes.base.wiring import FIELD
from blockpost.runtime.config import RunConfig
from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native.events import KEYS, build_script
from blockpost.topology.formats.native.schema import Event
from blockpost.topology.formats.native.tables import convert

MOST_INJECTED = 1000


class InjectedFault(Struct):
    id: int
    text: str
    at_ms: int
    until_ms: int | None
    can_be_mended: bool
    refusal: str | None = None  # from the field


class Injector:
    """`tell_all` passes an intervention to every node. Each method returns the reason for refusing."""

    def __init__(self, config: RunConfig, tell_all: Callable[[Intervention], None]) -> None:
        self._config, self._scenario, self._tell_all = config, config.scenario, tell_all
        self.faults: dict[int, InjectedFault] = {}  # numbered from 1

    def inject(self, keys: Mapping[str, object], lasts_s: float | None, now_ms: int) -> str | None:
        """Numbers may come as text."""
        if len(self.faults) >= MOST_INJECTED:
            return f"a run takes at most {MOST_INJECTED} injected faults"
        if keys.get("kind") == "command" or not keys.keys().isdisjoint(("at", "until")):
            return "an injected fault begins at once, and commands are typed on the keypad"
        diagnostics = Diagnostics()
        event = convert(Event, dict(keys), "", diagnostics, strict=False)
        script = build_script([event] if event else [], self._scenario.layout, self._scenario.units, diagnostics)
        if diagnostics.errors or event is None:
            return "; ".join(message.removeprefix(": ") for message in diagnostics.errors)
        if script.faults and FIELD in self._config.absent:
            return "the field is external, so only its links can be made to fail"
        if event.device not in (None, *self._config.devices):
            return unknown("device", event.device or "", self._config.devices)
        if script.nodes and (refusal := self._config.objection_to(script.nodes[0])):
            return refusal
        can_be_mended = "until" in KEYS[event.kind][1]
        until_ms = now_ms + round(lasts_s * 1000) if lasts_s and can_be_mended else None
        injection = Injection(len(self.faults) + 1)
        if script.faults:
            injection.fault = replace(script.faults[0], at_ms=now_ms, until_ms=until_ms)
        elif script.nodes:
            injection.node = replace(script.nodes[0], at_ms=now_ms, until_ms=until_ms)
        else:
            injection.link = replace(script.links[0], at_ms=now_ms, until_ms=until_ms)
        details = [key if value is True else f"{key} {value}" for key, value in keys.items() if key != "kind"]
        text = f"{event.kind}: {', '.join(details)}" if details else event.kind
        self.faults[injection.id] = InjectedFault(injection.id, text, now_ms, until_ms, can_be_mended)
        self._tell_all(injection)
        return None

    def mend(self, identifier: int, now_ms: int) -> str | None:
        fault = self.faults.get(identifier)
        if not fault or not fault.can_be_mended or (fault.until_ms is not None and fault.until_ms <= now_ms):
            return f"no fault {identifier} is waiting to be mended"
        fault.until_ms = now_ms
        self._tell_all(Mending(identifier))
        return None

    def note_refusals(self, refused: Mapping[int, str]) -> None:
        for identifier, refusal in refused.items():
            self.faults[identifier].refusal = refusal
