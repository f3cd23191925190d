"""The records of the journal that still matter. A new snapshot that takes those records comes to the same state.

So main's snapshot for a late client, what that client knows, and a moment of a replay are all one thing.
"""

from collections import deque
from collections.abc import Iterator
from copy import copy
from typing import Self, TypeVar, get_args

from blockpost.nodes.base import journal
from blockpost.nodes.base.records import Record
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.railway_time import HOUR_MS

HISTORY_MS = 3 * HOUR_MS
MOST_COMMANDS = 200
MOST_CLEARED_ALARMS = 200  # that wait only to be acknowledged

K = TypeVar("K")
R = TypeVar("R", bound=Record)


class JournalSnapshot:
    def __init__(self, layout: Layout) -> None:
        self._areas = {section.id: section.area for section in layout.sections}
        # The latest records, in order.
        self.steps = deque[journal.DescriberStep]()
        self.timings = deque[journal.Timing]()
        self.commands = deque[journal.Command](maxlen=MOST_COMMANDS)
        self.outcomes = deque[journal.Outcome](maxlen=MOST_COMMANDS)
        self.modes = deque[journal.ModeChange](maxlen=1)
        self.plug_in = deque[journal.PlugInPlan](maxlen=1)
        # The records that are still in force.
        self.states: dict[tuple[str, str], journal.State] = {}  # by kind and element
        self.crossings: dict[str, journal.CrossingChange] = {}
        self.offers: dict[str, journal.Offer] = {}  # by train
        self.forecasts: dict[tuple[str, str | None, int | None], journal.Forecast] = {}  # by train, place and due time
        self.questions: dict[tuple[str, int], journal.Question] = {}
        self.conflicts: dict[frozenset[str], journal.Conflict] = {}
        self.proposals: dict[int, journal.Proposal] = {}
        self.alarms: dict[tuple[int, journal.AlarmState], journal.Alarm] = {}
        # By area as well as train, since two areas' news of one train may come in either order.
        self.display: dict[tuple[str | None, str], journal.BerthChange] = {}

    def take(self, record: Record) -> None:
        match record:
            case journal.State():
                self.states[record.kind, record.element] = record
            case journal.CrossingChange():
                self.crossings[record.crossing] = record
            case journal.DescriberStep():
                _append(self.steps, record)
                self.offers.pop(record.train, None)
            case journal.BerthChange():
                self.offers.pop(record.train, None)
                _keep(self.display, (self._areas.get(record.berth), record.train), record, record.operation != "cancel")
            case journal.Timing():
                _append(self.timings, record)
                oldest_ms = record.at_ms - HOUR_MS
                for key in [key for key, forecast in self.forecasts.items() if forecast.expected_ms < oldest_ms]:
                    del self.forecasts[key]
            case journal.Forecast():
                self.forecasts[record.train, record.place, record.due_ms] = record
            case journal.Command():
                self.commands.append(record)
            case journal.Outcome():
                self.outcomes.append(record)
            case journal.ModeChange():
                self.modes.append(record)
            case journal.PlugInPlan():
                self.plug_in.append(record)
            case journal.Offer():
                self.offers[record.train] = record
            case journal.Question():
                _keep(self.questions, (record.area, record.id), record, record.state == "asked")
            case journal.Conflict():
                _keep(self.conflicts, frozenset((record.first, record.second)), record, record.state != "over")
            case journal.Proposal():
                _keep(self.proposals, record.id, record, record.state == "proposed")
            case journal.Alarm():
                self._take_alarm(record)

    def _take_alarm(self, record: journal.Alarm) -> None:
        """An alarm has a record for each thing that has happened to it, until it is both acknowledged and cleared."""
        alarms, number = self.alarms, record.id
        alarms[number, record.state] = record
        over = [other.id for other in alarms.values() if other.state == "cleared"][:-MOST_CLEARED_ALARMS]
        is_dropped = (number, "raised") not in alarms
        if is_dropped or ((number, "acknowledged") in alarms and (number, "cleared") in alarms):
            over.append(number)
        for key in [(old, state) for old in over for state in get_args(journal.AlarmState)]:
            alarms.pop(key, None)

    def standing_alarms(self) -> list[journal.Alarm]:
        """Those that have not been cleared, oldest first."""
        return [one for one in self.alarms.values() if one.state == "raised" and (one.id, "cleared") not in self.alarms]

    def berths(self) -> dict[str, journal.BerthChange]:
        """The latest berth of each train number that is shown."""
        return {shown.train: shown for shown in sorted(self.display.values(), key=lambda shown: shown.at_ms)}

    def records(self) -> Iterator[Record]:
        """Offers come last, since a step or a berth of the same train would take them out."""
        for latest in (self.steps, self.timings, self.commands, self.outcomes, self.modes, self.plug_in):
            yield from latest
        in_force = (self.states, self.forecasts, self.questions, self.conflicts, self.proposals, self.alarms)
        for records in (*in_force, self.crossings, self.display, self.offers):
            yield from records.values()

    def copy(self) -> Self:
        twin = copy(self)
        vars(twin).update((name, copy(records)) for name, records in vars(self).items())
        return twin


def _append(history: deque[R], record: R) -> None:
    history.append(record)
    while history[0].at_ms < record.at_ms - HISTORY_MS:
        history.popleft()


def _keep(records: dict[K, R], key: K, record: R, is_in_force: bool) -> None:
    if is_in_force:
        records[key] = record
    else:
        records.pop(key, None)
