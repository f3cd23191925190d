"""A scenario: everything that a run needs, checked and ready."""

from dataclasses import dataclass

from blockpost.topology.model.disturbances import Disturbances
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.timetable import Timetable, Unit


@dataclass(frozen=True, slots=True)
class GraphSpec:
    """A line for the train graph: the shortest way by these stations and boundaries."""

    id: str
    places: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Scenario:
    """No node is given a whole scenario. Each gets the parts that its real counterpart would have."""

    name: str
    description: str
    infrastructure: Infrastructure
    timetable: Timetable
    disturbances: Disturbances
    graphs: tuple[GraphSpec, ...] = ()  # as the author has chosen them

    @property
    def layout(self) -> Layout:
        return self.infrastructure.layout

    @property
    def units(self) -> tuple[Unit, ...]:
        return self.timetable.units

    @property
    def start_ms(self) -> int:
        return self.timetable.start_ms
