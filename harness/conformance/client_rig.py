"""Main, as a client of the bus sees it."""

import time

import zmq

from blockpost.harness.conformance.bus_peer import BusPeer, open_socket, waiting
from blockpost.harness.conformance.cases import Rig
from blockpost.harness.conformance.exchange import Exchange
from blockpost.harness.conformance.options import TEST_TRACK
from blockpost.nodes.base.wiring import MAIN
from blockpost.nodes.main.client_feed import SILENT_FOR_S, TICK_S
from blockpost.protocol import bus
from blockpost.runtime.links.model import LOOPBACK
from blockpost.topology.formats.loading import load


class ClientRig(Rig):
    main: BusPeer

    def __init__(self, exchange: Exchange) -> None:
        self.exchange, self.now_ms = exchange, load(TEST_TRACK).scenario.start_ms
        self._socket = open_socket(exchange, zmq.ROUTER)
        self._socket.bind(exchange.options.bus or f"tcp://{LOOPBACK}:*")
        exchange.places["bus"] = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        exchange.pumps.append(self._pump)
        self._address, self._former = b"", set[bytes]()
        self.first: object = None  # what it last began with
        self.beginnings = self.frames = 0
        self.is_ticking = False
        self._tick_s = 0.0

    def begin(self) -> None:
        patience_s = self.exchange.options.start_s if self.exchange.process else SILENT_FOR_S
        self.await_beginning(f"a client to connect to {self.exchange.places['bus']}", patience_s)
        self.welcome()

    def prepare(self) -> None:
        self.is_ticking = False
        self.main.send(self.filler())
        self.main.inbox.unread.clear()

    def filler(self) -> bus.Body:
        return bus.Entries(self.now_ms)

    def await_beginning(self, expected: str, more_s: float) -> None:
        before, self.is_ticking = self.beginnings, False
        self.exchange.wait(expected, lambda: self.beginnings > before, more_s=more_s)

    def welcome(self) -> None:
        self.main.send(bus.Reset())
        self.main.send(bus.Entries(self.now_ms, [("modes", (self.now_ms, "auto"))]))

    def _pump(self) -> bool:
        for address, *parts in (messages := waiting(self._socket)):
            if address in self._former:
                continue
            if is_new := address != self._address:
                self._former = {self._address}
                self._address, self.main = address, BusPeer(self.exchange, MAIN, "", "client to main", self._transmit)
            self.main.hear(parts)
            self.frames += 1
            latest = self.main.inbox.unread[-1]
            if is_new or latest == bus.Resend():
                self.first, self.beginnings = latest, self.beginnings + 1
        if self.is_ticking and time.monotonic() - self._tick_s > TICK_S:
            self._tick_s = time.monotonic()
            self.main.send(self.filler())
        return bool(messages)

    def _transmit(self, data: bytes) -> None:
        self._socket.send_multipart([self._address, data], zmq.DONTWAIT)
