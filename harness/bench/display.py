"""What the centre shows its dispatcher."""

from typing import NamedTuple

from blockpost.harness.bench.engine import Engine
from blockpost.harness.bench.names import Names
from blockpost.nodes.base.journal import AREA
from blockpost.protocol.field.states import ElementKind


class Alarm(NamedTuple):
    kind: str
    subject: str
    text: str


class Display:
    """States have the names that they have on the bus, or are "unknown" while their area is."""

    def __init__(self, engine: Engine, names: Names) -> None:
        self._engine, self._names = engine, names

    def berth(self, train: str) -> str | None:
        """The section whose berth shows this number."""
        self._names.used.add(train)
        return self.berths().get(train)

    def berths(self) -> dict[str, str]:
        with self._engine.snapshot() as snapshot:
            return {train: shown.berth for train, shown in snapshot.berths().items()}

    def section(self, name: str) -> str:
        return self._state(ElementKind.SECTION, name)

    def points(self, name: str) -> str:
        return self._state(ElementKind.POINTS, name)

    def signal(self, name: str) -> str:
        return self._state(ElementKind.SIGNAL, name)

    def route(self, name: str) -> str:
        return self._state(ElementKind.ROUTE, name)

    def alarms(self, kind: str | None = None) -> list[Alarm]:
        """Those that have not been cleared, oldest first."""
        with self._engine.snapshot() as snapshot:
            standing = snapshot.standing_alarms()
        return [Alarm(alarm.kind, alarm.subject, alarm.text) for alarm in standing if kind in (None, alarm.kind)]

    def _state(self, kind: ElementKind, name: str) -> str:
        area = self._names.home(kind, name)
        with self._engine.snapshot() as snapshot:
            states = snapshot.states
            is_known = (AREA, area) in states and states[AREA, area].state == "known"
            return states[kind, name].state if is_known and (kind, name) in states else "unknown"
