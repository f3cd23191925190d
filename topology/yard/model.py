"""A yard that is known to make sense.

A route works in rounds. A round is the fewest wagons that satisfy all its joins and splits and leave nothing behind:
on a route with one exit, the wagons of one train.
"""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Sector:
    id: str
    capacity: int
    source: str


@dataclass(eq=False)
class Step:
    """One visit of a route to a sector."""

    sector: str
    label: str  # as written, with any "#2"
    time_ms: int
    wagons: int = 0  # in a whole cut here
    rate: int = 0  # whole cuts in a round
    inputs: list["Link"] = field(default_factory=list, repr=False)
    outputs: list["Link"] = field(default_factory=list, repr=False)

    @property
    def is_join(self) -> bool:
        return len(self.inputs) > 1 or any(link.count > 1 for link in self.inputs)

    @property
    def is_split(self) -> bool:
        return len(self.outputs) > 1


@dataclass(eq=False)
class Link:
    start: Step
    end: Step
    branch: tuple[str, str]  # the labels at the ends of the branch that it lies on
    wagons: int = 0  # in each cut that passes
    count: int = 1  # cuts that go into one at its end


@dataclass(frozen=True, eq=False)
class Route:
    id: str
    priority: int
    steps: list[Step]  # each after all that lead to it
    zones: list[list[Step]]
    rounds: int
    arrivals_ms: dict[Step, list[int]]  # of each cut that has a place in a round, by entry
    left_over: dict[str, int]  # wagons that have none, by entry
    source: str


@dataclass(frozen=True, eq=False)
class Yard:
    """Made by `load_yard`. `name`, `description`, `discipline` and `warnings` are public; the rest may change."""

    name: str
    description: str
    discipline: str
    warnings: tuple[str, ...]
    source: str = field(repr=False)
    sectors: dict[str, Sector] = field(repr=False)
    routes: list[Route] = field(repr=False)
