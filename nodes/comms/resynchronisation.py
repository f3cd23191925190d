"""Finds the trains again from a full status, when the telegrams in between are lost for good.

A number goes to a stretch of occupied sections only if no other train, and none from outside, can have
reached that stretch in the time, and the train can have reached no other. The rest are asked about.
"""

from collections.abc import Iterable
from heapq import heappop, heappush

from blockpost.nodes.comms.deduction import Deduction
from blockpost.nodes.comms.ports import Ports
from blockpost.nodes.comms.questions import Questions
from blockpost.nodes.comms.table import TrainTable


def resynchronise(
    table: TrainTable, deduction: Deduction, questions: Questions, occupied: list[int], entries: list[int], gap_ms: int
) -> None:
    """`entries` are the sections in which trains can appear."""
    ports, stamp_ms = table.ports, table.update.stamp_ms
    table.occupied_since = {section: table.occupied_since.get(section, stamp_ms) for section in occupied}
    table.reported.take_status(occupied, stamp_ms, is_late=gap_ms > 0)
    deduction.left_over.intersection_update(occupied)
    stretches = _stretches(ports, occupied)
    from_outside = _within(ports, entries, gap_ms, are_edges=True)
    reach = {
        n: _within(ports, [berth[0] for berth in table.berths(n)], gap_ms, are_edges=False) for n in table.numbers()
    }

    for number, sections in reach.items():
        own = [stretch for stretch in stretches if not sections.keys().isdisjoint(stretch)]
        rivals = [from_outside, *(theirs for other, theirs in reach.items() if other != number)]
        is_sole = len(own) == 1 and all(rival.keys().isdisjoint(own[0]) for rival in rivals)
        if is_sole and all(section in sections for section in own[0]):
            before = [berth[0] for berth in table.berths(number)]
            deduction.place(
                number, sorted(own[0], key=lambda s: (0, before.index(s)) if s in before else (1, sections[s]))
            )
        else:
            deduction.lose(number, [section for stretch in own for section in stretch])
    if strangers := [
        s for s in questions.unidentified() if s in from_outside or not any(s in r for r in reach.values())
    ]:
        questions.who_is_in(strangers)


def _stretches(ports: Ports, occupied: list[int]) -> list[list[int]]:
    unplaced, stretches = dict.fromkeys(occupied), []
    while unplaced:
        stretch = [unplaced.popitem()[0]]
        for section in stretch:
            for other in ports.neighbours(section):
                if other in unplaced:
                    del unplaced[other]
                    stretch.append(other)
        stretches.append(stretch)
    return stretches


def _within(ports: Ports, starts: Iterable[int], time_ms: int, are_edges: bool) -> dict[int, int]:
    """The sections that a train can have entered at line speed, either way, and how soon.

    It starts anywhere in `starts`; or, if they `are_edges`, just outside them.
    """
    soonest = dict.fromkeys(starts, 0)
    queue = [(0, port ^ 1) for section in soonest for port in ports.of[section]]
    if are_edges:
        outer = [port for section in soonest for port in ports.of[section] if port in ports.foreign]
        far_ends = {passage.way_out for way_in in outer for passage in ports.passages[way_in]}
        queue = [(0, port) for port in outer] + [entry for entry in queue if entry[1] ^ 1 not in far_ends]
    seen = set()
    while queue:
        at_ms, way_in = heappop(queue)
        if at_ms > time_ms or way_in in seen or way_in not in ports.section:
            continue
        seen.add(way_in)
        soonest.setdefault(ports.section[way_in], at_ms + 1)
        for passage in ports.passages[way_in]:
            heappush(queue, (at_ms + passage.least_ms, passage.way_out ^ 1))
    return soonest
