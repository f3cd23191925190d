"""Turns a route's branches, joins and splits into its graph of steps.

Branches meet only at their ends, so a sector named in the middle of one is simply visited, however often.
"""

import math
from collections.abc import Mapping
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

from blockpost.topology.errors import InputError, some, unknown
from blockpost.topology.yard.model import Link, Step
from blockpost.topology.yard.schema import MOST_WAGONS, RouteTable, RuleTable

ARROW = ">"
VISIT = "#"
_MOST_SUGGESTIONS = 10  # each compares a name with every sector's


def build_steps(
    table: RouteTable, joins: list[RuleTable], splits: list[RuleTable], times_s: Mapping[str, float]
) -> list[Step]:
    """Each step comes after all that lead to it. Raises InputError."""
    steps, ends = _linked(table, times_s)
    steps = _ordered(table, steps)
    entries = [step.label for step in steps if not step.inputs]
    for label in table.cuts.keys() - set(entries):
        raise InputError(f"{table.source}: cuts: {unknown('entry', label, entries)}")
    join_at, split_at = _by_step(joins, ends, "join"), _by_step(splits, ends, "split")
    for step in steps:
        step.wagons = _gather(table, step, join_at.get(step))
        _share_out(table, step, split_at.get(step))
    _balance(table, steps)
    return steps


def _linked(table: RouteTable, times_s: Mapping[str, float]) -> tuple[list[Step], dict[str, Step]]:
    """All the steps, and those at the ends of branches by label."""
    branches = [[label.strip() for label in text.split(ARROW)] for text in table.branches]
    for number, labels in enumerate(branches, 1):
        if not all(map(_sector_of, labels)):
            raise InputError(f'{table.source}: branch {number} lacks a sector name; write it as "A>B>C"')
    visited = dict.fromkeys(_sector_of(label) for labels in branches for label in labels)
    if strange := [name for name in visited if name not in times_s][:_MOST_SUGGESTIONS]:
        raise InputError(*(f"{table.source}: {unknown('sector', name, times_s)}" for name in strange))
    for name in table.times_s.keys() - visited:
        raise InputError(f"{table.source}: times_s: {unknown('sector of this route', name, visited)}")

    steps: list[Step] = []
    ends: dict[str, Step] = {}

    def step_at(label: str, is_end: bool) -> Step:
        if is_end and label in ends:
            return ends[label]
        sector = _sector_of(label)
        steps.append(Step(sector, label, round(table.times_s.get(sector, times_s[sector]) * 1000)))
        if is_end:
            ends[label] = steps[-1]
        return steps[-1]

    for number, labels in enumerate(branches, 1):
        # A lone branch has nothing to meet, so it may end where it began.
        last = len(labels) - 1 if len(branches) > 1 or labels[0] != labels[-1] else 0
        for start, end in pairwise([step_at(label, index in (0, last)) for index, label in enumerate(labels)]):
            if start.sector == end.sector:
                raise InputError(f"{table.source}: branch {number} goes from {start.sector!r} straight to itself")
            link = Link(start, end, (labels[0], labels[-1]))
            start.outputs.append(link)
            end.inputs.append(link)
    return steps, ends


def _sector_of(label: str) -> str:
    return label.partition(VISIT)[0].strip()


def _ordered(table: RouteTable, steps: list[Step]) -> list[Step]:
    sorter: TopologicalSorter[Step] = TopologicalSorter({step: [] for step in steps})
    for step in steps:
        sorter.add(step, *(link.start for link in step.inputs))
    try:
        return list(sorter.static_order())
    except CycleError as error:
        circle = [step.label for step in error.args[1][1:]]
        raise InputError(
            f"{table.source}: its branches go round in a circle, through {some(circle)}; where a branch ends in a "
            f"sector that is visited anew, mark the visit, as in '{error.args[1][0].sector}{VISIT}2'"
        ) from None


def _by_step(rules: list[RuleTable], ends: dict[str, Step], kind: str) -> dict[Step, RuleTable]:
    found: dict[Step, RuleTable] = {}
    for rule in rules:
        if rule.at not in ends:
            raise InputError(f"{rule.source}: a {kind} is at the end of a branch: {unknown('end', rule.at, ends)}")
        if found.setdefault(ends[rule.at], rule) is not rule:
            raise InputError(f"{rule.source}: route {rule.route!r} already has a {kind} at {rule.at!r}")
    return found


def _gather(table: RouteTable, step: Step, join: RuleTable | None) -> int:
    """The wagons in a whole cut at this step."""
    if join is None:
        if len(step.inputs) > 1:
            raise InputError(
                f"{table.source}: {len(step.inputs)} branches end in {step.label!r}; give a [[join]] for it, or "
                f"mark a separate visit, as in '{step.sector}{VISIT}2'"
            )
        return step.inputs[0].wagons if step.inputs else table.cuts.get(step.label, 1)
    names = {link: (link.start.label, link.branch[0]) for link in step.inputs}
    for link, wagons in _shares(join, names, "leads to").items():
        link.count, odd = divmod(wagons, link.wagons)
        if odd:
            raise InputError(
                f"{join.source}: takes {wagons} from {link.start.label!r}, but wagons come from there in cuts of "
                f"{link.wagons}"
            )
    return sum(join.wagons.values())


def _share_out(table: RouteTable, step: Step, split: RuleTable | None) -> None:
    if split is None:
        if step.is_split:
            raise InputError(
                f"{table.source}: {len(step.outputs)} branches start in {step.label!r}; give a [[split]] for it, or "
                f"mark a separate visit, as in '{step.sector}{VISIT}2'"
            )
        for link in step.outputs:
            link.wagons = step.wagons
        return
    names = {link: (link.end.label, link.branch[1]) for link in step.outputs}
    for link, wagons in _shares(split, names, "leaves").items():
        link.wagons = wagons
    if (total := sum(split.wagons.values())) != step.wagons:
        raise InputError(
            f"{split.source}: shares out {total} wagons, but a cut in {step.label!r} has {step.wagons}; "
            "the route's `cuts` or a [[join]] makes longer ones"
        )


def _shares(rule: RuleTable, names: dict[Link, tuple[str, str]], verb: str) -> dict[Link, int]:
    """A rule names each branch by its sector next to the rule's own, or else by the one at its far end."""
    if not names:
        raise InputError(f"{rule.source}: no branch of route {rule.route!r} {verb} {rule.at!r}")
    shares: dict[Link, int] = {}
    for name, wagons in rule.wagons.items():
        meant = [link for link in names if names[link][0] == name] or [link for link in names if names[link][1] == name]
        if not meant:
            known = [label for own in names.values() for label in own]
            raise InputError(f"{rule.source}: wagons: {unknown('branch', name, known)}")
        if len(meant) > 1:
            raise InputError(
                f"{rule.source}: wagons: {name!r} is on {len(meant)} branches; tell them apart in the route, as in "
                f"'{_sector_of(name)}{VISIT}2'"
            )
        if meant[0] in shares:
            raise InputError(f"{rule.source}: wagons: the branch through {name!r} is given twice")
        shares[meant[0]] = wagons
    if missing := [repr(own[0]) for link, own in names.items() if link not in shares]:
        raise InputError(f"{rule.source}: wagons: no number is given for {some(missing)}")
    return shares


def _balance(table: RouteTable, steps: list[Step]) -> None:
    """Sets each step's rate: the least whole numbers with which every link delivers what its end takes."""
    too_long = InputError(f"{table.source}: one round of it needs more wagons than the limit of {MOST_WAGONS:,}")
    rates, open_steps = {steps[0]: Fraction(1)}, [steps[0]]
    while open_steps:
        step = open_steps.pop()
        own = rates[step]
        if max(own.numerator, own.denominator) > MOST_WAGONS:
            raise too_long
        others = [(link.start, own if link.count == 1 else own * link.count) for link in step.inputs]
        others += [(link.end, own if link.count == 1 else own / link.count) for link in step.outputs]
        for other, rate in others:
            if other not in rates:
                rates[other] = rate
                open_steps.append(other)
            elif rates[other] != rate:
                raise InputError(
                    f"{table.source}: its joins take wagons in other proportions than its splits give them, so "
                    f"wagons would pile up near {other.label!r}"
                )
    if apart := [step.label for step in steps if step not in rates]:
        raise InputError(
            f"{table.source}: {some(apart)} cannot be reached along its branches from {steps[0].label}; branches meet "
            "only at their ends, so break a branch where another joins or leaves it"
        )
    scale = math.lcm(*{rate.denominator for rate in rates.values()})
    for step, rate in rates.items():
        step.rate = rate.numerator * scale // rate.denominator
    if sum(step.rate * step.wagons for step in steps if not step.inputs) > MOST_WAGONS:
        raise too_long
