"""Messages in words, with the layout's names. Each wire adds what its own telegram or register is."""

from enum import Enum

from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base.interlocking_messages import FromInterlocking, FromRailway
from blockpost.protocol.field.states import ElementKind
from blockpost.protocol.field.telegram import TARGETS
from blockpost.topology.model.layout import Layout


def spoken(value: Enum) -> str:
    return value.name.lower().replace("_", " ")


class Wording:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def of(self, message: FromRailway | FromInterlocking) -> str:
        on_wire = self._on_wire(message)
        return f"{self._plain(message)}  [{on_wire}]" if on_wire else self._plain(message)

    def _on_wire(self, message: FromRailway | FromInterlocking) -> str:
        return ""

    def _target(self, kind: ElementKind, element: int) -> str:
        if kind is ElementKind.ROUTE:
            return self._layout.routes[element].id
        return (self._layout.signals[element] if kind is ElementKind.SIGNAL else self._layout.points[element]).id

    def _plain(self, message: FromRailway | FromInterlocking) -> str:
        layout = self._layout
        match message:
            case messages.SectionDetected(section, is_occupied):
                return f"section {layout.sections[section].id} {'occupied' if is_occupied else 'clear'}"
            case messages.PointsDetected(points, position):
                lie = "undetected" if position is None else f"detected {spoken(position)}"
                return f"points {layout.points[points].id} {lie}"
            case messages.SignalDetected(signal, aspect):
                return f"signal {layout.signals[signal].id} shows {spoken(aspect)}"
            case messages.CrossingDetected(crossing, state):
                return f"level crossing {layout.level_crossings[crossing].id} {spoken(state)}"
            case messages.Request(number, verb, element):
                return f"command {number}: {spoken(verb)} {self._target(TARGETS[verb], element)}"
            case messages.PointsOrdered(points, position):
                return f"move points {layout.points[points].id} {spoken(position)}"
            case messages.SignalOrdered(signal, aspect):
                return f"show {spoken(aspect)} at signal {layout.signals[signal].id}"
            case messages.CrossingOrdered(crossing, is_closed):
                return f"{'close' if is_closed else 'open'} level crossing {layout.level_crossings[crossing].id}"
            case messages.RouteShown(route, state):
                return f"route {layout.routes[route].id} {spoken(state)}"
            case messages.LockShown(section, is_locked):
                return f"section {layout.sections[section].id} {'locked' if is_locked else 'unlocked'}"
            case messages.Refused(number, reason):
                return f"command {number} refused: {reason[:200]}"
            case messages.TrainsReported(section, edges, _):
                return f"staff: {'a' if edges else 'no'} train in section {layout.sections[section].id}"
            case messages.TrainsFound(edges, _):
                sections = ", ".join(layout.sections[layout.edges[edge].section].id for edge in edges)
                return f"staff: found {f'a train in {sections}' if edges else 'no train'}"
            case messages.TrainArrived():
                return "staff: the train needs no more of its route"
            case messages.CheckAsked():
                return "to staff: find out where the trains are"
            case messages.Complete():
                return "all detection has been reported"
            case _:
                return repr(message)[:200]
