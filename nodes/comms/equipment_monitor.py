"""Checks the area's tables periodically for signs of faulty equipment.

The tables stand still while the node is dead or its link is down. So a sign counts only once the field's own time
stamps show that it has lasted too long.
"""

from blockpost.ext.tracking import UNKNOWN
from blockpost.nodes.base.alarms import Conditions
from blockpost.nodes.base.elements import AreaTable
from blockpost.nodes.comms.commands import SPARE_MS, Commands
from blockpost.nodes.comms.crossings import CrossingMonitor
from blockpost.nodes.comms.tracking import Tracking
from blockpost.protocol.field.link import STATUS_PERIOD_MS
from blockpost.protocol.field.states import (
    CLOSED,
    LOCKED,
    RESTRICTED,
    ElementKind,
    PointsState,
    RouteState,
    SignalState,
)
from blockpost.topology.model.infrastructure import Infrastructure

PERIOD_MS = 30_000
UNEXPLAINED_FOR_MS = 60_000
UNSEEN_FOR_MS = 180_000
_UNDETECTED = PointsState.UNDETECTED.value


class EquipmentMonitor:
    def __init__(
        self,
        infrastructure: Infrastructure,
        area: AreaTable,
        tracking: Tracking,
        commands: Commands,
        crossings: CrossingMonitor,
    ) -> None:
        self._rules, self._layout = infrastructure.rules, infrastructure.layout
        self._control_table = infrastructure.control_table
        self._tracking, self._commands, self._crossings = tracking, commands, crossings
        self._table, self._deduction = tracking.table, tracking.deduction
        self._kinds = {
            kind: [n for n, e in enumerate(area.elements) if e.kind == kind]
            for kind in (ElementKind.SECTION, ElementKind.POINTS)
        }
        self._elements = area.elements
        times = infrastructure.equipment
        self._operating_ms = max(times.throw_ms, times.clear_ms) + times.cycle_ms
        self._proven_at_ms: dict[tuple[str, str], int] = {}  # for each sign, the stamp from which it counts
        self._asked_after: set[str] = set()

    def observe(self, element: int, state: int) -> None:
        """Points that happen to be moving at two checks running have not failed, if they were detected between."""
        if self._proven_at_ms and state != _UNDETECTED and self._elements[element].kind is ElementKind.POINTS:
            self._proven_at_ms.pop(("points-undetected", self._elements[element].id), None)

    def check(self, now_ms: int) -> Conditions:
        stamp_ms, suspected = self._table.update.stamp_ms, self._points() | self._signals()
        known_until_ms = min(now_ms, stamp_ms + STATUS_PERIOD_MS)
        before = self._proven_at_ms
        proven_at_ms = {key: before.get(key, stamp_ms + self._operating_ms) for key in suspected}
        conditions = self._sections(known_until_ms)
        conditions.update((key, text) for key, text in suspected.items() if proven_at_ms[key] <= stamp_ms)
        subjects = {(kind.split("-")[0], subject) for kind, subject in (*conditions, *suspected)}

        def has_own_alarm(kind: ElementKind, index: int) -> bool:
            if kind is ElementKind.POINTS:
                return (kind, self._layout.points[index].id) in subjects
            return (kind, self._layout.sections[index].id) in subjects or self._table.is_unexplained(index)

        conditions.update(self._crossings.check())
        unseen = self._deduction.unseen_since
        self._asked_after &= unseen.keys()
        for number, since_ms in unseen.items():
            if known_until_ms - since_ms > UNSEEN_FOR_MS and number not in self._asked_after:
                self._asked_after.add(number)
                self._tracking.questions.where_is(number, [])
        overdue = self._commands.overdue(has_own_alarm, self._crossings.has_failed)
        proven_at_ms.update((key, before.get(key, now_ms - SPARE_MS)) for key in overdue)
        self._proven_at_ms = proven_at_ms
        return conditions | {key: text for key, text in overdue.items() if proven_at_ms[key] <= stamp_ms}

    def _sections(self, now_ms: int) -> Conditions:
        table, deduction, sections = self._table, self._deduction, self._layout.sections
        conditions: Conditions = {}
        for section, until_ms in [*deduction.suspect_until.items()]:
            if until_ms < now_ms and section not in table.occupied_since:
                del deduction.suspect_until[section]
        lasting = [s for s, since_ms in table.occupied_since.items() if now_ms - since_ms > UNEXPLAINED_FOR_MS]
        phantoms = [section for section in lasting if self._is_phantom(section, now_ms)]
        if unconfirmed := [section for section in phantoms if section not in self._tracking.questions.empty]:
            self._tracking.questions.who_is_in(unconfirmed)
        for section in [*deduction.suspect_until, *self._tracking.questions.empty]:
            conditions["section-false", sections[section].id] = (
                f"section {sections[section].id} shows occupied with no train"
            )
        for section, number in deduction.blind.items():
            conditions["section-blind", sections[section].id] = (
                f"section {sections[section].id} did not detect train {number}"
            )
        states = self._tracking.states
        for element in self._kinds[ElementKind.SECTION]:
            if states[element] >= CLOSED:
                name = self._elements[element].id
                if states[element] & CLOSED:
                    conditions["section-closed", name] = f"section {name} is closed"
                if states[element] & RESTRICTED:
                    conditions["section-restricted", name] = f"section {name} has a speed restriction"
        return conditions

    def _is_phantom(self, section: int, now_ms: int) -> bool:
        """Occupied, with no train that might be the cause; or for so long that the train's number should be there."""
        table, questions = self._table, self._tracking.questions
        if not table.is_unexplained(section):
            return False
        if questions.open:
            return False
        may_hide_a_train = table.ports.hand_worked | (table.ports.open_line if self._rules.permissive else set())
        if section not in may_hide_a_train or now_ms - table.occupied_since[section] > UNSEEN_FOR_MS:
            return True
        stretch = [section]
        for member in stretch:
            stretch += [s for s in table.ports.neighbours(member) if s in table.occupied_since and s not in stretch]
        return all(map(table.is_unexplained, stretch))

    def _points(self) -> Conditions:
        states, layout, conditions = self._tracking.states, self._layout, {}
        for element in self._kinds[ElementKind.POINTS]:
            if states[element] == _UNDETECTED:
                _, index, name = self._elements[element]
                is_to_be_seen = self._tracking.state(ElementKind.SECTION, layout.points[index].section) == LOCKED
                if self._rules.has_full_points_information or (is_to_be_seen and self._is_in_set_route(index)):
                    conditions["points-undetected", name] = f"points {name} are detected in neither position"
        return conditions

    def _is_in_set_route(self, points: int) -> bool:
        return any(
            self._tracking.state(ElementKind.ROUTE, index) == RouteState.SET
            and any(points == needed for needed, _ in route.points)
            for index, route in enumerate(self._layout.routes)
        )

    def _signals(self) -> Conditions:
        """A block signal that shows stop to a train, though its block and its overlap are clear."""
        table, layout, conditions = self._table, self._layout, Conditions()
        if self._deduction.unseen_since or self._deduction.blind:
            return {}  # a block that shows clear may have a train in it
        for berths in table.all_berths():
            section, _, front = berths[-1]
            signal = table.ports.signal.get(front ^ 1) if front != UNKNOWN else None
            may_have_turned = layout.sections[section].station is not None or len(berths) > 1
            if (
                signal is None
                or may_have_turned
                or self._tracking.state(ElementKind.SIGNAL, signal) != SignalState.STOP
            ):
                continue
            block = layout.routes_from[signal][0] if signal in layout.routes_from else None
            if block is not None and layout.routes[block].automatic and self._is_block_clear(block):
                name = layout.signals[signal].id
                conditions["signal-stuck", name] = f"signal {name} shows stop, though its block is clear"
        return conditions

    def _is_block_clear(self, block: int) -> bool:
        row = self._control_table[block]
        return all(self._is_surely_clear(section) for path in (row.path, *row.overlaps) for section in path.sections)

    def _is_surely_clear(self, section: int) -> bool:
        return self._tracking.state(ElementKind.SECTION, section) == 0 and section not in self._deduction.suspect_until
