"""Local station operators, who set the routes where the centre only watches. They see the trains themselves."""

from collections.abc import Callable
from functools import partial

from blockpost.nodes.base.node import Outbox, TimerQueue
from blockpost.nodes.base.options import Mode, Pacing
from blockpost.nodes.dispatching.dispatcher import Dispatcher
from blockpost.nodes.dispatching.orders import Answered
from blockpost.nodes.dispatching.replanning import PlanSelector
from blockpost.nodes.field.config import FieldConfig
from blockpost.nodes.field.observer import FieldObserver
from blockpost.protocol import bus
from blockpost.protocol.field.telegram import Verb


class LocalOperators(FieldObserver):
    """They work as one team: they follow the trains all the time, and set routes while they control every area."""

    def __init__(
        self,
        config: FieldConfig,
        timers: TimerQueue,
        outbox: Outbox,
        pacing: Pacing,
        execute: Callable[[Verb, int, int], str | None],
    ) -> None:
        self._timers, self._execute = timers, execute
        self._dispatcher = Dispatcher(
            config.infrastructure,
            config.timetable,
            config.policy,
            timers,
            outbox,
            pacing,
            self._order,
            on_plan=lambda _: None,
        )
        is_theirs = config.mode is Mode.MONITOR
        self._remote = set() if is_theirs else set(config.infrastructure.layout.areas)  # that the centre controls
        self._direct()

    def set_control(self, area: str, is_local: bool) -> None:
        (self._remote.discard if is_local else self._remote.add)(area)
        self._soon(self._direct)

    def _direct(self) -> None:
        if self._dispatcher.sets_routes == bool(self._remote):
            self._dispatcher.direct(None if self._remote else PlanSelector())

    def _order(self, verb: bus.Verb, route: int, train: str, answered: Answered) -> None:
        refusal = self._execute(Verb[verb.upper()], route, 0)
        self._soon(answered, bus.Outcome(0, refusal is None, refusal or ""))

    def _soon(self, action: Callable[..., object], *arguments: object) -> None:
        """Not in the middle of whatever the railway is doing."""
        self._timers.after(0, partial(self._act, action, arguments))

    def _act(self, action: Callable[..., object], arguments: tuple[object, ...]) -> None:
        action(*arguments)
        self._timers.after(0, self._dispatcher.settle)

    def offered(self, train: str) -> None:
        self._soon(self._dispatcher.announce, train, self._timers.now_ms)

    def entered(self, train: str, section: int) -> None:
        self._soon(self._dispatcher.step, train, section, self._timers.now_ms)

    def left(self, train: str, section: int) -> None:
        self._soon(self._dispatcher.leave, train, section)

    def gone(self, train: str) -> None:
        self._soon(self._dispatcher.remove, train, self._timers.now_ms)

    def route_shown(self, route: int, state: str) -> None:
        self._soon(self._dispatcher.route_shown, route, state)

    def signal_held(self, signal: int, held: bool) -> None:
        self._soon(self._dispatcher.obstructions.set_held, signal, held)

    def section_closed(self, section: int, closed: bool) -> None:
        self._soon(self._dispatcher.obstructions.set_closed, section, closed)
