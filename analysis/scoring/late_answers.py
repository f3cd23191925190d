"""An interlocking in another process answers late. Where a rule wants a signal back at stop at once, it is given time.

The breach is held until the signal does go back, and is a violation after all if that takes too long.
"""

from typing import NamedTuple

from blockpost.analysis.scoring.findings import Allowance, Findings, Violation
from blockpost.topology.model.layout import Layout

REACTION_MS = 2000  # at any speed
_SHARE_IN_FLIGHT = 10  # an order that is already on its way arrives within this part of the link's lag


class _Held(NamedTuple):
    signal: int
    violation: Violation
    due_ms: int


class LateAnswers:
    def __init__(self, layout: Layout, findings: Findings) -> None:
        self._layout, self._findings = layout, findings
        self.lag_ms: dict[str, int] = {}  # for each area that an external interlocking works
        self._held: list[_Held] = []

    def is_external(self, signal: int) -> bool:
        return self._layout.signal_area(signal) in self.lag_ms

    def answer_ms(self, signal: int) -> int:
        """How long after a change on the railway the signal may take to follow it."""
        lag_ms = self.lag_ms.get(self._layout.signal_area(signal))
        return 0 if lag_ms is None else REACTION_MS + lag_ms

    def in_flight_ms(self, signal: int) -> int:
        """How long after such a change an order that was given before it may still arrive."""
        lag_ms = self.lag_ms.get(self._layout.signal_area(signal))
        return 0 if lag_ms is None else REACTION_MS + lag_ms // _SHARE_IN_FLIGHT

    def hold(self, signal: int, violation: Violation, due_ms: int) -> None:
        if due_ms <= violation.at_ms:
            self._findings.violations.append(violation)
        else:
            self._held.append(_Held(signal, violation, due_ms))

    def answered(self, signal: int, only: Violation | None = None) -> None:
        """The signal is back at stop, or that one breach is over."""
        kept = [held for held in self._held if held.signal != signal or only not in (None, held.violation)]
        if len(kept) < len(self._held):
            self._findings.allowances[Allowance.LINK_LATENCY] += len(self._held) - len(kept)
            self._held = kept

    def expire(self, now_ms: int) -> None:
        """At each order, and at the end. An interlocking that has fallen silent has its signals put to stop for it."""
        self._findings.violations += (held.violation for held in self._held if held.due_ms < now_ms)
        self._held = [held for held in self._held if held.due_ms >= now_ms]
