"""Builds a scenario's scripted disturbances from its [[event]] tables."""

from collections.abc import Sequence

from blockpost.topology.errors import Diagnostics, some, unknown
from blockpost.topology.formats.native.schema import Event
from blockpost.topology.formats.native.spelling import Spellings, as_key
from blockpost.topology.formats.native.tables import values_of
from blockpost.topology.formats.native.track import KMH
from blockpost.topology.model.disturbances import Disturbances, Fault, LinkFault, NodeFault, ScriptedLine
from blockpost.topology.model.layout import Layout, SignalKind, indices
from blockpost.topology.model.node_names import FIELD, INTERLOCKING, MAIN, comms_name
from blockpost.topology.model.railway_time import parse_time
from blockpost.topology.model.timetable import Unit

_PERIOD = ("at", "until")
_LINKS = ("area", "device", "channel", "direction")
_DAMAGE = ("loss", "duplicate", "reorder", "corrupt", "delay_ms", "jitter_ms", "bit_rate", "outage")

# For each kind, the keys that it needs and those that it may have.
KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "link": ((), _PERIOD + _LINKS + _DAMAGE),
    "kill": (("node",), (*_PERIOD, "wipe")),
    "isolate": (("node",), _PERIOD),
    "command": (("at", "text"), ()),
    "hold": (("signal",), _PERIOD),
    "signal-stuck": (("signal",), _PERIOD),
    "points-stuck": (("points",), _PERIOD),
    "points-undetected": (("points",), _PERIOD),
    "section-stuck": (("section",), _PERIOD),
    "section-flickers": (("section",), (*_PERIOD, "seconds")),
    "section-blind": (("section",), _PERIOD),
    "section-undetected": (("section",), _PERIOD),
    "crossing-failed": (("level_crossing",), _PERIOD),
    "closure": (("section",), _PERIOD),
    "restriction": (("section", "speed_kmh"), _PERIOD),
    "late-entry": (("train", "seconds"), ()),
    "long-dwell": (("train", "place", "seconds"), ()),
    "slow-train": (("train", "speed_kmh"), _PERIOD),
    "failed-train": (("train",), _PERIOD),
}
_FLICKER_S = 3.0


def read_time(text: str | None, key: str, source: str, diagnostics: Diagnostics) -> int | None:
    try:
        return None if text is None else parse_time(text)
    except ValueError as error:
        diagnostics.error(source, f"{key}: {error}")
        return None


def build_script(
    events: Sequence[Event], layout: Layout, units: Sequence[Unit], diagnostics: Diagnostics
) -> Disturbances:
    has_all_units, targets = not diagnostics.errors, _targets(layout, units)
    known_nodes = [FIELD, *map(comms_name, layout.areas), MAIN, INTERLOCKING]
    for key, spellings in (*targets.items(), ("node", known_nodes), ("area", layout.areas)):
        Spellings(spellings).mend(events, key)
    faults, links, typed, nodes = [], [], [], []
    for event in events:
        event.kind = as_key(event.kind).replace("_", "-")
        if not _has_right_keys(event, diagnostics):
            continue
        at_ms = read_time(event.at, "at", event.source, diagnostics) or 0
        until_ms = read_time(event.until, "until", event.source, diagnostics)
        if until_ms is not None and until_ms <= at_ms:
            diagnostics.error(event.source, "until must be later than at; past midnight, write 24:30 for 00:30")
        if event.kind == "command":
            typed.append(ScriptedLine(at_ms, event.text or ""))
        elif event.node is not None:
            _check_node(event, known_nodes, diagnostics)
            nodes.append(NodeFault(event.node, at_ms, until_ms, event.kind == "kill", bool(event.wipe), event.source))
        elif event.kind == "link":
            _check_link(event, layout, diagnostics)
            links.append(_link_fault(event, at_ms, until_ms))
        else:
            key = KEYS[event.kind][0][0]
            if (target := targets[key].get(getattr(event, key))) is not None:
                amount = event.speed_kmh * KMH if event.speed_kmh else event.seconds or _FLICKER_S
                call = _stop(event, units[target], diagnostics) if event.place else None
                if event.kind == "late-entry" and units[target].divides_from:
                    # A portion comes with its parent, so all that it can do late is to set off.
                    faults.append(Fault("long-dwell", at_ms, until_ms, target, amount, 0))
                else:
                    faults.append(Fault(event.kind, at_ms, until_ms, target, amount, call))
            elif has_all_units or key != "train":
                diagnostics.error(event.source, unknown(key, getattr(event, key), targets[key]))
    return Disturbances(tuple(faults), tuple(links), tuple(typed), tuple(nodes))


def _targets(layout: Layout, units: Sequence[Unit]) -> dict[str, dict[str, int]]:
    """For each key that names what a fault strikes, the index of each name."""
    trains = {call.service.number: index for index, unit in enumerate(units) for call in unit.calls}
    return {
        "signal": {s.id: index for index, s in enumerate(layout.signals) if s.kind is not SignalKind.DISTANT},
        "section": indices(layout.sections),
        "points": indices(layout.points),
        "level_crossing": indices(layout.level_crossings),
        "train": trains | {unit.id: index for index, unit in enumerate(units)},
    }


def _has_right_keys(event: Event, diagnostics: Diagnostics) -> bool:
    if event.kind not in KEYS:
        diagnostics.error(event.source, unknown("kind", event.kind, KEYS))
        return False
    needed, optional = KEYS[event.kind]
    given = values_of(event)
    faults = [f"a {event.kind} event needs {key}" for key in needed if key not in given]
    faults += [f"a {event.kind} event takes no {key}" for key in given if key not in ("kind", *needed, *optional)]
    for fault in faults:
        diagnostics.error(event.source, fault)
    return not faults


def _check_node(event: Event, known: list[str], diagnostics: Diagnostics) -> None:
    if event.node not in known:
        diagnostics.error(event.source, unknown("node", event.node or "", known))
    elif event.node == INTERLOCKING and event.kind != "kill":
        diagnostics.error(event.source, "the interlocking cannot be isolated; kill it instead")
    elif event.wipe and event.node in (FIELD, MAIN, INTERLOCKING):
        diagnostics.error(event.source, "only a comms node's store can be wiped")


def _check_link(event: Event, layout: Layout, diagnostics: Diagnostics) -> None:
    if event.area not in (None, *layout.areas):
        diagnostics.error(event.source, unknown("area", event.area or "", layout.areas))
    if event.area and event.device:
        diagnostics.error(event.source, "a link is an area's or a device's, not both")
    if event.channel and not event.device:
        diagnostics.error(event.source, "only a device's link has channels")


def _link_fault(event: Event, at_ms: int, until_ms: int | None) -> LinkFault:
    return LinkFault(
        at_ms,
        until_ms,
        event.area,
        event.direction,
        loss=1.0 if event.outage else event.loss or 0,
        duplicate=event.duplicate or 0,
        reorder=event.reorder or 0,
        corrupt=event.corrupt or 0,
        delay_ms=event.delay_ms or 0,
        jitter_ms=event.jitter_ms or 0,
        bit_rate=event.bit_rate,
        device=event.device,
        channel=event.channel,
        source=event.source,
    )


def _stop(event: Event, unit: Unit, diagnostics: Diagnostics) -> int | None:
    """The stop at which the train arrives, or from which it leaves, under the event's number."""
    for index, call in enumerate(unit.calls):
        numbers = [later.service.number for later in unit.calls[index : index + 2]]
        if call.stops and call.place == event.place and event.train in numbers:
            return index
    stops = some(dict.fromkeys(repr(call.place) for call in unit.calls if call.stops), 10) or "none"
    diagnostics.error(event.source, f"train {event.train!r} does not stop at {event.place!r}; its stops are {stops}")
    return None
