"""The communication computer of one area. It knows only what its link and its neighbours tell it."""

from collections import OrderedDict
from functools import partial
from typing import Any

from msgspec.structs import replace

from blockpost.nodes.base.alarms import Alarms, Conditions, restart_notice
from blockpost.nodes.base.bus_node import BusNode
from blockpost.nodes.base.elements import area_tables
from blockpost.nodes.base.interventions import Connected, Intervention, InterventionResult
from blockpost.nodes.base.wiring import FIELD, MAIN, comms_name, neighbours
from blockpost.nodes.comms import corrections, equipment_monitor
from blockpost.nodes.comms.commands import Commands
from blockpost.nodes.comms.config import CommsConfig
from blockpost.nodes.comms.crossings import CrossingMonitor
from blockpost.nodes.comms.link_receiver import LinkReceiver
from blockpost.nodes.comms.overruns import OverrunMonitor
from blockpost.nodes.comms.telephone import SimulatedDispatcher
from blockpost.nodes.comms.tracking import Tracking
from blockpost.protocol import bus
from blockpost.protocol.field import telegram, telephone
from blockpost.protocol.field.link import COMMANDS_REMEMBERED, Area


class CommsNode(BusNode):
    def __init__(self, config: CommsConfig) -> None:
        area, infrastructure = config.area, config.infrastructure
        peers = [*neighbours(infrastructure.layout, area), MAIN]
        super().__init__(comms_name(area), config.timetable.start_ms, config.speed, peers)
        self._area, table = area, area_tables(infrastructure.layout)[area]
        timers, pacing = self.timers, self.pacing
        self._receiver = LinkReceiver(
            table, infrastructure, pacing, timers, self.outbox, self._deliver, self._set_known
        )
        transmit = self._receiver.transmit
        self._tracking = Tracking(table, config, pacing, timers, self.send, transmit)
        self._tracking.handover_timeout.remind = self.remind
        self._dispatcher = SimulatedDispatcher(table, infrastructure, pacing, timers, self._tracking, transmit)
        self._tracking.questions.on_asked = self._dispatcher.notice
        self._owes_snapshot = False
        self._commands = Commands(table, infrastructure, pacing, timers, self._tracking, transmit, self._answer)
        self._crossings = CrossingMonitor(table, infrastructure.layout, transmit, partial(self.send, MAIN))
        self._monitor = equipment_monitor.EquipmentMonitor(
            infrastructure, table, self._tracking, self._commands, self._crossings
        )
        self._overruns = OverrunMonitor(table, infrastructure, self._tracking, self._update_alarms_soon)
        self._tracking.on_state = self._observe
        self._alarms = Alarms(partial(self.send, MAIN))
        self._seen: OrderedDict[tuple[str, int], None] = OrderedDict()
        self.timers.every(equipment_monitor.PERIOD_MS, self._update_alarms)

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        if peer == FIELD:
            self.timers.now_ms = now_ms
            self._receiver.receive(data)
        else:
            super().receive(now_ms, peer, data)

    def intervene(self, now_ms: int, what: Intervention) -> InterventionResult:
        super().intervene(now_ms, what)
        if what == Connected(FIELD):
            self._receiver.transmit(telegram.StatusRequest())
        return None

    def on_restart(self, is_cold: bool) -> None:
        self._receiver.restart(is_cold)
        if is_cold:
            for peer in self.streams:
                self.send(peer, bus.Reset())
            self._owes_snapshot = True
        for alarm in restart_notice(self.name, is_cold):
            self.send(MAIN, alarm)

    def on_message(self, peer: str, body: bus.Body) -> None:
        if isinstance(body, bus.Handover | bus.Renumbered | bus.Nudge | bus.Progress):
            self._tracking.hear(peer, body)
        elif isinstance(body, bus.Command) and (peer, body.id) not in self._seen:
            self._seen[peer, body.id] = None
            if len(self._seen) > COMMANDS_REMEMBERED:
                self._seen.popitem(last=False)
            if self.timers.now_ms > body.expires_ms:
                self._answer(peer, bus.Outcome(body.id, False, "the command has expired"))
            elif body.verb in corrections.VERBS:
                self._tracking.in_turn(partial(self._correct, peer, body))
            else:
                self._commands.submit(peer, body)

    def on_snapshot_wanted(self, peer: str) -> None:
        if peer == MAIN:
            snapshot = self._tracking.snapshot(self._receiver.is_known)
            self.send(peer, replace(snapshot, crossings=self._crossings.shown()))
            self._alarms.repeat()
            self._tracking.questions.repeat()
        else:
            self._tracking.table.retell_neighbours()
            self._tracking.handover_timeout.nudge_again(peer)

    def report(self) -> dict[str, Any]:
        link = self._receiver.link
        state = "unknown" if not self._receiver.is_known else "mending" if link.has_gap else "up"
        return {
            "telegrams_sent": link.sent,
            "telegrams_rejected": dict(link.rejected),
            "link": state,
            "calls": self._dispatcher.calls,
        }

    def _deliver(self, stamp_ms: int, body: telegram.Body, is_after_gap: bool) -> None:
        self._crossings.notice(body)
        if isinstance(body, telegram.Reply):
            self._commands.replied(body)
        elif isinstance(body, telegram.Crossings):
            self._tracking.in_turn(partial(self._crossings.take, stamp_ms, body), stamp_ms)
        elif isinstance(body, telephone.Whereabouts):
            self._dispatcher.hear(stamp_ms, body)
        else:
            self._tracking.take(stamp_ms, body, is_after_gap)

    def _observe(self, element: int, state: int) -> None:
        self._commands.observe(element, state)
        self._overruns.observe(element, state)
        self._monitor.observe(element, state)

    def _correct(self, peer: str, command: bus.Command) -> None:
        table, refusal = self._tracking.table, None
        stamp_ms = table.update.stamp_ms
        if not self._receiver.is_known:
            refusal = "the area is unknown"
        elif self._receiver.link.has_gap and command.verb != "locate":
            refusal = "indications are missing just now; try again"
        else:
            refusal = corrections.correct(self._tracking, command, self.timers.now_ms)
        self._tracking.flush()
        table.update.stamp_ms = stamp_ms  # it has come no further, and earlier telegrams may be on their way
        self.send(peer, bus.Outcome(command.id, refusal is None, refusal or ""))

    def _answer(self, peer: str, outcome: bus.Outcome) -> None:
        self._tracking.in_turn(partial(self.send, peer, outcome))

    def _set_known(self, is_known: bool) -> None:
        self._tracking.in_turn(partial(self.send, MAIN, bus.Availability(is_known)))
        if not is_known:
            self._update_alarms()
        elif self._owes_snapshot:
            self._owes_snapshot = False
            self._tracking.in_turn(partial(self.on_snapshot_wanted, MAIN))

    def _update_alarms_soon(self) -> None:
        """Once tracking has finished with the telegram in hand."""
        self.timers.after(1, self._update_alarms)

    def _update_alarms(self) -> None:
        """While the tables are behind, they are no ground for raising or clearing anything else."""
        receiver, key = self._receiver, ("area-unknown", self._area)
        conditions: Conditions = {other: text for other, text in self._alarms.standing.items() if other != key}
        if receiver.is_known and not receiver.link.has_gap and not self._tracking.is_behind:
            conditions = self._monitor.check(self.timers.now_ms) | self._overruns.check()
        elif receiver.is_silent or receiver.area is Area.UNKNOWN:
            conditions[key] = f"the link to area {self._area} is down, so its state is unknown"
        for peer in self._tracking.handover_timeout.awaited:
            conditions["tracking-waits", self._area] = f"tracking in area {self._area} waits for word from {peer}"
        self._alarms.update(conditions)
