"""Scores a run against the truth, and writes `summary.json`."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from blockpost.nodes.node import Setup
from blockpost.nodes.results.databases import JOURNAL, TRUTH
from blockpost.nodes.results.safety import Event, violations
from blockpost.nodes.wiring import FIELD

FORMAT = 1
SUMMARY_FILE = "summary.json"
MOST_VIOLATIONS_LISTED = 100


@dataclass
class Ending:
    """What a runtime knows when a run is over."""

    pids: dict[str, int] = field(default_factory=dict)
    reports: dict[str, dict[str, Any]] = field(default_factory=dict)  # the latest from each node
    was_interrupted: bool = False
    crashes: dict[str, str] = field(default_factory=dict)  # node -> what happened to it


def summarise(setup: Setup, folder: Path, ending: Ending, wall_s: float) -> dict[str, Any]:
    scenario, reports = setup.scenario, ending.reports
    with TRUTH.open(folder) as truth:
        unsafe = violations(scenario, map(Event._make, truth.execute("SELECT * FROM events ORDER BY rowid")))
        entries = Counter(truth.execute("SELECT at_ms, value, subject FROM events WHERE kind = 'enter'"))
        (completed,) = truth.execute(
            "SELECT count(*) FROM events WHERE kind = 'train' AND value IN ('left', 'stabled')"
        ).fetchone()
        (last_ms,) = truth.execute("SELECT coalesce(max(at_ms), 0) FROM events").fetchone()
        delays = truth.execute(
            "SELECT max(at_ms - due_ms, 0) / 1000.0, priority FROM calls WHERE ends_service"
        ).fetchall()
    with JOURNAL.open(folder) as journal:
        steps = Counter(journal.execute("SELECT at_ms, train, section FROM steps"))
        (alarms,) = journal.execute("SELECT count(*) FROM alarms").fetchone()
    # A field that died took its last moments of truth with it; steps from then cannot be judged.
    wrong = sum(count for step, count in (steps - entries).items() if FIELD not in ending.crashes or step[0] < last_ms)

    stuck = reports.get(FIELD, {}).get("stuck", [])
    if ending.crashes:
        outcome = "crashed"
    elif completed == len(scenario.units):
        outcome = "completed"
    else:
        outcome = "stuck" if stuck else "interrupted" if ending.was_interrupted else "stopped"
    rejected: Counter[str] = sum((Counter(r.get("telegrams_rejected", {})) for r in reports.values()), Counter())
    total_s = sum(delay_s for delay_s, _ in delays)
    summary = {
        "format": FORMAT,
        "scenario": scenario.name,
        "seed": setup.seed,
        "outcome": outcome,
        "trains": {"scheduled": len(scenario.units), "completed": completed, "stuck": len(stuck)},
        "safety_violations": len(unsafe),
        # The tracker asks no questions: it has full points information, and raises an alarm instead.
        "tracking": {"steps": steps.total(), "wrong": wrong, "missed": (entries - steps).total(), "asked": 0},
        "delay_s": {
            "total": round(total_s, 1),
            "weighted": round(sum(delay_s * priority for delay_s, priority in delays), 1),
            "max": round(max((delay_s for delay_s, _ in delays), default=0), 1),
            "mean": round(total_s / max(len(delays), 1), 1),
        },
        "telegrams": {
            "sent": sum(report.get("telegrams_sent", 0) for report in reports.values()),
            "rejected": rejected.total(),
            "rejected_by_cause": dict(sorted(rejected.items())),
        },
        "alarms": alarms,
        "simulated_s": max(reports.get(FIELD, {}).get("now_ms", 0) - scenario.start_ms, 0) / 1000,
        "wall_s": round(wall_s, 2),
        "digest": JOURNAL.digest(folder),
        "nodes": [{"name": name, "pid": pid, "restarts": 0} for name, pid in ending.pids.items()],
        "problems": [*ending.crashes.values(), *unsafe[:MOST_VIOLATIONS_LISTED], *stuck],
    }
    (folder / SUMMARY_FILE).write_text(json.dumps(summary, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
    return summary
