"""Watches each section in which something could happen to a train, and wrecks the trains when it does."""

from collections.abc import Iterator
from math import ceil, inf, sqrt

from blockpost.nodes.field.trains.hazards import (
    CONTACT_M,
    Hazard,
    is_hazardous,
    points_ahead,
    spans_in,
    train_in_the_way,
)
from blockpost.nodes.field.trains.movement import State
from blockpost.nodes.field.trains.traffic import Traffic
from blockpost.nodes.field.trains.train import Train
from blockpost.nodes.field.trains.train_timers import Wake
from blockpost.topology.model.railway_time import MINUTE_MS

QUIET_MS = 2 * MINUTE_MS  # longer than a driver stands after an overrun
LONGEST_AFTERMATH_MS = 30 * MINUTE_MS
_STEEPEST_MPS2 = 2.0  # what a falling gradient can add to a train's traction


def is_over(traffic: Traffic, now_ms: int) -> bool:
    """After an accident: whether the other trains have come to rest, or have had long enough to."""
    if now_ms - traffic.accidents[0].at_ms >= LONGEST_AFTERMATH_MS:
        return True
    return all(movement.run is None and now_ms - movement.stood_ms >= QUIET_MS for movement in traffic.movements)


class AccidentWatch:
    """It looks again at the earliest moment at which anything could happen, and whenever a run or a lie changes."""

    def __init__(self, traffic: Traffic, trains: list[Train]) -> None:
        self._traffic, self._railway, self._trains = traffic, traffic.railway, trains
        self._layout = traffic.railway.layout
        traffic.railway.points.on_change = self._points_changed

    def _points_changed(self, points: int) -> None:
        if self._railway.detection.occupants[section := self._layout.points[points].section]:
            self._traffic.timers.within(0, Wake.CHECK_SECTION, section)

    def check(self, section: int) -> None:
        traffic = self._traffic
        trains = [self._trains[index] for index in self._railway.detection.occupants[section]]
        for train in trains:
            train.follow_points_in(section)
        if not any(is_hazardous(self._railway, section, train.movement) for train in trains):
            traffic.watched.discard(section)
            return
        traffic.watched.add(section)
        hazards = [(train, hazard) for train in trains for hazard in self._hazards(train, trains, section)]
        if met := [(train, hazard) for train, hazard in hazards if hazard.to_go_m <= 0]:
            train, hazard = max(met, key=lambda pair: _blame(*pair))
            train.have_accident(hazard.cause, hazard.edge, self._trains[hazard.other.index] if hazard.other else None)
            traffic.timers.within(0, Wake.CHECK_SECTION, section)
        elif (wait_s := self._safe_for_s(trains, [hazard for _, hazard in hazards], section)) < inf:
            traffic.timers.within(max(ceil(wait_s * 1000), 1), Wake.CHECK_SECTION, section)

    def _hazards(self, train: Train, trains: list[Train], section: int) -> Iterator[Hazard]:
        movement = train.movement
        if movement.state is State.WRECKED:
            return
        for hazard in points_ahead(self._railway, movement, section):
            # The spur of trap points may be an overlap, in which a train that is braking fully can still come to rest.
            if hazard.cause != "trap" or not (train.driver.must_stop or movement.run is None):
                yield hazard
        for other in trains:
            if other is not train:
                yield from train_in_the_way(self._layout, movement, other.movement, section)

    def _safe_for_s(self, trains: list[Train], hazards: list[Hazard], section: int) -> float:
        """Until a head could meet a hazard, or come onto another edge and so be foul of another train."""
        running = [train.movement for train in trains if train.movement.run]
        to_go_m = min((hazard.to_go_m for hazard in hazards), default=inf)
        for movement in running:
            head_m = movement.place()[0]
            ahead_m = (span.start_m + CONTACT_M - head_m for span in spans_in(self._layout, movement, section))
            to_go_m = min([to_go_m, *(metres for metres in ahead_m if metres > 0)])
        if not running or to_go_m == inf:
            return inf
        speed_mps = sum(movement.place()[1] for movement in running)
        rate_mps2 = sum(movement.authority.stock.traction_mps2 + _STEEPEST_MPS2 for movement in running)
        return (sqrt(speed_mps**2 + 2 * rate_mps2 * to_go_m) - speed_mps) / rate_mps2


def _blame(train: Train, hazard: Hazard) -> tuple[bool, bool, float]:
    """A collision comes before a derailment, and is told from the moving train whose head has only just got there."""
    return hazard.other is not None, train.movement.run is not None, hazard.to_go_m
