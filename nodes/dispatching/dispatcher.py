"""Follows the trains from their steps, replans when they call for it, and has their routes set."""

from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial

from blockpost.nodes.base.dynamics import SHUNTING_MPS
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Pacing, Policy
from blockpost.nodes.dispatching.journey import OFF_PLAN_S, Journey, Presence
from blockpost.nodes.dispatching.obstructions import Obstructions
from blockpost.nodes.dispatching.orders import Order
from blockpost.nodes.dispatching.replanning import AdoptedPlan, PlanSelector, Replanner
from blockpost.nodes.dispatching.route_setting import RouteSetter
from blockpost.nodes.dispatching.traffic import OVERDUE_MS, Traffic
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.timetable import Timetable, Unit

MANY_TRAINS = 100


class Dispatcher:
    """Tell it everything that happened in one instant, and then call `settle`."""

    def __init__(
        self,
        infrastructure: Infrastructure,
        timetable: Timetable,
        policy: Policy,
        timers: TimerQueue,
        outbox: Outbox,
        pacing: Pacing,
        order: Order,
        on_plan: Callable[[AdoptedPlan], None],
    ) -> None:
        layout, self._timers = infrastructure.layout, timers
        self.obstructions = Obstructions(infrastructure, self._obstructions_changed)
        self.traffic = Traffic(infrastructure, timetable, policy, self.obstructions)
        self.setter = RouteSetter(layout, timers, self.obstructions, order, self.request_plan)
        self._new_replanner = partial(Replanner, policy, timers, outbox, pacing, self.traffic, self.setter, on_plan)
        self._replanner: Replanner | None = None
        self._open_line = {section for line in layout.lines for section in line.sections}
        self._in_section: dict[int, list[Journey]] = defaultdict(list)
        self._heard_ms: dict[str, int] = {}  # by unit: the field time of the latest news
        self._routes_set: set[int] = set()
        self._routes_awaiting: set[int] = set()  # being set, or set, with no train in them yet
        self._seen_ms: dict[Journey, int] = {}  # of those that have stepped in this instant
        self._moved: dict[Journey, bool] = {}  # and whether it was the head
        self._behind: dict[Journey, deque[tuple[int, int | None]]] = {}  # held-back steps (with a time) and exits

    @property
    def sets_routes(self) -> bool:
        return self._replanner is not None

    def direct(self, selector: PlanSelector | None) -> None:
        """With no selector, as at first, it only follows the trains."""
        if self._replanner:
            self._replanner.selector = selector
            if selector:
                self.request_plan("the mode has changed", True)
            else:
                self._replanner = None
                self.setter.stand_down()
        elif selector:
            self.setter.take_over([*self.traffic.journeys.values()], self._routes_awaiting, self._routes_set)
            self._replanner = self._new_replanner(selector)

    def request_plan(self, reason: str, is_urgent: bool) -> None:
        if self._replanner:
            self._replanner.request(reason, is_urgent)

    def _obstructions_changed(self, reason: str) -> None:
        """An order that a train has waited for is open again, since it may now have a way or have lost one."""
        for journey in self.traffic.journeys.values():
            journey.wait = None
        self.request_plan(reason, True)

    def announce(self, number: str, at_ms: int) -> Journey | None:
        """None for a number that is not in the timetable, and for old news from an area that has fallen behind."""
        unit = self.traffic.unit(number)
        if unit is None or at_ms < self._heard_ms.get(unit.id, 0):
            return None
        self._heard_ms[unit.id] = at_ms
        if self.traffic.find(number) is None:
            if journey := self._as_planned(unit, at_ms):
                self._timers.after(0, partial(self.setter.review, journey))
            else:
                self.request_plan(f"train {number} announced", True)
        return self.traffic.announce(unit)

    def _as_planned(self, unit: Unit, at_ms: int) -> Journey | None:
        """On a large railway, a plan for every train that comes would cost the square of its size."""
        journeys = self.traffic.journeys
        journey = journeys.get(unit.id) if len(journeys) > MANY_TRAINS else None
        if journey is None or journey.place is None or abs(at_ms - unit.entry_ms) > OVERDUE_MS:
            return None
        rivals = (j for j in journeys.values() if j.unit.entry == unit.entry and j.unit.entry_ms <= unit.entry_ms)
        return None if any(j is not journey and j.presence is Presence.EXPECTED for j in rivals) else journey

    def step(self, number: str, section: int, at_ms: int, is_seen: bool = True) -> Journey | None:
        """`is_seen` is True only if the train's head entered the section at that very time."""
        if journey := self.announce(number, at_ms):
            if is_seen:
                self._seen_ms[journey] = at_ms
            elif self._in_section[section] and journey.is_called_on_into(section):
                # Its entry into an occupied platform shows only when its tail has cleared the section behind.
                at_ms -= round(1000 * journey.unit.stock_before(journey.next_call).length_m / SHUNTING_MPS)
            journey.number = number
            self._report(journey, section, at_ms)
        return journey

    def leave(self, number: str, section: int) -> None:
        if journey := self.traffic.find(number):
            self._report(journey, section, None)

    def remove(self, number: str, at_ms: int) -> None:
        if unit := self.traffic.unit(number):
            self._heard_ms[unit.id] = max(self._heard_ms.get(unit.id, 0), at_ms + 1)
        if journey := self.traffic.find(number):
            self._behind.pop(journey, None)
            for section in [*journey.occupied]:
                self._vacate(journey, section)
            self.traffic.remove(journey)
            self._moved.setdefault(journey, False)

    def expect_in_use(self, route: int) -> None:
        """Call it before the steps of the same instant. A waiting train enters its route as soon as it is set."""
        self._routes_set.add(route)

    def route_shown(self, route: int, state: str) -> None:
        (self._routes_set.add if state in ("set", "in_use") else self._routes_set.discard)(route)
        (self._routes_awaiting.add if state in ("setting", "set") else self._routes_awaiting.discard)(route)
        self.setter.route_shown(route, state)

    def unseen(self) -> dict[Journey, int]:
        """Trains that have left their last section and not yet been seen in another, with that section."""
        return {j: j.last_seen_in for j in self.traffic.journeys.values() if j.last_seen_in is not None}

    def settle(self) -> None:
        while self._behind and (
            ready := [j for j, reports in self._behind.items() if not self._is_early(j, *reports[0])]
        ):
            for journey in ready:
                reports = self._behind.pop(journey)
                for report in reports:
                    self._report(journey, *report)
        seen_ms, self._seen_ms = self._seen_ms, {}
        for journey, at_ms in seen_ms.items():
            if journey.presence is Presence.ON_TRACK and journey not in self._behind and not journey.is_off_path:
                self.setter.seen(journey, at_ms)
        moved, self._moved = self._moved, {}
        for journey, has_stepped in moved.items():
            (self.setter.moved if has_stepped else self.setter.made_room)(journey)

    def _is_early(self, journey: Journey, section: int, at_ms: int | None) -> bool:
        """Plans have one train to a section. One that follows another into a block is held to be still behind it."""
        return at_ms is not None and section in self._open_line and bool(self._in_the_way(journey, section))

    def _in_the_way(self, journey: Journey, section: int) -> list[Journey]:
        """The trains in a section that cannot be there with this one."""
        others = [other for other in self._in_section[section] if other is not journey]
        return [] if others and journey.may_share(section) else others

    def _report(self, journey: Journey, section: int, at_ms: int | None) -> None:
        if journey in self._behind or self._is_early(journey, section, at_ms):
            self._behind.setdefault(journey, deque()).append((section, at_ms))
        elif at_ms is not None:
            self._enter(journey, section, at_ms)
        elif [*journey.occupied] == [section]:
            journey.last_seen_in = section
        else:
            self._vacate(journey, section)

    def _vacate(self, journey: Journey, section: int) -> None:
        if section in journey.occupied:
            self._in_section[section].remove(journey)
            del journey.occupied[section]
            self._moved.setdefault(journey, False)

    def _enter(self, journey: Journey, section: int, at_ms: int) -> None:
        if (last := journey.last_seen_in) is not None:
            journey.last_seen_in = None
            self._timers.after(0, partial(self.setter.review, journey))
            if last != section:
                self._vacate(journey, last)
        if section in journey.occupied and journey.step(section, at_ms):
            # As a rule it has not moved; but it may be back, with its leaving not yet reported.
            self._moved[journey] = True
            return
        self.obstructions.entered(journey, section, at_ms)
        for other in (journey, *self._in_the_way(journey, section)):
            self._vacate(other, section)
        self._in_section[section].append(journey)
        journey.occupied[section] = None
        if self.traffic.hides_earlier_train(journey):
            self.request_plan(f"train {journey.number} has entered out of turn", False)
        journey.presence, self._moved[journey] = Presence.ON_TRACK, True
        if journey.is_off_path or not journey.step(section, at_ms):
            granted = journey.allocations_ahead()
            journey.is_off_path = not journey.relocate(section, at_ms, self._routes_set)
            if self._replanner and journey.graph.legs:
                self.setter.abandon(journey, [] if journey.is_off_path else granted)
            return
        plan = self.setter.plan
        if plan is not None and journey.place is not None and journey.is_at_first_section:
            late_s = journey.started_s - plan.start_of(journey.place, journey.operation)
            if abs(late_s) > OFF_PLAN_S:
                self.request_plan(f"train {journey.number} is {late_s:+.0f} s off its plan", False)
