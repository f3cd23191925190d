"""All the trains, and the queues at their entries. It wakes each for its timers and for the signals that it watches."""

from collections.abc import Callable
from random import Random

from blockpost.nodes.field.config import FieldConfig
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.accidents import AccidentWatch
from blockpost.nodes.field.trains.coupling import Coupling
from blockpost.nodes.field.trains.entry_queue import EntryQueue
from blockpost.nodes.field.trains.joining_order import JoiningOrder
from blockpost.nodes.field.trains.movement import Movement, State
from blockpost.nodes.field.trains.traffic import Traffic
from blockpost.nodes.field.trains.train import Train
from blockpost.nodes.field.trains.train_timers import TrainTimers, Wake
from blockpost.topology.model.railway_time import to_ms
from blockpost.topology.model.sighting import Sighting


class Fleet:
    def __init__(self, config: FieldConfig, railway: Railway, on_done: Callable[[], None]) -> None:
        self._config = config
        units, sighting = config.timetable.units, Sighting(railway.layout, railway.rules.sighting_ms)
        timers = TrainTimers(railway, self._wake)
        self.traffic = traffic = Traffic(railway, timers, sighting, on_done, may_be_misled=bool(config.external_areas))
        traffic.movements += [Movement(index, unit, railway) for index, unit in enumerate(units)]
        # Each train has its own random numbers, so that changing one train changes no other's delays.
        self._randoms = [Random(f"{config.seed}/{unit.id}") for unit in units]
        self.trains = [
            Train(traffic, movement, config.delays[movement.unit.id].dwells, random)
            for movement, random in zip(traffic.movements, self._randoms, strict=True)
        ]
        self.coupling = Coupling(traffic, self.trains)
        self._watch = AccidentWatch(traffic, self.trains)
        self.joining_order = JoiningOrder(railway.layout, traffic.movements)
        entries = dict.fromkeys(unit.entry for unit in units)
        self.entries = {signal: EntryQueue(signal, traffic, self.trains, self.joining_order) for signal in entries}
        automatic = (crossing for crossing in railway.layout.level_crossings if crossing.is_automatic)
        self._warning_ms = max((crossing.closing_ms for crossing in automatic), default=0)
        railway.crossings.on_change = self._crossing_changed
        railway.signals.on_change = self._signal_changed
        if traffic.may_be_misled:
            railway.signals.on_aspect = self._signal_changed

    def schedule_arrivals(self) -> None:
        config = self._config
        entering = (train for train in self.trains if train.unit.divides_from is None)
        for train in sorted(entering, key=lambda train: not train.unit.present):
            late_s = sum(f.amount for f in config.faults if f.kind == "late-entry" and f.target == train.index)
            late_s += config.delays[train.unit.id].entry.draw_s(self._randoms[train.index])
            self._arrive_at(train.unit.entry_ms + to_ms(late_s), train.index)

    def delay_entry(self, train: int, by_ms: int) -> bool:
        """False if the train is already at its entry, or past it."""
        if (due_ms := self.traffic.timers.due_ms(Wake.AT_ENTRY, train)) is None:
            return False
        self.entries[self.trains[train].unit.entry].expect(train, False)
        self._arrive_at(due_ms + by_ms, train)
        return True

    def reconsider(self, train: Train) -> None:
        """After a fault of the train has begun or ended."""
        train.reconsider()
        if train.movement.state is State.OUTSIDE and not train.movement.has_failed:
            self.entries[train.unit.entry].mended(train)

    def _arrive_at(self, at_ms: int, train: int) -> None:
        if self._warning_ms:
            self.traffic.timers.at(at_ms - self._warning_ms, Wake.NEAR_ENTRY, train)
        self.traffic.timers.at(at_ms, Wake.AT_ENTRY, train)

    def _wake(self, kind: Wake, subject: int) -> None:
        match kind:
            case Wake.OFFER_NEXT | Wake.TRACK_FREED | Wake.ADMIT:
                self.entries[subject].wake(kind)
            case Wake.CHECK_SECTION:
                self._watch.check(subject)
            case Wake.CHANGE_FORMATION:
                self.coupling.advance(self.trains[subject])
            case Wake.NEAR_ENTRY | Wake.STOPPED_OUTSIDE:
                self.entries[self.trains[subject].unit.entry].expect(subject, kind is Wake.NEAR_ENTRY)
            case Wake.AT_ENTRY:
                self.entries[self.trains[subject].unit.entry].arrive(self.trains[subject])
            case _ if (train := self.trains[subject]).movement.state not in (State.DONE, State.WRECKED):
                train.wake(kind)

    def _crossing_changed(self, crossing: int) -> None:
        layout = self.traffic.railway.layout
        for train in self.trains:
            if train.authority.edges and any(map(train.authority.edges_in, layout.level_crossings[crossing].sections)):
                self.traffic.timers.within(0, Wake.RECONSIDER, train.index)

    def _signal_changed(self, signal: int) -> None:
        traffic = self.traffic
        if signal in traffic.overrun:  # first, so that no train behind takes the route that has been set for it
            traffic.timers.within(0, Wake.GO_ON_AFTER_OVERRUN, traffic.overrun.pop(signal))
        if traffic.railway.signals.route[signal] is not None and signal in traffic.waiting:
            traffic.timers.within(0, *traffic.waiting.pop(signal))
        for train in sorted(traffic.relying.get(signal, ())):
            self.trains[train].signal_changed(signal)
        for train in sorted(traffic.reading.pop(signal, ())):
            traffic.timers.within(0, Wake.LOOK, train)
