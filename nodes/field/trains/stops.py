"""A train's progress through its timetable: the calls that it has made, and how long its present stop lasts."""

from collections.abc import Sequence
from random import Random

from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.movement import Movement
from blockpost.topology.model.disturbances import Distribution
from blockpost.topology.model.railway_time import to_ms
from blockpost.topology.model.timetable import Call, FormationChange


class Stops:
    def __init__(self, railway: Railway, movement: Movement, dwells: Sequence[Distribution], random: Random) -> None:
        self._railway, self._movement, self._dwells, self._random = railway, movement, dwells, random
        self._calls = movement.unit.calls
        self.made = 0  # how many calls
        self.ended = 0  # no call before this one can be made longer
        self.is_dwelling = False
        self._extra_ms: dict[int, int] = {}  # by call
        self._ready_ms = 0  # when the present dwell would end without that
        self._changes_made = 0  # at the present stop
        self.changed_ms = 0  # when it arrived there, or was last joined or divided
        self.is_ready_to_join = False

    @property
    def present(self) -> Call:
        return self._calls[self.made - 1]

    @property
    def next_change(self) -> FormationChange | None:
        """The join or division that the train is waiting for."""
        changes = self.present.changes if self.is_dwelling else ()
        return changes[self._changes_made] if self._changes_made < len(changes) else None

    @property
    def number_for_the_centre(self) -> str:
        """The centre shows the next number from arrival on; the train itself takes it as it leaves."""
        is_changing = self.is_dwelling and self.made < len(self._calls)
        return self._calls[self.made].service.number if is_changing else self._movement.number

    @property
    def dwell_end_ms(self) -> int:
        return self._ready_ms + self._extra_ms.get(self.made - 1, 0)

    def record(self, call: int) -> None:
        layout, beneath = self._railway.layout, self._movement.authority.beneath
        track = layout.sections[layout.edges[beneath[-1].edge].section].track if beneath else None
        self._railway.truth.call(self._movement.unit.id, self._calls[call], track)
        self.made = call + 1

    def arrive(self) -> Call:
        """At the next stop."""
        authority = self._movement.authority
        index, _ = authority.stops.popleft()
        # Passing places that lie exactly where it stands are met too.
        while authority.waypoints and authority.waypoints[0].edge is None and authority.waypoints[0].call < index:
            self.record(authority.waypoints.popleft().call)
        self.record(index)
        self.is_dwelling, self._changes_made, self.changed_ms = True, 0, self._railway.timers.now_ms
        ready_ms = self._railway.timers.now_ms + to_ms(self._dwells[index].draw_s(self._random))
        self._ready_ms = max(ready_ms, self.present.departure_ms or 0)
        return self.present

    def count_change(self) -> None:
        self._changes_made, self.changed_ms = self._changes_made + 1, self._railway.timers.now_ms

    def lengthen(self, call: int, by_ms: int) -> bool:
        """True if that is the present stop."""
        self._extra_ms[call] = self._extra_ms.get(call, 0) + by_ms
        return self.is_dwelling and call == self.made - 1 and not self.is_ready_to_join

    def depart(self) -> None:
        self.is_dwelling = False
        self._movement.number = self._calls[self.made].service.number
