"""The fixed equipment of the field, wired together: the interlocking, the trackside, and the staff between them."""

from blockpost.nodes.base.dynamics import pieces
from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.field.config import FieldConfig
from blockpost.nodes.field.external.delegation import DelegatingInterlocking
from blockpost.nodes.field.interlocking.equipment import Connections
from blockpost.nodes.field.interlocking.interlocking import Interlocking
from blockpost.nodes.field.observer import FieldObserver
from blockpost.nodes.field.outstations import Outstations
from blockpost.nodes.field.staff import LocalStaff
from blockpost.nodes.field.trackside.crossings import LevelCrossings
from blockpost.nodes.field.trackside.detection import TrainDetection
from blockpost.nodes.field.trackside.device_orders import DeviceOrders
from blockpost.nodes.field.trackside.points import PointMachines
from blockpost.nodes.field.trackside.signals import Signals
from blockpost.nodes.field.truth import TruthRecorder
from blockpost.topology.model.scopes import scope_of


class Railway:
    def __init__(
        self, config: FieldConfig, pacing: Pacing, node_timers: TimerQueue, outbox: Outbox, observer: FieldObserver
    ) -> None:
        infrastructure = config.infrastructure
        self.layout = layout = infrastructure.layout
        self.rules, self.observer = infrastructure.rules, observer
        self.pieces = pieces(layout)
        # What drivers are told of the line.
        self.restrictions: dict[int, float] = {}  # section -> metres a second
        self.closed: set[int] = set()
        # The railway's own timer queue: when it is empty, nothing will move unless the centre acts.
        self.timers = timers = TimerQueue(config.timetable.start_ms)
        self.truth = truth = TruthRecorder(layout, timers, outbox)
        truth.hand_over(config.external_areas, pacing)
        self.outstations = Outstations(layout, pacing, timers, outbox)
        self.orders = DeviceOrders(config.bound, outbox)

        self.crossings = crossings = LevelCrossings(layout, timers, truth)
        self.detection = detection = TrainDetection(layout, timers, crossings)
        self.signals = signals = Signals(layout, timers, truth, self.orders, detection.entered_ms)
        self.points = points = PointMachines(layout, timers, truth, self.orders)
        self.staff = staff = LocalStaff(layout, detection, node_timers)
        connections = Connections(
            signals, points, crossings, self.outstations, observer, detection.shows_the_centre_occupied, staff.call
        )
        self.external: DelegatingInterlocking | None = None
        if config.external_areas:
            scope = scope_of(infrastructure, config.external_areas)
            self.external = DelegatingInterlocking(
                infrastructure, timers, connections, scope, node_timers, outbox, pacing, truth
            )
        self.interlocking = staff.interlocking = self.external or Interlocking(
            infrastructure, timers, connections, range(len(layout.signals))
        )
        crossings.interlocking = detection.interlocking = signals.interlocking = points.interlocking = self.interlocking
        detection.on_failed_section = staff.call
        self.interlocking.start()
        points.start()
