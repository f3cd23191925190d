"""How long tracking waits for a neighbour's handover, when a train has crossed their border without one.

The handover is usually only a moment behind. If it is not, the neighbour is sent a nudge. A neighbour that is running
answers soon, and tracking goes on. One that is dead or cut off still has the handover, so waiting for it loses no step.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

from blockpost.nodes.base.node import TimerQueue
from blockpost.nodes.base.options import Pacing
from blockpost.protocol import bus

USUAL_CYCLES = 5
ANSWER_CYCLES = 10  # for a nudged node to catch up with its field
LONGEST_MS = 15 * 60_000


@dataclass(slots=True)
class _Wait:
    stamp_ms: int
    peers: list[str]
    until_ms: int
    is_nudged: bool = False


class HandoverTimeout:
    def __init__(
        self,
        cycle_ms: int,
        absent: Iterable[str],
        pacing: Pacing,
        timers: TimerQueue,
        send: Callable[[str, bus.Body], None],
        resume: Callable[[], None],
    ) -> None:
        self._pacing, self._timers, self._send, self._resume = pacing, timers, send, resume
        self._cycle_ms = cycle_ms
        self._wait: _Wait | None = None
        self._told_ms: dict[str, int] = {}  # each neighbour has no more word up to this stamp
        self._given_up = set(absent)
        self.remind: Callable[[str], None] = lambda peer: None  # in case the nudge is lost

    @property
    def awaited(self) -> list[str]:
        """Neighbours that are overdue."""
        wait = self._wait
        return self._silent(wait) if wait and wait.is_nudged else []

    def _silent(self, wait: _Wait) -> list[str]:
        return [p for p in wait.peers if p not in self._given_up and self._told_ms.get(p, -1) < wait.stamp_ms]

    def holds(self, stamp_ms: int, peers: list[str]) -> bool:
        """Whether to go on waiting. `resume` is called when that may have changed."""
        now_ms, wait = self._timers.now_ms, self._wait
        if wait is None or (wait.stamp_ms, wait.peers) != (stamp_ms, peers):
            self._wait = wait = _Wait(stamp_ms, peers, now_ms + USUAL_CYCLES * self._cycle_ms + self._pacing.lag_ms)
            self._timers.at(wait.until_ms, partial(self._check, wait))
        if self._told_ms and all(self._told_ms.get(peer, -1) >= stamp_ms for peer in peers):
            return False
        return not wait.is_nudged or bool(self._silent(wait))

    def end(self) -> None:
        self._wait = None

    def hear(self, peer: str, answer: bus.Progress) -> None:
        self._told_ms[peer] = max(self._told_ms.get(peer, -1), answer.stamp_ms)
        self._given_up.discard(peer)

    def nudge_again(self, peer: str) -> None:
        """The peer has lost messages for good, and the nudge may be among them."""
        if self._wait and peer in self.awaited:
            self._send(peer, bus.Nudge(self._wait.stamp_ms))

    def _check(self, wait: _Wait) -> None:
        if wait is not self._wait:
            return
        for peer in self._silent(wait):
            if not wait.is_nudged:
                self._send(peer, bus.Nudge(wait.stamp_ms))
            elif self._timers.now_ms < wait.until_ms + LONGEST_MS:
                self.remind(peer)
            else:
                self._given_up.add(peer)  # until it answers
        wait.is_nudged = True
        self._timers.after(USUAL_CYCLES * self._cycle_ms + self._pacing.lag_ms // 10, partial(self._check, wait))
        self._resume()
