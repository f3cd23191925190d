"""The truth checker: replays what really happened against the bare track, and lists what was unsafe.

It knows nothing of routes, locks or blocks, and so shares no logic with the interlocking.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from blockpost.topology.clock import format_time
from blockpost.topology.layout import SignalKind
from blockpost.topology.scenario import Scenario

SPEED_TOLERANCE_MPS = 0.05
ON_SIGHT_MPS = 20 / 3.6


class Event(NamedTuple):
    """A row of the truth's `events` table."""

    at_ms: int
    kind: str
    subject: str
    unit: str
    value: str
    element: str
    towards: str
    speed_mps: float


Row = tuple[int, str, str, str, str, str, str, float]  # an event, with or without its names


@dataclass
class _Train:
    ways: dict[str, list[int]] = field(default_factory=dict)  # section -> its steps there; the head's is last
    placed_ms: int | None = None
    is_on_sight: bool = False  # since it passed a block signal at stop, where that is allowed


def violations(scenario: Scenario, events: Iterable[Row]) -> list[str]:
    checker = _Checker(scenario)
    for event in events:
        checker.replay(event)
    return checker.found


class _Checker:
    def __init__(self, scenario: Scenario) -> None:
        self.layout = layout = scenario.layout
        self.is_permissive = scenario.rules.permissive
        self.found: list[str] = []
        self.stock = {unit.id: unit.stock for unit in scenario.units}
        self.steps: dict[tuple[str, str], list[int]] = {}
        for index, step in enumerate(layout.steps):
            self.steps.setdefault((step.element, step.end), []).append(index)
        self.after = [layout.after(step) for step in range(len(layout.steps))]
        self.points_sections = {points.id: layout.sections[points.section].id for points in layout.points}
        self.trains: dict[str, _Train] = {}
        self.occupants: dict[str, list[str]] = {section.id: [] for section in layout.sections}
        self.positions: dict[str, str] = {}
        self.signals: dict[str, tuple[str, int]] = {}
        self.now_ms = 0

    def report(self, text: str) -> None:
        self.found.append(f"{format_time(self.now_ms)} {text}")

    def replay(self, event: Row) -> None:
        self.now_ms, kind, subject, unit, value, element, towards, speed_mps = event
        if kind == "signal":
            self.signals[subject] = (value, self.now_ms)
        elif kind == "enter":
            self.enter(unit, subject, self.steps[element, towards], speed_mps)
        elif kind == "leave":
            self.leave(unit, subject)
        elif kind == "points":
            self.positions[subject] = value
            for under in self.occupants[self.points_sections[subject]]:
                self.report(f"points {subject} moved under train {under}")
        elif value in ("appeared", "placed"):
            self.trains[unit] = _Train(placed_ms=self.now_ms if value == "placed" else None)
        elif value == "reversed":
            ways = self.trains[unit].ways
            self.trains[unit].ways = {s: [step ^ 1 for step in reversed(ways[s])] for s in reversed(ways)}
        elif value == "stabled":
            for section in self.trains.pop(unit).ways:
                self.occupants[section].remove(unit)

    def enter(self, unit: str, section: str, candidates: list[int], speed_mps: float) -> None:
        layout = self.layout
        train = self.trains.get(unit) or self.trains.setdefault(unit, _Train())
        behind = next(reversed(train.ways), None)
        is_put_there = train.placed_ms == self.now_ms
        if behind is not None:
            joint = layout.steps[train.ways[behind][-1]].end
            if joined := [step for step in candidates if layout.steps[step].start == joint]:
                candidates = joined
            else:
                self.report(f"train {unit} jumped to section {section}")
        elif not is_put_there and all(layout.steps[step].start not in layout.boundaries for step in candidates):
            self.report(f"train {unit} appeared in section {section}, away from any boundary")
        way = [self.over_points(unit, candidates)]
        while (onward := self.after[way[-1]]) and layout.sections[layout.steps[onward[0]].section].id == section:
            way.append(self.over_points(unit, onward))
            if way[-1] in way[:-1]:
                break
        train.ways[section] = way

        if way[0] in layout.signal_before and not is_put_there:
            self.pass_signal(unit, layout.signal_before[way[0]])
        limit_mps = min(self.stock[unit].top_speed_mps, layout.steps[way[0]].speed_mps)
        if speed_mps > (min(limit_mps, ON_SIGHT_MPS) if train.is_on_sight else limit_mps) + SPEED_TOLERANCE_MPS:
            self.report(f"train {unit} entered section {section} too fast, at {speed_mps * 3.6:.0f} km/h")
        for other in self.occupants[section]:
            # On sight, it may follow a train that goes the same way and has its tail inside the section.
            theirs = self.trains[other].ways
            if not (train.is_on_sight and theirs[section] == way and behind not in theirs):
                self.report(f"train {unit} entered section {section}, which train {other} occupied")
        if behind and self.occupants[behind][0] != unit:
            self.report(f"train {unit} ran through train {self.occupants[behind][0]} in section {behind}")
        self.occupants[section].append(unit)

    def pass_signal(self, unit: str, index: int) -> None:
        signal, stock = self.layout.signals[index], self.stock[unit]
        shown, since_ms = self.signals.get(signal.id, ("stop", 0))
        # A signal that is thrown back within braking distance cannot be obeyed.
        braking_ms = 2000 * stock.top_speed_mps / stock.braking_mps2
        is_at_stop = shown == "stop" or (shown == "replaced" and self.now_ms - since_ms > braking_ms)
        self.trains[unit].is_on_sight = is_at_stop and self.is_permissive and signal.kind is SignalKind.AUTOMATIC
        if is_at_stop and not self.trains[unit].is_on_sight:
            self.report(f"train {unit} passed signal {signal.id} at stop")

    def over_points(self, unit: str, steps: list[int]) -> int:
        """The one of `steps` that the points allow."""
        for step in steps:
            way = self.layout.steps[step]
            if way.points is None or self.positions.get(way.element) == way.points[1].name.lower():
                return step
        self.report(f"train {unit} ran over points {self.layout.steps[steps[0]].element}, which were not set for it")
        return steps[0]

    def leave(self, unit: str, section: str) -> None:
        if unit not in self.trains:
            return  # it has been stabled
        ways = self.trains[unit].ways
        if next(iter(ways)) != section:
            self.report(f"train {unit} left section {section} before one behind it")
        way = ways.pop(section)
        self.occupants[section].remove(unit)
        if not ways:
            del self.trains[unit]
            if self.layout.steps[way[-1]].end not in self.layout.boundaries:
                self.report(f"train {unit} vanished from section {section}")
