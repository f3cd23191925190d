"""Works the field's interlocking by hand, by the names of its elements."""

from blockpost.nodes.field.interlocking import NONE
from blockpost.nodes.field.interlocking.route_phases import RoutePhase
from blockpost.nodes.field.node import FieldNode
from blockpost.protocol.field.states import STATE_NAMES
from blockpost.runtime.config import RunConfig
from blockpost.topology.formats.loading import load

from support.field import FieldRun
from support.scenarios import write_scenario


class Panel(FieldRun):
    def __init__(self, scenario, node_type=FieldNode):
        super().__init__(scenario, node_type(RunConfig(scenario).for_field()))
        self.railway, self.layout = self.node.railway, scenario.layout
        self.interlocking, self.table = self.railway.interlocking, scenario.infrastructure.control_table
        self.now_ms = scenario.start_ms

    @classmethod
    def on(cls, folder, toml, rows=""):
        return cls(load(write_scenario(folder, toml, rows)).scenario)

    def index(self, kind, name):
        return [element.id for element in getattr(self.layout, kind)].index(name)

    def set(self, route, **options):
        return self.interlocking.set_route(self.index("routes", route), **options)

    def cancel(self, route):
        return self.interlocking.cancel_route(self.index("routes", route))

    def throw(self, points, position):
        return self.interlocking.throw_points(self.index("points", points), position)

    def wait(self, seconds):
        self.now_ms += round(seconds * 1000)
        while (due_ms := self.node.due_ms()) <= self.now_ms:
            self.node.wake(due_ms)
        self.node.wake(self.now_ms)
        return self

    def phase(self, signal):
        """Of the signal's route, until a train enters it."""
        index, routes = self.index("signals", signal), self.interlocking.routes
        if routes.pending[index] != NONE:
            return RoutePhase(routes.phases[routes.pending[index]])
        return RoutePhase.IDLE if index in self.interlocking.requests.waiting else None

    def aspect(self, signal):
        return self.railway.signals.aspect[self.index("signals", signal)]

    def is_clear(self, signal):
        return self.railway.signals.route[self.index("signals", signal)] is not None

    def lie(self, points):
        return self.railway.points.positions[self.index("points", points)]

    def is_locked(self, section):
        return self.interlocking.equipment.locking.claims[self.index("sections", section)] != NONE

    def shown(self, kind, name):
        """What the centre is shown of an element."""
        (station,) = self.railway.outstations.by_peer.values()
        number = [(element.kind, element.id) for element in station.table.elements].index((kind, name))
        return STATE_NAMES[kind][station.states[number]]
