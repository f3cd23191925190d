"""The field node: the whole railway in one process, with one link for each area."""

from collections import Counter
from functools import partial
from random import Random
from typing import Any

from blockpost.nodes.field.entry import Entry
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.stall import explain
from blockpost.nodes.field.train import State, Train
from blockpost.nodes.node import Node, Setup
from blockpost.nodes.wiring import FIELD
from blockpost.protocol.link import STATUS_PERIOD_MS
from blockpost.protocol.telegram import TelegramError, Verb
from blockpost.topology.clock import DAY_MS, LATEST_MS, MINUTE_MS, to_ms
from blockpost.topology.layout import Position

STALLED_AFTER_MS = 30 * MINUTE_MS
LAST_MS = LATEST_MS + 10 * DAY_MS  # telegram stamps have 32 bits
_CYCLES_TO_DRAIN = 5


class FieldNode(Node):
    def __init__(self, setup: Setup) -> None:
        super().__init__(FIELD, setup)
        scenario = setup.scenario
        self.railway = railway = Railway(setup, self.outbox)
        self.end_ms = min(LAST_MS, LAST_MS if setup.until_ms is None else setup.until_ms)
        self.completed = 0
        self.stuck: list[str] = []
        self._last_movement_ms = scenario.start_ms
        self._holds: Counter[int] = Counter()

        for hold in scenario.events:
            railway.agenda.at(hold.at_ms, partial(self._hold, hold.signal, +1))
            if hold.until_ms is not None:
                railway.agenda.at(hold.until_ms, partial(self._hold, hold.signal, -1))
        self.entries = {signal: Entry(signal, railway) for signal in dict.fromkeys(u.entry for u in scenario.units)}
        self.trains = []
        for index, unit in sorted(enumerate(scenario.units), key=lambda pair: not pair[1].present):
            # Each train has its own random numbers, so that changing one train changes no other's delays.
            random = Random(f"{setup.seed}/{unit.id}")
            self.trains.append(train := Train(index, unit, railway, random, self._train_done))
            due_ms = unit.entry_ms + to_ms(unit.entry_delay.draw_s(random))
            railway.agenda.at(due_ms, partial(self.entries[unit.entry].arrive, train))
        self.trains.sort(key=lambda train: train.index)

        for station in railway.stations.by_peer.values():
            station.changes.clear()  # the first status says it all
        railway.stations.send_status()
        self.agenda.every(STATUS_PERIOD_MS, self._every_period)
        if not self.trains:
            self._end("there are no trains")

    def due_ms(self) -> int:
        return min(self.agenda.due_ms(), self.railway.agenda.due_ms())

    def wake(self, now_ms: int) -> None:
        if self.railway.agenda.due_ms() <= now_ms:
            self._last_movement_ms = now_ms
        self.agenda.now_ms = now_ms
        self.railway.agenda.run(now_ms)
        self.agenda.run(now_ms)
        self.railway.stations.flush()

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        self.agenda.now_ms = self.railway.agenda.now_ms = now_ms
        try:
            self.railway.stations.by_peer[peer].receive(data, self._execute)
        except TelegramError as error:
            self.log("warning", "telegram rejected", peer=peer, cause=error.cause.value)
        self.railway.stations.flush()

    def report(self) -> dict[str, Any]:
        links = [station.link for station in self.railway.stations.by_peer.values()]
        return {
            "completed": self.completed,
            "stuck": self.stuck,
            "telegrams_sent": sum(link.sent for link in links),
            "telegrams_rejected": dict(sum((link.rejected for link in links), Counter())),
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

    def _hold(self, signal: int, change: int) -> None:
        self._holds[signal] += change
        self.railway.interlocking.hold_signal(signal, self._holds[signal] > 0)

    def _train_done(self) -> None:
        self.completed += 1
        if self.completed == len(self.trains):
            self._end("every train is done")

    def _every_period(self) -> None:
        self.railway.stations.send_status()
        is_idle = self.railway.agenda.due_ms() > LAST_MS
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
        """Leaves the centre a few cycles to hear the last of it."""
        self.log("info", "run ends", reason=reason, completed=self.completed)
        drain_ms = _CYCLES_TO_DRAIN * self.setup.scenario.equipment.cycle_ms + self.setup.lag_ms // 4
        self.end_ms = min(self.end_ms, self.agenda.now_ms + drain_ms)
