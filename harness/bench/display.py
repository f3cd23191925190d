"""What the centre shows its dispatcher."""

from typing import NamedTuple

from blockpost.harness.bench.engine import Engine
from blockpost.harness.bench.names import Names
from blockpost.nodes.base.journal import AREA
from blockpost.nodes.main.journal_snapshot import JournalSnapshot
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

    def crossing(self, name: str) -> str:
        """A level crossing is "open" to the road, "closing", "closed" or "failed"."""
        area = self._names.home("level crossing", name)
        with self._engine.snapshot() as snapshot:
            shown = snapshot.crossings.get(name)
            return shown.state if shown and _is_known(snapshot, area) else "unknown"

    def alarms(self, kind: str | None = None) -> list[Alarm]:
        """Those that have not been cleared, oldest first."""
        with self._engine.snapshot() as snapshot:
            standing = snapshot.standing_alarms()
        return [Alarm(alarm.kind, alarm.subject, alarm.text) for alarm in standing if kind in (None, alarm.kind)]

    def _state(self, kind: ElementKind, name: str) -> str:
        area = self._names.home(kind, name)
        with self._engine.snapshot() as snapshot:
            shown = snapshot.states.get((kind, name))
            return shown.state if shown and _is_known(snapshot, area) else "unknown"


def _is_known(snapshot: JournalSnapshot, area: str) -> bool:
    return (AREA, area) in snapshot.states and snapshot.states[AREA, area].state == "known"
