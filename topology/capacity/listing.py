"""Lists the paths themselves: the extended form of the matrices."""

from collections.abc import Iterator, Set
from dataclasses import dataclass

from blockpost.topology.capacity.counting import PathCounter


@dataclass(frozen=True, slots=True, kw_only=True)
class Path:
    intervals: tuple[str, ...]  # by name, the first and last included
    reverses_on: int | None  # the place in `intervals` of the one on which the train changes ends

    @property
    def k(self) -> int:
        return len(self.intervals) - 2


def list_paths(counter: PathCounter, starts: Set[int], ends: Set[int], lengths: range) -> Iterator[Path]:
    """Shortest first. The search enters no state from which it cannot finish, so its work follows its output."""
    network, moves = counter.network, counter.moves
    behind: list[list[int]] = [[] for _ in moves]
    for state, onward in enumerate(moves):
        for move in onward:
            behind[move].append(state)
    finishing = [{2 * end + has_reversed for end in ends for has_reversed in (0, 1)}]  # by the moves left to make
    while len(finishing) < lengths.stop:
        finishing.append({earlier for state in finishing[-1] for earlier in behind[state]})

    openings = [(2 * start, 2 * onward) for start in sorted(starts) for onward in network[start].follows]
    for k in lengths:
        unfinished: list[tuple[int, ...]] = [states for states in openings[::-1] if states[-1] in finishing[k]]
        while unfinished:
            states = unfinished.pop()
            if left := k + 2 - len(states):
                unfinished += [(*states, move) for move in moves[states[-1]][::-1] if move in finishing[left - 1]]
                continue
            yield Path(
                intervals=tuple(network[state >> 1].name for state in states),
                reverses_on=next((place - 1 for place, state in enumerate(states) if state & 1), None),
            )
