"""Scores the centre's steps against the truth."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from blockpost.analysis.scoring.movements import Occupation
from blockpost.nodes.base.journal import DescriberStep
from blockpost.topology.model.railway_time import format_time
from blockpost.topology.model.scenario import Scenario


class Score(NamedTuple):
    wrong: list[DescriberStep]  # the train was not in that section at that moment
    missed: list[Occupation]  # no step reported them
    repeated: list[DescriberStep]  # an earlier step reported the same


def next_numbers(scenario: Scenario) -> dict[str, str]:
    numbers = (dict.fromkeys(call.service.number for call in unit.calls) for unit in scenario.units)
    return dict(pair for own in numbers for pair in pairwise(own))


def mistake(step: DescriberStep) -> str:
    return f"{format_time(step.at_ms)} the centre put train {step.train} in section {step.section}, where it was not"


def score(occupations: Sequence[Occupation], steps: Iterable[DescriberStep], next_numbers: dict[str, str]) -> Score:
    """A train that stands at the end of one service may already be shown under the number of its next."""
    spans: dict[tuple[str, str], list[Occupation]] = defaultdict(list)
    for row in occupations:
        spans[row.train, row.section].append(row)
        if row.train in next_numbers:
            spans[next_numbers[row.train], row.section].append(row)
    wrong, repeated, reported = [], [], set()
    for step in steps:
        rows = spans.get((step.train, step.section), ())
        if right := [r for r in rows if r.enter_ms <= step.at_ms and (r.leave_ms is None or step.at_ms <= r.leave_ms)]:
            if right[-1] in reported:
                repeated.append(step)
            reported.add(right[-1])
        else:
            wrong.append(step)
    return Score(wrong, [row for row in occupations if row not in reported], repeated)
