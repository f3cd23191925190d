"""Scores a run against the truth, and writes `summary.json`."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from blockpost.nodes.node import Ends, Setup
from blockpost.nodes.results import exports
from blockpost.nodes.results.databases import JOURNAL, TRUTH
from blockpost.nodes.results.lateness import timing_figures
from blockpost.nodes.results.safety import violations
from blockpost.nodes.results.tracking import mistake, next_numbers, score
from blockpost.nodes.wiring import FIELD
from blockpost.topology.errors import InputError
from blockpost.topology.files import write_whole

FORMAT = 1
SUMMARY_FILE = "summary.json"
MOST_LISTED = 100


@dataclass
class Ending:
    """What a runtime knows when a run is over."""

    pids: dict[str, int] = field(default_factory=dict)
    reports: dict[str, dict[str, Any]] = field(default_factory=dict)  # the latest from each node
    was_interrupted: bool = False
    crashes: dict[str, str] = field(default_factory=dict)  # node -> what happened to it
    dead: list[str] = field(default_factory=list)  # killed on cue, and not started again
    external_areas: list[str] = field(default_factory=list)  # whose tracking there is nothing to judge by

    def restarts(self, node: str) -> int:
        return int(self.reports.get(node, {}).get("restarts", 0))


def summarise(setup: Setup, folder: Path, ending: Ending, wall_s: float) -> dict[str, Any]:
    scenario, reports = setup.scenario, ending.reports
    with TRUTH.open(folder) as truth:
        unsafe = violations(scenario, truth.execute("SELECT * FROM events ORDER BY rowid"))
        (completed,) = truth.execute(
            "SELECT count(*) FROM events WHERE kind = 'train' AND value IN ('left', 'stabled')"
        ).fetchone()
        (last_ms,) = truth.execute("SELECT coalesce(max(at_ms), 0) FROM events").fetchone()
        delays = truth.execute(
            "SELECT max(at_ms - due_ms, 0) / 1000.0, priority FROM calls WHERE ends_service"
        ).fetchall()
    with JOURNAL.open(folder) as journal:
        (alarms,) = journal.execute("SELECT count(*) FROM alarms WHERE state = 'raised'").fetchone()
        (asked,) = journal.execute("SELECT count(*) FROM questions WHERE state = 'asked'").fetchone()
    steps = exports.tracking(folder)
    unjudged = {section.id for section in scenario.layout.sections if section.area in ending.external_areas}
    occupancy = [row for row in exports.occupancy(folder) if row.section not in unjudged]
    judged = [step for step in steps if step.section not in unjudged]
    wrong, missed, repeated = score(occupancy, judged, next_numbers(scenario))
    # A field that dies takes its last moments of truth with it, so steps from then cannot be judged.
    if FIELD in (*ending.crashes, *ending.dead):
        wrong = [step for step in wrong if step.at_ms < last_ms]

    own = reports.get(FIELD) or next(iter(reports.values()), {})
    stuck = own.get("stuck", [])
    if ending.crashes:
        outcome = "crashed"
    elif completed == len(scenario.units) and (completed or setup.ends is not Ends.NEVER):
        outcome = "completed"
    else:
        outcome = "stuck" if stuck else "interrupted" if ending.was_interrupted else "stopped"
    rejected: Counter[str] = sum((Counter(r.get("telegrams_rejected", {})) for r in reports.values()), Counter())
    total_s = sum(delay_s for delay_s, _ in delays)
    summary = {
        "format": FORMAT,
        "scenario": scenario.name,
        "seed": setup.seed,
        "mode": setup.mode.value,
        "policy": setup.policy.value,
        "outcome": outcome,
        "trains": {"scheduled": len(scenario.units), "completed": completed, "stuck": len(stuck)},
        "safety_violations": len(unsafe),
        "tracking": {
            "steps": len(steps),
            "wrong": len(wrong),
            "missed": len(missed),
            "repeated": len(repeated),
            "asked": asked,
        },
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
        "simulated_s": max(own.get("now_ms", 0) - scenario.start_ms, 0) / 1000,
        "wall_s": round(wall_s, 2),
        "digest": JOURNAL.digest(folder),
        "nodes": [{"name": name, "pid": pid, "restarts": ending.restarts(name)} for name, pid in ending.pids.items()],
        "problems": [
            *ending.crashes.values(),
            *unsafe[:MOST_LISTED],
            *map(mistake, wrong[:MOST_LISTED]),
            *stuck,
            *own.get("wrong_side", []),
        ],
    }
    if setup.speed is not None:
        timings = {name: report["timing"] for name, report in reports.items()}
        summary["timing"] = timing_figures(timings.values()) | {
            "nodes": {n: timing_figures([t]) for n, t in timings.items()}
        }
    if "devices" in own:
        summary["devices"] = own["devices"]
    try:
        write_whole(folder / SUMMARY_FILE, (json.dumps(summary, indent=2, ensure_ascii=False) + "\n").encode())
    except InputError as error:
        summary["problems"].append(str(error))
    return summary
