"""Joins and divides trains, in the order of the timetable, while they stand in one platform section."""

from blockpost.nodes.base.truth import TrainEnd
from blockpost.nodes.field.trains.movement import State
from blockpost.nodes.field.trains.traffic import Traffic
from blockpost.nodes.field.trains.train import Train
from blockpost.nodes.field.trains.train_timers import Wake
from blockpost.topology.model.timetable import FormationChange, Partner


class Coupling:
    def __init__(self, traffic: Traffic, trains: list[Train]) -> None:
        self._traffic, self._railway = traffic, traffic.railway
        self._by_unit = {train.unit.id: train for train in trains}

    def train_of(self, partner: Partner) -> Train:
        return self._by_unit[partner.unit]

    def advance(self, train: Train) -> None:
        """Makes what changes it can, for a train that has arrived, or is ready to join another."""
        if train.stops.is_ready_to_join and (joins := train.stops.present.joins):
            train = self.train_of(joins)
        while change := train.stops.next_change:
            other = self.train_of(change.partner)
            if State.WRECKED in (train.movement.state, other.movement.state):
                return
            # Each division has a millisecond of its own, so that the truth shows the trains between two of them.
            due_ms = train.stops.changed_ms + max(self._railway.rules.coupling_ms, 1)
            if change.is_join:
                if not other.stops.is_ready_to_join:
                    return
                self._join(train, other, change)
            elif due_ms > self._railway.timers.now_ms:
                self._traffic.timers.at(due_ms, Wake.CHANGE_FORMATION, train.index)
                return
            else:
                self._divide(train, other, change)

    def _join(self, host: Train, joiner: Train, change: FormationChange) -> None:
        self._railway.truth.joined(host.unit.id, joiner.unit.id, _end(change))
        joiner.take_off()
        host.change_formation(change)

    def _divide(self, parent: Train, portion: Train, change: FormationChange) -> None:
        layout = self._railway.layout
        self._railway.truth.divided(parent.unit.id, portion.unit.id, _end(change))
        portion.movement.announce()
        portion.enter(layout.routes[layout.routes_from[portion.unit.entry][0]], 0.0)
        parent.change_formation(change)


def _end(change: FormationChange) -> TrainEnd:
    return "front" if change.is_at_front else "rear"
