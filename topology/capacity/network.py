"""The graph of intervals. Intervals refer to each other by their index in a `Network`."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True, kw_only=True)
class Interval:
    """From a signal or an entry to the next signal, an exit or a buffer stop."""

    name: str
    start: str
    end: str
    is_entry: bool
    is_exit: bool
    blocks: int  # how many automatic blocks it is made of; above 1 it is a macro-interval
    sections: tuple[str, ...]
    follows: tuple[int, ...]  # the intervals that follow it
    reversals: tuple[int, ...]  # and those that follow by reversal


Network = tuple[Interval, ...]


def regroup(network: Network, groups: Sequence[Sequence[int]]) -> Network:
    """One interval for each run of intervals in `groups`. Those in no group are gone, with every link to them."""
    group_of = {member: index for index, group in enumerate(groups) for member in group}

    def renumbered(links: Iterable[int]) -> tuple[int, ...]:
        return tuple(sorted({group_of[link] for link in links if link in group_of}))

    intervals = []
    for group in groups:
        members = [network[member] for member in group]
        first, last = members[0], members[-1]
        intervals.append(
            replace(
                first,
                name=first.name if len(members) == 1 else f"{first.start}>{last.end}",
                end=last.end,
                is_exit=last.is_exit,
                blocks=sum(member.blocks for member in members),
                sections=tuple(dict.fromkeys(section for member in members for section in member.sections)),
                follows=renumbered(last.follows),
                reversals=renumbered(link for member in members for link in member.reversals),
            )
        )
    return named_apart(intervals)


def named_apart(intervals: Iterable[Interval]) -> Network:
    """Names can clash, as where a signal and a boundary are called the same."""
    named: dict[str, Interval] = {}
    for interval in intervals:
        variant, name = 1, interval.name
        while name in named:
            variant += 1
            name = f"{interval.name}/{variant}"
        named[name] = interval if variant == 1 else replace(interval, name=name)
    return tuple(named.values())


def predecessors(network: Network) -> list[list[int]]:
    found: list[list[int]] = [[] for _ in network]
    for index, interval in enumerate(network):
        for onward in interval.follows:
            found[onward].append(index)
    return found


def directions(network: Network) -> list[list[int]]:
    """The groups of intervals that are linked without reversing: on most layouts, the two directions of travel."""
    behind = predecessors(network)
    groups, seen = [], set()
    for first in range(len(network)):
        if first in seen:
            continue
        seen.add(first)
        group = [first]
        for member in group:
            linked = {*network[member].follows, *behind[member]} - seen
            seen |= linked
            group += linked
        groups.append(sorted(group))
    return groups


def block_runs(network: Network) -> list[list[int]]:
    """Every interval, with each run of automatic blocks as one group."""
    behind = predecessors(network)
    next_block = {
        index: interval.follows[0]
        for index, interval in enumerate(network)
        if interval.blocks
        and not interval.is_entry
        and len(interval.follows) == 1
        and network[interval.follows[0]].blocks
        and behind[interval.follows[0]] == [index]
    }
    inner = set(next_block.values())
    runs, seen = [], set()
    # Inner blocks that are left over at the end make up rings, which can start anywhere.
    for first in sorted(range(len(network)), key=inner.__contains__):
        run, member = [], first
        while member not in seen:
            seen.add(member)
            run.append(member)
            member = next_block.get(member, member)
        if run:
            runs.append(run)
    return sorted(runs)
