"""The truth checker: replays what really happened against the bare track, and lists what was unsafe.

It knows nothing of locks or blocks and never reads the control table, so it shares no logic with the interlocking. It
works out braking for itself, and so shares none with the drivers or the motion core. This module hands each record to
the rules that it concerns.
"""

from collections.abc import Iterable
from itertools import chain
from typing import assert_never

from blockpost.analysis.scoring.cleared_paths import ClearedPath, ClearedPaths
from blockpost.analysis.scoring.crossing_checks import CrossingChecks
from blockpost.analysis.scoring.findings import Findings
from blockpost.analysis.scoring.flank_checks import FlankChecks
from blockpost.analysis.scoring.formation_checks import FormationChecks
from blockpost.analysis.scoring.overlap_checks import OverlapChecks
from blockpost.analysis.scoring.points_checks import PointsChecks
from blockpost.analysis.scoring.replay import Replay, Train
from blockpost.analysis.scoring.sharing_checks import SharingChecks
from blockpost.analysis.scoring.signal_checks import SignalChecks
from blockpost.analysis.scoring.speed_checks import SpeedChecks
from blockpost.analysis.scoring.train_checks import TrainChecks
from blockpost.nodes.base import truth
from blockpost.topology.model.layout import Position, indices
from blockpost.topology.model.scenario import Scenario

_POSITIONS = {"normal": Position.NORMAL, "reverse": Position.REVERSE, "moving": None}


def check(scenario: Scenario, events: Iterable[truth.Event]) -> Findings:
    """Raises AssertionError for a record that it does not know, which could hide something unsafe."""
    checker = _Checker(scenario)
    for event in events:
        checker.replay(event)
    return checker.finish()


def violations(scenario: Scenario, events: Iterable[truth.Event]) -> list[str]:
    return check(scenario, events).descriptions()


def _has_protection(scenario: Scenario) -> bool:
    """Whether the railway asks for anything that is judged path by path."""
    layout = scenario.layout
    return (
        scenario.infrastructure.rules.has_flank_protection
        or bool(layout.level_crossings)
        or any(signal.overlap_m for signal in layout.signals)
        or any(points.partner is not None or points.trapping is not None for points in layout.points)
        or any(route.overrides.overlap_m or route.overrides.has_flank_protection for route in layout.routes)
    )


class _Checker:
    def __init__(self, scenario: Scenario) -> None:
        layout = scenario.layout
        self._section, self._signal = indices(layout.sections), indices(layout.signals)
        self._points = indices(layout.points)
        self._replay = replay = Replay(scenario)
        self._paths = paths = ClearedPaths(replay)
        self._has_paths = _has_protection(scenario)
        self._swinging: dict[ClearedPath, None] = {}
        self._signal_checks = SignalChecks(replay)
        self._trains = TrainChecks(replay, self._signal_checks)
        self._formations = FormationChecks(replay, self._trains)
        self._speeds = SpeedChecks(layout)
        self._sharing = SharingChecks(replay)
        self._points_checks = PointsChecks(replay, paths)
        self._crossings = CrossingChecks(replay, paths)
        overlaps = OverlapChecks(replay, paths, scenario.infrastructure.equipment.throw_ms)
        self._path_rules = (self._points_checks, self._crossings, overlaps, FlankChecks(replay, paths))

    def replay(self, event: truth.Event) -> None:
        replay = self._replay
        is_late = event.at_ms < replay.now_ms and isinstance(event, truth.SpeedReached)
        if event.at_ms != replay.now_ms and not is_late:
            self._end_millisecond()
            replay.now_ms = event.at_ms
        match event:
            case truth.SignalChanged():
                self._change_signal(self._signal[event.signal], event.shows)
            case truth.SectionEntered():
                self._enter(replay.trains.get(event.unit) or self._trains.appear(event.unit), event)
            case truth.SectionLeft():
                if train := replay.trains.get(event.unit):  # unless it has been stabled
                    self._leave(train, self._section[event.section])
            case truth.SpeedReached():
                self._reach_speed(event)
            case truth.PointsMoved():
                self._points_checks.move(self._points[event.points], _POSITIONS[event.position])
            case truth.TrainChanged():
                self._change_train(event.unit, event.change)
            case truth.TrainJoined() | truth.TrainDivided():
                self._change_formation(event)
            case truth.ShuntAspectShown() | truth.CallOnShown():
                self._signal_checks.show_subsidiary(self._signal[event.signal], isinstance(event, truth.CallOnShown))
                self._paths.show_subsidiary(self._signal[event.signal])
            case truth.SignalPassedAtStop():
                pass  # the driver's word is not needed: the checker sees for itself what each signal showed
            case truth.Accident():
                replay.report(f"train {event.unit} had an accident in section {event.section}: {event.cause}")
            case truth.AreaHandedOver() | truth.AspectShown() | truth.DetectionChanged():
                pass
            case truth.SignalOrdered() | truth.PointsOrdered() | truth.CrossingOrdered():
                pass  # what counts is what the equipment then does
            case truth.CrossingChanged():
                self._crossings.change(event.crossing, event.state)
            case truth.SectionRestricted():
                self._speeds.of_sections.change(event.section, event.at_ms, event.speed_mps)
            case truth.TrainRestricted():
                self._speeds.of_trains.change(event.unit, event.at_ms, event.speed_mps)
            case truth.ClosureChanged():
                if event.state == "closed":
                    self._trains.closed_since_ms.setdefault(self._section[event.section], event.at_ms)
                else:
                    self._trains.closed_since_ms.pop(self._section[event.section], None)
            case _:
                assert_never(event)

    def finish(self) -> Findings:
        self._end_millisecond()
        found = self._replay.findings
        found.violations += chain(*map(self._speeds.judge, self._trains.motions), self._sharing.judge())
        return found

    def _end_millisecond(self) -> None:
        """Equipment may take several records to answer a change, so paths are judged once it has written them all."""
        paths, replay = self._paths, self._replay
        if self._points_checks.moved_ends:
            self._points_checks.judge_pairs()
        if self._formations.detached:
            self._formations.judge_portions()
        while paths.changed:
            path = next(iter(paths.changed))
            del paths.changed[path]
            for finding in () if path.is_at_journeys_end else chain(*(rule.judge(path) for rule in self._path_rules)):
                if finding not in path.found:
                    path.found.add(finding)
                    if isinstance(finding, str):
                        replay.report(finding)
                    else:
                        replay.allow(finding)
            if path.swing_ends_ms is not None and replay.now_ms <= path.swing_ends_ms:
                self._swinging[path] = None
        # An overlap that is swinging is judged at every step, since time alone can make that a violation.
        if self._swinging:
            paths.changed.update(self._swinging)
            self._swinging.clear()

    def _change_signal(self, signal: int, shows: truth.SignalShows) -> None:
        self._signal_checks.change(signal, shows)
        if shows != "proceed":
            self._paths.put_back(signal, is_by_train=shows == "stop")
        elif self._has_paths:
            self._paths.clear(signal)

    def _enter(self, train: Train, event: truth.SectionEntered) -> None:
        section = self._section[event.section]
        self._trains.enter(train, section, event)
        self._sharing.note(section)
        if self._has_paths:
            self._crossings.enter(train, section, event.speed_mps)
            self._paths.enter(train, section)

    def _leave(self, train: Train, section: int) -> None:
        self._trains.leave(train, section)
        self._sharing.note(section)
        if self._has_paths:
            self._paths.leave(train, section)

    def _reach_speed(self, event: truth.SpeedReached) -> None:
        self._trains.add_speed(event.unit, event.at_ms, event.speed_mps)
        if not event.speed_mps and (train := self._replay.trains.get(event.unit)):
            self._paths.stand(train)

    def _change_formation(self, event: truth.TrainJoined | truth.TrainDivided) -> None:
        trains = self._replay.trains
        other = event.joiner if isinstance(event, truth.TrainJoined) else event.portion
        if event.unit not in trains or (other in trains) != isinstance(event, truth.TrainJoined):
            return self._replay.report(f"trains {event.unit} and {other} were not both there to join or divide")
        train, sections = trains[event.unit], [*trains[event.unit].ways]
        if joiner := trains.get(other):
            sections += joiner.ways
            self._paths.give_up(joiner)
            self._formations.join(train, joiner, event.end)
        else:
            self._formations.divide(train, other, event.end)
        for section in sections:
            self._sharing.note(section)
        return None

    def _change_train(self, unit: str, change: truth.TrainChange) -> None:
        match change:
            case "appeared" | "placed":
                train = self._trains.appear(unit, is_placed=change == "placed")
                train.is_portion = unit in self._formations.detached
            case "reversed" | "stabled":
                train = self._replay.trains[unit]
                self._paths.give_up(train)
                (self._trains.reverse if change == "reversed" else self._trains.remove)(train)
                for section in train.ways:
                    self._sharing.note(section)
            case "left":
                pass  # judged as its tail left the last section
            case _:
                assert_never(change)
