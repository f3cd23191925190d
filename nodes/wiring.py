"""Who is connected to whom, and which element has which number on a field link."""

from dataclasses import dataclass
from typing import NamedTuple

from blockpost.topology.layout import Layout
from blockpost.topology.scenario import FIELD as FIELD
from blockpost.topology.scenario import MAIN as MAIN
from blockpost.topology.scenario import comms_name as comms_name


class Element(NamedTuple):
    kind: str
    position: int  # in the layout's list of its kind
    id: str


@dataclass(frozen=True)
class AreaTable:
    """An area's sections, points, signals and controlled routes. An element's number is its place here."""

    area: str
    address: int
    elements: list[Element]


def area_tables(layout: Layout) -> dict[str, AreaTable]:
    tables = {area: AreaTable(area, address, []) for address, area in enumerate(layout.areas, 1)}
    for index, section in enumerate(layout.sections):
        tables[section.area].elements.append(Element("section", index, section.id))
    for index, points in enumerate(layout.points):
        tables[layout.sections[points.section].area].elements.append(Element("points", index, points.id))
    for index, signal in enumerate(layout.signals):
        tables[layout.signal_area(index)].elements.append(Element("signal", index, signal.id))
    for index, route in enumerate(layout.routes):
        if not route.automatic:
            tables[layout.signal_area(route.signal)].elements.append(Element("route", index, route.id))
    return tables


def borders(layout: Layout, area: str) -> list[tuple[int, int]]:
    """(a section of the area, the section of another area that it touches)."""
    found: dict[tuple[int, int], None] = {}
    for index, step in enumerate(layout.steps):
        if layout.sections[step.section].area == area:
            for onward in layout.after(index):
                if layout.sections[layout.steps[onward].section].area != area:
                    found[step.section, layout.steps[onward].section] = None
    return list(found)


def neighbours(layout: Layout, area: str) -> list[str]:
    return list(dict.fromkeys(comms_name(layout.sections[other].area) for _, other in borders(layout, area)))


@dataclass(frozen=True)
class Place:
    """A node's peers. Indications flow up, from the field to main; commands flow down."""

    name: str
    below: list[str]
    beside: list[str]
    above: list[str]

    @property
    def peers(self) -> list[str]:
        return self.below + self.beside + self.above


def places(layout: Layout) -> list[Place]:
    """From the bottom up."""
    comms = [Place(comms_name(area), [FIELD], neighbours(layout, area), [MAIN]) for area in layout.areas]
    names = [place.name for place in comms]
    return [Place(FIELD, [], [], names), *comms, Place(MAIN, names, [], [])]
