"""How well a paced node keeps time: how long after its moment each timer has run, in real milliseconds."""

from collections import Counter
from collections.abc import Iterable, Mapping
from math import ceil, log
from typing import Any

OVERRUN_MS = 100
BEHIND_S = 1.0  # half of what timeouts are stretched by
_LEAST_MS, _RATIO = 0.1, 1.05  # the histogram's first bucket, and from each to the next


class TimerLateness:
    def __init__(self) -> None:
        self._buckets: Counter[int] = Counter()
        self._worst_ms = self._behind_s = 0.0
        self._overruns = 0

    def note(self, late_ms: float) -> None:
        self._buckets[ceil(log(max(late_ms, _LEAST_MS) / _LEAST_MS, _RATIO))] += 1
        self._overruns += late_ms > OVERRUN_MS
        self._worst_ms = max(self._worst_ms, late_ms)
        self.note_behind(late_ms / 1000)

    def note_behind(self, behind_s: float) -> None:
        """Also for how long there has always been another message waiting."""
        self._behind_s = max(self._behind_s, behind_s)

    def report(self) -> dict[str, Any]:
        buckets = list(self._buckets.items())
        return {"steps": buckets, "worst_ms": self._worst_ms, "overruns": self._overruns, "behind_s": self._behind_s}


def timing_figures(reports: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """Of some nodes together. Percentiles are rounded up, by at most 5%."""
    reports = list(reports)
    buckets = sum((Counter(dict(report["steps"])) for report in reports), Counter[int]())
    worst_ms, timers = max((report["worst_ms"] for report in reports), default=0), buckets.total()

    def percentile(share: float) -> float:
        below = 0
        for bucket in sorted(buckets):
            if (below := below + buckets[bucket]) >= share * timers:
                return round(float(min(_LEAST_MS * _RATIO**bucket, worst_ms)), 2)
        return 0.0

    return {
        "timers": timers,
        "late_ms": {"p50": percentile(0.5), "p90": percentile(0.9), "p99": percentile(0.99), "max": round(worst_ms, 2)},
        "overruns": sum(report["overruns"] for report in reports),
        "kept_up": all(report["behind_s"] <= BEHIND_S for report in reports),
    }
