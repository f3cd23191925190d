"""Builds a scenario's script from its [[event]] tables."""

from collections.abc import Sequence

from blockpost.topology.clock import parse_time
from blockpost.topology.errors import Findings, some, unknown
from blockpost.topology.layout import Layout, SignalKind, indices
from blockpost.topology.native.schema import Event
from blockpost.topology.native.spelling import Spellings, as_key
from blockpost.topology.native.tables import values_of
from blockpost.topology.native.track import KMH
from blockpost.topology.scenario import FIELD, MAIN, Fault, LinkFault, NodeFault, Script, Typed, comms_name
from blockpost.topology.timetable import Unit

_SPELL = ("at", "until")
_LINKS = ("area", "device", "channel", "direction")
_DAMAGE = ("loss", "duplicate", "reorder", "corrupt", "delay_ms", "jitter_ms", "bit_rate", "outage")

# For each kind, the keys that it needs and those that it may have.
KEYS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "link": ((), _SPELL + _LINKS + _DAMAGE),
    "kill": (("node",), (*_SPELL, "wipe")),
    "isolate": (("node",), _SPELL),
    "command": (("at", "text"), ()),
    "hold": (("signal",), _SPELL),
    "signal-stuck": (("signal",), _SPELL),
    "points-stuck": (("points",), _SPELL),
    "points-undetected": (("points",), _SPELL),
    "section-stuck": (("section",), _SPELL),
    "section-flickers": (("section",), (*_SPELL, "seconds")),
    "section-blind": (("section",), _SPELL),
    "closure": (("section",), _SPELL),
    "restriction": (("section", "speed_kmh"), _SPELL),
    "late-entry": (("train", "seconds"), ()),
    "long-dwell": (("train", "place", "seconds"), ()),
    "slow-train": (("train", "speed_kmh"), _SPELL),
    "failed-train": (("train",), _SPELL),
}
_FLICKER_S = 3.0


def read_time(text: str | None, key: str, source: str, findings: Findings) -> int | None:
    try:
        return None if text is None else parse_time(text)
    except ValueError as error:
        findings.error(source, f"{key}: {error}")
        return None


def build_script(events: Sequence[Event], layout: Layout, units: Sequence[Unit], findings: Findings) -> Script:
    has_all_units, targets = not findings.errors, _targets(layout, units)
    known_nodes = [FIELD, *map(comms_name, layout.areas), MAIN]
    for key, spellings in (*targets.items(), ("node", known_nodes), ("area", layout.areas)):
        Spellings(spellings).mend(events, key)
    faults, links, typed, nodes = [], [], [], []
    for event in events:
        event.kind = as_key(event.kind).replace("_", "-")
        if not _has_right_keys(event, findings):
            continue
        at_ms = read_time(event.at, "at", event.source, findings) or 0
        until_ms = read_time(event.until, "until", event.source, findings)
        if until_ms is not None and until_ms <= at_ms:
            findings.error(event.source, "until must be later than at; past midnight, write 24:30 for 00:30")
        if event.kind == "command":
            typed.append(Typed(at_ms, event.text or ""))
        elif event.node is not None:
            _check_node(event, known_nodes, findings)
            nodes.append(NodeFault(event.node, at_ms, until_ms, event.kind == "kill", bool(event.wipe), event.source))
        elif event.kind == "link":
            _check_link(event, layout, findings)
            links.append(_link_fault(event, at_ms, until_ms))
        else:
            key = KEYS[event.kind][0][0]
            if (target := targets[key].get(getattr(event, key))) is not None:
                amount = event.speed_kmh * KMH if event.speed_kmh else event.seconds or _FLICKER_S
                call = _stop(event, units[target], findings) if event.place else None
                faults.append(Fault(event.kind, at_ms, until_ms, target, amount, call))
            elif has_all_units or key != "train":
                findings.error(event.source, unknown(key, getattr(event, key), targets[key]))
    return Script(tuple(faults), tuple(links), tuple(typed), tuple(nodes))


def _targets(layout: Layout, units: Sequence[Unit]) -> dict[str, dict[str, int]]:
    """For each key that names what a fault strikes, the index of each name."""
    trains = {call.service.number: index for index, unit in enumerate(units) for call in unit.calls}
    return {
        "signal": {s.id: index for index, s in enumerate(layout.signals) if s.kind is not SignalKind.DISTANT},
        "section": indices(layout.sections),
        "points": indices(layout.points),
        "train": trains | {unit.id: index for index, unit in enumerate(units)},
    }


def _has_right_keys(event: Event, findings: Findings) -> bool:
    if event.kind not in KEYS:
        findings.error(event.source, unknown("kind", event.kind, KEYS))
        return False
    needed, optional = KEYS[event.kind]
    given = values_of(event)
    faults = [f"a {event.kind} event needs {key}" for key in needed if key not in given]
    faults += [f"a {event.kind} event takes no {key}" for key in given if key not in ("kind", *needed, *optional)]
    for fault in faults:
        findings.error(event.source, fault)
    return not faults


def _check_node(event: Event, known: list[str], findings: Findings) -> None:
    if event.node not in known:
        findings.error(event.source, unknown("node", event.node or "", known))
    elif event.wipe and event.node in (FIELD, MAIN):
        findings.error(event.source, "only a comms node's store can be wiped")


def _check_link(event: Event, layout: Layout, findings: Findings) -> None:
    if event.area not in (None, *layout.areas):
        findings.error(event.source, unknown("area", event.area or "", layout.areas))
    if event.area and event.device:
        findings.error(event.source, "a link is an area's or a device's, not both")
    if event.channel and not event.device:
        findings.error(event.source, "only a device's link has channels")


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


def _stop(event: Event, unit: Unit, findings: Findings) -> int | None:
    """The stop at which the train arrives, or from which it leaves, under the event's number."""
    for index, call in enumerate(unit.calls):
        numbers = [later.service.number for later in unit.calls[index : index + 2]]
        if call.stops and call.place == event.place and event.train in numbers:
            return index
    stops = some(dict.fromkeys(repr(call.place) for call in unit.calls if call.stops), 10) or "none"
    findings.error(event.source, f"train {event.train!r} does not stop at {event.place!r}; its stops are {stops}")
    return None
