"""The railway objects of a map, whatever file they came from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from blockpost.topology.errors import InputError

MOST_NODES = 2_000_000
DEEPEST_NESTING = 16
KEYS = ("railway", "public_transport")  # an object with neither is of no use
CUT_IT = "cut the railway out first, as with `osmium extract` and `osmium tags-filter MAP nwr/railway`"

Tags = dict[str, str]
Position = tuple[float, float]  # latitude and longitude
Progress = Callable[[str, float], None]  # what is being done, and the share of the whole that is finished


@dataclass(slots=True)
class Way:
    id: int
    nodes: list[int]
    tags: Tags

    @property
    def source(self) -> str:
        return f"way {self.id}"


@dataclass
class Extract:
    path: Path
    ways: dict[int, Way] = field(default_factory=dict)
    tags: dict[int, Tags] = field(default_factory=dict)  # of nodes
    positions: dict[int, Position] = field(default_factory=dict)
    deleted: list[str] = field(default_factory=list)  # railway objects that an editor has marked so
    remark: str = ""  # Overpass's word that its answer is incomplete
    _nodes: int = 0

    def add_node(self, node: int, position: Position | None, tags: Tags) -> None:
        if is_wanted(tags):
            self.tags[node] = tags
            self.place(node, position)
            self._count(1)

    def add_way(self, way: Way) -> None:
        if is_wanted(way.tags):
            self.ways[way.id] = way
            self._count(len(way.nodes) + 1)

    def place(self, node: int, position: Position | None) -> None:
        """A position that is not on the earth is as good as none."""
        if position and -90 <= position[0] <= 90 and -180 <= position[1] <= 180:
            self.positions[node] = position

    def unplaced(self) -> set[int]:
        return {node for way in self.ways.values() for node in way.nodes if node not in self.positions}

    def _count(self, nodes: int) -> None:
        self._nodes += nodes
        if self._nodes > MOST_NODES:
            raise InputError(f"{self.path}: has more railway nodes than the limit of {MOST_NODES:,}; {CUT_IT}")


def is_wanted(tags: Tags) -> bool:
    if "railway" in tags:
        return True
    is_for_road = "highway" in tags or tags.get("bus") == "yes"
    return "public_transport" in tags and (tags.get("train") == "yes" or not is_for_road)


def node_at(position: Position) -> int:
    """An id for a node of which a file gives only the position. No mapped node has it."""
    return -(2**70 + hash(position))
