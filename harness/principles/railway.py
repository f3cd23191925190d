"""The railway that the test plays. Its equipment obeys every order, and its trains and failures are made up."""

from collections import deque
from collections.abc import Callable, Iterable
from enum import Enum

from blockpost.harness.principles.connection import Connection
from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base.interlocking_messages import FromInterlocking, FromRailway
from blockpost.protocol.field.states import CrossingState, RouteState, SignalState
from blockpost.protocol.field.telegram import Verb
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Position

KEPT_MESSAGES = 30
STAFF_CHECK_MS = 20_000
REQUEST_IDS = 2**16 - 1


class _Timer(Enum):
    THROWN = 0
    CLOSED = 1
    CHECKED = 2


class PlayedRailway:
    def __init__(self, infrastructure: Infrastructure, connection: Connection) -> None:
        self._layout = layout = infrastructure.layout
        self._throw_ms, self._connection = infrastructure.equipment.throw_ms, connection
        self._seen_sections = set(connection.scope.seen_sections)
        self.on_message: Callable[[FromInterlocking], None] = lambda message: None  # before it is obeyed
        self.exchange: deque[tuple[int, bool, FromRailway | FromInterlocking]] = deque(maxlen=KEPT_MESSAGES)
        self.lies = [  # as last ordered
            next(filter(None, (layout.points[end].trapping for end in layout.ends_of(index))), Position.NORMAL)
            for index in range(len(layout.points))
        ]
        self.aspects = [SignalState.STOP] * len(layout.signals)
        self.crossings = [CrossingState.OPEN] * len(layout.level_crossings)
        self.routes: dict[int, RouteState] = {}  # those that are not free
        self.occupied: set[int] = set()  # as detected
        self.trains: dict[int, int] = {}  # where made-up trains truly are: section -> an edge there, as it faces
        self.undetected: set[int] = set()
        self.failed_crossings: set[int] = set()
        self.has_lost_trains = False  # on this link, what may have been taken for one has vanished, with no staff
        self._wanted_closed: set[int] = set()
        self.entered_ms: dict[int, int] = {}
        self._due_ms: dict[tuple[_Timer, int], int] = {}
        self._last_id = 0
        # Requests and detection may go by different links. Whether the last was a request, until it has arrived.
        self._is_request_on_way: bool | None = None

    def start(self) -> None:
        """With a new link, over which everything has to be reported."""
        scope = self._connection.scope
        for state in (self.routes, self.occupied, self.trains, self.entered_ms):
            state.clear()
        self.has_lost_trains, self._is_request_on_way = False, None
        self.aspects = [SignalState.STOP] * len(self.aspects)
        self._connection.start()
        for section in scope.seen_sections:
            self._send(messages.SectionDetected(section, False))
        for points in scope.seen_points:
            self._send(messages.PointsDetected(points, self.detected(points)))
        for signal in scope.seen_signals:
            self._send(messages.SignalDetected(signal, SignalState.STOP))
        for crossing in scope.crossings:
            self._send(messages.CrossingDetected(crossing, self.crossings[crossing]))
        self._send(messages.Complete())

    # Time.

    @property
    def now_ms(self) -> int:
        return self._connection.now_ms

    @property
    def is_still(self) -> bool:
        return not any(timer is _Timer.THROWN for timer, _ in self._due_ms)

    def run(self, for_ms: int, is_done: Callable[[], object] = lambda: False) -> bool:
        """Returns whether it has ended early."""
        until_ms = self.now_ms + for_ms
        while not is_done():
            if received := self._connection.advance(min([until_ms, *self._due_ms.values()])):
                for message in received:
                    self.exchange.append((self.now_ms, False, message))
                    self.on_message(message)
                    self._obey(message)
                if self.now_ms <= until_ms:
                    continue
            due = [key for key, due_ms in self._due_ms.items() if due_ms <= self.now_ms]
            for key in due:
                del self._due_ms[key]
            for key in due:
                self._time_up(*key)
            if not due and self.now_ms >= until_ms:
                if for_ms >= self._connection.lag_ms:
                    self._is_request_on_way = None
                return bool(is_done())
        return True

    def settle(self) -> None:
        self.run(self._connection.lag_ms)

    def _time_up(self, timer: _Timer, index: int) -> None:
        if timer is _Timer.THROWN:
            self._report_points(index)
        elif timer is _Timer.CLOSED:
            self._put_crossing(index, CrossingState.CLOSED)
        else:
            self.report_trains()

    def _send(self, message: FromRailway) -> None:
        self.exchange.append((self.now_ms, True, message))
        self._is_request_on_way = isinstance(message, messages.Request)
        self._connection.send(message)

    def _keep_order(self, is_request: bool) -> None:
        if self._connection.lag_ms and self._is_request_on_way not in (None, is_request):
            self.settle()

    # The equipment.

    def detected(self, points: int) -> Position | None:
        is_lost = points in self.undetected or (_Timer.THROWN, points) in self._due_ms
        return None if is_lost else self.lies[points]

    def _obey(self, message: FromInterlocking) -> None:
        match message:
            case messages.PointsOrdered(points, position) if position is not self.lies[points]:
                self.lies[points] = position
                self._due_ms[_Timer.THROWN, points] = self.now_ms + self._throw_ms
                self._report_points(points)
            case messages.SignalOrdered(signal, aspect) if aspect is not self.aspects[signal]:
                self.aspects[signal] = aspect
                self._send(messages.SignalDetected(signal, aspect))
            case messages.CrossingOrdered(crossing, is_closed):
                (self._wanted_closed.add if is_closed else self._wanted_closed.discard)(crossing)
                self._work_crossing(crossing)
            case messages.RouteShown(route, RouteState.FREE):
                self.routes.pop(route, None)
            case messages.RouteShown(route, state):
                self.routes[route] = state
            case messages.CheckAsked(True):
                self.report_trains()
            case messages.CheckAsked(False):
                self._due_ms.setdefault((_Timer.CHECKED, 0), self.now_ms + STAFF_CHECK_MS)

    def _report_points(self, points: int) -> None:
        self._send(messages.PointsDetected(points, self.detected(points)))

    def _work_crossing(self, crossing: int) -> None:
        if crossing in self.failed_crossings or crossing not in self._wanted_closed:
            self._due_ms.pop((_Timer.CLOSED, crossing), None)
            has_failed = crossing in self.failed_crossings
            self._put_crossing(crossing, CrossingState.FAILED if has_failed else CrossingState.OPEN)
        elif self.crossings[crossing] in (CrossingState.OPEN, CrossingState.FAILED):
            self._due_ms[_Timer.CLOSED, crossing] = self.now_ms + self._layout.level_crossings[crossing].closing_ms
            self._put_crossing(crossing, CrossingState.CLOSING)

    def _put_crossing(self, crossing: int, state: CrossingState) -> None:
        if state is not self.crossings[crossing]:
            self.crossings[crossing] = state
            self._send(messages.CrossingDetected(crossing, state))

    # What a case does.

    def request(self, verb: Verb, element: int) -> None:
        self._keep_order(is_request=True)
        self._last_id = self._last_id % REQUEST_IDS + 1
        self._send(messages.Request(self._last_id, verb, element))

    def detect(self, section: int, is_occupied: bool) -> None:
        """Whether or not a train is there."""
        self._keep_order(is_request=False)
        self.has_lost_trains |= is_occupied and section not in self.trains and not self._connection.has_staff_channel
        (self.occupied.add if is_occupied else self.occupied.discard)(section)
        if section in self._seen_sections:
            self._send(messages.SectionDetected(section, is_occupied))

    def set_undetected(self, points: int, is_undetected: bool) -> None:
        self._keep_order(is_request=False)
        (self.undetected.add if is_undetected else self.undetected.discard)(points)
        self._report_points(points)

    def set_failed(self, crossing: int, has_failed: bool) -> None:
        self._keep_order(is_request=False)
        (self.failed_crossings.add if has_failed else self.failed_crossings.discard)(crossing)
        self._work_crossing(crossing)

    def enter(self, edge: int) -> None:
        """A train's head does. If it comes from nowhere, staff say so."""
        section = self._layout.edges[edge].section
        behind = {self._layout.edges[back].section for back in self._layout.before(edge)}
        is_new = behind.isdisjoint(self.trains)
        self._keep_order(is_request=False)
        self.trains[section], self.entered_ms[edge] = edge, self.now_ms
        if is_new:
            self._tell_staff(section, [edge])
        self.detect(section, True)

    def leave(self, section: int) -> None:
        """A train's tail does, to the next section or over a boundary."""
        del self.trains[section]
        self.detect(section, False)

    def take_trains_off(self) -> None:
        """Without the staff channel, they just vanish."""
        self._keep_order(is_request=False)
        sections, self.trains = [*self.trains], {}
        self.has_lost_trains |= bool(sections) and not self._connection.has_staff_channel
        for section in sections:
            self._tell_staff(section, [])
            self.detect(section, False)
        if sections and self._connection.has_staff_channel:
            self._send(messages.TrainArrived([section for section in sections if section in self._seen_sections]))
            self.report_trains()

    def report_trains(self) -> None:
        self._due_ms.pop((_Timer.CHECKED, 0), None)
        if self._connection.has_staff_channel:
            edges = [edge for section, edge in self.trains.items() if section in self._seen_sections]
            self._send(messages.TrainsFound(edges, sorted(self.entered_ms.items())))
        if not self.trains:
            self.entered_ms.clear()

    def _tell_staff(self, section: int, edges: Iterable[int]) -> None:
        if self._connection.has_staff_channel and section in self._seen_sections:
            self._send(messages.TrainsReported(section, [*edges], section in self.trains))
