"""The train table of one area: ties each number to its sections, and publishes every change to it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal

from blockpost.ext import tracking
from blockpost.ext.tracking import UNKNOWN
from blockpost.nodes.base.wiring import comms_name, neighbours
from blockpost.nodes.comms.display import Display
from blockpost.nodes.comms.ports import Ports
from blockpost.nodes.comms.reported_steps import ReportedSteps
from blockpost.nodes.comms.reversals import Reversals
from blockpost.nodes.comms.terminations import Terminations
from blockpost.protocol import bus
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.timetable import Timetable

Berth = tuple[int, int, int]  # section, rear port, front port
News = Literal["approaching", "standing", "crossed", "withdrawn"]


class TrainTable:
    """Changes gather in `update`, for main. The neighbours are told at once."""

    def __init__(self, layout: Layout, timetable: Timetable, area: str, send: Callable[[str, bus.Body], None]) -> None:
        self.layout, self._send = layout, send
        self.ports = Ports(self.layout, area)
        self.core = self.ports.tracker()
        self.display, self.terminations = Display(self.layout), Terminations(layout, timetable)
        self.update = bus.Update(timetable.start_ms)
        self.reported = ReportedSteps()
        self.occupied_since: dict[int, int] = {}
        self.unsure: set[str] = set()  # trains whose place is known only from their order on a line
        self.on_arrival: Callable[[str, int], None] = lambda number, port: None  # from outside the area
        self._reversals = Reversals(self.layout, self.ports)
        self._neighbours = neighbours(self.layout, area)
        self._border_sections = {self.ports.section[port] for port in self.ports.foreign}
        self._numbers: dict[int, str] = {}
        self._handles: dict[str, int] = {}
        self._spare: list[int] = []
        self._expected: dict[int, str] = {}  # by port
        self._heads: dict[str, int] = {}  # the section that each last entered

    # Reading.

    def numbers(self) -> list[str]:
        return [number for number, handle in self._handles.items() if self.core.berths_of(handle)]

    def berths(self, number: str) -> list[Berth]:
        return self.core.berths_of(self._handles[number]) if number in self._handles else []

    def all_berths(self) -> Iterator[list[Berth]]:
        """Of each train that has any."""
        return filter(None, map(self.core.berths_of, self._handles.values()))

    def trains_in(self, section: int) -> list[str]:
        return [self._numbers[handle] for handle in self.core.trains_in(section)]

    def is_unexplained(self, section: int) -> bool:
        return section in self.occupied_since and not self.core.trains_in(section)

    # Changing.

    def expect(self, port: int, number: str | None) -> None:
        before = self._expected.pop(port, None)
        if number is not None:
            self._expected[port] = number
        self.core.expect(port, UNKNOWN if number is None else self._handle(number))
        if before is not None:
            self._release(before)

    def detect(self, section: int, is_occupied: bool) -> tuple[str | None, list[str], list[int]]:
        """Lets the core do what is certain. Returns who stepped, whose head has cleared, and the sections left."""
        stepped, headless, left = None, [], []
        is_at_border = section in self._border_sections and not is_occupied
        fronts = {number: self.berths(number)[-1][2] for number in self.trains_in(section)} if is_at_border else {}
        if not is_occupied:
            self.reported.cleared(section)
        events = self.core.change(section, is_occupied, self.update.stamp_ms)
        gone_out = {handle for kind, handle, _ in events if kind == tracking.EVENT_WENT_OUT} if len(events) > 1 else ()
        for kind, handle, where in events:
            if kind == tracking.EVENT_STEPPED:
                stepped = self._numbers[handle]
            elif kind == tracking.EVENT_LEFT:
                left.append(where)
                number = self._numbers[handle]
                if handle not in gone_out:
                    self.reported.left(number, where)
                self._left(number, where, fronts.get(number, UNKNOWN) if handle in gone_out else UNKNOWN)
            elif kind == tracking.EVENT_HEAD_CLEARED:
                headless.append(self._numbers[handle])
            elif kind == tracking.EVENT_WENT_OUT:
                self._forget(self._numbers[handle], is_gone=fronts.get(self._numbers[handle]) not in self.ports.foreign)
        return stepped, headless, left

    def publish_step(self, number: str) -> str:
        """For a step that the core has made. Returns the train's number, which may change there."""
        berths = self.berths(number)
        if len(berths) == 1:
            self.on_arrival(number, berths[0][1])
            self.reported.left_all_but(number, ())
        elif berths[-2][0] != self._heads.get(number):
            number = self.turned(number, berths[0][1])
        return self._entered(number, berths[-1], berths[-2][0] if len(berths) > 1 else None)

    def confirm(self, number: str, section: int) -> bool:
        """Publishes a train's step into a section, if it is certain and main has not had it. Returns whether it did."""
        if section not in self.occupied_since or number in self.unsure or self.reported.has(number, section):
            return False
        self.update.steps.append((number, self.layout.sections[section].id))
        self.reported.left_all_but(number, [berth[0] for berth in self.berths(number)])
        self.reported.add(number, section)
        return True

    def turned(self, number: str, old_front: int) -> str:
        """A train that reverses with a clear station track in front of it was in that track, unseen."""
        section = self.ports.section.get(old_front ^ 1) if old_front != UNKNOWN else None
        return number if section is None or section in self.occupied_since else self.reach(number, section)

    def put(self, number: str, berths: Sequence[Berth]) -> str:
        """Gives a train these berths, tail first. Returns its number, which may change there."""
        before = [section for section, _, _ in self.berths(number)]
        self.core.set_berths(self._handle(number), berths)
        if self.update.exits:  # they are read after steps, so one from earlier in this instant would undo the placing
            names = [number, *self.terminations.earlier_numbers(number)]
            regained = {(name, self.layout.sections[berth[0]].id) for name in names for berth in berths}
            self.update.exits[:] = [left for left in self.update.exits if left not in regained]
        previous = before[-1] if before else None
        for berth in berths:
            if berth[0] not in before:
                number, previous = self._entered(number, berth, previous), berth[0]
        for section in before:
            if all(section != berth[0] for berth in berths):
                self._left(number, section, UNKNOWN)
        self.update.display += self.display.head_in(number, berths[-1][0])
        return number

    def requeue(self, numbers: Sequence[str]) -> None:
        """Puts trains at the back of their sections' queues, in this order."""
        for number in numbers:
            berths = self.berths(number)
            self.core.set_berths(self._handles[number], [])
            self.core.set_berths(self._handles[number], berths)

    def remove(self, number: str, is_gone: bool = False, out_by: int = UNKNOWN) -> None:
        berths = self.berths(number)
        if number in self._handles:
            self.core.set_berths(self._handles[number], [])
        for section, _, _ in berths:
            self._left(number, section, out_by)
        self._forget(number, is_gone)

    def renumber(self, old: str, new: str, tell: bool = True) -> None:
        if tell:
            for peer in self._neighbours:
                self._send(peer, bus.Renumbered(self.update.stamp_ms, old, new))
        self.reported.renumber(old, new)
        if old in self._handles and new not in self._handles:
            self._handles[new] = handle = self._handles.pop(old)
            self._numbers[handle] = new
            self._heads[new] = self._heads.pop(old, UNKNOWN)
            self._reversals.renumber(old, new)
            self._expected = {port: new if number == old else number for port, number in self._expected.items()}
            self.update.display += self.display.renumber(old, new)

    def retell_neighbours(self) -> None:
        for section in self._border_sections:
            for number in self.trains_in(section):
                self._tell(
                    number, section, next(front for s, _, front in self.berths(number) if s == section), has_left=False
                )

    def _entered(self, number: str, berth: Berth, previous: int | None) -> str:
        section, rear, front = berth
        sections = self.layout.sections
        for passed in self._reversals.enter(number, rear):
            if self.terminations.ends_at(number, sections[passed].station):
                number = self.reach(number, passed)
                break
        if sections[section].station:
            self._reversals.forget(number)
        self._heads[number] = section
        if section not in self.ports.open_line:
            self.unsure.discard(number)
        if not self.confirm(number, section):
            self.update.queued.append((number, sections[section].id))
        self.update.display += self.display.head_in(number, section)
        if section in self._border_sections:
            self._tell(number, section, front, has_left=False)
        track = (sections[section].station, sections[section].track)
        is_same_track = previous is not None and (sections[previous].station, sections[previous].track) == track
        return number if is_same_track else self.reach(number, section)

    def reach(self, number: str, section: int) -> str:
        """A train has come to a section, seen or not. Returns its number, which the timetable may change there."""
        station = self.layout.sections[section].station
        if station:
            self._reversals.forget(number)
        new = self.terminations.arrive(number, station, section) if station else None
        if new is None or new in self._handles:
            return number
        self.renumber(number, new)
        return new

    def _left(self, number: str, section: int, out_by: int) -> None:
        self.update.exits.append((number, self.layout.sections[section].id))
        if section in self._border_sections:
            self._tell(number, section, out_by, has_left=True)

    def _tell(self, number: str, section: int, front: int, has_left: bool) -> None:
        own = self.layout.sections[section]
        for port in self.ports.of[section]:
            if port in self.ports.foreign:
                news: News
                if has_left:
                    news = "crossed" if port == front else "withdrawn"
                else:  # at a station it may yet reverse
                    news = "approaching" if port == front and own.station is None else "standing"
                peer = comms_name(self.layout.sections[self.ports.foreign[port]].area)
                self._send(peer, bus.Handover(self.update.stamp_ms, own.id, number, news))

    def _forget(self, number: str, is_gone: bool) -> None:
        self.update.display += self.display.cancel(number)
        self.update.gone += [number] * is_gone
        self.unsure.discard(number)
        self._heads.pop(number, None)
        self._reversals.forget(number)
        self._release(number)

    def _release(self, number: str) -> None:
        if number in self._handles and not self.berths(number) and number not in self._expected.values():
            self._spare.append(handle := self._handles.pop(number))
            del self._numbers[handle]

    def _handle(self, number: str) -> int:
        if number not in self._handles:
            self._handles[number] = handle = self._spare.pop() if self._spare else len(self._handles)
            self._numbers[handle] = number
        return self._handles[number]
