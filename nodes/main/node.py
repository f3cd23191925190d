"""The main computer. It knows only what the communication computers tell it."""

from functools import partial
from typing import Any

from msgspec.structs import replace

from blockpost.nodes.base import journal
from blockpost.nodes.base.alarms import Alarms, restart_notice
from blockpost.nodes.base.bus_node import BusNode
from blockpost.nodes.base.interlocking_messages import INTERLOCKING
from blockpost.nodes.base.interventions import (
    InterlockingLinked,
    Intervention,
    InterventionResult,
    KeypadLine,
    PlugInAnswer,
)
from blockpost.nodes.base.node import NEVER_MS
from blockpost.nodes.base.options import Mode
from blockpost.nodes.base.wiring import MAIN, comms_name
from blockpost.nodes.dispatching.dispatcher import Dispatcher
from blockpost.nodes.dispatching.journey import Journey, Presence
from blockpost.nodes.dispatching.replanning import AdoptedPlan
from blockpost.nodes.dispatching.traffic import HORIZON_MS, LOOK_AHEAD_MS
from blockpost.nodes.main.advice import Adviser, Answer
from blockpost.nodes.main.alarm_log import AlarmLog
from blockpost.nodes.main.areas import Areas
from blockpost.nodes.main.command_register import CommandRegister
from blockpost.nodes.main.config import Carryover, MainConfig
from blockpost.nodes.main.corrections import Corrections
from blockpost.nodes.main.coverage import Coverage
from blockpost.nodes.main.delay_monitor import DelayMonitor
from blockpost.nodes.main.departed import may_have_gone
from blockpost.nodes.main.failures import Failures
from blockpost.nodes.main.forecasting import Forecaster
from blockpost.nodes.main.keypad import CORRECTIONS, LONGEST_LINE, KeypadError, MainCommand, read_line
from blockpost.nodes.main.modes import Modes
from blockpost.nodes.main.planned_routes import PlannedRoutes, planned_routes
from blockpost.nodes.main.plug_in import PlugInConsultation
from blockpost.nodes.main.situation import as_problem, situation_file
from blockpost.nodes.main.timings import Timings
from blockpost.nodes.main.train_numbers import TrainNumbers
from blockpost.protocol import bus
from blockpost.protocol.field.states import ElementKind
from blockpost.topology.model.displib import encode
from blockpost.topology.model.layout import indices

CHECK_EVERY_MS = 30_000
FORECAST_EVERY_MS = 60_000  # where main makes no plans; otherwise each plan brings one
MISSING_FOR_MS = 180_000
_KINDS = {kind.value: kind for kind in ElementKind}


class MainNode(BusNode):
    def __init__(self, config: MainConfig) -> None:
        infrastructure, timetable = config.infrastructure, config.timetable
        self._layout = layout = infrastructure.layout
        carried = config.carryover or Carryover(timetable.start_ms, config.mode, 0, 0, ())
        super().__init__(MAIN, carried.at_ms, config.speed, map(comms_name, layout.areas))
        self._has_telephone = infrastructure.rules.has_telephone
        timers, outbox, pacing = self.timers, self.outbox, self.pacing
        self._journal_ends_ms = carried.at_ms if config.carryover else 0  # for a cold start
        self._sections = indices(layout.sections)
        self._signals = indices(layout.signals)
        self._routes = indices(layout.routes)
        self._register = CommandRegister(layout, timers, outbox, pacing, self.send)
        self._alarm_log = AlarmLog(timers, outbox, carried.last_alarm_id)
        raise_alarm = partial(self._alarm_log.take, MAIN)
        self._areas = Areas(layout.areas, config.absent, self.heard_ms, timers, outbox, pacing, raise_alarm)
        self._coverage = coverage = Coverage(infrastructure, self._areas, config.absent, self.heard_ms, timers, pacing)
        self._dispatcher = dispatcher = Dispatcher(
            infrastructure, timetable, config.policy, timers, outbox, pacing, self._register.route, self._planned
        )
        dispatcher.traffic.expect_no_more(carried.trains)
        self._resources = resources = dispatcher.traffic.resources
        self._may_have_gone = partial(may_have_gone, dispatcher.traffic, timetable)
        self._adviser = Adviser(layout, resources, timers, outbox, self._replan, carried.last_proposal_id)
        self.plug_in = PlugInConsultation(resources, timers, outbox, raise_alarm) if config.has_plug_in else None
        self._reports_plan, self._planned_routes = config.reports_plan, PlannedRoutes()
        self._modes = Modes(
            carried.mode,
            layout.areas,
            timers,
            outbox,
            self._register,
            dispatcher,
            self._adviser,
            self._areas.unknown,
            self.plug_in,
        )
        self._failures = Failures(infrastructure, timers, dispatcher.obstructions)
        self._delay_monitor = DelayMonitor(layout, timetable, dispatcher.traffic, coverage, self._replan)
        self._timings = Timings(layout, timers, outbox)
        self._forecaster = Forecaster(layout, resources, timers, outbox, self._timings.next_call, coverage.covers)
        self._numbers = TrainNumbers(layout, self._areas)
        self._corrections = Corrections(
            layout, timers, pacing, self._register, self._numbers, dispatcher.traffic, self._areas, coverage
        )
        self._alarms = Alarms(raise_alarm)
        self._unplanned: list[Journey] = []
        self._updated_ms: dict[str, int] = {}  # by area: the stamp of its latest update
        self._missing_since_ms: dict[Journey, int] = {}
        self.timers.every(CHECK_EVERY_MS, self._check)
        for at_ms in config.save_at_ms:  # nothing happens any more in the very millisecond that a run is stopped at
            self.timers.at(at_ms - (at_ms == config.until_ms), partial(self._save_situation, at_ms))

    def on_message(self, peer: str, body: bus.Body) -> None:
        area = self._areas.of[peer]
        self._coverage.take(area, body)
        match body:
            case bus.Update():
                self._updated_ms[area] = body.stamp_ms
                self._record(area, body)
                self._follow(body)
            case bus.Outcome():
                self._register.answered(body)
            case bus.Snapshot():
                self._catch_up(area, body)
            case bus.Availability(known):
                self._areas.report(area, known)
            case bus.Alarm():
                self._alarm_log.take(peer, body)
                self._failures.alarmed(body)
            case bus.Question():
                if body.train is not None and not body.is_closed:
                    self._numbers.asked_after(area, body.train)
                    if journey := self._dispatcher.traffic.find(body.train):
                        self._coverage.asked_after(journey)
                self._areas.question(area, body)
            case bus.Reset():
                self._forget(peer)

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        self.timers.now_ms = now_ms
        self._coverage.hearing(self._areas.of[peer])
        super().receive(now_ms, peer, data)
        if self._areas.silent:
            self._areas.check()

    def on_snapshot_wanted(self, peer: str) -> None:
        self._register.give_up(self._areas.of[peer])

    def _forget(self, peer: str) -> None:
        """Messages are lost for good. The peer will say again whatever still stands."""
        self._register.give_up(self._areas.of[peer])
        self._areas.forget(self._areas.of[peer])
        for alarm in self._alarm_log.standing(peer):
            self.on_message(peer, replace(alarm, is_cleared=True))
        self._alarm_log.take(
            peer, bus.Alarm("messages-lost", peer, f"messages from {peer} were lost; the journal has a gap")
        )

    def on_restart(self, is_cold: bool) -> None:
        for alarm in restart_notice(MAIN, is_cold):
            self._alarm_log.take(MAIN, alarm)
        self._coverage.restarted(is_cold)
        if is_cold:  # it sets no routes until it has a snapshot of each area
            self._register.issued = self.timers.now_ms  # beyond any id that its predecessor can have used
            self._dispatcher.direct(None)

    def intervene(self, now_ms: int, what: Intervention) -> InterventionResult:
        if isinstance(what, PlugInAnswer) and self.plug_in:
            self.timers.now_ms = now_ms
            self.plug_in.take(what)
        if isinstance(what, InterlockingLinked):
            self.timers.now_ms, text = now_ms, "the external interlocking is not connected, so its signals are at stop"
            self._alarm_log.take(MAIN, bus.Alarm("interlocking-lost", INTERLOCKING, text, is_cleared=what.is_up))
        if not isinstance(what, KeypadLine):
            return super().intervene(now_ms, what)
        self.timers.now_ms, number = now_ms, self._register.issued + 1
        self._type_line(what.text)
        return number

    def report(self) -> dict[str, Any]:
        return {"plan": self._planned_routes if self._dispatcher.sets_routes else {}} if self._reports_plan else {}

    def _type_line(self, text: str) -> None:
        """What the dispatcher types. Its outcome goes into the register of commands."""
        try:
            command = read_line(self._layout, text, self.timers.now_ms, self._is_train)
        except KeypadError as error:
            self._register.kept_here("typed", text[:LONGEST_LINE])(str(error))
            return
        if isinstance(command, MainCommand):
            self._obey(command, self._register.kept_here(*command))
        elif command.area is None or command.verb in CORRECTIONS:
            self._corrections.submit(command)
        elif self._modes.mode is Mode.MONITOR:
            self._register.kept_here(command.verb, command.target)("in monitor mode the centre only watches")
        else:
            self._register.typed(command, command.area)

    def _is_train(self, number: str) -> bool:
        return bool(self._dispatcher.traffic.unit(number) or self._numbers.area_of(number))

    def _obey(self, command: MainCommand, answer: Answer) -> None:
        match command.verb:
            case "acknowledge":
                answer(self._alarm_log.acknowledge(command.target))
            case "accept":
                self._adviser.accept(command.target, answer)
            case "reject":
                self._adviser.reject(command.target, answer)
            case "mode":
                self._modes.switch(Mode(command.target), answer)
            case "save":
                self._save_situation(self.timers.now_ms)
                answer(None)

    def _save_situation(self, at_ms: int) -> None:
        journeys, planned_trains = self._dispatcher.traffic.situation(at_ms)
        name = situation_file(at_ms)
        self.outbox.files.append(
            (name, encode(as_problem(self._resources, [planned_train.train for planned_train in planned_trains])))
        )
        self.outbox.log("info", "situation saved", file=name, trains=[journey.number for journey in journeys])

    def _record(self, area: str, update: bus.Update) -> None:
        stamp_ms, records = update.stamp_ms, self.outbox.records
        for kind, element, state in update.states:
            records.append(journal.State(stamp_ms, kind, element, state))
        for crossing, state in update.crossings:
            records.append(journal.CrossingChange(stamp_ms, crossing, state))
        for number, section in update.steps:
            records.append(journal.DescriberStep(stamp_ms, number, section))
        for number, signal in update.offers:
            records.append(journal.Offer(stamp_ms, number, signal))
        for operation, number, berth in update.display:
            records.append(journal.BerthChange(stamp_ms, operation, number, berth))
            self._areas.show(area, number, None if operation == "cancel" else berth)
        self._numbers.take(area, update)

    def _follow(self, update: bus.Update, is_snapshot: bool = False) -> None:
        dispatcher, at_s, clear_since_s = self._dispatcher, update.stamp_ms / 1000, self._delay_monitor.clear_since_s
        for number, _ in update.offers:
            dispatcher.announce(number, update.stamp_ms)
        newly_occupied = [name for _, name, state in update.states if "occupied" in state] if update.steps else []
        for word, name, state in update.states if update.steps else ():
            if state == "in_use" and word == ElementKind.ROUTE.value and name in self._routes:
                dispatcher.expect_in_use(self._routes[name])
        for number, name in update.queued + update.steps:
            # A step that is deduced later names a section that the train's head may already have left.
            is_seen = not is_snapshot and name in newly_occupied and (number, name) not in update.queued
            section = self._sections.get(name)
            if section is not None and (journey := dispatcher.step(number, section, update.stamp_ms, is_seen)):
                sighting = self._coverage.stepped(journey, section, None if is_snapshot else update)
                self._delay_monitor.stepped(journey, at_s, sighting)
                self._timings.stepped(journey, section, sighting)
        for number, name in update.exits:
            dispatcher.leave(number, self._sections.get(name, -1))
        for number in update.gone:
            if journey := dispatcher.traffic.find(number):
                self._timings.forget(journey)
                self._coverage.forget(journey)
            dispatcher.remove(number, update.stamp_ms)
        for word, name, state in update.states:
            if (kind := _KINDS.get(word)) is None:
                continue  # a later protocol may have more kinds; they go into the journal only
            self._failures.shown(kind, name, state)
            if kind is ElementKind.SIGNAL and (signal := self._signals.get(name)) is not None:
                if state in ("stop", "held"):
                    clear_since_s.pop(signal, None)
                else:
                    clear_since_s.setdefault(signal, at_s)
            elif kind is ElementKind.ROUTE and name in self._routes:
                dispatcher.route_shown(self._routes[name], state)
        dispatcher.settle()

    def _catch_up(self, area: str, snapshot: bus.Snapshot) -> None:
        """Takes from a snapshot what the lost updates would have said, as far as it can be told."""
        sections, present = self._layout.sections, set(snapshot.trains)
        exits = [
            (journey.number, sections[section].id)
            for journey in self._dispatcher.traffic.journeys.values()
            for section in journey.occupied
            if sections[section].area == area and (journey.number, sections[section].id) not in present
        ]
        display = [("cancel", number, berth) for number, berth in self._areas.berths(area) - set(snapshot.berths)]
        display = sorted(display) + [
            ("interpose", *pair) for pair in snapshot.berths if pair not in self._areas.berths(area)
        ]
        self._record(
            area, bus.Update(snapshot.stamp_ms, snapshot.states, display=display, crossings=snapshot.crossings)
        )
        self._numbers.take_snapshot(area, snapshot)
        present_state = bus.Update(snapshot.stamp_ms, snapshot.states, snapshot.trains, snapshot.offers, exits=exits)
        self._follow(present_state, is_snapshot=True)
        self._areas.report(area, snapshot.known)
        if self._coverage.without_snapshot == {area}:
            self._start_cold()
        elif not self._coverage.without_snapshot:
            self._excuse_those_that_came_unseen(area)
        self._coverage.without_snapshot.discard(area)
        self._replan("snapshot", True)

    def _start_cold(self) -> None:
        """Nobody can tell a train that has gone from one that is very late. If it does come, it is planned then."""
        gone = self._may_have_gone(self._journal_ends_ms, self.timers.now_ms)
        self._dispatcher.traffic.expect_no_more(unit.id for unit in gone)
        self._modes.resume()

    def _excuse_those_that_came_unseen(self, area: str) -> None:
        """Where no route has to come from main, a train can have done all its work during the gap."""
        layout = self._layout
        routes = [route for route in layout.routes if layout.signal_area(route.signal) == area]
        if self._modes.mode is Mode.MONITOR or all(route.automatic for route in routes):
            gone = self._may_have_gone(self._updated_ms.get(area, 0), self.timers.now_ms)
            self._delay_monitor.expect_no_more(unit for unit in gone if layout.signal_area(unit.entry) == area)

    def _replan(self, reason: str, is_urgent: bool) -> None:
        self._dispatcher.request_plan(reason, is_urgent)

    def _planned(self, planned: AdoptedPlan) -> None:
        reason, journeys, planned_trains, plan = planned
        self._unplanned = [j for j in journeys if j.place is None and j.presence is not Presence.EXPECTED]
        self.outbox.records.append(journal.Plan(self.timers.now_ms, reason, len(journeys), len(self._unplanned)))
        self._forecaster.update(journeys, planned_trains, plan)
        if self._reports_plan:
            self._planned_routes = planned_routes(self._layout, planned)

    def _forecast(self) -> None:
        now_ms, traffic = self.timers.now_ms, self._dispatcher.traffic
        age_ms = now_ms - self._forecaster.updated_ms
        if self._dispatcher.sets_routes and age_ms >= LOOK_AHEAD_MS - HORIZON_MS - CHECK_EVERY_MS and traffic.journeys:
            self._replan("the forecast is due", False)
        elif self._dispatcher.sets_routes and self._forecaster.has_news():
            self._replan("the news has caught up", False)
        elif not self._dispatcher.sets_routes and age_ms >= FORECAST_EVERY_MS:
            traffic.look_ahead(now_ms)
            self._forecaster.update(*traffic.situation(now_ms), None)
        else:
            self._forecaster.publish()

    def _check(self) -> None:
        coverage, standing = self._coverage, self._alarms.standing
        if not coverage.without_snapshot:  # until then, it would expect the trains that have gone
            self._forecast()
        self._areas.check()
        coverage.review()
        if coverage.without_snapshot:
            return
        if coverage.is_in_step():
            self._ask_after_the_missing()
        conditions = self._delay_monitor.check(self.timers.now_ms, standing)
        for journey in self._unplanned:
            key = ("no-plan", journey.unit.id)
            if journey.presence is not Presence.GONE and (key in standing or coverage.is_whole()):
                conditions[key] = f"no plan takes train {journey.number} to the end of its work"
        self._alarms.update(conditions)

    def _ask_after_the_missing(self) -> None:
        """A train that no area has would keep its last section, and all that it was given, for ever."""
        now_ms, missing = self.timers.now_ms, self._dispatcher.unseen()
        self._missing_since_ms = {journey: self._missing_since_ms.get(journey, now_ms) for journey in missing}
        for journey, section in missing.items():
            if now_ms - self._missing_since_ms.get(journey, now_ms) > MISSING_FOR_MS:
                # With no telephone the question stays open for a person, so there is no use in asking again.
                self._missing_since_ms[journey] = now_ms if self._has_telephone else NEVER_MS
                self._register.locate(journey.number, self._layout.sections[section].area)
