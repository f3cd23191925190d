"""Writes the truth: the field's record of what really happened."""

from collections.abc import Sequence
from math import inf

from blockpost.nodes.base import truth
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.protocol.field.states import CrossingState, SignalState
from blockpost.topology.model.layout import Layout, Position
from blockpost.topology.model.timetable import Call

SPEED_DIGITS = 3
_POSITIONS: dict[Position | None, truth.PointsPosition] = {
    Position.NORMAL: "normal",
    Position.REVERSE: "reverse",
    None: "moving",
}
_CROSSING_STATES: dict[CrossingState, truth.CrossingShows] = {
    CrossingState.OPEN: "open",
    CrossingState.CLOSING: "closing",
    CrossingState.CLOSED: "closed",
    CrossingState.FAILED: "failed",
}
_ASPECTS: dict[SignalState, truth.Aspect] = {
    SignalState.STOP: "stop",
    SignalState.HELD: "stop",
    SignalState.CAUTION: "caution",
    SignalState.PRELIMINARY_CAUTION: "preliminary_caution",
    SignalState.CLEAR: "clear",
    SignalState.SHUNT: "shunt",
}


class TruthRecorder:
    """Takes the field's indices, and records names."""

    def __init__(self, layout: Layout, timers: TimerQueue, outbox: Outbox) -> None:
        self._layout, self._timers, self._add = layout, timers, outbox.records.append
        self._external_areas: Sequence[str] = ()
        self._pacing, self._lag_ms = Pacing(None), -1

    def entered(self, unit: str, train: str, edge: int, speed_mps: float) -> None:
        self._follow_pace()
        way = self._layout.edges[edge]
        section, speed_mps = self._layout.sections[way.section].id, round(speed_mps, SPEED_DIGITS)
        self._add(truth.SectionEntered(self._timers.now_ms, section, unit, train, way.element, way.end, speed_mps))

    def left(self, unit: str, section: int) -> None:
        self._add(truth.SectionLeft(self._timers.now_ms, self._layout.sections[section].id, unit))

    def train(self, unit: str, change: truth.TrainChange) -> None:
        self._add(truth.TrainChanged(self._timers.now_ms, unit, change))

    def divided(self, unit: str, portion: str, end: truth.TrainEnd) -> None:
        self._add(truth.TrainDivided(self._timers.now_ms, unit, portion, end))

    def joined(self, unit: str, joiner: str, end: truth.TrainEnd) -> None:
        self._add(truth.TrainJoined(self._timers.now_ms, unit, joiner, end))

    def points(self, points: int, position: Position | None) -> None:
        self._add(truth.PointsMoved(self._timers.now_ms, self._layout.points[points].id, _POSITIONS[position]))

    def signal(self, signal: int, shows: truth.SignalShows) -> None:
        self._add(truth.SignalChanged(self._timers.now_ms, self._layout.signals[signal].id, shows))

    def call_on(self, signal: int) -> None:
        self._add(truth.CallOnShown(self._timers.now_ms, self._layout.signals[signal].id))

    def crossing(self, crossing: int, state: CrossingState) -> None:
        self._follow_pace()
        name = self._layout.level_crossings[crossing].id
        self._add(truth.CrossingChanged(self._timers.now_ms, name, _CROSSING_STATES[state]))

    def shunt_aspect(self, signal: int) -> None:
        self._add(truth.ShuntAspectShown(self._timers.now_ms, self._layout.signals[signal].id))

    def passed_at_stop(self, unit: str, signal: int, speed_mps: float) -> None:
        name = self._layout.signals[signal].id
        self._add(truth.SignalPassedAtStop(self._timers.now_ms, name, unit, round(speed_mps, SPEED_DIGITS)))

    def accident(
        self, unit: str, cause: truth.AccidentCause, edge: int, other: str | None, speed_mps: float
    ) -> truth.Accident:
        way = self._layout.edges[edge]
        section, speed_mps = self._layout.sections[way.section].id, round(speed_mps, SPEED_DIGITS)
        self._add(record := truth.Accident(self._timers.now_ms, section, unit, cause, way.element, other, speed_mps))
        return record

    def speed(self, unit: str, at_ms: int, speed_mps: float) -> None:
        self._add(truth.SpeedReached(at_ms, unit, speed_mps))

    def restriction(self, section: int, limit_mps: float) -> None:
        name = self._layout.sections[section].id
        self._add(truth.SectionRestricted(self._timers.now_ms, name, None if limit_mps == inf else limit_mps))

    def train_limit(self, unit: str, limit_mps: float) -> None:
        self._add(truth.TrainRestricted(self._timers.now_ms, unit, None if limit_mps == inf else limit_mps))

    def closure(self, section: int, is_closed: bool) -> None:
        name = self._layout.sections[section].id
        self._add(truth.ClosureChanged(self._timers.now_ms, name, "closed" if is_closed else "open"))

    def call(self, unit: str, call: Call, track: str | None) -> None:
        self._add(
            truth.CallMade(
                at_ms=self._timers.now_ms,
                unit=unit,
                train=call.service.number,
                priority=call.service.priority,
                place=call.place,
                track=track,
                action=call.action.value,
                due_ms=call.due_ms,
                ends_service=call.ends_service,
            )
        )

    # With an external interlocking. Each order is recorded before it is obeyed.

    def hand_over(self, areas: Sequence[str], pacing: Pacing) -> None:
        self._external_areas, self._pacing = areas, pacing
        self._follow_pace()

    def signal_ordered(self, signal: int, aspect: SignalState) -> None:
        self._follow_pace()
        self._add(truth.SignalOrdered(self._timers.now_ms, self._layout.signals[signal].id, _ASPECTS[aspect]))

    def points_ordered(self, points: int, position: Position) -> None:
        name = self._layout.points[points].id
        self._add(truth.PointsOrdered(self._timers.now_ms, name, "reverse" if position else "normal"))

    def crossing_ordered(self, crossing: int, is_closed: bool) -> None:
        name = self._layout.level_crossings[crossing].id
        self._add(truth.CrossingOrdered(self._timers.now_ms, name, "closed" if is_closed else "open"))

    def aspect(self, signal: int, aspect: SignalState) -> None:
        if self._external_areas:
            self._add(truth.AspectShown(self._timers.now_ms, self._layout.signals[signal].id, _ASPECTS[aspect]))

    def detection(self, section: int, has_failed: bool) -> None:
        if self._external_areas:
            name = self._layout.sections[section].id
            self._add(truth.DetectionChanged(self._timers.now_ms, name, "failed" if has_failed else "sound"))

    def _follow_pace(self) -> None:
        if self._external_areas and self._pacing.lag_ms != self._lag_ms:
            self._lag_ms = self._pacing.lag_ms
            for area in self._external_areas:
                self._add(truth.AreaHandedOver(self._timers.now_ms, area, self._lag_ms))
