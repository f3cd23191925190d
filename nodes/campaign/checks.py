"""What must hold of a run, whatever its faults were.

No violation, no crash, and every train done. No wrong step, unless a section has lied to the centre. And each
movement is in the journal exactly once, except close to a fault that destroys what the centre needs to know.
"""

from pathlib import Path
from typing import Any, NamedTuple

from blockpost.nodes.campaign.mix import DETECTION_FAULTS
from blockpost.nodes.results import exports
from blockpost.nodes.results.tracking import mistake, next_numbers, score
from blockpost.topology.clock import MINUTE_MS, format_time
from blockpost.topology.scenario import Scenario

SETTLING_MS = 15 * MINUTE_MS


class Judgement(NamedTuple):
    problems: list[str]
    misled: int  # wrong steps that a faulty section accounts for


class _Spell(NamedTuple):
    at_ms: int
    until_ms: int | None

    def reaches(self, at_ms: int) -> bool:
        return self.at_ms <= at_ms and (self.until_ms is None or at_ms <= self.until_ms + SETTLING_MS)


def judge(scenario: Scenario, folder: Path, summary: dict[str, Any]) -> Judgement:
    script, sections = scenario.script, scenario.layout.sections
    lies = [(sections[f.target].id, _Spell(f.at_ms, f.until_ms)) for f in script.faults if f.kind in DETECTION_FAULTS]
    # A store takes with it whatever an earlier fault had kept its node from passing on.
    wipes = [_Spell(f.at_ms - SETTLING_MS, f.until_ms) for f in script.nodes if f.is_wiped]
    losses = [spell for _, spell in lies] + wipes
    # A train that comes out of an area whose link is down comes with no number, and is asked about.
    cuts = [(f.area, _Spell(f.at_ms, f.until_ms)) for f in script.links if f.loss == 1 and f.direction != "to-field"]
    areas = {section.id: section.area for section in sections}
    wrong, missed, repeated = score(exports.occupancy(folder), exports.tracking(folder), next_numbers(scenario))
    misled = [s for s in wrong if any(section == s.section and spell.reaches(s.at_ms) for section, spell in lies)]
    excused = set(map(mistake, misled))
    problems = [problem for problem in summary["problems"] if problem not in excused]
    trains = summary["trains"]
    if not problems and trains["completed"] < trains["scheduled"]:
        problems.append(f"only {trains['completed']} of {trains['scheduled']} trains are done")
    if not problems:
        movements = [
            (row.enter_ms, row.train, row.section, "is not in the journal")
            for row in missed
            if not any(area not in (None, areas[row.section]) and spell.reaches(row.enter_ms) for area, spell in cuts)
        ]
        movements += [(*step, "is in the journal twice") for step in repeated]
        problems = [
            f"{format_time(at_ms)} the movement of train {train} into section {section} {flaw}"
            for at_ms, train, section, flaw in sorted(movements)
            if not any(spell.reaches(at_ms) for spell in losses)
        ]
    return Judgement(problems, len(misled))
