"""The people on the spot, who tell the interlocking what detection cannot, and pass its answers on to drivers."""

from enum import IntEnum

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.field.interlocking.interlocking import Interlocking
from blockpost.nodes.field.keyed_timers import KeyedTimers
from blockpost.nodes.field.trackside.detection import TrainDetection
from blockpost.topology.model.layout import Layout, Route

CHECK_TAKES_MS = 20_000  # to ask the drivers by radio; less than any derived overlap timer


class _Timer(IntEnum):
    CHECK = 0


class LocalStaff:
    """When a section fails, or a train seems to vanish, they find out where the trains really are."""

    interlocking: Interlocking

    def __init__(self, layout: Layout, detection: TrainDetection, timers: TimerQueue) -> None:
        """Checks may go on for ever, so `timers` are not the railway's own, where they would pass for traffic."""
        self._layout, self._detection = layout, detection
        self._timers: KeyedTimers[_Timer] = KeyedTimers(timers, lambda _, __: self.check())

    def call(self, at_once: bool = False) -> None:
        if at_once:
            self.check()
        elif not self._is_called():
            self._timers.after(CHECK_TAKES_MS, _Timer.CHECK, 0)

    def _is_called(self) -> bool:
        return self._timers.due_ms(_Timer.CHECK, 0) is not None

    def check(self) -> None:
        detection = self._detection
        self._timers.cancel(_Timer.CHECK, 0)
        sections = dict.fromkeys(section for edges in detection.edges.values() for section in edges)
        found = {section: detection.edges_in(section) for section in sections}
        self.interlocking.trains_found(found, detection.entered_ms)

    def _sections(self, train: int) -> list[int]:
        """A driver who speaks to them says where he is. The head's section is last."""
        detection = self._detection
        if self._is_called() or not detection.undetected.isdisjoint(detection.edges[train]):
            self.check()
        return [*detection.edges[train]]

    # What drivers say and ask.

    def arrived(self, train: int) -> None:
        """It has stopped to reverse, or to be put away, and needs no more of its route."""
        self.interlocking.train_arrived(self._sections(train))

    def stands_astride(self, train: int, signal: int) -> None:
        self.interlocking.train_is_astride(signal, self._sections(train))

    def starts_astride(self, route: Route) -> None:
        self._detection.note_passed(route.edges[0])
        self.interlocking.train_starts_astride(self._index(route))

    def may_start_in_block(self, block: Route) -> bool:
        return self.interlocking.may_start_in_block(self._index(block))

    def may_pass_on_sight(self, block: Route) -> bool:
        return self.interlocking.let_pass_on_sight(self._index(block))

    def may_go_on(self, train: int, route: Route) -> bool:
        """After it has passed the route's signal at stop."""
        self.check()
        sections = self._sections(train)
        if self._detection.edges[train][sections[-1]] not in route.edges:
            return True  # it has come to its platform and changed ends
        if is_allowed := self.interlocking.let_go_on(self._index(route), sections):
            self._detection.note_passed(route.edges[0])
        return is_allowed

    def _index(self, route: Route) -> int:
        return next(index for index in self._layout.routes_from[route.signal] if self._layout.routes[index] is route)
