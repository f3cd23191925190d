"""The field node: the whole railway in one process, with one link for each area."""

from collections import Counter
from typing import Any

from blockpost.nodes.base.device_messages import DEVICES
from blockpost.nodes.base.interlocking_messages import INTERLOCKING, decode_from_interlocking
from blockpost.nodes.base.interventions import (
    Connected,
    Injection,
    Intervention,
    InterventionResult,
    Mending,
    Restarted,
)
from blockpost.nodes.base.node import Node
from blockpost.nodes.base.options import EndCondition
from blockpost.nodes.base.wiring import FIELD
from blockpost.nodes.field.config import FieldConfig
from blockpost.nodes.field.devices import Devices
from blockpost.nodes.field.faults import Faults
from blockpost.nodes.field.observer import FieldObserver
from blockpost.nodes.field.operators import LocalOperators
from blockpost.nodes.field.outstations import Outstation
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.telephone import FieldTelephone
from blockpost.nodes.field.trains.accidents import is_over
from blockpost.nodes.field.trains.fleet import Fleet
from blockpost.nodes.field.trains.movement import State
from blockpost.nodes.field.trains.stall import explain
from blockpost.protocol.field import telephone
from blockpost.protocol.field.link import STATUS_PERIOD_MS
from blockpost.protocol.field.telegram import TelegramError, Verb
from blockpost.topology.model.disturbances import Fault, LinkFault, NodeFault
from blockpost.topology.model.railway_time import DAY_MS, LATEST_MS, MINUTE_MS, to_ms

STALLED_AFTER_MS = 30 * MINUTE_MS
LAST_MS = LATEST_MS + 10 * DAY_MS  # telegram stamps have 32 bits
_CYCLES_TO_DRAIN = 5
_MOST_ACCIDENTS_TOLD = 20  # in each report; the truth has them all
_LINK_AWAITED_MS = 15 * MINUTE_MS  # a link may well be impaired for longer than there are trains
_LAGS_TO_RESTART = 10  # for a process to start, and to be given its recording again
_RECOVERY_MS = 4 * STATUS_PERIOD_MS  # a gap may show only at a status, and the next node's only at a heartbeat


class FieldNode(Node):
    def __init__(self, config: FieldConfig) -> None:
        timetable = config.timetable
        super().__init__(FIELD, timetable.start_ms, config.speed)
        self._ends, self._cycle_ms = config.ends, config.infrastructure.equipment.cycle_ms
        observer = FieldObserver()
        if config.has_local_operators:
            observer = LocalOperators(config, self.timers, self.outbox, self.pacing, self._execute)
        self.railway = railway = Railway(config, self.pacing, self.timers, self.outbox, observer)
        self.timer_queues.append(railway.timers)
        self.end_ms = min(LAST_MS, LAST_MS if config.until_ms is None else config.until_ms)
        self.completed = 0
        self.stuck: list[str] = []
        self._last_movement_ms = timetable.start_ms

        self.fleet = fleet = Fleet(config, railway, self._train_done)
        self.trains, self.entries = fleet.trains, fleet.entries
        self._telephone = FieldTelephone(railway, self.trains) if config.infrastructure.rules.has_telephone else None
        self._faults = Faults(config.faults, railway, fleet, self.timers)
        self._devices = Devices(config.bound, railway, self._faults, self.timers, self.outbox, self.pacing)
        self._injected: dict[int, int] = {}  # each fault's number, by its identifier
        fleet.schedule_arrivals()
        # A railway that waits for a link or a node to come back, or for the dispatcher to type, is not stuck.
        self._outages = [*config.outages]
        for at_ms in [*(outage.until_ms or 0 for outage in self._outages), *config.keypad_times_ms]:
            railway.timers.at(at_ms, lambda: None)

        for outstation in railway.outstations.by_peer.values():
            outstation.changes.clear()  # the first status says it all
        railway.outstations.send_status()
        self.timers.every(STATUS_PERIOD_MS, self._every_period)
        if not self.trains:
            self._end("there are no trains")

    def wake(self, now_ms: int) -> None:
        self.timers.now_ms = now_ms
        if self.railway.timers.run(now_ms):
            self._last_movement_ms = now_ms
        self.timers.run(now_ms)
        self.railway.outstations.flush()

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        self.timers.now_ms = self.railway.timers.now_ms = now_ms
        try:
            if peer == DEVICES:
                self._devices.hear(data)
            elif peer == INTERLOCKING and self.railway.external:
                self.railway.external.hear(decode_from_interlocking(data))
            else:
                self._hear(self.railway.outstations.by_peer[peer], data)
        except TelegramError as error:
            self.outbox.log("warning", "telegram rejected", peer=peer, cause=error.cause.value)
        self.railway.outstations.flush()

    def _hear(self, outstation: Outstation, data: bytes) -> None:
        for body in outstation.accept(data):
            if not isinstance(body, telephone.Body):
                outstation.answer(body, self._execute)
            elif self._telephone and isinstance(body, telephone.Enquiry):
                outstation.send(self._telephone.answer(body, outstation.table))

    def intervene(self, now_ms: int, what: Intervention) -> InterventionResult:
        self.timers.now_ms = self.railway.timers.now_ms = now_ms
        match what:
            case Injection(identifier, fault=Fault() as fault):
                return self._inject(identifier, fault)
            case (
                Injection(link=LinkFault(until_ms=int(until_ms)) as outage)
                | Injection(node=NodeFault(until_ms=int(until_ms)) as outage)
            ):
                self._outages.append(outage)
                self.railway.timers.at(until_ms, lambda: None)
            case Restarted():
                self.railway.outstations.send_status()
            case Connected(peer):
                self.railway.outstations.by_peer[peer].connected()
            case Mending(identifier) if identifier in self._injected:
                self._faults.mend(self._injected.pop(identifier))
        return None

    def _inject(self, identifier: int, fault: Fault) -> str | None:
        if fault.kind == "late-entry":
            if not self.fleet.delay_entry(fault.target, to_ms(fault.amount)):
                return f"train {self.trains[fault.target].unit.id} is already at its entry, or past it"
        elif fault.call is not None and fault.call < self.trains[fault.target].stops.ended:
            return f"train {self.trains[fault.target].unit.id} has already left that stop"
        else:
            self._injected[identifier] = self._faults.add(fault)
        self.outbox.log("info", "fault injected", kind=fault.kind)
        return None

    def report(self) -> dict[str, Any]:
        links = [outstation.link for outstation in self.railway.outstations.by_peer.values()]
        return {
            "completed": self.completed,
            "stuck": self.stuck,
            "accidents": [(one.at_ms, one.description) for one in self.fleet.traffic.accidents[:_MOST_ACCIDENTS_TOLD]],
            "wrong_side": list(self._devices.wrong_side.values()),
            "telegrams_sent": sum(link.sent for link in links),
            "telegrams_rejected": dict(sum((link.rejected for link in links), Counter())),
            "links": {
                peer: (outstation.link.sent, dict(outstation.link.rejected))
                for peer, outstation in self.railway.outstations.by_peer.items()
            },
        }

    def _execute(self, verb: Verb, index: int, start_ms: int) -> str | None:
        layout = self.railway.layout
        is_for_route = verb in (Verb.SET_ROUTE, Verb.SET_ROUTE_OR_OTHER, Verb.CANCEL_ROUTE)
        entry = self.entries.get(layout.routes[index].signal) if is_for_route else None
        if entry and entry.offered is None and verb is not Verb.CANCEL_ROUTE:
            return f"no train is waiting at {layout.signals[entry.signal].id}"
        refusal = self.railway.interlocking.execute(verb, index, start_ms)
        return None if refusal and entry and verb is Verb.CANCEL_ROUTE and entry.give_way() else refusal

    def _train_done(self) -> None:
        self.completed += 1
        if self.completed == len(self.trains):
            self._end("every train is done")

    def _every_period(self) -> None:
        self.railway.outstations.send_status()
        if self.fleet.traffic.accidents and not self.stuck and self._ends is not EndCondition.NEVER:
            self._end_after_accident()
        if self.railway.external and not self.railway.external.link.is_up:
            self._last_movement_ms = self.timers.now_ms  # a railway that waits for its interlocking is not stuck
        is_idle = self.railway.timers.due_ms() > LAST_MS and self._ends is EndCondition.WHEN_STUCK
        quiet_ms = self.timers.now_ms - self._last_movement_ms
        is_under_way = not self.stuck and self.completed < len(self.trains)
        if is_idle and is_under_way and quiet_ms > STALLED_AFTER_MS + self.pacing.lag_ms:
            waiting = sorted(
                (t for t in self.trains if t.movement.state is not State.DONE),
                key=lambda t: t.movement.state is State.OUTSIDE,
            )
            self.stuck = [explain(train, self.fleet, self.railway) for train in waiting]
            for reason in self.stuck:
                self.outbox.log("error", "train stuck", reason=reason)
            self._end("nothing moves any more")

    def _end_after_accident(self) -> None:
        if is_over(self.fleet.traffic, self.timers.now_ms):
            halted = (t for t in self.trains if t.movement.state is State.STANDING and not t.stops.is_dwelling)
            wrecked = (t for t in self.trains if t.movement.state is State.WRECKED)
            self.stuck = [explain(train, self.fleet, self.railway) for train in (*wrecked, *halted)]
            self._end("there has been an accident")

    def _end(self, reason: str) -> None:
        """Leaves the centre a few cycles to hear the last of it, and what is away the time to come back."""
        if self._ends is EndCondition.NEVER:
            return
        self.outbox.log("info", "run ends", reason=reason, completed=self.completed)
        drain_ms = _CYCLES_TO_DRAIN * self._cycle_ms + self.pacing.lag_ms // 4
        end_ms = self.timers.now_ms + drain_ms
        for outage in sorted(self._outages, key=lambda outage: outage.at_ms):
            latest_ms = LAST_MS if isinstance(outage, NodeFault) else end_ms + _LINK_AWAITED_MS
            if outage.at_ms <= end_ms and outage.until_ms is not None and outage.until_ms <= latest_ms:
                lags = _LAGS_TO_RESTART if isinstance(outage, NodeFault) and outage.is_kill else 1
                end_ms = max(end_ms, outage.until_ms + _RECOVERY_MS + lags * self.pacing.lag_ms)
        self.end_ms = min(self.end_ms, end_ms)
