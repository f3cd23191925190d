"""The main computer. It knows only what the communication computers tell it."""

from functools import partial

from msgspec.structs import replace

from blockpost.nodes.alarms import Alarms, restart_notice
from blockpost.nodes.bus_node import BusNode
from blockpost.nodes.dispatching.dispatcher import Dispatcher
from blockpost.nodes.dispatching.journey import Journey, Presence
from blockpost.nodes.dispatching.replanning import Planned
from blockpost.nodes.dispatching.traffic import HORIZON_MS, LOOK_AHEAD_MS
from blockpost.nodes.interventions import Intervention, Line, Verdict
from blockpost.nodes.keypad import LONGEST_LINE, ForMain, KeypadError, read_line
from blockpost.nodes.main.advice import Adviser, Answer
from blockpost.nodes.main.alarm_log import AlarmLog
from blockpost.nodes.main.areas import Areas
from blockpost.nodes.main.failures import Failures
from blockpost.nodes.main.modes import Modes
from blockpost.nodes.main.orders import Orders
from blockpost.nodes.main.outlook import Outlook
from blockpost.nodes.main.punctuality import Punctuality
from blockpost.nodes.main.situation import as_problem, situation_file
from blockpost.nodes.main.timings import Timings
from blockpost.nodes.node import Mode, Setup
from blockpost.nodes.wiring import MAIN, comms_name
from blockpost.protocol import bus
from blockpost.topology.displib.files import encode
from blockpost.topology.layout import indices

LOOK_EVERY_MS = 30_000
FORECAST_EVERY_MS = 60_000  # where main makes no plans; otherwise each plan brings one
MISSING_FOR_MS = 180_000


class MainNode(BusNode):
    def __init__(self, setup: Setup) -> None:
        self._layout = layout = setup.scenario.layout
        super().__init__(MAIN, setup, map(comms_name, layout.areas))
        self._unseen_areas: set[str] = set()  # after a cold start, it sets no routes until it has a snapshot of each
        self._sections = indices(layout.sections)
        self._signals = indices(layout.signals)
        self._routes = indices(layout.routes)
        self._orders, self._alarm_log = Orders(self), AlarmLog(self)
        self._areas = Areas(self, partial(self._alarm_log.take, MAIN))
        self._adviser = Adviser(self, self._replan)
        self._dispatcher = Dispatcher(self, self._orders.route, self._planned)
        self._modes = Modes(self, self._orders, self._dispatcher, self._adviser, self._areas.unknown)
        self._failures = Failures(setup.scenario, self.agenda, self._dispatcher.obstructions)
        self._punctuality = Punctuality(setup.scenario, self._dispatcher.traffic, self._replan)
        self._timings = Timings(self)
        self._outlook = Outlook(self, self._timings.next_call)
        self._alarms = Alarms(partial(self._alarm_log.take, MAIN))
        self._unplanned: list[Journey] = []
        self._shown_in: dict[str, str] = {}  # number -> the area that shows it, or asks after it
        self._missing_since_ms: dict[Journey, int] = {}
        self.agenda.every(LOOK_EVERY_MS, self._look)
        typed = setup.scenario.script.typed
        self._scripted = [self.agenda.at(line.at_ms, partial(self._type_line, line.text)) for line in typed]
        for at_ms in setup.save_at_ms:  # nothing happens any more in the very millisecond that a run is stopped at
            self.agenda.at(at_ms - (at_ms == setup.until_ms), partial(self._save_situation, at_ms))

    def on_message(self, peer: str, body: bus.Body) -> None:
        area = self._areas.of[peer]
        match body:
            case bus.Update():
                self._record(area, body)
                self._follow(body)
            case bus.Outcome():
                self._orders.answered(body)
            case bus.Snapshot():
                self._catch_up(area, body)
            case bus.Availability(known):
                self._areas.report(area, known)
            case bus.Alarm():
                self._alarm_log.take(peer, body)
                self._failures.alarmed(body)
            case bus.Question():
                if body.train is not None and not body.is_closed:
                    self._shown_in[body.train] = area
                self._areas.question(area, body)
            case bus.Reset():
                self._forget(peer)

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        super().receive(now_ms, peer, data)
        if self._areas.silent:
            self._areas.look()

    def on_snapshot_wanted(self, peer: str) -> None:
        self._orders.give_up(self._areas.of[peer])

    def _forget(self, peer: str) -> None:
        """Messages are lost for good. The peer will say again whatever still stands."""
        self._orders.give_up(self._areas.of[peer])
        self._areas.forget(self._areas.of[peer])
        for alarm in self._alarm_log.standing(peer):
            self.on_message(peer, replace(alarm, is_cleared=True))
        self._alarm_log.take(
            peer, bus.Alarm("messages-lost", peer, f"messages from {peer} were lost; the journal has a gap")
        )

    def on_restart(self, is_cold: bool) -> None:
        for alarm in restart_notice(MAIN, is_cold):
            self._alarm_log.take(MAIN, alarm)
        if is_cold:
            self._orders.issued = self.agenda.now_ms  # beyond any id that its predecessor can have used
            for timer in self._scripted:
                if timer.at_ms < self.agenda.now_ms:
                    timer.cancel()
            self._unseen_areas = set(self._layout.areas)
            self._dispatcher.direct(None)

    def intervene(self, now_ms: int, what: Intervention) -> Verdict:
        if not isinstance(what, Line):
            return super().intervene(now_ms, what)
        self.agenda.now_ms, number = now_ms, self._orders.issued + 1
        self._type_line(what.text)
        return number

    def _type_line(self, text: str) -> None:
        """What the dispatcher types. Its outcome goes into the register of commands."""
        try:
            keyed = read_line(self._layout, text, self.agenda.now_ms)
        except KeypadError as error:
            self._orders.kept_here("typed", text[:LONGEST_LINE])(str(error))
            return
        if isinstance(keyed, ForMain):
            self._obey(keyed, self._orders.kept_here(*keyed))
        elif keyed.area is not None and keyed.verb not in ("interpose", "move") and self._modes.mode is Mode.MONITOR:
            self._orders.kept_here(keyed.verb, keyed.target)("in monitor mode the centre only watches")
        elif (area := keyed.area or self._shown_in.get(keyed.target)) is None:
            self._orders.kept_here(keyed.verb, keyed.target)(f"no train {keyed.target} is shown")
        else:
            self._orders.typed(keyed, area)

    def _obey(self, command: ForMain, answer: Answer) -> None:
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
                self._save_situation(self.agenda.now_ms)
                answer(None)

    def _save_situation(self, at_ms: int) -> None:
        journeys, entrants = self._dispatcher.traffic.situation(at_ms)
        name = situation_file(at_ms)
        self.outbox.files.append((name, encode(as_problem(self._layout, [entrant.train for entrant in entrants]))))
        self.log("info", "situation saved", file=name, trains=[journey.number for journey in journeys])

    def _record(self, area: str, update: bus.Update) -> None:
        stamp_ms, records = update.stamp_ms, self.outbox.records
        for table, rows in (
            ("states", update.states),
            ("steps", update.steps),
            ("offers", update.offers),
            ("display", update.display),
        ):
            for row in rows:
                records.append((table, (stamp_ms, *row)))
        for operation, number, berth in update.display:
            self._areas.show(area, number, None if operation == "cancel" else berth)
            if operation != "cancel":
                self._shown_in[number] = area
            elif self._shown_in.get(number) == area:
                del self._shown_in[number]

    def _follow(self, update: bus.Update) -> None:
        dispatcher, at_s, clear_since_s = self._dispatcher, update.stamp_ms / 1000, self._punctuality.clear_since_s
        for number, _ in update.offers:
            dispatcher.announce(number, update.stamp_ms)
        for number, name in update.queued + update.steps:
            if name in self._sections and (journey := dispatcher.step(number, self._sections[name], update.stamp_ms)):
                self._punctuality.stepped(journey, at_s)
                self._timings.stepped(journey, self._sections[name])
        for number, name in update.exits:
            dispatcher.leave(number, self._sections.get(name, -1))
        for number in update.gone:
            if journey := dispatcher.traffic.find(number):
                self._timings.forget(journey)
            dispatcher.remove(number, update.stamp_ms)
        for kind, name, state in update.states:
            self._failures.shown(kind, name, state)
            if kind == "signal" and (signal := self._signals.get(name)) is not None:
                if state in ("stop", "held"):
                    clear_since_s.pop(signal, None)
                else:
                    clear_since_s.setdefault(signal, at_s)
            elif kind == "route" and name in self._routes:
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
        self._record(area, bus.Update(snapshot.stamp_ms, snapshot.states, display=display))
        self._follow(bus.Update(snapshot.stamp_ms, snapshot.states, snapshot.trains, snapshot.offers, exits=exits))
        self._areas.report(area, snapshot.known)
        if self._unseen_areas == {area}:
            self._modes.resume()
        self._unseen_areas.discard(area)
        self._replan("snapshot", True)

    def _replan(self, reason: str, is_urgent: bool) -> None:
        self._dispatcher.request_plan(reason, is_urgent)

    def _planned(self, planned: Planned) -> None:
        reason, journeys, entrants, plan = planned
        self._unplanned = [j for j in journeys if j.place is None and j.presence is not Presence.EXPECTED]
        self.outbox.records.append(("plans", (self.agenda.now_ms, reason, len(journeys), len(self._unplanned))))
        self._outlook.see(journeys, entrants, plan)

    def _look_ahead(self) -> None:
        now_ms, traffic = self.agenda.now_ms, self._dispatcher.traffic
        age_ms = now_ms - self._outlook.seen_ms
        if self._dispatcher.sets_routes and age_ms >= LOOK_AHEAD_MS - HORIZON_MS - LOOK_EVERY_MS and traffic.journeys:
            self._replan("the forecast is due", False)
        elif not self._dispatcher.sets_routes and age_ms >= FORECAST_EVERY_MS:
            traffic.look_ahead(now_ms)
            self._outlook.see(*traffic.situation(now_ms), None)
        else:
            self._outlook.publish()

    def _look(self) -> None:
        self._look_ahead()
        self._areas.look()
        if self._areas.unknown:
            return  # trains that cannot be seen are not to be blamed
        self._ask_after_the_missing()
        conditions = self._punctuality.look(self.agenda.now_ms)
        for journey in self._unplanned:
            if journey.presence is not Presence.GONE:
                conditions["no-plan", journey.unit.id] = f"no plan takes train {journey.number} to the end of its work"
        self._alarms.update(conditions)

    def _ask_after_the_missing(self) -> None:
        """A train that no area has would keep its last section, and all that it was given, for ever."""
        now_ms, missing = self.agenda.now_ms, self._dispatcher.unseen()
        self._missing_since_ms = {journey: self._missing_since_ms.get(journey, now_ms) for journey in missing}
        for journey, section in missing.items():
            if now_ms - self._missing_since_ms.get(journey, now_ms) > MISSING_FOR_MS:
                self._missing_since_ms[journey] = now_ms
                self._orders.locate(journey.number, self._layout.sections[section].area)
