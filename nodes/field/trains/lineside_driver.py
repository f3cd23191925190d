"""A driver who goes by lineside signals. He reads each as it comes into sight, and watches it until he passes it.

He acts on every change for the worse. A proceed aspect, or a distant signal, that he has read while running
does not become any better for him: he has begun to act on its warning, and waits to see the next signal.
"""

from math import inf

from msgspec import Struct

from blockpost.nodes.field.trains.authority import AcceptedSignal
from blockpost.nodes.field.trains.driver import Driver
from blockpost.nodes.field.trains.movement import Movement
from blockpost.nodes.field.trains.traffic import Traffic
from blockpost.protocol.field.states import SignalState
from blockpost.topology.model.driving import TOLERANCE_M
from blockpost.topology.model.layout import Route

_LEAST_SIGHTING_M = 2 * TOLERANCE_M  # so that a signal is always seen before it is passed
_CLEAR_BEYOND = {SignalState.PRELIMINARY_CAUTION: 1, SignalState.CLEAR: 2}  # signals, at most


class Post(Struct):
    """A signal that is ahead of the train, within its authority or at the end of it."""

    main: int  # the signal itself, or the one that a distant signal repeats
    signal: int
    at_m: float
    seen_from_m: float
    is_in_sight: bool = False
    is_read: bool = False

    @property
    def is_distant(self) -> bool:
        return self.signal != self.main


class LinesideDriver(Driver):
    def __init__(self, traffic: Traffic, movement: Movement) -> None:
        super().__init__(traffic, movement)
        self._posts: list[Post] = []  # in running order

    def enter(self, route: Route) -> None:
        self._accept(route)
        if route.next_signal is not None and (repeated := self._traffic.sighting.signals_repeated(route)):
            self._learn(route.next_signal, repeated - 1, may_accept=True, is_repeated=True)
        self.look()

    def accept_at_entry(self) -> bool:
        return False

    def look_point_m(self) -> float:
        return min((post.seen_from_m for post in self._posts if not post.is_in_sight), default=inf)

    def reach_look_point(self) -> None:
        head_m, speed_mps = self._movement.place()
        reach_m = head_m + speed_mps / 1000 + TOLERANCE_M  # he is woken in the millisecond before
        for post in self._posts:
            post.is_in_sight |= post.seen_from_m <= reach_m

    def look(self) -> bool:
        authority, head_m = self._authority, self._movement.place()[0]
        self._posts = [post for post in self._posts if not post.is_distant or post.at_m > head_m - TOLERANCE_M]
        has_changed, index = False, 0
        while index < len(self._posts):  # reading one adds or removes those after it
            post, index = self._posts[index], index + 1
            post.is_in_sight |= post.seen_from_m <= head_m
            if post.is_in_sight:
                has_changed |= self._read(post)
        self._posts = [post for post in self._posts if self._is_ahead(post)]
        if not has_changed and authority.signal is not None and not authority.stops:
            self._wait_for(authority.signal)
        return has_changed

    def _is_ahead(self, post: Post) -> bool:
        return post.main == self._authority.signal or self._authority.acceptance_of(post.main) is not None

    def _read(self, post: Post) -> bool:
        route = None if post.is_distant else self._route_shown(post.main)
        repeated = self._traffic.sighting.signals_repeated(route) if route else 0
        told = None
        if self._traffic.may_be_misled:
            self._traffic.reading[post.signal].add(self._movement.index)
            beyond = _CLEAR_BEYOND.get(self._railway.signals.aspect[post.signal], 0)
            told = beyond if post.is_distant else 1 + beyond
        has_changed = self._learn(post.main, repeated, not post.is_read, is_repeated=post.is_distant, told=told)
        post.is_read = post.is_distant or self._authority.acceptance_of(post.main) is not None
        return has_changed

    def _learn(self, first: int, repeated: int, may_accept: bool, is_repeated: bool, told: int | None = None) -> bool:
        """Takes in whether a signal is clear, and so many after it. `is_repeated`: by an earlier signal.

        `told` is how many of them the aspect says are clear. It is None if aspects cannot be wrong.
        """
        authority, has_changed = self._authority, False
        signal: int | None = first
        for count in range(repeated + 1):
            if signal is None:
                break
            self._traffic.reading[signal].add(self._movement.index)
            is_told_clear = None if told is None or self._sees(signal) else count < told
            if accepted := authority.acceptance_of(signal):
                has_changed |= self.reconsider(accepted, is_told_clear)
            if signal == authority.signal and may_accept and not authority.stops:
                route = self._route_ahead(is_told_clear)
                if route is None or (is_repeated and self._is_subsidiary(route)):
                    break
                self._accept(route)
                has_changed = True
            elif (accepted := authority.acceptance_of(signal)) and signal not in self._too_near:
                route = accepted.route
            else:
                break
            signal, is_repeated = route.next_signal, True
        return has_changed

    def _sees(self, signal: int) -> bool:
        return any(post.is_in_sight and post.signal == signal for post in self._posts)

    def pass_signal(self, accepted: AcceptedSignal) -> bool:
        self._posts = [post for post in self._posts if post.main != accepted.route.signal]
        return super().pass_signal(accepted)

    def halt(self) -> None:
        """He forgets what he has read. A signal at the end of the section in which he stands is in sight."""
        super().halt()
        authority, head_m = self._authority, self._movement.head_m
        first = next(iter(authority.accepted), None)
        if first and not first.is_on_sight and not self._railway.layout.signals[first.route.signal].is_entry:
            self._give_up(first)
        for post in self._posts:
            post.is_in_sight = post.is_read = False
            if not post.is_distant and head_m > authority.last_section_m:
                post.seen_from_m = -inf

    def take_charge(self) -> None:
        super().take_charge()
        signal = self._authority.signal
        self._posts = [] if signal is None else [Post(signal, signal, self._authority.end_m, -inf)]

    def _accept(self, route: Route, is_on_sight: bool = False) -> None:
        super()._accept(route, is_on_sight)
        if route.next_signal is None:
            return
        sighting, end_m = self._traffic.sighting, self._authority.end_m
        distants = [(signal, end_m - route.length_m + along_m) for signal, along_m in sighting.distants_on(route)]
        for signal, at_m in [*distants, (route.next_signal, end_m)]:
            seen_from_m = at_m - max(sighting.distance_m(signal), _LEAST_SIGHTING_M)
            self._posts.append(Post(route.next_signal, signal, at_m, seen_from_m))

    def _give_up(self, accepted: AcceptedSignal) -> list[int]:
        given_up = super()._give_up(accepted)
        self._posts = [post for post in self._posts if self._is_ahead(post)]
        return given_up
