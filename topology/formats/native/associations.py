"""Works out which trains join and divide where, in what order, and what each is then made of."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from blockpost.topology.errors import Diagnostics, some
from blockpost.topology.formats.native.schema import Row
from blockpost.topology.formats.native.stock import Formations, Parts
from blockpost.topology.formats.native.units import Working
from blockpost.topology.model.railway_time import DAY_MS, MINUTE_MS, format_time, to_ms
from blockpost.topology.model.timetable import Action, Call, FormationChange, Partner

_READY_BEFORE_JOINER_MS = 5 * MINUTE_MS  # for a train that starts where it is joined, and has no time for that


@dataclass(eq=False, slots=True)
class Stay:
    """One train's stop at a join or a division. The stays of one platform form a tree, from the first to arrive."""

    working: Working
    index: int  # of the call
    row: Row | None = None  # the one that ties it to the stay above: a joiner's last, or the one that divides
    is_joiner: bool = False
    parent: "Stay | None" = None  # of a portion
    changes: list["Stay"] = field(default_factory=list)  # its joiners and its portion, in order
    is_at_front: bool = False  # of the train above, as that arrived
    goes_back: bool = False  # a portion that faces the other way from its parent

    @property
    def call(self) -> Call:
        return self.working.unit.calls[self.index]

    @property
    def partner(self) -> Partner:
        return Partner(self.working.unit.id, self.index)

    @property
    def length_m(self) -> float:
        return self.working.unit.stock_before(self.index).length_m

    @property
    def name(self) -> str:
        return f"train {self.call.service.number!r}"

    @property
    def source(self) -> str:
        return self.row.source if self.row else self.call.source

    @property
    def arrival_ms(self) -> int:
        """As booked, or else the last time that is booked before it."""
        stay = self
        while stay.parent:
            stay = stay.parent
        unit = stay.working.unit
        earlier = (ms for call in reversed(unit.calls[: stay.index]) for ms in (call.departure_ms, call.due_ms))
        return next(ms for ms in (stay.call.arrival_ms, *earlier, unit.entry_ms) if ms is not None)

    @property
    def departure_ms(self) -> int:
        booked_ms = self.call.departure_ms
        return self.arrival_ms + to_ms(self.call.min_dwell_s) if booked_ms is None else booked_ms

    def tree(self) -> list["Stay"]:
        stays = [self]
        for stay in stays:
            stays += stay.changes
        return stays


class Associations:
    """`meetings` has the first stay of each tree, in an order that follows every train's day."""

    def __init__(self, workings: list[Working], formations: Formations, diagnostics: Diagnostics) -> None:
        self._workings, self._formations, self._diagnostics = workings, formations, diagnostics
        self._by_number = {call.service.number: working for working in workings for call in working.unit.calls}
        self._by_number.update((working.unit.id, working) for working in workings)
        self._stays: dict[Working, dict[int, Stay]] = defaultdict(dict)
        self._parts: dict[Working, list[Parts]] = {}  # on the way to each call so far
        self.meetings: list[Stay] = []

    @property
    def exist(self) -> bool:
        return any(working.divisions or working.joins for working in self._workings)

    def resolve(self) -> None:
        """Trains that are missing have errors of their own."""
        errors = len(self._diagnostics.errors)
        hosts: dict[Stay, Stay] = {}
        for working in self._workings:
            for index, row in working.divisions.items():
                if (portion := self._by_number.get(row.divides_into or "")) and portion.parent is row:
                    self._divide(self._stay(working, index), self._stay(portion, 0), row)
        for working in self._workings:
            if working.joins and (found := self._find_host(working, *working.joins)):
                hosts[found[0]] = found[1]
        for joiner in hosts:
            self._join(joiner, hosts)
        if len(self._diagnostics.errors) == errors:
            self._put_in_order()

    def _stay(self, working: Working, index: int) -> Stay:
        return self._stays[working].setdefault(index, Stay(working, index))

    def _divide(self, parent: Stay, portion: Stay, row: Row) -> None:
        portion.row, portion.parent = row, parent
        parent.changes.append(portion)
        if portion.call.departure_ms is not None and portion.departure_ms < parent.arrival_ms:
            cause = f"{portion.name} leaves at {format_time(portion.departure_ms)}, before {parent.name} brings it"
            self._diagnostics.error(portion.call.source, f"{cause} at {format_time(parent.arrival_ms)}; book it later")

    def _find_host(self, working: Working, number: str, row: Row) -> tuple[Stay, Stay] | None:
        if (host := self._by_number.get(number)) is None:
            return None
        joiner = self._stay(working, len(working.unit.calls) - 1)
        calls, place = host.unit.calls, joiner.call.place
        stops = [
            Stay(host, index)
            for index, call in enumerate(calls)
            if call.stops and number in [later.service.number for later in calls[index : index + 2]]
        ]
        there = [stop for stop in stops if stop.call.place == place]
        if host is working:
            cause = f"{joiner.name} and train {number!r} are the same stock; name another train"
        elif joiner.changes:
            cause = f"{joiner.name} cannot divide as it joins; put divides_into on the stop of train {number!r}"
        elif joiner.index == 0 and working.first.place == place:
            cause = f"{joiner.name} must arrive from elsewhere to join; give it an earlier row, or start both as one"
        elif not there:
            places = some(dict.fromkeys(repr(stop.call.place) for stop in stops), 10) or "none"
            cause = f"train {number!r} does not stop at {place!r}, where {joiner.name} joins it; its stops are {places}"
        else:
            at_ms = joiner.arrival_ms
            nearest = min(there, key=lambda stop: max(stop.arrival_ms - at_ms, at_ms - stop.departure_ms))
            joiner.row, joiner.is_joiner = row, True
            return joiner, self._stay(host, nearest.index)
        self._diagnostics.error(row.source, cause)
        return None

    def _join(self, joiner: Stay, hosts: dict[Stay, Stay]) -> None:
        """A train that joins a joiner joins the train that they have both become."""
        chain = [joiner, named := hosts[joiner]]
        while (above := hosts.get(chain[-1])) and above not in chain:
            chain.append(above)
        host, arrives = chain[-1], f"{joiner.name} arrives at {format_time(joiner.arrival_ms)}"
        starts_there = host.index == 0 and host.working.first.place == host.call.place and not host.parent
        if starts_there and host.call.arrival_ms is None:
            ready_ms = min(host.working.unit.entry_ms, max(0, joiner.arrival_ms - _READY_BEFORE_JOINER_MS))
            host.working.unit = replace(host.working.unit, entry_ms=ready_ms)
        is_far = abs(joiner.arrival_ms - named.arrival_ms) > DAY_MS // 2
        if above:
            cause = f"{joiner.name} joins trains that join it in turn; leave joins off the first to arrive"
        elif joiner.call.arrival_ms is not None and joiner.arrival_ms < named.arrival_ms:
            remedy = "past midnight, write 24:30 for 00:30" if is_far else "the later train must join the earlier"
            cause = f"{arrives}, before {named.name} is there at {format_time(named.arrival_ms)}; {remedy}"
        elif host.call.departure_ms is not None and host.departure_ms < joiner.arrival_ms:
            remedy = "past midnight, write 24:30 for 00:30" if is_far else "book that train to wait for it"
            cause = f"{arrives}, after {host.name} has left at {format_time(host.departure_ms)}; {remedy}"
        else:
            host.changes.append(joiner)
            # A portion is detached last, unless it is booked to leave before a joiner comes.
            host.changes.sort(key=lambda s: (s.arrival_ms, 0) if s.is_joiner else (s.departure_ms, 1))
            return
        self._diagnostics.error(joiner.source, cause)

    def _put_in_order(self) -> None:
        firsts = [stay for stays in self._stays.values() for stay in stays.values() if stay.row is None]
        meeting_of = {stay: first for first in firsts for stay in first.tree()}
        order = TopologicalSorter[Stay](dict.fromkeys(firsts, ()))
        circle: list[Stay] = [
            stay for stays in self._stays.values() for stay in stays.values() if stay not in meeting_of
        ]
        if not circle:
            for stays in self._stays.values():
                for earlier, later in pairwise(sorted(stays)):
                    order.add(meeting_of[stays[later]], meeting_of[stays[earlier]])
            try:
                self.meetings = list(order.static_order())
                return
            except CycleError as error:
                circle = [stay for first in error.args[1] for stay in first.tree()]
        names = some(dict.fromkeys(repr(stay.call.service.number) for stay in circle))
        source = next(stay.source for stay in circle if stay.row)
        self._diagnostics.error(
            source, f"trains {names} wait for each other in a circle; take out a join or a division"
        )

    # Formations.

    def form_trains(self, are_ends_known: bool) -> None:
        """Gives every call its stock. The order of the parts is right only once the trains have their places."""
        self._parts = {working: [working.parts] for working in self._workings}
        if not all(self._form(first, are_ends_known) for first in self.meetings):
            return
        for working in self._workings:
            if self._parts_before(working, len(working.unit.calls)):
                self._check_later_stock(working)
            if working in self._stays:
                self._write_formations(working)

    def _parts_before(self, working: Working, index: int) -> Parts:
        known = self._parts[working]
        while len(known) <= index:
            known.append(_leaving(known[-1], working.unit.calls[len(known) - 1]))
        return known[index]

    def _form(self, stay: Stay, are_ends_known: bool) -> bool:
        working, changes = stay.working, []
        parts = self._parts_before(working, stay.index)
        for other in stay.changes:
            if other.is_joiner:
                added = self._parts_before(other.working, other.index)
                parts = added[::-1] + parts if other.is_at_front else parts + added
            else:
                parts = self._detach(stay, other, parts, are_ends_known)
            if (stock := self._formations.stock(parts)) is None or not self._form(other, are_ends_known):
                return False
            changes.append(FormationChange(other.partner, other.is_joiner, other.is_at_front, stock))
        working.change_call(stay.index, replace(stay.call, changes=tuple(changes)))
        self._parts[working].append(_leaving(parts, stay.call))
        return True

    def _detach(self, parent: Stay, portion: Stay, parts: Parts, are_ends_known: bool) -> Parts:
        """What is left of a train. Nothing is, after an error."""
        taken, whole = portion.working.parts, f"{parent.name}, which is {'+'.join(parts)!r} at {parent.call.place!r}"
        if not taken and len(set(parts)) == 1:
            taken = parts[:1]
        source, takes = portion.working.first.source, f"{portion.name} takes {'+'.join(taken)!r}"
        if len(parts) == 1:
            source, cause = portion.source, f"{whole}, cannot divide; give it a formation, as {parts[0]}+{parts[0]}"
        elif not taken:
            cause = f"{portion.name} needs a stock, to say what it takes from {whole}"
        elif not Counter(taken) <= Counter(parts):
            cause = f"{takes}, but that is no part of {whole}; correct the stock of one of them"
        elif len(taken) == len(parts):
            cause = f"{takes}, which leaves nothing of {whole}; give it less, or use continues_as"
        else:
            left = list(parts if portion.is_at_front else reversed(parts))
            if Counter(end := left[: len(taken)]) == Counter(taken):
                taken = tuple(end if portion.is_at_front else reversed(end))
            elif are_ends_known:
                cause = f"{takes}, which is not at that end of {whole}; it is run as if marshalled to suit"
                self._diagnostics.warn(source, cause)
            for part in taken:
                left.remove(part)
            self._parts[portion.working] = [taken[::-1] if portion.goes_back else taken]
            return tuple(left if portion.is_at_front else reversed(left))
        self._diagnostics.error(source, cause)
        return ()

    def _check_later_stock(self, working: Working) -> None:
        for index, named, head in working.later_stock:
            arriving, leaving = self._parts[working][index : index + 2]
            if named and sorted(named) not in (sorted(arriving), sorted(leaving)):
                cause = f"it continues train {working.unit.id!r}, so its stock is {'+'.join(leaving)!r}"
                self._diagnostics.error(head.source, cause)

    def _write_formations(self, working: Working) -> None:
        if (stock := self._formations.stock(self._parts[working][0])) is None:
            return
        calls, formation = [], None
        for call in working.unit.calls:
            calls.append(replace(call, formation=formation))
            formation = call.changes[-1].stock if call.changes else formation
        working.unit = replace(working.unit, stock=stock, calls=tuple(calls))


def _leaving(parts: Parts, call: Call) -> Parts:
    return parts[::-1] if call.action is Action.REVERSE else parts
