"""How well a paced node keeps time: how long after its moment each timer has run, in real milliseconds."""

from collections import Counter
from collections.abc import Iterable, Mapping
from math import ceil, log
from typing import Any

OVERRUN_MS = 100
BEHIND_S = 1.0  # half of what timeouts are stretched by
_LEAST_MS, _RATIO = 0.1, 1.05  # the histogram's first step, and from each to the next


class Lateness:
    def __init__(self) -> None:
        self._steps: Counter[int] = Counter()
        self._worst_ms = self._behind_s = 0.0
        self._overruns = 0

    def note(self, late_ms: float) -> None:
        self._steps[ceil(log(max(late_ms, _LEAST_MS) / _LEAST_MS, _RATIO))] += 1
        self._overruns += late_ms > OVERRUN_MS
        self._worst_ms = max(self._worst_ms, late_ms)
        self.note_behind(late_ms / 1000)

    def note_behind(self, behind_s: float) -> None:
        """Also for how long there has always been another message waiting."""
        self._behind_s = max(self._behind_s, behind_s)

    def report(self) -> dict[str, Any]:
        steps = list(self._steps.items())
        return {"steps": steps, "worst_ms": self._worst_ms, "overruns": self._overruns, "behind_s": self._behind_s}


def timing_figures(reports: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Of some nodes together. Percentiles are rounded up, by at most 5%."""
    reports = list(reports)
    steps = sum((Counter(dict(report["steps"])) for report in reports), Counter[int]())
    worst_ms, timers = max((report["worst_ms"] for report in reports), default=0), steps.total()

    def percentile(share: float) -> float:
        below = 0
        for step in sorted(steps):
            if (below := below + steps[step]) >= share * timers:
                return round(float(min(_LEAST_MS * _RATIO**step, worst_ms)), 2)
        return 0.0

    return {
        "timers": timers,
        "late_ms": {"p50": percentile(0.5), "p90": percentile(0.9), "p99": percentile(0.99), "max": round(worst_ms, 2)},
        "overruns": sum(report["overruns"] for report in reports),
        "kept_up": all(report["behind_s"] <= BEHIND_S for report in reports),
    }
