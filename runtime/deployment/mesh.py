"""A deployed node's sockets: one port at which its higher peers and any clients call, and a call to each lower peer.

A message of one part is a telegram or a bus frame. One of two parts, the first empty, is about the nodes themselves.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from secrets import token_hex
from threading import Event
from typing import Any

import msgspec
import zmq
from zmq.utils import z85

from blockpost.nodes.base.wiring import MAIN, NodeWiring
from blockpost.protocol.bus import LARGEST_FRAME_BYTES
from blockpost.protocol.bus.stream import HISTORY
from blockpost.runtime.deployment.keys import Keys
from blockpost.runtime.deployment.model import Deployment
from blockpost.runtime.deployment.peers import HELLO_S, SILENT_S, Health, HealthRequest, Hello, PeerTable, Phase
from blockpost.runtime.links.carrier import address_text, resolved
from blockpost.runtime.network.listener import LARGEST_REQUEST_BYTES, MOST_QUEUED, Listener
from blockpost.runtime.network.sockets import StoppedError
from blockpost.topology.errors import InputError

ONLY_WATCHES = "this client may watch, but not command"
CALL_AGAIN_S = 2 * SILENT_S  # a connection on which nothing has come for this long is made afresh
_MOST_AT_ONCE = 200
_MAY_COMMAND, _MAY_WATCH, _LOCAL = b"c", b"w", b"l"  # the first byte of a client's address
_REPORTED = ("pid", "now_ms", "restarts", "link", "completed")

Socket = zmq.Socket[bytes]


class ReplacedError(Exception):
    """A peer has a younger process under this node's name."""


class Mesh:
    def __init__(self, deployment: Deployment, wiring: NodeWiring, stop: Event, local: Listener | None = None) -> None:
        """Raises InputError. `local` has further clients, of this machine, which may command."""
        self._deployment, self.wiring, self._stop, self._local = deployment, wiring, stop, local
        self._callees = wiring.below + [peer for peer in wiring.beside if peer < wiring.name]
        self._keys = Keys(deployment, wiring.name, [*wiring.peers, *deployment.clients])
        self.peer_table, self._born_s = PeerTable(wiring.peers, deployment.terms), time.monotonic()
        self.own = Hello(wiring.name, deployment.terms, token_hex(8))
        self.report: dict[str, Any] = {}
        self.say: Callable[[str], None] = lambda text: None
        self.on_hello: Callable[[Hello], None] = lambda hello: None
        self.refresh: Callable[[], None] = lambda: None  # brings `own` up to date
        self.numbers: Callable[[str], int] = lambda peer: 0  # the last received from each
        self._inbox: deque[tuple[str, bytes | None]] = deque(maxlen=HISTORY)
        self._from_clients: deque[tuple[bytes, bytes]] = deque(maxlen=MOST_QUEUED)
        self._echoes: dict[str, float] = {}
        self._said: dict[str, str] = {}
        self._hello_s = 0.0
        self._calls: dict[str, tuple[Socket, float]] = {}  # and when each was last heard on, or made
        self._context = zmq.Context()
        try:
            self._open()
        except BaseException:
            self.close()
            raise
        self.endpoint = local.endpoint if local else deployment.addresses[wiring.name].endpoint

    def _socket(self, kind: int) -> Socket:
        socket: Socket = self._context.socket(kind)
        socket.linger, socket.ipv6, socket.maxmsgsize, socket.hwm = 0, True, LARGEST_FRAME_BYTES, 2 * HISTORY
        return socket

    def _open(self) -> None:
        node_address = self._deployment.addresses[self.wiring.name]
        self._authenticator, self._router = self._socket(zmq.REP), self._socket(zmq.ROUTER)
        self._authenticator.bind(
            "inproc://zeromq.zap.01"
        )  # first: with no authenticator, CURVE lets in whoever knows our public key
        self._keys.serve(self._router)
        try:
            address = resolved((node_address.listen, node_address.port))[1]
            self._router.ipv6 = ":" in address[0]
            self._router.bind(f"tcp://{address_text(address)}")
        except (OSError, zmq.ZMQError) as error:
            cause = (error.strerror or str(error)).partition(" (addr=")[0]
            raise InputError(
                f"{node_address.source}: cannot listen at {node_address.listen}:{node_address.port}: {cause}"
            ) from None
        for peer in self._callees:
            self._call(peer)

    def _call(self, peer: str) -> None:
        if peer in self._calls:
            self._calls[peer][0].close()
        socket, node_address = self._socket(zmq.DEALER), self._deployment.addresses[peer]
        socket.immediate, socket.ipv6 = True, ":" in node_address.address
        self._keys.call(socket, peer)
        socket.connect(node_address.endpoint)
        self._calls[peer] = (socket, time.monotonic())

    def close(self) -> None:
        self._context.destroy(linger=0)

    # For the node's runtime.

    def check(self) -> None:
        if self._stop.is_set():
            raise StoppedError

    def polled(self) -> list[Socket]:
        return [self._authenticator, self._router, *(socket for socket, _ in self._calls.values())]

    def carries(self, peer: str) -> bool:
        return peer in self.peer_table.names

    def offer(self, peer: str, data: bytes) -> bool:
        known = self.peer_table.peers.get(peer)
        return known is not None and known.hello.run == self.own.run and self._transmit(peer, known.address, [data])

    def messages(self, ready: list[Any]) -> Iterator[tuple[str, bytes | None]]:
        """Raises ReplacedError."""
        self.pump()
        while self._inbox:
            yield self._inbox.popleft()

    def idle(self) -> None:
        self.check()
        zmq.select(self.polled(), [], [], HELLO_S / 5)
        self.pump()

    def rehearse(self, is_patient: bool) -> None:
        """Under a supervisor, which keeps the clock."""
        self.own.run, self.own.phase = "rehearsal", Phase.RUNNING
        peers = self.wiring.peers
        while is_patient and sum(bool(hello.run) for hello in self.present(peers)) < len(peers):
            self.idle()
        self.greet()

    def present(self, names: list[str]) -> list[Hello]:
        return self.peer_table.present(time.monotonic(), names)

    def forget(self) -> None:
        self._inbox.clear()

    # For main's clients.

    @property
    def socket(self) -> Socket:
        return self._local.socket if self._local else self._router

    def received(self) -> Iterator[tuple[bytes, bytes]]:
        while self._from_clients:
            yield self._from_clients.popleft()
        for address, data in self._local.received() if self._local else ():
            yield _LOCAL + address, data

    def send(self, address: bytes, data: bytes) -> None:
        if self._local and address.startswith(_LOCAL):
            self._local.send(address[1:], data)
        else:
            self._transmit(None, address[1:], [data])

    def refusal(self, address: bytes) -> str | None:
        return ONLY_WATCHES if address.startswith(_MAY_WATCH) else None

    # The sockets.

    def pump(self) -> None:
        for _, request, *_, credentials in _waiting(self._authenticator):
            key = z85.encode(credentials.bytes).decode() if len(credentials.bytes) == 32 else ""
            name = self._keys.names.get(key) if self._keys.are_used else None
            self._authenticator.send_multipart(
                [b"1.0", request.bytes, b"200" if name else b"400", b"", (name or "").encode(), b""]
            )
        for address, *parts in _waiting(self._router):
            self._take(address.bytes, str(parts[-1].get("User-Id")) if self._keys.are_used else None, parts)
        now_s = time.monotonic()
        for peer, (socket, heard_s) in self._calls.items():
            for parts in _waiting(socket):
                self._calls[peer] = (socket, heard_s := now_s)
                self._take(peer.encode(), peer, parts)
            if now_s - heard_s > CALL_AGAIN_S:
                self._call(peer)
        if now_s - self._hello_s > HELLO_S:
            self.greet()

    def _take(self, address: bytes, proven: str | None, parts: list[zmq.Frame]) -> None:
        """`proven` is the name that goes with the sender's key, or with the address that was called."""
        data, clients = parts[-1].bytes, self._deployment.clients
        if len(parts) > 1:
            with suppress(msgspec.DecodeError, ValueError, RecursionError):
                word = msgspec.msgpack.decode(data, type=Hello | HealthRequest)
                if isinstance(word, HealthRequest):
                    self._tell_health(address)
                elif word.name in self.peer_table.names and proven in (None, word.name):
                    self._take_hello(address, word)
            return
        for name, peer in self.peer_table.peers.items():
            if peer.address == address and proven in (None, name):
                if peer.hello.run == self.own.run:
                    self._inbox.append((name, data))
                return
        if self.wiring.name == MAIN and proven in (None, *clients) and len(data) <= LARGEST_REQUEST_BYTES:
            self._from_clients.append(
                ((_MAY_COMMAND if proven is None or clients[proven] else _MAY_WATCH) + address, data)
            )

    def _tell_health(self, address: bytes) -> None:
        now_s = time.monotonic()
        peers = {name: self.peer_table.standing(now_s, name) for name in self.peer_table.names}
        report = {key: self.report[key] for key in _REPORTED if key in self.report}
        health = Health(self.own.name, self.own.terms, self.own.phase, self.own.run, peers, report)
        self._transmit(None, address, [b"", msgspec.msgpack.encode(health)])

    def _take_hello(self, address: bytes, hello: Hello) -> None:
        name, peer_table = hello.name, self.peer_table
        last, was_present = peer_table.peers.get(name), self.present([name])
        if not peer_table.hear(time.monotonic(), address, hello):
            if name in self._callees:
                self._echoes[name] = hello.sent_s
            # Only the side that is called answers a stranger, or the two would never stop.
            if name not in self._callees or peer_table.is_fenced(hello):
                self._hello(name, address, hello.sent_s, peer_table.is_fenced(hello))
            return
        if hello.is_replaced:
            raise ReplacedError(f"{name} has a younger {self.own.name}, so this one is fenced off")
        is_new = last is None or (last.address, last.hello.instance) != (address, hello.instance)
        is_back = not was_present or (last is not None and last.hello.run != hello.run)
        if (is_new or is_back) and self.own.phase is Phase.RUNNING:
            self._inbox.append((name, None))  # it may have missed messages
        self.on_hello(hello)
        self._echoes[name] = hello.sent_s
        if is_new:
            self._hello(name, address, hello.sent_s)

    def greet(self) -> None:
        self._hello_s = now_s = time.monotonic()
        for name in self.peer_table.names:
            if name in self._callees or name in self.peer_table.peers:
                address = self.peer_table.peers[name].address if name in self.peer_table.peers else b""
                self._hello(name, address, self._echoes.get(name))
            standing = self.peer_table.standing(now_s, name).partition(" for ")[0]
            if standing != self._said.get(name, "not heard"):
                self._said[name] = standing
                self.say(f"{name} is {standing}")

    def _hello(self, name: str, address: bytes, echo_s: float | None, is_replaced: bool = False) -> None:
        now_s = time.monotonic()
        self.refresh()
        times = {"age_s": now_s - self._born_s, "sent_s": now_s, "echo_s": echo_s}
        hello = msgspec.structs.replace(self.own, **times, received=self.numbers(name), is_replaced=is_replaced)
        self._transmit(name, address, [b"", msgspec.msgpack.encode(hello)])

    def _transmit(self, name: str | None, address: bytes, parts: list[bytes]) -> bool:
        try:
            if name in self._calls:
                self._calls[name][0].send_multipart(parts, zmq.DONTWAIT)
            else:
                self._router.send_multipart([address, *parts], zmq.DONTWAIT)
        except zmq.Again:
            return False
        return True


def _waiting(socket: Socket) -> Iterator[list[zmq.Frame]]:
    with suppress(zmq.Again):
        for _ in range(_MOST_AT_ONCE):
            yield socket.recv_multipart(zmq.DONTWAIT, copy=False)
