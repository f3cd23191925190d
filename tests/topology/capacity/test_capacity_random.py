"""Random small layouts, against a brute force that reads their tables and shares no code with the study."""

from collections import Counter
from dataclasses import dataclass
from random import Random

from hypothesis import given
from hypothesis import strategies as st

from blockpost.topology.capacity import Study

from support.scenarios import table, write_scenario

LAST_K = 6


@dataclass
class Railway:
    elements: dict  # name -> its joints; points have their toe first
    signals: dict  # (joint, the element beyond) -> name
    boundaries: list
    buffers: list

    def text(self):
        text = f"boundaries = {self.boundaries}\nbuffers = {self.buffers}\n"
        for name, joints in self.elements.items():
            kind, keys = ("track", ("start", "end")) if len(joints) == 2 else ("points", ("toe", "normal", "reverse"))
            text += table(kind, id=name, length_m=100, **dict(zip(keys, joints, strict=True)))
        return text + "".join(table("signal", id=s, at=at, protects=name) for (at, name), s in self.signals.items())

    def beyond(self, joint, element):
        return next((name for name, joints in self.elements.items() if joint in joints and name != element), None)

    def is_points(self, element):
        return len(self.elements[element]) == 3

    def across(self, joint, element):
        first, *others = self.elements[element]
        return others if joint == first else [first]

    def runs(self, joint, element, so_far=()):
        """Each is the signal or joint where it ends, and its moves as (from, element, to)."""
        for far in self.across(joint, element):
            moves, onward = (*so_far, (joint, element, far)), self.beyond(far, element)
            if onward is None or (far, onward) in self.signals:
                yield self.signals.get((far, onward), far), moves
            elif all(onward != name for _, name, _ in moves):
                yield from self.runs(far, onward, moves)

    def is_entered(self, joint):
        element, is_left = self.beyond(joint, None), False
        while not self.is_points(element):
            (far,) = self.across(joint, element)
            if (onward := self.beyond(far, element)) is None:
                break
            if (far, onward) in self.signals:
                return True
            is_left = is_left or (far, element) in self.signals
            joint, element = far, onward
        return not is_left

    def signal_back(self, moves, worked, closed):
        for joint, element, _ in reversed(moves):
            if signal := self.signals.get((joint, self.beyond(joint, element))):
                return signal
        if any(move[::-1] not in worked for move in moves):
            return None
        joint, element, _ = moves[0]
        while (element := self.beyond(joint, element)) and not self.is_points(element) and element != closed:
            (far,) = self.across(joint, element)
            if (joint, element, far) not in worked or element == moves[0][1]:
                break
            if signal := self.signals.get((far, self.beyond(far, element))):
                return signal
            joint = far
        return None

    def paths(self, closed):
        """The intervals, and every path up to LAST_K as (names, where it reverses)."""
        starts = self.signals | {(j, self.beyond(j, None)): j for j in self.boundaries if self.is_entered(j)}
        runs = [(start, end, moves) for place, start in starts.items() for end, moves in self.runs(*place)]
        worked = {move for *_, moves in runs for move in moves}
        turns = {}
        for start, end, moves in runs:
            if all(element != closed for _, element, _ in moves):
                signal = None if start in self.boundaries else self.signal_back(moves, worked, closed)
                turns.setdefault((start, end), set()).add(signal)

        def extended(path, reverses_on):
            if len(path) > 1:
                yield tuple(map(">".join, path)), reverses_on
            for onward in turns if len(path) < LAST_K + 2 else ():
                if onward[0] == path[-1][1] and onward[0] not in self.boundaries:
                    yield from extended([*path, onward], reverses_on)
                if onward[0] in turns[path[-1]] and reverses_on is None and len(path) > 1:
                    yield from extended([*path, onward], len(path) - 1)

        return {">".join(ends) for ends in turns}, [path for first in turns for path in extended([first], None)]


def random_railway(random):
    """Ends are joined at random, which makes junctions, rings and reversing loops."""
    elements = {f"t{n}": [] for n in range(random.randint(2, 6))} | {f"p{n}": [] for n in range(random.randint(0, 4))}
    ends = [name for name in elements for _ in range(2 if name[0] == "t" else 3)]
    random.shuffle(ends)
    railway, density = Railway(elements, {}, [], []), random.choice([0.3, 0.6, 0.9])
    while ends:
        joint, meeting = f"j{len(ends)}", [ends.pop()]
        if ends and ends[-1] != meeting[0] and random.random() < 0.75:
            meeting.append(ends.pop())
            railway.signals |= {(joint, name): f"{joint}{name}" for name in meeting if random.random() < density}
        else:
            (railway.boundaries if random.random() < 0.75 else railway.buffers).append(joint)
        for name in meeting:
            elements[name].insert(random.randint(0, len(elements[name])), joint)
    return railway


@given(seed=st.integers(0, 10**6), is_closing=st.booleans())
def test_counts_and_paths_match_a_brute_force(tmp_path_factory, seed, is_closing):
    random = Random(seed)
    railway = random_railway(random)
    closed = [random.choice(list(railway.elements))] * is_closing
    scenario = write_scenario(tmp_path_factory.getbasetemp() / "random-capacity", railway.text())
    intervals, paths = railway.paths(closed[0] if closed else None)

    study = Study(scenario, closed=closed, up_to=LAST_K)
    names = [interval.name for interval in study.intervals]
    assert sorted(names) == sorted(intervals)
    assert Counter((path.intervals, path.reverses_on) for path in study.paths()) == Counter(paths)
    assert study.last_k == max((len(path) - 2 for path, _ in paths), default=0)
    counts = Counter((len(path) - 2, path[0], path[-1]) for path, _ in paths)
    for k, matrix in list(enumerate(study.matrices()))[1:]:
        assert matrix == [[counts[k, first, last] - 1 for last in names] for first in names]
    through = Counter((len(path) - 2, path[0].split(">")[0], path[-1].split(">")[1]) for path, _ in paths)
    for k, boundary in enumerate(study.boundary()):
        assert boundary == {a: {b: through[k, a, b] - 1 for b in study.exits} for a in study.entries}

    # Left to end by itself, even on a ring, it misses no pair that a path joins.
    ended = Study(scenario, closed=closed)
    joined = {(names[i], names[j]) for i, interval in enumerate(ended.intervals) for j in interval.follows}
    for rows in list(ended.sparse_matrices())[1:]:
        joined |= {(names[i], names[j]) for i, row in enumerate(rows) for j in row}
    assert joined >= {(first, last) for _, first, last in counts}
    assert ended.svg().count('class="name"') == len(names)
