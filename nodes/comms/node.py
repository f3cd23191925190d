"""The communication computer of one area. It knows only what its link and its neighbours tell it."""

from collections import OrderedDict
from functools import partial
from typing import Any

from blockpost.nodes.alarms import Alarms, Conditions, restart_notice
from blockpost.nodes.bus_node import BusNode
from blockpost.nodes.comms import corrections, watch
from blockpost.nodes.comms.commands import Commands
from blockpost.nodes.comms.reception import Reception
from blockpost.nodes.comms.tracking import Tracking
from blockpost.nodes.interventions import Connected, Intervention, Verdict
from blockpost.nodes.node import Setup
from blockpost.nodes.wiring import FIELD, MAIN, area_tables, comms_name, neighbours
from blockpost.protocol import bus, telegram
from blockpost.protocol.link import COMMANDS_REMEMBERED, Area


class CommsNode(BusNode):
    def __init__(self, area: str, setup: Setup) -> None:
        layout = setup.scenario.layout
        super().__init__(comms_name(area), setup, [*neighbours(layout, area), MAIN])
        self._area, table = area, area_tables(layout)[area]
        self._reception = Reception(self, table, self._deliver, self._set_known)
        transmit = self._reception.transmit
        self._tracking = Tracking(table, setup, self.agenda, self.send, transmit)
        self._tracking.patience.remind = self.remind
        self._owes_snapshot = False
        self._commands = Commands(table, setup, self.agenda, self._tracking, transmit, self._answer)
        self._watch = watch.Watch(setup.scenario, table, self._tracking, self._commands)
        self._alarms = Alarms(partial(self.send, MAIN))
        self._seen: OrderedDict[tuple[str, int], None] = OrderedDict()
        self.agenda.every(watch.PERIOD_MS, self._look)

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        if peer == FIELD:
            self.agenda.now_ms = now_ms
            self._reception.receive(data)
        else:
            super().receive(now_ms, peer, data)

    def intervene(self, now_ms: int, what: Intervention) -> Verdict:
        super().intervene(now_ms, what)
        if what == Connected(FIELD):
            self._reception.transmit(telegram.StatusRequest())
        return None

    def on_restart(self, is_cold: bool) -> None:
        self._reception.restart(is_cold)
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
            if self.agenda.now_ms > body.expires_ms:
                self._answer(peer, bus.Outcome(body.id, False, "the command has expired"))
            elif body.verb in corrections.VERBS:
                self._tracking.in_turn(partial(self._correct, peer, body))
            else:
                self._commands.submit(peer, body)

    def on_snapshot_wanted(self, peer: str) -> None:
        if peer == MAIN:
            self.send(peer, self._tracking.snapshot(self._reception.is_known))
            self._alarms.repeat()
            self._tracking.questions.repeat()
        else:
            self._tracking.table.retell_neighbours()

    def report(self) -> dict[str, Any]:
        link = self._reception.link
        state = "unknown" if not self._reception.is_known else "mending" if link.has_gap else "up"
        return {"telegrams_sent": link.sent, "telegrams_rejected": dict(link.rejected), "link": state}

    def _deliver(self, stamp_ms: int, body: telegram.Body, is_after_gap: bool) -> None:
        if isinstance(body, telegram.Reply):
            self._commands.replied(body)
        else:
            self._tracking.take(stamp_ms, body, is_after_gap)

    def _correct(self, peer: str, command: bus.Command) -> None:
        table, refusal = self._tracking.table, None
        stamp_ms = table.update.stamp_ms
        if not self._reception.is_known:
            refusal = "the area is unknown"
        elif self._reception.link.has_gap and command.verb != "locate":
            refusal = "indications are missing just now; try again"
        else:
            refusal = corrections.correct(self._tracking, command, self.agenda.now_ms)
        self._tracking.flush()
        table.update.stamp_ms = stamp_ms  # it has come no further, and earlier telegrams may be on their way
        self.send(peer, bus.Outcome(command.id, refusal is None, refusal or ""))

    def _answer(self, peer: str, outcome: bus.Outcome) -> None:
        self._tracking.in_turn(partial(self.send, peer, outcome))

    def _set_known(self, is_known: bool) -> None:
        self._tracking.in_turn(partial(self.send, MAIN, bus.Availability(is_known)))
        if not is_known:
            self._look()
        elif self._owes_snapshot:
            self._owes_snapshot = False
            self._tracking.in_turn(partial(self.on_snapshot_wanted, MAIN))

    def _look(self) -> None:
        """While the tables are behind, they are no ground for raising or clearing anything else."""
        reception, key = self._reception, ("area-unknown", self._area)
        conditions: Conditions = {other: text for other, text in self._alarms.standing.items() if other != key}
        if reception.is_known and not reception.link.has_gap and not self._tracking.is_behind:
            conditions = self._watch.look(self.agenda.now_ms)
        elif reception.is_silent or reception.area is Area.UNKNOWN:
            conditions[key] = f"the link to area {self._area} is down, so its state is unknown"
        for peer in self._tracking.patience.awaited:
            conditions["tracking-waits", self._area] = f"tracking in area {self._area} waits for word from {peer}"
        self._alarms.update(conditions)
