"""The main computer. It knows only what the communication computers tell it."""

from functools import partial
from typing import Any

from blockpost.ext.plan import Plan
from blockpost.nodes.bus_node import BusNode
from blockpost.nodes.main.journey import Journey, Presence
from blockpost.nodes.main.orders import Orders
from blockpost.nodes.main.planner import make_plan
from blockpost.nodes.main.route_setting import RouteSetter
from blockpost.nodes.main.traffic import OVERDUE_MS, Traffic, entrants
from blockpost.nodes.node import Job, Setup, Timer
from blockpost.nodes.wiring import MAIN, comms_name
from blockpost.protocol import bus

DEVIATION_S = 60  # a train this far from its plan calls for a new one
REPLAN_INTERVAL_MS = 30_000  # the least, unless it is urgent
SETTLING_MS = 100  # at the start, for the trains that are already there to be reported


class MainNode(BusNode):
    def __init__(self, setup: Setup) -> None:
        self._layout = layout = setup.scenario.layout
        super().__init__(MAIN, setup, map(comms_name, layout.areas))
        self._sections = {section.id: index for index, section in enumerate(layout.sections)}
        self._signals = {signal.id: index for index, signal in enumerate(layout.signals)}
        self._routes = {route.id: index for index, route in enumerate(layout.routes)}
        self._traffic = Traffic(setup.scenario)
        self._orders = Orders(self)
        self._setter = RouteSetter(layout, self.agenda, self._orders, self._request_plan)
        self._first_plan_ms = self.agenda.now_ms + SETTLING_MS + setup.lag_ms // 10
        self._planned_ms = -REPLAN_INTERVAL_MS
        self._is_planning = False
        self._request: tuple[Timer, str] | None = None
        self._next_look: Timer | None = None
        self._parked: set[str] = set()
        self._plans = 0
        self._request_plan("start", True)

    def report(self) -> dict[str, Any]:
        return {"plans": self._plans}

    def on_message(self, peer: str, body: bus.Body) -> None:
        match body:
            case bus.Update():
                self._update(body)
            case bus.Outcome():
                self._orders.answered(body)
            case bus.Snapshot():
                self._catch_up(body)
            case bus.Availability(known):
                self.outbox.records.append(
                    ("states", (self.agenda.now_ms, "link", peer, "known" if known else "unknown"))
                )
            case bus.Alarm(kind, subject, text):
                self._alarm(peer, kind, subject, text)
            case bus.Reset():
                self._alarm(peer, "messages-lost", peer, f"messages from {peer} were lost; the journal has a gap")

    # Following the traffic.

    def _update(self, update: bus.Update) -> None:
        stamp_ms, records = update.stamp_ms, self.outbox.records
        moved: dict[Journey, bool] = {}  # and whether it was the head
        for number, name in update.steps:
            records.append(("steps", (stamp_ms, number, name)))
            if (journey := self._traffic.by_number.get(number)) and name in self._sections:
                if before := self._vacate(self._sections[name]):  # it left in the same instant
                    moved.setdefault(before, False)
                self._step(journey, self._sections[name], stamp_ms)
                moved[journey] = True
        sections: dict[str, str] = {}  # only the last state of each counts
        for kind, name, state in update.states:
            records.append(("states", (stamp_ms, kind, name, state)))
            if kind == "signal":
                if (state == "held" or self._setter.held) and name in self._signals:
                    self._setter.set_held(self._signals[name], state == "held")
            elif kind == "route" and name in self._routes:
                self._setter.route_shown(self._routes[name], state)
            elif kind == "section":
                sections[name] = state
        for name, state in sections.items():
            if state in ("clear", "locked") and (journey := self._vacate(self._sections.get(name, -1))):
                moved.setdefault(journey, False)
        for number, name in update.offers:
            records.append(("offers", (stamp_ms, number, name)))
            if self._traffic.announce(number):
                self._request_plan(f"train {number} announced", True)
        for journey, has_stepped in moved.items():
            if not journey.occupied and journey.is_finishing():
                self._traffic.remove(journey)
            (self._setter.moved if has_stepped else self._setter.made_room)(journey)

    def _vacate(self, section: int) -> Journey | None:
        if journey := self._traffic.in_section.pop(section, None):
            journey.occupied.pop(section, None)
        return journey

    def _step(self, journey: Journey, section: int, stamp_ms: int) -> None:
        self._traffic.in_section[section] = journey
        journey.occupied[section] = None
        journey.presence = Presence.ON_TRACK
        if journey.is_astray:
            return
        if not journey.step(section, stamp_ms):
            journey.is_astray = True
            name = self._layout.sections[section].id
            self._alarm(MAIN, "off-path", journey.number, f"train {journey.number} is in section {name}, off its path")
            self._request_plan(f"train {journey.number} is off its path", True)
            return

        plan = self._setter.plan
        if plan is not None and journey.place is not None and journey.is_at_first_section:
            late_s = journey.started_s - plan.start_of(journey.place, journey.operation)
            if abs(late_s) > DEVIATION_S:
                self._request_plan(f"train {journey.number} is {late_s:+.0f} s off its plan", False)
        if (call := journey.stop_reached()) is not None and call + 1 < len(journey.unit.calls):
            self._renumber(journey, journey.unit.calls[call + 1].service.number)

    def _renumber(self, journey: Journey, number: str) -> None:
        if number != journey.number:
            for area in dict.fromkeys(self._layout.sections[section].area for section in journey.occupied):
                self._orders.renumber(area, journey.number, number)
            journey.number = number
            self._traffic.by_number[number] = journey

    def _catch_up(self, snapshot: bus.Snapshot) -> None:
        """Takes from a snapshot what the lost updates would have said, as far as it can be told."""
        for number, _ in [*snapshot.offers, *snapshot.berths]:
            self._traffic.announce(number)
        for number, name in snapshot.berths:
            journey, section = self._traffic.by_number.get(number), self._sections.get(name)
            if journey and section is not None and section not in journey.occupied:
                journey.step(section, snapshot.stamp_ms, may_skip=True)
                journey.occupied[section], journey.presence = None, Presence.ON_TRACK
                self._traffic.in_section[section] = journey
        self._update(bus.Update(snapshot.stamp_ms, states=snapshot.states))
        self._request_plan("snapshot", True)

    def _alarm(self, source: str, kind: str, subject: str, text: str) -> None:
        self.outbox.records.append(("alarms", (self.agenda.now_ms, source, kind, subject, text)))
        self.log("warning", "alarm", kind=kind, text=text)

    # Planning.

    def _request_plan(self, reason: str, is_urgent: bool) -> None:
        at_ms = max(self._first_plan_ms, self.agenda.now_ms if is_urgent else self._planned_ms + REPLAN_INTERVAL_MS)
        if self._request:
            if self._request[0].at_ms <= at_ms:
                return
            self._request[0].cancel()
        self._request = (self.agenda.at(at_ms, self._start_plan), reason)
        self._setter.is_suspended |= is_urgent

    def _start_plan(self) -> None:
        if self._is_planning or self._request is None:
            return
        reason, self._request = self._request[1], None
        self._planned_ms, self._is_planning, self._setter.is_suspended = self.agenda.now_ms, True, True
        journeys = self._traffic.to_plan(self.agenda.now_ms)
        situation = entrants(journeys, self.agenda.now_ms // 1000, sorted(self._setter.held))
        self.outbox.jobs.append(
            Job(partial(make_plan, situation, self._setter.plan), partial(self._adopt, journeys, reason))
        )

    def _adopt(self, journeys: list[Journey], reason: str, plan: Plan) -> None:
        self._is_planning = False
        self._plans += 1
        self._setter.adopt(plan, journeys)
        parked = {j.unit.id: j.number for j in journeys if j.place is None and j.presence is not Presence.EXPECTED}
        self.outbox.records.append(("plans", (self.agenda.now_ms, reason, len(journeys), len(parked))))
        for unit, number in parked.items():
            if unit not in self._parked:
                self._alarm(MAIN, "no-plan", number, f"no plan takes train {number} to the end of its work")
        self._parked = set(parked)

        if self._request and self._request[0].at_ms <= self.agenda.now_ms:  # asked for while this one was made
            self.agenda.after(0, self._start_plan)
        if self._next_look:
            self._next_look.cancel()
        self._look_ahead(journeys)

    def _look_ahead(self, journeys: list[Journey]) -> None:
        """Wakes when an expected train is overdue, or a new one comes within the horizon."""
        now_ms = self.agenda.now_ms
        expected = [journey for journey in journeys if journey.presence is Presence.EXPECTED]
        looks = [(j.unit.entry_ms + OVERDUE_MS, f"train {j.number} is overdue") for j in expected]
        if (in_sight_ms := self._traffic.next_in_sight_ms()) is not None:
            looks.append((in_sight_ms, "trains come within the horizon"))
        if looks:
            at_ms, reason = min(looks)
            self._next_look = self.agenda.at(max(at_ms, now_ms), partial(self._request_plan, reason, False))
