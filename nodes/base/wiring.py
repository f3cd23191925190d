"""Which node is connected to which."""

from dataclasses import dataclass

from blockpost.topology.model.layout import Layout
from blockpost.topology.model.node_names import FIELD as FIELD
from blockpost.topology.model.node_names import MAIN as MAIN
from blockpost.topology.model.node_names import comms_name as comms_name


def borders(layout: Layout, area: str) -> list[tuple[int, int]]:
    """(a section of the area, the section of another area that it touches)."""
    found: dict[tuple[int, int], None] = {}
    for index, edge in enumerate(layout.edges):
        if layout.sections[edge.section].area == area:
            for onward in layout.after(index):
                if layout.sections[layout.edges[onward].section].area != area:
                    found[edge.section, layout.edges[onward].section] = None
    return list(found)


def neighbours(layout: Layout, area: str) -> list[str]:
    return list(dict.fromkeys(comms_name(layout.sections[other].area) for _, other in borders(layout, area)))


@dataclass(frozen=True)
class NodeWiring:
    """A node's peers. Indications flow up, from the field to main; commands flow down."""

    name: str
    below: list[str]
    beside: list[str]
    above: list[str]

    @property
    def peers(self) -> list[str]:
        return self.below + self.beside + self.above


def node_wirings(layout: Layout) -> list[NodeWiring]:
    """From the bottom up."""
    comms = [NodeWiring(comms_name(area), [FIELD], neighbours(layout, area), [MAIN]) for area in layout.areas]
    names = [wiring.name for wiring in comms]
    return [NodeWiring(FIELD, [], [], names), *comms, NodeWiring(MAIN, names, [], [])]
