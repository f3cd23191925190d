"""What is really so in the field, which the centre never sees."""

from collections import defaultdict
from pathlib import Path

from blockpost.analysis.run_folder.databases import TRUTH, truth_events
from blockpost.harness.bench.engine import Engine
from blockpost.harness.bench.names import Names
from blockpost.nodes.base import truth


class Truth:
    """A train is known by any of its numbers, and named by its first. In real time it is up to 0.3 s old."""

    def __init__(self, engine: Engine, names: Names, folder: Path) -> None:
        self._engine, self._names, self._folder = engine, names, folder
        self._read = 0  # rows
        self._sections: dict[str, list[str]] = defaultdict(list)  # by unit
        self._positions: dict[str, str] = {}
        self._signals: dict[str, str] = {}
        self._crossings: dict[str, str] = {}
        self._accidents: list[truth.Accident] = []
        self._done: set[str] = set()

    def sections(self, train: str) -> list[str]:
        """Those that it stands in, from its tail to its head."""
        self._catch_up()
        return [*self._sections[self._names.home("train", train)]]

    def trains_in(self, section: str) -> list[str]:
        self._names.home("section", section)
        self._catch_up()
        return [unit for unit, own in self._sections.items() if section in own]

    def is_done(self, train: str) -> bool:
        """Whether it has left the railway, or been stabled."""
        self._catch_up()
        return self._names.home("train", train) in self._done

    def is_wrecked(self, train: str) -> bool:
        """Whether it has collided or been derailed. It then stays in its sections for good."""
        unit = self._names.home("train", train)
        self._catch_up()
        return any(unit in (accident.unit, accident.other) for accident in self._accidents)

    def points(self, name: str) -> str:
        """They are "normal", "reverse" or "moving"."""
        self._names.home("points", name)
        self._catch_up()
        return self._positions.get(name, "normal")

    def signal(self, name: str) -> str:
        """Drivers see "proceed" or "stop"."""
        self._names.home("signal", name)
        self._catch_up()
        return "proceed" if self._signals.get(name) == "proceed" else "stop"

    def crossing(self, name: str) -> str:
        """A level crossing is "open" to the road, "closing", "closed" or "failed"."""
        self._names.home("level crossing", name)
        self._catch_up()
        return self._crossings.get(name, "open")

    def _catch_up(self) -> None:
        self._engine.save()
        with TRUTH.open(self._folder) as connection:
            for event in truth_events(connection, after=self._read):
                self._read += 1
                self._take(event)

    def _take(self, event: truth.Event) -> None:
        match event:
            case truth.SectionEntered():
                self._sections[event.unit].append(event.section)
            case truth.SectionLeft() if event.section in self._sections[event.unit]:
                self._sections[event.unit].remove(event.section)
            case truth.PointsMoved():
                self._positions[event.points] = event.position
            case truth.SignalChanged():
                self._signals[event.signal] = event.shows
            case truth.CrossingChanged():
                self._crossings[event.crossing] = event.state
            case truth.TrainChanged(change="reversed"):
                self._sections[event.unit].reverse()
            case truth.TrainChanged(change="left" | "stabled"):
                self._sections[event.unit].clear()
                self._done.add(event.unit)
            case truth.Accident():
                self._accidents.append(event)
            case truth.TrainJoined():
                self._done.add(event.joiner)
