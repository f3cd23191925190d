"""Turns TS2's SPLIT and JOIN into divisions and joins.

Neither action names the other train: TS2 leaves that to its player. So a rear portion is given a service that starts
there and has no train, and a JOIN takes the train that is booked to stand in the same platform at the time.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import NamedTuple

from blockpost.topology.formats.native.schema import Row
from blockpost.topology.formats.ts2 import file
from blockpost.topology.formats.ts2.workings import Duty, Working
from blockpost.topology.model.railway_time import following, format_time, parse_time

SPLIT, JOIN = "SPLIT", "JOIN"
ActionKey = tuple[str, str]  # a service's code, and one of those two


class _Stay(NamedTuple):
    """A train's stop. One that ends a service and starts the next is a single stay."""

    duty: Duty
    row: Row
    arrival_ms: int
    departure_ms: float  # in TS2, a train that has no further service stands for ever


@dataclass
class Made:
    rows: dict[ActionKey, list[Row]] = field(default_factory=lambda: defaultdict(list))  # that each action concerns
    joining: list[Row] = field(default_factory=list)  # the stops at which a train joins or is joined
    handed_over: list[Row] = field(default_factory=list)  # where a train takes on its joiner's next service


class Associations:
    def __init__(
        self,
        simulation: file.Simulation,
        workings: list[Working],
        duties_from: Callable[[str, int], list[Duty]],
        note: Callable[[str, str], None],
    ) -> None:
        """`duties_from` gives a service and those that follow it, on the day of a time. Portions join `workings`."""
        self._simulation, self._workings, self._duties_from, self._note = simulation, workings, duties_from, note
        self._working_of: dict[Duty, Working] = {}
        self._calling_at: dict[str, list[Duty]] = defaultdict(list)
        self._due: list[tuple[int, int, Duty]] = []
        self._order = count()
        self._hosts: set[Duty] = set()  # that are joined at their last stop
        taken = {train.service_code for train in simulation.trains}
        for service in simulation.services.values():
            taken.update(action.parameter for action in service.actions("SET_SERVICE"))
        self._without_train = {
            code: own for code, own in simulation.services.items() if code not in taken and own.lines
        }
        self.made = Made()

    def resolve(self, refused: Mapping[ActionKey, str]) -> None:
        """In the order of the day, since what a train can leave behind depends on what has joined it."""
        for working in [*self._workings]:
            self._add(working)
        while self._due:
            duty = heappop(self._due)[2]
            is_reversed, done = False, set[str]()
            for action in duty.actions:
                kind = action.action_code
                is_reversed ^= kind == "REVERSE"
                if kind not in (SPLIT, JOIN) or duty not in self._working_of:
                    continue
                if (duty.code, kind) in refused:
                    cause: str | None = f"it cannot be run ({refused[duty.code, kind]})"
                elif kind in done:
                    cause = "a service has it more than once, after the first"
                elif (stay := self._last_stay(duty)) is None:
                    cause = "the last line is no stop"
                else:
                    cause = self._split(stay, action, is_reversed) if kind == SPLIT else self._join(stay, action)
                done.add(kind)
                if cause:
                    self._note(f"{kind} is ignored where {cause}", duty.code)

    def _add(self, working: Working) -> None:
        self._working_of.update(dict.fromkeys(working.duties, working))
        for duty in working.duties:
            for place in dict.fromkeys(row.place for row in duty.rows):
                self._calling_at[place].append(duty)
            if kinds := {action.action_code for action in duty.actions} & {SPLIT, JOIN}:
                times = (duty.rows[-1].departure,) if JOIN in kinds else ()
                at_ms = max([self._arrival_ms(duty, len(duty.rows) - 1), *(parse_time(t) for t in times if t)])
                heappush(self._due, (at_ms, next(self._order), duty))

    # Where and when trains stand.

    def _later(self, duty: Duty) -> list[Duty]:
        duties = self._working_of[duty].duties
        return duties[duties.index(duty) + 1 :]

    def _arrival_ms(self, duty: Duty, index: int) -> int:
        """As booked, or else the last time that is booked before it."""
        duties, row = self._working_of[duty].duties, duty.rows[index]
        earlier = [*(row for other in duties[: duties.index(duty)] for row in other.rows), *duty.rows[:index]]
        times = (row.arrival, *(text for row in reversed(earlier) for text in (row.departure, row.arrival)))
        return parse_time(next(filter(None, times), row.departure or "0:00"))

    def _stays(self, duty: Duty, place: str) -> Iterator[_Stay]:
        duties = self._working_of[duty].duties
        before = duties[: duties.index(duty)]
        for index, row in enumerate(duty.rows):
            is_second_half = index == 0 and bool(before) and before[-1].rows[-1].place == place
            if row.place != place or row.action not in ("stop", "reverse") or is_second_half:
                continue
            arrival_ms, leaving = self._arrival_ms(duty, index), [row]
            later = self._later(duty) if row is duty.rows[-1] else None
            if later and later[0].rows[0].place == place:
                leaving.append(later[0].rows[0])
            times_ms = [parse_time(own.departure) for own in leaving if own.departure]
            yield _Stay(duty, row, arrival_ms, inf if later == [] else max(times_ms, default=arrival_ms))

    def _last_stay(self, duty: Duty) -> _Stay | None:
        last, lines = duty.rows[-1], self._simulation.services[duty.code].lines
        if not lines or lines[-1].place_code != last.place or last.action not in ("stop", "reverse"):
            return None
        at_ms = self._arrival_ms(duty, len(duty.rows) - 1)
        stays = (stay for stay in self._stays(duty, last.place) if stay.row is last)
        return next(stays, _Stay(duty, last, at_ms, parse_time(last.departure) if last.departure else at_ms))

    def _parts(self, duty: Duty) -> list[str]:
        """Of the train as it stands at the end of a duty, before it reverses there."""
        working = self._working_of[duty]
        parts = [*working.parts]
        for own in working.duties[: working.duties.index(duty) + 1]:
            parts = (parts + own.gained)[::-1]
            for part in own.portion.parts if own.portion else ():
                parts.remove(part)
            if own is duty or own.rows[-1].action != "reverse":
                parts.reverse()
        return parts

    # Dividing.

    def _split(self, stay: _Stay, action: file.PostAction, is_reversed: bool) -> str | None:
        """Returns why not."""
        duty, parts = stay.duty, self._parts(stay.duty)[:: -1 if is_reversed else 1]
        if duty.host:
            return "the train has joined another"
        if len(parts) < 2:
            return "the train's type has no elements to divide"
        if action.parameter not in map(str, range(1, len(parts))):
            return "its parameter is not the number of an element with another behind it"
        rear = parts[int(action.parameter) :]
        if code := self._portion_service(stay, rear):
            del self._without_train[code]
            self._note("SPLIT names no service, so the rear portion takes one that starts there and has no train", code)
            duties = self._duties_from(code, stay.arrival_ms)
        else:
            self._note("no service is left for the rear portion of a SPLIT, so it is stabled", duty.code)
            row = Row(train="", place=stay.row.place, action="stop", source=f"{stay.row.source}, rear portion")
            duties = [Duty(f"{duty.code}-rear", [row], [])]
        first = duties[0].rows[0]
        first.track = first.track or stay.row.track
        if first.departure is None and first.arrival is None:
            first.arrival = format_time(stay.arrival_ms)
        duty.portion = portion = Working(duties, rear, is_formation=True)
        self._working_of[duty].is_formation = True
        self._workings.append(portion)
        self._add(portion)
        self.made.rows[duty.code, SPLIT] += [stay.row, first]
        return None

    def _portion_service(self, stay: _Stay, rear: list[str]) -> str | None:
        """The next to start from that track, of those planned for such a train, or else of those with no plan."""
        found = []
        for code, service in self._without_train.items():
            line, planned = service.lines[0], str(service.planned_train_type or "")
            is_here = line.place_code == stay.row.place and _may_be_one(line.track_code or None, stay.row.track)
            if is_here and line.must_stop and (not planned or sorted(self._simulation.units(planned)) == sorted(rear)):
                try:
                    text = line.scheduled_departure_time or line.scheduled_arrival_time
                    at_ms = following(parse_time(text), stay.arrival_ms) if text else stay.arrival_ms
                except ValueError:
                    continue  # the service is then reported as one that no train runs
                if at_ms >= stay.arrival_ms:
                    found.append((not planned, at_ms, code))
        return min(found)[2] if found else None

    # Joining.

    def _join(self, own: _Stay, action: file.PostAction) -> str | None:
        """Returns why not. The later of the two trains couples to the earlier, whichever has the action."""
        is_ahead = action.parameter.lower() == "ahead"
        is_joined = own.duty in self._hosts
        if own.duty.host or (is_joined and not is_ahead):
            return None  # the other train's JOIN has done it
        found = [s for s in self._beside(own) if s.arrival_ms <= own.arrival_ms or (_ends_duty(s) and not is_joined)]
        if not found:
            return None if is_joined else "no other train is booked to stand there with it"
        other = min(
            found,
            key=lambda stay: (
                stay.row.track != own.row.track,
                (stay.arrival_ms <= own.arrival_ms) != is_ahead,
                abs(stay.arrival_ms - own.arrival_ms),
            ),
        )
        host, joiner = (other, own) if other.arrival_ms <= own.arrival_ms else (own, other)
        if any(duty.gained or duty.host or duty.portion for stay in (host, joiner) for duty in self._later(stay.duty)):
            return "a later service of either train is booked to join or divide before it"
        host.duty.gained += self._parts(joiner.duty)
        joiner.duty.host = host.duty
        if _ends_duty(host):
            self._hosts.add(host.duty)
        self._working_of[host.duty].is_formation = self._working_of[joiner.duty].is_formation = True
        self._go_on_as_one(host, joiner, prefers_joiner=joiner is own)
        self.made.rows[own.duty.code, JOIN] += [host.row, joiner.row]
        self.made.joining += [host.row, joiner.row]
        return None

    def _beside(self, own: _Stay) -> Iterator[_Stay]:
        """The other trains that are booked into a train's platform while it is there."""
        for duty in self._calling_at[own.row.place]:
            if self._working_of.get(duty) in (None, self._working_of[own.duty]):
                continue
            for stay in self._stays(duty, own.row.place):
                is_gone = duty.host is not None and _ends_duty(stay)
                is_portion = own.duty.portion is self._working_of[duty]
                meets = stay.arrival_ms <= own.departure_ms and own.arrival_ms <= stay.departure_ms
                if meets and not is_gone and not is_portion and _may_be_one(stay.row.track, own.row.track):
                    yield stay

    def _go_on_as_one(self, host: _Stay, joiner: _Stay, prefers_joiner: bool) -> None:
        """Only one of them keeps its later services: the one in mid-service, or else the one with the action."""
        theirs, ours = self._later(joiner.duty), self._later(host.duty)
        working = self._working_of[host.duty]
        del self._working_of[joiner.duty].duties[len(self._working_of[joiner.duty].duties) - len(theirs) :]
        is_same = bool(ours and theirs) and ours[0].code == theirs[0].code
        if theirs and _ends_duty(host) and (not ours or (prefers_joiner and not is_same)):
            working.duties[len(working.duties) - len(ours) :] = theirs
            self._working_of.update(dict.fromkeys(theirs, working))
            host.row.action, dropped = joiner.row.action, ours
            self.made.handed_over.append(host.row)
        else:
            dropped = theirs
        for duty in dropped:
            del self._working_of[duty]
        if dropped and not is_same:
            self._note("two trains that JOIN can go on as only one service, so the other is left out", dropped[0].code)
        if _ends_duty(host):  # it waits for its joiner, whenever its own service was to end
            times_ms = [parse_time(text) for text in (host.row.departure, joiner.row.departure) if text]
            host.row.departure = format_time(max(*times_ms, joiner.arrival_ms)) if times_ms else None
        joiner.row.action, joiner.row.departure = "stop", None
        if joiner.row.arrival is None:
            joiner.row.arrival = format_time(joiner.arrival_ms)


def _ends_duty(stay: _Stay) -> bool:
    return stay.row is stay.duty.rows[-1]


def _may_be_one(track: str | None, other: str | None) -> bool:
    return track == other or None in (track, other)
