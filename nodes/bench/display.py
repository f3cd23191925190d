"""What the centre shows its dispatcher."""

from typing import NamedTuple

from blockpost.nodes.bench.engine import Engine
from blockpost.nodes.bench.names import Names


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
        with self._engine.picture() as picture:
            return {row[2]: row[3] for row in sorted(picture.standing["display"].values(), key=lambda row: row[0])}

    def section(self, name: str) -> str:
        return self._state("section", name)

    def points(self, name: str) -> str:
        return self._state("points", name)

    def signal(self, name: str) -> str:
        return self._state("signal", name)

    def route(self, name: str) -> str:
        return self._state("route", name)

    def alarms(self, kind: str | None = None) -> list[Alarm]:
        """Those that have not been cleared, oldest first."""
        with self._engine.picture() as picture:
            rows = picture.standing["alarms"]
            standing = [row for row in rows.values() if row[2] == "raised" and (row[1], "cleared") not in rows]
        return [Alarm(*row[4:7]) for row in standing if kind in (None, row[4])]

    def _state(self, kind: str, name: str) -> str:
        area = self._names.home(kind, name)
        with self._engine.picture() as picture:
            states = picture.standing["states"]
            is_known = ("area", area) in states and states["area", area][3] == "known"
            return str(states[kind, name][3]) if is_known and (kind, name) in states else "unknown"
