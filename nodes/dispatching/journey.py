"""What main knows of one physical train: where its head is among its operations, and what it has been given."""

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

from blockpost.ext.scheduling.problem import Train
from blockpost.nodes.base.node import Timer
from blockpost.nodes.dispatching.booked_times import booked_starts_s
from blockpost.nodes.dispatching.objective import timetabled
from blockpost.nodes.dispatching.obstructions import Obstructions
from blockpost.nodes.dispatching.operations import LegOperations, OperationGraph
from blockpost.nodes.dispatching.shared_platforms import PlatformStop
from blockpost.topology.model.layout import Layout, SignalKind
from blockpost.topology.model.timetable import Unit

BARRED_FOR_S = 6 * 3600  # long enough for any way round to be better than waiting
CLEARING_S = 10  # for a tail that is on its way out of a section
MOST_FURTHER_DELAY_S = 600
OFF_PLAN_S = 60  # a train this far from its plan calls for a new one


class Presence(Enum):
    EXPECTED = auto()
    OFFERED = auto()
    ON_TRACK = auto()
    GONE = auto()


class AllocationState(Enum):
    """Of a route that a train has been given."""

    AUTOMATIC = auto()
    REQUESTED = auto()
    CLAIMED = auto()
    CANCELLING = auto()
    USED = auto()
    RELEASED = auto()
    LOST = auto()  # refused, or cancelled before the train came


@dataclass(eq=False, slots=True)
class RouteAllocation:
    leg: LegOperations
    state: AllocationState
    is_cancelled: bool = False
    used_ms: int | None = None  # when main heard that a train had entered the route
    overlap_until_ms: int | None = None  # set once the head is in the last section, which starts the timer
    stands_from_ms: int | None = None  # likewise, for a stop in a shared platform


class Wait(NamedTuple):
    """Of a train whose next route is due, but is held back for another train."""

    legs: list[LegOperations]  # up to and including that route's
    until_s: int  # when the plan had it take the route, as the wait began


class Journey:
    """`allocations` runs from the leg that the head is in to the last route commanded. Those legs are fixed."""

    def __init__(self, layout: Layout, unit: Unit, graph: OperationGraph, keeps_booked_tracks: bool) -> None:
        self._layout, self.unit, self.graph = layout, unit, graph
        self._train, self._dwells_s, self._departures_s = timetabled(layout, unit, graph, keeps_booked_tracks)
        self._extras_s: dict[int, int] = {}  # by operation, for speed restrictions
        self._restrictions_version = 0
        self.stalled_s = 0  # how overdue its next step is for no known reason; plans expect as much again
        self.number = unit.id
        self.presence = Presence.EXPECTED
        self.is_off_path = not graph.legs  # on no path that main knows, so it gets no routes
        self.occupied: dict[int, None] = {}
        self.last_seen_in: int | None = None  # set while no area has it; it is taken to be there still
        self.allocations: list[RouteAllocation] = []
        self.operation = 0  # the one in which the head last entered a section
        self.started_s = 0.0  # when that began, judging by that entry
        self._entered = 0  # how many of its sections the head has entered
        # Kept for the route setter.
        self.place: int | None = None  # in the current plan
        self.has_left_plan = False  # since the last plan was begun
        self.seeking_since_ms: dict[int, int] = {}  # by a leg's first operation: since when it has been refused that
        self.timer: Timer | None = None
        self.wait: Wait | None = None
        self.gave_way_ms: int | None = None  # when it was last asked to, at its entry
        self.waiting: dict[Journey, None] = {}  # those whose next route waits on this train

    def step(self, section: int, at_ms: int) -> bool:
        """Moves the head into a section, past any whose steps were missed. False if its routes do not lead there."""
        if self.operation and self._has_just_passed(section) and self._suits(self.operation, section):
            return True  # the tracker has taken a step back and made it again, or has placed the whole train
        for allocations, index, position in self._steps_ahead():
            if self.graph.operations[index].entered[position][0] == section and self._suits(index, section):
                self._put(allocations, index, position, at_ms)
                return True
        return False

    def _suits(self, index: int, section: int) -> bool:
        """Whether the train has its present number there. That tells its way out from its way back."""
        operations, calls = self.graph.operations, self.unit.calls
        call = operations[index].next_call
        is_at_stop = operations[index].stops_for is not None and self._stands_in(index + 1, section)
        numbers = [later.service.number for later in calls[call : call + 1 + is_at_stop]]
        return self.number in numbers or (self.number == self.unit.id and call == 0)

    def _stands_in(self, index: int, section: int) -> bool:
        """For an operation at a stand. In a shared platform, that holds the train's place and not the section."""
        operation = self.graph.operations[index]
        stop = self.graph.legs[operation.leg].platform_stop
        return section in operation.uses or (stop is not None and stop.section == section)

    def _has_just_passed(self, section: int) -> bool:
        operations, leg = self.graph.operations, self.allocations[0].leg
        if not leg.reverses and section not in leg.sections:
            return False
        ahead = [entered for entered, _ in operations[self.operation].entered[self._entered :]]
        ahead += [
            entered for index in range(self.operation + 1, leg.last + 1) for entered, _ in operations[index].entered
        ]
        if leg.reverses and not ahead:  # it may be on its way back already
            return self._stands_in(leg.last, section) and section not in operations[leg.last].line_ahead
        if section not in leg.sections or section in ahead or section in leg.unused:
            return False
        onward = (operations[index].entered[position][0] for _, index, position in self._steps_ahead())
        return section != next(onward, None)  # round a loop, it comes there again

    def relocate(self, section: int, at_ms: int, routes_set: Container[int]) -> bool:
        """For a train on routes that someone else has set: finds the nearest place among all its paths.

        A place that it had a way to comes before a nearer one that it had none to.
        """
        current, found = self.allocations[0].leg if self.operation else None, None
        for place in self._places_in(section, current):
            leg = place[0]
            if leg is current or leg.route in routes_set or self._layout.routes[leg.route].automatic:
                found = place
                break
            found = found or place
        if found:
            leg, index, position = found
            self._put([RouteAllocation(leg, AllocationState.USED)], index, position, at_ms)
        return found is not None

    def _places_in(self, section: int, current: LegOperations | None) -> Iterator[tuple[LegOperations, int, int]]:
        """Where its paths enter a section from here on, nearest first."""
        operations, legs = self.graph.operations, self.graph.legs
        level = current.alternatives if current else operations[0].successors
        seen = set(level)
        while level:
            choices = [legs[number] for first in level if (number := operations[first].leg) >= 0]
            level = []
            for leg in choices:
                for index in range(leg.first, leg.last + 1):
                    for position, (entered, _) in enumerate(operations[index].entered):
                        is_ahead = leg is not current or (index, position) >= (self.operation, self._entered)
                        if entered == section and is_ahead and self._suits(index, section):
                            yield leg, index, position
                level += [onward for onward in operations[leg.last].successors if onward not in seen]
                seen.update(level)

    def _put(self, allocations: list[RouteAllocation], index: int, position: int, at_ms: int) -> None:
        self.allocations, self.operation, self._entered = allocations, index, position + 1
        self.stalled_s = 0
        section, after_s = self.graph.operations[index].entered[position]
        self.started_s = at_ms / 1000 - after_s
        if (leg := allocations[0].leg).overlap and section == leg.sections[-1]:
            allocations[0].overlap_until_ms = at_ms + round(leg.overlap_release_s * 1000)
        if leg.platform_stop and section == leg.platform_stop.section:
            running_s = 0 if leg.platform_stop.is_portion else self.duration_s(index) - after_s
            allocations[0].stands_from_ms = at_ms + round(running_s * 1000)

    def next_step(self) -> tuple[float, int | None] | None:
        """When the head should enter its next section, and the signal that it has to pass to do so, if any."""
        operations, leg = self.graph.operations, self.allocations[0].leg
        if self._entered < len(operations[self.operation].entered):
            return self.started_s + operations[self.operation].entered[self._entered][1], None
        onward = operations[leg.last].successors[0]
        is_start = operations[onward].leg >= 0 and bool(self.graph.legs[operations[onward].leg].starting)
        chain = [*range(self.operation, leg.last + 1), *range(onward, onward + 1 + is_start)]
        for index, (start_s, _) in zip(chain, self.forecast(0, chain), strict=True):
            if index != self.operation and operations[index].entered:
                signal = (
                    self._layout.routes[self.graph.legs[operations[onward].leg].route].signal
                    if index >= onward
                    else None
                )
                return start_s + operations[index].entered[0][1], signal
        return None

    def _steps_ahead(self) -> Iterator[tuple[list[RouteAllocation], int, int]]:
        """For each section that the head can enter with no further command: the allocations then, and its place."""
        allocations, last = self.allocations, 0
        while allocations or (allocations := self._unasked(last)):
            leg = allocations[0].leg
            for index in range(max(leg.first, self.operation), leg.last + 1):
                first = self._entered if index == self.operation else 0
                for position in range(first, len(self.graph.operations[index].entered)):
                    yield allocations, index, position
            allocations, last = allocations[1:], leg.last

    def _unasked(self, after: int) -> list[RouteAllocation]:
        """The leg that a train takes without any command: a block, or its place at the start."""
        for successor in self.graph.operations[after].successors:
            if (number := self.graph.operations[successor].leg) >= 0:
                route = self._layout.routes[self.graph.legs[number].route]
                if route.automatic or self._layout.signals[route.signal].kind is SignalKind.PLACING:
                    return [RouteAllocation(self.graph.legs[number], AllocationState.AUTOMATIC)]
        return []

    def legs_up_to(self, routes: Container[int], blocked: set[int]) -> list[LegOperations]:
        """From the last leg granted, over blocks that are not `blocked`, to one of `routes`; none if none is next."""
        operations, legs, index = self.graph.operations, list[LegOperations](), self.last_fixed
        while (allocations := self._unasked(index)) and self._layout.routes[allocations[0].leg.route].automatic:
            legs.append(leg := allocations[0].leg)
            if not blocked.isdisjoint(self._layout.routes[leg.route].sections):
                return []
            index = leg.last
        for successor in operations[index].successors:
            if (number := operations[successor].leg) >= 0 and self.graph.legs[number].route in routes:
                return [*legs, self.graph.legs[number]]
        return []

    @property
    def is_at_first_section(self) -> bool:
        return self._entered == 1

    @property
    def next_call(self) -> int:
        return self.graph.operations[self.operation].next_call

    @property
    def last_fixed(self) -> int:
        return self.allocations[-1].leg.last if self.allocations else 0

    def allocations_ahead(self) -> list[RouteAllocation]:
        return self.allocations[1:] if self.operation else self.allocations

    def fixed(self) -> list[int]:
        """The operations from the present one to the end of the last route commanded."""
        return [
            i
            for allocation in self.allocations
            for i in range(max(allocation.leg.first, self.operation), allocation.leg.last + 1)
        ]

    def _sections_ahead(self) -> Iterator[list[tuple[int, float]]]:
        for index in self.fixed():
            yield self.graph.operations[index].entered[self._entered if index == self.operation else 0 :]

    def locked(self) -> set[int]:
        """The sections that the train stands in, or that are kept for it."""
        sections = set(self.occupied)
        sections.update(section for entered in self._sections_ahead() for section, _ in entered)
        for allocation in self.allocations:
            if allocation.state is not AllocationState.RELEASED:
                sections.update(allocation.leg.unused)
        return sections

    def lines_kept(self) -> set[int]:
        """The sections of lines that others must stay off for its sake."""
        # A train that is put on a line needs all of it only until it is there.
        is_placed = self.operation and self._layout.signals[self.unit.entry].kind is SignalKind.PLACING
        skipped = self.graph.operations[0].successors if is_placed else ()
        return {s for index in self.fixed() if index not in skipped for s in self.graph.operations[index].line_ahead}

    def locks_kept(self, now_ms: int) -> set[int]:
        """The derived resources that go with its sections, and those of the overlaps that are still locked for it."""
        kept: set[int] = set()
        for allocation in self.allocations:
            leg = allocation.leg
            if not (leg.locks or leg.overlap):
                continue
            is_entered = bool(self.operation) and allocation is self.allocations[0]
            sections = set(self._still_locked(allocation) if is_entered else self._layout.routes[leg.route].sections)
            if is_entered and (stop := self.standing_at(now_ms)):
                sections.discard(stop.section)
            kept.update(resource for section in sections for resource in leg.locks.get(section, ()))
            if not is_entered or self._keeps_overlap(allocation, now_ms):
                kept.update(leg.overlap)
        return kept

    def _still_locked(self, allocation: RouteAllocation) -> tuple[int, ...]:
        """Of the sections of the leg that the head is in."""
        leg, operations = allocation.leg, self.graph.operations
        ahead = operations[self.operation].entered[self._entered :]
        ahead += (entry for index in range(self.operation + 1, leg.last + 1) for entry in operations[index].entered)
        unused = () if allocation.state is AllocationState.RELEASED else leg.unused
        return *self.occupied, *(section for section, _ in ahead), *unused

    def _keeps_overlap(self, allocation: RouteAllocation, now_ms: int) -> bool:
        """For the leg that the head is in. A block only needs its overlap to be clear, until the train passes."""
        if self._layout.routes[allocation.leg.route].automatic or allocation.state is AllocationState.RELEASED:
            return False
        return allocation.overlap_until_ms is None or now_ms < allocation.overlap_until_ms

    def kept(self, now_ms: int) -> set[int]:
        """All the resources that no other train can have now."""
        return self.track_kept(now_ms) | self.lines_kept() | self.locks_kept(now_ms) | self.tokens_kept(now_ms)

    def track_kept(self, now_ms: int) -> set[int]:
        """The sections that are locked for it; but of a shared platform, only its place unless it is to move."""
        kept = self.locked()
        if stop := self.standing_at(now_ms):
            kept = kept - {stop.section} | {stop.place}
        return kept.union(*(allocation.leg.starting for allocation in self.allocations_ahead()))

    def tokens_kept(self, now_ms: int) -> set[int]:
        """Nobody waits for a train that has gone its own way."""
        if not self.graph.tokens or self.is_off_path:
            return set()
        operation = self.graph.operations[self.allocations[0].leg.last if self.standing_at(now_ms) else self.operation]
        return {token for token in self.graph.tokens if token in operation.uses}

    def standing_at(self, now_ms: int) -> PlatformStop | None:
        """The shared platform in which it has had time to come to a stand."""
        from_ms = self.allocations[0].stands_from_ms if self.operation else None
        return self.allocations[0].leg.platform_stop if from_ms is not None and from_ms <= now_ms else None

    def has_given_way_at(self, entry: int) -> bool:
        """If another train is offered there."""
        is_outside = self.presence is Presence.OFFERED and not self.allocations
        return is_outside and self.gave_way_ms is not None and self.unit.entry == entry

    def may_share(self, section: int) -> bool:
        """Whether it is booked to stand in this platform with another train, now or next."""
        legs = [allocation.leg for allocation in self.allocations] or self.graph.legs[:1]
        return any(leg.platform_stop and leg.platform_stop.section == section for leg in legs)

    def is_called_on_into(self, section: int) -> bool:
        stops = (allocation.leg.platform_stop for allocation in self.allocations)
        return section not in self.occupied and any(s and s.section == section and s.is_called_on for s in stops)

    def next_release_ms(self, now_ms: int) -> int | None:
        """When it will next give something up by the mere passing of time."""
        times_ms = [ms for own in self.allocations[:1] for ms in (own.overlap_until_ms, own.stands_from_ms)]
        return min((ms for ms in times_ms if ms is not None and ms > now_ms), default=None)

    def forecast(self, now_s: float, indices: Iterable[int]) -> Iterator[tuple[float, float]]:
        """The start and end of each of a chain of operations, if nothing is in the train's way."""
        end_s = self.started_s if self.operation else now_s
        for index in indices:
            operation = self.graph.operations[index]
            start_s = end_s if index == self.operation else max(end_s, self._departures_s.get(index, 0))
            entered = self._entered if index == self.operation else 0
            if entered < len(operation.entered):
                start_s = max(start_s, now_s - operation.entered[entered][1])
            end_s = start_s + self.duration_s(index) + self._extras_s.get(index, 0)
            yield start_s, end_s

    def duration_s(self, index: int) -> int:
        return self._dwells_s.get(index, self.graph.operations[index].duration_s)

    @cached_property
    def booked_starts_s(self) -> list[int]:
        return booked_starts_s(self._layout, self.unit, self.graph, self._dwells_s, self._departures_s)

    def _expected_in_s(self, now_s: int) -> int:
        """A train that others wait for stays in the plan when it is overdue, and is taken to be as late again."""
        due_in_s = self.unit.entry_ms // 1000 - now_s
        if due_in_s < 0 and self.graph.tokens and self.unit.divides_from is None:
            return min(-due_in_s, MOST_FURTHER_DELAY_S)
        return max(0, due_in_s)

    def as_of(self, now_s: int, holds: set[int], obstructions: Obstructions) -> Train:
        """The train for the scheduling core. It starts now, holding `holds`, with its fixed operations."""
        train, operations, fixed = self._train.copy(), self.graph.operations, self.fixed()
        if self._restrictions_version != obstructions.version:
            self._restrictions_version = obstructions.version
            self._extras_s = obstructions.extra_times_s(self.graph, self.unit.stock)
        for index, extra_s in self._extras_s.items():
            train.set_duration(index, self.duration_s(index) + extra_s)
        ends_s = [max(now_s, round(end_s)) + self.stalled_s for _, end_s in self.forecast(now_s, fixed)]
        later: dict[int, int] = {}
        successors = operations[self.last_fixed].successors
        for index, start_s, end_s in reversed(list(zip(fixed, [now_s, *ends_s], ends_s, strict=False))):
            own = {section: release_s for section, release_s in operations[index].uses.items() if section in holds}
            later = dict.fromkeys(later, 1) | own
            train.define(index, end_s - start_s, later.items(), successors)
            successors = [index]

        wait_s = self._expected_in_s(now_s) if self.presence is Presence.EXPECTED else 0
        uses = [(section, 1 if section in later else CLEARING_S) for section in sorted(holds)]
        train.define(0, wait_s, uses, [] if self.is_off_path else successors)
        train.set_start(0, now_s, now_s)
        for route in obstructions.barred:
            for leg in self.graph.legs_over.get(route, ()):
                if leg.first > self.operation:
                    train.start_no_sooner(leg.first, now_s + BARRED_FOR_S)
        return train
