"""The field's orders to elements that are real devices."""

from blockpost.nodes.node import Outbox, Setup
from blockpost.nodes.remote import DEVICES, pack


class DeviceOrders:
    def __init__(self, setup: Setup, outbox: Outbox) -> None:
        self._outbox = outbox
        self._numbers = {element: number for number, element in enumerate(setup.bound)}
        self.points, self.signals = ({i for own, i in setup.bound if own == kind} for kind in ("points", "signal"))
        self.aspects: dict[int, str] = dict.fromkeys(self.signals, "stop")  # as last ordered

    def throw(self, points: int, position: str) -> None:
        self._outbox.messages.append((DEVICES, pack(self._numbers["points", points], position)))

    def show(self, signal: int, aspect: str, even_if_same: bool = False) -> None:
        if even_if_same or aspect != self.aspects[signal]:
            self.aspects[signal] = aspect
            self._outbox.messages.append((DEVICES, pack(self._numbers["signal", signal], aspect)))
