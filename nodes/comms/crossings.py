"""The area's level crossings: asks the outstation to report them, tells main, and names those that have failed.

An outstation that has been asked sends a crossings telegram just before each status. So a status without one shows that
the request was lost, that the outstation has started again, or that it does not know the kind.
"""

from collections.abc import Callable

from blockpost.nodes.base.alarms import Conditions
from blockpost.nodes.base.elements import AreaTable
from blockpost.protocol import bus
from blockpost.protocol.field import telegram
from blockpost.protocol.field.states import CROSSING_STATE_NAMES, CrossingState
from blockpost.topology.model.layout import Layout

MOST_STATUSES_PER_REQUEST = 16


class CrossingMonitor:
    def __init__(
        self,
        table: AreaTable,
        layout: Layout,
        transmit: Callable[[telegram.Body], None],
        publish: Callable[[bus.Update], None],
    ) -> None:
        self._crossings, self._layout, self._transmit, self._publish = table.crossings, layout, transmit, publish
        self._states: dict[int, int] = {}  # by position in the layout's list, once they have been reported
        self._failed_since_check: set[int] = set()
        self._was_last = False  # whether the last telegram was a crossings telegram
        self._bare_statuses = 0  # in a row

    def notice(self, body: telegram.Body) -> None:
        """Takes every telegram as it comes. It asks less and less often, since an older outstation rejects it."""
        if isinstance(body, telegram.Crossings):
            self._bare_statuses = 0
        elif isinstance(body, telegram.Status) and self._crossings and not self._was_last:
            self._bare_statuses += 1
            if self._bare_statuses.bit_count() == 1 or self._bare_statuses % MOST_STATUSES_PER_REQUEST == 0:
                self._transmit(telegram.CrossingsRequest())
        self._was_last = isinstance(body, telegram.Crossings)

    def take(self, stamp_ms: int, report: telegram.Crossings) -> None:
        """Takes a report in its turn among the indications."""
        changes = []
        for (index, name), state in zip(self._crossings, report.states, strict=True):
            if self._states.get(index) != state:
                self._states[index] = state
                changes.append((name, CROSSING_STATE_NAMES[state]))
            if state == CrossingState.FAILED:
                self._failed_since_check.add(index)
        if changes:
            self._publish(bus.Update(stamp_ms, crossings=changes))

    def shown(self) -> list[tuple[str, str]]:
        crossings = self._layout.level_crossings
        return [(crossings[index].id, CROSSING_STATE_NAMES[state]) for index, state in self._states.items()]

    def has_failed(self, crossing: int) -> bool:
        return self._states.get(crossing) == CrossingState.FAILED

    def check(self) -> Conditions:
        """A failure counts even if it was over between two checks."""
        failed, self._failed_since_check = self._failed_since_check, set(filter(self.has_failed, self._states))
        conditions = {}
        for crossing in (self._layout.level_crossings[index] for index in sorted(failed)):
            advice = (
                "trains slow down to cross it; call a technician, and have the road guarded"
                if crossing.is_automatic
                else "its signals stay at stop; call a technician, and route trains round it if there is a way"
            )
            conditions["crossing-failed", crossing.id] = f"level crossing {crossing.id} has failed, so {advice}"
        return conditions
