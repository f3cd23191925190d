"""The field's record of what really happened. The centre never sees it; a run is scored against it."""

from blockpost.nodes.node import Agenda, Outbox
from blockpost.topology.layout import Layout
from blockpost.topology.timetable import Call


class Truth:
    def __init__(self, layout: Layout, agenda: Agenda, outbox: Outbox) -> None:
        self._layout, self._agenda, self._outbox = layout, agenda, outbox

    def _event(self, kind: str, subject: str | None, unit: str | None, value: str | None = None) -> None:
        self._outbox.records.append(("events", (self._agenda.now_ms, kind, subject, unit, value, None, None, None)))

    def entered(self, unit: str, train: str, step: int, speed_mps: float) -> None:
        way = self._layout.steps[step]
        section = self._layout.sections[way.section].id
        row = (self._agenda.now_ms, "enter", section, unit, train, way.element, way.end, round(speed_mps, 3))
        self._outbox.records.append(("events", row))

    def left(self, unit: str, section: int) -> None:
        self._event("leave", self._layout.sections[section].id, unit)

    def train(self, unit: str, what: str) -> None:
        """It has "appeared", been "placed", "reversed", been "stabled" or "left"."""
        self._event("train", None, unit, what)

    def points(self, points: int, position: str) -> None:
        self._event("points", self._layout.points[points].id, None, position)

    def signal(self, signal: int, what: str) -> None:
        """It shows "proceed" or "stop", or has been "replaced" to stop by an operator or a fault."""
        self._event("signal", self._layout.signals[signal].id, None, what)

    def call(self, unit: str, call: Call, track: str | None) -> None:
        service = call.service
        row = (self._agenda.now_ms, unit, service.number, service.priority, call.place, track, call.action.value)
        self._outbox.records.append(("calls", (*row, call.due_ms, call.ends_service)))
