"""The field's orders to elements that are real devices."""

from collections.abc import Sequence

from blockpost.nodes.base.device_messages import DEVICES, pack
from blockpost.nodes.base.node import Outbox
from blockpost.protocol.field.states import ElementKind


class DeviceOrders:
    def __init__(self, bound: Sequence[tuple[ElementKind, int]], outbox: Outbox) -> None:
        self._outbox = outbox
        self._numbers = {element: number for number, element in enumerate(bound)}
        self.points, self.signals = (
            {i for own, i in bound if own == kind} for kind in (ElementKind.POINTS, ElementKind.SIGNAL)
        )
        self.aspects: dict[int, str] = dict.fromkeys(self.signals, "stop")  # as last ordered

    def throw(self, points: int, position: str) -> None:
        self._outbox.messages.append((DEVICES, pack(self._numbers[ElementKind.POINTS, points], position)))

    def show(self, signal: int, aspect: str, even_if_same: bool = False) -> None:
        if even_if_same or aspect != self.aspects[signal]:
            self.aspects[signal] = aspect
            self._outbox.messages.append((DEVICES, pack(self._numbers[ElementKind.SIGNAL, signal], aspect)))
