"""Lays track out by itself: first along, then across, and then along again now that each link's height is known."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise

from blockpost.analysis.drawing.columns import Gap, columns, spaced
from blockpost.analysis.drawing.lanes import MARGIN, Slant, lanes
from blockpost.analysis.drawing.model import LANE, Piece
from blockpost.analysis.drawing.roads import ROAD_WIDTH
from blockpost.analysis.drawing.strands import Element, find_strands
from blockpost.analysis.drawing.traps import TRAP_WIDTH, add_spurs, find_traps
from blockpost.topology.model.layout import Layout, Spot

SLANT = 24  # how far a link goes along for each lane that it goes across
_POINTS = 22
_SHORT_TRACK = 20
_LEVELLING = 8  # from the end of a slant to the joint
_BESIDE_BERTH = 22  # on any other, so that the track's state shows past a number
_SIGNALS = 76  # on a station track, beside its berth


def lay_out(layout: Layout, berth_width: float) -> list[Piece]:
    plan = _Plan(layout, berth_width)
    rough = plan.along(None, [])
    plan.align_parallels(rough)
    rough = plan.along(None, [])
    across = plan.upright(plan.across(rough))
    pieces = plan.pieces(plan.along(across, plan.keeping_apart(rough, across)), across)
    return add_spurs(list(pieces), plan.traps)


class _Plan:
    def __init__(self, layout: Layout, berth_width: float) -> None:
        self.traps = find_traps(layout)
        self._layout, self._strand_graph = layout, find_strands(layout, self.traps)
        strands = self._strand_graph.strands
        self._strand_of = {node: number for number, strand in enumerate(strands) for node in strand.nodes}
        self._widths = self._least_widths(berth_width)
        self._alignments = list(self._station_alignments())

    def _least_widths(self, berth_width: float) -> dict[Element, float]:
        layout, widths = self._layout, dict[Element, float]()
        berths, members = layout.berths(), defaultdict(list)
        for element in self._strand_graph.elements:
            members[element.section].append(element)
            widths[element] = _POINTS if len(element.nodes) == 3 else _SHORT_TRACK
        widths.update((element, TRAP_WIDTH) for element in widths if element.id in self.traps)
        crossed = Counter(section for crossing in layout.level_crossings for section in crossing.sections)
        for index, within in members.items():
            section, tracks = layout.sections[index], [element for element in within if len(element.nodes) == 2]
            if section.plain and (index in berths or sum(track.length_m for track in tracks) >= 200):
                width = berth_width + (_SIGNALS if section.station else _BESIDE_BERTH)
                widths.update(dict.fromkeys(tracks, max(width / len(tracks), 4)))
            if index in crossed:  # a number stays in the middle, so both sides need room for a road and a signal's name
                widths[max(within, key=lambda element: element.length_m)] += 6 * ROAD_WIDTH * (crossed[index] + 1)
        return widths

    def _station_alignments(self) -> Iterator[Gap]:
        """A station's tracks begin and end together."""
        ends: dict[str | None, dict[int, tuple[int, int]]] = defaultdict(dict)
        for number, strand in enumerate(self._strand_graph.strands):
            for section, grouped in groupby(strand.elements, key=lambda element: element.section):
                if tracks := [element for element in grouped if element.is_station_track]:
                    ends[self._layout.sections[section].station].setdefault(number, (tracks[0].left, tracks[-1].right))
        for first, *others in (list(tracks.values()) for tracks in ends.values()):
            yield from ((first[side], other[side], 0) for other in others for side in (0, 1))

    def align_parallels(self, xs: dict[int, float]) -> None:
        """So do the blocks of tracks that run side by side, which are known by their lengths."""
        alike: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
        for strand in self._strand_graph.strands:
            for is_plain, grouped in groupby(
                strand.elements, key=lambda e: len(e.nodes) == 2 and not e.is_station_track
            ):
                run = [element for element in grouped if is_plain and self._layout.sections[element.section].plain]
                if run:
                    alike[tuple(round(e.length_m) for e in run)].append([run[0].left, *(e.right for e in run)])
        for runs in alike.values():
            for one, other in pairwise(sorted(runs, key=lambda run: xs[run[0]])):
                if xs[other[0]] < xs[one[-1]] and self._strand_of[one[0]] != self._strand_of[other[0]]:
                    self._alignments += [(a, b, 0) for a, b in zip(one, other, strict=True)]

    def along(self, across: list[int] | None, apart: list[Gap]) -> dict[int, float]:
        strand_graph, gaps, ties = self._strand_graph, list(apart), list[Gap]()
        for strand in strand_graph.strands:
            halves = {element.middle: self._widths[element] / 2 for element in strand.elements}
            gaps += [(a, b, halves.get(a) or halves.get(b) or _LEVELLING) for a, b in pairwise(strand.nodes)]
        crossings = []
        for link in strand_graph.links:
            first, last = (across[self._strand_of[link.nodes[end]]] if across else -end for end in (0, -1))
            width = SLANT * max(abs(last - first), 1)
            if link.over:
                share = (across[self._strand_of[link.over.middle]] - first) / ((last - first) or 1) if across else 0.5
                before = width * min(max(share, 0.05), 0.95)
                own = spaced(link.nodes[: link.at + 1], before) + spaced(link.nodes[link.at :], width - before)
                crossings.append((link.nodes[link.at], link.over.middle, 0.0))
            else:
                own = spaced(link.nodes, width)
            gaps += own
            ties += own
        nodes = [*self._strand_of, *(node for link in strand_graph.links for node in link.nodes)]
        return columns(nodes, gaps, ties + crossings + self._alignments)

    def across(self, xs: dict[int, float]) -> list[int]:
        strand_of, slants = self._strand_of, []
        for link in self._strand_graph.links:
            first, last, over = link.nodes[0], link.nodes[-1], strand_of[link.over.middle] if link.over else None
            slants.append(Slant(strand_of[first], strand_of[last], xs[first], xs[last], over))
        return lanes([(xs[strand.nodes[0]], xs[strand.nodes[-1]]) for strand in self._strand_graph.strands], slants)

    def upright(self, across: list[int]) -> list[int]:
        """Turns the drawing over if track 1 would lie below track 2 at every station."""
        lanes_of: dict[str | None, dict[str | None, int]] = defaultdict(dict)
        for lane, strand in zip(across, self._strand_graph.strands, strict=True):
            for element in (element for element in strand.elements if element.is_station_track):
                section = self._layout.sections[element.section]
                lanes_of[section.station][section.track] = lane
        below = [tracks["1"] > tracks["2"] for tracks in lanes_of.values() if {"1", "2"} <= tracks.keys()]
        return [max(across) - lane for lane in across] if below and all(below) else across

    def keeping_apart(self, xs: dict[int, float], across: list[int]) -> list[Gap]:
        """Strands that share a lane stay in their order."""
        listed = sorted(
            zip(across, self._strand_graph.strands, strict=True), key=lambda item: (item[0], xs[item[1].nodes[0]])
        )
        return [(a.nodes[-1], b.nodes[0], MARGIN) for (lane, a), (other, b) in pairwise(listed) if lane == other]

    def pieces(self, xs: dict[int, float], across: list[int]) -> Iterator[Piece]:
        spots: dict[int, Spot] = {node: (xs[node], across[n] * LANE) for node, n in self._strand_of.items()}
        for link in self._strand_graph.links:
            (first_x, first_y), (last_x, last_y) = spots[link.nodes[0]], spots[link.nodes[-1]]
            for node in link.nodes[1:-1]:
                spots[node] = (xs[node], first_y + (last_y - first_y) * (xs[node] - first_x) / (last_x - first_x))
        slips: dict[int, list[Spot]] = defaultdict(list)  # their joints lie halfway between their two points
        for element in self._strand_graph.elements:
            if element.nodes[-1] not in spots:
                slips[element.nodes[-1]].append(spots[element.middle])
        for node, ends in slips.items():
            spots[node] = ((ends[0][0] + ends[-1][0]) / 2, (ends[0][1] + ends[-1][1]) / 2)

        for element in self._strand_graph.elements:
            name, section, joints = element.id, element.section, element.joints
            ends, centre = [spots[node] for node in element.nodes], spots[element.middle]
            if len(ends) == 2:
                yield Piece(name, "track", section, ends, (joints[0], joints[1]))
                continue
            bend = [spots[self._strand_graph.bends[element]]] if element in self._strand_graph.bends else []
            yield Piece(name, "toe", section, [centre, ends[0]], (None, joints[0]))
            yield Piece(name, "normal", section, [centre, ends[1]], (None, joints[1]))
            yield Piece(name, "reverse", section, [centre, *bend, ends[2]], (None, joints[2]))
