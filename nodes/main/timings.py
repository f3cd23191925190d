"""Compares running with the timetable. Times at a call are worked out from the steps on either side of it."""

from dataclasses import dataclass

from blockpost.nodes.dispatching.journey import Journey
from blockpost.nodes.dispatching.operations import Meeting
from blockpost.nodes.main.outlook import LEAST_CHANGE_MS
from blockpost.nodes.node import Node

DEVIATION_S = 60  # a train's lateness is signalled each time it has changed by this much


@dataclass(slots=True)
class _Progress:
    next_call: int = 0
    stop: Meeting | None = None  # that it has not yet left
    signalled_s: int = 0


class Timings:
    def __init__(self, node: Node) -> None:
        self._node, self._layout = node, node.setup.scenario.layout
        self._trains: dict[Journey, _Progress] = {}

    def next_call(self, journey: Journey) -> int:
        return self._trains[journey].next_call if journey in self._trains else 0

    def stepped(self, journey: Journey, section: int) -> None:
        if journey.is_astray or not journey.operation:
            return
        progress = self._trains.get(journey) or self._trains.setdefault(journey, _Progress())
        calls, leg = journey.unit.calls, journey.grants[0].leg
        if progress.stop and journey.operation > progress.stop.operation:
            stop, progress.stop = progress.stop, None
            number = calls[min(stop.call + 1, len(calls) - 1)].service.number
            self._note(journey, stop, number, "departure", journey.started_s, calls[stop.call].departure_ms)
        for meeting in leg.meetings:
            place = leg.sections[-1] if meeting.section is None else meeting.section
            if place == section and meeting.call >= progress.next_call and meeting.operation >= journey.operation:
                call = calls[meeting.call]
                *_, (start_s, _) = journey.forecast(0, range(journey.operation, meeting.operation + 1))
                event = "arrival" if call.stops else "pass"
                self._note(journey, meeting, call.service.number, event, start_s - meeting.early_s, call.due_ms)
                progress.next_call, progress.stop = meeting.call + 1, meeting if call.stops else None

    def forget(self, journey: Journey) -> None:
        self._trains.pop(journey, None)

    def _note(
        self, journey: Journey, meeting: Meeting, train: str, event: str, at_s: float, due_ms: int | None
    ) -> None:
        place, at_ms, progress = journey.unit.calls[meeting.call].place, round(at_s) * 1000, self._trains[journey]
        track = None if meeting.section is None else self._layout.sections[meeting.section].track
        self._node.outbox.records.append(("timings", (at_ms, train, place, track, event, due_ms)))
        if at_ms >= (now_ms := self._node.agenda.now_ms) + LEAST_CHANGE_MS:  # so it is the call's last forecast too
            self._node.outbox.records.append(("forecasts", (now_ms, train, place, track, at_ms, due_ms)))
        if due_ms is not None and abs((late_s := (at_ms - due_ms) // 1000) - progress.signalled_s) >= DEVIATION_S:
            progress.signalled_s = late_s
            self._node.outbox.records.append(("deviations", (at_ms, train, place, late_s)))
            self._node.log("info", "deviation", train=train, place=place, late_s=late_s)
