"""Which element has which number on an area's field link."""

from dataclasses import dataclass
from typing import NamedTuple

from blockpost.protocol.field.states import ElementKind
from blockpost.topology.model.layout import Layout


class Element(NamedTuple):
    kind: ElementKind
    position: int  # in the layout's list of its kind
    id: str


class Crossing(NamedTuple):
    position: int  # in the layout's list of level crossings
    id: str


@dataclass(frozen=True)
class AreaTable:
    """An area's sections, points, signals and controlled routes. An element's number is its place here.

    Level crossings are numbered apart, so that they change neither an element's number nor the length of a status.
    """

    area: str
    address: int
    elements: list[Element]
    crossings: list[Crossing]


def area_tables(layout: Layout) -> dict[str, AreaTable]:
    tables = {area: AreaTable(area, address, [], []) for address, area in enumerate(layout.areas, 1)}
    for index, section in enumerate(layout.sections):
        tables[section.area].elements.append(Element(ElementKind.SECTION, index, section.id))
    for index, points in enumerate(layout.points):
        tables[layout.sections[points.section].area].elements.append(Element(ElementKind.POINTS, index, points.id))
    for index, signal in enumerate(layout.signals):
        tables[layout.signal_area(index)].elements.append(Element(ElementKind.SIGNAL, index, signal.id))
    for index, route in enumerate(layout.routes):
        if not route.automatic:
            tables[layout.signal_area(route.signal)].elements.append(Element(ElementKind.ROUTE, index, route.id))
    for index, crossing in enumerate(layout.level_crossings):
        tables[layout.sections[crossing.sections[0]].area].crossings.append(Crossing(index, crossing.id))
    return tables
