"""The fixed equipment of the field, wired together."""

from blockpost.nodes.field.block import Block
from blockpost.nodes.field.interlocking import Interlocking
from blockpost.nodes.field.signals import Signals
from blockpost.nodes.field.stations import Stations
from blockpost.nodes.field.truth import Truth
from blockpost.nodes.node import Agenda, Outbox, Setup
from blockpost.nodes.running import pieces


class Railway:
    def __init__(self, setup: Setup, outbox: Outbox) -> None:
        scenario = setup.scenario
        self.layout = layout = scenario.layout
        self.pieces = pieces(layout)
        # The railway's own agenda: when it is empty, nothing will move unless the centre acts.
        self.agenda = Agenda(scenario.start_ms)
        self.truth = Truth(layout, self.agenda, outbox)
        self.stations = Stations(setup, self.agenda, outbox)
        self.signals = Signals(layout, self.agenda, self.stations, self.truth)
        self.block = Block(layout, self.signals, self.stations)
        self.interlocking = Interlocking(scenario, self.agenda, self.signals, self.block, self.stations, self.truth)
