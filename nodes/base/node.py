"""What every node is: a deterministic state machine that reads no clock, socket, file or global random state.

A runtime hands it messages and the time, wakes it when `due_ms` says, and empties its outbox.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from blockpost.ext.kernel.timer_queue import NEVER_MS as NEVER_MS
from blockpost.ext.kernel.timer_queue import Timer as Timer
from blockpost.ext.kernel.timer_queue import TimerQueue as TimerQueue
from blockpost.ext.kernel.timer_queue import first_due_ms
from blockpost.nodes.base.interventions import Intervention, InterventionResult
from blockpost.nodes.base.options import Pacing
from blockpost.nodes.base.records import Record


class Job(NamedTuple):
    """Long work that touches no node state. A paced runtime does it aside, and then calls `done`."""

    work: Callable[[], Any]
    done: Callable[[Any], None]


@dataclass(slots=True)
class Outbox:
    messages: list[tuple[str, bytes]] = field(default_factory=list)  # to a peer
    records: list[Record] = field(default_factory=list)  # for the journal or the truth
    logs: list[tuple[str, str, dict[str, object]]] = field(default_factory=list)  # level, event, details
    jobs: list[Job] = field(default_factory=list)
    files: list[tuple[str, bytes]] = field(default_factory=list)  # by their paths in the run's folder

    def log(self, level: str, event: str, **details: object) -> None:
        self.logs.append((level, event, details))


class Node:
    def __init__(self, name: str, start_ms: int, speed: float | None) -> None:
        self.name, self.pacing = name, Pacing(speed)
        self.timers = TimerQueue(start_ms)
        self.timer_queues = [self.timers]  # the node is woken for the timers in any of these
        self.outbox = Outbox()
        self.end_ms = NEVER_MS  # set by the node that knows when the run is over

    def due_ms(self) -> int:
        return first_due_ms(self.timer_queues)

    def wake(self, now_ms: int) -> None:
        self.timers.run(now_ms)

    def receive(self, now_ms: int, peer: str, data: bytes) -> None:
        raise NotImplementedError

    def intervene(self, now_ms: int, what: Intervention) -> InterventionResult:
        """A node passes over what does not concern it."""
        return None

    def report(self) -> dict[str, Any]:
        """Counters for the progress bar, the test bench and the summary."""
        return {}
