"""The fixed equipment of the field, wired together."""

from blockpost.nodes.field.block import Block
from blockpost.nodes.field.interlocking import Interlocking
from blockpost.nodes.field.lookout import Lookout
from blockpost.nodes.field.orders import DeviceOrders
from blockpost.nodes.field.points import PointMachines
from blockpost.nodes.field.signals import Signals
from blockpost.nodes.field.stations import Stations
from blockpost.nodes.field.truth import Truth
from blockpost.nodes.node import Agenda, Outbox, Setup
from blockpost.nodes.running import pieces


class Railway:
    def __init__(self, setup: Setup, outbox: Outbox, lookout: Lookout) -> None:
        scenario = setup.scenario
        self.layout = layout = scenario.layout
        self.rules, self.lookout = scenario.rules, lookout
        self.pieces = pieces(layout)
        self.restrictions: dict[int, float] = {}  # section -> metres a second
        # The railway's own agenda: when it is empty, nothing will move unless the centre acts.
        self.agenda = Agenda(scenario.start_ms)
        self.truth = Truth(layout, self.agenda, outbox)
        self.stations = Stations(setup, self.agenda, outbox)
        self.orders = DeviceOrders(setup, outbox)
        self.signals = Signals(layout, self.agenda, self.stations, self.truth, self.orders)
        self.block = Block(layout, self.signals, self.stations)
        self.points = PointMachines(scenario, self.agenda, self.stations, self.truth, self.orders)
        self.interlocking = Interlocking(
            scenario, self.agenda, self.signals, self.block, self.points, self.stations, lookout
        )
