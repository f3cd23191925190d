"""Which movements main has been told of, so that a train that is found again does not enter its section twice."""

from collections import defaultdict
from collections.abc import Container, Iterable


class ReportedSteps:
    """A step is remembered until there is evidence that its train has left. A clear section alone may be blind."""

    def __init__(self) -> None:
        self._trains: dict[int, set[str]] = defaultdict(set)  # by section
        self._sections: dict[str, set[int]] = {}  # by train
        self._latest: dict[int, str] = {}  # the last train to step into each section, whether or not it has left
        self._has_status = False
        self._is_cold = False
        self._found_occupied: set[int] = set()
        self.found_ms = 0  # when the node's first status was taken

    def take_status(self, occupied: Iterable[int], stamp_ms: int, is_late: bool) -> None:
        """A node that starts during the day cannot tell what its predecessor reported of the trains that it finds."""
        if not self._has_status and is_late:
            self._is_cold, self._found_occupied, self.found_ms = True, set(occupied), stamp_ms
        self._has_status = True
        self._found_occupied.intersection_update(occupied)

    def found(self, number: str, sections: list[int]) -> None:
        """A train is said to stand in these sections, tail first. This works out which of them are not news."""
        if self._is_cold and number not in self._sections:
            old = sections  # It may have been there since before this node started, even in a section that was blind.
        else:  # A section that went blind under its tail was taken for one that it had left.
            head = max((index for index, section in enumerate(sections) if self.has(number, section)), default=0)
            old = [section for section in sections[:head] if self._latest.get(section) == number]
        for section in old:
            self.add(number, section)

    def has(self, number: str, section: int) -> bool:
        return section in self._sections.get(number, ()) or section in self._found_occupied

    def add(self, number: str, section: int) -> None:
        self._trains[section].add(number)
        self._latest[section] = number
        self._sections.setdefault(number, set()).add(section)

    def cleared(self, section: int) -> None:
        self._found_occupied.discard(section)

    def left(self, number: str, section: int) -> None:
        self._trains[section].discard(number)
        if sections := self._sections.get(number):
            sections.discard(section)
            if not sections:
                del self._sections[number]

    def left_all_but(self, number: str, sections: Container[int]) -> None:
        for section in [s for s in self._sections.get(number, ()) if s not in sections]:
            self.left(number, section)

    def proved_empty(self, section: int) -> None:
        for number in [*self._trains[section]]:
            self.left(number, section)

    def renumber(self, old: str, new: str) -> None:
        self._latest.update({section: new for section, number in self._latest.items() if number == old})
        for section in [*self._sections.get(old, ())]:
            self.left(old, section)
            self.add(new, section)
