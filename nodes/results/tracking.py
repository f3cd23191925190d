"""Scores the centre's steps against the truth."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from blockpost.nodes.results.exports import Occupation, Step


class Score(NamedTuple):
    wrong: list[Step]  # the train was not in that section at that moment
    missed: int  # occupations that no step reported


def score(occupations: Iterable[Occupation], steps: Iterable[Step], next_numbers: dict[str, str]) -> Score:
    """A train that stands at the end of one service may already be shown under the number of its next."""
    spans: dict[tuple[str, str], list[Occupation]] = defaultdict(list)
    count = 0
    for row in occupations:
        count += 1
        spans[row.train, row.section].append(row)
        if row.train in next_numbers:
            spans[next_numbers[row.train], row.section].append(row)
    wrong, reported = [], set()
    for step in steps:
        rows = spans.get((step.train, step.section), ())
        if right := [r for r in rows if r.enter_ms <= step.at_ms and (r.leave_ms is None or step.at_ms <= r.leave_ms)]:
            reported.add(right[-1])
        else:
            wrong.append(step)
    return Score(wrong, count - len(reported))
