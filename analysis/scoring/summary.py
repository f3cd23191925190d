"""Scores a run against the truth, and writes `summary.json`."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol, get_args

from blockpost.analysis.run_folder.creation import SUMMARY_FILE
from blockpost.analysis.run_folder.databases import JOURNAL, TRUTH, truth_events
from blockpost.analysis.scoring import lateness, movements
from blockpost.analysis.scoring.findings import PassedAtStop
from blockpost.analysis.scoring.listed_violations import as_listed
from blockpost.analysis.scoring.safety import check
from blockpost.analysis.scoring.timer_lateness import timing_figures
from blockpost.analysis.scoring.tracking import mistake, next_numbers, score
from blockpost.nodes.base import truth
from blockpost.nodes.base.interventions import PlugInFault
from blockpost.nodes.base.options import EndCondition, Mode, PlugIn, Policy
from blockpost.nodes.base.wiring import FIELD
from blockpost.topology.errors import InputError
from blockpost.topology.formats.files import write_whole
from blockpost.topology.model.scenario import Scenario

FORMAT = 1
MOST_LISTED = 100


class RunOptions(Protocol):
    """What a summary needs to know of how its run was started."""

    @property
    def scenario(self) -> Scenario: ...
    @property
    def seed(self) -> int: ...
    @property
    def until_ms(self) -> int | None: ...
    @property
    def speed(self) -> float | None: ...
    @property
    def mode(self) -> Mode: ...
    @property
    def policy(self) -> Policy: ...
    @property
    def plug_in(self) -> PlugIn | None: ...
    @property
    def ends(self) -> EndCondition: ...


@dataclass
class RunEnd:
    """What a runtime knows when a run is over."""

    pids: dict[str, int] = field(default_factory=dict)
    reports: dict[str, dict[str, Any]] = field(default_factory=dict)  # the latest from each node
    was_interrupted: bool = False
    crashes: dict[str, str] = field(default_factory=dict)  # node -> what happened to it
    dead: list[str] = field(default_factory=list)  # killed on cue, and not started again
    external_areas: list[str] = field(default_factory=list)  # whose tracking there is nothing to judge by

    def restarts(self, node: str) -> int:
        return int(self.reports.get(node, {}).get("restarts", 0))


def _passed_at_stop(passed: PassedAtStop) -> dict[str, Any]:
    return {
        "train": passed.train,
        "signal": passed.signal,
        "time_s": passed.at_ms / 1000,
        "speed_kmh": round(passed.speed_mps * 3.6, 1),
        "put_back": passed.was_put_back,
    }


def _plug_in(verdicts: Counter[str]) -> dict[str, Any]:
    faults = {fault: verdicts[fault] for fault in get_args(PlugInFault)}
    counts = {"used": verdicts["used"], "refused": sum(faults.values()), "skipped": verdicts["skipped"]}
    return counts | {"refused_by_cause": faults}


def _interlocking(link: dict[str, Any]) -> dict[str, Any]:
    down = [
        {"from_s": since / 1000, "to_s": None if until is None else until / 1000} for since, until in link["outages"]
    ]
    return {key: link[key] for key in ("kind", "areas", "state", "connections", "rejected")} | {"down": down}


def summarise(config: RunOptions, folder: Path, ending: RunEnd, wall_s: float) -> dict[str, Any]:
    scenario, reports = config.scenario, ending.reports
    with TRUTH.open(folder) as connection:
        findings = check(scenario, truth_events(connection))
        done = [one.unit for one in TRUTH.read(connection, truth.TrainChanged) if one.change in ("left", "stabled")]
        done += [one.joiner for one in TRUTH.read(connection, truth.TrainJoined)]
        (last_ms,) = connection.execute("SELECT coalesce(max(at_ms), 0) FROM events").fetchone()
        calls = list(TRUTH.read(connection, truth.CallMade))
    with JOURNAL.open(folder) as journal:
        (alarms,) = journal.execute("SELECT count(*) FROM alarms WHERE state = 'raised'").fetchone()
        (asked,) = journal.execute("SELECT count(*) FROM questions WHERE state = 'asked'").fetchone()
        verdicts = Counter(dict(journal.execute("SELECT verdict, count(*) FROM plug_in GROUP BY verdict")))
    unsafe, steps = findings.descriptions(), movements.tracking(folder)
    unjudged = {section.id for section in scenario.layout.sections if section.area in ending.external_areas}
    occupations = movements.occupancy(folder)
    occupancy = [row for row in occupations if row.section not in unjudged]
    judged = [step for step in steps if step.section not in unjudged]
    wrong, missed, repeated = score(occupancy, judged, next_numbers(scenario))
    # A field that dies takes its last moments of truth with it, so steps from then cannot be judged.
    if FIELD in (*ending.crashes, *ending.dead):
        wrong = [step for step in wrong if step.at_ms < last_ms]

    own = reports.get(FIELD) or next(iter(reports.values()), {})
    # After an upgrade the field may have simulated its day again, so the earlier steps belong to another truth.
    if rerun_until_ms := own.get("rerun_until_ms", 0):
        wrong, repeated = ([step for step in found if step.at_ms > rerun_until_ms] for found in (wrong, repeated))
        missed = [row for row in missed if row.enter_ms > rerun_until_ms]
    stuck, completed = own.get("stuck", []), len(done)
    accidents = [one for one in findings.explanations if one.violation.rule.is_accident]
    if ending.crashes:
        outcome = "crashed"
    elif accidents:
        outcome = "accident"
    elif completed == len(scenario.units) and (completed or config.ends is not EndCondition.NEVER):
        outcome = "completed"
    else:
        outcome = "stuck" if stuck else "interrupted" if ending.was_interrupted else "stopped"
    rejected: Counter[str] = sum((Counter(r.get("telegrams_rejected", {})) for r in reports.values()), Counter())
    overdue = []
    if FIELD in reports:  # somebody else's field leaves no truth to judge its trains by
        end_ms = last_ms if FIELD in (*ending.crashes, *ending.dead) else max(last_ms, own.get("now_ms", 0))
        if outcome == "stopped" and config.until_ms is not None and FIELD not in ending.dead:
            end_ms = config.until_ms
        finished, moved_ms = set(done), {row.unit: row.enter_ms for row in occupations}
        overdue = lateness.overdue((u for u in scenario.units if u.id not in finished), calls, moved_ms, end_ms)
    delays = lateness.measured(calls) + overdue
    total_s = sum(delay.late_s for delay in delays)
    summary = {
        "format": FORMAT,
        "scenario": scenario.name,
        "seed": config.seed,
        "mode": config.mode.value,
        "policy": config.plug_in.name if config.plug_in else config.policy.value,
        "plug_in": _plug_in(verdicts),
        "outcome": outcome,
        "trains": {
            "scheduled": len(scenario.units),
            "completed": completed,
            "stuck": len(stuck),
            "overdue": len({delay.unit for delay in overdue}),
        },
        "overdue_s": {one.train: round(one.late_s, 1) for one in sorted(overdue, key=lambda one: -one.late_s)},
        "safety_violations": len(unsafe),
        "violations": [*map(as_listed, findings.explanations[:MOST_LISTED])],
        "accidents": [*map(as_listed, accidents[:MOST_LISTED])],
        "safety_exceptions": dict(sorted((cause.value, count) for cause, count in findings.allowances.items())),
        "signals_passed_at_stop": len(findings.passed_at_stop),
        "passed_at_stop": [*map(_passed_at_stop, findings.passed_at_stop[:MOST_LISTED])],
        "tracking": {
            "steps": len(steps),
            "wrong": len(wrong),
            "missed": len(missed),
            "repeated": len(repeated),
            "asked": asked,
            "calls": sum(report.get("calls", 0) for report in reports.values()),
            **({"before_upgrade": sum(step.at_ms <= rerun_until_ms for step in steps)} if rerun_until_ms else {}),
        },
        "delay_s": {
            "total": round(total_s, 1),
            "weighted": round(sum(delay.late_s * delay.priority for delay in delays), 1),
            "max": round(max((delay.late_s for delay in delays), default=0), 1),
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
    if config.speed is not None:
        timings = {name: report["timing"] for name, report in reports.items() if "timing" in report}
        summary["timing"] = timing_figures(timings.values()) | {
            "nodes": {n: timing_figures([t]) for n, t in timings.items()}
        }
    if "interlocking" in own:
        summary["interlocking"] = _interlocking(own["interlocking"])
    if "devices" in own:
        summary["devices"] = own["devices"]
    try:
        write_whole(folder / SUMMARY_FILE, (json.dumps(summary, indent=2, ensure_ascii=False) + "\n").encode())
    except InputError as error:
        summary["problems"].append(str(error))
    return summary
