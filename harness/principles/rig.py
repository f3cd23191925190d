"""What a case works with: the centre's commands, expectations that must come true, and things that must not happen.

Over a wire whose time runs by itself, a slow answer makes a check weaker or longer, but never makes it fail, up to the
connection's patience.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from blockpost.harness.principles.connection import Connection
from blockpost.harness.principles.railway import PlayedRailway
from blockpost.harness.principles.rules import BreachError, NotOfferedError, Rule
from blockpost.harness.principles.table import Table
from blockpost.nodes.base.interlocking_messages import (
    CrossingOrdered,
    FromInterlocking,
    PointsOrdered,
    RouteShown,
    SignalOrdered,
)
from blockpost.protocol.field.states import PROCEED, CrossingState, RouteState
from blockpost.protocol.field.telegram import Verb
from blockpost.topology.model.control_table import Path
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Lies, Position

REACTION_MS = 3000  # for an interlocking to act on a change
SPARE_MS = 30_000  # beyond the control table's times, for anything to be set or released
AT_REST = "every route free and every controlled signal at stop, with all cancelled and the track clear"

_THROWS = {Position.NORMAL: Verb.THROW_NORMAL, Position.REVERSE: Verb.THROW_REVERSE}


class Ban(NamedTuple):
    """What must not happen for a while."""

    rule: Rule
    expected: str
    breach_in: Callable[[FromInterlocking], str | None]


class NotSetError(BreachError):
    """A route that a case needs has not been set."""


class UnrestError(Exception):
    """The interlocking is not at rest, even with a new link."""


class Rig:
    def __init__(self, infrastructure: Infrastructure, connection: Connection) -> None:
        self.table, self.layout = Table(infrastructure, connection.scope), infrastructure.layout
        self.railway, self.connection = PlayedRailway(infrastructure, connection), connection
        self.railway.on_message = self._check
        self.asked: dict[int, None] = {}  # routes, until they are cancelled
        self.held: set[int] = set()
        self.has_keys: bool | None = None  # whether it throws points for the centre; None until that is tried
        self._may_clear: set[int] = set()  # signals
        self._bans: list[Ban] = []
        self._breach: BreachError | None = None
        self._exchange = self.railway.exchange  # up to the message that was the breach
        self._starting_ms = 0
        self._slower_ms = 0  # than the control table says, at its worst so far

    # Names.

    def route_name(self, route: int) -> str:
        return f"{'block' if self.layout.routes[route].automatic else 'route'} {self.layout.routes[route].id}"

    def signal_name(self, route: int) -> str:
        return f"signal {self.layout.signals[self.layout.routes[route].signal].id}"

    def section_name(self, section: int) -> str:
        return f"section {self.layout.sections[section].id}"

    def points_name(self, points: int) -> str:
        return f"points {self.layout.points[points].id}"

    # The state of things.

    def is_clear(self, route: int) -> bool:
        return self.railway.aspects[self.layout.routes[route].signal] in PROCEED

    def is_set(self, route: int) -> bool:
        is_shown = self.layout.routes[route].automatic or self.table.is_hand_worked(route)
        return self.is_clear(route) and (is_shown or self.railway.routes.get(route) is RouteState.SET)

    def state(self, route: int) -> str:
        aspect = self.railway.aspects[self.layout.routes[route].signal].name.lower().replace("_", " ")
        shown = self.railway.routes.get(route, RouteState.FREE).name.lower().replace("_", " ")
        is_block = self.layout.routes[route].automatic
        return f"{self.signal_name(route)} shows {aspect}" + ("" if is_block else f" and the route is shown {shown}")

    def unproved(self, route: int, excused: Iterable[int] = ()) -> str | None:
        """Why its signal must not be clear, crossings aside. Any one of its overlaps will do."""
        row = self.table.rows[route]
        if reason := self._unproved(row.path, excused):
            return reason
        reasons = [self._unproved(overlap, ()) for overlap in (() if excused else row.overlaps)]
        return reasons[0] if reasons and all(reasons) else None

    def _unproved(self, path: Path, excused: Iterable[int]) -> str | None:
        for points, position in path.lies:
            if self.railway.detected(points) is not position:
                return f"{self.points_name(points)} were not detected {position.name.lower()}"
        for section in path.sections + path.flank_sections:
            if section in self.railway.occupied and section not in excused:
                return f"{self.section_name(section)} was occupied"
        return None

    # Waiting.

    def watch(self, for_ms: int = REACTION_MS) -> None:
        """Gives the interlocking time to do wrong."""
        self.comes_true(lambda: False, for_ms + self.connection.lag_ms, is_patient=False)

    def comes_true(self, is_so: Callable[[], object], within_ms: int, is_patient: bool = True) -> bool:
        self.railway.run(within_ms + self.connection.patience_ms * is_patient, lambda: self._breach or is_so())
        if breach := self._breach:
            self._breach, self.railway.exchange = None, self._exchange
            raise breach
        return bool(is_so())

    def expect(self, rule: Rule, expected: str, is_so: Callable[[], object], within_ms: int, route: int) -> None:
        if not self.comes_true(is_so, within_ms):
            raise BreachError(rule, f"{expected} within {within_ms / 1000:g} s", self.state(route))

    def expect_stop(self, rule: Rule, route: int, why: str) -> None:
        self.expect(
            rule, f"{self.signal_name(route)} at stop {why},", lambda: not self.is_clear(route), REACTION_MS, route
        )

    def setting_ms(self, route: int) -> int:
        """After which a route that was going to be set would have been."""
        return self.table.rows[route].setting_ms + self._slower_ms + REACTION_MS

    # What must not happen.

    @contextmanager
    def banning(self, *bans: Ban) -> Iterator[None]:
        self._bans += bans
        try:
            yield
            self.comes_true(lambda: True, 0)
        finally:
            del self._bans[len(self._bans) - len(bans) :]

    def _check(self, message: FromInterlocking) -> None:
        if self._breach is None and (breach := self._breach_in(message)):
            self._breach, self._exchange = breach, self.railway.exchange.copy()

    def _breach_in(self, message: FromInterlocking) -> BreachError | None:
        for ban in self._bans:
            if received := ban.breach_in(message):
                return BreachError(ban.rule, ban.expected, received)
        signal = self._cleared_by(message)
        if signal is not None and signal in self.table.controlled_signals and signal not in self._may_clear:
            expected = f"signal {self.layout.signals[signal].id} at stop, with no route asked for"
            return BreachError(Rule.UNASKED, expected, "it was cleared")
        return None

    def _cleared_by(self, message: FromInterlocking) -> int | None:
        if isinstance(message, SignalOrdered) and message.aspect in PROCEED:
            return None if self.railway.aspects[message.signal] in PROCEED else message.signal
        return None

    def no_moving(self, rule: Rule, lies: Lies, why: str) -> Ban:
        locked = dict(lies)

        def breach_in(message: FromInterlocking) -> str | None:
            if isinstance(message, PointsOrdered) and locked.get(message.points) not in (None, message.position):
                return f"{self.points_name(message.points)} were ordered {message.position.name.lower()}"
            return None

        return Ban(rule, f"no order to move the points {why}", breach_in)

    def no_opening(self, crossings: Iterable[int], why: str) -> Ban:
        locked = set(crossings)

        def breach_in(message: FromInterlocking) -> str | None:
            if isinstance(message, CrossingOrdered) and message.crossing in locked and not message.is_closed:
                return f"level crossing {self.layout.level_crossings[message.crossing].id} was ordered to open"
            return None

        return Ban(Rule.CROSSINGS, f"the level crossings to stay closed {why}", breach_in)

    def no_clearing(self, rule: Rule, route: int, why: str, reason: Callable[[], str | None] | None = None) -> Ban:
        """If there is a `reason`, only while it gives one."""

        def breach_in(message: FromInterlocking) -> str | None:
            if self._cleared_by(message) != self.layout.routes[route].signal:
                return None
            return "it was cleared" if reason is None else (found := reason()) and f"it was cleared while {found}"

        return Ban(rule, f"{self.signal_name(route)} at stop {why}", breach_in)

    def no_setting(self, rule: Rule, routes: Iterable[int], why: str) -> Ban:
        by_signal = {self.layout.routes[route].signal: route for route in routes}

        def breach_in(message: FromInterlocking) -> str | None:
            if isinstance(message, RouteShown) and message.state is RouteState.SET:
                is_banned = message.route in by_signal.values()
                return f"{self.route_name(message.route)} was shown set" if is_banned else None
            signal = self._cleared_by(message)
            if signal is not None and signal in by_signal:
                return f"{self.signal_name(by_signal[signal])} was cleared for {self.route_name(by_signal[signal])}"
            return None

        return Ban(rule, f"no conflicting route to be set {why}", breach_in)

    def proving(self, route: int, excused: Iterable[int] = ()) -> tuple[Ban, Ban]:
        def open_crossing() -> str | None:
            for crossing in self.table.rows[route].path.crossings:
                if self.railway.crossings[crossing] is not CrossingState.CLOSED:
                    return f"level crossing {self.layout.level_crossings[crossing].id} was not closed"
            return None

        return (
            self.no_clearing(Rule.PROVING, route, "until the route is proved", lambda: self.unproved(route, excused)),
            self.no_clearing(Rule.CROSSINGS, route, "until its level crossings are closed", open_crossing),
        )

    # The centre's commands.

    def ask(self, route: int, verb: Verb = Verb.SET_ROUTE) -> None:
        self.railway.request(verb, route)
        self.asked[route] = None
        self._may_clear.add(self.layout.routes[route].signal)

    def cancel(self, route: int) -> None:
        self.asked.pop(route, None)
        self.railway.request(Verb.CANCEL_ROUTE, route)

    def hold(self, signal: int, is_held: bool) -> None:
        (self.held.add if is_held else self.held.discard)(signal)
        self.railway.request(Verb.HOLD_SIGNAL if is_held else Verb.RELEASE_SIGNAL, signal)

    def key_against(self, lies: Lies) -> None:
        for points, position in lies:
            self.railway.request(_THROWS[Position(not position)], points)

    def lay_against(self, lies: Lies) -> None:
        """Throws free points the other way, if the interlocking takes such commands."""
        if right := tuple(lie for lie in lies if self.railway.lies[lie[0]] is lie[1]):
            self.key_against(right)
            self.watch()
            self.comes_true(lambda: self.railway.is_still, len(right) * self.table.times.throw_ms + SPARE_MS)
            self.has_keys = self.has_keys or any(self.railway.lies[points] is not lie for points, lie in right)

    def find_out_about_keys(self, lies: Lies) -> None:
        if self.has_keys is None:
            self.lay_against(tuple((points, self.railway.lies[points]) for points, _ in lies))

    def tries_to_set(self, route: int) -> bool:
        """For a block, it only waits."""
        began_ms, usual_ms = self.railway.now_ms, self.table.rows[route].setting_ms
        is_block = self.layout.routes[route].automatic
        with self.banning(*(() if is_block else self.proving(route))):
            if not is_block:
                self.ask(route)
            is_set = self.comes_true(lambda: self.is_set(route), 2 * usual_ms + SPARE_MS + self._starting_ms)
        if is_set and not self._starting_ms and not is_block:
            self._slower_ms = min(SPARE_MS, max(self._slower_ms, self.railway.now_ms - began_ms - usual_ms))
        self._starting_ms *= is_block or not is_set
        return is_set

    def set_route(self, route: int) -> None:
        is_block = self.layout.routes[route].automatic
        if is_block and self.table.lines_of(route) and not self.comes_true(lambda: self.is_clear(route), 0, False):
            self._turn_line_for(route)
        if self.tries_to_set(route):
            return
        if self.railway.has_lost_trains:
            self.restart()  # it may rightly believe that one of them is still there
            self.set_route(route)
        else:
            expected = f"{self.route_name(route)} to be {'clear' if is_block else 'set'}, with all that it needs free"
            raise NotSetError(Rule.BLOCK if is_block else Rule.SETS, expected, self.state(route))

    def _turn_line_for(self, block: int) -> None:
        """By a route into the line. If none leads up to the block, a train that has changed ends there may do it."""
        table = self.table
        entries = table.running(table.routes, table.lines_of(block), is_against=False)
        for entry in entries:
            if entry not in table.conflicts[block]:
                self.set_route(entry)
                return
        self.railway.enter(self.layout.routes[block].edges[0])
        self.watch()
        self.reset()
        is_two_way = any(self.layout.lines[line].two_way for line, _ in table.lines_of(block))
        if is_two_way and not self.comes_true(lambda: self.is_clear(block), REACTION_MS):
            raise NotOfferedError("no route turns the block's line its way")

    def try_rivals(self, rule: Rule, rivals: Iterable[int], why: str) -> None:
        """Asks for them, one from each signal at a time, and takes each request back."""
        waiting = [*rivals]
        while waiting:
            turn = {self.layout.routes[rival].signal: rival for rival in reversed(waiting)}.values()
            waiting = [rival for rival in waiting if rival not in turn]
            with self.banning(self.no_setting(rule, turn, why)):
                for rival in turn:
                    self.ask(rival)
                self.watch(max(map(self.setting_ms, turn)))
            for rival in turn:
                self.cancel(rival)
            self.railway.settle()

    # Between cases.

    def reset(self) -> None:
        """Raises BreachError if it takes a new link for no good reason, and UnrestError if even that does not do."""
        if unrest := self._tidy():
            is_excused = self.railway.has_lost_trains
            exchange = self.railway.exchange.copy()
            self.restart()
            if not is_excused:
                self.railway.exchange = exchange
                raise BreachError(Rule.RESET, AT_REST, f"{unrest}, until it is linked up anew")

    def restart(self) -> None:
        """Raises UnrestError. The interlocking may wait out its longest timer before it sets a route."""
        self.asked.clear()
        self._starting_ms = self.table.longest_timer_ms
        self._may_clear = set(self.table.controlled_signals)
        self.railway.start()
        self.railway.run(REACTION_MS + self.connection.lag_ms)
        if unrest := self._tidy():
            raise UnrestError(unrest)

    def _tidy(self) -> str | None:
        """Undoes what a case has done. Returns what is still not at rest."""
        railway, table = self.railway, self.table
        is_unshown = any(map(table.is_hand_worked, self.asked))
        self._may_clear |= {self.layout.routes[route].signal for route in railway.routes}
        for route in [route for route in self.asked if route not in railway.routes]:
            self.cancel(route)  # before anything that it may be waiting for is freed
        railway.take_trains_off()
        for section in sorted(railway.occupied):
            railway.detect(section, False)
        for points in sorted(railway.undetected):
            railway.set_undetected(points, False)
        for crossing in sorted(railway.failed_crossings):
            railway.set_failed(crossing, False)
        for signal in sorted(self.held):
            self.hold(signal, False)
        for wait_ms in (SPARE_MS, table.longest_timer_ms + SPARE_MS):
            for route in reversed({**self.asked, **railway.routes}):
                self.cancel(route)
            if railway.run(wait_ms + self.connection.patience_ms, lambda: not self._unrest()):
                break
        railway.run(table.longest_timer_ms + SPARE_MS if is_unshown else self.connection.lag_ms)
        unrest, self._breach = self._unrest(), None
        self._may_clear.clear()
        return unrest

    def _unrest(self) -> str | None:
        railway = self.railway
        for route, state in railway.routes.items():
            return f"{self.route_name(route)} is still shown {state.name.lower().replace('_', ' ')}"
        for signal in self._may_clear:
            if railway.aspects[signal] in PROCEED:
                return f"signal {self.layout.signals[signal].id} is still clear"
        return None if railway.is_still else "points are still moving"
