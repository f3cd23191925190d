"""The truth checker: replays what really happened against the bare track, and lists what was unsafe.

It knows nothing of routes, locks or blocks, and so shares no logic with the interlocking. It works out braking for
itself, and so shares none with the drivers or the motion core.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf
from typing import assert_never

from blockpost.analysis.scoring.motion_record import SPEED_TOLERANCE_MPS, MotionRecord
from blockpost.analysis.scoring.speed_checks import SpeedChecks, Violation, misplaced
from blockpost.nodes.base import truth
from blockpost.topology.model.layout import SignalKind, indices
from blockpost.topology.model.railway_time import format_time
from blockpost.topology.model.scenario import Scenario

SHUNTING_MPS = 25 / 3.6
ON_SIGHT_MPS = 20 / 3.6


@dataclass
class _Train:
    motion: MotionRecord
    ways: dict[str, list[int]] = field(default_factory=dict)  # section -> its edges there; the head's is last
    ends_m: dict[str, float] = field(default_factory=dict)  # where each of those sections ends on its motion record
    placed_ms: int | None = None
    is_on_sight: bool = False  # since it passed a block signal at stop, where that is allowed
    signalled_mps: float = inf  # what the last signal allows


def violations(scenario: Scenario, events: Iterable[truth.Event]) -> list[str]:
    checker = _Checker(scenario)
    for event in events:
        checker.replay(event)
    for motion in checker.motions:
        checker.found += checker.speeds.judge(motion)
    return [f"{format_time(at_ms)} {text}" for at_ms, text in sorted(checker.found, key=lambda found: found.at_ms)]


class _Checker:
    def __init__(self, scenario: Scenario) -> None:
        self.layout = layout = scenario.layout
        self.is_permissive = scenario.infrastructure.rules.permissive
        self.found: list[Violation] = []
        self.units = {unit.id: unit for unit in scenario.units}
        self.edges: dict[tuple[str, str], list[int]] = {}
        for index, edge in enumerate(layout.edges):
            self.edges.setdefault((edge.element, edge.end), []).append(index)
        self.after = [layout.after(edge) for edge in range(len(layout.edges))]
        self.points_sections = {points.id: layout.sections[points.section].id for points in layout.points}
        self.trains: dict[str, _Train] = {}
        self.occupants: dict[str, list[str]] = {section.id: [] for section in layout.sections}
        self.positions: dict[str, str] = {}
        self.signals: dict[str, tuple[str, int]] = {}
        self.signal_indices = indices(layout.signals)
        self.shunt_aspects: set[str] = set()  # the signals that last cleared for a shunting move
        self.closed_since_ms: dict[str, int] = {}
        self.motions: list[MotionRecord] = []
        self.latest_motions: dict[str, MotionRecord] = {}  # by unit, even after it has gone
        self.speeds = SpeedChecks(layout)
        self.now_ms = 0

    def report(self, text: str) -> None:
        self.found.append(Violation(self.now_ms, text))

    def replay(self, event: truth.Event) -> None:
        """Raises AssertionError for a record that it does not know, which could hide something unsafe."""
        self.now_ms = event.at_ms
        match event:
            case truth.SignalChanged():
                self.signals[event.signal] = (event.shows, event.at_ms)
                if event.shows == "proceed":
                    self.shunt_aspects.discard(event.signal)
            case truth.SectionEntered():
                self.enter(event.unit, event.section, self.edges[event.element, event.towards], event.speed_mps)
            case truth.SectionLeft():
                self.leave(event.unit, event.section)
            case truth.SpeedReached():
                motion = self.latest_motions.get(event.unit) or self.appear(event.unit).motion
                motion.add_speed(event.at_ms, event.speed_mps)
            case truth.PointsMoved():
                self.positions[event.points] = event.position
                for under in self.occupants[self.points_sections[event.points]]:
                    self.report(f"points {event.points} moved under train {under}")
            case truth.TrainChanged():
                self.change_train(event.unit, event.change)
            case truth.ShuntAspectShown():
                self.show_shunt_aspect(event.signal)
            case truth.CallOnShown() | truth.CrossingChanged() | truth.SignalPassedAtStop():
                pass
            case truth.SectionRestricted():
                self.speeds.of_sections.change(event.section, event.at_ms, event.speed_mps)
            case truth.TrainRestricted():
                self.speeds.of_trains.change(event.unit, event.at_ms, event.speed_mps)
            case truth.ClosureChanged():
                if event.state == "closed":
                    self.closed_since_ms.setdefault(event.section, event.at_ms)
                else:
                    self.closed_since_ms.pop(event.section, None)
            case _:
                assert_never(event)

    def change_train(self, unit: str, change: truth.TrainChange) -> None:
        match change:
            case "appeared" | "placed":
                self.appear(unit).placed_ms = self.now_ms if change == "placed" else None
            case "reversed":
                before = self.trains[unit]
                train = self.begin_motion(before.motion.turned(self.now_ms))
                for section, way in reversed(before.ways.items()):
                    self.add_way(train, section, [edge ^ 1 for edge in reversed(way)])
                if any(before.motion.speeds_mps[-1:]):
                    self.report(f"train {unit} reversed without stopping")
            case "stabled":
                for section in self.trains.pop(unit).ways:
                    self.occupants[section].remove(unit)
            case "left":
                pass  # judged as its tail left the last section
            case _:
                assert_never(change)

    def appear(self, unit: str) -> _Train:
        return self.begin_motion(MotionRecord(unit, self.units[unit].stock, self.now_ms, self.units[unit].head_m))

    def begin_motion(self, motion: MotionRecord) -> _Train:
        self.motions.append(motion)
        self.latest_motions[motion.unit] = motion
        self.trains[motion.unit] = train = _Train(motion)
        return train

    def add_way(self, train: _Train, section: str, way: list[int]) -> None:
        for edge in way:
            train.motion.add_edge(self.layout.edges[edge], train.signalled_mps)
        train.ways[section], train.ends_m[section] = way, train.motion.end_m

    def show_shunt_aspect(self, name: str) -> None:
        """It binds the next train to pass, or at once a train that has reversed with its head beyond the signal."""
        self.shunt_aspects.add(name)
        edges = [self.layout.edges[edge] for edge in self.layout.signals[self.signal_indices[name]].edges]
        for unit in self.occupants[self.layout.sections[edges[0].section].id]:
            train, stretches = self.trains[unit], self.trains[unit].motion.stretches
            beyond = [index for index, stretch in enumerate(stretches) if stretch.edge in edges]
            if beyond:
                train.signalled_mps = SHUNTING_MPS
                stretches[beyond[-1] :] = [one._replace(signalled_mps=SHUNTING_MPS) for one in stretches[beyond[-1] :]]

    def enter(self, unit: str, section: str, candidates: list[int], speed_mps: float) -> None:
        layout = self.layout
        train = self.trains.get(unit) or self.appear(unit)
        behind = next(reversed(train.ways), None)
        is_put_there = train.placed_ms == self.now_ms
        if behind is not None:
            joint = layout.edges[train.ways[behind][-1]].end
            if joined := [edge for edge in candidates if layout.edges[edge].start == joint]:
                candidates = joined
            else:
                self.report(f"train {unit} jumped to section {section}")
        elif not is_put_there and all(layout.edges[edge].start not in layout.boundaries for edge in candidates):
            self.report(f"train {unit} appeared in section {section}, away from any boundary")
        way = [self.over_points(unit, candidates)]
        while (onward := self.after[way[-1]]) and layout.sections[layout.edges[onward[0]].section].id == section:
            way.append(self.over_points(unit, onward))
            if way[-1] in way[:-1]:
                break

        motion = train.motion
        motion.add_speed(self.now_ms, speed_mps)
        is_there_already = self.now_ms == motion.start_ms and motion.end_m <= motion.start_m
        if not is_there_already and (wrong_m := motion.fix_place(motion.end_m)):
            self.report(misplaced(unit, f"entered section {section}", wrong_m))
        if not is_put_there:
            if way[0] in layout.signal_before:
                self.pass_signal(train, layout.signal_before[way[0]])
            closed_ms = self.closed_since_ms.get(section)
            if closed_ms is not None and not motion.was_unable_to_stop(closed_ms, motion.end_m):
                self.report(f"train {unit} entered section {section}, which was closed")
        self.add_way(train, section, way)
        if speed_mps > min(layout.edges[way[0]].speed_mps, train.signalled_mps) + SPEED_TOLERANCE_MPS:
            self.report(f"train {unit} entered section {section} too fast, at {speed_mps * 3.6:.0f} km/h")
        for other in self.occupants[section]:
            # On sight, it may follow a train that goes the same way and has its tail inside the section.
            theirs = self.trains[other].ways
            if not (train.is_on_sight and theirs[section] == way and behind not in theirs):
                self.report(f"train {unit} entered section {section}, which train {other} occupied")
        if behind and self.occupants[behind][0] != unit:
            self.report(f"train {unit} ran through train {self.occupants[behind][0]} in section {behind}")
        self.occupants[section].append(unit)

    def pass_signal(self, train: _Train, index: int) -> None:
        signal, motion = self.layout.signals[index], train.motion
        shown, since_ms = self.signals.get(signal.id, ("stop", 0))
        is_at_stop = shown == "stop" or (shown == "replaced" and not motion.was_unable_to_stop(since_ms, motion.end_m))
        train.is_on_sight = is_at_stop and self.is_permissive and signal.kind is SignalKind.AUTOMATIC
        if is_at_stop and not train.is_on_sight:
            self.report(f"train {motion.unit} passed signal {signal.id} at stop")
        is_shunting = signal.id in self.shunt_aspects or signal.kind in (SignalKind.SHUNTING, SignalKind.HAND)
        train.signalled_mps = ON_SIGHT_MPS if train.is_on_sight else SHUNTING_MPS if is_shunting else inf

    def over_points(self, unit: str, edges: list[int]) -> int:
        """The one of `edges` that the points allow."""
        for edge in edges:
            way = self.layout.edges[edge]
            if way.points is None or self.positions.get(way.element) == way.points[1].name.lower():
                return edge
        self.report(f"train {unit} ran over points {self.layout.edges[edges[0]].element}, which were not set for it")
        return edges[0]

    def leave(self, unit: str, section: str) -> None:
        if unit not in self.trains:
            return  # it has been stabled
        train = self.trains[unit]
        ways, motion = train.ways, train.motion
        if next(iter(ways)) != section:
            self.report(f"train {unit} left section {section} before one behind it")
        way, head_m = ways.pop(section), train.ends_m.pop(section) + motion.stock.length_m
        motion.sections_left.append((self.now_ms, section, max(head_m, motion.start_m)))
        self.occupants[section].remove(unit)
        if not ways:
            del self.trains[unit]
            if self.layout.edges[way[-1]].end not in self.layout.boundaries:
                self.report(f"train {unit} vanished from section {section}")
