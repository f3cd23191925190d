"""The train table of one area: ties each number to its sections, by way of the tracking core.

The sections just across each border are in the table too, filled in on the neighbour's word.
"""

from blockpost.ext.tracking import NO_TRAIN, Tracker
from blockpost.nodes.wiring import borders
from blockpost.protocol.states import PROCEED, PointsState, RouteState, SignalState
from blockpost.topology.layout import Layout, Position

_POSITIONS = {PointsState.NORMAL.value: Position.NORMAL, PointsState.REVERSE.value: Position.REVERSE}


class Describer:
    def __init__(self, layout: Layout, area: str) -> None:
        self._layout = layout
        self.across: dict[int, list[int]] = {}  # own section -> the neighbours' sections that it touches
        for own, other in borders(layout, area):
            self.across.setdefault(own, []).append(other)
        self.foreign = {other for others in self.across.values() for other in others}

        self._joints = list(layout.leaving)
        self._joint_numbers = {joint: number for number, joint in enumerate(self._joints)}
        self._ends: dict[int, set[int]] = {}  # foreign section -> its two ports
        passages = []
        for steps in layout.passages():
            section = layout.steps[steps[0]].section
            if layout.sections[section].area == area or section in self.foreign:
                way_in, way_out = self._port(steps[0]), self._port(steps[-1] ^ 1)
                passages.append((section, way_in, way_out, [need for s in steps if (need := layout.steps[s].points)]))
                if section in self.foreign:
                    self._ends[section] = {way_in, way_out}
        signalled = [self._port(step) for step in layout.signal_before]
        self._tracker = Tracker(len(layout.sections), len(layout.points), len(self._joints), passages, signalled)

        self._numbers: dict[int, str] = {}
        self._handles: dict[str, int] = {}
        self._spare: list[int] = []
        self._set_by: dict[int, int] = {}  # port -> the route that has set the way in by it
        self._blocks = {route.signal: self._port(route.steps[0]) for route in layout.routes if route.automatic}
        self._route_ports: dict[int, list[tuple[int, int]]] = {}
        self.offers: dict[int, str] = {}  # entry signal -> the train that waits there
        self._cleared_entries: set[int] = set()

    def _port(self, step: int) -> int:
        """The side of its first joint that a step starts from."""
        layout, way = self._layout, self._layout.steps[step]
        return 2 * self._joint_numbers[way.start] + (layout.steps[layout.leaving[way.start][0]].element != way.element)

    def _ports_of(self, route: int) -> list[tuple[int, int]]:
        if route not in self._route_ports:
            visits = self._layout.routes[route].visits
            self._route_ports[route] = [(visit.section, self._port(visit.first_step)) for visit in visits]
        return self._route_ports[route]

    # What the equipment reports.

    def set_points(self, points: int, state: int) -> None:
        self._tracker.set_points(points, _POSITIONS.get(state, -1))

    def set_signal(self, signal: int, state: int) -> None:
        if signal in self._blocks and state == SignalState.HELD:
            self._tracker.withdraw_way(self._blocks[signal])
        elif signal in self._blocks:
            self._tracker.set_way(self._blocks[signal], state in PROCEED)
        if self._layout.signals[signal].is_entry:
            (self._cleared_entries.add if state in PROCEED else self._cleared_entries.discard)(signal)
            self._announce(signal)

    def set_route(self, route: int, state: int) -> None:
        if state == RouteState.SET:
            for section, port in self._ports_of(route):
                if self._tracker.train_in(section) == NO_TRAIN:
                    self._tracker.set_way(port, True)
                    self._set_by[port] = route
        elif state == RouteState.FREE:
            for _, port in self._ports_of(route):
                if self._set_by.get(port) == route:
                    self._tracker.set_way(port, False)
                    del self._set_by[port]

    def offer(self, signal: int, number: str) -> None:
        self.offers[signal] = number
        self._announce(signal)

    def _announce(self, signal: int) -> None:
        """A train appears only when its entry signal is clear; until then, others may use that track."""
        train = (
            self._handle(self.offers[signal]) if signal in self.offers and signal in self._cleared_entries else NO_TRAIN
        )
        self._tracker.announce(self._port(self._layout.signals[signal].steps[0]), train)

    def occupy(self, section: int, wary: bool) -> str | None:
        """The number that has stepped into the section, if that can be told."""
        train = self._tracker.occupy(section, wary)
        if train == NO_TRAIN:
            return None
        number = self._numbers[train]
        if self.offers:
            self.offers = {signal: waiting for signal, waiting in self.offers.items() if waiting != number}
        # A train that has come across must not come across again, however late the neighbour's next word.
        for other in self.across.get(section, ()):
            if self._tracker.train_in(other) == train:
                self._tracker.clear(other)
        return number

    def clear(self, section: int) -> None:
        if (gone := self._tracker.clear(section)) != NO_TRAIN:
            number = self._numbers.pop(gone)
            del self._handles[number]
            self._spare.append(gone)

    # The table.

    def number_in(self, section: int) -> str | None:
        return self._numbers.get(self._tracker.train_in(section))

    def heading(self, section: int) -> str:
        """The joint of an occupied section that lies towards its train's head."""
        return self._joints[self._tracker.facing(section) // 2]

    def take_over(self, section: int, number: str | None, towards: str | None) -> None:
        """Follows a neighbour's word on one of its border sections."""
        self.clear(section)
        fronts = [port for port in self._ends[section] if self._joints[port // 2] == towards]
        if number is not None and fronts:
            (rear,) = self._ends[section] - {fronts[0]}
            self._tracker.place(section, self._handle(number), rear, fronts[0])

    def renumber(self, old: str, new: str) -> str | None:
        """Returns the reason for refusing."""
        if old not in self._handles:
            return f"train {old} is not in this area"
        if new in self._handles:
            return f"there is already a train {new}"
        self._handles[new] = handle = self._handles.pop(old)
        self._numbers[handle] = new
        return None

    def _handle(self, number: str) -> int:
        if number not in self._handles:
            self._handles[number] = handle = self._spare.pop() if self._spare else len(self._handles)
            self._numbers[handle] = number
        return self._handles[number]
