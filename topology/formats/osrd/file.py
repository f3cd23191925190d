"""The parts of a RailJSON file that the importer reads. Lengths are in metres, and speeds in metres a second."""

from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.native.schema import MOST_ELEMENTS
from blockpost.topology.formats.native.tables import plain_words

MOST_OBJECTS = 32_000
_COUNTED = ("track_sections", "switches", "detectors", "signals")

Id = Annotated[str, Meta(min_length=1, max_length=255)]
Offset = Annotated[float, Meta(ge=-1e6, le=1e6)]
Direction = Literal["START_TO_STOP", "STOP_TO_START"]


class Named(Struct):
    id: Id


class Slope(Struct):
    begin: Offset
    end: Offset
    gradient: float


class TrackSection(Named):
    length: Annotated[float, Meta(ge=0, le=1e6)]
    slopes: list[Slope] = []
    curves: list[Any] = []
    loading_gauge_limits: list[Any] = []


class Endpoint(Struct, frozen=True):
    track: Id
    endpoint: Literal["BEGIN", "END"]


class Switch(Named):
    switch_type: Id
    ports: dict[str, Endpoint]
    group_change_delay: Annotated[float, Meta(ge=0, le=86_400)] = 0


class Connection(Struct):
    src: Id
    dst: Id


class SwitchType(Named):
    groups: dict[str, list[Connection]]


class Link(Named):
    """Of files from before links became switches."""

    src: Endpoint
    dst: Endpoint


class Located(Named):
    track: Id
    position: Offset


class LogicalSignal(Struct):
    settings: dict[str, str | bool] = {}


class Signal(Located):
    direction: Direction
    logical_signals: list[LogicalSignal] | None = None

    def settings(self, key: str) -> set[str]:
        """What each of its signalling systems says."""
        return {str(logical.settings.get(key)).lower() for logical in self.logical_signals or ()}


class Range(Struct):
    track: Id
    begin: Offset
    end: Offset
    applicable_directions: Literal[Direction, "BOTH"] = "BOTH"


class SpeedSection(Named):
    track_ranges: list[Range]
    speed_limit: Annotated[float, Meta(gt=0)] | None = None
    speed_limit_by_tag: dict[str, Any] = {}
    on_routes: list[str] | None = None


class Part(Struct):
    track: Id
    position: Offset


class LevelCrossing(Named):
    parts: list[Part]


class Identifier(Struct):
    name: str | None = None


class Extensions(Struct):
    identifier: Identifier | None = None


class OperationalPoint(Named):
    parts: list[Part]
    name: str | None = None
    extensions: Extensions | None = None


class Waypoint(Named):
    type: Literal["Detector", "BufferStop"]


class Route(Named):
    entry_point: Waypoint
    entry_point_direction: Direction
    exit_point: Waypoint
    switches_directions: dict[str, str] = {}


class Infrastructure(Struct):
    track_sections: list[TrackSection]
    switches: list[Switch]
    switch_types: list[SwitchType]
    detectors: list[Located]
    buffer_stops: list[Located]
    signals: list[Signal]
    speed_sections: list[SpeedSection]
    operational_points: list[OperationalPoint]
    routes: list[Route]
    level_crossings: list[LevelCrossing]


N = TypeVar("N", bound=Named)


def read_infrastructure(path: Path, values: dict[str, Any], diagnostics: Diagnostics) -> Infrastructure:
    """Raises InputError, with every object that is malformed."""
    version = values.get("version")
    if isinstance(version, str) and version.startswith(("1.", "2.")):
        raise InputError(f"{path}: is RailJSON {version:.10}; Blockpost reads RailJSON 3")
    if sum(len(listed) for key in _COUNTED if isinstance(listed := values.get(key), list)) > MOST_OBJECTS:
        raise InputError(f"{path}: has more {', '.join(_COUNTED)} in all than the limit of {MOST_OBJECTS:,}")

    def table(key: str, kind: type[N]) -> list[N]:
        entries, found = values.get(key), dict[str, N]()
        if not isinstance(entries, list | None):
            diagnostics.error(f"{path}, {key}", "expected a list")
            return []
        if len(entries or ()) > MOST_ELEMENTS:
            raise InputError(f"{path}: has more {key} than the limit of {MOST_ELEMENTS}")
        for index, entry in enumerate(entries or (), 1):
            name = entry.get("id") if isinstance(entry, dict) else None
            place = f"{path}, {key} {name!r:.100}" if isinstance(name, str) else f"{path}, {key} {index}"
            try:
                read = msgspec.convert(entry, kind)
                if found.setdefault(read.id, read) is not read:
                    diagnostics.error(place, "its id is used twice")
            except msgspec.ValidationError as error:
                diagnostics.error(place, plain_words(error))
        return list(found.values())

    links = [Switch(link.id, "link", {"A": link.src, "B": link.dst}) for link in table("track_section_links", Link)]
    infrastructure = Infrastructure(
        table("track_sections", TrackSection),
        table("switches", Switch) + links,
        table("switch_types", SwitchType) + table("extended_switch_types", SwitchType),
        table("detectors", Located),
        table("buffer_stops", Located),
        table("signals", Signal),
        table("speed_sections", SpeedSection),
        table("operational_points", OperationalPoint),
        table("routes", Route),
        table("level_crossings", LevelCrossing),
    )
    if not infrastructure.track_sections and not diagnostics.errors:
        diagnostics.error(f"{path}, track_sections", "is empty")
    diagnostics.raise_errors()
    return infrastructure
