"""The SCI elements that an external interlocking works or sees: their names, and their states in SCI's words."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.protocol.field.states import CrossingState, SignalState
from blockpost.protocol.sci.telegrams import Protocol, padded
from blockpost.topology.model.layout import Layout, Position
from blockpost.topology.model.scopes import Scope

KINDS = {Protocol.TDS: "section", Protocol.P: "points", Protocol.LS: "signal", Protocol.LC: "crossing"}
# What an element reports until the railway has said anything of it.
UNKNOWN_STATES = {Protocol.TDS: "disturbed", Protocol.P: "no_end_position", Protocol.LS: "stop", Protocol.LC: "failed"}

_HANDS = {Position.NORMAL: "right", Position.REVERSE: "left", None: "no_end_position"}
_POSITIONS = {hand: position for position, hand in _HANDS.items()}
_ASPECTS = {aspect.name.lower(): aspect for aspect in SignalState if aspect is not SignalState.HELD}
_CROSSING_STATES = {state.name.lower(): state for state in CrossingState}


class SciElement(NamedTuple):
    protocol: Protocol
    position: int  # in the layout's list of its kind
    id: str
    name: str
    is_worked: bool  # otherwise it only reports


def sci_elements(layout: Layout, scope: Scope) -> list[SciElement]:
    def of_kind(protocol: Protocol, ids: list[str], seen: Sequence[int], worked: Sequence[int]) -> list[SciElement]:
        own = set(worked)
        return [SciElement(protocol, n, ids[n], _name(protocol, n, ids[n]), n in own) for n in sorted({*seen, *own})]

    controlled = [n for n in scope.crossings if not layout.level_crossings[n].is_automatic]
    return [
        *of_kind(Protocol.TDS, [one.id for one in layout.sections], scope.seen_sections, ()),
        *of_kind(Protocol.P, [one.id for one in layout.points], scope.seen_points, scope.points),
        *of_kind(Protocol.LS, [one.id for one in layout.signals], scope.seen_signals, scope.signals),
        *of_kind(Protocol.LC, [one.id for one in layout.level_crossings], scope.crossings, controlled),
    ]


def _name(protocol: Protocol, position: int, identifier: str) -> str:
    """The id, unless SCI cannot carry it or it looks like another element's made-up name."""
    made_up = f"{KINDS[protocol]}#{position}"
    try:
        padded(identifier)
    except ValueError:
        return made_up
    return made_up if re.fullmatch(rf"{KINDS[protocol]}#\d+", identifier) else identifier


def in_sci(message: messages.Detection | messages.Order) -> tuple[Protocol, int, str]:
    """The element's protocol and position, and the state."""
    match message:
        case messages.SectionDetected(section, is_occupied):
            return Protocol.TDS, section, "occupied" if is_occupied else "vacant"
        case messages.PointsDetected(points, position) | messages.PointsOrdered(points, position):
            return Protocol.P, points, _HANDS[position]
        case messages.SignalDetected(signal, aspect) | messages.SignalOrdered(signal, aspect):
            return Protocol.LS, signal, "stop" if aspect is SignalState.HELD else aspect.name.lower()
        case messages.CrossingDetected(crossing, state):
            return Protocol.LC, crossing, state.name.lower()
        case messages.CrossingOrdered(crossing, is_closed):
            return Protocol.LC, crossing, "closed" if is_closed else "open"


def detection_of(element: SciElement, state: str) -> messages.Detection:
    """Any state but a proved one is the safe one."""
    match element.protocol:
        case Protocol.TDS:
            return messages.SectionDetected(element.position, state != "vacant")
        case Protocol.P:
            return messages.PointsDetected(element.position, _POSITIONS.get(state))
        case Protocol.LS:
            return messages.SignalDetected(element.position, _ASPECTS.get(state, SignalState.STOP))
        case _:
            return messages.CrossingDetected(element.position, _CROSSING_STATES.get(state, CrossingState.FAILED))


def order_of(element: SciElement, state: str) -> messages.Order | None:
    """None if the element cannot be ordered into that state."""
    if element.protocol is Protocol.P and (position := _POSITIONS.get(state)) is not None:
        return messages.PointsOrdered(element.position, position)
    if element.protocol is Protocol.LS and state in _ASPECTS:
        return messages.SignalOrdered(element.position, _ASPECTS[state])
    if element.protocol is Protocol.LC and state in ("open", "closed"):
        return messages.CrossingOrdered(element.position, state == "closed")
    return None
