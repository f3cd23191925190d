"""One reader's connection, as the server sees it. The caller moves the bytes and tells the time, in real seconds.

Every ERROR ends the session, as STOMP requires. Nothing is stored for a reader, so acknowledgements, transactions and
the headers of a durable subscription are accepted and have no effect.
"""

import re
from collections import deque
from collections.abc import Callable, Iterable

from blockpost.protocol.stomp.frames import HEART_BEAT, VERSIONS, Frame, Parser, StompError, encode

MOST_QUEUED_BYTES = 8 * 2**20
MOST_SUBSCRIPTIONS = 8
CONNECT_WITHIN_S = 10.0
STALLED_AFTER_S = 30.0  # with bytes waiting, and none taken
SHORTEST_BEAT_MS = 100
MOST_MISSED_BEATS = 3
BEAT_MARGIN_S = 1.0

_WITHOUT_EFFECT = ("ACK", "NACK", "BEGIN", "COMMIT", "ABORT")
_ACK_MODES = ("auto", "client", "client-individual")


class Session:
    def __init__(self, name: str, topic: str, greeting: Callable[[], Iterable[bytes]], now_s: float) -> None:
        """`greeting` gives the bodies with which a new subscription begins."""
        self._name, self._topic, self._greeting = name, topic, greeting
        self._parser, self._is_connected = Parser(), False
        self.subscriptions: dict[str | None, str] = {}  # id -> ack mode; 1.0 needs no id
        self.ending: str | None = None  # why; the socket is to be closed once the queue is empty
        self._queue, self.queued_bytes = deque[bytes](), 0
        self._opened_s = self._heard_s = self._moved_s = now_s
        self._beat_every_s = self._silent_after_s = 0.0  # zero: no heart-beats that way
        self._messages = 0

    def receive(self, data: bytes, now_s: float) -> None:
        if self.ending:
            return
        self._heard_s = now_s
        self._parser.feed(data)
        try:
            while not self.ending and (frame := self._parser.next_frame()):
                self._answer(frame)
        except StompError as error:
            self.fail(str(error))

    def publish(self, body: bytes) -> None:
        for subscription in [*self.subscriptions]:
            self._deliver(subscription, body)

    def check_timers(self, now_s: float) -> None:
        """Call it often."""
        if self.ending:
            return
        if not self._is_connected and now_s - self._opened_s > CONNECT_WITHIN_S:
            self.fail(f"no CONNECT came within {CONNECT_WITHIN_S:g} s")
        elif self._silent_after_s and now_s - self._heard_s > self._silent_after_s:
            self._drop(f"no heart-beat came for {self._silent_after_s:g} s")
        elif self._queue and now_s - self._moved_s > STALLED_AFTER_S:
            self._drop(f"the reader is too slow, and has taken nothing for {STALLED_AFTER_S:g} s")
        elif not self._queue and now_s - self._moved_s >= (self._beat_every_s or 1):
            self._moved_s = now_s
            if self._beat_every_s:
                self._enqueue(HEART_BEAT)

    def write(self, send: Callable[[bytes], int], now_s: float) -> None:
        """`send` returns how many of the bytes it has taken."""
        while self._queue and (taken := send(self._queue[0])):
            self._moved_s, self.queued_bytes = now_s, self.queued_bytes - taken
            if rest := self._queue.popleft()[taken:]:
                self._queue.appendleft(rest)

    def end(self, cause: str) -> None:
        """What is queued is still sent."""
        self.ending = self.ending or cause
        self.subscriptions.clear()

    def fail(self, cause: str, receipt: str | None = None) -> None:
        body = cause.encode()
        headers = {"message": cause, "content-type": "text/plain;charset=utf-8", "content-length": str(len(body))}
        headers |= {} if receipt is None else {"receipt-id": receipt}
        headers |= {} if self._is_connected else {"version": ",".join(VERSIONS)}
        self._enqueue(encode(Frame("ERROR", headers, body), self._parser.version))
        self.end(cause)

    def _drop(self, cause: str) -> None:
        """The first frame may be partly sent, so it stays, and the ERROR is a frame of its own."""
        while len(self._queue) > 1:
            self.queued_bytes -= len(self._queue.pop())
        self.fail(cause)

    def _enqueue(self, data: bytes) -> None:
        self._queue.append(data)
        self.queued_bytes += len(data)

    def _send(self, frame: Frame) -> None:
        if self.ending:
            return
        data = encode(frame, self._parser.version)
        if self.queued_bytes + len(data) > MOST_QUEUED_BYTES:
            self._drop(f"the reader is too slow, and has fallen {MOST_QUEUED_BYTES // 2**20} MiB behind")
        else:
            self._enqueue(data)

    def _answer(self, frame: Frame) -> None:
        receipt = frame.headers.get("receipt")
        try:
            self._obey(frame.command, frame.headers)
        except StompError as error:
            self.fail(str(error), receipt)
            return
        if receipt is not None and frame.command not in ("CONNECT", "STOMP"):
            self._send(Frame("RECEIPT", {"receipt-id": receipt}))
        if frame.command == "SUBSCRIBE":
            for body in self._greeting():
                self._deliver(frame.headers.get("id"), body)
        elif frame.command == "DISCONNECT":
            self.end("it has disconnected")

    def _obey(self, command: str, headers: dict[str, str]) -> None:
        if command in ("CONNECT", "STOMP"):
            self._connect(headers)
        elif not self._is_connected:
            raise StompError(f"the first frame must be CONNECT, not {command!r:.60}")
        elif command == "SUBSCRIBE":
            self._subscribe(headers)
        elif command == "UNSUBSCRIBE" and "id" in headers:
            self.subscriptions.pop(headers["id"], None)
        elif command == "UNSUBSCRIBE":  # in 1.0, by its destination
            if headers.get("destination") == self._topic:
                self.subscriptions.clear()
        elif command == "SEND":
            raise StompError("this feed can only be read, so SEND is refused")
        elif command not in (*_WITHOUT_EFFECT, "DISCONNECT"):
            raise StompError(f"there is no command {command!r:.60}")

    def _connect(self, headers: dict[str, str]) -> None:
        if self._is_connected:
            raise StompError("it is already connected")
        offered = {version.strip() for version in headers.get("accept-version", VERSIONS[0]).split(",")}
        if not (version := max(offered.intersection(VERSIONS), default=None)):
            raise StompError(f"the versions of STOMP that are spoken here are {', '.join(VERSIONS)}")
        answer = {"version": version, "session": self._name, "server": "blockpost"}
        if version != VERSIONS[0]:
            answer["heart-beat"] = self._agree_on_heart_beats(headers.get("heart-beat", "0,0"))
        self._parser.version, self._is_connected = version, True
        self._send(Frame("CONNECTED", answer))

    def _agree_on_heart_beats(self, asked: str) -> str:
        if not (periods := re.fullmatch(r"([0-9]{1,10}), ?([0-9]{1,10})", asked)):
            raise StompError(f"heart-beat {asked!r:.60} is not two numbers of milliseconds")
        theirs_ms, ours_ms = (int(text) and max(int(text), SHORTEST_BEAT_MS) for text in periods.groups())
        self._beat_every_s = ours_ms / 2000  # twice as often as promised, so that a late one is still in time
        self._silent_after_s = theirs_ms and MOST_MISSED_BEATS * theirs_ms / 1000 + BEAT_MARGIN_S
        return f"{ours_ms},{theirs_ms}"

    def _subscribe(self, headers: dict[str, str]) -> None:
        destination, mode = headers.get("destination", ""), headers.get("ack", "auto")
        if destination != self._topic:
            raise StompError(f"there is no destination {destination!r:.100}; the only one is {self._topic}")
        if mode not in _ACK_MODES:
            raise StompError(f"there is no ack mode {mode!r:.60}")
        if headers.get("id") in self.subscriptions:
            raise StompError("there is already a subscription with that id")
        if len(self.subscriptions) >= MOST_SUBSCRIPTIONS:
            raise StompError(f"a connection may have at most {MOST_SUBSCRIPTIONS} subscriptions")
        self.subscriptions[headers.get("id")] = mode

    def _deliver(self, subscription: str | None, body: bytes) -> None:
        self._messages += 1
        identifier = f"{self._name}-{self._messages}"
        headers = {"destination": self._topic, "message-id": identifier}
        if subscription is not None:
            headers["subscription"] = subscription
        if self.subscriptions.get(subscription) != "auto":
            headers["ack"] = identifier
        headers |= {"content-type": "application/json", "content-length": str(len(body))}
        self._send(Frame("MESSAGE", headers, body))
