"""Plays the net in time: a transition fires as soon as it is enabled, the discipline chooses, and control permits.

At any moment a transition is in one of three places: in the ready queue, waiting at an input that lacks tokens, or
refused by the supervisor. So the work for each firing does not grow with the net.
"""

from collections import defaultdict
from heapq import heappop, heappush

from blockpost.topology.yard.disciplines import KEYS, Bid
from blockpost.topology.yard.model import Step, Yard
from blockpost.topology.yard.net import Kind, Net
from blockpost.topology.yard.supervisor import Supervisor

Firing = tuple[int, int, int]  # when, which transition, and when its first output can be used

_COMPETING = (Kind.ENTER, Kind.MOVE, Kind.CLAIM)
_BEFORE_ANY_PRIORITY = -1000


class Engine:
    def __init__(self, yard: Yard, net: Net, supervisor: Supervisor | None, discipline: str, seed: int) -> None:
        self.net, self.supervisor = net, supervisor
        self.now_ms = 0
        self.firings: list[Firing] = []
        self.marking = net.marking.copy()  # only the tokens that can be used
        self.departed = [0] * len(net.marking)  # firings, by their first input
        self._since_ms = [0] * len(net.marking)
        self._last_due_ms = [0] * len(net.marking)
        self._due: dict[int, list[int]] = defaultdict(list)  # places that get a token, by time
        for place, arrivals_ms in net.supplies.items():
            self.marking[place] = 0
            for at_ms in arrivals_ms:
                self._due[at_ms].append(place)
        self._times_ms = sorted(self._due)
        self._waiting: list[list[int]] = [[] for _ in net.marking]
        self._ready: list[tuple[int, int, int, int]] = []
        self._key = KEYS[discipline]
        ahead_ms = _times_ahead_ms(yard)
        self._bids = [
            Bid(number, own.wagons, own.end.time_ms, ahead_ms[own.end], seed)
            if own.end and own.kind in _COMPETING
            else None
            for number, own in enumerate(net.transitions)
        ]

    @property
    def is_at_rest(self) -> bool:
        return not self._times_ms

    def replay(self, firing: Firing) -> int | None:
        """Fires as an earlier run did, before `start`. Returns the place that forbids it, if one does.

        The places of the synchronisation rule may run into debt, since that run may not have kept to the rule.
        """
        at_ms, number, due_ms = firing
        self.pass_time(at_ms)
        for place, weight in self.net.transitions[number].inputs:
            if self.marking[place] < weight and place not in self.net.rule_places:
                return place
        self._fire(number, due_ms)
        return None

    def pass_time(self, until_ms: int) -> None:
        """With no firing."""
        while self._times_ms and self._times_ms[0] <= until_ms:
            self._next_moment()
        self.now_ms = until_ms

    def start(self) -> None:
        refused = {number for number, _ in self.supervisor.refused} if self.supervisor else ()
        self._offer([number for number in range(len(self.net.transitions)) if number not in refused])

    def run(self, until_ms: int | None) -> None:
        ready, transitions, supervisor = self._ready, self.net.transitions, self.supervisor
        while True:
            while ready:
                number = heappop(ready)[-1]
                if self._must_wait(number):  # another has taken its tokens since it was offered
                    continue
                transition = transitions[number]
                recalled: list[int] | None = []
                if supervisor and (supervisor.takes[number] or supervisor.gives[number]):
                    recalled = supervisor.admit(number, self.departed[transition.source] // transition.rate)
                if recalled is not None:
                    self._fire(number, self.now_ms + transition.time_ms)
                    recalled.append(number)
                    self._offer(recalled)
            if self.is_at_rest:
                return
            if until_ms is not None and self._times_ms[0] > until_ms:
                self.now_ms = until_ms
                return
            self._next_moment()

    def _next_moment(self) -> None:
        self.now_ms = heappop(self._times_ms)
        for place in self._due.pop(self.now_ms):
            self._put(place, 1)

    def _put(self, place: int, tokens: int) -> None:
        if not self.marking[place]:
            self._since_ms[place] = self.now_ms
        self.marking[place] += tokens
        if waiting := self._waiting[place]:
            self._waiting[place] = []
            self._offer(waiting)

    def _fire(self, number: int, due_ms: int) -> None:
        transition = self.net.transitions[number]
        for place, weight in transition.inputs:
            self.marking[place] -= weight
        source, outputs = transition.source, transition.outputs
        self.departed[source] += 1
        self._since_ms[source] = self.now_ms
        if transition.time_ms:
            place, outputs = outputs[0][0], outputs[1:]
            # Cuts keep their order in a doubled sector, even if its time has been shortened since the last came in.
            due_ms = self._last_due_ms[place] = max(due_ms, self._last_due_ms[place])
            if due_ms not in self._due:
                heappush(self._times_ms, due_ms)
            self._due[due_ms].append(place)
        for place, weight in outputs:
            self._put(place, weight)
        self.firings.append((self.now_ms, number, due_ms))

    def _must_wait(self, number: int) -> bool:
        """If so, it is left waiting at the first input that lacks tokens."""
        for place, weight in self.net.transitions[number].inputs:
            if self.marking[place] < weight:
                self._waiting[place].append(number)
                return True
        return False

    def _offer(self, numbers: list[int]) -> None:
        for number in numbers:
            if self._must_wait(number):
                continue
            if bid := self._bids[number]:
                transition = self.net.transitions[number]
                source = transition.source
                bid.since_ms, bid.round = self._since_ms[source], self.departed[source] // transition.rate
                heappush(self._ready, (-transition.route.priority, self._key(bid), bid.since_ms, number))
            else:  # it takes no sector, and may free one for the choice that follows
                heappush(self._ready, (_BEFORE_ANY_PRIORITY, 0, 0, number))


def _times_ahead_ms(yard: Yard) -> dict[Step, int]:
    ahead_ms: dict[Step, int] = {}
    for route in yard.routes:
        for step in reversed(route.steps):
            ahead_ms[step] = step.time_ms + max((ahead_ms[link.end] for link in step.outputs), default=0)
    return ahead_ms
