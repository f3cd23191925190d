"""Random orders to the trackside, as from an interlocking that locks nothing, and a check that trains stay apart."""

from dataclasses import replace
from itertools import combinations
from random import Random

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.field.node import FieldNode
from blockpost.protocol.field.states import SignalState
from blockpost.runtime.config import RunConfig
from blockpost.topology.model.layout import Position

from support.field import FieldRun
from support.random_layouts import START_MS, random_scenario

_ASPECTS = [SignalState.CLEAR] * 4 + [SignalState.CAUTION, SignalState.PRELIMINARY_CAUTION, SignalState.SHUNT]


class OrderedField(FieldRun):
    """A field whose every area is worked by the test."""

    def __init__(self, scenario):
        config = replace(RunConfig(scenario), external_areas=tuple(scenario.layout.areas)).for_field()
        super().__init__(scenario, FieldNode(config))
        self.now_ms = scenario.start_ms
        self.send(messages.Link(True))

    def send(self, message):
        self.node.receive(self.now_ms, messages.INTERLOCKING, messages.encode(message))

    def run_until(self, at_ms):
        while (due_ms := self.node.due_ms()) <= at_ms:
            self.node.wake(due_ms)
        self.now_ms = at_ms
        self.node.wake(at_ms)


def _covered(layout, movement):
    """Each track or points that a train is on: the way that it takes, and from where to where on the even edge."""
    head_m, start_m = movement.place()[0], movement.authority.start_m
    for edge in movement.authority.edges:
        length_m = layout.edges[edge].length_m
        from_m, to_m = max(head_m - movement.length_m - start_m, 0), min(head_m - start_m, length_m)
        if to_m - from_m > 0.3:
            yield edge & ~1, *((length_m - to_m, length_m - from_m) if edge & 1 else (from_m, to_m))
        start_m += length_m


def trains_in_each_other(field):
    layout = field.scenario.layout
    diamonds = {frozenset(pair) for pair in layout.diamonds}
    inside = [train.movement for train in field.node.trains if train.authority.beneath]
    parts = [(movement.unit.id, *part) for movement in inside for part in _covered(layout, movement)]
    for (unit, edge, from_m, to_m), (other, their_edge, their_from_m, their_to_m) in combinations(parts, 2):
        elements = frozenset((layout.edges[edge].element, layout.edges[their_edge].element))
        if edge == their_edge:
            is_met = min(to_m, their_to_m) - max(from_m, their_from_m) > 0.3
        else:
            is_met = len(elements) == 1 or elements in diamonds
        if is_met and unit != other:
            yield unit, other, *elements


def _give_order(random, field, restlessness):
    layout, node, luck = field.scenario.layout, field.node, random.random()
    ahead = [train.authority.signal for train in node.trains if train.authority.signal is not None]
    signal = random.choice(ahead) if ahead and random.random() < 0.7 else random.randrange(len(layout.signals))
    if luck < restlessness and layout.points:
        field.send(messages.PointsOrdered(random.randrange(len(layout.points)), random.choice(list(Position))))
    elif luck < 0.7:
        field.send(messages.SignalOrdered(signal, random.choice(_ASPECTS)))
    elif luck < 0.75 and (routes := layout.routes_from.get(signal)):
        field.send(messages.SignalOrdered(signal, aspect := random.choice(_ASPECTS)))
        node.railway.signals.clear(signal, aspect, random.choice(routes), aspect is SignalState.SHUNT)
    elif luck < 0.8 and layout.level_crossings:
        field.send(messages.CrossingOrdered(random.randrange(len(layout.level_crossings)), random.random() < 0.7))
    else:
        field.send(messages.SignalOrdered(signal, SignalState.STOP))


def run_wrong_orders(folder, seed):
    """Fails at once if two trains are found inside each other."""
    random = Random(seed)
    field = OrderedField(random_scenario(folder, random))
    restlessness = random.choice([0.02, 0.1, 0.4])
    while field.now_ms < min(START_MS + 15 * 60_000, field.node.end_ms):
        field.run_until(field.now_ms + random.choice([0, 300, 1000, 3000]))
        assert [*trains_in_each_other(field)] == [], seed
        _give_order(random, field, restlessness)
    return field
