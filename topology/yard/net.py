"""The Petri net of a yard: places, transitions and weighted arcs.

A sector is a place with a token for each cut that it has room for. A step of a route is a place whose tokens are the
cuts there, each usable once the sector's time has passed. The first part to reach a join claims the sector and opens
it to the other parts. A splitting sector is free again when its last part has gone.
"""

from dataclasses import dataclass, field
from enum import Enum

from blockpost.topology.yard.model import Link, Route, Step, Yard
from blockpost.topology.yard.zones import stretches

Arcs = list[tuple[int, int]]  # place and weight


class Kind(Enum):
    ENTER = "{wagons} into {end}"
    MOVE = "{wagons} from {start} to {end}"
    CLAIM = "{wagons} from {start} to {end}, claiming it"
    ADD = "{wagons} from {start} to {end}, joining"
    COUPLE = "{wagons} coupled in {end}"
    UNCOUPLE = "{wagons} uncoupled in {start}"
    CLEAR = "{start} cleared"
    LEAVE = "{wagons} out of {start}"


@dataclass(slots=True, eq=False)
class Transition:
    kind: Kind
    route: Route
    start: Step | None
    end: Step | None
    wagons: int
    inputs: Arcs  # the first is what moves
    outputs: Arcs  # the first is the timed one, if any is
    rate: int  # how often in a round a transition fires on its first input
    zone: Step  # the first step of the zone that it takes sectors for
    old_zone: Step  # and of the zone that it gives them back from
    time_ms: int = 0  # until the token of its first output can be used
    source: int = field(init=False)  # the place of its first input

    def __post_init__(self) -> None:
        self.source = self.inputs[0][0]

    def __str__(self) -> str:
        wagons = f"{self.wagons} wagon{'s' * (self.wagons > 1)}"
        start, end = (step.sector if step else "" for step in (self.start, self.end))
        return f"route {self.route.id}: {self.kind.value.format(wagons=wagons, start=start, end=end)}"


@dataclass
class Net:
    names: list[str] = field(default_factory=list)  # of the places
    marking: list[int] = field(default_factory=list)
    transitions: list[Transition] = field(default_factory=list)
    free: dict[str, int] = field(default_factory=dict)  # each sector's place
    supplies: dict[int, list[int]] = field(default_factory=dict)  # when each token of an entry's place arrives, in ms
    loads: dict[int, tuple[Route, Step, int]] = field(default_factory=dict)  # where a token is, and its wagons
    locks: dict[Step, dict[str, int]] = field(default_factory=dict)  # of repeated sectors, by their zone's first step
    rule_places: set[int] = field(default_factory=set)  # all that the synchronisation rule adds

    def place(self, name: str, tokens: int = 0) -> int:
        self.names.append(name)
        self.marking.append(tokens)
        return len(self.names) - 1


def build_net(yard: Yard, is_synchronised: bool) -> Net:
    """The transitions, and their order, are the same with the synchronisation rule as without."""
    net = Net()
    net.free = {name: net.place(f"{name} free", sector.capacity) for name, sector in yard.sectors.items()}
    for route in yard.routes:
        _RouteBuilder(net, route, is_synchronised).build()
    return net


class _RouteBuilder:
    def __init__(self, net: Net, route: Route, is_synchronised: bool) -> None:
        self.net, self.route = net, route
        self.zone = {step: zone[0] for zone in route.zones for step in zone}
        self.takes = {step: [(net.free[step.sector], 1)] for step in route.steps}  # on entering the step
        self.gives = {step: [(net.free[step.sector], 1)] for step in route.steps}  # on leaving it
        self.whole = {step: self.load(f"cut in {step.label}", step, step.wagons) for step in route.steps}
        self.departures: dict[Link, tuple[int, Arcs]] = {}  # the place that a cut leaves, and what it gives back
        for zone in route.zones if is_synchronised else ():
            self.synchronise(zone)

    def place(self, name: str, tokens: int = 0) -> int:
        return self.net.place(f"route {self.route.id}: {name}", tokens)

    def load(self, name: str, step: Step, wagons: int) -> int:
        place = self.place(name)
        self.net.loads[place] = (self.route, step, wagons)
        return place

    def add(self, kind: Kind, start: Step | None, end: Step | None, wagons: int, inputs: Arcs, outputs: Arcs) -> None:
        first, last = start or end, end or start
        assert first and last
        zones = self.zone[last], self.zone[first]
        transition = Transition(kind, self.route, start, end, wagons, inputs, outputs, first.rate, *zones)
        if kind in (Kind.ENTER, Kind.MOVE, Kind.COUPLE):
            transition.time_ms = last.time_ms
        self.net.transitions.append(transition)

    def synchronise(self, zone: list[Step]) -> None:
        """Entering a repeated stretch reserves all of it, and a sector of the unrepeated stretch after it."""
        locks = self.net.locks.setdefault(zone[0], {})
        for stretch in stretches(zone):
            first = stretch.repeated[0]
            for sector, last_visit in {step.sector: step for step in stretch.repeated}.items():
                if sector not in locks:
                    locks[sector] = self.place(f"{sector} not reserved in the zone from {zone[0].label}", 1)
                self.takes[first].append((locks[sector], 1))
                self.gives[last_visit].append((locks[sector], 1))
            if stretch.after:
                room = self.place(f"room from {stretch.after[0].label} on", len(stretch.after))
                self.takes[first].append((room, 1))
                self.gives[stretch.after[-1]].append((room, 1))
                self.net.rule_places.add(room)
        self.net.rule_places.update(locks.values())

    def build(self) -> None:
        for step in self.route.steps:
            if not step.inputs:
                self.enter(step)
            elif step.is_join:
                self.join(step)
            else:
                source, given = self.departures[step.inputs[0]]
                inputs, outputs = [(source, 1), *self.takes[step]], [(self.whole[step], 1), *given]
                self.add(Kind.MOVE, step.inputs[0].start, step, step.wagons, inputs, outputs)
            if not step.outputs:
                outputs = [(self.place(f"trains out of {step.label}"), 1), *self.gives[step]]
                self.add(Kind.LEAVE, step, None, step.wagons, [(self.whole[step], 1)], outputs)
            elif step.is_split:
                self.split(step)
            else:
                self.departures[step.outputs[0]] = (self.whole[step], self.gives[step])

    def enter(self, step: Step) -> None:
        arrivals_ms = self.route.arrivals_ms[step]
        supply = self.place(f"cuts for {step.label}", len(arrivals_ms))
        self.net.supplies[supply] = arrivals_ms
        self.add(Kind.ENTER, None, step, step.wagons, [(supply, 1), *self.takes[step]], [(self.whole[step], 1)])

    def join(self, step: Step) -> None:
        idle = self.place(f"no join in {step.label}", 1)
        wanted = {link: self.place(f"{step.label} awaits {link.start.label}") for link in step.inputs}
        there = {link: self.load(f"{step.label} has {link.start.label}", step, link.wagons) for link in step.inputs}
        for link in step.inputs:
            source, given = self.departures[link]
            rest = [(wanted[other], left) for other in step.inputs if (left := other.count - (other is link))]
            inputs, outputs = [(source, 1), (idle, 1), *self.takes[step]], [(there[link], 1), *given]
            self.add(Kind.CLAIM, link.start, step, link.wagons, inputs, outputs + rest)
            self.add(Kind.ADD, link.start, step, link.wagons, [(source, 1), (wanted[link], 1)], outputs)
        parts = [(there[link], link.count) for link in step.inputs]
        self.add(Kind.COUPLE, None, step, step.wagons, parts, [(self.whole[step], 1), (idle, 1)])

    def split(self, step: Step) -> None:
        idle, gone = self.place(f"no split in {step.label}", 1), self.place(f"parts gone from {step.label}")
        parts = []
        for link in step.outputs:
            part = self.load(f"part in {step.label} for {link.end.label}", step, link.wagons)
            self.departures[link] = (part, [(gone, 1)])
            parts.append((part, 1))
        self.add(Kind.UNCOUPLE, step, None, step.wagons, [(self.whole[step], 1), (idle, 1)], parts)
        self.add(Kind.CLEAR, step, None, 0, [(gone, len(parts))], [(idle, 1), *self.gives[step]])
