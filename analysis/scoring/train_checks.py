"""Follows each train from section to section. It must keep to the rails, and out of closed or occupied sections."""

from collections import defaultdict

from blockpost.analysis.scoring.findings import Allowance, Rule
from blockpost.analysis.scoring.motion_record import SPEED_TOLERANCE_MPS, MotionRecord
from blockpost.analysis.scoring.replay import Replay, Train
from blockpost.analysis.scoring.signal_checks import SignalChecks
from blockpost.analysis.scoring.speed_checks import misplaced
from blockpost.nodes.base import truth


class TrainChecks:
    def __init__(self, replay: Replay, signals: SignalChecks) -> None:
        self._replay, self._layout, self._signals = replay, replay.layout, signals
        self._edges: dict[tuple[str, str], list[int]] = defaultdict(list)
        for index, edge in enumerate(self._layout.edges):
            self._edges[edge.element, edge.end].append(index)
        self._latest: dict[str, MotionRecord] = {}  # by unit, even after it has gone
        self.motions: list[MotionRecord] = []
        self.closed_since_ms: dict[int, int] = {}  # by section

    def appear(self, unit: str, is_placed: bool = False) -> Train:
        booked, now_ms = self._replay.units[unit], self._replay.now_ms
        train = self._replay.trains[unit] = Train(MotionRecord(unit, booked.stock, now_ms, booked.head_m))
        train.placed_ms = now_ms if is_placed else None
        self.register(train.motion)
        return train

    def add_speed(self, unit: str, at_ms: int, speed_mps: float) -> None:
        (self._latest.get(unit) or self.appear(unit).motion).add_speed(at_ms, speed_mps)

    def reverse(self, before: Train) -> None:
        replay = self._replay
        train = replay.trains[before.unit] = Train(before.motion.turned(replay.now_ms), overrun_ms=before.overrun_ms)
        self.register(train.motion)
        for section, way in reversed(before.ways.items()):
            self._add_way(train, section, [edge ^ 1 for edge in reversed(way)])
            replay.occupants[section][replay.occupants[section].index(before)] = train
        train.began_on = frozenset(edge for way in train.ways.values() for edge in way)
        if before.is_moving:
            replay.report(Rule.MOTION, f"train {train.unit} reversed without stopping", train.unit)

    def wreck(self, accident: truth.Accident, section: int) -> None:
        units = [accident.unit] if accident.other is None else [accident.unit, accident.other]
        for unit in filter(self._latest.__contains__, units):
            if self._latest[unit].wrecked_ms is None:
                self._latest[unit].wrecked_ms = accident.at_ms
        rule = Rule.DERAILMENT if accident.other is None else Rule.COLLISION
        self._replay.report(rule, accident.description, self._layout.sections[section], *units)

    def remove(self, train: Train) -> None:
        del self._replay.trains[train.unit]
        for section in train.ways:
            self._replay.occupants[section].remove(train)

    def enter(self, train: Train, section: int, event: truth.SectionEntered) -> None:
        replay, motion, name = self._replay, train.motion, f"section {event.section}"
        behind, way = train.head_section, self._way_through(train, section, event)
        about = (self._layout.sections[section], train.unit)
        motion.add_speed(replay.now_ms, event.speed_mps)
        is_there_already = replay.now_ms == motion.start_ms and motion.end_m <= motion.start_m
        if not is_there_already and (wrong_m := motion.fix_place(motion.end_m)) and not motion.is_way_in_doubt:
            replay.report(Rule.MOTION, misplaced(train.unit, f"entered {name}", wrong_m), *about)
        if train.placed_ms == replay.now_ms:
            train.began_on = train.began_on.union(way)
        else:
            if train.began_on and not train.began_on.isdisjoint(way):
                train.began_on = frozenset()  # it has come round a ring
            if way[0] in self._layout.signal_before:
                self._signals.pass_signal(train, self._layout.signal_before[way[0]], event)
            if (closed_ms := self.closed_since_ms.get(section)) is not None:
                if motion.was_unable_to_stop(closed_ms, motion.end_m):
                    replay.allow(Allowance.CLOSED_TOO_LATE)
                else:
                    replay.report(Rule.CLOSED_SECTION, f"train {train.unit} entered {name}, which was closed", *about)
        self._add_way(train, section, way)
        if event.speed_mps > min(self._layout.edges[way[0]].speed_mps, train.signalled_mps) + SPEED_TOLERANCE_MPS:
            text = f"train {train.unit} entered {name} too fast, at {event.speed_mps * 3.6:.0f} km/h"
            replay.report(Rule.SPEED, text, *about)
        is_detached = train.is_portion and train.placed_ms == replay.now_ms  # so it was there already
        for other in () if is_detached else replay.occupants[section]:
            if allowance := self._leave_to_share(train, other, section, behind):
                replay.allow(allowance)
            else:
                text = f"train {train.unit} entered {name}, which train {other.unit} occupied"
                replay.report(Rule.OCCUPIED_SECTION, text, *about, other.unit)
        if not replay.occupants[section]:
            replay.occupied_ms[section] = replay.now_ms
        replay.occupants[section].append(train)

    def leave(self, train: Train, section: int) -> None:
        replay, ways, motion = self._replay, train.ways, train.motion
        name = self._layout.sections[section].id
        if next(iter(ways)) != section:
            replay.report(Rule.MOTION, f"train {train.unit} left section {name} before one behind it", train.unit)
        way, head_m = ways.pop(section), train.ends_m.pop(section) + motion.stock.length_m
        motion.sections_left.append((replay.now_ms, name, max(head_m, motion.start_m)))
        replay.occupants[section].remove(train)
        if not ways:
            del replay.trains[train.unit]
            if self._layout.edges[way[-1]].end not in self._layout.boundaries and not motion.is_way_in_doubt:
                replay.report(Rule.MOTION, f"train {train.unit} vanished from section {name}", train.unit)

    def _leave_to_share(self, train: Train, other: Train, section: int, behind: int | None) -> Allowance | None:
        # On sight, it may follow a train that goes the same way and has its tail inside the section.
        if train.is_on_sight and other.ways[section] == train.ways[section] and behind not in other.ways:
            return Allowance.ON_SIGHT
        if train.is_called_on and self._layout.sections[section].station is not None:
            return Allowance.CALL_ON
        return None

    def _way_through(self, train: Train, section: int, event: truth.SectionEntered) -> list[int]:
        replay, edges = self._replay, self._layout.edges
        candidates = self._edges[event.element, event.towards]
        if (behind := train.head_section) is not None:
            joint = edges[train.ways[behind][-1]].end
            if joined := [edge for edge in candidates if edges[edge].start == joint]:
                candidates = joined
            elif not train.motion.is_way_in_doubt:
                replay.report(Rule.MOTION, f"train {train.unit} jumped to section {event.section}", train.unit)
        elif train.placed_ms != replay.now_ms and all(
            edges[edge].start not in self._layout.boundaries for edge in candidates
        ):
            text = f"train {train.unit} appeared in section {event.section}, away from any boundary"
            replay.report(Rule.MOTION, text, train.unit)
        way = [self._over_points(train, candidates)]
        while (onward := replay.after[way[-1]]) and edges[onward[0]].section == section:
            way.append(self._over_points(train, onward))
            if way[-1] in way[:-1]:
                break
        return way

    def _over_points(self, train: Train, edges: list[int]) -> int:
        """The one of `edges` that the points allow."""
        for edge in edges:
            if self._replay.is_set(edge):
                return edge
        points = self._replay.points_of(edges[0])
        text = f"train {train.unit} ran over points {points.id}, which were not set for it"
        self._replay.report(Rule.POINTS_NOT_SET, text, points, train.unit)
        train.motion.is_way_in_doubt |= len(edges) > 1
        return edges[0]

    def register(self, motion: MotionRecord) -> None:
        self.motions.append(motion)
        self._latest[motion.unit] = motion

    def _add_way(self, train: Train, section: int, way: list[int]) -> None:
        for edge in way:
            train.motion.add_edge(self._layout.edges[edge], train.signalled_mps)
        train.ways[section], train.ends_m[section] = way, train.motion.end_m
