"""The fixed equipment of the field, wired together."""

from blockpost.nodes.base.dynamics import pieces
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.field.automatic_block import AutomaticBlock
from blockpost.nodes.field.config import FieldConfig
from blockpost.nodes.field.detection import TrainDetection
from blockpost.nodes.field.device_orders import DeviceOrders
from blockpost.nodes.field.interlocking import Interlocking
from blockpost.nodes.field.observer import FieldObserver
from blockpost.nodes.field.outstations import Outstations
from blockpost.nodes.field.points import PointMachines
from blockpost.nodes.field.signals import Signals
from blockpost.nodes.field.truth import TruthRecorder


class Railway:
    def __init__(self, config: FieldConfig, pacing: Pacing, outbox: Outbox, observer: FieldObserver) -> None:
        infrastructure = config.infrastructure
        self.layout = layout = infrastructure.layout
        self.rules, self.observer = infrastructure.rules, observer
        self.pieces = pieces(layout)
        self.restrictions: dict[int, float] = {}  # section -> metres a second
        # The railway's own timer queue: when it is empty, nothing will move unless the centre acts.
        self.timers = TimerQueue(config.timetable.start_ms)
        self.truth = TruthRecorder(layout, self.timers, outbox)
        self.outstations = Outstations(layout, pacing, self.timers, outbox)
        self.orders = DeviceOrders(config.bound, outbox)
        self.signals = Signals(layout, self.timers, self.outstations, self.truth, self.orders)
        self.detection = TrainDetection(len(layout.sections))
        self.block = AutomaticBlock(layout, self.detection, self.signals, self.outstations)
        self.points = PointMachines(infrastructure, self.timers, self.outstations, self.truth, self.orders)
        self.interlocking = Interlocking(
            infrastructure,
            self.timers,
            self.signals,
            self.detection,
            self.block,
            self.points,
            self.outstations,
            observer,
        )
