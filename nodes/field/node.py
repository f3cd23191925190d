"""The field node: the whole railway in one process, with one link for each area."""

from collections import Counter
from functools import partial
from random import Random
from typing import Any

from blockpost.nodes.field.devices import Devices
from blockpost.nodes.field.entry import Entry
from blockpost.nodes.field.faults import Faults
from blockpost.nodes.field.lookout import Lookout
from blockpost.nodes.field.operators import LocalOperators
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.stall import explain
from blockpost.nodes.field.train import State, Train
from blockpost.nodes.interventions import Connected, Injection, Intervention, Mending, Restarted, Verdict
from blockpost.nodes.node import Ends, Mode, Node, Setup, Timer
from blockpost.nodes.remote import DEVICES
from blockpost.nodes.wiring import FIELD
from blockpost.protocol.link import STATUS_PERIOD_MS
from blockpost.protocol.telegram import TelegramError, Verb
from blockpost.topology.clock import DAY_MS, LATEST_MS, MINUTE_MS, to_ms
from blockpost.topology.layout import Position
from blockpost.topology.scenario import Fault, LinkFault, NodeFault

STALLED_AFTER_MS = 30 * MINUTE_MS
LAST_MS = LATEST_MS + 10 * DAY_MS  # telegram stamps have 32 bits
_CYCLES_TO_DRAIN = 5
_LINK_AWAITED_MS = 15 * MINUTE_MS  # a link may well be impaired for longer than there are trains
_LAGS_TO_RESTART = 10  # for a process to start, and to be given its recording again
_RECOVERY_MS = 4 * STATUS_PERIOD_MS  # a gap may show only at a status, and the next node's only at a heartbeat


def _may_be_monitored(setup: Setup) -> bool:
    """Local operators cost time even while they only watch, so they are there only if they can be called on."""
    is_scripted = any(Mode.MONITOR in line.text.lower() for line in setup.scenario.script.typed)
    return setup.mode is Mode.MONITOR or setup.is_open or setup.ends is Ends.NEVER or is_scripted


class FieldNode(Node):
    def __init__(self, setup: Setup) -> None:
        super().__init__(FIELD, setup)
        scenario = setup.scenario
        lookout = LocalOperators(self, self._execute) if _may_be_monitored(setup) else Lookout()
        self.railway = railway = Railway(setup, self.outbox, lookout)
        self.agendas.append(railway.agenda)
        self.end_ms = min(LAST_MS, LAST_MS if setup.until_ms is None else setup.until_ms)
        self.completed = 0
        self.stuck: list[str] = []
        self._last_movement_ms = scenario.start_ms

        # Each train has its own random numbers, so that changing one train changes no other's delays.
        randoms = [Random(f"{setup.seed}/{unit.id}") for unit in scenario.units]
        self.trains: list[Train] = []
        for index, unit in enumerate(scenario.units):
            self.trains.append(Train(index, unit, railway, self.trains, randoms[index], self._train_done))
        self._by_number = {call.service.number: train for train in self.trains for call in train.unit.calls}
        self._by_number.update((train.number, train) for train in self.trains)
        self._faults = Faults(scenario.script.faults, railway, self.trains, self.agenda)
        self._devices = Devices(self, railway, self._faults)
        self.entries = {signal: Entry(signal, railway) for signal in dict.fromkeys(u.entry for u in scenario.units)}
        self._arrivals: dict[int, Timer] = {}  # by train, until it is at its entry
        self._injected: dict[int, tuple[Fault, list[Timer]]] = {}
        for train in sorted(self.trains, key=lambda train: not train.unit.present):
            late_s = sum(f.amount for f in scenario.script.faults if f.kind == "late-entry" and f.target == train.index)
            due_ms = train.unit.entry_ms + to_ms(train.unit.entry_delay.draw_s(randoms[train.index]) + late_s)
            self._arrivals[train.index] = railway.agenda.at(due_ms, partial(self._arrive, train))
        # A railway that waits for a link or a node to come back, or for the dispatcher to type, is not stuck.
        self._outages: list[NodeFault | LinkFault] = [*scenario.script.nodes, *scenario.script.links]
        for at_ms in [
            *(outage.until_ms or 0 for outage in self._outages),
            *(line.at_ms for line in scenario.script.typed),
        ]:
            railway.agenda.at(at_ms, lambda: None)

        for station in railway.stations.by_peer.values():
            station.changes.clear()  # the first status says it all
        railway.stations.send_status()
        self.agenda.every(STATUS_PERIOD_MS, self._every_period)
        if not self.trains:
            self._end("there are no trains")

    def wake(self, now_ms: int) -> None:
        self.agenda.now_ms = now_ms
        if self.railway.agenda.run(now_ms):
            self._last_movement_ms = now_ms
        self.agenda.run(now_ms)
        self.railway.stations.flush()

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        self.agenda.now_ms = self.railway.agenda.now_ms = now_ms
        try:
            if peer == DEVICES:
                self._devices.hear(data)
            else:
                self.railway.stations.by_peer[peer].receive(data, self._execute, self._locate)
        except TelegramError as error:
            self.log("warning", "telegram rejected", peer=peer, cause=error.cause.value)
        self.railway.stations.flush()

    def intervene(self, now_ms: int, what: Intervention) -> Verdict:
        self.agenda.now_ms = self.railway.agenda.now_ms = now_ms
        match what:
            case Injection(identifier, fault=Fault() as fault):
                return self._inject(identifier, fault)
            case (
                Injection(link=LinkFault(until_ms=int(until_ms)) as outage)
                | Injection(node=NodeFault(until_ms=int(until_ms)) as outage)
            ):
                self._outages.append(outage)
                self.railway.agenda.at(until_ms, lambda: None)
            case Restarted():
                self.railway.stations.send_status()
            case Connected(peer):
                self.railway.stations.by_peer[peer].send_status()
            case Mending(identifier) if identifier in self._injected:
                self._faults.mend(*self._injected.pop(identifier))
        return None

    def _inject(self, identifier: int, fault: Fault) -> str | None:
        if fault.kind == "late-entry":
            train = self.trains[fault.target]
            if (timer := self._arrivals.get(train.index)) is None:
                return f"train {train.unit.id} is already at its entry, or past it"
            timer.cancel()
            due_ms = timer.at_ms + to_ms(fault.amount)
            self._arrivals[train.index] = self.railway.agenda.at(due_ms, partial(self._arrive, train))
        elif fault.call is not None and fault.call < self.trains[fault.target].stops_begun:
            return f"train {self.trains[fault.target].unit.id} has already reached that stop"
        else:
            self._injected[identifier] = (fault, self._faults.add(fault))
        self.log("info", "fault injected", kind=fault.kind)
        return None

    def _arrive(self, train: Train) -> None:
        del self._arrivals[train.index]
        self.entries[train.unit.entry].arrive(train)

    def report(self) -> dict[str, Any]:
        links = [station.link for station in self.railway.stations.by_peer.values()]
        return {
            "completed": self.completed,
            "stuck": self.stuck,
            "wrong_side": list(self._devices.wrong_side.values()),
            "telegrams_sent": sum(link.sent for link in links),
            "telegrams_rejected": dict(sum((link.rejected for link in links), Counter())),
            "links": {
                peer: (station.link.sent, dict(station.link.rejected))
                for peer, station in self.railway.stations.by_peer.items()
            },
        }

    def _execute(self, verb: Verb, index: int, start_ms: int) -> str | None:
        interlocking, layout = self.railway.interlocking, self.railway.layout
        match verb:
            case Verb.SET_ROUTE | Verb.SET_ROUTE_OR_OTHER:
                signal = layout.routes[index].signal
                if signal in self.entries and self.entries[signal].offered is None:
                    return f"no train is waiting at {layout.signals[signal].id}"
                return interlocking.set_route(index, start_ms, any_path=verb is Verb.SET_ROUTE_OR_OTHER)
            case Verb.CANCEL_ROUTE:
                return interlocking.cancel_route(index)
            case Verb.HOLD_SIGNAL | Verb.RELEASE_SIGNAL:
                return interlocking.hold_signal(index, verb is Verb.HOLD_SIGNAL)
            case Verb.THROW_NORMAL | Verb.THROW_REVERSE:
                return interlocking.throw_points(index, Position(verb is Verb.THROW_REVERSE))
            case Verb.GIVE_CONTROL | Verb.TAKE_CONTROL:
                self.railway.lookout.set_control(layout.sections[index].area, verb is Verb.GIVE_CONTROL)
                return None

    def _locate(self, section: int | None, number: str) -> tuple[str, bool, list[int]]:
        occupants = [] if section is None else self.railway.block.occupants[section]
        train = self.trains[occupants[0]] if occupants else self._by_number.get(number)
        if train is None:
            return "", False, []
        sections = [self.railway.layout.steps[occupied.step].section for occupied in train.authority.beneath]
        return train.number_for_the_centre, train.state is State.DONE, sections

    def _train_done(self) -> None:
        self.completed += 1
        if self.completed == len(self.trains):
            self._end("every train is done")

    def _every_period(self) -> None:
        self.railway.stations.send_status()
        is_idle = self.railway.agenda.due_ms() > LAST_MS and self.setup.ends is Ends.WHEN_STUCK
        quiet_ms = self.agenda.now_ms - self._last_movement_ms
        if is_idle and not self.stuck and quiet_ms > STALLED_AFTER_MS + self.setup.lag_ms:
            waiting = sorted(
                (t for t in self.trains if t.state is not State.DONE), key=lambda t: t.state is State.OUTSIDE
            )
            self.stuck = [
                explain(train, self.trains, self.entries[train.unit.entry], self.railway) for train in waiting
            ]
            for reason in self.stuck:
                self.log("error", "train stuck", reason=reason)
            self._end("nothing moves any more")

    def _end(self, reason: str) -> None:
        """Leaves the centre a few cycles to hear the last of it, and what is away the time to come back."""
        if self.setup.ends is Ends.NEVER:
            return
        self.log("info", "run ends", reason=reason, completed=self.completed)
        drain_ms = _CYCLES_TO_DRAIN * self.setup.scenario.equipment.cycle_ms + self.setup.lag_ms // 4
        end_ms = self.agenda.now_ms + drain_ms
        for outage in sorted(self._outages, key=lambda outage: outage.at_ms):
            latest_ms = LAST_MS if isinstance(outage, NodeFault) else end_ms + _LINK_AWAITED_MS
            if outage.at_ms <= end_ms and outage.until_ms is not None and outage.until_ms <= latest_ms:
                lags = _LAGS_TO_RESTART if isinstance(outage, NodeFault) and outage.is_kill else 1
                end_ms = max(end_ms, outage.until_ms + _RECOVERY_MS + lags * self.setup.lag_ms)
        self.end_ms = min(self.end_ms, end_ms)
