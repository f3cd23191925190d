"""Turns the names that a user gives into sections and intervals, and cuts a part out of a network."""

from collections import defaultdict
from collections.abc import Iterable, Set
from dataclasses import replace

from blockpost.topology.capacity.network import Network, regroup
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.model.layout import Layout


def sections_named(layout: Layout, names: Iterable[str], purpose: str) -> set[int]:
    """A name means a section; or else a station's tracks, an area, a track or points, or a line."""
    kinds: list[dict[str, set[int]]] = [defaultdict(set) for _ in range(5)]
    sections, stations, areas, elements, stems = kinds
    for index, section in enumerate(layout.sections):
        sections[section.id].add(index)
        areas[section.area].add(index)
        if section.station is not None:
            stations[section.station].add(index)
        stem = section.id
        while stem := stem.rpartition(".")[0]:
            stems[stem].add(index)
    for edge in layout.edges:
        elements[edge.element].add(edge.section)
    known = stems | elements | areas | stations | sections
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if name not in known:
            raise InputError(f"{purpose}: {unknown('section, station, line or area', name, known)}")
    return {section for name in names for section in known[name]}


def intervals_named(network: Network, name: str | None, is_start: bool) -> set[int]:
    """The interval of that name, or else all that start, or end, at the signal or boundary of that name."""
    if name is None:
        return set(range(len(network)))
    known: dict[str, set[int]] = defaultdict(set)
    for index, interval in enumerate(network):
        known[interval.start if is_start else interval.end].add(index)
    known |= {interval.name: {index} for index, interval in enumerate(network)}
    if name not in known:
        raise InputError(
            f"{'start' if is_start else 'end'} of the paths: {unknown('interval, signal or boundary', name, known)}"
        )
    return known[name]


class Part:
    """The intervals over some sections, with those just before them as entries and those just after as exits."""

    def __init__(self, network: Network, sections: Set[str]) -> None:
        core = {index for index, interval in enumerate(network) if not sections.isdisjoint(interval.sections)}
        after = {link for index in core for link in (*network[index].follows, *network[index].reversals)} - core
        before = {index for index, interval in enumerate(network) if not core.isdisjoint(interval.follows)} - core
        self._kept = core | after | before
        self._entries = before - after
        self._exits = {i for i in after if network[i].follows and self._kept.isdisjoint(network[i].follows)}

    def of(self, network: Network) -> Network:
        """`network` has the same intervals as the one that the part was chosen in, but maybe some are closed."""
        marked = list(network)
        for index in self._entries:
            marked[index] = replace(marked[index], is_entry=True, reversals=())
        for index in self._exits:
            marked[index] = replace(marked[index], is_exit=True)
        return regroup(tuple(marked), [[index] for index in sorted(self._kept)])
