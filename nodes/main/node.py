"""The main computer. It knows only what the communication computers tell it."""

from functools import partial

from blockpost.nodes.alarms import Alarms
from blockpost.nodes.bus_node import BusNode
from blockpost.nodes.dispatching.dispatcher import Dispatcher
from blockpost.nodes.dispatching.journey import Journey, Presence
from blockpost.nodes.dispatching.replanning import Planned
from blockpost.nodes.dispatching.traffic import HORIZON_MS, LOOK_AHEAD_MS
from blockpost.nodes.interventions import Intervention, Line, Verdict
from blockpost.nodes.keypad import LONGEST_LINE, ForMain, KeypadError, read_line
from blockpost.nodes.main.advice import Adviser, Answer
from blockpost.nodes.main.alarm_log import AlarmLog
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

LOOK_EVERY_MS = 30_000
FORECAST_EVERY_MS = 60_000  # where main makes no plans; otherwise each plan brings one
MISSING_FOR_MS = 180_000


class MainNode(BusNode):
    def __init__(self, setup: Setup) -> None:
        self._layout = layout = setup.scenario.layout
        self._areas = {comms_name(area): area for area in layout.areas}
        super().__init__(MAIN, setup, self._areas)
        self._sections = {section.id: index for index, section in enumerate(layout.sections)}
        self._signals = {signal.id: index for index, signal in enumerate(layout.signals)}
        self._routes = {route.id: index for index, route in enumerate(layout.routes)}
        self._orders, self._alarm_log = Orders(self), AlarmLog(self)
        self._adviser = Adviser(self, self._replan)
        self._dispatcher = Dispatcher(self, self._orders.route, self._planned)
        self._unknown_areas: set[str] = set()
        self._modes = Modes(self, self._orders, self._dispatcher, self._adviser, self._unknown_areas)
        self._failures = Failures(setup.scenario, self.agenda, self._dispatcher.obstructions)
        self._punctuality = Punctuality(setup.scenario, self._dispatcher.traffic, self._replan)
        self._timings = Timings(self)
        self._outlook = Outlook(self, self._timings.next_call)
        self._alarms = Alarms(partial(self._alarm_log.take, MAIN))
        self._unplanned: list[Journey] = []
        self._shown_in: dict[str, str] = {}  # number -> the area that shows it, or asks after it
        self._missing_since_ms: dict[Journey, int] = {}
        self.agenda.every(LOOK_EVERY_MS, self._look)
        for line in setup.scenario.script.typed:
            self.agenda.at(line.at_ms, partial(self._type_line, line.text))
        for at_ms in setup.save_at_ms:  # nothing happens any more in the very millisecond that a run is stopped at
            self.agenda.at(at_ms - (at_ms == setup.until_ms), partial(self._save_situation, at_ms))

    def on_message(self, peer: str, body: bus.Body) -> None:
        now_ms, area = self.agenda.now_ms, self._areas[peer]
        match body:
            case bus.Update():
                self._record(area, body)
                self._follow(body)
            case bus.Outcome():
                self._orders.answered(body)
            case bus.Snapshot():
                self._catch_up(area, body)
            case bus.Availability(known):
                (self._unknown_areas.discard if known else self._unknown_areas.add)(area)
                self.outbox.records.append(("states", (now_ms, "area", area, "known" if known else "unknown")))
            case bus.Alarm():
                self._alarm_log.take(peer, body)
                self._failures.alarmed(body)
            case bus.Question(identifier, text, train, candidates, is_closed):
                if train is not None and not is_closed:
                    self._shown_in[train] = area
                row = (
                    now_ms,
                    area,
                    identifier,
                    "answered" if is_closed else "asked",
                    train,
                    "\n".join(candidates),
                    text,
                )
                self.outbox.records.append(("questions", row))
            case bus.Reset():
                alarm = bus.Alarm("messages-lost", peer, f"messages from {peer} were lost; the journal has a gap")
                self._alarm_log.take(peer, alarm)

    def intervene(self, now_ms: int, what: Intervention) -> Verdict:
        if not isinstance(what, Line):
            return None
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
        for operation, number, _ in update.display:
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
        self._follow(bus.Update(snapshot.stamp_ms, snapshot.states, snapshot.trains, snapshot.offers, exits=exits))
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
        if self._unknown_areas:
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
