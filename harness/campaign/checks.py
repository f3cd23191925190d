"""What must hold of a run, whatever its faults were.

There is no violation and no crash, and every train is done. No step is wrong, and each movement is in the journal
exactly once. A fault may excuse a wrong step or a missing one, but never a duplicate. The dispatcher's telephone
calls keep to their budget.
"""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from blockpost.analysis.run_folder.databases import JOURNAL
from blockpost.analysis.scoring import movements
from blockpost.analysis.scoring.tracking import mistake, next_numbers, score
from blockpost.harness.campaign.excuses import Cause, Excuses
from blockpost.harness.campaign.telephone_budget import telephone_budget
from blockpost.nodes.base.journal import Question
from blockpost.topology.model.railway_time import format_time
from blockpost.topology.model.scenario import Scenario


class Judgement(NamedTuple):
    problems: list[str]
    misled: int  # wrong steps that a faulty section accounts for
    excused: Counter[Cause]  # missing movements that a fault accounts for


def judge(scenario: Scenario, folder: Path, summary: dict[str, Any]) -> Judgement:
    occupations, steps = movements.occupancy(folder), movements.tracking(folder)
    with JOURNAL.open(folder) as journal:
        excuses = Excuses(scenario, occupations, steps, list(JOURNAL.read(journal, Question)))
    wrong, missed, repeated = score(occupations, steps, next_numbers(scenario))
    misled = set(filter(excuses.is_misled, wrong))
    causes = excuses.causes(missed, misled)

    # The summary lists only the first few wrong steps, so they are all taken from the score instead.
    mistakes = set(map(mistake, wrong))
    problems = [problem for problem in summary["problems"] if problem not in mistakes]
    trains = summary["trains"]
    if not problems and trains["completed"] < trains["scheduled"]:
        problems.append(f"only {trains['completed']} of {trains['scheduled']} trains are done")
    if (calls := summary["tracking"]["calls"]) > (budget := telephone_budget(scenario, summary)):
        problems.append(
            f"the dispatcher telephoned the field {calls} times, but this run's faults explain only {budget}"
        )
    problems += [mistake(step) for step in wrong if step not in misled]

    repeated += [step for step, count in Counter(wrong).items() if count > 1]
    flawed = [(row.enter_ms, row.train, row.section, "is not in the journal") for row in missed if row not in causes]
    flawed += [(step.at_ms, step.train, step.section, "is in the journal twice") for step in repeated]
    problems += [
        f"{format_time(at_ms)} the movement of train {train} into section {section} {flaw}"
        for at_ms, train, section, flaw in sorted(flawed)
    ]
    return Judgement(problems, len(misled), Counter(causes.values()))
