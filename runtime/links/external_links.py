"""All that a paced node is joined to other than by ZeroMQ: real field links, devices and an interlocking."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from blockpost.nodes.base.device_messages import DEVICES
from blockpost.nodes.base.interlocking_messages import INTERLOCKING
from blockpost.nodes.base.node import NEVER_MS
from blockpost.nodes.base.wiring import FIELD, comms_name
from blockpost.protocol.field import telegram
from blockpost.runtime.host import NodeHost
from blockpost.runtime.links.carrier import Carrier
from blockpost.runtime.links.ends import open_centre_end, open_field_end
from blockpost.runtime.links.gateway import Gateway
from blockpost.runtime.links.interlocking.gateway import InterlockingGateway
from blockpost.runtime.links.model import Hardware, Link
from blockpost.runtime.recovery.recording import FROM_DEVICE, TO_DEVICE, TO_PEER

READY_WITHIN_S = 3.0  # the clock is not started before links and devices are up, unless they take longer
OWN_INTERLOCKING_WITHIN_S = 60.0


class ExternalLinks:
    def __init__(self, host: NodeHost, hardware: Hardware) -> None:
        """Opens the ends that others have to find. Raises OSError."""
        self._host, name = host, host.wiring.name
        own = {area: link for area, link in hardware.links.items() if name in (FIELD, comms_name(area))}
        self.links: dict[str, Link] = {comms_name(area) if name == FIELD else FIELD: link for area, link in own.items()}
        self._carriers: dict[str, Carrier] = {}
        self._logged: dict[str, tuple[bool, str]] = {}
        for peer, link in self.links.items():
            if name == FIELD and link.external != "field":
                self._carriers[peer] = open_field_end(link)
            elif name != FIELD and link.external == "field":
                self._carriers[peer] = open_centre_end(link, None)
        has_devices = name == FIELD and hardware.all_devices
        self.gateway = Gateway(hardware, self._carry, self._note, self._remark) if has_devices else None
        external = hardware.external_interlocking if name == FIELD else None
        self._interlocking = InterlockingGateway(host, external) if external else None
        self._ready_within_s = OWN_INTERLOCKING_WITHIN_S if external and external.is_own else READY_WITHIN_S

    @property
    def hold_ms(self) -> int:
        """The node's time must not pass this until more has been received."""
        return self._interlocking.hold_ms if self._interlocking else NEVER_MS

    @property
    def due_ms(self) -> int:
        """The node's time must not pass this until `received` has been called."""
        return self._interlocking.due_ms if self._interlocking else NEVER_MS

    @property
    def addresses(self) -> dict[str, str]:
        return {peer: carrier.address for peer, carrier in self._carriers.items() if carrier.address}

    def connect(self, offered: dict[str, str], check: Callable[[], None], is_patient: bool = True) -> None:
        """Returns when all that is run here is connected, and the devices have started up, or after a while."""
        if FIELD in self.links and FIELD not in self._carriers:
            self._carriers[FIELD] = open_centre_end(self.links[FIELD], offered.get(FIELD))
        inner = [carrier for peer, carrier in self._carriers.items() if self.links[peer].external is None]
        latest_s = time.monotonic() + self._ready_within_s * is_patient
        while time.monotonic() < latest_s:
            check()
            for carrier in inner:
                carrier.pump()
            self.idle()
            ends: list[Carrier | InterlockingGateway] = [*inner, *([self._interlocking] if self._interlocking else [])]
            if all(end.is_connected for end in ends) and (not self.gateway or self.gateway.is_established):
                break
        for carrier in inner:
            carrier.needs_greeting &= not (
                carrier.is_connected and is_patient
            )  # nothing has been sent yet, so nothing is missed

    def idle(self) -> None:
        """For a moment, before the clock starts. The devices' heartbeats go on."""
        if self.gateway:
            self.gateway.pump()
        if self._interlocking:
            self._interlocking.idle()
        time.sleep(0.002)

    def interests(self) -> dict[int, int]:
        found = {fd: events for carrier in self._carriers.values() for fd, events in carrier.interests().items()}
        found |= self._interlocking.carrier.interests() if self._interlocking else {}
        return found | (self.gateway.interests() if self.gateway else {})

    def wait_ms(self, longest_ms: int) -> int:
        longest_ms = min(longest_ms, self._interlocking.wait_ms()) if self._interlocking else longest_ms
        return min(longest_ms, self.gateway.wait_ms()) if self.gateway else longest_ms

    def received(self, speed: float) -> Iterator[tuple[str, bytes | None]]:
        """With its peer. None says that the peer may be new. `speed` is 0 while the run is paused."""
        if self._interlocking:
            yield from ((INTERLOCKING, data) for data in self._interlocking.pump(speed))
            self._host.extras[INTERLOCKING] = self._interlocking.standing()
        for peer, carrier in self._carriers.items():
            for data in carrier.pump():
                self._note_first_stamp(data)
                yield peer, data
            self._log_change(peer, carrier)
            if carrier.needs_greeting:
                carrier.needs_greeting = False
                yield peer, None
        if self.gateway:
            self.gateway.pump()
            self._host.extras["devices"] = self.gateway.standing()
        yield from self.device_news()

    def _log_change(self, peer: str, carrier: Carrier) -> None:
        if (state := (carrier.is_connected, carrier.trouble)) != self._logged.get(peer, (False, "")):
            self._logged[peer] = state
            if carrier.is_connected:
                self._host.log("info", "link connected", peer=peer)
            else:
                self._host.log("warning", "link not connected", peer=peer, cause=carrier.trouble or "it was closed")

    def _note_first_stamp(self, data: bytes) -> None:
        """With no field here, the supervisor sets the clock by it."""
        if FIELD in self._host.config.absent and "first_stamp" not in self._host.extras:
            with suppress(telegram.TelegramError):
                self._host.extras["first_stamp"] = (telegram.decode(data).stamp_ms, time.monotonic())

    def device_news(self) -> Iterator[tuple[str, bytes]]:
        while self.gateway and self.gateway.news:
            yield DEVICES, self.gateway.news.pop(0)

    def send(self, peer: str, data: bytes) -> None:
        """What is for a node that is not run, and has no link, goes nowhere."""
        if peer == DEVICES and self.gateway:
            self.gateway.order(data)
        elif peer == INTERLOCKING and self._interlocking:
            self._interlocking.send(data)
        elif carrier := self._carriers.get(peer):
            carrier.send(data)
            if self.links[peer].external:
                self._host.note(TO_PEER + peer, data)

    def _carry(self, way: tuple[str, int, bool], data: bytes) -> list[tuple[int, bytes]]:
        return self._host.links.carry_for_device(max(self._host.clock_ms, self._host.node.timers.now_ms), way, data)

    def _note(self, device: str, is_sent: bool, data: bytes) -> None:
        self._host.note((TO_DEVICE if is_sent else FROM_DEVICE) + device, data)

    def _remark(self, device: str, text: str) -> None:
        self._host.log("info", "device", device=device, text=text)

    def close(self) -> None:
        for carrier in self._carriers.values():
            carrier.close()
        if self.gateway:
            self.gateway.close()
        if self._interlocking:
            self._interlocking.carrier.close()
