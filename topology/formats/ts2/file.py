"""The parts of a TS2 0.7 file that the importer reads."""

import re
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from blockpost.topology.errors import MOST_ERRORS_SHOWN, InputError
from blockpost.topology.formats.native.schema import MOST_ELEMENTS, Distribution
from blockpost.topology.formats.native.tables import plain_words
from blockpost.topology.formats.ts2.upgrading import upgrade

Measure = Annotated[float, Meta(ge=0, le=1e6)]
_DISTANT_TYPE = re.compile(r"DISTANT|REPEATER|^FR_BAPR_(A|R)(_|$)", re.IGNORECASE)


class Part(Struct, rename="camel"):
    pass


class Options(Part):
    title: str | None = None
    current_time: str = "00:00:00"
    default_max_speed: Measure = 0
    default_delay_at_entry: Distribution = 0
    default_minimum_stop_time: Distribution = 0


class Item(Part):
    kind: str = msgspec.field(name="__type__")
    name: str | None = None
    previous_ti_id: str | None = None
    next_ti_id: str | None = None
    reverse_ti_id: str | None = None
    conflict_ti_id: str | None = None
    paired_ti_id: str | None = None
    real_length: Measure = 0
    max_speed: Measure = 0
    place_code: str | None = None
    track_code: str | None = None
    signal_type: str = ""
    x: float | None = None
    y: float | None = None
    xf: float | None = None
    yf: float | None = None
    xn: float | None = None
    yn: float | None = None
    xr: float | None = None
    yr: float | None = None


class Route(Part):
    begin_signal: str
    end_signal: str
    directions: dict[str, int] = {}
    initial_state: int = 0


class TrainType(Part):
    length: Measure
    max_speed: Measure
    std_accel: Measure
    std_braking: Measure
    elements: list[str | int] | str | None = None  # of a formation: the codes of its units


class ServiceLine(Part):
    place_code: str | None = None
    track_code: str | None = None
    must_stop: bool = False
    scheduled_arrival_time: str | None = None
    scheduled_departure_time: str | None = None


class PostAction(Part):
    action_code: str
    action_param: str | int | None = None

    @property
    def parameter(self) -> str:
        return "" if self.action_param is None else str(self.action_param)


class Service(Part):
    lines: list[ServiceLine] = []
    post_actions: list[PostAction] | None = None
    planned_train_type: str | int | None = None

    def actions(self, code: str) -> list[PostAction]:
        return [action for action in self.post_actions or () if action.action_code == code]


class Head(Part):
    track_item: str
    previous_ti: str = msgspec.field(name="previousTI")
    position_m: Measure = msgspec.field(name="positionOnTI", default=0)


class Train(Part):
    train_type_code: str
    appear_time: str
    train_head: Head
    service_code: str | None = None
    initial_speed: Measure = 0
    initial_delay: Distribution = 0
    status: int = 0


class SignalState(Part):
    aspect_name: str


class SignalType(Part):
    states: list[SignalState] = []


class Aspect(Part):
    actions: list[list[float]] = []


class SignalLibrary(Part):
    signal_types: dict[str, SignalType] = {}
    signal_aspects: dict[str, Aspect] = {}

    def can_stop_trains(self, signal_type: str) -> bool:
        """False for distant signals and repeaters. A type that is not listed, as in 0.6, is judged by its name."""
        if signal_type not in self.signal_types:
            return not _DISTANT_TYPE.search(signal_type)
        states = self.signal_types[signal_type].states
        aspects = [self.signal_aspects.get(state.aspect_name) for state in states]
        return not aspects or any(not a or (a.actions and a.actions[0][:2] in ([0, 0], [1, 0])) for a in aspects)


class Simulation(Part):
    options: Options
    track_items: Annotated[dict[str, Item], Meta(max_length=MOST_ELEMENTS)]
    routes: dict[str, Route] = {}
    train_types: dict[str, TrainType] = {}
    services: dict[str, Service] = {}
    trains: list[Train] = []
    signal_library: SignalLibrary = msgspec.field(default_factory=SignalLibrary)

    def units(self, code: str) -> list[str]:
        """The types of a train's units, front first. One whose elements are not all known types is a single unit."""
        listed = self.train_types[code].elements if code in self.train_types else None
        elements = [*map(str, listed)] if isinstance(listed, list) else []
        return elements if elements and all(element in self.train_types for element in elements) else [code]


_KEYED = {"trackItems": Item, "routes": Route, "trainTypes": TrainType, "services": Service}


def read_simulation(path: Path, values: dict[str, Any]) -> Simulation:
    if not isinstance(values.get("options"), dict):
        raise InputError(f"{path}, options: expected a table, as every TS2 simulation has")
    if (version := str(values["options"].get("version", "0.7"))).startswith("0.6"):
        upgrade(values)
    elif not version.startswith(("0.7", "0.8")):
        raise InputError(f"{path}: is a TS2 {version:.10} file; Blockpost reads TS2 0.6 and 0.7")
    try:
        return msgspec.convert(values, Simulation, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(*(_keyed_faults(path, values) or [f"{path}: {plain_words(error)}"])) from None


def _keyed_faults(path: Path, values: dict[str, Any]) -> list[str]:
    """Validating the whole file names neither the key of a bad entry nor any after the first."""
    faults = []
    for table, kind in _KEYED.items():
        entries = values.get(table)
        for key, entry in entries.items() if isinstance(entries, dict) else ():
            try:
                msgspec.convert(entry, kind, strict=False)
            except msgspec.ValidationError as error:
                faults.append(f"{path}, {table} {key!r}: {plain_words(error)}")
            if len(faults) > MOST_ERRORS_SHOWN:
                return faults
    return faults
