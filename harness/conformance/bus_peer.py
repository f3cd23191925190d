"""The suite's end of one conversation on the bus. It checks all that it hears, and can send anything."""

from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Protocol

import msgpack
import msgspec
import zmq

from blockpost.analysis.captures.decoding import describe_frame
from blockpost.harness.conformance.cases import BreachError, require
from blockpost.harness.conformance.exchange import Exchange, Inbox, in_hex
from blockpost.protocol import bus
from blockpost.protocol.bus.stream import HISTORY

MOST_AT_ONCE = 200


def open_socket(exchange: Exchange, kind: int) -> "zmq.Socket[bytes]":
    context = zmq.Context()
    exchange.callback(context.destroy, 0)
    socket: zmq.Socket[bytes] = context.socket(kind)
    socket.setsockopt(zmq.MAXMSGSIZE, bus.LARGEST_FRAME_BYTES)
    socket.setsockopt(zmq.RECONNECT_IVL, 20)
    socket.set_hwm(100)
    socket.setsockopt(zmq.SNDHWM, HISTORY)
    return socket


def waiting(socket: "zmq.Socket[bytes]") -> list[list[bytes]]:
    messages: list[list[bytes]] = []
    with suppress(zmq.Again):
        while len(messages) < MOST_AT_ONCE:
            messages.append(socket.recv_multipart(zmq.DONTWAIT))
    return messages


def _describe(data: bytes) -> str:
    return describe_frame(data)[1]


class BusPeer:
    """`way` is a key of `bus.WAYS`: what the implementation may send."""

    def __init__(
        self, exchange: Exchange, name: str, other: str, way: str, transmit: Callable[[bytes], object]
    ) -> None:
        self.exchange, self.name, self.other, self._transmit = exchange, name, other, transmit
        self._types = bus.WAYS[way] + bus.WAYS["any"]
        self.inbox = Inbox(exchange)
        self.sent = 0
        self.received: int | None = None  # the last number, once that is known
        self.heard: OrderedDict[int, bytes] = OrderedDict()
        self.on_message: Callable[[bus.Body], None] = lambda _: None

    def frame(self, body: bus.Body, seq: int | None = None) -> dict[str, Any]:
        """The next, unless `seq` says otherwise. It is not sent."""
        values = bus.Frame(bus.VERSION, self.name, self.sent + 1 if seq is None else seq, body)
        return dict(msgspec.to_builtins(values))

    def send_raw(self, frame: object) -> None:
        data: bytes = frame if isinstance(frame, bytes) else msgpack.packb(frame)
        self.exchange.note(f"{self.name} >", data, _describe)
        with suppress(zmq.Again):
            self._transmit(data)

    def send(self, body: bus.Body) -> None:
        is_numbered = not isinstance(body, bus.Heartbeat | bus.Resend)
        self.sent += is_numbered
        self.send_raw(self.frame(body, self.sent))

    def hear(self, parts: list[bytes]) -> None:
        self.exchange.note(f"{self.name} <", data := parts[-1], _describe)
        require(len(parts) == 1, "a message of one part", f"one of {len(parts)}", "B-1")
        try:
            frame = bus.decode(data)
        except bus.BusError as error:
            raise BreachError("a sound frame", f"{in_hex(data)}: {error}", "B-1") from None
        self.other = self.other or frame.sender
        require(frame.sender == self.other, f"a frame from {self.other!r}", f"one from {frame.sender!r}", "B-1")
        require(isinstance(body := frame.body, self._types), "a type that is its own to send", body, "B-1")
        if self.heard.get(frame.seq) == data:
            self.inbox.add(data)  # a repeat
            return
        is_numbered = not isinstance(body, bus.Heartbeat | bus.Resend)
        if self.received is not None:
            wanted = self.received + is_numbered
            is_bad_repeat = is_numbered and frame.seq in self.heard and frame.seq < self.received
            require(
                frame.seq == wanted, f"number {wanted}", f"{frame.seq}, on {body}", "B-9" if is_bad_repeat else "B-2"
            )
        elif not isinstance(body, bus.Reset):
            self.inbox.add(body)
            return
        self.received = frame.seq
        if is_numbered:
            self.heard[frame.seq] = data
            if len(self.heard) > HISTORY:
                self.heard.popitem(last=False)
        self.on_message(body)
        self.inbox.add(body)

    def pump(self, socket: "zmq.Socket[bytes]") -> bool:
        for parts in (messages := waiting(socket)):
            self.hear(parts)
        return bool(messages)

    def restart(self, requirement: str | None = "B-10", more_s: float = 0) -> None:
        """Asks for a fresh start, and waits for it."""
        self.send(bus.Resend())
        self.inbox.expect("a reset", bus.Reset, more_s=more_s, requirement=requirement)

    def expects(self, seq: int, why: str) -> None:
        """A heartbeat from far ahead makes it say which number it expects."""
        self.inbox.unread.clear()
        self.send_raw(self.frame(bus.Heartbeat(), self.sent + 1000))
        first = self.inbox.expect("a resend, for a heartbeat past a gap", bus.Resend, requirement="B-8").first
        if first != seq:  # that may have been on its way already
            self.inbox.unread.appendleft(bus.Resend(first))
            self.inbox.expect(f"it to expect number {seq}, {why}", bus.Resend, lambda resend: resend.first == seq)


class BusRig(Protocol):
    main: BusPeer

    def filler(self) -> bus.Body:
        """A numbered message that does no harm."""
