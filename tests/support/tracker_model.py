"""The tracking core in plain Python, and random traffic for both."""

from array import array
from collections import defaultdict
from random import Random

from blockpost.ext.tracking import EVENT_HEAD_CLEARED, EVENT_LEFT, EVENT_STEPPED, EVENT_UNEXPLAINED, EVENT_WENT_OUT

NONE = -1


class Model:
    def __init__(self, sections, points, joints, passages, signalled):
        self.passages, self.section_of = defaultdict(list), {}
        for section, way_in, way_out, least_ms, needs in sorted(passages):
            self.passages[section].append((way_in, way_out, least_ms, needs))
            self.section_of[way_in] = self.section_of[way_out] = section
        self.signalled, self.positions, self.ways, self.waiting = set(signalled), {}, {}, {}
        self.queues, self.berths = defaultdict(list), defaultdict(list)
        self.not_before, self.appeared = defaultdict(int), defaultdict(int)

    def set_points(self, points, position):
        self.positions[points] = position

    def set_way(self, port, is_set, way_out=NONE):
        self.ways.pop(port, None)
        if is_set:
            self.ways[port] = way_out

    def expect(self, port, train):
        self.waiting[port] = train

    def berths_of(self, train):
        return self.berths[train]

    def set_berths(self, train, berths):
        before, after = ({berth[0] for berth in some} for some in (self.berths[train], berths))
        for section in before ^ after:
            (self.queues[section].remove if section in before else self.queues[section].append)(train)
        self.berths[train], self.not_before[train] = list(berths), 0

    def change(self, section, is_occupied, at_ms):
        if is_occupied:
            return self.occupy(section, at_ms)
        return [event for train in [*self.queues[section]] for event in self.clear(train, section)]

    def candidate(self, way_in, at_ms):
        if way_in in self.signalled and way_in not in self.ways:
            return None
        if self.waiting.get(way_in, NONE) != NONE:
            return self.waiting[way_in]
        behind = self.section_of.get(way_in ^ 1)
        if not (queue := self.queues[behind]):
            return None
        train = next((train for train in queue if self.berths[train][-1][0] == behind), queue[0])
        head, tail = self.berths[train][-1], self.berths[train][0]
        if (head[0], head[2]) == (behind, way_in ^ 1):
            return train if at_ms >= self.not_before[train] else None
        may_go = (head[0], head[2]) == (behind, NONE) or (tail[0] == behind and tail[1] in (way_in ^ 1, NONE))
        return train if may_go and way_in in self.ways else None

    def is_open(self, way_in, way_out, needs):
        if self.ways.get(way_in, NONE) != NONE:
            return self.ways[way_in] == way_out
        return all(self.positions.get(points, NONE) in (NONE, position) for points, position in needs)

    def occupy(self, section, at_ms):
        found = [
            (way_in, way_out, least_ms, train)
            for way_in, way_out, least_ms, needs in self.passages[section]
            if (train := self.candidate(way_in, at_ms)) is not None and self.is_open(way_in, way_out, needs)
        ]
        found = [one for one in found if one[0] in self.ways] or found
        if len({one[0] for one in found}) != 1 or found[0][3] in self.queues[section]:
            return [(EVENT_UNEXPLAINED, NONE, section)]
        way_in, way_out, least_ms, train = found[0] if len(found) == 1 else (found[0][0], NONE, 0, found[0][3])
        berths, events = self.berths[train], []
        if self.waiting.pop(way_in, NONE) != NONE:
            events, self.appeared[train] = self.drop(train, len(berths)), at_ms
        else:
            if berths[-1][0] != self.section_of[way_in ^ 1] or berths[-1][1] == way_in ^ 1:
                berths[:] = [(own, front, rear) for own, rear, front in reversed(berths)]
            berths[-1] = (*berths[-1][:2], way_in ^ 1)
        self.not_before[train] = 0 if at_ms == self.appeared[train] else at_ms + least_ms
        self.ways.pop(way_in, None)
        berths.append((section, way_in, way_out))
        self.queues[section].append(train)
        return [*events, (EVENT_STEPPED, train, section)]

    def clear(self, train, section):
        sections, front = [berth[0] for berth in self.berths[train]], self.berths[train][-1][2]
        if sections[-1] != section:
            return self.drop(train, sections.index(section) + 1)
        if len(sections) == 1 and front != NONE and front ^ 1 not in self.section_of:
            return [*self.drop(train, 1), (EVENT_WENT_OUT, train, section)]
        return [(EVENT_HEAD_CLEARED, train, section)]

    def drop(self, train, count):
        left = [self.berths[train].pop(0)[0] for _ in range(count)]
        for section in left:
            self.queues[section].remove(train)
        return [(EVENT_LEFT, train, section) for section in left]


def ring(count):
    """A ring of sections in which every tenth is a loop. Returns the tracker's arguments, and the main line."""
    passages, main, joint = [], [], 0
    for start in range(0, count, 10):
        last = (joint + 11) % (11 * count // 10)
        joints = [*range(joint, joint + 9), last]
        loop_in, loop_out, points = joint + 9, joint + 10, start // 5
        ways = [
            (start + n, joints[n], joints[n + 1], {3: [(points, 0)], 5: [(points + 1, 0)]}.get(n, [])) for n in range(9)
        ]
        ways += [(start + 3, joints[3], loop_in, [(points, 1)]), (start + 9, loop_in, loop_out, [])]
        ways += [(start + 5, loop_out, joints[6], [(points + 1, 1)])]
        for section, west, east, needs in ways:
            passages += [(section, 2 * west + 1, 2 * east, 5, needs), (section, 2 * east, 2 * west + 1, 5, needs)]
        main += [(section, 2 * west + 1, 2 * east) for section, west, east, _ in ways[:9]]
        joint += 11
    return (count, count // 5, joint, passages, []), main


def traffic(trackers, main, changes, seed):
    """Puts a train in every tenth section, and returns changes that move them in random order."""
    random, heads = Random(seed), list(range(0, len(main), 9))
    for tracker in trackers:
        for points in range(2 * len(heads)):
            tracker.set_points(points, 0)
        for train, head in enumerate(heads):
            tracker.set_berths(train, [main[head]])
    sections, states, times = array("i"), array("B"), array("q")
    while len(sections) < changes:
        for train in random.sample(range(len(heads)), len(heads)):
            sections.extend((main[(heads[train] + 1) % len(main)][0], main[heads[train]][0]))
            heads[train] = (heads[train] + 1) % len(main)
        states.extend([1, 0] * len(heads))
        times.extend([10 * len(sections)] * (2 * len(heads)))
    return sections, states, times
