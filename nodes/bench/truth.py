"""What is really so in the field, which the centre never sees."""

from collections import defaultdict
from pathlib import Path

from blockpost.nodes.bench.engine import Engine
from blockpost.nodes.bench.names import Names
from blockpost.nodes.results.databases import TRUTH


class Truth:
    """A train is known by any of its numbers, and named by its first. In real time it is up to 0.3 s old."""

    def __init__(self, engine: Engine, names: Names, folder: Path) -> None:
        self._engine, self._names, self._folder = engine, names, folder
        self._read = 0  # rows
        self._sections: dict[str, list[str]] = defaultdict(list)  # by unit
        self._states: dict[tuple[str, str], str] = {}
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

    def points(self, name: str) -> str:
        """They are "normal", "reverse" or "moving"."""
        self._names.home("points", name)
        self._catch_up()
        return self._states.get(("points", name), "normal")

    def signal(self, name: str) -> str:
        """Drivers see "proceed" or "stop"."""
        self._names.home("signal", name)
        self._catch_up()
        return "proceed" if self._states.get(("signal", name)) == "proceed" else "stop"

    def _catch_up(self) -> None:
        self._engine.save()
        with TRUTH.open(self._folder) as truth:
            rows = truth.execute(
                "SELECT kind, subject, unit, value FROM events WHERE rowid > ?", [self._read]
            ).fetchall()
        self._read += len(rows)
        for kind, subject, unit, value in rows:
            if kind == "enter":
                self._sections[unit].append(subject)
            elif kind == "leave" and subject in self._sections[unit]:
                self._sections[unit].remove(subject)
            elif kind in ("points", "signal"):
                self._states[kind, subject] = value
            elif value == "reversed":
                self._sections[unit].reverse()
            elif value in ("left", "stabled"):
                self._sections[unit].clear()
                self._done.add(unit)
