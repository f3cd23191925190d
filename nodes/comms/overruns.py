"""Notices from the indications that a train has passed a signal at stop. The field sends no word of it.

The sign is that a signal is put back with the section beyond it clear, and that this section is then occupied before an
approaching train can have stopped. A section that shows occupied at any other time is more likely to have failed.
"""

from collections.abc import Callable

from blockpost.nodes.base.alarms import Conditions
from blockpost.nodes.base.elements import AreaTable
from blockpost.nodes.comms.tracking import Tracking
from blockpost.protocol.field.states import OCCUPIED, PROCEED, ElementKind, RouteState, SignalState
from blockpost.topology.model.infrastructure import Infrastructure

_SECTION, _SIGNAL = ElementKind.SECTION, ElementKind.SIGNAL  # slow to look up each time


class OverrunMonitor:
    def __init__(
        self, table: AreaTable, infrastructure: Infrastructure, tracking: Tracking, on_overrun: Callable[[], object]
    ) -> None:
        self._layout, self._rows = infrastructure.layout, infrastructure.control_table
        self._is_permissive, self._elements = infrastructure.rules.permissive, table.elements
        self._tracking, self._on_overrun = tracking, on_overrun
        self._beyond = {
            index: self._layout.edges[signal.edges[0]].section
            for index, signal in enumerate(self._layout.signals)
            if not signal.is_entry and index in self._layout.routes_from
        }
        self._at_proceed: set[int] = set()
        self._put_back: dict[int, tuple[int, int]] = {}  # by the section beyond: the signal, and the stamp
        self._passed: dict[int, str] = {}  # by signal: the alarm's text

    def observe(self, element: int, state: int) -> None:
        kind, index, _ = self._elements[element]
        if kind is _SECTION:
            if state & OCCUPIED and index in self._put_back:
                self._entered(index, *self._put_back.pop(index))
        elif kind is _SIGNAL and index in self._beyond:
            section = self._beyond[index]
            if state in PROCEED:
                self._at_proceed.add(index)
                self._put_back.pop(section, None)
            elif index in self._at_proceed:
                self._at_proceed.remove(index)
                if not self._may_be_occupied(section):
                    self._put_back[section] = (index, self._tracking.table.update.stamp_ms)

    def _entered(self, section: int, signal: int, put_back_ms: int) -> None:
        layout, table = self._layout, self._tracking.table
        routes = layout.routes_from[signal]
        stopping_ms = max(self._rows[route].approach_release_ms for route in routes)
        if not put_back_ms < table.update.stamp_ms <= put_back_ms + stopping_ms:
            return  # at the same instant, it is the train that has put the signal back
        is_held = self._tracking.state(_SIGNAL, signal) == SignalState.HELD
        if self._is_permissive and layout.routes[routes[0]].automatic and not is_held:
            return  # it may be passed on sight
        before = self._before(layout.signals[signal].edges[0])
        if not any(map(self._may_be_occupied, before)) or self._has_other_way_in(section, signal):
            return
        numbers = [n for n in table.numbers() if any(berth[0] in before for berth in table.berths(n))]
        if len(numbers) == 1:
            self._tracking.deduction.overran(numbers[0], table.ports.into(layout.signals[signal].edges[0]))
        self._passed[signal] = (
            f"{f'train {numbers[0]}' if len(numbers) == 1 else 'a train'} has passed signal "
            f"{layout.signals[signal].id} at stop; hold other trains clear of {layout.sections[section].id} "
            "until its driver has reported"
        )
        self._on_overrun()

    def _has_other_way_in(self, section: int, signal: int) -> bool:
        """Whether a train may have come in by a route from another signal. Blocks show no state, so they all count."""
        for index, route in enumerate(self._layout.routes):
            is_other = route.signal != signal and section in route.sections
            if is_other and self._tracking.state(ElementKind.ROUTE, index) != RouteState.FREE:
                before = self._before(route.visits[route.sections.index(section)].first_edge)
                is_entry = self._layout.signals[route.signal].is_entry and route.sections[0] == section
                if is_entry or any(map(self._may_be_occupied, before)):
                    return True
        return False

    def _before(self, edge: int) -> list[int]:
        return [self._layout.edges[behind].section for behind in self._layout.before(edge)]

    def _may_be_occupied(self, section: int) -> bool:
        """One in another area may be."""
        return bool(self._tracking.state(_SECTION, section) & OCCUPIED)

    def check(self) -> Conditions:
        """An alarm is raised even if the train has gone on, and stands until the section beyond the signal is clear."""
        passed = self._passed
        self._passed = {signal: text for signal, text in passed.items() if self._may_be_occupied(self._beyond[signal])}
        return {("signal-passed-at-stop", self._layout.signals[signal].id): text for signal, text in passed.items()}
