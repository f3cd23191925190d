"""Compares running with the timetable. Times at a call are worked out from the steps on either side of it."""

from dataclasses import dataclass

from blockpost.nodes.base import journal
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.dispatching.journey import Journey
from blockpost.nodes.dispatching.operations import TimingPoint
from blockpost.nodes.main.coverage import Sighting
from blockpost.nodes.main.forecasting import LEAST_CHANGE_MS
from blockpost.topology.model.layout import Layout

DEVIATION_S = 60  # a train's lateness is signalled each time it has changed by this much


@dataclass(slots=True)
class _Progress:
    next_call: int = 0
    stop: TimingPoint | None = None  # that it has not yet left
    signalled_s: int = 0


class Timings:
    def __init__(self, layout: Layout, timers: TimerQueue, outbox: Outbox) -> None:
        self._layout, self._timers, self._outbox = layout, timers, outbox
        self._trains: dict[Journey, _Progress] = {}

    def next_call(self, journey: Journey) -> int:
        return self._trains[journey].next_call if journey in self._trains else 0

    def stepped(self, journey: Journey, section: int, sighting: Sighting) -> None:
        """A time that a gap in the steps has hidden is left out, since any guess would make the train late."""
        if journey.is_off_path or not journey.operation:
            return
        progress = self._trains.get(journey) or self._trains.setdefault(journey, _Progress())
        calls, leg = journey.unit.calls, journey.allocations[0].leg
        if progress.stop and journey.operation > progress.stop.operation:
            stop, progress.stop = progress.stop, None
            number = calls[min(stop.call + 1, len(calls) - 1)].service.number
            if sighting is Sighting.IN_TURN:
                self._note(journey, stop, number, "departure", journey.started_s, calls[stop.call].departure_ms)
        for timing_point in leg.timing_points:
            place = leg.sections[-1] if timing_point.section is None else timing_point.section
            if (
                place == section
                and timing_point.call >= progress.next_call
                and timing_point.operation >= journey.operation
            ):
                call = calls[timing_point.call]
                *_, (start_s, _) = journey.forecast(0, range(journey.operation, timing_point.operation + 1))
                event: journal.TimingEvent = "arrival" if call.stops else "pass"
                if sighting is not Sighting.FOUND:
                    at_s = start_s - timing_point.early_s
                    self._note(journey, timing_point, call.service.number, event, at_s, call.due_ms)
                progress.next_call, progress.stop = timing_point.call + 1, timing_point if call.stops else None

    def forget(self, journey: Journey) -> None:
        self._trains.pop(journey, None)

    def _note(
        self,
        journey: Journey,
        timing_point: TimingPoint,
        train: str,
        event: journal.TimingEvent,
        at_s: float,
        due_ms: int | None,
    ) -> None:
        place, at_ms, progress = journey.unit.calls[timing_point.call].place, round(at_s) * 1000, self._trains[journey]
        track = None if timing_point.section is None else self._layout.sections[timing_point.section].track
        self._outbox.records.append(journal.Timing(at_ms, train, place, track, event, due_ms))
        if at_ms >= (now_ms := self._timers.now_ms) + LEAST_CHANGE_MS:  # so it is the call's last forecast too
            self._outbox.records.append(journal.Forecast(now_ms, train, place, track, at_ms, due_ms))
        if due_ms is not None and abs((late_s := (at_ms - due_ms) // 1000) - progress.signalled_s) >= DEVIATION_S:
            progress.signalled_s = late_s
            self._outbox.records.append(journal.Deviation(at_ms, train, place, late_s))
            self._outbox.log("info", "deviation", train=train, place=place, late_s=late_s)
