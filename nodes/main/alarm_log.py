"""The centre's alarms. Each is numbered when raised, and stays listed until it is both acknowledged and cleared."""

from dataclasses import dataclass

from blockpost.nodes.base import journal
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.protocol import bus

MOST_LISTED = 10_000


@dataclass(slots=True)
class _Listed:
    source: str
    alarm: bus.Alarm
    is_acknowledged: bool = False
    is_cleared: bool = False


class AlarmLog:
    def __init__(self, timers: TimerQueue, outbox: Outbox, last_id: int) -> None:
        self._timers, self._outbox = timers, outbox
        self._raised = last_id
        self._listed: dict[int, _Listed] = {}
        self._standing: dict[tuple[str, str, str], int] = {}

    def take(self, source: str, alarm: bus.Alarm) -> None:
        key = (source, alarm.kind, alarm.subject)
        if not alarm.is_cleared and key not in self._standing:
            self._raised += 1
            self._standing[key], self._listed[self._raised] = self._raised, _Listed(source, alarm)
            self._record(self._raised, "raised")
            self._outbox.log("warning", "alarm", id=self._raised, kind=alarm.kind, text=alarm.text)
        elif alarm.is_cleared and key in self._standing:
            identifier = self._standing.pop(key)
            self._listed[identifier].is_cleared = True
            self._record(identifier, "cleared")
            if len(self._listed) > MOST_LISTED:  # with nobody to acknowledge them, only the journal keeps them
                self._listed.pop(identifier, None)

    def standing(self, source: str) -> list[bus.Alarm]:
        return [self._listed[identifier].alarm for key, identifier in self._standing.items() if key[0] == source]

    def acknowledge(self, which: str) -> str | None:
        """Takes an alarm's number, or ALL. Returns the reason for refusing."""
        waiting = [
            key for key, listed in self._listed.items() if not listed.is_acknowledged and which in ("ALL", str(key))
        ]
        for identifier in waiting:
            self._listed[identifier].is_acknowledged = True
            self._record(identifier, "acknowledged")
        return None if waiting or which == "ALL" else f"no alarm {which} is waiting to be acknowledged"

    def _record(self, identifier: int, state: journal.AlarmState) -> None:
        listed = self._listed[identifier]
        alarm, now_ms = listed.alarm, self._timers.now_ms
        self._outbox.records.append(
            journal.Alarm(now_ms, identifier, state, listed.source, alarm.kind, alarm.subject, alarm.text)
        )
        if listed.is_acknowledged and listed.is_cleared:
            del self._listed[identifier]
