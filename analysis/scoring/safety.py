"""The truth checker: replays what really happened against the bare track, and lists what was unsafe.

It knows nothing of locks or blocks and never reads the control table, so it shares no logic with the interlocking. It
works out braking for itself, and so shares none with the drivers or the motion core. This module hands each record to
the rules that it concerns.
"""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import assert_never

from blockpost.analysis.scoring.aspect_checks import AspectChecks
from blockpost.analysis.scoring.causes import Causes
from blockpost.analysis.scoring.cleared_paths import ClearedPath, ClearedPaths, Finding
from blockpost.analysis.scoring.crossing_checks import CrossingChecks
from blockpost.analysis.scoring.findings import Breach, Findings, Order, Rule, Violation
from blockpost.analysis.scoring.flank_checks import FlankChecks
from blockpost.analysis.scoring.formation_checks import FormationChecks
from blockpost.analysis.scoring.overlap_checks import OverlapChecks
from blockpost.analysis.scoring.points_checks import PointsChecks
from blockpost.analysis.scoring.proceed_checks import ProceedChecks
from blockpost.analysis.scoring.replay import Replay, Train
from blockpost.analysis.scoring.sharing_checks import SharingChecks
from blockpost.analysis.scoring.signal_checks import SignalChecks
from blockpost.analysis.scoring.speed_checks import SpeedChecks
from blockpost.analysis.scoring.train_checks import TrainChecks
from blockpost.nodes.base import truth
from blockpost.topology.model.layout import Position, indices
from blockpost.topology.model.scenario import Scenario

MOST_EXPLAINED = 100  # violations, and as many accidents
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
        or any(route.overrides.flank for route in layout.routes)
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
        self._aspects, self._causes = AspectChecks(replay), Causes(layout)
        flanks = FlankChecks(replay, paths)
        overlaps = OverlapChecks(replay, paths, flanks, scenario.infrastructure.equipment.throw_ms)
        self._path_rules: list[Callable[[ClearedPath], Iterable[Finding]]] = [
            rule.judge for rule in (self._points_checks, self._crossings, overlaps, flanks)
        ]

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
                self._aspects.move_points(self._points[event.points])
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
                self._trains.wreck(event, self._section[event.section])
            case truth.AreaHandedOver():
                self._hand_over(event.area, event.lag_ms)
            case truth.AspectShown():
                self._aspects.show(self._signal[event.signal], event.aspect)
            case truth.DetectionChanged():
                self._change_detection(self._section[event.section], event.state == "failed")
            case truth.SignalOrdered():
                self._take_order(Order(event.at_ms, "signal", event.signal, event.aspect))
            case truth.PointsOrdered():
                self._take_order(Order(event.at_ms, "points", event.points, event.position))
            case truth.CrossingOrdered():
                self._take_order(Order(event.at_ms, "level crossing", event.crossing, event.state))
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
        self._replay.late.expire(self._replay.now_ms)
        found.violations.sort(key=lambda violation: (violation.at_ms, violation.rule.is_accident))
        later = [violation for violation in found.violations[MOST_EXPLAINED:] if violation.rule.is_accident]
        found.explanations += map(self._causes.explain, found.violations[:MOST_EXPLAINED] + later[:MOST_EXPLAINED])
        return found

    def _hand_over(self, area: str, lag_ms: int) -> None:
        """Only from now on does the truth say enough to judge what each signal shows: see `DetectionChanged`."""
        replay = self._replay
        if not replay.late.lag_ms:
            self._has_paths = True
            self._path_rules.append(ProceedChecks(replay, self._paths).judge)
        replay.late.lag_ms[area] = lag_ms

    def _take_order(self, order: Order) -> None:
        self._replay.late.expire(order.at_ms)
        self._causes.note_order(order)

    def _change_detection(self, section: int, has_failed: bool) -> None:
        replay = self._replay
        (replay.undetected.add if has_failed else replay.undetected.discard)(section)
        replay.occupied_ms[section] = replay.now_ms
        self._paths.touch(section)

    def _report(self, path: ClearedPath, breach: Breach) -> None:
        """An external interlocking has time to put back a signal that was clear when the railway changed."""
        replay, late, due_ms = self._replay, self._replay.late, 0
        shown, since_ms = replay.signals[path.signal], breach.since_ms
        is_clear = shown.shows == "proceed"
        if since_ms is not None and is_clear and shown.since_ms <= since_ms + late.in_flight_ms(path.signal):
            due_ms = since_ms + late.answer_ms(path.signal)
        late.hold(path.signal, Violation(replay.now_ms, breach.text, breach.rule, breach.about), due_ms)

    def _end_millisecond(self) -> None:
        """Equipment may take several records to answer a change, so paths are judged once it has written them all."""
        paths, replay = self._paths, self._replay
        if self._points_checks.moved_ends:
            self._points_checks.judge_pairs()
        if self._formations.detached:
            self._formations.judge_portions()
        if self._aspects.changed:
            self._aspects.judge()
        while paths.changed:
            path = next(iter(paths.changed))
            del paths.changed[path]
            for finding in () if path.is_at_journeys_end else chain(*(judge(path) for judge in self._path_rules)):
                if finding not in path.found:
                    path.found.add(finding)
                    if isinstance(finding, Breach):
                        self._report(path, finding)
                    else:
                        replay.allow(finding)
            if replay.now_ms <= path.settles_ms:
                self._swinging[path] = None
        # An overlap that is swinging is judged at every step, since time alone can make that a violation.
        if self._swinging:
            paths.changed.update(self._swinging)
            self._swinging.clear()

    def _change_signal(self, signal: int, shows: truth.SignalShows) -> None:
        self._signal_checks.change(signal, shows)
        if shows != "proceed":
            self._paths.put_back(signal, is_by_train=shows == "stop")
            if self._replay.late.lag_ms:
                self._aspects.show(signal, "stop")
                self._replay.late.answered(signal)
        elif self._has_paths:
            self._paths.clear(signal)

    def _enter(self, train: Train, event: truth.SectionEntered) -> None:
        section = self._section[event.section]
        self._trains.enter(train, section, event)
        self._causes.note_entry(train.unit, event.at_ms, train.ways[section][0])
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
            text = f"trains {event.unit} and {other} were not both there to join or divide"
            return self._replay.report(Rule.FORMATION, text, event.unit, other)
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
